"""What the kernels share: moving models into lanes, and branch-free trigonometry."""

import math

import numpy as np

from ._lanes import WIDTH, Lanes, some
from .jit import helper
from .model import FloatArray

# Chebyshev interpolants in y of cosh(√y) and sinh(√y)/√y on |y| <= SERIES_LIMIT, good to 1e-10.
# For negative y they are cos and sinc, so one expression serves decaying and oscillating waves.
SERIES_LIMIT = 4.0


def _series(offset: int) -> tuple[float, ...]:
    taylor = np.polynomial.Polynomial([1 / math.factorial(2 * n + offset) for n in range(20)])
    fit = np.polynomial.Chebyshev.interpolate(taylor, 7, domain=[-SERIES_LIMIT, SERIES_LIMIT])
    coefficients = fit.convert(kind=np.polynomial.Polynomial).coef
    return (1.0, *map(float, coefficients[1:]))


_C, _S = _series(0), _series(1)


@helper
def cosh_sinhc(y: Lanes) -> tuple[Lanes, Lanes]:
    """cosh(√y) and sinh(√y)/√y, for |y| <= SERIES_LIMIT."""
    c, s = _C[7] * y + _C[6], _S[7] * y + _S[6]
    c, s = (c * y + _C[5]) * y + _C[4], (s * y + _S[5]) * y + _S[4]
    c, s = (c * y + _C[3]) * y + _C[2], (s * y + _S[3]) * y + _S[2]
    return (c * y + _C[1]) * y + 1.0, (s * y + _S[1]) * y + 1.0


@helper
def wide_cosh_sinhc(y: Lanes) -> tuple[Lanes, Lanes]:
    """The same for any finite y, by halving the angle and doubling back."""
    halvings = 0
    while halvings < 40 and some(abs(y) > 0.25 * SERIES_LIMIT):
        y *= 0.25
        halvings += 1
    c, s = cosh_sinhc(y)
    for _ in range(halvings):
        c, s = c * c + y * s * s, s * c
        y *= 4.0
    return c, s


@helper
def gather(block: FloatArray, values: FloatArray, first: int) -> None:
    """Copy models ``first`` onward into ``block[layer, lane]``; spare lanes repeat the last."""
    for lane in range(WIDTH):
        row = min(first + lane, values.shape[0] - 1)
        for layer in range(values.shape[1]):
            block[layer, lane] = values[row, layer]


@helper
def aligned(rows: int, columns: int, like: FloatArray) -> FloatArray:
    """Scratch space ``[row, column, lane]`` in which no vector straddles two cache lines."""
    size = rows * columns * WIDTH
    space = np.zeros(size + WIDTH, like.dtype)
    skip = (WIDTH - np.int64(space.ctypes.data) // like.itemsize % WIDTH) % WIDTH
    return space[skip : skip + size].reshape(rows, columns, WIDTH)
