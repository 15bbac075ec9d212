"""Reads maps of surface-wave velocity, from tables and from netCDF or GMT grids."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mcinv.data.sphere import points
from mcinv.errors import InputError, Remarks
from mcinv.formats.files import PathLike, find_files, read_bytes, relative_patterns, require_at_most
from mcinv.formats.schema import MapSection
from mcinv.formats.tables.headings import factor, unit_of
from mcinv.formats.tables.measurements import (
    PERIODS,
    check_ranges,
    locate_measurements,
    measurements,
    read_periods,
)
from mcinv.formats.tables.table import Table, read_table

from . import global_maps
from .velocity_maps import VelocityMap

_MOST_NODES, _MOST_BYTES = 2_000_000, 500_000_000
_FLATTENING = 1 / 298.257
_LARGEST_SIGMA = 0.15  # of the velocity; an unnamed fourth column that is larger is something else
_SET_COLUMNS = 'set columns, as in ["longitude", "latitude", "velocity", "sigma"]'
_NUMBER = r"\d+(?:[.p]\d+)?"
_GRID_NAMES = {"x": "longitude", "y": "latitude", "z": "value"}  # GMT's


def _grid_table(path: Path, remarks: Remarks, is_classic: bool) -> Table:
    """A netCDF grid, with a row for each node and its names and units as headings."""
    import xarray

    read_bytes(path, _MOST_BYTES)
    remarks.sources.add(path.absolute())
    try:
        engine = "scipy" if is_classic else "h5netcdf"
        with xarray.open_dataset(path, engine=engine, decode_timedelta=False) as whole:
            grid = whole[[name for name, values in whole.items() if values.ndim > 1]]
            require_at_most(int(np.prod(list(grid.sizes.values()))), _MOST_NODES, "nodes", path)
            frame = grid.to_dataframe().reset_index()
    except InputError:
        raise
    except Exception:  # the netCDF libraries raise anything
        raise InputError(
            f"{path}: not a whole netCDF grid over latitude and longitude; gmt grd2xyz makes a table"
        ) from None
    headings, prose = [], [(0, str(grid.attrs.get("title", "")))]
    for name in frame:
        attrs = grid[name].attrs
        unit = f" ({attrs['units']})" if "units" in attrs else ""
        headings.append(_GRID_NAMES.get(name, name) + unit)
        prose.append((0, str(attrs.get("long_name", ""))))
    rows = frame.to_numpy(float).astype(str).tolist()
    return Table(path, remarks, rows, list(range(1, len(rows) + 1)), headings, prose)


def _unnamed_columns(table: Table) -> dict[str, int]:
    """Two coordinates, of which only one could be a latitude; a velocity; and perhaps its σ."""
    sizes = [np.abs(table.numbers(i)) for i in range(min(table.width, 4))]
    is_latitude = [bool(np.nanmax(values) <= 90) for values in sizes[:2]]
    is_filled = table.numbers(min(2, table.width - 1)) <= 0
    has_sigma = (
        table.width == 4
        and np.nanmedian(sizes[3][~is_filled] / sizes[2][~is_filled]) < _LARGEST_SIGMA
    )
    if sum(is_latitude) != 1 or table.width != 3 + has_sigma:
        raise InputError(f"{table.path}: cannot tell its columns apart; {_SET_COLUMNS}")
    if table.headings:
        table.warn(f"the headings {', '.join(table.headings)} are not all understood")
    where = {"latitude": is_latitude.index(True), "longitude": is_latitude.index(False)}
    return where | {"velocity": 2} | ({"sigma": 3} if has_sigma else {})


def _columns(table: Table, given: Sequence[str] | None) -> dict[str, int]:
    if given:
        where = {name: i for i, name in enumerate(given) if name != "skip"}
    else:
        where = locate_measurements(table, ["latitude", "longitude"])
        # A column of errors may be headed and yet blank, as a curve's may.
        where = {
            k: i for k, i in where.items() if i < table.width or k not in ("sigma", "variance")
        }
    if not ({"latitude", "longitude"} <= set(where) and {"velocity", "slowness"} & set(where)):
        if given:
            raise InputError(f"{table.path}: columns must name latitude, longitude and velocity")
        unnamed = _unnamed_columns(table)
        where = {name: i for name, i in unnamed.items() if i not in where.values()} | where
    if max(where.values()) >= table.width:
        raise InputError(f"{table.path}: has only {table.width} columns; {_SET_COLUMNS}")
    table.name_unused(where, is_usual=True, advice=_SET_COLUMNS)
    return where


def _named_period(table: Table) -> float:
    """From its title or its file's name, where a number may bear a unit of time or of frequency."""
    title, stem = "\n".join(text for _, text in table.prose), table.path.stem.lower()
    if found := re.search(r"^PERIOD:\s*(\d+\.?\d*)", title, re.M):
        return float(found[1])
    numbers = re.findall(rf"({_NUMBER})[ _]?(m?hz|s|secs?|seconds?)?(?![a-z\d])", stem)
    numbers = [pair for pair in numbers if pair[1]] or [(n, "") for n in re.findall(_NUMBER, stem)]
    period = 0.0
    if len(numbers) == 1:
        value, unit = float(numbers[0][0].replace("p", ".")), numbers[0][1]
        unit = unit or "hz" * bool(re.search(r"freq|(?<![a-z])f_?\d", stem))
        hertz = factor(unit_of(f"({unit})"), "frequency")
        period = 1 / (value * hertz) if hertz and value else value
    if not PERIODS[0] <= period <= PERIODS[1]:
        raise InputError(
            f"{table.path}: neither its header nor its name tells its period; set period"
        )
    return period


