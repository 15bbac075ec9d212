"""One hierarchical model of an array: fields of Moho depth and Vp/Vs over each station's likelihood.

docs/surveys.md states it. A likelihood is a mixture of Gaussians, so once every station has chosen
one of its peaks the fields integrate out exactly. The choices and the fields' scales are then drawn
by a collapsed Gibbs sampler, in which each datum counts once.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import expit, logsumexp

from mcinv.forward.jit import helper, kernel
from mcinv.forward.model import FloatArray

from .peaks import Peaks, log_normal

# All chosen. Pairs are for the Moho depth in km, and for Vp/Vs.
MEAN, MEAN_SD = np.array([38.0, 1.76]), np.array([20.0, 0.05])  # of the region
TAIL = np.array([4.0, 0.08])  # the sd by which a station may depart from the fields
TAIL_COUNTS = 1, 19  # the Beta prior of the share of stations that do
WRONG = 0.02  # the chance that a station's result has nothing to do with its crust
SHARED_KM = 50.0  # over which stations share the errors of their dispersion and their velocities
# Logarithms of the fields' sds, their nuggets' sds, their length in km, and the odds of their rough part.
SCALES = np.log([4.0, 0.04, 0.2, 0.012, 100.0, 0.05])
SCALES_SD = np.array([0.7, 0.6, 1.0, 0.8, 1.0, 2.5])
_ANYWHERE = np.diag([25.0, 0.2]) ** 2
_WHOLE, _CORE, _PATCH = 200, 100, 150  # stations: solved as one; else in cores, each within a patch
_MAPPED = 32  # states that the maps average


class Options(NamedTuple):
    """What each station may choose, as ``[station, option]``: a peak, with or without a departure.

    ``noise`` is the covariance of ``mean`` about the fields. A wrong station has the family -1.
    """

    log_weight: FloatArray
    mean: FloatArray
    noise: FloatArray
    departs: np.ndarray
    family: np.ndarray


def options_of(likelihoods: Sequence[Peaks]) -> Options:
    rows, width = [], max(peaks.family.size for peaks in likelihoods) + 1
    for peaks in likelihoods:
        centre = np.array([np.median(peaks.mean[:, 0]), MEAN[1]])
        weight = np.append(peaks.log_weight, 0)
        mean, noise = np.vstack([peaks.mean, centre]), np.vstack([peaks.covariance, [_ANYWHERE]])
        # Over all the crusts that there are, each part has the chance that it is given.
        evidence = weight + log_normal(mean - centre, noise + _ANYWHERE)
        weight[:-1] += np.log(1 - WRONG) - logsumexp(evidence[:-1])
        weight[-1] += np.log(WRONG) - evidence[-1]
        index = np.minimum(np.arange(width), weight.size - 1)
        weight = np.where(index == np.arange(width), weight[index], -np.inf)
        rows.append((weight, mean[index], noise[index], np.append(peaks.family, -1)[index]))
    weight, mean, noise, family = (
        np.concatenate([v, v], 1) for v in map(np.array, zip(*rows, strict=True))
    )
    departs = np.zeros_like(family) + (np.arange(2 * width) >= width)
    return Options(
        weight, mean, noise + departs[..., None, None] * np.diag(TAIL**2), departs, family
    )


@helper
def _inverted(a: float, b: float, c: float) -> tuple[float, float, float]:
    scale = 1 / (a * c - b * b)
    return c * scale, -b * scale, a * scale


@helper
def _replace_block(
    inverse: FloatArray,
    first: FloatArray,
    second: FloatArray,
    i: int,
    block: tuple[float, float, float],
) -> None:
    """Makes the update of rank two that gives the rows ``first`` and ``second``, from i, this diagonal block."""
    a, b, c = _inverted(first[i], first[i + 1], second[i + 1])
    p, q, r = block[0] - first[i], block[1] - first[i + 1], block[2] - second[i + 1]
    for j in range(first.size):
        x, y = a * first[j] + b * second[j], b * first[j] + c * second[j]
        x, y = p * x + q * y, q * x + r * y
        x, y, row = a * x + b * y, b * x + c * y, inverse[j]
        for k in range(first.size):
            row[k] += x * first[k] + y * second[k]


def sharing(distance: FloatArray) -> FloatArray:
    return np.exp(-((distance / SHARED_KM) ** 2))


def between(distance: FloatArray, scales: FloatArray) -> FloatArray:
    """``[field, ...]``: the covariance of each at two places, which is Matérn of orders 1/2 and 5/2."""
    x, rough = distance / np.exp(scales[4]), expit(scales[5])
    correlation = rough * np.exp(-x) + (1 - rough) * (1 + 5**0.5 * x + 5 / 3 * x * x) * np.exp(
        -(5**0.5) * x
    )
    return np.multiply.outer(np.exp(2 * scales[:2]), correlation) + MEAN_SD[:, None, None] ** 2


@kernel
def _sweep(
    inverse: FloatArray,
    mean: FloatArray,
    noise: FloatArray,
    weights: FloatArray,
    chosen: np.ndarray,
) -> None:
    """Each station in turn takes its likeliest option under these log weights, given all the others.

    It changes ``chosen``, and with it the ``inverse`` of the data's covariance. Symmetric 2x2 matrices
    are written out as a, b and c.
    """
    for i in range(chosen.size):
        first, second, own = inverse[2 * i].copy(), inverse[2 * i + 1].copy(), chosen[i]
        a, b, c = _inverted(first[2 * i], first[2 * i + 1], second[2 * i + 1])
        u = v = 0.0
        for j in range(first.size):
            value = mean[j // 2, chosen[j // 2], j % 2]
            u, v = u + first[j] * value, v + second[j] * value
        # What the others predict of this station's crust, with a covariance that leaves out its noise.
        x, y = mean[i, own, 0] - a * u - b * v, mean[i, own, 1] - b * u - c * v
        a, b, c = a - noise[i, own, 0, 0], b - noise[i, own, 0, 1], c - noise[i, own, 1, 1]
        best, precision = -np.inf, (0.0, 0.0, 0.0)
        for k in range(weights.shape[1]):
            p, q, r = _inverted(a + noise[i, k, 0, 0], b + noise[i, k, 0, 1], c + noise[i, k, 1, 1])
            u, v = mean[i, k, 0] - x, mean[i, k, 1] - y
            score = (
                weights[i, k] + (np.log(p * r - q * q) - p * u * u - 2 * q * u * v - r * v * v) / 2
            )
            if score > best:
                best, precision, chosen[i] = score, (p, q, r), k
        if chosen[i] != own:
            _replace_block(inverse, first, second, 2 * i, precision)


class Marginals(NamedTuple):
    """``[state, station]``: the mean and covariance of its crust, and the option that it chose."""

    mean: FloatArray
    covariance: FloatArray
    family: np.ndarray
    departs: np.ndarray


class Patch:
    """Stations that are solved together. ``shared`` is the part of each Moho's sd that is not its own."""

    def __init__(self, places: FloatArray, options: Options, shared: FloatArray) -> None:
        self.places, self._options, self._each = places, options, np.arange(len(places))
        self._distance = cdist(places, places)
        self._shared = np.outer(shared, shared) * sharing(self._distance)
        self.states: list[tuple[FloatArray, np.ndarray]] = []

    def _fields(self, scales: FloatArray) -> FloatArray:
        """The covariance as ``[station, field, station, field]``."""
        n = self._each.size
        whole = np.zeros((n, 2, n, 2))
        whole[:, 0, :, 0], whole[:, 1, :, 1] = between(self._distance, scales)
        whole[self._each, :, self._each] += np.diag(np.exp(2 * scales[2:4]))
        return whole

    def _factored(
        self, scales: FloatArray, chosen: np.ndarray
    ) -> tuple[float, FloatArray, FloatArray]:
        """The log density of the state, the Cholesky factor of the data's covariance, and the data."""
        whole, own = self._fields(scales), (self._each, chosen)
        whole[:, 0, :, 0] += self._shared
        whole[self._each, :, self._each] += self._options.noise[own]
        data = (self._options.mean[own] - MEAN).ravel()
        factor = linalg.cholesky(whole.reshape(data.size, -1), lower=True, check_finite=False)
        white = linalg.solve_triangular(factor, data, lower=True, check_finite=False)
        squares = white @ white + np.sum(((scales - SCALES) / SCALES_SD) ** 2)
        return float(-squares / 2 - np.log(np.diag(factor)).sum()), factor, data

    @staticmethod
    def _inverse(factor: FloatArray) -> FloatArray:
        lower = linalg.lapack.dpotri(factor, lower=True)[0]
        return np.ascontiguousarray(lower + np.tril(lower, -1).T)

    @cached_property
    def _jumps(self) -> tuple[FloatArray, FloatArray]:
        """Log chances of each depth, and ``[depth, station, option]`` of sending every station towards it."""
        options = self._options
        depths = np.arange(4.0, 90.0, 2.0)[:, None, None]
        variance = options.noise[..., 0, 0] + 4
        odds = options.log_weight - 3 * options.departs
        odds = odds - ((options.mean[..., 0] - depths) ** 2 / variance + np.log(variance)) / 2
        odds += -np.log(options.noise[..., 1, 1] + 0.003) / 2
        totals = logsumexp(odds, axis=2, keepdims=True)
        by_depth = totals.mean(axis=(1, 2))
        return by_depth - logsumexp(by_depth), odds - totals

    def _jumped(
        self, scales: FloatArray, chosen: np.ndarray, weights: FloatArray, rng: np.random.Generator
    ) -> np.ndarray:
        """A Metropolis-Hastings step that sends every station towards one depth."""
        depth_odds, jumps = self._jumps
        depth = rng.choice(len(jumps), p=np.exp(depth_odds))
        other = (jumps[depth] + rng.gumbel(size=weights.shape)).argmax(axis=1)
        before, after = (
            self._factored(scales, choice)[0]
            + weights[self._each, choice].sum()
            - np.logaddexp.reduce(depth_odds + jumps[:, self._each, choice].sum(axis=1))
            for choice in (chosen, other)
        )
        return other if after > before - rng.exponential() else chosen

    def _rescaled(
        self, scales: FloatArray, chosen: np.ndarray, rng: np.random.Generator
    ) -> tuple[FloatArray, FloatArray]:
        """Two Metropolis steps of the scales; and the inverse of the data's covariance under those."""
        now, lengths = self._factored(scales, chosen), SCALES_SD * (8 / (8 + chosen.size)) ** 0.3
        for _ in range(2):
            trial = scales + rng.normal(0, lengths) * (rng.random(6) < 0.4)
            if (new := self._factored(trial, chosen))[0] > now[0] - rng.exponential():
                scales, now = trial, new
        return scales, self._inverse(now[1])

    def sample(self, sweeps: int, rng: np.random.Generator) -> Marginals:
        options, each, kept = self._options, self._each, []
        scales, chosen = SCALES.copy(), (options.log_weight - 9 * options.departs).argmax(axis=1)
        chosen = np.where(options.family[each, chosen] < 0, 0, chosen)
        for sweep in range(sweeps):
            count = options.departs[each, chosen].sum()
            share = rng.beta(TAIL_COUNTS[0] + count, TAIL_COUNTS[1] + each.size - count)
            weights = options.log_weight + np.log(np.where(options.departs, share, 1 - share))
            if each.size <= 30:  # a few stations may change their Moho only all together
                chosen = self._jumped(scales, chosen, weights, rng)
            scales, inverse = self._rescaled(scales, chosen, rng)
            weights += rng.gumbel(size=weights.shape)  # the likeliest option is then a draw
            _sweep(inverse, options.mean - MEAN, options.noise, weights, chosen)
            if sweep >= min(sweeps // 3, 100):
                self.states.append((scales, chosen.copy()))
                kept.append(self._marginals(scales, chosen, inverse))
        self.states = self.states[:: len(self.states) // _MAPPED + 1]
        return Marginals(*map(np.array, zip(*kept, strict=True)))

    def _marginals(self, scales: FloatArray, chosen: np.ndarray, inverse: FloatArray) -> Marginals:
        options, own, whole = self._options, (self._each, chosen), self._fields(scales)
        whole[self._each, :, self._each] += options.departs[own][:, None, None] * np.diag(TAIL**2)
        rows = whole.reshape(self._each.size, 2, -1)
        gain = (rows.reshape(inverse.shape) @ inverse).reshape(rows.shape)
        mean = MEAN + gain @ (options.mean[own] - MEAN).ravel()
        covariance = whole[self._each, :, self._each] - gain @ rows.mT
        return Marginals(mean, covariance, options.family[own], options.departs[own])

    def at(self, places: FloatArray) -> FloatArray:
        """``[first or second moment, field, place]`` of the fields with their nuggets."""
        distance, moments = cdist(places, self.places), np.zeros((2, 2, len(places)))
        for scales, chosen in self.states:
            _, factor, data = self._factored(scales, chosen)
            inverse, cross = self._inverse(factor), between(distance, scales)
            whole = np.exp(2 * scales[:2]) + np.exp(2 * scales[2:4]) + MEAN_SD**2
            for k in 0, 1:
                mean = MEAN[k] + cross[k] @ (inverse[k::2] @ data)
                known = np.sum(cross[k] @ inverse[k::2, k::2].copy() * cross[k], axis=1)
                moments[:, k] += mean, mean**2 + whole[k] - known
        return moments / len(self.states)


def _cores(places: FloatArray, index: np.ndarray) -> Iterator[np.ndarray]:
    if index.size <= _CORE:
        yield index
    else:
        order = index[np.argsort(places[index, np.ptp(places[index], axis=0).argmax()])]
        for half in np.array_split(order, 2):
            yield from _cores(places, half)


class Hierarchy:
    """The model of one group of stations. A large array is solved in overlapping patches."""

    def __init__(
        self, places: FloatArray, likelihoods: Sequence[Peaks], shared: FloatArray
    ) -> None:
        everyone, rng = np.arange(len(places)), np.random.default_rng(0)
        cores = [everyone] if len(places) <= _WHOLE else list(_cores(places, everyone))
        # The chances of rival Mohos take the most draws, and a small array can afford them.
        most = 4000 if any(peaks.family.any() for peaks in likelihoods) else 500
        sweeps = int(np.clip(24_000 // len(places), 240, most)) if len(cores) < 5 else 90
        self._patches = []
        self.marginals: dict[int, Marginals] = {}
        for core in cores:
            tree = KDTree(places[core])
            near = np.argsort(tree.query(places)[0] - np.isin(everyone, core), kind="stable")
            near = near[: max(_PATCH, core.size)]
            patch = Patch(places[near], options_of([likelihoods[i] for i in near]), shared[near])
            found = patch.sample(sweeps, rng)
            self.marginals |= {
                int(near[k]): Marginals(*(v[:, k] for v in found)) for k in range(core.size)
            }
            self._patches.append((tree, patch))

    def at(self, places: FloatArray, overlap: float) -> FloatArray:
        """``[field, mean or sd, place]``. Patches fade into each other over ``overlap`` km."""
        distance = np.array([tree.query(places)[0] for tree, _ in self._patches])
        weights = np.maximum(1 - (distance - distance.min(axis=0)) / overlap, 0) ** 2
        moments = np.zeros((2, 2, len(places)))
        for (_, patch), weight in zip(self._patches, weights / weights.sum(axis=0), strict=True):
            if (own := weight > 0).any():
                moments[..., own] += weight[own] * patch.at(places[own])
        return np.stack([moments[0], np.sqrt(np.maximum(moments[1] - moments[0] ** 2, 0))], axis=1)
