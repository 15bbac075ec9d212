"""Normal scores: a piecewise-linear map of each axis that makes its marginal about Gaussian.

A parameter that fills a uniform prior, or piles up against a bound, is like no Student t. A mixture
fitted to the scores needs no components for that, and so is accepted about twice as often.
*Knots* are ``[axis, score]``: the places that have each of the ``_SCORES``.
"""

import numpy as np
from scipy.special import ndtr

from mcinv.forward.jit import kernel

from .target import FloatArray

_INNER = np.linspace(-2.2, 2.2, 9)
_SCORES = np.array([-3.0, *_INNER, 3.0])  # the outermost pieces run on for ever
_GAUSSIAN = 0.1  # in sds: an axis whose quantiles are this near a Gaussian's is only scaled


def fit_knots(points: FloatArray) -> FloatArray:
    some = np.sort(points[:: len(points) // 2000 + 1].T.copy())
    inner, sd = some[:, (ndtr(_INNER) * some.shape[1]).astype(int)], some.std(1)[:, None] + 1e-12
    straight = some.mean(axis=1)[:, None] + sd * _INNER
    is_gaussian = (inner - straight).std(axis=1, keepdims=True) < _GAUSSIAN * sd
    # A little of the straight line keeps the knots apart where draws repeat.
    inner += np.where(is_gaussian, 1, 0.02) * (straight - inner)
    reach = (_SCORES[-1] - _INNER[-1]) / (_INNER[2] - _INNER[0])
    ends = inner[:, [0, -1]] + reach * (inner[:, [0, -1]] - inner[:, [2, -3]])
    return np.column_stack([ends[:, 0], inner, ends[:, 1]])


@kernel
def _piecewise(
    values: FloatArray, knots: FloatArray, images: FloatArray, jacobian: FloatArray
) -> FloatArray:
    mapped = np.empty_like(values)
    for i in range(len(values)):
        product, jacobian[i] = 1.0, 0.0
        for j in range(len(knots)):
            piece = 0
            for k in range(1, _SCORES.size - 1):
                piece += values[i, j] > knots[j, k]
            slope = (images[j, piece + 1] - images[j, piece]) / (
                knots[j, piece + 1] - knots[j, piece]
            )
            mapped[i, j] = images[j, piece] + slope * (values[i, j] - knots[j, piece])
            product *= slope
            if j % 16 == 15 or j == len(knots) - 1:  # few logarithms, and no overflow
                product, jacobian[i] = 1.0, jacobian[i] + np.log(product)
    return mapped


class Margins:
    """With no knots, the scores are the points themselves."""

    def __init__(self, knots: FloatArray) -> None:
        self._knots, self._scores = np.ascontiguousarray(knots), np.tile(_SCORES, (len(knots), 1))

    def scores(self, points: FloatArray) -> tuple[FloatArray, FloatArray | float]:
        """With the log of the map's Jacobian."""
        if not self._knots.size:
            return points, 0.0
        points, jacobian = np.ascontiguousarray(points), np.empty(len(points))
        return _piecewise(points, self._knots, self._scores, jacobian), jacobian

    def points(self, scores: FloatArray) -> FloatArray:
        if not self._knots.size:
            return scores
        return _piecewise(scores, self._scores, self._knots, np.empty(len(scores)))
