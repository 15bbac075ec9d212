"""Labelled arrays, without the half second that xarray takes to load."""

import mmap
import tempfile
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Variable:
    dims: tuple[str, ...]
    values: np.ndarray
    attrs: dict[str, Any] = field(default_factory=dict)


Group = dict[str, Variable]
_LARGE = 50_000_000  # bytes


def empty(shape: tuple[int, ...]) -> np.ndarray:
    """NaN in single precision. A large array lives in a temporary file; see ``page_out``."""
    if 4 * np.prod(shape) < _LARGE:
        return np.full(shape, np.nan, np.float32)
    with tempfile.TemporaryFile() as file:
        for _ in range(shape[0]):  # written, not mapped, so that a full disk is an OSError
            file.write(np.full(shape[1:], np.nan, np.float32).tobytes())
        file.flush()
        return np.ndarray(shape, np.float32, mmap.mmap(file.fileno(), 0))


def page_out(values: np.ndarray) -> None:
    """Gives back the memory of an array that lives in a file. It reads as before."""
    owner: object = values
    while isinstance(owner, np.ndarray):
        owner = owner.base
    if isinstance(owner, mmap.mmap) and hasattr(owner, "madvise"):
        owner.madvise(mmap.MADV_DONTNEED)


def to_dataset(group: Group) -> Any:
    """As an ``xarray.Dataset``."""
    import xarray

    return xarray.Dataset({key: (v.dims, v.values, v.attrs) for key, v in group.items()})
