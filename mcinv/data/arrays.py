"""Labelled arrays, without the half second that xarray takes to load."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Variable:
    dims: tuple[str, ...]
    values: np.ndarray
    attrs: dict[str, Any] = field(default_factory=dict)


Group = dict[str, Variable]


def to_dataset(group: Group) -> Any:
    """As an ``xarray.Dataset``."""
    import xarray

    return xarray.Dataset({key: (v.dims, v.values, v.attrs) for key, v in group.items()})
