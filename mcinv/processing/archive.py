"""An index of one station's waveform files, from which spans of time are read on demand."""

import glob
import pickle
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatch
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import obspy
from obspy.core.util.base import ENTRY_POINTS, buffered_load_entry_point
from obspy.core.util.decorator import uncompress_file
from obspy.io.sac.util import get_sac_reftime

from mcinv.errors import ArrayError, InputError, Remarks, some_of
from mcinv.formats.traces.sac import is_sac

_COMPONENTS = "ZNE123RTUVWABCXY"
_HEADER = "network", "station", "location", "channel", "sampling_rate", "calib", "sac"
_SLOWEST = 4.0  # Hz; a slower sensor is used only if there is no other
_SMALL_FILE = 2_000_000  # bytes
_SAME_RATE = 2e-5  # rates this close are one rate, which a clock or a float32 has rounded


class Rejection(NamedTuple):
    """A row of the rejection table: an event, a file or an hour, and why it is not used."""

    item: str
    reason: str


class UnusableError(Exception):
    """Rejects one event or one hour. The message is the reason."""


def station_of(seed_id: str) -> str:
    return ".".join(filter(None, seed_id.split(".")[:2]))


def is_selected(seed_id: str, select: str | None) -> bool:
    """Patterns that are joined by & must all match."""
    return all(fnmatch(seed_id, part) for part in (select or "*").split("&"))


@dataclass(frozen=True, eq=False)
class InMemory:
    """A trace of a user's Stream, which stands wherever a file may."""

    trace: obspy.Trace
    parent = "the Stream"

    @property
    def name(self) -> str:
        return f"{self.trace.id} at {self.trace.stats.starttime}"

    def __str__(self) -> str:
        return self.name


Source = Path | InMemory


def stamp(source: Source) -> tuple[Any, ...]:
    """What changes when its content does."""
    if isinstance(source, InMemory):
        return (source.name, np.asarray(source.trace.data))
    return source.stat().st_size, source.stat().st_mtime_ns


def metadata_stamp(source: Any) -> bytes | None:
    """The content of a catalogue or an inventory, in a file or in memory."""
    if isinstance(source, obspy.Catalog | obspy.Inventory):
        return pickle.dumps(source)
    return None if source is None else Path(source).read_bytes()


@dataclass(frozen=True, eq=False)
class Piece:
    """An unbroken run of samples in a file. Times are POSIX seconds."""

    path: Source
    seed_id: str
    start: float
    end: float
    sac: dict[str, Any]
    rate: float
    calibration: float = 1.0  # ground motion for a count, where the format holds it

    @property
    def station(self) -> str:
        return station_of(self.seed_id)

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


# The rf package's names for what SAC headers hold.
_RF_STATS = {
    "event_latitude": "evla",
    "event_longitude": "evlo",
    "event_depth": "evdp",
    "event_magnitude": "mag",
}
_RF_STATS |= {"station_latitude": "stla", "station_longitude": "stlo", "station_elevation": "stel"}


def _held(source: Any, headonly: bool = False, **span: Any) -> obspy.Stream:
    """The trace as a file would give it. The user's own is never changed."""
    stats = source.trace.stats
    trace = obspy.Trace(
        source.trace.data, {key: stats[key] for key in stats.defaults if key != "endtime"}
    )
    sac = dict(stats.get("sac", {})) | {
        k: stats[name] for name, k in _RF_STATS.items() if name in stats
    }
    if "event_time" in stats:
        sac |= {"b": 0.0, "o": stats.event_time - stats.starttime}
    elif "nzyear" in sac:  # header b goes stale when a trace is trimmed
        sac["b"] = stats.starttime - get_sac_reftime(sac)
    trace.stats.sac = sac
    return obspy.Stream([trace if headonly else trace.slice(**span).copy()])


def _stream(path: Source, **options: Any) -> obspy.Stream:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # what matters in them shows as a gap or a bad sample
            is_held = isinstance(path, InMemory)
            stream = _held(path, **options) if is_held else _read(str(path), **options)
    except Exception as error:  # ObsPy's readers raise anything, bare Exception included
        raise UnusableError(
            f"cannot read {path.name}: {' '.join(str(error).split())[:120]}"
        ) from None
    for stats in (trace.stats for trace in stream):
        if not stats.network and stats.station.count(".") == 1:  # as Hi-net names them: N.CASH
            stats.network, stats.station = stats.station.split(".")
        for key in "network", "station", "location", "channel":  # a dot divides a SEED id
            stats[key] = stats[key].replace(".", "_")
    # Where the header names no channel, the file's name may: 001.z, or ABC.BHZ.sac.
    if named := re.search(rf"[._]((?:[BHES][HL])?[{_COMPONENTS[:8]}])(\.SAC)?$", path.name.upper()):
        for trace in stream:
            trace.stats.channel = trace.stats.channel or named[1]
    return stream


def pieces_in(path: Source) -> list[Piece]:
    """A file's are remembered, since an array is first sorted by station and then read."""
    if isinstance(path, InMemory) or not path.is_file():
        return _pieces.__wrapped__(path, ())
    return [replace(piece, path=path) for piece in _pieces(path.absolute(), stamp(path))]


@lru_cache(256)
def _pieces(path: Source, _: tuple[Any, ...]) -> list[Piece]:
    return [
        Piece(
            path,
            t.id,
            t.stats.starttime.timestamp,
            t.stats.starttime.timestamp + (t.stats.npts - 1) * t.stats.delta,
            dict(t.stats.get("sac", {})),
            t.stats.sampling_rate,
            t.stats.calib,
        )
        for t in _stream(path, headonly=True)
    ]


