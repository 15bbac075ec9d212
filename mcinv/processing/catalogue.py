"""The earthquakes of a run, from a catalogue or from SAC headers, with their records."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import obspy

from mcinv.errors import InputError, Remarks
from mcinv.formats.catalogues import Listed, listed_events, read_catalogue
from mcinv.formats.conventions import depth_in_km
from mcinv.formats.files import PathLike, require_at_most
from mcinv.formats.sac import MAX_EVENTS

from .archive import Piece, Rejection

_SAME_EVENT = 3.0  # s between origin times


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


def _from_headers(pieces: Sequence[Piece], rejections: list[Rejection]) -> list[Event]:
    """Records belong together if they name one hypocentre and overlap in time."""
    groups: dict[tuple[float, ...], list[list[Piece]]] = {}
    for piece in sorted(pieces, key=lambda piece: piece.start):
        sac = piece.sac
        if not ({"evla", "evlo"} <= set(sac) or {"gcarc", "baz"} <= set(sac)):
            rejections.append(Rejection(piece.path.name, "no earthquake in its header"))
            continue
        keys = ("evla", "evlo", "evdp") if "evla" in sac else ("gcarc", "baz")
        same = groups.setdefault(tuple(round(float(sac.get(key, 0)), 3) for key in keys), [])
        if not same or piece.start > max(other.end for other in same[-1]):
            same.append([])
        same[-1].append(piece)
    events = []
    for group in (group for same in groups.values() for group in same):
        value = {
            key: float(group[0].sac.get(key, np.nan))
            for key in ("o", "b", "evla", "evlo", "evdp", "mag")
        }
        time = group[0].start + value["o"] - value["b"]
        events.append(
            Event(
                time,
                value["evla"],
                value["evlo"],
                depth_in_km(value["evdp"]),
                value["mag"],
                tuple(group),
            )
        )
    return events


def find_events(
    catalogue: PathLike | obspy.Catalog | None, pieces: Sequence[Piece], remarks: Remarks
) -> tuple[list[Event], list[Rejection]]:
    """In order of time, each once."""
    rejections: list[Rejection] = []
    if catalogue is None:
        path, found = None, _from_headers(pieces, rejections)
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
    if not found:
        raise InputError(
            f"{source}: names no earthquake"
            + ("" if path else " in a SAC header; give a catalogue with --events")
        )
    require_at_most(len(found), MAX_EVENTS, "events", source)
    events: list[Event] = []
    for event in sorted(found, key=lambda event: event.name):
        if events and (
            event.name == events[-1].name or abs(event.time - events[-1].time) < _SAME_EVENT
        ):
            rejections.append(
                Rejection(event.name, f"a repeat: the same origin time as {events[-1].name}")
            )
        else:
            events.append(event)
    remarks.notes.append(
        f"{len(events)} earthquakes from {path.name if path else 'the SAC headers'}"
    )
    return events, rejections
