"""Groups of labelled arrays in a netCDF4 file, without the half second that xarray takes to load."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mcinv.errors import InputError

from .files import replacing


@dataclass(frozen=True, eq=False)
class Variable:
    dims: tuple[str, ...]
    values: np.ndarray
    attrs: dict[str, Any] = field(default_factory=dict)


Group = dict[str, Variable]


def write_groups(
    path: Path, groups: Mapping[str, Group], attrs: Mapping[str, Any], classic: bool = False
) -> None:
    """The group named ``""`` is the file's root."""
    import h5netcdf
    import h5py

    with (
        replacing(path) as partial,
        h5netcdf.File(partial, "w", format="NETCDF4" + "_CLASSIC" * classic) as file,
    ):
        file.attrs.update(attrs)
        for name, variables in groups.items():
            group = file.create_group(name) if name else file
            sizes = {
                d: n
                for v in variables.values()
                for d, n in zip(v.dims, v.values.shape, strict=True)
            }
            group.dimensions = sizes
            for key, variable in variables.items():
                is_text = variable.values.dtype.kind in "UO"
                values = variable.values.astype(object) if is_text else variable.values
                dtype = h5py.string_dtype() if is_text else values.dtype
                # CF gives a missing value as _FillValue, which coordinates may not have.
                fill = (
                    {"fillvalue": np.nan, "compression": "gzip"}
                    if classic and values.ndim > 1
                    else {}
                )
                group.create_variable(key, variable.dims, dtype, values, **fill).attrs.update(
                    variable.attrs
                )


def read_groups(path: Path) -> tuple[dict[str, Group], dict[str, Any]]:
    """The groups, and the file's attributes."""
    import h5netcdf

    def variables(group: Any) -> Group:
        return {
            key: Variable(v.dimensions, v[...], dict(v.attrs)) for key, v in group.variables.items()
        }

    try:
        with h5netcdf.File(path, "r", decode_vlen_strings=True) as file:
            return {name: variables(group) for name, group in file.groups.items()}, dict(file.attrs)
    except (OSError, ValueError) as error:
        cause = "not a whole netCDF4 file" if path.exists() else "no such file"
        raise InputError(f"{path}: {cause}") from error


def to_dataset(group: Group) -> Any:
    """As an ``xarray.Dataset``."""
    import xarray

    return xarray.Dataset({key: (v.dims, v.values, v.attrs) for key, v in group.items()})
