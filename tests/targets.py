"""Distributions whose moments and evidence are known."""

import numpy as np
from scipy import stats


class Box:
    """A flat prior on a box, optionally with its first ``ordered`` coordinates in order."""

    def __init__(self, size, log_likelihood, half=10.0, ordered=0):
        self.low, self.high = np.full(size, -half), np.full(size, half)
        self.log_likelihood, self.ordered = log_likelihood, ordered

    def draw(self, count, rng):
        points = rng.uniform(self.low, self.high, (count, self.low.size))
        points[:, : self.ordered].sort(axis=1)
        return points

    def log_prior(self, points):
        inside = np.all((points >= self.low) & (points <= self.high), axis=1)
        inside &= np.all(np.diff(points[:, : self.ordered]) >= 0, axis=1)
        return np.where(inside, -np.log(self.high - self.low).sum(), -np.inf)


def gaussian(mean, covariance):
    density = stats.multivariate_normal(mean, covariance)
    return lambda points: np.atleast_1d(density.logpdf(points))
