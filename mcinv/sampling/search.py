"""The search: it finds the posterior's modes by cooling a population from the prior.

This is waste-free sequential Monte Carlo (Dau & Chopin 2022): at each temperature some of the
population walk, and every place that they visit joins the next population.

A mode can be slight while the population is warm and matter once it is cold, and a small population
would lose it on the way. So along the axes on which several modes are expected, the rarer places get
an umbrella bias. The result has too much of the lesser modes; the chains then weigh them.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mcinv.runtime.workers import Mapper

from .jumps import ReversibleJumps
from .kernel import Kernel, walk
from .metropolis import Metropolis
from .mixture import normalised
from .space import Space
from .state import State
from .target import FloatArray, Target
from .umbrella import Axis, Umbrella, systematic
from .warm_up import STUCK

_WALKERS, _STEPS = 128, 8  # at each temperature, for an effort of 1
_MOST_EFFORT = 4
_SPREADING = 10  # rounds in which walkers leave a narrow peak for a broad one
# The positions to which a surrogate is fitted, and the temperatures or rounds that it serves.
_EXAMPLES, _REFIT = 200, 3
_SLICES = 12  # of each annealed population, to fit the first proposal to
_RAREST = 0.002  # of the highest density: how slight a mode the umbrella keeps alive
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
    kernel: Kernel,
    rng: np.random.Generator,
    effort: int,
    count: int,
    axes: Sequence[Axis] = (),
    is_weighing: bool = False,
    visits: int = _STEPS,
) -> Annealed:
    """``count`` rough posterior positions. The cost grows as the square of ``effort``.

    One that ``is_weighing`` the evidence keeps to the space's own likelihood, and walks further. At each
    temperature, each walker adds its ``visits`` to the population.
    """
    space, thin = kernel.space, effort * kernel.stride * (1 + is_weighing)
    bias = Umbrella(space, axes, np.zeros(0))

    def near(positions: FloatArray) -> Space:
        return space if is_weighing else space.surrogate(positions[:_EXAMPLES])

    walkers, steps, log_evidence = _WALKERS * effort, visits * thin, 0.0
    positions = space.positions(space.target.draw(walkers * visits, rng))
    likelihood = (surrogate := near(positions)).evaluate(positions)[1]
    beta, step, proposals, stage = 0.0, 0.7, len(positions), 0
    while beta < 1:
        cooler = _next_beta(likelihood, beta)
        weights, total = normalised((cooler - beta) * likelihood)
        before, bias = bias, bias.refitted(_RAREST, positions, weights)
        weights *= np.exp(bias(positions) - before(positions))
        weights /= weights.sum()
        log_evidence += float(total - np.log(weights.size))
        beta, stage = cooler, stage + 1
        sample = positions[rng.choice(weights.size, weights.size, p=weights)]
        # A proposal narrower than the target would let the population shrink onto itself.
        proposal = kernel.fitted(sample, 2 + effort, rng, rounds=effort, widen=1.1)
        start = positions[systematic(weights, walkers, rng.random())]
        surrogate = surrogate if stage % _REFIT else near(sample)
        moves = kernel.mover(bias.over(surrogate), proposal, rng, step, True, beta)
        positions, likelihood, step = walk(moves, start, rng, steps, thin)
        positions, likelihood = positions.reshape(-1, start.shape[1]), likelihood.ravel()
        proposals += walkers * steps
    last = np.resize(rng.permutation(likelihood.size), count)  # a large ensemble takes some twice
    return Annealed(positions[last], likelihood[last], proposals, log_evidence)


def quick_draws(target: Target, rng: np.random.Generator) -> tuple[FloatArray, float]:
    """Points from one short annealing, which is enough for a dozen parameters, and a rough log evidence."""
    kernel, visits = Metropolis(target), _STEPS // 2
    found = anneal(kernel, rng, 1, _WALKERS * visits, visits=visits)
    return kernel.space.points(found.positions), found.log_evidence


def rough_draws(
    target: Target, rng: np.random.Generator, near: FloatArray | None = None
) -> FloatArray:
    """Points as ``[step, walker]``, from a short walk on a surrogate.

    It starts from one annealing or else, with no search for other modes, spreads out from the points ``near``.
    """
    kernel: Kernel = (
        ReversibleJumps(target) if getattr(target, "partitions", None) else Metropolis(target)
    )
    if near is None:
        pool, rounds = anneal(kernel, rng, 1, _WALKERS * _STEPS).positions, 2
    else:
        pool, rounds = kernel.space.positions(rng.permutation(near)), _SPREADING
    start, step = pool[:_WALKERS], 0.6
    for stage in range(rounds):
        if not stage % _REFIT:
            surrogate = kernel.space.surrogate(rng.permutation(pool)[:_EXAMPLES])
        proposal = kernel.fitted(pool, 3 if near is None else 2, rng, rounds=1, widen=1.2)
        moves = kernel.mover(surrogate, proposal, rng, step, True, 1.0)
        positions, _, step = walk(moves, start, rng, 12 * kernel.stride, 2 * kernel.stride)
        pool, start = np.concatenate(positions), positions[-1]
    return kernel.space.points(positions)


class Search:
    """Each chain anneals on its own. ``watch`` turns positions into the quantities that tell modes apart."""

    def __init__(
        self, kernel: Kernel, axes: Sequence[Axis], watch: Callable[[FloatArray], FloatArray]
    ) -> None:
        # Two modes may have one sum, and differ only in how its parts share it.
        parts = [[part] for axis in axes if len(axis) > 1 for part in axis]
        self._walkers, self._axes, self._watch = kernel.walkers, [*axes, *parts], watch

    def run(self, state: State, run: Mapper, generators: Sequence[np.random.Generator]) -> None:
        """With twice the effort of the last search. The modes that are known already are kept."""
        state.effort, chains = max(1, 2 * state.effort), len(generators)
        tasks = [(rng, state.effort, _SLICES * self._walkers, self._axes) for rng in generators]
        found, values, proposals, _ = map(np.array, zip(*run(anneal, tasks), strict=True))
        positions = np.moveaxis(found.reshape(chains, _SLICES, self._walkers, -1), 1, 0)
        likelihood = np.moveaxis(values.reshape(chains, _SLICES, -1), 1, 0)
        state.annealed = found[:, : self._walkers].copy()
        if len(state.positions):
            half = np.s_[-_SLICES:, :, ::2]
            positions[half], likelihood[half] = state.positions[half], state.log_likelihood[half]
        state.positions, state.log_likelihood = positions, likelihood
        state.proposals += int(proposals.sum())
        state.step, state.log_bias = np.full(chains, 0.5), np.zeros(0)

    def needs_repeating(self, state: State) -> bool:
        """Unless most annealings came by themselves to where the walkers have now gathered.

        If only a lucky few did, a still better mode may have escaped them all.
        """
        if state.effort >= _MOST_EFFORT:
            return False
        both = [p.reshape(-1, p.shape[-1]) for p in (state.positions, state.annealed)]
        # Azimuths are unwrapped together.
        gathered, annealed = np.split(self._watch(np.vstack(both)), [len(both[0])])
        likelihood = state.log_likelihood.ravel()
        annealed = annealed.reshape(*state.annealed.shape[:-1], -1)
        gathered = gathered[likelihood > np.quantile(likelihood, 0.9) - STUCK]
        low, high = gathered.min(axis=0) - 1e-9, gathered.max(axis=0) + 1e-9
        inside = np.all((annealed >= low) & (annealed <= high), axis=-1).mean(axis=1)
        return bool(np.mean(inside > 0.1) <= 0.5)

    @staticmethod
    def joined_by(walkers: FloatArray, likelihood: FloatArray, round_: int) -> State:
        """The state of a new search that keeps these walkers."""
        tiled = [np.repeat(values[None], _SLICES, axis=0) for values in (walkers, likelihood)]
        return State(round=round_, positions=tiled[0], log_likelihood=tiled[1])
