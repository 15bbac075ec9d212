"""What a sampler is given, and what it gives back."""

from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.floating[Any]]


class Target(Protocol):
    """A posterior over a box. Every method takes or gives a batch ``(n, parameters)``.

    It may also have ``surrogate(points)``, which gives a cheaper surrogate of itself near those points.
    """

    low: FloatArray
    high: FloatArray

    def draw(self, count: int, seed: np.random.Generator, /) -> FloatArray:
        """Independent points from the prior."""

    def log_prior(self, points: FloatArray, /) -> FloatArray:
        """-inf outside the prior."""

    def log_likelihood(self, points: FloatArray, /) -> FloatArray:
        """Only ever called on points inside the prior."""


@dataclass(frozen=True, eq=False)
class Draws:
    """``points[chain, draw, parameter]`` with ``log_likelihood[chain, draw]``, and run statistics.

    ``unsettled`` are the places of those watched quantities that had not converged when the run ended.
    """

    points: FloatArray
    log_likelihood: FloatArray
    stats: dict[str, Any] = field(default_factory=dict)
    unsettled: tuple[int, ...] = ()


def evaluate(target: Target, points: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Log prior and log-likelihood. Outside the prior both are -inf, and no model is computed."""
    prior = target.log_prior(points)
    likelihood, inside = np.full(len(points), -np.inf), (prior > -np.inf).nonzero()[0]
    if inside.size:
        likelihood[inside] = target.log_likelihood(points.take(inside, axis=0))
    return prior, likelihood
