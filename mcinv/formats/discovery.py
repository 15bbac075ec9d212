"""Works out, from their content, what the files in a folder are."""

import glob
import re
from collections.abc import Iterator
from itertools import islice, takewhile
from pathlib import Path
from typing import Any, NamedTuple

from mcinv.errors import InputError, Remarks

from .autocorrelations import MARK
from .conventions import CONVENTIONS, recognise
from .dispersion import read_dispersion
from .files import MAX_FILES, read_text
from .receiver_functions import component_of
from .sac import is_sac, read_traces
from .series import read_series
from .waveforms import read_waveform

_LARGEST_TABLE = 5_000_000
_NOT_DATA = (".toml", ".json", ".md", ".png", ".pdf", ".html", ".nc", ".py", ".xml")


class Found(NamedTuple):
    """A table for a station file, with a ``comment`` on it. With no ``heading``, it is no data."""

    heading: str
    keys: dict[str, Any]
    comment: str
    rank: float = 0.0


def _trace_kind(path: Path) -> tuple[str, Any]:
    traces = read_traces(path)
    if traces and traces[0].header.get("kuser0") == MARK:
        if path.name.startswith(("stack.", "pws.")) or path.parent.name == "families":
            raise InputError("a stack of single autocorrelations")
        return "[[autocorrelation]]", (traces[0].header["kcmpnm"], traces[0].header["kuser2"])
    if not (radial := [trace for trace in traces if component_of(trace) == "R"]):
        raise InputError("not radial")
    convention = CONVENTIONS[recognise(radial[0])]
    return "[[receiver_functions]]", round(radial[0].header.get(convention.gauss or "gauss", 0), 2)


def _table(path: Path, name: str) -> Found:
    """A table is a waveform if it starts at or before time zero, and else may be dispersion."""
    try:
        is_waveform = read_series(path, Remarks())[0][0] <= 0
    except InputError:
        is_waveform = False
    if is_waveform:
        read_waveform(path, Remarks())
        keys: dict[str, Any] = {"path": name, "gauss": 2.5, "slowness": 0.06, "amplitude": "peak"}
        return Found("[rf_waveform]", keys, "Check these three: a table does not say.")
    text = read_text(path, Remarks())
    if "SURF96" in text or "MFT96" in text:
        names = [curve.name for curve in read_dispersion(path, Remarks())]
        return Found(
            "[[dispersion]]", {"path": name}, f"It names its own curves: {', '.join(names)}."
        )
    heads = [line for line in text.splitlines()[:12] if re.search("[a-z]{3}", line, re.I)]
    words = " ".join([path.stem, *heads]).lower()
    if re.search(r"^model|model\.01|thick|density|\bvp", words):
        raise InputError("it looks like a model")
    guess: dict[str, Any] = {"wave": "love"} if "love" in path.stem.lower() else {}
    if found := re.search(r"(ellip|\bhv)|group|grp", path.stem.lower()):
        guess["kind"] = "ellipticity" if found[1] else "group"
    if found := re.search(r"mode.?(\d)", path.stem.lower()):
        guess["mode"] = int(found[1])
    try:
        curve, *others = read_dispersion(path, Remarks(), **guess)
    except InputError as error:
        if "for H/V set" not in str(error):
            raise
        curve, *others = read_dispersion(path, Remarks(), **guess | {"kind": "ellipticity"})
    keys = {"path": name} | (
        {} if others else {"wave": curve.wave, "kind": curve.kind, "mode": curve.mode or None}
    )
    return Found(
        "[[dispersion]]",
        keys,
        "Check wave and kind: they are a guess from the file's name and header.",
    )


def _shared(names: list[str]) -> str:
    """The letters with which they all start."""
    same = takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
    return "".join(letters[0] for letters in same)


def _pattern(paths: list[Path], folder: Path) -> str | list[str]:
    """A glob that names just these files, or else the list of them."""
    names = [path.relative_to(folder).as_posix() for path in paths]
    start, end = _shared(names), _shared([name[::-1] for name in names])[::-1]
    for head, tail in (
        (start[: start.rfind("/") + 1], end[end.find(".") :] if "." in end else ""),
        (start, end),
    ):
        pattern = f"{glob.escape(head)}*{glob.escape(tail)}"
        if len(paths) > 1 and set(folder.glob(pattern)) == set(paths):
            return pattern
    return names[0] if len(names) == 1 else names


def discover(folder: Path) -> Iterator[Found]:
    """Every file under the folder is in one of the results."""
    paths = list(
        islice(
            (
                p
                for p in folder.rglob("*")
                if p.is_file()
                and not any(part.startswith(".") for part in p.relative_to(folder).parts)
            ),
            MAX_FILES + 1,
        )
    )
    if len(paths) > MAX_FILES:
        raise InputError(f"{folder}: more files than the limit of {MAX_FILES}")
    groups: dict[tuple[str, Any], list[Path]] = {}
    for path in sorted(path for path in paths if path.suffix.lower() not in _NOT_DATA):
        name = path.relative_to(folder).as_posix()
        try:
            if is_sac(path) or path.suffix.lower() in (".h5", ".hdf5", ".qhd"):
                groups.setdefault(_trace_kind(path), []).append(path)
            elif path.stat().st_size > _LARGEST_TABLE:
                raise InputError("too large for a table")
            else:
                yield _table(path, name)
        except InputError as error:
            yield Found("", {"path": name}, str(error).removeprefix(str(path)).lstrip(": "))
    for (heading, value), members in groups.items():
        keys = {"path": _pattern(members, folder)}
        if heading == "[[autocorrelation]]":
            yield Found(
                heading, keys | {"component": value[0]}, f"{len(members)} files, from {value[1]}."
            )
        else:
            yield Found(
                heading,
                keys,
                f"{len(members)} files" + f" with a = {value:g}" * bool(value) + ".",
                value,
            )
