"""A Gaussian process on the sphere, for one quantity known at stations with errors of their own.

The covariance is Matérn in the distance between places, plus a nugget for what varies from one
station to the next. Each place is predicted from its nearest stations, so the cost grows only
with the number of places. A step or a basin makes a field rougher in some parts than in others,
so each sd is rescaled by how well the nearest stations are predicted from their neighbours.
"""

import numpy as np
from scipy import linalg, optimize
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from mcinv.forward.model import FloatArray

NEIGHBOURS = 32
_BLOCK, _BLOCKS = 160, 4  # the covariance is fitted on this many patches of so many stations
_JUDGES = 9  # stations that rescale an sd
_DOUBT = 2.0  # log evidence by which a smooth field must win: no station shows what lies between
_CHUNK = 2000


def _correlation(distance: FloatArray, length: float, is_smooth: bool) -> FloatArray:
    """Matérn of order 3/2 if smooth, and else 1/2."""
    x = distance * ((np.sqrt(3) if is_smooth else 1) / length)
    return np.exp(-x) * (1 + x) if is_smooth else np.exp(-x)


class Neighbourhoods:
    """The nearest stations to some places, with the distances that all fields share."""

    def __init__(self, tree: KDTree, places: FloatArray | None = None) -> None:
        """With no places, they are the stations, each without itself."""
        count = min(NEIGHBOURS + (places is None), tree.n)
        distance, index = tree.query(
            tree.data if places is None else places, list(range(1, count + 1))
        )
        if places is None:
            order = np.argsort(index == np.arange(tree.n)[:, None], axis=1, kind="stable")[:, :-1]
            distance, index = (np.take_along_axis(values, order, 1) for values in (distance, index))
        self.distance, self.index = distance, index
        # Many places have the same neighbours, and so the same matrix.
        order = np.argsort(index, axis=1)
        self.sorted_distance = np.take_along_axis(distance, order, 1)
        # The farthest fade out, so that a map has no seam where the neighbours change.
        beyond = (self.sorted_distance - distance[:, :1]) / (
            np.ptp(distance, axis=1)[:, None] + 1e-9
        )
        self.fading = 1 / (np.cos(np.clip(2 * beyond - 1, 0, 1) * np.pi / 2) ** 2 + 1e-9) - 1
        self.fading *= 0.1 * (count < tree.n)
        self.sets, which = np.unique(
            np.take_along_axis(index, order, 1), axis=0, return_inverse=True
        )
        self.which = which.ravel()
        near = tree.data[self.sets] - tree.data[self.sets[:, :1]]
        squares = np.sum(near**2, axis=-1)
        self.between = np.sqrt(
            np.maximum(
                squares[:, None] + squares[..., None] - 2 * near @ near.transpose(0, 2, 1), 0
            )
        )


