"""Radial and transverse receiver functions of a crust with a dipping Moho and azimuthal anisotropy.

The flat earth's receiver function has the whole column in it: the sediment's ringing, gradients, a gradual
Moho. So its own Ps, PpPs and PsPs+PpSs are cut out as wavelets, and rays say how far each is delayed,
split and turned onto T. Rays also give the arrivals that a flat earth lacks. With nothing tilted, every wavelet
goes back where it was.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ._rays import (
    COLUMNS,
    CONTRAST,
    COVER,
    LOWER,
    MANTLE,
    P_TIMES,
    PULSE,
    S_TIMES,
    SURFACE,
    SURFACE_VS,
    VP,
    VS,
    WAVELETS,
    WIDTH,
    arrivals,
)
from .jit import helper, kernel
from .model import FloatArray, LayeredModel, Tilt
from .receiver_functions import receiver_function

# All chosen. In km: the depths that set the polarisation of P, and the rock on each side of the Moho.
_SHALLOW, _BESIDE = 1.5, 4.0
_LEAST_CONTRAST = 1.04  # the Moho's phases are scaled by ratios, which a Moho of no contrast lacks
_REACH = 2.5  # widths 1/a for which a wavelet is whole to each side of its phase, and over which it then fades
MARGIN = 3 * _REACH  # widths 1/a by which the flat earth's trace must be longer at each end


@helper
def _between(
    thickness: FloatArray, values: FloatArray, top: float, base: float, power: int
) -> float:
    """The integral of the values, or of their inverse if ``power`` is -1, between two depths."""
    total = depth = 0.0
    for j in range(thickness.size):
        end = depth + thickness[j] if j < thickness.size - 1 else np.inf
        if end > top:
            total += (min(end, base) - max(depth, top)) * (
                values[j] if power > 0 else 1 / values[j]
            )
        if end >= base:
            break
        depth = end
    return total


@kernel
def _crusts(
    layers: tuple[FloatArray, ...],
    basement: int,
    moho: int,
    transition: int,
    tops: FloatArray,
    bases: FloatArray,
) -> FloatArray:
    """Each model as the rays see it, in the columns that ``_rays`` names."""
    thickness, vs = layers[0], layers[2]
    crusts = np.empty((len(thickness), COLUMNS))
    for i, crust in enumerate(crusts):
        h = thickness[i]
        first, last = h[:basement].sum(), h[:moho].sum()
        half, top = h[moho - transition : moho].sum(), min(max(tops[i], first), last)
        levels = top, min(max(bases[i], top), last), last
        for velocity, times, k in (VP, P_TIMES, 1), (VS, S_TIMES, 2):
            v = layers[k][i]
            crust[times] = _between(h, v, 0.0, first, -1)
            for level in range(3):
                crust[times + 1 + level] = _between(h, v, first, levels[level], -1)
            crust[velocity] = np.sqrt(_between(h, v, first, last, 1) / crust[times + 3])
        crust[SURFACE_VS], crust[WIDTH] = _SHALLOW / _between(h, vs[i], 0.0, _SHALLOW, -1), 2 * half
        crust[COVER], above = first, max(last - half - _BESIDE, first)
        for k in range(3):
            v = layers[k + 1][i]
            crust[LOWER + k] = _between(h, v, above, above + min(_BESIDE, last - first), 1) / min(
                _BESIDE, last - first
            )
            below = _between(h, v, last + half, last + half + _BESIDE, 1) / _BESIDE
            crust[MANTLE + k] = max(below, crust[LOWER + k] * (_LEAST_CONTRAST if k < 2 else 1.0))
            if k == 1:
                crust[CONTRAST] = min(
                    max((below / crust[LOWER + k] - 1) / (_LEAST_CONTRAST - 1), 0.0), 1.0
                )
    return crusts


class Arrivals(NamedTuple):
    """``table`` is ``[model, ray, arrival, time or R or T]``, and its first ray is the flat earth's."""

    crusts: FloatArray
    table: FloatArray


def traced(models: LayeredModel, slowness: FloatArray, back_azimuth: FloatArray) -> Arrivals:
    """For a batch. The rays are ``[model, ray]``, and one row may serve all. The first is the flat earth's."""
    if models._sea_floor:
        raise ValueError("dip and azimuthal anisotropy are not modelled under water")
    tilt, rows = models.tilt or Tilt(), np.empty((9, len(models.vs)))
    for row, values in zip(rows, vars(tilt).values(), strict=True):
        row[:] = values
    layers = models.thickness, models.vp, models.vs, models.density
    crusts = _crusts(
        layers, models.basement, models.moho_index, models.transition, rows[5], rows[6]
    )
    return Arrivals(
        crusts, arrivals(crusts, rows.T.copy(), slowness, np.radians(back_azimuth + 180))
    )


