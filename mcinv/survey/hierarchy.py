"""The fields of Moho depth and Vp/Vs, over each station's likelihood. All other fields follow these two.

docs/surveys.md states it. A likelihood is a mixture of Gaussians, so once every station has chosen
one of its peaks the fields integrate out exactly. The choices and the fields' scales are then drawn
by a collapsed Gibbs sampler, in which each datum counts once.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from mcinv.forward.jit import helper, kernel
from mcinv.forward.model import FloatArray

from .fields import Conditioned, Errors, Patches, Places, matched
from .peaks import PAIR, Peaks, log_normal

# All chosen. Pairs are for the Moho depth in km, and for Vp/Vs.
REGION = np.array([[38.0, 1.76], [20.0, 0.048]])  # the means of the region, and their sds
USUAL_RATIO_SD = 0.065  # the prior's sd of Vp/Vs, for which the scales are given. They go with it.
TAIL = np.array([4.0, 0.08])  # the sd by which a station may depart from the fields
TAIL_COUNTS = 1, 19  # the Beta prior of the share of stations that do
WRONG = 0.02  # the chance that a station's result has nothing to do with its crust
# Logarithms of the fields' sds, their nuggets' sds, their length in km, and the odds of their rough part.
SCALES = np.log([4.0, 0.029, 0.2, 0.009, 100.0, 0.05])
SCALES_SD = np.array([0.7, 0.6, 1.0, 0.8, 1.0, 2.5])
_ANYWHERE = np.diag([25.0, 0.2]) ** 2
_MAPPED, _APART = 32, 5  # the most states that the maps average, and the fewest sweeps between them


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
        centre = np.array([np.median(peaks.mean[:, 0]), REGION[0, 1]])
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

    def __init__(
        self, distance: FloatArray, options: Options, shared: FloatArray, ratio: FloatArray
    ) -> None:
        self._distance, self._options, self._shared, self._each = (
            distance,
            options,
            shared,
            np.arange(shared.size),
        )
        wider = ratio[1] / USUAL_RATIO_SD
        self._region = np.column_stack([REGION[:, 0], [ratio[0], wider * REGION[1, 1]]])
        self._usual = SCALES + np.log([1, wider, 1, wider, 1, 1])
        self.states: list[tuple[FloatArray, np.ndarray]] = []

    def given(self, scales: FloatArray, chosen: np.ndarray) -> Conditioned:
        own = self._each, chosen
        errors = Errors(self._options.noise[own], self._shared)
        return Conditioned(self._distance, scales, self._region, self._options.mean[own], errors)

    def _log_density(self, state: Conditioned) -> float:
        return (
            state.log_evidence - float(np.sum(((state.scales - self._usual) / SCALES_SD) ** 2)) / 2
        )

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
            self.given(scales, choice).log_evidence
            + weights[self._each, choice].sum()
            - np.logaddexp.reduce(depth_odds + jumps[:, self._each, choice].sum(axis=1))
            for choice in (chosen, other)
        )
        return other if after > before - rng.exponential() else chosen

    def _rescaled(
        self, scales: FloatArray, chosen: np.ndarray, rng: np.random.Generator
    ) -> Conditioned:
        """After two Metropolis steps of the scales."""
        now, lengths = self.given(scales, chosen), SCALES_SD * (8 / (8 + chosen.size)) ** 0.3
        for _ in range(2):
            new = self.given(now.scales + rng.normal(0, lengths) * (rng.random(6) < 0.4), chosen)
            now = (
                new if self._log_density(new) > self._log_density(now) - rng.exponential() else now
            )
        return now

    def sample(self, sweeps: int, rng: np.random.Generator) -> Marginals:
        options, each, kept = self._options, self._each, []
        scales, chosen = self._usual, (options.log_weight - 9 * options.departs).argmax(axis=1)
        chosen = np.where(options.family[each, chosen] < 0, 0, chosen)
        for sweep in range(sweeps):
            count = options.departs[each, chosen].sum()
            share = rng.beta(TAIL_COUNTS[0] + count, TAIL_COUNTS[1] + each.size - count)
            weights = options.log_weight + np.log(np.where(options.departs, share, 1 - share))
            if each.size <= 30:  # a few stations may change their Moho only all together
                chosen = self._jumped(scales, chosen, weights, rng)
            scales = (state := self._rescaled(scales, chosen, rng)).scales
            weights += rng.gumbel(size=weights.shape)  # the likeliest option is then a draw
            _sweep(state.inverse, options.mean - self._region[0], options.noise, weights, chosen)
            if sweep >= min(sweeps // 3, 100):
                self.states.append((scales, chosen.copy()))
                kept.append(self._marginals(state.prior, chosen, state.inverse))
        self.states = self.states[:: max(len(self.states) // _MAPPED + 1, _APART)]
        return Marginals(*map(np.array, zip(*kept, strict=True)))

    def _marginals(self, whole: FloatArray, chosen: np.ndarray, inverse: FloatArray) -> Marginals:
        options, own = self._options, (self._each, chosen)
        whole[self._each, :, self._each] += options.departs[own][:, None, None] * np.diag(TAIL**2)
        rows = whole.reshape(self._each.size, 2, -1)
        gain = (rows.reshape(inverse.shape) @ inverse).reshape(rows.shape)
        mean = self._region[0] + gain @ (options.mean[own] - self._region[0]).ravel()
        covariance = whole[self._each, :, self._each] - gain @ rows.mT
        return Marginals(mean, covariance, options.family[own], options.departs[own])


class Hierarchy:
    """Of one group of stations. ``ratio`` is the mean and the sd of the prior of Vp/Vs."""

    def __init__(
        self,
        patches: Patches,
        likelihoods: Sequence[Peaks],
        shared: FloatArray,
        ratio: Sequence[float] = (REGION[0, 1], USUAL_RATIO_SD),
    ) -> None:
        # The chances of rival Mohos take the most draws, and a small array can afford them.
        most, rng = (
            4000 if any(peaks.family.any() for peaks in likelihoods) else 500,
            np.random.default_rng(0),
        )
        sweeps = int(np.clip(24_000 // shared.size, 240, most)) if len(patches.cores) < 5 else 90
        self._patches, found = [], dict[int, Marginals]()
        for core, near, distance in zip(
            patches.cores, patches.near, patches.distances, strict=True
        ):
            patch = Patch(
                distance, options_of([likelihoods[i] for i in near]), shared[near], np.array(ratio)
            )
            each = patch.sample(sweeps, rng)
            found |= {int(near[k]): Marginals(*(v[:, k] for v in each)) for k in range(core.size)}
            self._patches.append(patch)
        self.marginals = [found[i] for i in range(shared.size)]

    def at(self, places: Places) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The mean and the variance ``[field, place]``, and the draws."""
        patches = self._patches
        mean, variance, draws = places.mixed(
            lambda i: [patches[i].given(*state) for state in patches[i].states], PAIR
        )
        return mean, variance, matched(draws, mean, variance)
