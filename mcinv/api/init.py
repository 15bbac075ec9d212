"""Writes a first station file for a folder of data."""

from pathlib import Path

from mcinv.errors import InputError, some_of
from mcinv.formats.discovery import discover
from mcinv.formats.files import PathLike, write_file
from mcinv.formats.outputs import Output
from mcinv.formats.station_writer import commented, toml_table

_SITE = """# Paths are relative to this file. `mcinv check` says what is understood of it.

[station]
# name = "XX.ABC"   # these three come from the traces' headers unless they are set
# latitude = 0.0
# longitude = 0.0
"""
_PRIOR = """[prior]
name = "continental"   # `mcinv priors` lists the others
# moho_depth = [20, 60]   # any bound can be overridden
"""


def init_station(folder: PathLike) -> Path:
    """Write folder/station.toml for the files under the folder, and return its path.

    Where there is a choice, as between two Gaussian widths, the other is written commented out.
    """
    folder = Path(folder)
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder")
    if (path := folder / "station.toml").exists():
        raise InputError(f"{path}: exists already; move it away to have a new one written")
    parts, unused, seen = [_SITE], dict[str, list[str]](), set()
    for found in sorted(discover(folder), key=lambda item: (item.heading, -item.rank)):
        if not found.heading:
            unused.setdefault(" ".join(found.comment.split())[:100], []).append(
                ascii(found.keys["path"])
            )
            continue
        role = found.heading, *(value for key, value in found.keys.items() if key != "path")
        is_spare = role in seen or found.keys.get("component") in ("R", "T", "ZR")
        table = toml_table(found.heading, found.keys)
        parts.append(
            f"# {found.comment}"
            + (f" Take away the # to use it.\n{commented(table)}" if is_spare else f"\n{table}")
        )
        seen.add(role)
    reasons = [f"{some_of(names, 3)}: {reason}" for reason, names in unused.items()]
    if not seen:
        raise InputError(
            f"{folder}: holds no dispersion curve, receiver function or autocorrelation"
            + "".join(f"; {r}" for r in reasons[:2])
        )
    with Output(folder, "init").staged() as scratch:
        write_file(
            scratch / path.name,
            "\n".join([*parts, _PRIOR, *(f"# Not used: {r}" for r in reasons), ""]),
        )
    return path
