"""stations.csv: one row for each station of a survey."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

from mcinv.errors import Remarks
from mcinv.formats.files import safe_name
from mcinv.formats.results.stored import FORMAT_VERSION
from mcinv.formats.tables.dialects import named_rows
from mcinv.formats.tables.table import number, write_csv
from mcinv.forward.quantities import QUANTITIES

Row = dict[str, Any]

_FIRST = "station", "status", "reliable", "converged", "latitude", "longitude"
_LAST = "reason", "folder", "format_version"


def new_row(name: str, status: str, reason: str = "") -> Row:
    row = {"station": name, "status": status, "reliable": False, "reason": reason}
    return row | {"folder": safe_name(name), "format_version": FORMAT_VERSION}


def columns_of(rows: Collection[Row]) -> list[str]:
    names = [name for name in QUANTITIES if any(name in row for row in rows)]
    others = "accepted", "moho_probability", "dip_probability", "anisotropy_probability"
    counts = [name for name in others if any(name in row for row in rows)]
    return [*_FIRST, *counts, *(name + end for name in names for end in ("", "_sd")), *_LAST]


def write_rows(path: Path, rows: Collection[Row]) -> None:
    columns = columns_of(rows)
    write_csv(path, columns, ([row.get(key, "") for key in columns] for row in rows))


def read_rows(survey: Path, name: str = "stations.csv") -> dict[str, Row]:
    """By the name of each station's folder; none if there is no table."""

    def value(key: str, cell: str) -> Any:
        if key in ("station", *_LAST):
            return cell
        found = number(cell)
        return {"true": True, "false": False}.get(cell.lower(), cell) if found is None else found

    if not (path := survey / name).is_file():
        return {}
    return {
        safe_name(row.get("folder") or row["station"]): {
            k: value(k, v) for k, v in row.items() if k and v
        }
        for row in named_rows(path, Remarks(), ("station", "status"))
        if row["station"] and row["status"]
    }
