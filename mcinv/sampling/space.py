"""Coordinates without walls, in which the chains move.

The map to the prior's box is the identity except close to a wall, which it pushes to infinity.
Ridges thus stay straight, as a probit or logit would not leave them, while a posterior that
piles against a bound gets a tail that a proposal can follow.
"""

from collections.abc import Callable
from copy import copy
from typing import Any, Self

import numpy as np

from ._steps import into_box
from .target import FloatArray, Target, evaluate

_SOFTNESS = 0.02  # of the box's width


class Space:
    """A target in these coordinates. A point in them is called a position."""

    bias: Callable[[FloatArray], FloatArray] | None = None

    def __init__(self, target: Target) -> None:
        self.target, self._low = target, np.array(target.low, dtype=float)
        self._width = target.high - self._low
        self._log_volume = float(np.log(self._width).sum())

    def surrogate(self, positions: FloatArray) -> Self:
        """The same with a cheaper surrogate of the target, if it has one, that is good near these positions."""
        if not (near := getattr(self.target, "surrogate", None)):
            return self
        space = copy(self)
        space.target = near(self.points(positions))
        return space

    def positions(self, points: FloatArray) -> FloatArray:
        unit = np.clip((points - self._low) / self._width, 1e-12, 1 - 1e-12)
        ratio = np.expm1(-unit / _SOFTNESS) / np.expm1((unit - 1) / _SOFTNESS)
        return unit + _SOFTNESS * np.log(ratio)

    def _mapped(self, positions: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The points, and the log of the map's Jacobian."""
        rows = np.ascontiguousarray(positions).reshape(-1, self._width.size)
        jacobian = np.full(len(rows), self._log_volume)
        points = into_box(rows, self._low, self._width, _SOFTNESS, jacobian)
        return points.reshape(positions.shape), jacobian.reshape(positions.shape[:-1])

    def points(self, positions: FloatArray) -> FloatArray:
        return np.clip(self._mapped(positions)[0], self.target.low, self.target.high)

    def log_prior(self, positions: FloatArray) -> FloatArray:
        """As ``evaluate`` gives it."""
        points, jacobian = self._mapped(positions)
        return self.target.log_prior(points) + jacobian + (self.bias(positions) if self.bias else 0)

    def share(self, positions: FloatArray, axis: int) -> FloatArray:
        """About how far across the box each position lies along one axis, from 0 to 1."""
        return positions[..., axis]

    def evaluate(self, positions: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Log prior density in these coordinates, with any ``bias`` added, and log-likelihood."""
        prior, likelihood = self._evaluate(positions)
        return prior + self.bias(positions) if self.bias else prior, likelihood

    def _evaluate(self, positions: FloatArray) -> tuple[FloatArray, FloatArray]:
        points, jacobian = self._mapped(positions)
        prior, likelihood = evaluate(self.target, points)
        return prior + jacobian, likelihood


class _Reparameterised(Space):
    """For a target with ``scales(points)``: factors to divide some values by, which depend only on the others.

    That straightens a curved ridge, and curves the walls instead.
    """

    def __init__(self, target: Any) -> None:
        super().__init__(target)
        self._scales = target.scales
        ends = self._scales(np.array([target.low, target.high]))
        self._low = target.low / ends.max(axis=0)
        self._width = target.high / ends.min(axis=0) - self._low
        self._log_volume = float(np.log(self._width).sum())

    def positions(self, points: FloatArray) -> FloatArray:
        return super().positions(points / self._scales(points))

    def _mapped(self, positions: FloatArray) -> tuple[FloatArray, FloatArray]:
        points, jacobian = super()._mapped(positions)
        scales = self._scales(points)
        return points * scales, jacobian + np.log(scales).sum(axis=-1)


def space_of(target: Target) -> Space:
    return _Reparameterised(target) if getattr(target, "scales", None) else Space(target)
