"""Data that a survey holds for a whole region: velocity maps, and tables of estimates."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from mcinv.errors import InputError, Remarks
from mcinv.formats.files import read_text
from mcinv.formats.site_lists import place_columns
from mcinv.formats.table import Table, read_table
from mcinv.forward.model import FloatArray

from .sphere import points

_MOST_NODES = 2_000_000
_FLATTENING = 1 / 298.257


@dataclass(frozen=True, eq=False)
class VelocityMap:
    """``values`` holds velocity, and σ if the file has it, for each node of ``tree``."""

    period: float
    tree: KDTree
    values: FloatArray
    spacing: float

    def at(self, place: FloatArray) -> FloatArray | None:
        """The four nearest nodes weighted by inverse square distance; None off the map."""
        distance, index = self.tree.query(place, 4)
        weights = (distance < 2 * self.spacing) / (distance**2 + 1e-6)
        return weights @ self.values[index] / weights.sum() if distance[0] <= self.spacing else None


def _by_heading(table: Table) -> dict[str, int]:
    where = table.locate(
        ["sigma", "latitude", "longitude", "velocity", "value"], way_out="set columns"
    )
    return ({"velocity": where.pop("value")} if "value" in where else {}) | where


def _map_columns(table: Table, given: Sequence[str] | None, is_percent: bool) -> dict[str, int]:
    if given or is_percent:
        where = {
            name: i for i, name in enumerate(given or ["latitude", "longitude", "skip", "velocity"])
        }
    elif not (where := _by_heading(table)).keys() >= {"latitude", "longitude", "velocity"}:
        if table.headings:
            table.warn(f"the headings {', '.join(table.headings)} are not all understood")
        could_be_latitude = [np.nanmax(np.abs(table.numbers(i))) <= 90 for i in (0, 1)]
        if sum(could_be_latitude) != 1 or table.width != 3:
            raise InputError(
                f'{table.path}: cannot tell its columns apart; set columns, as in ["latitude", "longitude", "velocity"]'
            )
        where = {
            "latitude": could_be_latitude.index(True),
            "longitude": could_be_latitude.index(False),
            "velocity": 2,
        }
    if (
        not where.keys() >= {"latitude", "longitude", "velocity"}
        or max(where.values()) >= table.width
    ):
        raise InputError(
            f"{table.path}: columns must name latitude, longitude and velocity among its {table.width}"
        )
    return where


def read_map(
    path: Path, period: float | None, columns: Sequence[str] | None, remarks: Remarks
) -> VelocityMap:
    """The period is the given one, the header's, or the only number in the file's name."""
    header = dict(
        re.findall(r"^#(PERIOD|PVELREF):\s*(\d+\.?\d*)", read_text(path, Remarks())[:5000], re.M)
    )
    numbers = re.findall(r"\d+(?:\.\d+)?", path.stem)
    if not (
        period := period or float(header.get("PERIOD", numbers[0] if len(numbers) == 1 else 0))
    ):
        raise InputError(f"{path}: neither its header nor its name tells its period; set period")
    table = read_table(path, remarks, _MOST_NODES)
    where = _map_columns(table, columns, "PVELREF" in header)
    names = [name for name in ("latitude", "longitude", "velocity", "sigma") if name in where]
    table = table.complete([where[name] for name in names])
    latitude, longitude = (
        table.measures(where["latitude"], "north"),
        table.measures(where["longitude"], "east"),
    )
    values = [table.numbers(where[name]) for name in names[2:]]
    table.require(
        np.abs(latitude) <= 90, latitude, "latitude {} is impossible; check the column order"
    )
    how = ""
    table.name_unused(where, is_usual=True)
    if "PVELREF" in header:
        values[0] = float(header["PVELREF"]) * (1 + values[0] / 100)
        how = "; from per cent, at geocentric latitudes"
        latitude = np.degrees(np.arctan(np.tan(np.radians(latitude)) / (1 - _FLATTENING) ** 2))
    else:
        scale = table.unit(where["velocity"], "speed") or (
            1e-3 if np.median(values[0]) > 100 else 1
        )
        values = [table.measures(where[name], "speed", scale) for name in names[2:]]
    table.require(
        (values[0] > 0.1) & (values[0] < 8), values[0], "velocity {} is neither km/s nor m/s"
    )
    if latitude.size < 4:
        raise InputError(f"{path}: a map needs at least four nodes")
    tree = KDTree(points(latitude, longitude))
    spacing = float(np.median(tree.query(tree.data[:: latitude.size // 500 + 1], 4)[0][:, -1]))
    remarks.notes.append(
        f"{path.name}: {period:g} s; {latitude.size} nodes {spacing:.0f} km apart; latitude in "
        f"column {where['latitude'] + 1}{how}"
    )
    return VelocityMap(period, tree, np.column_stack(values), spacing)


class Estimates:
    """One column of a table, found for a station by its name, or else by its position."""

    def __init__(
        self, path: Path, column: str, sd: float | str, radius: float, remarks: Remarks
    ) -> None:
        table = read_table(path, remarks)
        headings = [heading.strip().lower() for heading in table.headings]
        for name in (column, sd):
            if isinstance(name, str) and name.lower() not in headings:
                raise InputError(
                    f"{path}: has no column {name!r}; its columns are {', '.join(table.headings)}"
                )
        used = [headings.index(name.lower()) for name in (column, sd) if isinstance(name, str)]
        where = place_columns(table)
        place = (
            []
            if "station" in where
            else [where[k] for k in ("latitude", "longitude") if k in where]
        )
        if "station" not in where and len(place) < 2:
            raise InputError(f"{path}: needs a column headed station, or latitude and longitude")
        table = table.complete([*used, *place])
        self._mean = table.numbers(used[0])
        self._sd = table.numbers(used[1]) if isinstance(sd, str) else np.full(self._mean.size, sd)
        table.require(self._sd > 0, self._sd, "an sd of {} is not possible")
        self._tree = (
            KDTree(points(*map(table.measures, place, ("north", "east")))) if place else None
        )
        codes = zip(
            *(table.text(where[key]) for key in ("network", "station") if key in where), strict=True
        )
        self._rows, self._radius = {".".join(code): row for row, code in enumerate(codes)}, radius

    def at(self, name: str, place: FloatArray | None) -> tuple[float, float] | None:
        row = self._rows.get(name, self._rows.get(name.split(".")[-1]))
        if self._tree is not None and place is not None:
            distance, nearest = self._tree.query(place)
            row = int(nearest) if distance <= self._radius else None
        return None if row is None else (float(self._mean[row]), float(self._sd[row]))
