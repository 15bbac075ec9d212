"""Which files an archive holds, and of which stations."""

import glob
import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import obspy

from mcinv.errors import InputError, Remarks, some_of
from mcinv.formats.files import MAX_FILES, PathLike, find_files
from mcinv.formats.tables.site_lists import read_inventory
from mcinv.formats.traces.autocorrelations import MARK
from mcinv.formats.traces.sac import is_sac

from .archive import InMemory, Piece, Source, UnusableError, is_selected, is_waveform, pieces_in
from .places import sites, station_epochs

Waveforms: TypeAlias = PathLike | obspy.Stream | Iterable[PathLike | obspy.Trace]


def with_fetched(waveforms: Waveforms, events: Any, inventory: Any) -> tuple[Waveforms, Any, Any]:
    """A folder that ``fetch`` wrote stands for its records, and brings its own catalogue and inventory."""
    if isinstance(waveforms, obspy.Stream):
        return waveforms, events, inventory
    items = [waveforms] if isinstance(waveforms, str | os.PathLike) else list(waveforms)
    if (
        len(items) != 1
        or not isinstance(items[0], str | os.PathLike)
        or not Path(items[0], "fetch.csv").exists()
    ):
        return items, events, inventory
    folder = Path(items[0])
    return (
        [folder / "waveforms"],
        folder / "events.xml" if events is None else events,
        folder / "stations.xml" if inventory is None else inventory,
    )


def records(
    waveforms: Waveforms, output: Path, remarks: Remarks, limit: int = MAX_FILES
) -> list[Source]:
    """The files, or the traces of a Stream."""
    items = [waveforms] if isinstance(waveforms, str | os.PathLike) else list(waveforms)
    held: list[Source] = [InMemory(item) for item in items if isinstance(item, obspy.Trace)]
    names = [item for item in items if not isinstance(item, obspy.Trace)]
    if wrong := [item for item in names if not isinstance(item, str | os.PathLike)]:
        raise InputError(
            f"waveforms must be paths or an ObsPy Stream, not {type(wrong[0]).__name__}"
        )
    return held if held and not names else [*held, *_files(names, output, remarks, limit)]


def _files(names: list[PathLike], output: Path, remarks: Remarks, limit: int) -> list[Path]:
    """A folder that holds no seismogram itself stands for all that its subfolders hold."""
    patterns: list[PathLike] = []
    for name in names:
        inner = (
            [p for p in Path(name).glob("*") if p.is_dir() and p.name[0] != "."]
            if Path(name).is_dir()
            else []
        )
        if inner and not any(is_waveform(p) for p in Path(name).iterdir() if p.is_file()):
            name = os.path.join(glob.escape(os.fspath(name)), "**", "*")
        elif inner and Path(name).resolve() not in (output.resolve(), *output.resolve().parents):
            remarks.warnings.append(
                f"{name}: its subfolders {some_of([p.name for p in inner])} are not read; name them too"
            )
        patterns.append(name)
    named = find_files(patterns, limit=limit)
    if not (paths := [path for path in named if not is_sac(path, MARK, "Rftn")]):
        raise InputError(f"{some_of(named) or 'waveforms'}: name at least one raw seismogram")
    if len(paths) < len(named):
        remarks.notes.append(
            f"left out {len(named) - len(paths)} files that are results, not records"
        )
    return paths


def by_station(
    paths: Sequence[Source], select: str | None, inventory: Any, remarks: Remarks
) -> dict[str, tuple[list[Source], dict[str, Any]]]:
    """Each station's files, and the options that select its records in them.

    Where a code was used at several places, each has the year of its first record after its name.
    """
    pieces: dict[str, list[Piece]] = {}
    patterns, unread, found = {}, [], {}
    for path in paths:
        try:
            held = [piece for piece in pieces_in(path) if is_selected(piece.seed_id, select)]
        except UnusableError:
            unread.append(path.name)
            continue
        is_shared = len({piece.station for piece in held}) > 1
        for piece in held:
            place: dict[str, Any] = {
                key: value for key, value in piece.sac.items() if key in {"stla", "stlo"}
            }
            pieces.setdefault(piece.station, []).append(replace(piece, sac=place))
            if is_shared:
                own = glob.escape(piece.seed_id.rsplit(".", 2)[0]) + ".*"
                patterns[piece.station] = "&".join(filter(None, (select, own)))
    if unread:
        remarks.warnings.append(f"left out files that hold no seismogram: {some_of(unread)}")
    inventory = read_inventory(inventory) if isinstance(inventory, Path) else inventory
    for code, all_pieces in sorted(pieces.items()):
        places = sites(all_pieces, station_epochs(inventory or [], all_pieces[0]))
        for where, records in places.items():
            name, options = code, dict[str, Any](select=patterns.get(code, select))
            if where and len(places) > 1:
                start = obspy.UTCDateTime(min(piece.start for piece in records))
                name += (
                    f"_{start.year}" if f"{code}_{start.year}" not in found else f"_{start.date}"
                )
                options |= {"latitude": where.latitude, "longitude": where.longitude}
                remarks.warnings.append(f"{code} was used at several places; {name} is at {where}")
            found[name] = list(dict.fromkeys(piece.path for piece in records)), options
    return found
