"""Cuts the Moho's phases out of a flat earth's trace, and puts them back where the rays say.

A trace is sampled ``_FINER`` times as often as it is wanted, and held as that many interleaved series. A delayed
wavelet is then a blend of two runs of neighbouring values, which are added many at a time.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from ._lanes import WIDTH as LANES, load, store
from ._rays import P_TIMES, PULSE, S_TIMES, SURFACE, VP, WAVELETS, WIDTH, Arrivals
from .jit import helper, kernel
from .model import FloatArray

_FINER = 4
_REACH = 2.5  # chosen: widths 1/a for which a wavelet is whole to each side of its phase, and over which it then fades


class Axis(NamedTuple):
    """``size`` samples are wanted, ``step`` s apart from ``start``. The flat earth needs a ``margin`` of more
    at each end."""

    start: float
    step: float
    size: int
    margin: int

    @property
    def times(self) -> FloatArray:
        return self.start + self.step * np.arange(self.size)

    @property
    def fine(self) -> FloatArray:
        """The times of the flat earth's trace: one interleaved series after another."""
        steps = np.arange(-self.margin, self.size + self.margin)
        return self.start + self.step * (steps + np.arange(_FINER)[:, None] / _FINER).ravel()

    @property
    def lags(self) -> FloatArray:
        """Those times, from the middle one that is wanted."""
        return self.fine - self.times[self.size // 2]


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
    """The Moho's three phases in ``flat``, each with the ringing that follows it."""
    end, count, start = np.inf, flat.size // _FINER, axis.start - axis.margin * axis.step
    for k in range(3, 0, -1):
        half = reach + 0.5 * crust[WIDTH] * times[k] / (crust[P_TIMES + 3] * crust[VP])
        rise = max(
            times[k] - half - reach, (times[k - 1] + times[k] - reach) / 2 if k > 1 else -np.inf
        )
        fall, end = min(times[k] + half + 3 * crust[S_TIMES], end), rise
        spans[k, 0] = min(max(int((rise - start) / axis.step), 0), count)
        spans[k, 1] = min(max(int((fall + reach - start) / axis.step) + 1, 0), count)
        first, last, rate = (start - rise) / reach, (fall - start) / reach + 1, axis.step / reach
        for series in range(_FINER):
            for j in range(spans[k, 0], spans[k, 1]):
                x = (j + series / _FINER) * rate
                value = flat[series * count + j] - wavelets[SURFACE, series, LANES + j]
                wavelets[k, series, LANES + j] = _ramp(first + x) * _ramp(last - x) * value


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
    models, rays, count = table.shape[0], table.shape[1] - 1, pulse.shape[1]
    blocks, length = -(-axis.size // LANES), count + 2 * LANES
    traces = np.zeros((2, rays, models, blocks, LANES), np.float32)
    wavelets, rest = (
        np.zeros((5, _FINER, length), np.float32),
        np.zeros((blocks, LANES), np.float32),
    )
    runs = as_strided(wavelets, (5, _FINER, length - LANES + 1, LANES), (*wavelets.strides, 4))
    spans, times, scales = np.zeros((5, 2), np.int64), np.zeros(5), np.ones(5)
    live = np.flatnonzero(np.abs(pulse[0]) > 0.01 * np.abs(pulse).max())
    spans[PULSE, 0], spans[PULSE, 1] = max(live[0] - 1, 0), min(live[-1] + 1, count)
    spans[SURFACE, 1], times[PULSE] = count, axis.start + axis.size // 2 * axis.step
    for series in range(_FINER):
        for j in range(spans[PULSE, 0], spans[PULSE, 1]):
            wavelets[PULSE, series, LANES + j] = pulse[series, j]
    for i in range(models):
        wavelets[1:PULSE], scales[:PULSE] = 0, 0
        for n in range(WAVELETS.size):  # a flat earth's arrivals of one wavelet come at one time
            if abs(table[i, 0, n, 1]) > 1e-9 and WAVELETS[n] != PULSE:
                times[WAVELETS[n]] = table[i, 0, n, 0] / moveout[0, 0]
                scales[WAVELETS[n]] += table[i, 0, n, 1]
        for k in range(PULSE):
            scales[k] /= (scales[k] ** 2 + 1e-14) * moveout[1, 0]
        for series in range(_FINER):
            for j in range(count):
                wavelets[SURFACE, series, LANES + j] = surface[series * count + j, i]
        _cut(wavelets, spans, flat[:, i], times, crusts[i], axis, _REACH / gauss)
        for j in range(axis.size):
            value = flat[axis.margin + j, i]
            for k in range(PULSE):
                value -= wavelets[k, 0, LANES + axis.margin + j]
            rest[j // LANES, j % LANES] = value
        for ray in range(rays):
            rate = 1 / moveout[0, ray + 1]
            for block in range(blocks):
                store(traces, (0, ray, i, block), load(rest, block))
            for n in range(WAVELETS.size):
                k, scale = WAVELETS[n], scales[WAVELETS[n]] * moveout[1, ray + 1]
                r, t = table[i, ray + 1, n, 1], table[i, ray + 1, n, 2]
                if not abs(r) + abs(t) > 1e-4 * (k == PULSE):
                    continue
                # The wavelet's fine sample that goes to the trace's first, which need not be whole
                delay = table[i, ray + 1, n, 0] * rate - times[k]
                offset = _FINER * (axis.margin - delay / axis.step)
                if not abs(offset) < 1e6:  # a ray that grazes, or NaN
                    continue
                whole = int(np.floor(offset))
                a, b = whole // _FINER, (whole + 1) // _FINER
                first, end = max(spans[k, 0] - b, 0), min(spans[k, 1] - a, axis.size)
                for block in range(first // LANES, (end + LANES - 1) // LANES * (first < end)):
                    left = load(runs, (k, whole % _FINER, a + (block + 1) * LANES))
                    right = load(runs, (k, (whole + 1) % _FINER, b + (block + 1) * LANES))
                    values = scale * (left + (offset - whole) * (right - left))
                    radial, across = (0, ray, i, block), (1, ray, i, block)
                    store(traces, radial, load(traces, radial) + r * values)
                    store(traces, across, load(traces, across) + t * values)
    return traces.reshape(2, rays, models, -1)


def painted(
    found: Arrivals,
    flat: FloatArray,
    surface: FloatArray,
    pulse: FloatArray,
    axis: Axis,
    gauss: float,
    moveout: FloatArray | None = None,
) -> FloatArray:
    """``[R or T, ray, model, time]``, without the first ray. Samples after the axis's ``size`` mean nothing.

    ``flat`` is the flat earth's trace of that ray, and ``surface`` that of its near-surface layers on a half-space of
    crust. Both are ``[fine time, model]``. The ``pulse`` is a unit spike at the axis's ``lags``.
    ``moveout`` has a row of what each ray's times are divided by, and one of what its amplitudes are multiplied by.
    """
    moveout = np.ones((2, found.table.shape[1])) if moveout is None else moveout
    flat, surface = (np.ascontiguousarray(traces, np.float32) for traces in (flat, surface))
    return _painted(found, flat, surface, pulse.reshape(_FINER, -1), axis, float(gauss), moveout)
