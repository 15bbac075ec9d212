"""The part of a prior that lets the Moho dip, and a layer of the crust be azimuthally anisotropic.

A dip is sampled as a vector, north and east, of two unit Gaussians. In the inner half of their probability
there is no dip, and further out it grows through its range. So no dip is an ordinary region, which the
sampler enters and leaves by small steps, and the share of draws outside it is the probability of a dip from
even odds. The anisotropy is such a vector too, at twice the azimuth of its axis.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mcinv.forward.model import FloatArray, LayeredModel, Tilt

from .ranges import PriorError, Range, parse_range
from .units import unknown

# Each key of the table [tilt], with its limits. The layer's top and thickness are shares of the crystalline
# crust, to which it is cut.
_LIMITS = {
    "moho_dip": (0, 30),
    "azimuthal_anisotropy": (-20, 20),
    "basement_dip": (0, 30),
    "anisotropy_plunge": (-90, 90),
    "anisotropy_top": (-1, 0.95),
    "anisotropy_thickness": (0.05, 2),
}
_VECTORS = {
    "moho_dip": ("dip_north", "dip_east"),
    "azimuthal_anisotropy": ("anisotropy_cos", "anisotropy_sin"),
    "basement_dip": ("basement_north", "basement_east"),
}
_UNIT = Range(-4, 4, 0, 1)
_RADII = np.linspace(0, 6, 601)


def _sizes(item: Range) -> FloatArray:
    """At each of ``_RADII``. Only a range that reaches zero may be absent."""
    share = -np.expm1(-(_RADII**2) / 2)
    may_lack = not item.low * item.high
    share = np.maximum(2 * share - 1, 0) if may_lack else share
    sizes = item.quantile(share if item.high > 0 else 1 - share) if item.free else item.low
    return np.where(may_lack & (share == 0), 0.0, sizes)


class TiltPrior:
    """``ranges`` are those of its table, and ``sampled`` those of its free parameters."""

    def __init__(self, table: Mapping[str, Any]) -> None:
        for key in set(table) - set(_LIMITS):
            raise PriorError(unknown("key of [tilt]", key, list(_LIMITS)))
        if missing := [key for key in _LIMITS if key not in table]:
            raise PriorError(f'[tilt] needs {", ".join(missing)}; or set base = "azimuthal"')
        self.ranges = {key: parse_range(table[key]) for key in _LIMITS}
        self.sampled: dict[str, Range] = {}
        for key, item in self.ranges.items():
            low, high = _LIMITS[key]
            if item.low < low or item.high > high:
                raise PriorError(f"{key} must lie between {low} and {high}")
            if key in _VECTORS and item.low < 0 < item.high:
                raise PriorError(f"{key} takes a fast axis, over zero, or a slow one, under zero")
            if key in _VECTORS and (item.low or item.high):
                self.sampled |= dict.fromkeys(_VECTORS[key], _UNIT)
            elif item.free and "anisotropy_cos" in self.sampled:
                self.sampled[key] = item
        self._sizes = {key: _sizes(self.ranges[key]) for key in _VECTORS}

    def applied(self, models: LayeredModel, points: FloatArray) -> LayeredModel:
        """``points`` have a column for each of ``sampled``."""
        given, zero = dict(zip(self.sampled, points.T, strict=True)), np.zeros(len(points))
        polar = []
        for key, names in _VECTORS.items():
            x, y = (given.get(name, zero) for name in names)
            polar += [
                np.interp(np.hypot(x, y), _RADII, self._sizes[key]),
                np.degrees(np.arctan2(y, x)),
            ]
        plunge, top, thickness = (
            given[key] if key in given else zero + self.ranges[key].low for key in list(_LIMITS)[3:]
        )
        basement = models.thickness[:, : models.basement].sum(axis=1)
        crust = models.thickness[:, models.basement : models.moho_index].sum(axis=1)
        top = np.maximum(top, 0)
        depths = basement + crust * top, basement + crust * np.minimum(top + thickness, 1)
        tilt = Tilt(polar[0], polar[1], polar[2], polar[3] / 2, plunge, *depths, *polar[4:])
        return replace(models, tilt=tilt)
