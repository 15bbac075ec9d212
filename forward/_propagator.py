"""Carries a P-SV plane wave up through solid layers, for WIDTH models at a time.

Fields vary as exp(iω(t - px)), with z down. U and W are the horizontal and vertical
displacements, and T and N the shear and normal tractions over -iω. Inside a layer the field is
held as sums and differences of the down- and up-going amplitudes, so that crossing an interface
takes two real 2x2 matrices and crossing a layer takes phase factors. These advance from one
frequency to the next by a rotation, with no trigonometric call.

The frequencies are ω = j·step - i·damping. The damping keeps late reverberations from wrapping
around into the time window, and the caller undoes it.
"""

import numpy as np

from ._blocks import aligned, gather, wide_cosh_sinhc
from ._jit import helper, kernel
from ._lanes import WIDTH, Lanes, full, load, some, sqrt, store, where
from .model import FloatArray

# Columns of a layer's row in the scratch table: the two interface matrices below the layer, then
# for each of P and S its half-gain and half-loss, its phase step and its current phase.
EVEN, ODD, P_WAVE, S_WAVE, COLUMNS = 0, 4, 8, 14, 20
GAIN, LOSS, STEP_COS, STEP_SIN, COS, SIN = range(6)

Matrix = tuple[Lanes, Lanes, Lanes, Lanes]  # 2x2, by rows
Pair = tuple[Lanes, Lanes, Lanes, Lanes]  # two complex numbers: real, imaginary, real, imaginary


@helper
def _put(table: FloatArray, row: int, column: int, values: Matrix) -> None:
    store(table, (row, column), values[0])
    store(table, (row, column + 1), values[1])
    store(table, (row, column + 2), values[2])
    store(table, (row, column + 3), values[3])


@helper
def _get(table: FloatArray, row: int, column: int) -> Matrix:
    return (
        load(table, (row, column)),
        load(table, (row, column + 1)),
        load(table, (row, column + 2)),
        load(table, (row, column + 3)),
    )


@helper
def _product(a: Matrix, b: Pair) -> Pair:
    """A real matrix times another, or equally times a pair of complex numbers."""
    return (
        a[0] * b[0] + a[1] * b[2],
        a[0] * b[1] + a[1] * b[3],
        a[2] * b[0] + a[3] * b[2],
        a[2] * b[1] + a[3] * b[3],
    )


@helper
def _set_wave(
    table: FloatArray, row: int, column: int, delay: Lanes, step: float, damping: float
) -> None:
    cosh, sinhc = wide_cosh_sinhc(damping * damping * delay * delay)
    cos, sinc = wide_cosh_sinhc(-step * step * delay * delay)
    gain = cosh + sinhc * damping * delay
    _put(table, row, column, (0.5 * gain, 0.5 / gain, cos, sinc * step * delay))
    store(table, (row, column + COS), full(1.0))
    store(table, (row, column + SIN), full(0.0))


@helper
def _cross(table: FloatArray, row: int, column: int, wave: Pair) -> Pair:
    """Take one wave's (sum, difference) to the top of a layer, and advance its frequency."""
    gain, loss, step_cos, step_sin = _get(table, row, column)
    cos, sin = load(table, (row, column + COS)), load(table, (row, column + SIN))
    store(table, (row, column + COS), cos * step_cos - sin * step_sin)
    store(table, (row, column + SIN), sin * step_cos + cos * step_sin)
    down_re, down_im = wave[0] + wave[2], wave[1] + wave[3]
    up_re, up_im = loss * (wave[0] - wave[2]), loss * (wave[1] - wave[3])
    down_re, down_im = down_re * cos - down_im * sin, down_im * cos + down_re * sin
    up_re, up_im = up_re * cos + up_im * sin, up_im * cos - up_re * sin
    return (
        gain * down_re + up_re,
        gain * down_im + up_im,
        gain * down_re - up_re,
        gain * down_im - up_im,
    )


@kernel
def climb(
    thickness: FloatArray,
    vp: FloatArray,
    vs: FloatArray,
    density: FloatArray,
    slowness: FloatArray,
    start: FloatArray,
    step: float,
    damping: float,
    frequencies: int,
    ratio: bool,
) -> FloatArray:
    """The field at the top of the layers, as ``[part, frequency, model]``.

    ``start[model]`` is the real (U, N, W, T) at the base of the last layer; ``slowness`` has the
    shape (models, 1). The parts are the real and imaginary ones of U, N, W and T in turn or, if
    ``ratio``, of -N/T alone. The models are padded to a multiple of WIDTH.
    """
    models, layers = vs.shape
    blocks = (models + WIDTH - 1) // WIDTH
    field = np.empty((2 if ratio else 8, frequencies, blocks, WIDTH))
    table, given = aligned(layers + 1, COLUMNS), aligned(6, max(layers, 4))
    zero, one = full(0.0), full(1.0)
    for block in range(blocks):
        for row, values in enumerate((thickness, vp, vs, density, slowness, start)):
            gather(given[row], values, block * WIDTH)
        p = load(given, (4, 0))
        even, odd = (one, zero, zero, one), (one, zero, zero, one)  # amplitudes to (U, N), (W, T)
        used = 0
        for i in range(layers - 1, -1, -1):
            h, alpha, beta = load(given, (0, i)), load(given, (1, i)), load(given, (2, i))
            if not some(h > 0.0):
                continue
            # A layer of no thickness changes nothing, even one that P could not cross.
            alpha = where(h > 0.0, alpha, beta)
            qp, qs = sqrt(1.0 / (alpha * alpha) - p * p), sqrt(1.0 / (beta * beta) - p * p)
            rho = load(given, (3, i))
            g = 2.0 * rho * beta * beta * p
            eta, r, rp, rs = rho - g * p, 1.0 / rho, 1.0 / (rho * qp), 1.0 / (rho * qs)
            _put(table, used, EVEN, _product((g * r, r, eta * rs, -p * rs), even))
            _put(table, used, ODD, _product((eta * rp, p * rp, -g * r, r), odd))
            even, odd = (p, qs, eta, -g * qs), (qp, -p, g * qp, eta)
            _set_wave(table, used, P_WAVE, qp * h, step, damping)
            _set_wave(table, used, S_WAVE, qs * h, step, damping)
            used += 1
        for j in range(frequencies):
            u, n, w, t = _get(given, 5, 0)
            a, b = (u, zero, n, zero), (w, zero, t, zero)
            for i in range(used):
                a = _product(_get(table, i, EVEN), a)  # P sum, S difference
                b = _product(_get(table, i, ODD), b)  # P difference, S sum
                p_wave = _cross(table, i, P_WAVE, (a[0], a[1], b[0], b[1]))
                s_wave = _cross(table, i, S_WAVE, (b[2], b[3], a[2], a[3]))
                a = (p_wave[0], p_wave[1], s_wave[2], s_wave[3])
                b = (p_wave[2], p_wave[3], s_wave[0], s_wave[1])
            a, b = _product(even, a), _product(odd, b)
            if ratio:
                scale = -1.0 / (b[2] * b[2] + b[3] * b[3])
                store(field, (0, j, block), (a[2] * b[2] + a[3] * b[3]) * scale)
                store(field, (1, j, block), (a[3] * b[2] - a[2] * b[3]) * scale)
            else:
                for part in range(4):
                    store(field, (part, j, block), a[part])
                    store(field, (4 + part, j, block), b[part])
    return field.reshape(field.shape[0], frequencies, blocks * WIDTH)
