"""Umbrella sampling (Torrie & Valleau 1977) along the one axis on which rival peaks are expected.

A peak of a few per cent holds few walkers. They give its proposal a poor shape, and chance may empty it.
So the rarer places get a factor on the prior, and the draws are weighed by its inverse afterwards.
"""

from copy import copy
from typing import Self

import numpy as np

from .space import Space
from .target import FloatArray

_BINS, _FLATTENING = 64, 0.6
_MIDDLES = (np.arange(_BINS) + 0.5) / _BINS


class Umbrella:
    """``log_factor`` has a value for each bin of the axis. With no values there is no bias."""

    def __init__(self, space: Space, axis: int | None, log_factor: FloatArray) -> None:
        self._space, self._axis, self.log_factor = space, axis, log_factor

    def __call__(self, positions: FloatArray) -> FloatArray:
        """The log of the factor."""
        if self._axis is None or not self.log_factor.size:
            return np.zeros(positions.shape[:-1])
        return np.interp(self._space.share(positions, self._axis), _MIDDLES, self.log_factor)

    def over(self, space: Space) -> Space:
        """That space with this bias."""
        space = copy(space)
        space.bias = self if self.log_factor.size else None
        return space

    def refitted(
        self, rarest: float, positions: FloatArray, weights: FloatArray | float = 1.0
    ) -> Self:
        """The bias that flattens the density of these positions, which were drawn under this one.

        Places with under ``rarest`` of the highest density get no more help than that would.
        """
        if self._axis is None:
            return self
        bins = np.clip(self._space.share(positions, self._axis) * _BINS, 0, _BINS - 1).astype(int)
        plain = weights * np.exp(-self(positions))
        mass = np.pad(np.bincount(bins.ravel(), plain.ravel(), _BINS), 1)
        nearby = np.max([mass[:-2], mass[1:-1], mass[2:]], axis=0)  # a peak's flanks need no help
        log_factor = -_FLATTENING * np.log(nearby / mass.max() + rarest)
        return type(self)(self._space, self._axis, log_factor)


def systematic(weights: FloatArray, count: int, offset: float = 0.5) -> np.ndarray:
    """Indices in rising order, each about as often as its weight asks. ``offset`` is from 0 to 1."""
    total = np.cumsum(weights)
    chosen = np.searchsorted(total, (np.arange(count) + offset) / count * total[-1])
    return np.minimum(chosen, weights.size - 1)


def unbiased(values: FloatArray, weights: FloatArray) -> FloatArray:
    """``[chain, draw, ...]`` resampled by these weights, in their order. Equal weights change nothing."""
    return np.array([v[systematic(w, w.size)] for v, w in zip(values, weights, strict=True)])
