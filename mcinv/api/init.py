"""Writes a first station file for a folder of data, or a survey file for an array."""

import logging
from collections.abc import Sequence
from pathlib import Path

from mcinv.errors import InputError, Remarks, some_of
from mcinv.formats.earth.maps import map_tables
from mcinv.formats.files import PathLike, require_distinct, safe_name, write_file
from mcinv.formats.results.outputs import Output
from mcinv.formats.stations.discovery import Found, discover, files_under
from mcinv.formats.stations.writer import commented, survey_text, toml_table

_SITE = """# Paths are relative to this file. `mcinv check` says what is understood of it.

[station]
# name = "XX.ABC"   # these three come from the traces' headers unless they are set
# latitude = 0.0
# longitude = 0.0
"""
_PRIOR = """[prior]
# name = "continental"   # with none named, the data choose that or azimuthal; `mcinv priors` lists all
# moho_depth = [20, 60]   # any bound can be overridden
"""
_RAW = """# These are raw records of {count} stations: {names}. In this folder, first run
#   mcinv rf . -o processed --events EVENTS.csv --inventory STATIONS.xml
# SAC headers can stand in for both files.
"""
_STATIONS = "station-files"


def _tables(found: list[Found], up: str = "") -> list[str]:
    """Where there is a choice, as between two Gaussian widths, the other is commented out."""
    parts, seen = [], set()
    for item in sorted(found, key=lambda item: (item.heading, -item.rank)):
        role = item.heading, *(value for key, value in item.keys.items() if key != "path")
        is_spare = role in seen or item.keys.get("component") in ("R", "T", "ZR")
        path = item.keys["path"]
        path = up + path if isinstance(path, str) else [up + name for name in path]
        table = toml_table(item.heading, item.keys | {"path": path})
        parts.append(
            f"# {item.comment}"
            + (f" Take away the # to use it.\n{commented(table)}" if is_spare else f"\n{table}")
        )
        seen.add(role)
    return parts


def _unused(found: list[Found]) -> list[str]:
    names: dict[str, list[str]] = {}
    for item in (item for item in found if not item.heading):
        reason = " ".join(item.comment.split())
        names.setdefault(reason, []).append(ascii(item.keys["path"]))
    return [f"{some_of(paths, 3)}: {reason}" for reason, paths in names.items()]


def _texts(folder: Path, maps: list[str]) -> dict[str, str]:
    """The files to write, with the main one last."""
    paths = files_under(folder)
    found = discover(folder, paths)
    data, reasons = [item for item in found if item.heading], _unused(found)
    notes = [*maps, *(f"# Not used: {reason}" for reason in reasons), ""]
    for reason in reasons if data else ():
        logging.getLogger("mcinv").warning("Left out %s", reason)
    stations: dict[str, list[Found]] = {}
    for item in data:
        stations.setdefault(item.station, []).append(item)
    if len(stations) == 1:
        return {"station.toml": "\n".join([_SITE, *_tables(data), _PRIOR, *notes])}
    if stations:
        texts = {
            f"{_STATIONS}/{safe_name(name)}.toml": "\n".join(
                [toml_table("[station]", {"name": name}), *_tables(own, "../")]
            )
            for name, own in stations.items()
        }
        require_distinct(stations, folder)
        head = f"# {len(stations)} stations: {some_of(list(map(ascii, sorted(stations))), 10)}\n"
        return texts | {
            "survey.toml": "\n".join([head + survey_text(f"{_STATIONS}/*.toml"), *notes])
        }
    from mcinv.processing.holdings import by_station

    if len(raw := by_station(paths, None, None, Remarks())) > 1:
        head = _RAW.format(count=len(raw), names=some_of(list(map(ascii, raw)), 10))
        return {
            "survey.toml": head
            + "\n".join([survey_text("processed/stations/*/station.toml"), *maps])
        }
    raise InputError(
        f"{folder}: holds no dispersion curve, receiver function or autocorrelation"
        + "".join(f"; {reason}" for reason in reasons[:2])
        + "; mcinv rf makes them from these raw records" * bool(raw)
    )


def init_station(folder: PathLike, *, maps: PathLike | Sequence[PathLike] = ()) -> Path:
    """Write folder/station.toml for the files under the folder, and return its path.

    If they are of several stations it is folder/survey.toml, which names a file for each.

    Parameters
    ----------
    folder : path
        Holds the data, in any subfolders.
    maps : paths or "global"
        Maps of Rayleigh phase velocity to name in the file, or the global ones that come with mcinv.

    Examples
    --------
    Here the folder holds receiver functions and dispersion curves, but no station file yet.

    >>> written = mcinv.init_station("loose")
    """
    folder = Path(folder)
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder")
    if (path := folder / "station.toml").exists():
        raise InputError(f"{path}: exists already; move it away to have a new one written")
    texts = _texts(folder, [toml_table("[[maps]]", keys) for keys in map_tables(maps, folder)])
    path = folder / list(texts)[-1]
    if path.exists():
        raise InputError(f"{path}: exists already; move it away to have a new one written")
    purpose = "init" if len(texts) == 1 else "init_array"
    with Output(folder, purpose, stem=path.stem).staged() as scratch:
        for name, text in texts.items():
            write_file(scratch / name, text)
    return path