def _from_percent(table: Table, reference: float, where: dict[str, int]) -> Table:
    """USANT15 gives per cent about a reference velocity, at geocentric latitudes."""
    latitude = np.tan(np.radians(table.numbers(where["latitude"]))) / (1 - _FLATTENING) ** 2
    changed = {
        where["latitude"]: np.degrees(np.arctan(latitude)).astype(str),
        where["velocity"]: (reference * (1 + table.numbers(where["velocity"]) / 100)).astype(str),
    }
    rows = zip(*(changed.get(i, table.text(i)) for i in range(table.width)), strict=True)
    table.note("turned from per cent, at geocentric latitudes")
    return replace(table, rows=list(map(list, rows)), headings=[])


def _nodes(
    path: Path, remarks: Remarks, columns: Sequence[str] | None
) -> tuple[Table, dict[str, int]]:
    """The rows that hold a value, and their columns."""
    with path.open("rb") as file:
        start = file.read(4)
    if start.startswith((b"CDF", b"\x89HDF")):
        table = _grid_table(path, remarks, start.startswith(b"CDF"))
    else:
        table = read_table(path, remarks, _MOST_NODES)
    title = "\n".join([*(text for _, text in table.prose), " ".join(table.headings)])
    if percent := re.search(r"PVELREF:\s*(\d+\.?\d*)", title):
        where = _columns(table, columns or ["latitude", "longitude", "skip", "velocity"])
        table = table.without_fill(where["velocity"], zero=False)
        table = _from_percent(table, float(percent[1]), where)
    else:
        where = _columns(table, columns)
    table = table.complete(i for name, i in where.items() if name not in ("wave", "kind"))
    table = table.without_fill(where.get("velocity", where.get("slowness", 0)))
    is_partly_filled = "sigma" in where and np.any(np.abs(table.numbers(where["sigma"])) < 99)
    return table.without_fill(where["sigma"], zero=False) if is_partly_filled else table, where


def read_maps(
    path: Path,
    remarks: Remarks,
    period: float | None = None,
    columns: Sequence[str] | None = None,
    **given: Any,
) -> list[VelocityMap]:
    """One for each period and curve in a file. ``given`` holds any of wave, kind, mode and sigma."""
    from scipy.spatial import KDTree

    table, where = _nodes(path, remarks, columns)
    latitude = table.measures(where["latitude"], "north")
    table.require(
        np.abs(latitude) <= 90, latitude, "latitude {} is impossible; check the column order"
    )
    places = points(latitude, table.measures(where["longitude"], "east"))
    stated = given.pop("sigma", None)
    curves, value, sigma = measurements(table, where, given, stated is None, trusts_name=True)
    if {"period", "frequency"} & set(where):
        periods = read_periods(table, where, True, None)
    else:
        periods = np.full(value.size, period or _named_period(table))
    check_ranges(table, periods, value, curves[0][1] in ("phase", "group"))
    sigma = np.full(value.size, stated) if stated else sigma
    values = np.column_stack([value] if sigma is None else [value, sigma])
    groups: dict[tuple[Any, ...], list[int]] = {}
    for row, key in enumerate(zip(curves, periods.tolist(), strict=True)):
        groups.setdefault(key, []).append(row)
    maps = []
    for (curve, own), rows in sorted(groups.items()):
        label = f"{curve[0].capitalize()} {curve[1]}{f', mode {curve[2]},' * bool(curve[2])} at {own:g} s"
        named = dict(zip(("wave", "kind", "mode"), curve, strict=True))
        if any(named[k] != v for k, v in given.items()) or abs((period or own) / own - 1) > 1e-3:
            table.warn(f"left out {label}, which is not asked for")
            continue
        if len(rows) < 4:
            raise InputError(
                f"{path}: a map needs at least four nodes, and {label} has {len(rows)}"
            )
        tree = KDTree(places[rows])
        spacing = float(np.median(tree.query(tree.data[:: len(rows) // 500 + 1], 4)[0][:, -1]))
        table.note(
            f"{label}; {len(rows)} nodes {spacing:.0f} km apart; latitude in column {where['latitude'] + 1}"
            + (f", σ in column {where['sigma'] + 1}" if "sigma" in where and not stated else "")
        )
        maps.append(VelocityMap(curve, own, tree, values[rows], spacing))
    if not maps:
        raise InputError(f"{path}: holds no map of the wave, kind and period that are asked for")
    return maps


def map_tables(maps: PathLike | Sequence[PathLike], folder: Path) -> list[dict[str, Any]]:
    """The ``[[maps]]`` tables for a file in ``folder``, from patterns, or from the name of the global maps."""
    given = [maps] if isinstance(maps, str | os.PathLike) else list(maps)
    patterns = relative_patterns([item for item in given if item != global_maps.NAME], folder)
    return [{"path": pattern} for pattern in patterns] + [{"name": global_maps.NAME}] * (
        global_maps.NAME in given
    )


def maps_of(sections: Sequence[MapSection], folder: Path, remarks: Remarks) -> list[VelocityMap]:
    """Those that the ``[[maps]]`` tables of a file in ``folder`` name."""
    maps = []
    for section in sections:
        paths, (low, high) = (
            find_files(section.path, folder) if section.path else [],
            section.periods or (0, np.inf),
        )
        found = [
            item for path in paths for item in read_maps(path, remarks, **section.stated("periods"))
        ]
        found += global_maps.global_maps() if section.name else ()
        if not (kept := [item for item in found if low <= item.period <= high]):
            raise InputError(
                f"{section.name or paths[0].parent}: no map has a period from {low:g} to {high:g} s"
            )
        if len(kept) < len(found):
            remarks.notes.append(
                f"left out {len(found) - len(kept)} maps outside {low:g} to {high:g} s"
            )
        maps += kept
    return maps
