"""Common-conversion-point stacks (Dueker & Sheehan 1997), migrated through the array's own 3-D model."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import gaussian_filter

from mcinv.data.arrays import Group
from mcinv.data.observations import KM_PER_DEGREE, REFERENCE_SLOWNESS
from mcinv.data.sphere import GreatCircle, covering_axes, points
from mcinv.forward.model import FloatArray
from mcinv.forward.travel_times import vertical_slowness
from mcinv.numerics.circular import unwrapped
from mcinv.posterior.record import Record

from . import emc
from .members import Member
from .volume import Volume, from_datum

RECEIVER_FUNCTIONS, AUTOCORRELATIONS = "Receiver functions", "Vertical autocorrelations"
_STEP, _BOTTOM = 0.5, 100.0  # km
_WAVELENGTH = 4.0  # km, of S at 1 Hz; it sets the Fresnel zone
_MARGIN = 35.0  # km; about how far from its station a ray converts at the bottom
_MOST_CELLS = 20_000


class Rays(NamedTuple):
    """One station's traces as ``[event, depth]``, with the place of each sample and each event's weight."""

    kind: str
    latitude: FloatArray
    longitude: FloatArray
    amplitude: FloatArray
    weight: FloatArray


def depths_of(cube: Group) -> FloatArray:
    return np.arange(cube["depth"].values[0], _BOTTOM, _STEP)


def _nearest(axis: FloatArray, values: FloatArray) -> np.ndarray:
    return np.searchsorted((axis[1:] + axis[:-1]) / 2, values)


def _cells(
    north: FloatArray, east: FloatArray, latitude: FloatArray, longitude: FloatArray
) -> tuple[np.ndarray, np.ndarray]:
    return _nearest(north, latitude), _nearest(east, unwrapped(longitude, 360, east.mean()))


def _velocities(cube: Group, latitude: FloatArray, longitude: FloatArray) -> FloatArray:
    """``[Vp or Vs, ..., depth]``; NaN outside the model. Only P travels in water."""
    cells = _cells(cube["latitude"].values, cube["longitude"].values, latitude, longitude)
    levels = _nearest(cube["depth"].values, depths_of(cube))
    vp, vs = (cube[name].values[(levels, *cells)] for name in ("vp", "vs"))
    return np.array([vp, np.where(vs > 0, vs, vp)], float)


def _integral(per_km: FloatArray) -> FloatArray:
    """From the surface down; the air above it adds nothing."""
    return cumulative_trapezoid(np.nan_to_num(per_km), dx=_STEP, initial=0)


def _rays(member: Member, cube: Group, moho: float, ps: float) -> Iterator[Rays]:
    """Each ray bends as under its station, and is timed through the cells that it crosses.

    The cells are too coarse for thin, slow sediment, whose top would stand for hundreds of metres. So a static
    correction gives the model's ``moho`` under the station the model's delay of ``ps``.
    """
    record, place = (
        Record.read(member.folder / "posterior.nc"),
        np.array([member.latitude, member.longitude]),
    )
    under = np.broadcast_to(place[:, None, None], (2, 1, depths_of(cube).size))
    column = _velocities(cube, *under)
    in_air = 0 * column[0]
    if events := record.arrays.events:
        slowness, angle = (
            events["slowness"].values[:, None],
            np.radians(events["back_azimuth"].values),
        )
        offset = _integral(slowness / vertical_slowness(column[1], slowness)) / KM_PER_DEGREE
        north, east = (np.nan_to_num(f(angle))[:, None] * offset for f in (np.cos, np.sin))
        path = place[0] + north, place[1] + east / max(np.cos(np.radians(place[0])), 0.01)
        along = _velocities(cube, *path)
        vp, vs = np.where(np.isnan(along), column, along)
        delays = _integral(vertical_slowness(vs, slowness) - vertical_slowness(vp, slowness))
        level = vertical_slowness(column[::-1, 0], REFERENCE_SLOWNESS)
        static = np.nan_to_num(
            ps - np.interp(moho, depths_of(cube), _integral(level[0] - level[1]))
        )
        delays += static * np.minimum(_integral(1 + in_air), 1)
        pairs = zip(delays, events["amplitude"].values, strict=True)
        amplitude = np.array(
            [np.interp(t, events["time"].values, trace, right=np.nan) for t, trace in pairs]
        )
        weight = events["weight"].values if "weight" in events else np.ones(len(delays))
        # A station counts as its number of equally good events.
        yield Rays(
            RECEIVER_FUNCTIONS, *path, amplitude + in_air, weight * weight.sum() / (weight @ weight)
        )
    for fit in record.fits():
        if fit.name == "pmp_z":
            trace = -np.interp(2 * _integral(1 / column[0]), fit.x, fit.observed, np.nan, np.nan)
            yield Rays(AUTOCORRELATIONS, under[0], under[1], trace + in_air, np.ones(1))


def migrated(volume: Volume, cube: Group) -> list[Rays]:
    found: list[Rays] = []
    for some in np.array_split(np.arange(volume.tree.n), volume.tree.n // 1000 + 1):
        fields = volume.drawn(volume.tree.data[some])[0]
        delays = fields["ps_time"][0] if "ps_time" in fields else np.full(some.size, np.nan)
        for i, moho, ps in zip(some, from_datum(fields, "moho_depth")[0], delays, strict=True):
            if (volume.used[i].folder / "posterior.nc").exists():
                found += _rays(volume.used[i], cube, moho, ps)
    return found


class _Stack:
    """Sums over ``[depth, ...]`` cells, which are then smoothed by a Gaussian of about a Fresnel zone."""

    def __init__(self, depths: FloatArray, *shape: int) -> None:
        self._depths, self._sums = depths, np.zeros((6, depths.size, *shape), np.float32)

    def add(
        self, rays: Rays, cells: Sequence[np.ndarray], is_inside: np.ndarray | bool = True
    ) -> None:
        is_used = np.isfinite(rays.amplitude) & is_inside
        event, level = np.nonzero(is_used)
        w, a = rays.weight[event], rays.amplitude[is_used]
        for sums, values in zip(
            self._sums, (np.ones(w.size), w, w * a, w * w, w * w * a, (w * a) ** 2), strict=True
        ):
            np.add.at(sums, (level, *(index[is_used] for index in cells)), values)

    def result(self, cell_km: Sequence[float], spacing: float) -> FloatArray:
        """The mean, its standard error and the hit count. Cells with under half a ray are NaN."""
        found = np.zeros((3, *self._sums.shape[1:]), np.float32)
        for level, depth in enumerate(self._depths):
            sd = max(np.sqrt(_WAVELENGTH * max(depth, 0)) / 3, spacing / 3) / np.array(cell_km)
            # Each kernel has a peak of one, and squared weights take the square of the kernel.
            hits, w, wa, ww, wwa, wwaa = (
                gaussian_filter(sums[level].astype(float), width, mode="constant")
                * np.prod(np.maximum(np.sqrt(2 * np.pi) * width, 1))
                for sums, width in zip(self._sums, [sd] * 3 + [sd / np.sqrt(2)] * 3, strict=True)
            )
            w = np.where(hits >= 0.5, w, np.nan)
            mean, freedom = wa / w, w * w - ww
            scatter = np.maximum(wwaa - 2 * mean * wwa + mean**2 * ww, 0)
            found[:, level] = (
                mean,
                np.sqrt(scatter / np.where(freedom > 0.2 * w * w, freedom, np.nan)),
                hits,
            )
        return found


def stacked_volume(every: Sequence[Rays], volume: Volume, cube: Group) -> Group:
    """The receiver functions' stack, as the variables of a netCDF file."""
    step, depths = max(volume.spacing / 3, 2.0) / KM_PER_DEGREE, depths_of(cube)
    margin = max(_MARGIN, volume.reach) / KM_PER_DEGREE
    while True:
        north, east = covering_axes(volume.latitude, volume.longitude, margin, step)
        if north.size * east.size <= _MOST_CELLS:
            break
        step *= 1.2
    stack = _Stack(depths, north.size, east.size)
    for rays in (rays for rays in every if rays.kind == RECEIVER_FUNCTIONS):
        stack.add(rays, _cells(north, east, rays.latitude, rays.longitude))
    width = (east[1] - east[0]) * max(np.cos(np.radians(north.mean())), 0.1)
    mean, error, hits = stack.result(KM_PER_DEGREE * np.array([step, width]), volume.spacing)
    axes = {"depth": depths, "latitude": north, "longitude": east}
    group = emc.with_axes(axes, {"amplitude": (mean, error)}, {"amplitude": ("Stacked R/Z", "1")})
    return group | {"hits": emc.variable(tuple(axes), hits, "Rays within the smoothing", "1")}


def stacked_section(
    every: Sequence[Rays],
    path: GreatCircle,
    distance: FloatArray,
    depths: FloatArray,
    spacing: float,
) -> dict[str, FloatArray]:
    """For each kind of data, ``[mean or error or hits, depth, distance]`` of the rays beside the path."""
    stacks: dict[str, _Stack] = defaultdict(lambda: _Stack(depths, distance.size))
    for rays in every:
        along, aside = (
            v.reshape(rays.amplitude.shape)
            for v in path.project(points(rays.latitude, rays.longitude).reshape(-1, 3))
        )
        is_inside = (aside < max(_MARGIN / 1.5, spacing)) & (along >= 0) & (along <= path.length)
        if is_inside.any():
            stacks[rays.kind].add(rays, [_nearest(distance, along)], is_inside)
    return {kind: stack.result([distance[1]], spacing) for kind, stack in stacks.items()}
