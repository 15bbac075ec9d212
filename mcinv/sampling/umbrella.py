"""Umbrella sampling (Torrie & Valleau 1977) along the axes on which several modes are expected.

A mode of a few per cent holds few walkers. They give its proposal a poor shape, and chance may empty it.
So the rarer places get a factor on the prior, and the draws are weighed by its inverse afterwards.
"""

from collections.abc import Sequence
from copy import copy
from typing import Self

import numpy as np

from .space import Space
from .target import FloatArray

_BINS, _FLATTENING = 64, 0.6
_MIDDLES = (np.arange(_BINS) + 0.5) / _BINS


Axis = Sequence[int]  # one parameter; or several, of which what is above zero adds up


def places(space: Space, axis: Axis, positions: FloatArray) -> FloatArray:
    """About how far along an axis each position lies, from 0 to 1."""
    if len(axis) == 1:
        return space.share(positions, axis[0])
    low, high = space.target.low, space.target.high
    parts = (low[j] + (high[j] - low[j]) * space.share(positions, j) for j in axis)
    return np.add.reduce([np.maximum(part, 0) for part in parts]) / sum(high[j] for j in axis)


class Umbrella:
    """``log_factors`` are ``[axis, bin]``, and the largest counts. With none there is no bias."""

    def __init__(self, space: Space, axes: Sequence[Axis], log_factors: FloatArray) -> None:
        self._space, self._axes, self.log_factors = space, axes, log_factors

    def __call__(self, positions: FloatArray) -> FloatArray:
        """The log of the factor."""
        largest = np.zeros(positions.shape[:-1])
        for axis, row in zip(self._axes, self.log_factors, strict=False):
            if row.any():
                own = np.interp(places(self._space, axis, positions), _MIDDLES, row)
                largest = np.maximum(largest, own)
        return largest

    def over(self, space: Space) -> Space:
        """That space with this bias."""
        space = copy(space)
        space.bias = self if self.log_factors.any() else None
        return space

    def refitted(
        self, rarest: float, positions: FloatArray, weights: FloatArray | float = 1.0
    ) -> Self:
        """The bias that flattens the density of these positions, which were drawn under this one.

        Places with under ``rarest`` of the highest density get no more help than that would.
        """
        plain, rows = (weights * np.exp(-self(positions))).ravel(), []
        for axis in self._axes:
            bins = np.clip(places(self._space, axis, positions).ravel() * _BINS, 0, _BINS - 1)
            mass = np.pad(np.bincount(bins.astype(int), plain, _BINS), 1)
            # A mode's flanks need no help.
            nearby = np.max([mass[:-2], mass[1:-1], mass[2:]], axis=0)
            rows.append(-_FLATTENING * np.log(nearby / mass.max() + rarest))
        return type(self)(self._space, self._axes, np.reshape(rows, (-1, _BINS)))


def systematic(weights: FloatArray, count: int, offset: float = 0.5) -> np.ndarray:
    """Indices in rising order, each about as often as its weight asks. ``offset`` is from 0 to 1."""
    total = np.cumsum(weights)
    chosen = np.searchsorted(total, (np.arange(count) + offset) / count * total[-1])
    return np.minimum(chosen, weights.size - 1)


def unbiased(values: FloatArray, weights: FloatArray) -> FloatArray:
    """``[chain, draw, ...]`` resampled by these weights, in their order. Equal weights change nothing."""
    return np.array([v[systematic(w, w.size)] for v, w in zip(values, weights, strict=True)])
