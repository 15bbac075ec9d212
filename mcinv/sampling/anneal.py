"""Finds the posterior's peaks by cooling a population from the prior.

This is waste-free sequential Monte Carlo (Dau & Chopin 2022): at each temperature some of the
population walk, and every place that they visit joins the next population.

A peak can be slight while the population is warm and matter once it is cold, and a small population
would lose it on the way. So along the axes on which rivals are expected, the rarer places get
an umbrella bias. The result has too much of the lesser peaks; the chains then weigh them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .mixture import normalised
from .moves import fitted, mover
from .partitions import Cut
from .space import Space
from .target import FloatArray
from .umbrella import Axis, Umbrella, systematic
from .walk import walk

_WALKERS, _STEPS = 128, 8  # at each temperature, for an effort of 1
_STRIDE = 6  # steps that change one layer of a partition, for each that would change everything
_RAREST = 0.002  # of the highest density: how slight a peak the umbrella keeps alive
_KEPT_SHARE = 0.5  # the effective share of the population that survives each cooling


class Annealed(NamedTuple):
    positions: FloatArray
    log_likelihood: FloatArray
    proposals: int
    log_evidence: float  # true only where no axis is biased


def _next_beta(likelihood: FloatArray, beta: float) -> float:
    finite = likelihood[np.isfinite(likelihood)]

    def is_gentle(trial: float) -> bool:
        weights = normalised((trial - beta) * finite)[0]
        return bool(1 / (weights @ weights) >= _KEPT_SHARE * finite.size)

    if is_gentle(1.0):
        return 1.0
    low, high = -30.0, np.log(1 - beta)
    for _ in range(14):
        middle = (low + high) / 2
        low, high = (middle, high) if is_gentle(beta + np.exp(middle)) else (low, middle)
    return float(min(beta + np.exp(high), 1.0))


def anneal(
    space: Space,
    rng: np.random.Generator,
    effort: int,
    count: int,
    axes: Sequence[Axis] = (),
    is_weighing: bool = False,
) -> Annealed:
    """``count`` rough posterior positions. The cost grows as the square of ``effort``.

    One that ``is_weighing`` the evidence keeps to the space's own likelihood, and walks further.
    """
    bias = Umbrella(space, axes, np.zeros(0))
    thin = effort * (_STRIDE if isinstance(space, Cut) else 1) * (1 + is_weighing)

    def near(positions: FloatArray) -> Space:
        return bias.over(space if is_weighing else space.surrogate(positions[:32]))

    walkers, steps, log_evidence = _WALKERS * effort, _STEPS * thin, 0.0
    positions = space.positions(space.target.draw(walkers * _STEPS, rng))
    likelihood = near(positions[:8]).evaluate(positions)[1]
    beta, step, proposals = 0.0, 0.7, len(positions)
    while beta < 1:
        cooler = _next_beta(likelihood, beta)
        weights, total = normalised((cooler - beta) * likelihood)
        before, bias = bias, bias.refitted(_RAREST, positions, weights)
        weights *= np.exp(bias(positions) - before(positions))
        weights /= weights.sum()
        log_evidence += float(total - np.log(weights.size))
        beta = cooler
        sample = positions[rng.choice(weights.size, weights.size, p=weights)]
        # A proposal narrower than the target would let the population shrink onto itself.
        mixture = fitted(space, sample, 2 + effort, rng, rounds=2 + effort, widen=1.1)
        start = positions[systematic(weights, walkers, rng.random())]
        moves = mover(near(mixture.centres), mixture, rng, step, True, beta)
        positions, likelihood, step = walk(moves, start, rng, steps, thin)
        positions, likelihood = positions.reshape(-1, start.shape[1]), likelihood.ravel()
        proposals += walkers * steps
    last = np.resize(rng.permutation(likelihood.size), count)  # a large ensemble takes some twice
    return Annealed(positions[last], likelihood[last], proposals, log_evidence)
