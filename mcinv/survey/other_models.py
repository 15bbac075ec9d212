"""The difference between a gridded model and another: CRUST1.0, or any in the EMC's format."""

from pathlib import Path

import numpy as np

from mcinv.data.arrays import Group
from mcinv.errors import InputError
from mcinv.formats.earth.crust1 import crust1_moho
from mcinv.forward.model import FloatArray

from . import emc

_NAMES = {"vs": ("vs", "vsv"), "vp": ("vp", "vpv"), "density": ("density", "rho")}
_AXES = {"lat": "latitude", "lon": "longitude"}


def against_crust1(maps: Group, folder: Path) -> dict[str, float]:
    moho = maps["moho_depth"]
    theirs = crust1_moho(folder, maps["latitude"].values[:, None], maps["longitude"].values)
    if "water_thickness" in maps and "ice_thickness" not in maps:  # theirs is under the sea floor
        theirs = theirs + maps["water_thickness"].values
    if "elevation" in maps:
        theirs = theirs - maps["elevation"].values
    difference = (moho.values - theirs).astype(np.float32)
    maps["moho_depth_minus_crust1"] = emc.variable(
        moho.dims, difference, "Moho depth minus CRUST1.0", "km", "moho_depth - Moho of CRUST1.0"
    )
    known = np.isfinite(difference)
    with np.errstate(invalid="ignore"):
        correlation = float(np.corrcoef(moho.values[known], theirs[known])[0, 1])
    return {
        "mean": float(difference[known].mean()),
        "sd": float(difference[known].std()),
        "correlation": correlation,
    }


def _theirs(path: Path, cube: Group) -> tuple[dict[str, FloatArray], str]:
    """Each property that the file holds, on our grid; and what it says of its depths."""
    import xarray

    try:
        other = xarray.load_dataset(path)
    except Exception as error:  # a damaged file makes the netCDF libraries raise anything
        raise InputError(
            f"{path}: {'is not a netCDF file' if path.exists() else 'no such file'}"
        ) from error
    other = other.rename(
        {name: _AXES.get(str(name).lower(), str(name).lower()) for name in other.variables}
    )
    axes = {name: cube[name].values for name in ("depth", "latitude", "longitude")}
    held = {
        ours: other[name]
        for ours, names in _NAMES.items()
        for name in names[::-1]
        if name in other and set(other[name].dims) == set(axes) <= set(other.coords)
    }
    if not held:
        raise InputError(f"{path}: holds no vs, vp or density over depth, latitude and longitude")
    west = float(other["longitude"].min())
    axes["longitude"] = (axes["longitude"] - west + 1e-6) % 360 + west - 1e-6
    axes["depth"] = axes["depth"] * (1000 if other["depth"].attrs.get("units") == "m" else 1)
    found = {}
    for ours, values in held.items():
        if "%" in str(values.attrs.get("units")) or not float(values.median()) > 1:
            raise InputError(f"{path}: {values.name} is a perturbation, and no model to subtract")
        grid = values.interp(axes).transpose(*axes).values
        found[ours] = grid / (1000 if float(values.median()) > 100 else 1)
    return found, str(
        other.attrs.get("depth_datum") or other["depth"].attrs.get("long_name", "not stated")
    )


def against_emc(cube: Group, path: Path) -> str:
    """Adds NAME_difference to ``cube``, and returns a note on it."""
    (theirs, datum), parts = _theirs(path, cube), []
    for name, values in theirs.items():
        difference = (cube[name].values - values).astype(np.float32)
        if np.isnan(difference).all():
            raise InputError(f"{path}: does not reach this array")
        label, units = emc.PROPERTIES[name]
        cube[f"{name}_difference"] = emc.variable(
            cube[name].dims,
            difference,
            f"{label} minus that of {path.stem}",
            units,
            f"{name} - {path.name}",
        )
        parts.append(f"{name} {np.nanmean(difference):+.2f} (sd {np.nanstd(difference):.2f})")
    return (
        f"This model minus {path.name}: {', '.join(parts)}. Depths are compared as they stand, and "
        f"that file's are described as: {datum}."
    )
