"""Maps of surface-wave velocity, and the curves that they give at a station."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from mcinv.data.observations import DispersionCurve, checked
from mcinv.data.sphere import points
from mcinv.data.station import Station
from mcinv.errors import InputError, some_of
from mcinv.forward.model import FloatArray

if TYPE_CHECKING:
    from scipy.spatial import KDTree


@dataclass(frozen=True, eq=False)
class VelocityMap:
    """``values`` holds velocity, and σ if the file has it, for each node of ``tree``.

    ``curve`` is the wave, the kind and the mode. ``spacing`` is in km.
    """

    curve: tuple[Any, ...]
    period: float
    tree: "KDTree"
    values: FloatArray
    spacing: float
    source: str = "the maps"

    def at(self, place: FloatArray) -> FloatArray | None:
        """The four nearest nodes weighted by inverse square distance; None off the map."""
        distance, index = self.tree.query(place, 4)
        weights = (distance < 2 * self.spacing) / (distance**2 + 1e-6)
        return weights @ self.values[index] / weights.sum() if distance[0] <= self.spacing else None


def with_maps(station: Station, maps: Sequence[VelocityMap]) -> Station:
    """With the curves that the maps give at its place."""
    if not maps:
        return station
    if station.latitude is None or station.longitude is None:
        raise InputError(f"{station.name}: has no latitude and longitude at which to read the maps")
    rows: dict[tuple[Any, ...], list[tuple[float, ...]]] = {}
    off, curves, place = [], [], points(station.latitude, station.longitude)
    for item in maps:
        if (values := item.at(place)) is None:
            off.append(f"{item.period:g}")
        else:
            sigma = values[1] if values.size > 1 else np.nan
            rows.setdefault((*item.curve, item.source), []).append((item.period, values[0], sigma))
    if not rows:
        raise InputError(f"{station.name}: lies outside every map")
    warnings = [f"the station lies outside the maps at {some_of(off)} s"] * bool(off)
    for key, found in rows.items():
        period, value, errors = np.array(sorted(found)).T
        if twice := np.unique(period[1:][np.diff(period) == 0]).tolist():
            warnings.append(
                f"several maps give {' '.join(key[:2])} at {some_of(twice)} s, and all count"
            )
        curves.append(
            checked(
                DispersionCurve(period, value, None if np.isnan(errors).any() else errors, *key[:3])
            )
        )
    if twice := sorted({c.name for c in curves} & {c.name for c in station.dispersion}):
        warnings.append(
            f"{some_of(twice)} comes from the maps and from the station's own file, and both count"
        )
    return replace(
        station,
        dispersion=(*station.dispersion, *curves),
        notes=(
            *station.notes,
            *(
                f"{c.name}: {c.period.size} periods from {key[-1]}"
                for c, key in zip(curves, rows, strict=True)
            ),
        ),
        warnings=(*station.warnings, *warnings),
    )
