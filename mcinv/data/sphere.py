"""Places as points in space, so that neither the date line nor a pole is special."""

import numpy as np
from numpy.typing import ArrayLike

from mcinv.forward.model import FloatArray

from .observations import KM_PER_RADIAN


def points(latitude: ArrayLike, longitude: ArrayLike) -> FloatArray:
    """``[..., xyz]`` in km. A chord is within 0.1% of its arc up to 1,000 km."""
    lat, lon = np.broadcast_arrays(np.radians(latitude), np.radians(longitude))
    return KM_PER_RADIAN * np.stack(
        [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1
    )


class GreatCircle:
    """The path between two (latitude, longitude) pairs."""

    def __init__(self, start: ArrayLike, end: ArrayLike) -> None:
        first, last = (points(*np.asarray(pair)) / KM_PER_RADIAN for pair in (start, end))
        normal = np.cross(first, last)
        if not np.linalg.norm(normal) > 1e-7:
            raise ValueError("the ends of a section must be two different places")
        normal /= np.linalg.norm(normal)
        self._axes = np.array([first, np.cross(normal, first), normal])
        self.length = float(self.project(last * KM_PER_RADIAN)[0])

    def at(self, distance: FloatArray) -> FloatArray:
        angle = distance / KM_PER_RADIAN
        return KM_PER_RADIAN * np.column_stack([np.cos(angle), np.sin(angle)]) @ self._axes[:2]

    def project(self, place: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Km along the path, and to its side."""
        x, y, z = self._axes @ place.T
        return KM_PER_RADIAN * np.arctan2(y, x), np.abs(z)


def long_axis(places: FloatArray) -> list[float]:
    """The ends, from west to east, of a section through these points, as latitude and longitude twice.

    It runs through their middle, parallel to two that are far apart, and so stays near a line that bends.
    """
    first = places[np.linalg.norm(places - places[0], axis=1).argmax()]
    ends = np.array([first, places[np.linalg.norm(places - first, axis=1).argmax()]])
    normal = np.cross(*ends)
    x, y, z = (ends + normal * np.mean(places @ normal) / (normal @ normal or 1)).T
    pairs = np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)]).T
    return [float(value) for value in pairs[:: 1 if normal[2] >= 0 else -1].ravel()]


def covering_axes(
    latitude: FloatArray, longitude: FloatArray, margin: float, spacing: float
) -> tuple[FloatArray, FloatArray]:
    """Ascending latitudes and longitudes that cover the places with a margin, all in degrees.

    Longitudes run past 180 where the places straddle it, and all the way round a pole.
    """
    south, north = max(latitude.min() - margin, -90), min(latitude.max() + margin, 90)
    east = np.sort(longitude % 360)
    gaps = np.diff(east, append=east[0] + 360)
    widen = margin / max(np.cos(np.radians(np.abs(latitude).max())), 1e-9)
    west = (east[(gaps.argmax() + 1) % east.size] - widen + 180) % 360 - 180
    width = 360 - gaps.max() + 2 * widen
    if gaps.max() < 180 and abs(np.mean(latitude)) > 60:  # they surround the pole
        south, north = (south, 90) if np.mean(latitude) > 0 else (-90, north)
    if width >= 360 or 90 in (north, -south):
        west, width = -180, 360
    nearest_equator = np.clip(0, south, north)
    step = spacing * min(max(round(1 / np.cos(np.radians(nearest_equator))), 1), 10 / spacing)
    lats = np.arange(np.floor(south / spacing), np.ceil(north / spacing) + 1) * spacing
    lons = np.arange(np.floor(west / step), np.ceil((west + width) / step) + 1) * step
    return np.unique(np.clip(lats, -90, 90).round(6)), lons.round(6)
