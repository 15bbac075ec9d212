"""The earthquakes of a run, from a catalogue or from SAC headers, with their records."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import obspy

from mcinv.data.sphere import points
from mcinv.errors import InputError, Remarks, some_of
from mcinv.formats.files import MAX_EVENTS, PathLike, require_at_most
from mcinv.formats.tables.catalogues import Listed, listed_events, read_catalogue
from mcinv.formats.traces.conventions import depth_in_km

from .archive import Piece, Rejection

_SAME_EVENT = 3.0  # s between origin times
# s and km; chosen. Two agencies, or an origin and a centroid, may put one earthquake so far apart.
_LISTED_TWICE = 30.0, 150.0


@dataclass(frozen=True, eq=False)
class Event:
    """``time`` is the origin in POSIX seconds. ``pieces`` are its records, if they are known."""

    time: float
    latitude: float
    longitude: float
    depth: float
    magnitude: float = np.nan
    pieces: tuple[Piece, ...] = ()

    @cached_property
    def name(self) -> str:
        time = self.time if np.isfinite(self.time) else self.pieces[0].start
        return str(obspy.UTCDateTime(time).strftime("%Y%m%dT%H%M%S"))


def _from_catalogue(
    catalogue: list[Listed], name: str, pieces: Sequence[Piece], rejections: list[Rejection]
) -> list[Event]:
    in_file: dict[str, list[Piece]] = {}
    for piece in pieces:
        in_file.setdefault(piece.path.name, []).append(piece)
    events, components = [], min(3, len({p.component for p in pieces[:50]}))
    for i, listed in enumerate(catalogue, 1):
        own = in_file.get(Path(listed.file).name, [])
        if np.isfinite(listed.time):
            events.append(
                Event(*listed[:5], tuple(own) * (len({p.component for p in own}) >= components))
            )
        else:
            rejections.append(Rejection(f"event {i} of {name}", "no origin in the catalogue"))
    return events


def _stated(piece: Piece) -> tuple[float, ...]:
    """The hypocentre or the ray in its header. It is empty if there is neither."""
    sac = piece.sac
    if not ({"evla", "evlo"} <= set(sac) or {"gcarc", "baz"} <= set(sac)):
        return ()
    keys = ("evla", "evlo", "evdp") if "evla" in sac else ("gcarc", "baz")
    return tuple(round(float(sac.get(key, 0)), 3) for key in keys)


def _origin(piece: Piece) -> float:
    return piece.start + float(piece.sac.get("o", np.nan)) - float(piece.sac.get("b", np.nan))


def _records(pieces: Sequence[Piece]) -> list[list[Piece]]:
    """Pieces that name one hypocentre and overlap in time; or that are one sensor's channels, cut alike."""
    groups: dict[tuple[float, ...], list[list[Piece]]] = {}
    for piece in sorted(pieces, key=lambda piece: piece.start):
        same = groups.setdefault(_stated(piece), [])
        if not same or piece.start > max(other.end for other in same[-1]):
            same.append([])
        same[-1].append(piece)
    records: list[list[Piece]] = []
    for group in sorted((g for same in groups.values() for g in same), key=lambda g: g[0].start):
        last = records[-1] if records else group
        is_rest = not {p.component for p in last} & {p.component for p in group}
        if is_rest and group[0].start - last[0].start < 0.1 * (last[0].end - last[0].start):
            last += group
        else:
            records.append(group)
    return records


def _agreeing(record: Sequence[Piece]) -> list[Piece]:
    """The largest set of its pieces whose headers name one event."""
    named = [piece for piece in record if _stated(piece)]
    sets = (
        [p for p in named if _stated(p) == _stated(one) and not abs(_origin(p) - _origin(one)) > 1]
        for one in named
    )
    return max(sets, key=len, default=[])


def _from_headers(records: Sequence[list[Piece]], rejections: list[Rejection]) -> list[Event]:
    events = []
    for record in records:
        if not (agreeing := _agreeing(record)):
            rejections += [Rejection(p.path.name, "no earthquake in its header") for p in record]
            continue
        sac = {
            key: float(agreeing[0].sac.get(key, np.nan)) for key in ("evla", "evlo", "evdp", "mag")
        }
        source = sac["evla"], sac["evlo"], depth_in_km(sac["evdp"]), sac["mag"]
        pieces = (*agreeing, *(piece for piece in record if piece not in agreeing))
        event = Event(_origin(agreeing[0]), *source, pieces)
        if 2 * len(agreeing) > sum(bool(_stated(piece)) for piece in record):
            events.append(event)
        else:
            files = some_of([piece.path.name for piece in record])
            reason = f"event headers differ: between {files}; give a catalogue with --events"
            rejections.append(Rejection(event.name, reason))
    return events


def _is_repeat(event: Event, earlier: Event) -> bool:
    apart = abs(event.time - earlier.time)
    if event.name == earlier.name or apart < _SAME_EVENT:
        return True
    places = (points(e.latitude, e.longitude) for e in (event, earlier))
    return bool(
        apart < _LISTED_TWICE[0] and np.linalg.norm(np.subtract(*places)) < _LISTED_TWICE[1]
    )


def find_events(
    catalogue: PathLike | obspy.Catalog | None, pieces: Sequence[Piece], remarks: Remarks
) -> tuple[list[Event], list[Rejection]]:
    """In order of time, each once."""
    rejections: list[Rejection] = []
    records = _records(pieces) if any(piece.sac for piece in pieces) else []
    odd = [
        p
        for own in records
        if (good := _agreeing(own))
        for p in own
        if _stated(p) and p not in good
    ]
    if odd:
        remarks.warnings.append(
            f"the event headers of {some_of([p.path.name for p in odd])} differ from those of the "
            f"record's other components; {'those that agree are' if catalogue is None else 'the catalogue is'} used"
        )
    if catalogue is None:
        path, found = None, _from_headers(records, rejections)
    else:
        is_held = isinstance(catalogue, obspy.Catalog)
        path = Path("the Catalog" if is_held else catalogue)
        listed = (
            listed_events(catalogue, path.name, remarks)
            if is_held
            else read_catalogue(path, remarks)
        )
        found = _from_catalogue(listed, path.name, pieces, rejections)
    source = path or pieces[0].path
    if not found and odd and not path:
        raise InputError(f"{source}: {next(r.reason for r in rejections if 'differ' in r.reason)}")
    if not found:
        raise InputError(
            f"{source}: names no earthquake"
            + ("" if path else " in a SAC header; give a catalogue with --events")
        )
    require_at_most(len(found), MAX_EVENTS, "events", source)
    events: list[Event] = []
    for event in sorted(found, key=lambda event: event.name):
        if first := next((e for e in events[-3:] if _is_repeat(event, e)), None):
            rejections.append(
                Rejection(event.name, f"a repeat: the same earthquake as {first.name}")
            )
        else:
            events.append(event)
    remarks.notes.append(
        f"{len(events)} earthquakes from {path.name if path else 'the SAC headers'}"
    )
    return events, rejections
