"""Earthquakes, from QuakeML and its like, from a table, or from SAC headers."""

import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import obspy

from mcinv.errors import InputError, Remarks
from mcinv.formats.conventions import depth_in_km
from mcinv.formats.files import MAX_TEXT_BYTES, read_bytes, require_at_most
from mcinv.formats.sac import MAX_EVENTS
from mcinv.formats.table import LATITUDE, LONGITUDE, read_table

from .archive import Piece, Rejection

_HEADINGS = {
    "file": "file|filename",
    "time": "time|origin|otime|origintime|datetime",
    "date": "date",
    "latitude": f"{LATITUDE}|evla",
    "longitude": f"{LONGITUDE}|evlo",
    "depth": "depth|dep|evdp",
    "magnitude": "mag|magnitude|mw",
}
_MOST_LINES = 50  # of one event, in a format that ObsPy reads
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

    @property
    def name(self) -> str:
        time = self.time if np.isfinite(self.time) else self.pieces[0].start
        return str(obspy.UTCDateTime(time).strftime("%Y%m%dT%H%M%S"))


def _from_table(path: Path, pieces: Sequence[Piece], remarks: Remarks) -> list[Event]:
    table = read_table(path, remarks, MAX_EVENTS)
    where = table.locate(_HEADINGS, [], 0)
    clock = [table.text(where[key]) for key in ("date", "time") if key in where]
    if not clock or not {"latitude", "longitude", "depth"} <= set(where):
        raise InputError(f"{path}: needs columns headed time, latitude, longitude and depth")
    latitude, longitude, depth = (
        table.numbers(where[k]) for k in ("latitude", "longitude", "depth")
    )
    table.require(~(np.abs(latitude) > 90), latitude, "latitude {} is impossible")
    if np.nanmax(depth, initial=0) > 800 or " m " in table.heading(where["depth"]):
        depth /= 1000
        remarks.notes.append(f"{path.name}: turned depth from m into km")
    magnitude = table.numbers(where["magnitude"]) if "magnitude" in where else depth * np.nan
    files = table.text(where["file"]) if "file" in where else [""] * depth.size
    in_file: dict[str, list[Piece]] = {}
    for piece in pieces:
        in_file.setdefault(piece.path.name, []).append(piece)
    events, components = [], min(3, len({p.component for p in pieces[:50]}))
    for row, parts in enumerate(zip(*clock, strict=True)):
        try:
            time = obspy.UTCDateTime(
                re.sub(r"\s+", "T", " ".join(parts)).replace(",", ".")
            ).timestamp
        except (ValueError, TypeError):
            raise table.error(
                row, f"{' '.join(parts)!r} is not a time like 2014-09-30T22:34:28"
            ) from None
        own = in_file.get(Path(files[row]).name, [])
        whole = len({p.component for p in own}) >= components
        events.append(
            Event(
                time, latitude[row], longitude[row], depth[row], magnitude[row], tuple(own) * whole
            )
        )
    return events


def _from_file(
    path: Path, pieces: Sequence[Piece], remarks: Remarks, rejections: list[Rejection]
) -> list[Event]:
    raw = read_bytes(path, 10 * MAX_TEXT_BYTES)
    lines = 0 if raw.lstrip().startswith(b"<") else raw.count(b"\n") // _MOST_LINES
    require_at_most(
        max(raw.count(b"<event "), raw.count(b"\nCENTROID:"), lines), MAX_EVENTS, "events", path
    )
    try:
        catalogue = (
            None if path.suffix.lower() in (".csv", ".tsv") else obspy.read_events(io.BytesIO(raw))
        )
    except Exception as error:  # ObsPy's readers raise anything
        if raw.lstrip().startswith(b"<"):
            raise InputError(f"{path}: not whole QuakeML ({error})") from None
        catalogue = None
    if catalogue is None:
        return _from_table(path, pieces, remarks)
    events = []
    for event in catalogue:
        origin = event.preferred_origin() or next(iter(event.origins), None)
        size = event.preferred_magnitude() or next(iter(event.magnitudes), None)
        if origin is None or origin.time is None:
            rejections.append(Rejection(str(event.resource_id), "no origin in the catalogue"))
            continue
        values = np.array(
            [origin.latitude, origin.longitude, origin.depth, size.mag if size else None], float
        )
        events.append(Event(origin.time.timestamp, *(values / [1, 1, 1000, 1])))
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
    path: Path | None, pieces: Sequence[Piece], remarks: Remarks
) -> tuple[list[Event], list[Rejection]]:
    """In order of time, each once."""
    rejections: list[Rejection] = []
    found = (
        _from_file(path, pieces, remarks, rejections) if path else _from_headers(pieces, rejections)
    )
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
