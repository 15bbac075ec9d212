"""Works out, from their content, what the files in a folder are."""

import glob
import os
import re
from collections.abc import Sequence
from fnmatch import translate
from itertools import islice, product, takewhile
from pathlib import Path
from typing import Any, NamedTuple

from mcinv.data.observations import DispersionCurve
from mcinv.errors import InputError, Remarks
from mcinv.formats.files import MAX_ARRAY_FILES, read_text, require_at_most
from mcinv.formats.results.outputs import SET_ASIDE
from mcinv.formats.tables.curve_names import named_by
from mcinv.formats.tables.dispersion import read_dispersion
from mcinv.formats.tables.series import read_series
from mcinv.formats.traces.autocorrelations import MARK
from mcinv.formats.traces.conventions import CONVENTIONS, recognise
from mcinv.formats.traces.frames import RADIAL, as_response, component_of
from mcinv.formats.traces.sac import is_sac, read_traces
from mcinv.formats.traces.waveforms import read_waveform

_LARGEST_TABLE = 5_000_000
_NOT_DATA = (".toml", ".json", ".md", ".png", ".pdf", ".html", ".nc", ".py", ".xml")


class Found(NamedTuple):
    """A table for a station file, with a ``comment`` on it. With no ``heading``, it is no data."""

    heading: str
    keys: dict[str, Any]
    comment: str
    rank: float = 0.0
    station: str = ""


def _trace_kind(path: Path) -> tuple[str, Any, str]:
    """The table that it belongs in, what sets it apart there, and its station."""
    traces = read_traces(path)
    codes = [traces[0].header.get(key) for key in ("knetwk", "kstnm")] if traces else [None]
    station = ".".join(filter(None, codes)) if codes[-1] else ""
    if traces and traces[0].header.get("kuser0") == MARK:
        if path.name.startswith(("stack.", "pws.")) or path.parent.name == "families":
            raise InputError("a stack of single autocorrelations")
        return (
            "[[autocorrelation]]",
            (traces[0].header["kcmpnm"], traces[0].header["kuser2"]),
            station,
        )
    found, fault = [], InputError("holds no traces")
    for trace in traces:
        try:
            found.append(as_response(trace, {}))
        except InputError as error:
            fault = error
    if not found and any(component_of(trace) == "T" for trace in traces):
        raise InputError("not radial; a transverse trace is read with its radial one")
    if not found and path.parent.name == "vertical":
        raise InputError("a source trace, which is read with its radial one")
    if not found:
        raise fault
    header, convention = found[0].header, CONVENTIONS[recognise(found[0])]
    gauss = round(header.get(convention.gauss or "gauss", 0), 2)
    return (
        "[[receiver_functions]]",
        (gauss, header["frame"], convention.amplitude == "free"),
        station,
    )


def _table(path: Path, name: str) -> Found:
    """A table is a waveform if it starts at or before time zero, and else may be dispersion."""
    try:
        is_waveform = read_series(path, Remarks())[0][0] <= 0
    except InputError:
        is_waveform = False
    if is_waveform:
        read_waveform(path, Remarks())
        keys: dict[str, Any] = {"path": name, "gauss": 2.5, "slowness": 0.06, "amplitude": "peak"}
        return Found(
            "[rf_waveform]",
            keys,
            "Check these three: a table does not say. band, rotation and phase may be needed too.",
        )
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
    guess = {key: said[0] for key, said in named_by(path).items() if len(said) == 1}
    guess = {key: v for key, v in guess.items() if v != getattr(DispersionCurve, key)}
    if "amplif" in words:
        raise InputError("an amplification; add its [[dispersion]] by hand, with its reference")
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


def _shared(names: Sequence[str]) -> str:
    """The letters with which they all start."""
    same = takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
    return "".join(letters[0] for letters in same)


def _between(names: Sequence[str], by_suffix: bool) -> str:
    """A glob with one star, from how the names start and end."""
    if len(set(names)) == 1:
        return glob.escape(names[0])
    start = _shared(names)
    end = _shared([name[len(start) :][::-1] for name in names])[::-1]
    if by_suffix:
        start, end = "", end[end.find(".") :] if "." in end else ""
    return f"{glob.escape(start)}*{glob.escape(end)}"


