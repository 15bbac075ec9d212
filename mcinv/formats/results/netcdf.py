"""Groups of labelled arrays in a netCDF4 file."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mcinv.data.arrays import Group, Variable, page_out
from mcinv.errors import InputError
from mcinv.formats.files import write_file


def write_groups(
    path: Path, groups: Mapping[str, Group], attrs: Mapping[str, Any], classic: bool = False
) -> None:
    """The group named ``""`` is the file's root."""
    import h5netcdf
    import h5py

    memory = io.BytesIO()  # HDF5 crashes when a disk fills up under it
    with h5netcdf.File(memory, "w", format="NETCDF4" + "_CLASSIC" * classic) as file:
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
                    {
                        "fillvalue": np.nan,
                        "compression": "gzip",
                        "compression_opts": 1,
                        "shuffle": True,
                    }
                    if classic and values.ndim > 1
                    else {}
                )
                group.create_variable(key, variable.dims, dtype, values, **fill).attrs.update(
                    variable.attrs
                )
                page_out(variable.values)
    write_file(path, memory.getbuffer())


def read_groups(
    path: Path, only: Mapping[str, list[str]] | None = None
) -> tuple[dict[str, Group], dict[str, Any]]:
    """The groups, and the file's attributes. ``only`` names variables to read bare, which is far quicker."""
    import h5netcdf
    import h5py

    def variables(group: Any) -> Group:
        return {
            key: Variable(v.dimensions, v[...], dict(v.attrs)) for key, v in group.variables.items()
        }

    try:
        if only:
            with h5py.File(path) as file:
                groups = {
                    g: {key: Variable((), file[g][key][...]) for key in only[g]} for g in only
                }
                texts = {
                    k: v.decode() if isinstance(v, bytes) else v for k, v in file.attrs.items()
                }
                return groups, texts | {"format_version": int(np.ravel(texts["format_version"])[0])}
        with h5netcdf.File(path, "r", decode_vlen_strings=True) as file:
            return {name: variables(group) for name, group in file.groups.items()}, dict(file.attrs)
    except Exception as error:  # a damaged file makes the HDF5 libraries raise anything
        cause = "not a whole netCDF4 file" if path.exists() else "no such file"
        raise InputError(f"{path}: {cause}") from error
