"""Carries a P-SV plane wave up through layers, for WIDTH models at a time.

Fields vary as exp(iω(t - px)), with z down. U and W are the horizontal and vertical
displacements, and T and N the shear and normal tractions over -iω. Inside a layer the field is
held as sums and differences of the down- and up-going amplitudes, so that crossing an interface
takes two real 2x2 matrices and crossing a layer takes phase factors. These advance from one
frequency to the next by a rotation, with no trigonometric call.

The frequencies are ω = j·step - i·damping. The damping keeps late reverberations from wrapping
around into the time window, and the caller undoes it. Without damping P may be evanescent.

Layers of constant Q are crossed exactly by ``_lossy``. A surrogate lets them *fade* instead, at a
fraction of that cost: amplitudes fall as exp(-ωt/2Q), and velocities are those of one frequency.
"""

import numpy as np

from . import _lossy
from ._blocks import aligned, wide_cosh_sinhc
from ._lanes import WIDTH, Lanes, full, load, sqrt, store, where
from ._lossy import Pair, cross_lossy, log_rates, pack_lossy
from .jit import helper, kernel
from .model import FloatArray

# Columns of a layer's row in the scratch table: the two interface matrices below the layer, then
# for each of P and S its half-gain and half-loss, its phase step, its current phase, and the step
# of its gain where it fades.
EVEN, ODD, P_WAVE, S_WAVE, COLUMNS = 0, 4, 8, 15, 22
GAIN, LOSS, STEP_COS, STEP_SIN, COS, SIN, STEP_GAIN = range(7)
EXTRAS = 6  # the row of a block's inputs that follows its layers
# What a propagation starts from, other than a unit of U, N, W or T: a down-going wave of the half-space.
DOWN_P, DOWN_S = 4, 5
_MIDDLE = 0.25  # of the highest frequency: about where a receiver function has most to say

Layers = tuple[FloatArray, ...]
Matrix = tuple[Lanes, Lanes, Lanes, Lanes]  # 2x2, by rows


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
def _quotient(z: Pair) -> tuple[Lanes, Lanes]:
    scale = 1.0 / (z[2] * z[2] + z[3] * z[3])
    return (z[0] * z[2] + z[1] * z[3]) * scale, (z[1] * z[2] - z[0] * z[3]) * scale


@helper
def _set_wave(
    table: FloatArray, row: int, column: int, h: Lanes, q2: Lanes, step: float, damping: float
) -> None:
    """Without damping, the gain's place holds -1 for an evanescent wave, and 1 otherwise."""
    delay = h * sqrt(q2 if damping else abs(q2))
    cosh, sinhc = wide_cosh_sinhc(damping * damping * delay * delay)
    cos, sinc = wide_cosh_sinhc(-step * step * h * h * q2)
    gain = cosh + sinhc * damping * delay
    first = 0.5 * gain if damping else where(q2 < 0.0, -1.0, full(1.0))
    _put(table, row, column, (first, 0.5 / gain, cos, sinc * step * delay))
    store(table, (row, column + COS), full(1.0))
    store(table, (row, column + SIN), full(0.0))


@helper
def _set_fading(table: FloatArray, row: int, column: int, exponent: Lanes) -> None:
    """From one frequency to the next, a wave that crosses the layer falls by exp(-exponent)."""
    growth = 1.0 + exponent * (1.0 + 0.5 * exponent)
    store(table, (row, column + STEP_COS), load(table, (row, column + STEP_COS)) / growth)
    store(table, (row, column + STEP_SIN), load(table, (row, column + STEP_SIN)) / growth)
    store(table, (row, column + STEP_GAIN), growth * growth)


@helper
def _fade(table: FloatArray, row: int, column: int) -> None:
    gain = load(table, (row, column + GAIN)) * load(table, (row, column + STEP_GAIN))
    store(table, (row, column + GAIN), gain)


@helper
def _cross_undamped(table: FloatArray, row: int, column: int, wave: Pair) -> Pair:
    """As ``_cross``. An evanescent wave has cosh and sinh, and holds -i times its difference."""
    sign, _, step_cos, step_sin = _get(table, row, column)
    cos, sin = load(table, (row, column + COS)), load(table, (row, column + SIN))
    signed = sign * sin
    store(table, (row, column + COS), cos * step_cos - signed * step_sin)
    store(table, (row, column + SIN), sin * step_cos + cos * step_sin)
    return (
        cos * wave[0] - sin * wave[3],
        cos * wave[1] + sin * wave[2],
        cos * wave[2] - signed * wave[1],
        cos * wave[3] + signed * wave[0],
    )