class Axis(NamedTuple):
    """Fine samples ``step`` s apart from ``start``. Of those, ``size`` are wanted, ``stride`` apart from ``first``."""

    start: float
    step: float
    first: int
    stride: int
    size: int


@helper
def _ramp(x: float) -> float:
    x = min(max(x, 0.0), 1.0)
    return x * x * (3 - 2 * x)


@helper
def _cut(
    wavelets: FloatArray,
    spans: np.ndarray,
    flat: FloatArray,
    times: FloatArray,
    crust: FloatArray,
    axis: Axis,
    reach: float,
) -> None:
    """Move the Moho's three phases out of ``flat``, each with the ringing that follows it."""
    end = np.inf
    for k in range(3, 0, -1):
        half = reach + 0.5 * crust[WIDTH] * times[k] / (crust[P_TIMES + 3] * crust[VP])
        rise = max(
            times[k] - half - reach, (times[k - 1] + times[k] - reach) / 2 if k > 1 else -np.inf
        )
        fall, end = min(times[k] + half + 3 * crust[S_TIMES], end), rise
        spans[k, 0] = min(max(int((rise - axis.start) / axis.step), 0), flat.size)
        spans[k, 1] = min(max(int((fall + reach - axis.start) / axis.step) + 1, 0), flat.size)
        for j in range(spans[k, 0], spans[k, 1]):
            t = axis.start + j * axis.step
            share = _ramp((t - rise) / reach) * _ramp((fall + reach - t) / reach)
            wavelets[k, j] = share * (flat[j] - wavelets[SURFACE, j])
    for k in range(1, 4):
        for j in range(spans[k, 0], spans[k, 1]):
            flat[j] -= wavelets[k, j]


