"""Radial and transverse receiver functions of a crust with a dipping Moho and azimuthal anisotropy.

The flat earth's receiver function has the whole column in it: the sediment's ringing, gradients, a gradual
Moho. So its own Ps, PpPs and PsPs+PpSs are cut out as wavelets, and rays say how far each is delayed,
split and turned onto T. Rays also give the arrivals that a flat earth lacks. With nothing tilted, every wavelet
goes back where it was.
"""

import numpy as np
from numpy.typing import ArrayLike

from ._rays import (
    COLUMNS,
    CONTRAST,
    COVER,
    DEPTH,
    LOWER,
    MANTLE,
    P_TIMES,
    S_TIMES,
    SURFACE_VS,
    UPPER,
    VP,
    VS,
    WIDTH,
    Arrivals,
    arrivals,
)
from ._wavelets import Axis, painted
from .jit import helper, kernel
from .model import FloatArray, LayeredModel, Tilt
from .receiver_functions import receiver_function

# All chosen. In km: the depths that set the polarisation of P, and the rock beside the basement and the Moho.
_SHALLOW, _BESIDE = 1.5, 4.0
_LEAST_CONTRAST = 1.04  # the Moho's phases are scaled by ratios, which a Moho of no contrast lacks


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
            crust[UPPER + k - 1] = _BESIDE / _between(h, v, first, first + _BESIDE, -1)
            crust[velocity] = np.sqrt(_between(h, v, first, last, 1) / crust[times + 3])
        crust[SURFACE_VS], crust[WIDTH] = _SHALLOW / _between(h, vs[i], 0.0, _SHALLOW, -1), 2 * half
        crust[COVER], crust[DEPTH], above = first, last, max(last - half - _BESIDE, first)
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
    from scipy.interpolate import CubicSpline

    shape = np.broadcast_shapes(model.vs.shape[:-1], np.shape(slowness), np.shape(back_azimuth))
    if len(shape) > 1:
        raise ValueError("slowness and back_azimuth must be numbers, or have one axis")
    wanted, count = np.asarray(times, float), int(np.prod(shape))
    p, angle = (np.broadcast_to(np.asarray(v, float), count) for v in (slowness, back_azimuth))
    models = model.batch[np.arange(count) % len(model.batch.vs)]
    step = 0.2 / gauss
    first = np.floor(min(wanted.min(), 0) / step) - 2
    axis = Axis(first * step, step, int(max(wanted.max(), 0) / step - first) + 4, 75)
    columns = models, models.above(models.depths[:, models.basement] + 1e-6)
    flat, surface = (receiver_function(c, axis.fine, p, gauss).T for c in columns)
    found = traced(models, np.column_stack([p, p]), np.column_stack([angle, angle]))
    pulse = np.exp(-((gauss * axis.lags) ** 2))
    traces = painted(found, flat, surface, pulse, axis, gauss)[:, 0, :, : axis.size]
    traces[0] -= flat[axis.margin :][: axis.size].T  # only the change is interpolated
    radial, transverse = CubicSpline(axis.times, traces, axis=-1)(wanted.ravel())
    radial += receiver_function(models, wanted, p, gauss)
    return radial.reshape(shape + wanted.shape), transverse.reshape(shape + wanted.shape)
