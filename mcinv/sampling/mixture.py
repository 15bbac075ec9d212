"""A mixture of Student-t distributions, fitted to draws, and the moves that preserve it.

Used as a Metropolis proposal, such a move is accepted with the ratio of posterior over mixture at
its two ends. The closer the mixture is to the posterior, the longer the moves can be.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from .target import FloatArray

FREEDOM = 12.0  # tails heavier than the posterior's, so that no chain sticks in them


def normalised(log_weights: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Weights that sum to one along the last axis, and the log of their former sum."""
    top = log_weights.max(axis=-1, keepdims=True)
    weights = np.exp(log_weights - top)
    total = weights.sum(axis=-1, keepdims=True)
    return weights / total, (top + np.log(total))[..., 0]


@dataclass(frozen=True, eq=False)
class Mixture:
    """``factors`` are the Cholesky factors of the components' scale matrices."""

    weights: FloatArray
    means: FloatArray
    factors: FloatArray

    @cached_property
    def _whitening(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        size = self.means.shape[1]
        inverse = np.linalg.inv(self.factors)
        constant = gammaln((FREEDOM + size) / 2) - gammaln(FREEDOM / 2) - size / 2 * np.log(FREEDOM * np.pi)
        heights = constant + np.log(self.weights * np.einsum("kii->ki", inverse).prod(axis=1))
        return inverse.reshape(-1, size).T.copy(), np.einsum("kij,kj->ki", inverse, self.means).ravel(), heights

    def locate(self, points: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Whitened offsets ``[point, component, :]``, the components' shares, and log density."""
        matrix, offset, heights = self._whitening
        white = (points @ matrix - offset).reshape(len(points), *self.means.shape)
        distance = np.einsum("nki,nki->nk", white, white)
        return white, *normalised(heights - (FREEDOM + points.shape[1]) / 2 * np.log1p(distance / FREEDOM))

    def place(self, components: np.ndarray, white: FloatArray) -> FloatArray:
        return self.means[components] + (self.factors[components] @ white[..., None])[..., 0]

    def draw(self, count: int, rng: np.random.Generator) -> FloatArray:
        white = rng.standard_normal((count, self.means.shape[1]))
        white *= np.sqrt(FREEDOM / rng.chisquare(FREEDOM, (count, 1)))
        return self.place(rng.choice(self.weights.size, count, p=self.weights), white)


def fit_mixture(points: FloatArray, components: int, rng: np.random.Generator, start: Mixture | None = None, rounds: int = 12) -> Mixture:
    """By expectation-maximisation, from ``start`` or from random centres."""
    count, size = points.shape
    spread = np.atleast_2d(np.cov(points.T)) + 1e-12 * np.eye(size)
    if start is None:
        centres = points[rng.choice(count, components, replace=False)]
        start = Mixture(np.full(components, 1 / components), centres, np.tile(np.linalg.cholesky(spread), (components, 1, 1)))
    mixture = start
    for _ in range(rounds):
        _, shares, _ = mixture.locate(points)
        shares = shares[:, shares.sum(axis=0) > 2 * size]
        totals = shares.sum(axis=0)
        means = shares.T @ points / totals[:, None]
        scatter = np.array([(points - m).T @ ((points - m) * s[:, None]) for m, s in zip(means, shares.T, strict=True)])
        pooled = scatter.sum(axis=0) / count + 1e-6 * spread
        prior = 2.0 * size
        scales = (scatter + prior * pooled) / (totals + prior)[:, None, None]
        mixture = Mixture(totals / totals.sum(), means, np.linalg.cholesky(scales * 0.9))
    return mixture
