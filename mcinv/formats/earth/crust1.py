"""Reads the user's own copy of CRUST1.0 (Laske et al. 2013)."""

from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from mcinv.errors import InputError
from mcinv.formats.files import MAX_TEXT_BYTES, read_bytes
from mcinv.forward.model import FloatArray, LayeredModel

_ICE, _SEDIMENT, _CRUST, _MANTLE = 1, 2, 5, 8  # columns; water is the first


@lru_cache(maxsize=4)
def _table(path: Path) -> FloatArray:
    words = read_bytes(path, MAX_TEXT_BYTES).split()
    try:
        return np.array(words, dtype=float).reshape(180, 360, 9)
    except ValueError:
        raise InputError(
            f"{path}: not a whole CRUST1.0 file, of 64,800 rows of nine numbers"
        ) from None


def _cells(folder: Path, name: str, latitude: ArrayLike, longitude: ArrayLike) -> FloatArray:
    rows = np.clip(np.floor(np.subtract(90, latitude)), 0, 179).astype(int)
    columns = np.floor(np.add(longitude, 180)).astype(int) % 360
    return _table(folder / f"crust1.{name}")[rows, columns]


def crust1_moho(folder: Path, latitude: ArrayLike, longitude: ArrayLike) -> FloatArray:
    """In km under the solid surface, as mcinv measures it."""
    tops = _cells(folder, "bnds", latitude, longitude)
    return tops[..., _ICE] - tops[..., _MANTLE]


def crust1_model(folder: Path, latitude: float, longitude: float) -> LayeredModel:
    """The cell's layers, from the solid surface down."""
    tops, vp, vs, density = (
        _cells(folder, n, latitude, longitude) for n in ("bnds", "vp", "vs", "rho")
    )
    thickness = np.append(-np.diff(tops), 0)
    kept = np.array([i for i in range(_ICE, 9) if thickness[i] > 0 or i == _MANTLE])
    moho, basement, ground = (int(np.sum(kept < first)) for first in (_MANTLE, _CRUST, _SEDIMENT))
    return LayeredModel(
        thickness[kept], vp[kept], vs[kept], density[kept], None, None, moho, basement, ground
    )
