"""Lists of stations: StationXML, FDSN text and CSV."""

import io
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mcinv.errors import InputError, Remarks, some_of
from mcinv.formats.files import MAX_TEXT_BYTES, read_bytes, require_at_most

from .table import MAX_ROWS, Table, read_table


class ListedStation(NamedTuple):
    network: str
    station: str
    latitude: float
    longitude: float
    elevation_m: float

    @property
    def name(self) -> str:
        return ".".join(filter(None, (self.network, self.station)))


@lru_cache(1)  # every station of an array reads the same one
def _parsed(raw: bytes) -> Any:
    import obspy

    return obspy.read_inventory(io.BytesIO(raw))


def read_inventory(path: Path) -> Any:
    """As an ObsPy inventory, which its callers share and must not change."""
    raw = read_bytes(path, 10 * MAX_TEXT_BYTES)
    require_at_most(raw.count(b"<Station "), MAX_ROWS, "stations", path)
    try:
        return _parsed(raw)
    except Exception:  # ObsPy's readers raise anything
        raise InputError(
            f"{path}: not whole StationXML, nor another inventory that ObsPy reads"
        ) from None


def place_columns(table: Table, *more: str) -> dict[str, int]:
    """Those of latitude, longitude, network and station. A name serves where there is no code."""
    where = table.locate(["latitude", "longitude", *more, "network", "site", "station", "name"])
    where.pop("site", None)
    return ({"station": where.pop("name")} if "name" in where else {}) | where


def read_station_list(path: Path, remarks: Remarks) -> list[ListedStation]:
    """Each station once. Several epochs or channels in one place are one station."""
    remarks.sources.add(path.absolute())
    if read_bytes(path, 10 * MAX_TEXT_BYTES).lstrip(b"\xef\xbb\xbf \r\n\t").startswith(b"<"):
        rows = [
            ListedStation(n.code, s.code, float(s.latitude), float(s.longitude), float(s.elevation))
            for n in read_inventory(path)
            for s in n
        ]
    else:
        table = read_table(path, remarks)
        where = place_columns(table, "elevation")
        if missing := sorted({"station", "latitude", "longitude"} - set(where)):
            has = (
                f"its headings are {some_of(table.headings, 12)}"
                if table.headings
                else "it has no headings"
            )
            raise InputError(f"{path}: needs a column headed {' and '.join(missing)}; {has}")
        table.name_unused(where, is_usual=True)
        latitude, longitude = (
            table.measures(where["latitude"], "north"),
            table.measures(where["longitude"], "east"),
        )
        height = latitude * np.nan
        if "elevation" in where:
            height = table.numbers(where["elevation"]) * round(
                1000 * (table.unit(where["elevation"], "length") or 1e-3), 9
            )
        networks = table.text(where["network"]) if "network" in where else [""] * latitude.size
        if "" in (codes := table.text(where["station"])):
            raise table.error(codes.index(""), "the station has no name")
        columns = networks, codes, latitude.tolist(), longitude.tolist(), height.tolist()
        rows = [ListedStation(*row) for row in zip(*columns, strict=True)]
    unique = {(row.name, f"{row.latitude:.2f} {row.longitude:.2f}"): row for row in rows}
    remarks.notes.append(f"{path.name}: {len(unique)} stations in {len(rows)} entries")
    return list(unique.values())