@helper
def _cross(table: FloatArray, row: int, column: int, wave: Pair, damping: float) -> Pair:
    """Take one wave's (sum, difference) to the top of a layer, and advance its frequency."""
    if not damping:
        return _cross_undamped(table, row, column, wave)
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


@helper
def _start(start: int, p: Lanes, vp: Lanes, vs: Lanes, rho: Lanes) -> tuple[Pair, Pair]:
    """(U, N) and (W, T) at the base of the layers."""
    zero, g = full(0.0), 2.0 * rho * vs * vs * p
    if start == DOWN_S:
        q = sqrt(1.0 / (vs * vs) - p * p)
        return (q, zero, -g * q, zero), (-p, zero, rho - g * p, zero)
    if start == DOWN_P:
        q2 = 1.0 / (vp * vp) - p * p
        q, decay = sqrt(max(q2, 0.0)), -sqrt(max(-q2, 0.0))
        return (p, zero, rho - g * p, zero), (q, decay, g * q, g * decay)
    u, n, w, t = full(start == 0), full(start == 1), full(start == 2), full(start == 3)
    return (u, zero, n, zero), (w, zero, t, zero)


@helper
def _pack(
    given: FloatArray, layers: Layers, top: int, bases: np.ndarray, first: int, extras: FloatArray
) -> int:
    """Each lane's half-space, then its layers of any thickness from there up. Returns the most.

    The last column gets the top layer of all, and the last row the ``extras``.
    """
    most, columns, deepest = 0, given.shape[1], 0
    for model in range(first, min(first + WIDTH, bases.size)):
        deepest = max(deepest, bases[model] + 1 - top)
    for lane in range(WIDTH):
        model, count = min(first + lane, bases.size - 1), 0
        for i in range(bases[model], top - 1, -1):
            if layers[0][model, i] > 0.0 or i == bases[model]:
                for row in range(len(layers)):
                    given[row, count, lane] = layers[row][model, i]
                count += 1
        for row in range(len(layers)):
            given[row, columns - 1, lane] = layers[row][model, 0]
            for i in range(count, deepest):
                given[row, i, lane] = given[row, count - 1, lane] if row else 0.0
        for i in range(extras.shape[1]):
            given[EXTRAS, i, lane] = extras[min(model, len(extras) - 1), i]
        most = max(most, count)
    return most