def _pattern(names: list[str], everything: list[str], code: str) -> str | list[str]:
    """A glob that names just these files, or else the list of them. ``code`` is their station's."""
    if len(names) == 1:
        return names[0]
    parts = [name.split("/") for name in names]
    if len(set(map(len, parts))) == 1:
        *folders, files = zip(*parts, strict=True)
        lasts = [_between(files, True), _between(files, False)]
        if code and all(code in name for name in files):
            before, after = zip(*(name.split(code, 1) for name in files), strict=True)
            lasts.append(f"*{glob.escape(before[0][-1:] + code)}{_between(after, False)}")
        exact = [_between(level, False) for level in folders]
        # Without the digits that they happen to share, next year's folders match too.
        for levels, last in product([[re.sub(r"\d*\*\d*", "*", e) for e in exact], exact], lasts):
            pattern = "/".join([*levels, last])
            literal = max(re.split(r"\*|\[.\]", pattern), key=len)
            fits, depth = re.compile(translate(pattern)).match, len(folders)
            found = (n for n in everything if literal in n and n.count("/") == depth and fits(n))
            if set(islice(found, len(names) + 1)) == set(names):
                return pattern
    return names


def files_under(folder: Path) -> list[Path]:
    """All but those that are hidden or set aside."""
    paths: list[Path] = []
    for place, inner, names in os.walk(folder):
        inner[:] = [name for name in inner if name[0] != "." and name != SET_ASIDE]
        paths += [path for n in names if n[0] != "." and (path := Path(place, n)).is_file()]
        require_at_most(len(paths), MAX_ARRAY_FILES, "files", folder)
    return sorted(paths)


def _assigned(item: Found, stations: set[str]) -> Found:
    """In an array, what has no header belongs to the one station that its path names."""
    path = item.keys["path"] if isinstance(item.keys["path"], str) else item.keys["path"][0]
    words = set(re.split(r"[^A-Z0-9]+", path.upper()))
    named = [name for name in stations if name.rpartition(".")[2].upper() in words]
    if len(named) == 1:
        return item._replace(station=named[0])
    return Found("", {"path": path}, "neither its header nor its path names one station")


def discover(folder: Path, paths: list[Path]) -> list[Found]:
    """Every file is in one of the results. Those of an array each have a ``station``."""
    everything = [path.relative_to(folder).as_posix() for path in paths]
    groups: dict[tuple[str, Any, str], list[str]] = {}
    found = []
    for path, name in zip(paths, everything, strict=True):
        if path.suffix.lower() in _NOT_DATA:
            continue
        try:
            if is_sac(path) or path.suffix.lower() in (".h5", ".hdf5", ".qhd"):
                groups.setdefault(_trace_kind(path), []).append(name)
            elif path.stat().st_size > _LARGEST_TABLE:
                raise InputError("too large for a table")
            else:
                found.append(_table(path, name))
        except InputError as error:
            found.append(Found("", {"path": name}, str(error).removeprefix(str(path)).lstrip(": ")))
    stations = {station for *_, station in groups if station}
    if not (is_array := len({name.rpartition(".")[2] for name in stations}) > 1):
        parts, groups = groups, {}
        for (heading, value, _), names in parts.items():
            groups.setdefault((heading, value, ""), []).extend(names)
    for (heading, value, station), names in groups.items():
        keys = {"path": _pattern(sorted(names), everything, station.rpartition(".")[2])}
        if heading == "[[autocorrelation]]":
            comment = f"{len(names)} files, from {value[1]}."
            found.append(Found(heading, keys | {"component": value[0]}, comment, 0, station))
        else:
            gauss, frame, is_free = value
            comment = f"{len(names)} files" + f" with a = {gauss:g}" * bool(gauss)
            comment += f"; {frame}." if frame != RADIAL else "."
            keys |= {"phase": "S"} if frame.phase == "S" else {}
            keys |= {"rotation": "PSV"} if frame.rotation == "PSV" else {}
            keys |= {"amplitude": "free"} if is_free else {}
            comment += " Add band = [low, high] in Hz, if the records were filtered." * is_free
            comment += " Add surface_velocities = [Vp, Vs], if you know them." * (
                frame.rotation == "PSV"
            )
            found.append(Found(heading, keys, comment, gauss + 100 * (frame == RADIAL), station))
    return [
        _assigned(item, stations) if is_array and item.heading and not item.station else item
        for item in found
    ]