class Field:
    """``length`` is the fitted correlation length in km. ``loo`` holds, for each station, its
    prediction from the others and the sd of the difference."""

    def __init__(
        self, tree: KDTree, own: Neighbourhoods, values: FloatArray, errors: FloatArray
    ) -> None:
        """A station with NaN is ignored."""
        known = np.isfinite(values)
        usual = np.median(errors[known])
        sharp = known & (errors <= 5 * usual)  # the scatter of the rest is their own
        scale = float(np.hypot(values[sharp].std(), usual))
        self.is_constant = not scale > 1e-9 * abs(values[known].mean())
        self._scale = 1.0 if self.is_constant else scale
        self._mean = float(
            np.average(values[known], weights=1 / (self._scale**2 + errors[known] ** 2))
        )
        self._values = np.where(known, values - self._mean, 0) / self._scale
        self._noise = np.where(known, (errors / self._scale) ** 2 + 1e-8, 1e8)
        self._variance, self.length, self._nugget, self._is_smooth = 0.0, np.inf, 0.0, False
        if not self.is_constant:
            self._fit(
                tree.data[known],
                self._values[known],
                self._noise[known],
                float(np.median(own.distance[:, 0])) + 1,
            )
        mean, variance = self._krige(own)
        self._surprise = np.where(known, (self._values - mean) ** 2 / (variance + self._noise), 1)
        # Where the prior rules the posteriors, stations agree far better than their errors say.
        # What they do not show as scatter is an error that they share, and no averaging removes it.
        self._is_known = known
        self._usual_noise = np.where(known, self._noise, np.median(self._noise[known]))
        self._shared = self._usual_noise.copy()
        by_chance = max(1 - np.sqrt(2 / known.sum()), 0.3)
        self._shared *= max(1 - self._surprise[known].mean() / by_chance, 0) * (
            not self.is_constant
        )
        variance = variance * self._roughness(own)
        self.loo = self._mean + self._scale * mean, self._scale * np.sqrt(variance + self._noise)

    def _fit(
        self, places: FloatArray, values: FloatArray, noise: FloatArray, spacing: float
    ) -> None:
        """By the marginal likelihood of patches, under weak priors that steady a small array."""
        centres = places[
            np.random.default_rng(0).permutation(len(places))[
                : _BLOCKS if len(places) > _BLOCK else 1
            ]
        ]
        patches = [np.argsort(row)[:_BLOCK] for row in cdist(centres, places)]
        distances = [cdist(places[patch], places[patch]) for patch in patches]
        usual = np.log([1.0, 4 * spacing, 0.001])

        def cost(x: FloatArray, is_smooth: bool) -> float:
            (variance, length, nugget) = np.exp(x)
            total = np.sum(((x - usual) / [2, 1.5, 3]) ** 2) / 2
            for patch, distance in zip(patches, distances, strict=True):
                matrix = variance * _correlation(distance, length, is_smooth) + np.diag(
                    nugget + noise[patch]
                )
                factor = linalg.cholesky(matrix, lower=True, check_finite=False)
                white = linalg.solve_triangular(
                    factor, values[patch], lower=True, check_finite=False
                )
                total += white @ white / 2 + np.log(np.diag(factor)).sum()
            return float(total)

        bounds = [(-8, 5), (np.log(spacing / 2), np.log(12_000)), (-14, 2)]
        fits = {
            smooth: optimize.minimize(cost, usual, (smooth,), bounds=bounds, options={"ftol": 1e-4})
            for smooth in (False, True)
        }
        self._is_smooth = min(fits, key=lambda smooth: fits[smooth].fun + _DOUBT * smooth)
        self._variance, self.length, self._nugget = np.exp(fits[self._is_smooth].x).tolist()

    def _krige(self, near: Neighbourhoods) -> tuple[FloatArray, FloatArray]:
        mean, variance = np.zeros((2, len(near.which)))
        if self.is_constant:
            return mean, variance
        # The field's mean is itself an estimate, which counts as far as the neighbours do not.
        of_mean = 1 / np.sum(1 / (self._variance + self._nugget + self._noise))
        matrices = self._variance * _correlation(near.between, self.length, self._is_smooth)
        np.einsum("sii->si", matrices)[:] += self._nugget + self._noise[near.sets]
        for start in range(0, mean.size, _CHUNK):
            part = slice(start, start + _CHUNK)
            shared = self._variance * _correlation(
                near.sorted_distance[part], self.length, self._is_smooth
            )
            own = matrices[near.which[part]]
            np.einsum("sii->si", own)[:] += self._variance * near.fading[part]
            weights = np.linalg.solve(own, shared[..., None])[..., 0]
            mean[part] = np.sum(weights * self._values[near.sets[near.which[part]]], axis=1)
            variance[part] = self._variance + self._nugget - np.sum(weights * shared, axis=1)
            variance[part] += of_mean * (1 - weights.sum(axis=1)) ** 2
        return mean, np.maximum(variance, 0)

    @staticmethod
    def _judges(near: Neighbourhoods) -> FloatArray:
        distance = near.distance[:, : _JUDGES + 1]
        return 1 - (distance / (distance[:, -1:] + 1e-9)) ** 2

    def _roughness(self, near: Neighbourhoods) -> FloatArray:
        """The mean squared surprise at the nearest stations, leaning a little on its usual 1."""
        weights = self._judges(near)
        return (np.sum(weights * self._surprise[near.index[:, : _JUDGES + 1]], axis=1) + 0.5) / (
            weights.sum(axis=1) + 0.5
        )

    def at(self, near: Neighbourhoods) -> tuple[FloatArray, FloatArray]:
        """The value and its sd."""
        mean, variance = self._krige(near)
        weights = self._judges(near) * self._is_known[near.index[:, : _JUDGES + 1]] + 1e-12
        shared, noise = (
            np.exp(np.average(np.log(values[near.index[:, : _JUDGES + 1]] + 1e-30), 1, weights))
            for values in (self._shared, self._usual_noise)
        )
        # Stations cannot show that a field is calmer than their own errors.
        least = np.minimum(variance, noise)
        variance = np.maximum(variance * self._roughness(near), least) + shared
        return self._mean + self._scale * mean, self._scale * np.sqrt(variance)
