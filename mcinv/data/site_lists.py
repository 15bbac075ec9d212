"""Lists of stations: StationXML, FDSN text and CSV."""

import io
from pathlib import Path
from typing import Any

from mcinv.errors import InputError

from .files import MAX_TEXT_BYTES, read_bytes


def read_inventory(path: Path) -> Any:
    """As an ObsPy inventory."""
    import obspy

    raw = read_bytes(path, 10 * MAX_TEXT_BYTES)
    try:
        return obspy.read_inventory(io.BytesIO(raw))
    except Exception:  # ObsPy's readers raise anything
        raise InputError(
            f"{path}: not whole StationXML, nor another inventory that ObsPy reads"
        ) from None
