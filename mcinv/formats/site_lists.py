"""Lists of stations: StationXML, FDSN text and CSV."""

import io
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mcinv.errors import InputError, Remarks

from .files import MAX_TEXT_BYTES, read_bytes, require_at_most
from .table import LATITUDE, LONGITUDE, MAX_ROWS, read_table

PLACE_HEADINGS = {
    "latitude": LATITUDE,
    "longitude": LONGITUDE,
    "network": "net|network",
    "station": "station|sta|name|code",
}


class ListedStation(NamedTuple):
    network: str
    station: str
    latitude: float
    longitude: float
    elevation_m: float

    @property
    def name(self) -> str:
        return ".".join(filter(None, (self.network, self.station)))


def read_inventory(path: Path) -> Any:
    """As an ObsPy inventory."""
    import obspy

    raw = read_bytes(path, 10 * MAX_TEXT_BYTES)
    require_at_most(raw.count(b"<Station "), MAX_ROWS, "stations", path)
    try:
        return obspy.read_inventory(io.BytesIO(raw))
    except Exception:  # ObsPy's readers raise anything
        raise InputError(
            f"{path}: not whole StationXML, nor another inventory that ObsPy reads"
        ) from None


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
        where = table.locate(
            {"site": "site"} | PLACE_HEADINGS | {"elevation": r"elev\w*|stel"}, [], 0
        )
        if not {"station", "latitude", "longitude"} <= set(where):
            raise InputError(f"{path}: needs columns headed station, latitude and longitude")
        latitude, longitude = table.numbers(where["latitude"]), table.numbers(where["longitude"])
        height = table.numbers(where["elevation"]) if "elevation" in where else latitude * np.nan
        height *= 1000 if " km " in table.heading(where.get("elevation")) else 1
        networks = table.text(where["network"]) if "network" in where else [""] * latitude.size
        columns = (
            networks,
            table.text(where["station"]),
            latitude.tolist(),
            longitude.tolist(),
            height.tolist(),
        )
        rows = [ListedStation(*row) for row in zip(*columns, strict=True)]
    unique = {(row.name, f"{row.latitude:.2f} {row.longitude:.2f}"): row for row in rows}
    remarks.notes.append(f"{path.name}: {len(unique)} stations in {len(rows)} entries")
    return list(unique.values())