def is_waveform(path: Path) -> bool:
    try:
        return bool(pieces_in(path))
    except UnusableError:
        return False


def _one_at_a_time(pieces: list[Piece]) -> list[Piece]:
    """Those of the best sensor, and of its like for the times that it does not cover."""
    sensors: dict[str, list[Piece]] = {}
    for piece in sorted(pieces, key=lambda piece: piece.sensor):
        sensors.setdefault(piece.sensor, []).append(piece)
    seconds = {name: sum(p.end - p.start for p in own) for name, own in sensors.items()}

    def merit(name: str) -> tuple[Any, ...]:
        own, code = sensors[name], name.rpartition(".")[2]
        share = round(seconds[name] / max(*seconds.values(), 1), 1)
        components = min(len({piece.component for piece in own}), 3)
        return (
            own[0].rate >= _SLOWEST,
            components,
            code[1:] not in "NGM" or not code[1:],
            share,
            code in ("BH", "HH"),
        )

    best, *others = sorted(sensors, key=merit, reverse=True)
    used = sensors[best]
    for name in others:
        if merit(name)[:3] == merit(best)[:3]:
            starts, ends = np.array([(piece.start, piece.end) for piece in used]).T
            used = used + [
                p for p in sensors[name] if not np.any((starts < p.end - 1) & (ends > p.start + 1))
            ]
    return used


def index(
    paths: Sequence[Source], select: str | None, remarks: Remarks
) -> tuple[list[Piece], list[Rejection]]:
    """The pieces of one sensor at a time, and the files that cannot be read.

    ``select`` is a pattern for the SEED id, such as ``*.PB01.*.BH?``.
    """
    pieces, rejections = [], []
    for path in paths:
        try:
            pieces += pieces_in(path)
        except UnusableError as error:
            rejections.append(Rejection(path.name, str(error)))
    if not pieces:
        raise InputError(
            f"{paths[0]}: {rejections[0].reason if rejections else 'holds no samples'}"
        )
    found = sorted({piece.seed_id for piece in pieces})
    pieces = [p for p in pieces if is_selected(p.seed_id, select) and p.component in _COMPONENTS]
    if not pieces:
        raise InputError(
            f"{paths[0].parent}: no channel {f'matches {select} and ' * bool(select)}ends in one "
            f"of {_COMPONENTS}; there are {some_of(found)}. A channel is named in its header "
            "(SAC's kcmpnm), or by a suffix such as .z"
        )
    if len(stations := sorted({piece.station for piece in pieces})) > 1:
        raise ArrayError(
            f"{paths[0].parent}: holds the stations {some_of(stations)}; choose one, as with "
            f"--select '*{stations[0]}.*', or use process_array"
        )
    pieces = _one_at_a_time(pieces)
    used = sorted({piece.seed_id for piece in pieces})
    remarks.notes.append(f"{len({p.path for p in pieces})} files of {', '.join(used)}")
    if (others := [name for name in found if name not in used]) and not select:
        remarks.warnings.append(f"left out the channels {some_of(others)}; --select chooses others")
    return pieces, rejections


@lru_cache(3)
def _whole(path: Path, _: tuple[Any, ...]) -> list[tuple[float, float, obspy.Trace]]:
    return [(t.stats.starttime.timestamp, t.stats.endtime.timestamp, t) for t in _stream(path)]


def _sliced(trace: obspy.Trace, start: float, end: float) -> obspy.Trace:
    """As ``Trace.slice``, which takes longer to copy and log than the rest takes to filter."""
    stats = trace.stats
    first, last = (
        max(int((t - stats.starttime.timestamp) / stats.delta + 0.5), 0) for t in (start, end)
    )
    header = {key: stats[key] for key in _HEADER if key in stats}
    starttime = stats.starttime + first * stats.delta
    return obspy.Trace(trace.data[first : last + 1], header | {"starttime": starttime})


def _between(path: Source, start: float, end: float) -> list[obspy.Trace]:
    """A small file is read only once, however many earthquakes it holds."""
    if isinstance(path, InMemory) or not path.is_file() or path.stat().st_size > _SMALL_FILE:
        span = {"starttime": obspy.UTCDateTime(start), "endtime": obspy.UTCDateTime(end)}
        return list(_stream(path, **span))
    traces = _whole(path.absolute(), stamp(path))
    return [_sliced(t, start, end) for first, last, t in traces if first <= end and last >= start]


def read(pieces: Sequence[Piece], start: float, end: float) -> dict[str, obspy.Trace]:
    """One trace for each component between two times. A gap is masked."""
    wanted = [piece for piece in pieces if piece.start < end and piece.end > start]
    sensor = (
        max(wanted, key=lambda p: min(p.end, end) - max(p.start, start)).sensor if wanted else ""
    )
    stream, ids = obspy.Stream(), {piece.seed_id for piece in wanted if piece.sensor == sensor}
    for path in dict.fromkeys(piece.path for piece in wanted):
        stream.extend([t for t in _between(path, start, end) if t.id in ids and t.stats.npts])
    for trace in stream:
        trace.data, rate = trace.data.astype(float), stream[0].stats.sampling_rate
        if 0 < abs(trace.stats.sampling_rate / rate - 1) < _SAME_RATE:
            trace.stats.sampling_rate = rate
    try:
        if len({trace.id for trace in stream}) < len(stream):
            stream.merge(method=1)
    except Exception as error:
        raise UnusableError(f"the records cannot be joined: {error}") from None
    return {name[-1].upper(): t for name, t in sorted({t.id: t for t in stream}.items())}
