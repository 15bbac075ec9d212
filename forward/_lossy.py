"""Carries a P-SV plane wave across a layer of constant Q, for the propagator.

The moduli are M(ω) = M₀ (iω/ω₀)^2γ with tan πγ = 1/Q (Kjartansson 1979). That is causal, and so holds
at complex frequencies too. Velocities are phase velocities at a period of 1 s. They now depend on
frequency, so nothing can be carried from one frequency to the next, as it is in an elastic layer.
"""

import numpy as np

from ._lanes import Lanes, full, load, some, store
from .jit import helper
from .model import FloatArray

Complex = tuple[Lanes, Lanes]
Pair = tuple[Lanes, Lanes, Lanes, Lanes]  # two complex numbers: real, imaginary, real, imaginary

# Columns of a lossy layer's row. A wave has its slowness squared at ω₀, and then 2γ.
THICKNESS, DENSITY, SLOWNESS, P_WAVE, S_WAVE, COLUMNS = 0, 1, 2, 3, 5, 7


@helper
def _times(a: Complex, b: Complex) -> Complex:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@helper
def _plus(a: Complex, b: Complex) -> Complex:
    return a[0] + b[0], a[1] + b[1]


@helper
def _scaled(factor: Lanes, a: Complex) -> Complex:
    return factor * a[0], factor * a[1]


@helper
def _nested(y: Complex, inner: Complex, factor: float) -> Complex:
    """1 + factor·y·inner: one step of a Taylor series, from its far end."""
    re, im = _times(y, inner)
    return 1.0 + factor * re, factor * im


@helper
def _cosh_sinhc(y: Complex) -> tuple[Complex, Complex]:
    """cosh √y and sinh √y/√y, by halving the angle and doubling back."""
    halvings = 0
    while halvings < 40 and some(y[0] * y[0] + y[1] * y[1] > 0.25):
        y, halvings = _scaled(0.25, y), halvings + 1
    c, s = (1.0 + y[0] * (1 / 56), y[1] * (1 / 56)), (1.0 + y[0] * (1 / 72), y[1] * (1 / 72))
    c, s = _nested(y, c, 1 / 30), _nested(y, s, 1 / 42)
    c, s = _nested(y, _nested(y, c, 1 / 12), 1 / 2), _nested(y, _nested(y, s, 1 / 20), 1 / 6)
    for _ in range(halvings):
        re, im = _times(c, c)
        c, s = (2.0 * re - 1.0, 2.0 * im), _times(s, c)
    return c, s


@helper
def log_rates(step: float, damping: float, count: int) -> np.ndarray:
    """The logarithms of iω/ω₀."""
    logs = np.empty(count, np.complex128)
    for j in range(count):
        size = max(np.hypot(damping, step * j), 1e-4)
        logs[j] = complex(np.log(size / (2 * np.pi)), np.arctan2(step * j, damping))
    return logs


@helper
def _slowness_squared(table: FloatArray, row: int, wave: int, log: complex) -> Complex:
    """``log`` is that of iω/ω₀. Q is over 3, so the exponent is small."""
    twice = load(table, (row, wave + 1))
    z = twice * -log.real, twice * -log.imag
    series = _nested(z, _nested(z, (1.0 + 0.2 * z[0], 0.2 * z[1]), 1 / 4), 1 / 3)
    return _scaled(load(table, (row, wave)), _nested(z, _nested(z, series, 1 / 2), 1.0))


@helper
def _cross(
    squared: Complex, p: Lanes, turn: Complex, total: Complex, difference: Complex
) -> tuple[Complex, Complex]:
    """One wave's sum, and its difference times its vertical slowness. ``turn`` is iωh."""
    vertical = squared[0] - p * p, squared[1]
    cos, sinc = _cosh_sinhc(_times(_times(turn, turn), vertical))
    sin = _times(turn, sinc)
    return (
        _plus(_times(cos, total), _times(sin, difference)),
        _plus(_times(cos, difference), _times(_times(sin, vertical), total)),
    )


@helper
def cross_lossy(
    table: FloatArray, row: int, a: Pair, b: Pair, rate: complex, log: complex
) -> tuple[Pair, Pair]:
    """(U, N) and (W, T) at the top of a layer, from those at its base. ``rate`` is iω."""
    h, rho, p = (
        load(table, (row, THICKNESS)),
        load(table, (row, DENSITY)),
        load(table, (row, SLOWNESS)),
    )
    of_p, of_s = (
        _slowness_squared(table, row, P_WAVE, log),
        _slowness_squared(table, row, S_WAVE, log),
    )
    # Here g and η, and with them N and T, are over the density.
    g = _scaled(2.0 * p / (of_s[0] * of_s[0] + of_s[1] * of_s[1]), (of_s[0], -of_s[1]))
    eta, turn, light = (1.0 - p * g[0], -p * g[1]), (h * rate.real, h * rate.imag), 1.0 / rho
    u, n, w, t = a[:2], _scaled(light, a[2:]), b[:2], _scaled(light, b[2:])
    minus_g = -g[0], -g[1]
    p_sum, p_difference = _cross(
        of_p, p, turn, _plus(_times(g, u), n), _plus(_times(eta, w), _scaled(p, t))
    )
    s_sum, s_difference = _cross(
        of_s, p, turn, _plus(_times(minus_g, w), t), _plus(_times(eta, u), _scaled(-p, n))
    )
    u, w = _plus(_scaled(p, p_sum), s_difference), _plus(p_difference, _scaled(-p, s_sum))
    n = _scaled(rho, _plus(_times(eta, p_sum), _times(minus_g, s_difference)))
    t = _scaled(rho, _plus(_times(g, p_difference), _times(eta, s_sum)))
    return (u[0], u[1], n[0], n[1]), (w[0], w[1], t[0], t[1])


@helper
def pack_lossy(
    table: FloatArray,
    layers: tuple[FloatArray, ...],
    losses: FloatArray,
    top: int,
    first: int,
    p: Lanes,
) -> int:
    """Each lane's lossy layers of any thickness, from the bottom up. Returns the most.

    ``losses`` holds 1/Q as ``[P or S, model, layer]``, for the layers from the surface down.
    """
    most = 0
    for row in range(len(table)):  # what a lane with fewer layers crosses changes nothing
        for column in range(COLUMNS):
            store(table, (row, column), full(column in (DENSITY, P_WAVE, S_WAVE)))
    for lane in range(table.shape[2]):
        model, row = min(first + lane, losses.shape[1] - 1), 0
        for i in range(losses.shape[2] - 1, top - 1, -1):
            if layers[0][model, i] > 0.0:
                table[row, THICKNESS, lane], table[row, DENSITY, lane] = (
                    layers[0][model, i],
                    layers[3][model, i],
                )
                for wave in range(2):
                    loss, column = losses[wave, model, i], P_WAVE + 2 * wave
                    # cos²(πγ/2) turns the phase velocity into that of the modulus.
                    table[row, column, lane] = 2 / (
                        layers[1 + wave][model, i] ** 2 * (1 + 1 / np.sqrt(1 + loss**2))
                    )
                    table[row, column + 1, lane] = 2 / np.pi * np.arctan(loss)
                row += 1
        most = max(most, row)
    for row in range(most):
        store(table, (row, SLOWNESS), p)
    return most