@kernel
def propagate(
    layers: Layers,
    losses: FloatArray | None,
    top: int,
    bases: np.ndarray,
    start: int,
    is_submerged: bool,
    extras: FloatArray,
    step: float,
    damping: float,
    field: FloatArray,
) -> None:
    """Fills ``field[part, frequency, block, lane]`` at the top of layer ``top``, in its own precision.

    ``layers`` are thickness, Vp, Vs and density, and ``bases`` each model's half-space. The eight
    parts are the real and imaginary ones of U, N, W and T. Under water, which is the model's first
    layer, N is what is left once the water's load is met.

    ``losses`` holds 1/Q of the layers nearest the surface, as ``[P or S, model, layer]``; the rest are elastic.
    With none, ``layers`` go on with 1/Qp and 1/Qs, by which they fade.
    A row of ``extras`` serves each model, or one serves all. It holds the slowness, and a, b, c and d.
    A field of two parts gets (aN + bT)/(cN + dT).
    """
    count = layers[0].shape[1]
    table, given = (
        aligned(count + 2, COLUMNS, field),
        aligned(EXTRAS + 1, max(count + 1, 5), extras),
    )
    zero, one, ends, water = full(0.0), full(1.0), count, count + 1
    first_elastic, softening = top, np.log(_MIDDLE * step * field.shape[1] / (2 * np.pi)) / np.pi
    if losses is not None:
        sediment, first_elastic = (
            aligned(losses.shape[2], _lossy.COLUMNS, field),
            max(top, losses.shape[2]),
        )
        logs = log_rates(step, damping, field.shape[1])
    for block in range(field.shape[2]):
        used = _pack(given, layers, first_elastic, bases, block * WIDTH, extras) - 1
        p = load(given, (EXTRAS, 0))
        if losses is not None:
            lossy = pack_lossy(sediment, layers, losses, top, block * WIDTH, p)
        even, odd = (one, zero, zero, one), (one, zero, zero, one)  # amplitudes to (U, N), (W, T)
        for i in range(used):
            h, alpha = load(given, (0, i + 1)), load(given, (1, i + 1))
            beta, rho = load(given, (2, i + 1)), load(given, (3, i + 1))
            if losses is None:
                p_loss, s_loss = load(given, (4, i + 1)), load(given, (5, i + 1))
                alpha, beta = alpha * (1.0 + softening * p_loss), beta * (1.0 + softening * s_loss)
            p2, s2 = 1.0 / (alpha * alpha) - p * p, 1.0 / (beta * beta) - p * p
            p2 = where(abs(p2) < 1e-12, 1e-12, p2)
            qp, qs, g = sqrt(abs(p2)), sqrt(s2), 2.0 * rho * beta * beta * p
            eta, r, rp, rs = rho - g * p, 1.0 / rho, 1.0 / (rho * qp), 1.0 / (rho * qs)
            _put(table, i, EVEN, _product((g * r, r, eta * rs, -p * rs), even))
            _put(table, i, ODD, _product((eta * rp, p * rp, -g * r, r), odd))
            even, odd = (p, qs, eta, -g * qs), (qp, -p, g * qp, eta)
            _set_wave(table, i, P_WAVE, h, p2, step, damping)
            _set_wave(table, i, S_WAVE, h, s2, step, damping)
            if losses is None:
                _set_fading(table, i, P_WAVE, 0.5 * step * h * p_loss / (alpha * alpha * qp))
                _set_fading(table, i, S_WAVE, 0.5 * step * h * s_loss / (beta * beta * qs))
        # Two more rows hold what the loop needs at either end, so that it too is in their precision.
        lowest = _start(start, p, load(given, (1, 0)), load(given, (2, 0)), load(given, (3, 0)))
        _put(table, ends, EVEN, even)
        _put(table, ends, ODD, odd)
        _put(table, ends, 8, lowest[0])
        _put(table, ends, 12, lowest[1])
        _put(table, ends, 16, _get(given, EXTRAS, 1))
        if is_submerged:
            last = given.shape[1] - 1
            p2 = 1.0 / (load(given, (1, last)) * load(given, (1, last))) - p * p
            _put(table, water, EVEN, (zero, zero, one, zero))
            store(table, (water, ODD), load(given, (3, last)) / sqrt(p2))
            _set_wave(table, water, P_WAVE, load(given, (0, last)), p2, step, damping)
        for j in range(field.shape[1]):
            a, b = _get(table, ends, 8), _get(table, ends, 12)
            for i in range(used):
                a = _product(_get(table, i, EVEN), a)  # P sum, S difference
                b = _product(_get(table, i, ODD), b)  # P difference, S sum
                p_wave = _cross(table, i, P_WAVE, (a[0], a[1], b[0], b[1]), damping)
                s_wave = _cross(table, i, S_WAVE, (b[2], b[3], a[2], a[3]), damping)
                a = (p_wave[0], p_wave[1], s_wave[2], s_wave[3])
                b = (p_wave[2], p_wave[3], s_wave[0], s_wave[1])
                if losses is None:
                    _fade(table, i, P_WAVE)
                    _fade(table, i, S_WAVE)
            a, b = _product(_get(table, ends, EVEN), a), _product(_get(table, ends, ODD), b)
            if losses is not None:
                for i in range(lossy):
                    a, b = cross_lossy(sediment, i, a, b, complex(damping, step * j), logs[j])
            if is_submerged:
                pressure = _cross(table, water, P_WAVE, _get(table, water, EVEN), damping)
                re, im = _quotient(pressure)
                re, im = re * load(table, (water, ODD)), im * load(table, (water, ODD))
                a = (a[0], a[1], a[2] + re * b[0] - im * b[1], a[3] + re * b[1] + im * b[0])
            if len(field) == 2:
                re, im = _quotient(_product(_get(table, ends, 16), (a[2], a[3], b[2], b[3])))
                store(field, (0, j, block), re)
                store(field, (1, j, block), im)
            else:
                for part in range(4):
                    store(field, (part, j, block), a[part])
                    store(field, (4 + part, j, block), b[part])
