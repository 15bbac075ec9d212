"""An index of one station's waveform files, from which spans of time are read on demand."""

import glob
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path
from typing import Any, NamedTuple

import obspy
from obspy.core.util.base import ENTRY_POINTS, buffered_load_entry_point
from obspy.core.util.decorator import uncompress_file

from mcinv.errors import InputError, Remarks, some_of
from mcinv.formats.sac import is_sac

_COMPONENTS = "ZNE123RT"


class Rejection(NamedTuple):
    """A row of the rejection table: an event, a file or an hour, and why it is not used."""

    item: str
    reason: str


class UnusableError(Exception):
    """Rejects one event or one hour. The message is the reason."""


@dataclass(frozen=True, eq=False)
class Piece:
    """An unbroken run of samples in a file. Times are POSIX seconds."""

    path: Path
    seed_id: str
    start: float
    end: float
    sac: dict[str, Any]

    @property
    def station(self) -> str:
        return ".".join(filter(None, self.seed_id.split(".")[:2]))

    @property
    def component(self) -> str:
        return self.seed_id[-1].upper()

    @property
    def sensor(self) -> str:
        return self.seed_id[:-1]


@uncompress_file
def _read(path: str, **options: Any) -> obspy.Stream:
    """``obspy.read``, except that its search for the format would load a pickle."""
    if is_sac(Path(path)):
        return obspy.read(glob.escape(path), "SAC", fsize=False, **options)
    for name, entry in ENTRY_POINTS["waveform"].items():
        group = f"obspy.plugin.waveform.{name}"
        if name != "PICKLE" and buffered_load_entry_point(entry.dist.name, group, "isFormat")(path):
            return obspy.read(glob.escape(path), name, check_compression=False, **options)
    raise ValueError("not a waveform format that ObsPy reads (pickles are never loaded)")


def _stream(path: Path, **options: Any) -> obspy.Stream:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # what matters in them shows as a gap or a bad sample
            return _read(str(path), **options)
    except Exception as error:  # ObsPy's readers raise anything, bare Exception included
        raise UnusableError(
            f"cannot read {path.name}: {' '.join(str(error).split())[:120]}"
        ) from None


def index(
    paths: Sequence[Path], select: str | None, remarks: Remarks
) -> tuple[list[Piece], list[Rejection]]:
    """The pieces of one sensor, and the files that cannot be read.

    ``select`` is a pattern for the SEED id, such as ``*.PB01.*.BH?``.
    """
    pieces, rejections = [], []
    for path in paths:
        try:
            pieces += [
                Piece(
                    path,
                    t.id,
                    t.stats.starttime.timestamp,
                    t.stats.starttime.timestamp + (t.stats.npts - 1) * t.stats.delta,
                    dict(t.stats.get("sac", {})),
                )
                for t in _stream(path, headonly=True)
            ]
        except UnusableError as error:
            rejections.append(Rejection(path.name, str(error)))
    if not pieces:
        raise InputError(
            f"{paths[0]}: {rejections[0].reason if rejections else 'holds no samples'}"
        )
    found = sorted({piece.seed_id for piece in pieces})
    pieces = [p for p in pieces if fnmatch(p.seed_id, select or "*") and p.component in _COMPONENTS]
    if not pieces:
        raise InputError(
            f"{paths[0].parent}: no channel {f'matches {select} and ' * bool(select)}ends in one "
            f"of {_COMPONENTS}; there are {some_of(found)}"
        )
    if len(stations := sorted({piece.station for piece in pieces})) > 1:
        raise InputError(
            f"{paths[0].parent}: holds the stations {some_of(stations)}; choose one, as with "
            f"--select '*{stations[0]}.*'"
        )
    kinds = Counter(sensor for sensor, _ in {(p.sensor, p.component) for p in pieces})
    seconds = {s: sum(p.end - p.start for p in pieces if p.sensor == s) for s in sorted(kinds)}
    sensor = max(
        seconds,
        key=lambda s: (
            min(kinds[s], 3),
            round(seconds[s] / max(*seconds.values(), 1), 1),
            s[-2:] in ("BH", "HH"),
        ),
    )
    pieces = [piece for piece in pieces if piece.sensor == sensor]
    used = sorted({piece.seed_id for piece in pieces})
    remarks.notes.append(f"{len({p.path for p in pieces})} files of {', '.join(used)}")
    if (others := [name for name in found if name not in used]) and not select:
        remarks.warnings.append(f"left out the channels {some_of(others)}; --select chooses others")
    return pieces, rejections


def read(pieces: Sequence[Piece], start: float, end: float) -> dict[str, obspy.Trace]:
    """One trace for each component between two times. A gap is masked."""
    wanted = [piece for piece in pieces if piece.start < end and piece.end > start]
    stream, ids = obspy.Stream(), {piece.seed_id for piece in wanted}
    span = {"starttime": obspy.UTCDateTime(start), "endtime": obspy.UTCDateTime(end)}
    for path in dict.fromkeys(piece.path for piece in wanted):
        stream.extend([t for t in _stream(path, **span) if t.id in ids and t.stats.npts])
    for trace in stream:
        trace.data = trace.data.astype(float)
    try:
        stream.merge(method=1)
    except Exception as error:
        raise UnusableError(f"the records cannot be joined: {error}") from None
    return {trace.id[-1].upper(): trace for trace in stream}