@helper
def _add(
    radial: FloatArray,
    transverse: FloatArray,
    wavelet: FloatArray,
    span: np.ndarray,
    offset: float,
    stride: int,
    r: float,
    t: float,
) -> None:
    """The wavelet's sample ``offset``, which need not be whole, goes to the traces' first."""
    if not abs(offset) < 1e6:  # a ray that grazes, or NaN
        return
    whole = int(np.floor(offset))
    part = offset - whole
    for j in range(
        max(-((whole - span[0]) // stride), 0),
        min((span[1] - 2 - whole) // stride + 1, radial.size),
    ):
        left = np.uint32(whole + j * stride)
        value = wavelet[left] + part * (wavelet[left + 1] - wavelet[left])
        radial[j] += r * value
        transverse[j] += t * value


@kernel
def _painted(
    found: Arrivals,
    flat: FloatArray,
    surface: FloatArray,
    pulse: FloatArray,
    axis: Axis,
    gauss: float,
    moveout: FloatArray,
) -> FloatArray:
    crusts, table = found
    models, rays, size = table.shape[0], table.shape[1] - 1, flat.shape[1]
    traces = np.zeros((2, rays, models, axis.size), flat.dtype)
    wavelets, spans, times = np.zeros((5, size)), np.zeros((5, 2), np.int64), np.zeros(5)
    rest, scales = np.empty(size), np.ones(5)
    wavelets[PULSE] = pulse
    live = np.flatnonzero(np.abs(pulse) > 0.01 * np.abs(pulse).max())
    spans[PULSE, 0], spans[PULSE, 1], spans[SURFACE, 1] = live[0], live[-1] + 1, size
    for i in range(models):
        sizes = np.zeros(5)
        for n in range(WAVELETS.size):  # a flat earth's arrivals of one wavelet come at one time
            if abs(table[i, 0, n, 1]) > 1e-9:
                times[WAVELETS[n]] = table[i, 0, n, 0] / moveout[0, 0]
                sizes[WAVELETS[n]] += table[i, 0, n, 1]
        times[PULSE] = axis.start + size // 2 * axis.step
        scales[:PULSE] = (sizes / (sizes**2 + 1e-14) / moveout[1, 0])[:PULSE]
        for j in range(size):
            wavelets[SURFACE, j], rest[j] = surface[i, j], flat[i, j]
        _cut(wavelets, spans, rest, times, crusts[i], axis, _REACH / gauss)
        for ray in range(rays):
            radial, transverse = traces[0, ray, i], traces[1, ray, i]
            for j in range(axis.size):
                radial[j] = (
                    rest[axis.first + j * axis.stride] - surface[i, axis.first + j * axis.stride]
                )
            for n in range(WAVELETS.size):
                k, arrival = WAVELETS[n], table[i, ray + 1, n]
                if abs(arrival[1]) + abs(arrival[2]) > 1e-4 * (k == PULSE):
                    offset = axis.first - (arrival[0] / moveout[0, ray + 1] - times[k]) / axis.step
                    scale = scales[k] * moveout[1, ray + 1]
                    _add(
                        radial,
                        transverse,
                        wavelets[k],
                        spans[k],
                        offset,
                        axis.stride,
                        scale * arrival[1],
                        scale * arrival[2],
                    )
    return traces


def painted(
    found: Arrivals,
    flat: FloatArray,
    surface: FloatArray,
    pulse: FloatArray,
    axis: Axis,
    gauss: float,
    moveout: FloatArray | None = None,
) -> FloatArray:
    """``[R or T, ray, model, time]``, without the first ray.

    ``flat`` is the flat earth's trace of that ray, and ``surface`` that of its near-surface layers on a half-space of
    crust. Both are ``[model, fine sample]``. The ``pulse`` is a unit spike at the middle one.
    ``moveout`` has a row of what each ray's times are divided by, and one of what its amplitudes are multiplied by.
    """
    moveout = np.ones((2, found.table.shape[1])) if moveout is None else moveout
    return _painted(found, flat, surface, pulse, axis, float(gauss), moveout)


def azimuthal_receiver_functions(
    model: LayeredModel,
    times: ArrayLike,
    slowness: ArrayLike = 0.06,
    back_azimuth: ArrayLike = 0.0,
    gauss: float = 2.5,
) -> tuple[FloatArray, FloatArray]:
    """R/Z and T/Z of P under the model's ``tilt``, with the first-order multiples. T is 90° clockwise from R.

    With nothing tilted, R/Z is that of ``receiver_function``. The anisotropy should be under about 15%,
    and the dip under 25°.

    Parameters
    ----------
    model : LayeredModel
        One model or a batch, with a Moho.
    times : array
        In s after direct P.
    slowness : float or array
        In s/km.
    back_azimuth : float or array
        In degrees. It, the slowness and the models of a batch are broadcast together, along one axis.
    gauss : float
        The a of the filter exp(-ω²/4a²), in 1/s. A unit spike has peak 1.

    Examples
    --------
    >>> tilt = Tilt(dip=10, dip_direction=90)
    >>> crust = LayeredModel([30, 0], [6.2, 8.0], [3.55, 4.5], [2.75, 3.3], moho=1, tilt=tilt)
    >>> radial, transverse = azimuthal_receiver_functions(crust, [0.0], back_azimuth=[0, 90, 180])
    >>> transverse.ravel().round(2) + 0
    array([-0.05,  0.  ,  0.05])
    """
    shape = np.broadcast_shapes(model.vs.shape[:-1], np.shape(slowness), np.shape(back_azimuth))
    if len(shape) > 1:
        raise ValueError("slowness and back_azimuth must be numbers, or have one axis")
    wanted, count = np.asarray(times, float), int(np.prod(shape))
    p, angle = (np.broadcast_to(np.asarray(v, float), count) for v in (slowness, back_azimuth))
    models = model.batch[np.arange(count) % len(model.batch.vs)]
    step, margin = 0.05 / gauss, 2 * MARGIN / gauss
    fine = (
        np.arange(
            np.floor((min(wanted.min(), 0) - margin) / step), (max(wanted.max(), 0) + margin) / step
        )
        * step
    )
    columns = models, models.above(models.depths[:, models.basement] + 1e-6)
    flat, surface = (receiver_function(column, fine, p, gauss) for column in columns)
    found = traced(models, np.column_stack([p, p]), np.column_stack([angle, angle]))
    axis = Axis(float(fine[0]), step, 0, 1, fine.size - 1)
    traces = painted(
        found, flat, surface, np.exp(-((gauss * (fine - fine[fine.size // 2])) ** 2)), axis, gauss
    )[:, 0]
    traces[0] -= flat[:, :-1]  # only the change is interpolated
    radial, transverse = (
        np.array([np.interp(wanted, fine[:-1], row) for row in rows]) for rows in traces
    )
    radial += receiver_function(models, wanted, p, gauss)
    return radial.reshape(shape + wanted.shape), transverse.reshape(shape + wanted.shape)
