"""The identity of an event, and the user's choice of events to leave out.

An event is named by its origin time, as in 20200131T235959. Each of its traces holds that name in
the SAC header kevnm, so a file may be renamed. excluded.txt lists such names, one a line. With .S
after it, a name stands for the event's S receiver function alone.
"""

import re
from collections.abc import Collection, Sequence
from fnmatch import fnmatch
from pathlib import Path

from mcinv.errors import InputError, Remarks, some_of
from mcinv.formats.files import read_text
from mcinv.formats.results.stored import ProcessingLog

from .sac import EVENT_NAME, event_of, is_sac

EXCLUDED = "excluded.txt"


def exclusion_text(folder: Path, remarks: Remarks) -> str:
    """That of the folder's excluded.txt, which may be absent or empty."""
    path = folder / EXCLUDED
    return read_text(path, remarks) if path.exists() and path.stat().st_size else ""


def read_excluded(folder: Path, remarks: Remarks, is_s: bool = False) -> list[str]:
    """The events that the folder's excluded.txt names. A line may be a whole row of rejections.csv."""
    names, unread = [], []
    for number, line in enumerate(exclusion_text(folder, remarks).split("\n"), 1):
        entry = line.partition("#")[0].upper()
        if found := re.search(rf"({EVENT_NAME})(\.S\b)?", entry):
            if is_s or not found[2]:
                names.append(found[1])
        elif re.search(r"\w", entry) and not re.match(r"\W*ITEM\b", entry):
            unread.append(number)
    if unread:
        remarks.warnings.append(
            f"{folder / EXCLUDED}: line {some_of(unread)} names no event, and excludes nothing; "
            "write an event as in rejections.csv, such as 20200131T235959"
        )
    return list(dict.fromkeys(names))


def single_traces(folder: Path, is_s: bool = False) -> dict[Path, str]:
    """The receiver functions of P or of S in the folder's radial/, under any name, with their events."""
    paths = [path for path in sorted(folder.glob("radial/*")) if path.is_file()]
    return {p: event_of(p) for p in paths if is_sac(p, "Rftn") and _is_of_s(p) == is_s}


def _is_of_s(path: Path) -> bool:
    return is_sac(path, "S", key="ka")


def _remark_on_list(folder: Path, listed: Collection[str], remarks: Remarks) -> None:
    """Where excluded.txt does not do what the user may think."""
    try:
        log = ProcessingLog.read(folder / "rf.json")
    except InputError:
        return
    if restored := [name for name in log.excluded or () if name not in listed]:
        remarks.warnings.append(
            f"{EXCLUDED} no longer lists {some_of(restored)}; run mcinv rf again to bring that back"
        )
    is_only_p = not any((folder / name).exists() for name in ("s_rf.json", "autocorr.json"))
    known = {*(log.events or ()), *(log.excluded or ())}
    if log.events and is_only_p and (unknown := [name for name in listed if name not in known]):
        remarks.warnings.append(f"{EXCLUDED} lists {some_of(unknown)}, which is no event here")


def without_excluded(
    paths: list[Path],
    patterns: Sequence[str],
    folder: Path,
    remarks: Remarks,
    records: Sequence[str] = (),
) -> tuple[list[Path], set[str]]:
    """The paths that the user has not excluded; and the events that are, among them and the ``records``.

    ``patterns`` are those of the key exclude. One may match a file's name, its path from ``folder``
    or its event's name. excluded.txt lies beside the traces' folder, or beside spectra.nc.
    """
    events = {path: event_of(path) for path in paths}
    present, gone = {*events.values(), *records} - {""}, set[str]()
    homes = {path.parent.parent if events[path] else path.parent for path in paths}
    for home in sorted(homes):
        is_s = (home / EXCLUDED).exists() and _is_of_s(paths[0])
        listed = read_excluded(home, remarks, is_s)
        if not is_s:
            _remark_on_list(home, listed, remarks)
        if found := sorted(present.intersection(listed)):
            remarks.notes.append(f"{EXCLUDED} leaves out {len(found)} events: {some_of(found)}")
            gone.update(found)
    dropped = {path for path in paths if events[path] in gone}
    for pattern in patterns:
        whole = str(folder / pattern.replace("\\", "/"))
        stem = Path(whole).name.removesuffix(".sac")
        # A wildcard in a path speaks of files, and not of the records that have none.
        is_name = Path(whole).name == pattern or re.fullmatch(EVENT_NAME, stem)
        named = {name for name in present if is_name and fnmatch(name, stem)}
        files = {
            p
            for p in paths
            if events[p] in named
            or fnmatch(p.name, pattern)
            or fnmatch(str(p), whole)
            or str(p) == whole
        }
        others = named - {events[path] for path in files}
        counts = [f"{len(files)} files"] * bool(files or not others)
        counts += [f"{len(others)} records of the joint deconvolution"] * bool(others)
        said = remarks.notes if files or others else remarks.warnings
        said.append(f"exclude = {pattern!r} leaves out {' and '.join(counts)}")
        dropped |= files
        gone |= named | {events[path] for path in files}
    if len(dropped) == len(paths) and not set(records) - gone:
        raise InputError(f"{paths[0].parent}: {'exclude' if patterns else EXCLUDED} leaves no file")
    return [path for path in paths if path not in dropped], gone
