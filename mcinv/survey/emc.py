"""Gridded models in the netCDF conventions of EarthScope's Earth Model Collaboration."""

import re
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

import numpy as np

from mcinv.data.arrays import Group, Variable
from mcinv.errors import InputError
from mcinv.formats.results.stored import FORMAT_VERSION
from mcinv.forward.model import FloatArray
from mcinv.priors.rules import DENSITY_RULES

DATUMS = {
    "surface": "depths are below the local surface: that of the ground or ice on land, and of the water at sea",
    "sea-level": "depths are below sea level, under a surface that is interpolated between the stations",
}
PROPERTIES = {
    "vs": ("Shear velocity", "km.s-1"),
    "vp": ("Compressional velocity", "km.s-1"),
    "density": ("Density", "g.cm-3"),
}
VSV = {"vs": ("Vsv, the vertically polarised shear velocity", "km.s-1")}  # where it is anisotropic
FIXED = {"repository_name": "EMC", "repository_institution": "EarthScope DS"}  # once EMC holds it
TO_GIVE = (
    "author_name",
    "author_institution",
    "reference",
    "reference_pid",
    "repository_institution",
    "repository_name",
    "repository_pid",
)
_AXES = {
    "draw": ("One crust, drawn from the posterior", "1"),
    "depth": ("Depth below the surface", "km"),
    "latitude": ("Latitude; positive north", "degrees_north"),
    "longitude": ("Longitude; positive east", "degrees_east"),
}
_DENSITY = (
    "; ".join(
        f"{unit}: "
        + " ".join(f"{c:+.6g}" + f"*vs^{n}" * bool(n) for n, c in enumerate(terms) if c).lstrip("+")
        for unit, terms in DENSITY_RULES.items()
    )
    + "; unless the prior gives a unit's density"
)


def variable(
    dims: tuple[str, ...], values: FloatArray, label: str, units: str, source: str = "data-derived"
) -> Variable:
    shown = label if units == "1" else f"{label} ({units})"
    return Variable(
        dims, values, {"long_name": label, "units": units, "display_name": shown, "source": source}
    )


def with_axes(
    axes: Mapping[str, FloatArray],
    values: Mapping[str, tuple[FloatArray, FloatArray]],
    labels: Mapping[str, tuple[str, str]],
) -> Group:
    """Each value and its sd, as NAME and NAME_sd."""
    group = {name: variable((name,), axis, *_AXES[name]) for name, axis in axes.items()}
    for name in axes:
        group[name].attrs.update(
            {"standard_name": name} | ({"positive": "down"} if name == "depth" else {})
        )
    if "depth" in axes and axes["depth"][0] < 0:
        group["depth"].attrs.update(
            long_name="Depth below sea level", display_name="Depth below sea level (km)"
        )
    for name, (mean, sd) in values.items():
        label, units = labels[name]
        source = _DENSITY if name == "density" else "data-derived"
        group[name] = variable(tuple(axes), np.asarray(mean, np.float32), label, units, source)
        group[f"{name}_sd"] = variable(
            tuple(axes), np.asarray(sd, np.float32), f"{label}, standard deviation", units, source
        )
    return group


def require_names(given: Mapping[str, str]) -> None:
    """Refuse what netCDF cannot store as an attribute, or keeps for itself."""
    for key, text in given.items():
        is_reserved = key in ("format_version", "CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST")
        if is_reserved or not re.fullmatch(r"[^\W_][^/\x00-\x1f]{0,250}", key) or "\0" in str(text):
            raise InputError(f"{key!r} cannot name an attribute; write one as in author_name=TEXT")


def attributes(
    name: str, group: Group, stations: int, datum: str, given: Mapping[str, str]
) -> dict[str, Any]:
    """Those in TO_GIVE are the user's to give."""
    is_volume = "depth" in group
    attrs: dict[str, Any] = {
        "Conventions": "CF-1.0",
        "Metadata_Conventions": "Unidata Dataset Discovery v1.0",
        "title": f"{name}: the crust beneath {stations} stations",
        "id": name,
        "model": name,
        "model_type": "3-D Earth model" if is_volume else "2-D Earth model",
        "model_subtype": "Shear velocity, compressional velocity and density"
        if "vs" in group
        else "Common-conversion-point stack of receiver functions"
        if is_volume
        else "Crustal thickness and bulk properties",
        "summary": f"Bayesian joint inversions at {stations} stations, joined in one spatial model; "
        f"{DATUMS[datum]}.",
        "year": str(datetime.now(UTC).year),
        **dict.fromkeys(TO_GIVE, "not given"),
        "reference": "unpublished",
        "data_revision": "r0.0",
        "grid_ref": "latitude_longitude",
        "grid_dim": "3D" if is_volume else "2D",
        "depth_datum": DATUMS[datum],
        "format_version": np.int32(FORMAT_VERSION),
    }
    for axis, short in {"latitude": "lat", "longitude": "lon", "depth": "vertical"}.items():
        if axis in group:
            values = group[axis].values
            limits = {
                "min": values[0],
                "max": values[-1],
                "units": _AXES[axis][1],
                "resolution": np.median(np.diff(values)),
            }
            attrs |= {f"geospatial_{short}_{key}": value for key, value in limits.items()}
    return attrs | ({"geospatial_vertical_positive": "down"} if is_volume else {}) | dict(given)
