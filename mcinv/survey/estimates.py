"""Tables of outside estimates, which a survey holds for a whole region."""

from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from mcinv.data.sphere import points
from mcinv.errors import InputError, Remarks
from mcinv.formats.tables.site_lists import place_columns
from mcinv.formats.tables.table import read_table
from mcinv.forward.model import FloatArray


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
