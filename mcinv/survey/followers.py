"""The field of any quantity but the Moho's depth and Vp/Vs, given those two.

A station's posterior is divided by its prior, each as the Gaussian of its draws at the station's Moho and Vp/Vs.
The prior then counts once, as that of the region. What it ties to those two follows their maps.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from mcinv.forward.model import FloatArray

from .fields import DRAWS, Conditioned, Errors, Patches, Places, matched
from .peaks import LEAST_GAIN

# All chosen. The priors of the scales, in units of the regional prior's sd; and the sd of the region's mean.
_SCALES, _SCALES_SD, _REGIONAL = (
    np.log([0.5, 0.05, 100.0, 1.0]),
    np.array([1.2, 1.5, 1.2, 2.0]),
    0.85,
)
_SHARED = 0.8  # of a station's variance: half of it is common to its neighbours, and half to all
_FITTED = 3  # patches on which the scales are fitted


class Given(NamedTuple):
    """For each station: the mean and sd of the quantity, and its ``slopes`` by the Moho and Vp/Vs.

    ``prior`` has rows of the same four, with NaN where it is not known. All are at the station's own ``pair``.
    """

    mean: FloatArray
    sd: FloatArray
    slopes: FloatArray
    prior: FloatArray
    pair: FloatArray


class Field:
    """``loo`` holds each station's prediction from the others, and the sd of the difference.

    Unless it is ``inferred``, the stations' values are interpolated as they are: no prior in them is divided out, and
    no error is shared. It takes the scales of any field that it is ``like``.
    """

    def __init__(
        self, patches: Patches, given: Given, inferred: bool = True, like: "Field | None" = None
    ) -> None:
        self._patches, (mean, sd, slopes, prior, pair) = patches, given
        known = np.isfinite(mean)
        has_prior = known & (prior[:, 1] > 1e-6) & inferred
        self._slopes = prior[has_prior, 2:].mean(axis=0) if has_prior.any() else np.zeros(2)
        centre, tied = np.where(has_prior, prior[:, 0], mean), pair @ self._slopes
        # The data's share of the precision.
        gain = 1 - np.where(has_prior, sd / prior[:, 1].clip(1e-9), 0) ** 2
        self.informs = known & (gain > LEAST_GAIN)
        gain, levels = np.where(self.informs, gain, 1), (centre - tied)[known]
        spread = np.where(has_prior, prior[:, 1], 2 * np.hypot(levels.std(), np.nanmedian(sd)))[
            known
        ]
        self._level, self._unit = (
            levels.mean(),
            max(np.sqrt(np.mean(spread**2) + levels.var()), 1e-6),
        )
        self.is_constant = self._unit < 1e-5
        values = (centre + (mean - centre) / gain - tied - self._level) / self._unit
        self._data = np.where(self.informs, values, 0)[:, None]
        self._carried = (
            np.where(self.informs[:, None], slopes - self._slopes, 0) / gain[:, None] / self._unit
        )
        errors = np.where(self.informs, sd / np.sqrt(gain) / self._unit + 1e-4, 1e3)
        # Errors of unequal size could be played off against each other, so only the usual size is shared.
        self._shared = np.sqrt(_SHARED * inferred) * np.minimum(
            errors, np.quantile(errors[self.informs | ~self.informs.any()], 0.3)
        )
        self._own = (errors**2 - self._shared**2)[:, None, None]
        self._scales: FloatArray = like._scales if like else _SCALES
        if not like and self.informs.any() and not self.is_constant:
            bounds = [
                (-7, 2),
                (-7, 2),
                (np.log(patches.spacing), np.log(max(3000, 2 * patches.spacing))),
                (-6, 6),
            ]
            self._scales = optimize.minimize(
                self._cost, _SCALES, bounds=bounds, options={"ftol": 1e-4}
            ).x
        misses = np.zeros((2, mean.size))
        for patch, core in enumerate(patches.cores):
            misses[:, patches.near[patch][: core.size]] = self._state(
                patch, self._scales
            ).left_out()[:, : core.size]
        self._surprise, self.length = (
            np.where(self.informs, (misses[0] / misses[1]) ** 2, 1),
            np.exp(self._scales[2]),
        )
        self.loo = mean - self._unit * misses[0], self._unit * misses[1]

    def _state(self, patch: int, scales: FloatArray) -> Conditioned:
        near, region = self._patches.near[patch], np.array([[0.0], [_REGIONAL]])
        errors = Errors(self._own[near], self._shared[near], 0.5)
        return Conditioned(self._patches.distances[patch], scales, region, self._data[near], errors)

    def _cost(self, scales: FloatArray) -> float:
        count = len(self._patches.cores)
        evidence = sum(
            self._state(patch, scales).log_evidence
            for patch in range(0, count, -(-count // _FITTED))
        )
        return float(np.sum(((scales - _SCALES) / _SCALES_SD) ** 2) / 2 - evidence)

    def at(
        self, places: Places, pair: FloatArray, errors: FloatArray, name: str | None
    ) -> tuple[FloatArray, ...]:
        """The mean, the variance and, with a ``name`` for its deviates, the draws ``[place, draw]``.

        ``pair`` are draws of the Moho and Vp/Vs at the places, and ``errors`` the same at the stations less
        their means; both as ``[field, place, draw]``. A step or a basin makes a field rougher in some parts than
        in others, so the variance grows where the nearest stations fail to predict one another.
        """
        mean, variance = np.zeros((2, len(places.places)))
        carried, drawn = np.zeros((2, len(places.places), DRAWS), np.float32)
        for part in () if self.is_constant else places.parts:
            patch, own, share, distance = part
            state, near = self._state(patch, self._scales), self._patches.near[patch]
            weights, value, rest = state.at(distance)
            judges = 1 / (1 + (distance / self._patches.spacing) ** 2) ** 3
            rest *= np.maximum(
                (judges @ self._surprise[near] + 0.3) / (judges.sum(axis=1) + 0.3), 1
            )
            mean[own] += share * value[0]
            variance[own] += share * rest[0]
            carried[own] += share[:, None] * (
                weights[0] @ np.einsum("sk,ksd->sd", self._carried[near], errors[:, near])
            )
            if name:
                drawn[own] += (
                    share[:, None]
                    * places.departures(part, state, weights, [name], slice(0, DRAWS))[0]
                )
        following = (
            self._level
            + self._unit * carried
            + np.tensordot(self._slopes.astype(np.float32), pair, 1)
        )
        mean, variance = self._unit * mean, self._unit**2 * variance
        draws = following + matched(drawn, mean, variance) if name else following
        mean, variance = mean + following.mean(axis=1), variance + following.var(axis=1)
        return mean, variance, matched(draws, mean, variance) if name else draws


def plain_field(patches: Patches, values: FloatArray) -> Field:
    """Of ``values[mean or sd, station]`` that have no prior and follow nothing."""
    (mean, sd), none = values, np.zeros((values.shape[1], 2))
    return Field(patches, Given(mean, sd, none, np.full((mean.size, 4), np.nan), none), False)
