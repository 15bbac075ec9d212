"""Runs independent chains until they converge.

A *chain* is a batch of walkers, annealed from the prior on its own. The run then goes through
*epochs*. Each fits the proposal to the epoch before and leaves it fixed. The warm-up is
discarded, and so is the oldest quarter of the draws whenever a later epoch begins, or all of
them if they drift. Work is done in short *rounds*, each
seeded by its number, so neither the number of processes nor a restart changes a single draw.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal

import numpy as np

from mcinv.runtime.workers import Mapper, workers

from .anneal import anneal
from .diagnostics import R_HAT_LIMIT, r_hats, sample_sizes
from .mixture import Mixture, cross_fitted, is_split
from .moves import ensemble, fitted, mover, surrogate_for
from .partitions import Cut
from .space import Space, space_of
from .state import State, by_time, by_walker
from .target import Draws, FloatArray, Target
from .umbrella import Axis, Umbrella, places, systematic, unbiased
from .walk import Walk, walk

Method = Literal["metropolis", "emcee", "jumps"]

# (steps, thinning) of each epoch. The first ones only warm up; any later one may end the run.
_EPOCHS = {
    "metropolis": (
        (20, 2),
        (30, 2),
        (48, 2),
        (128, 8),
        (256, 8),
        (512, 16),
        (1024, 32),
        (2048, 32),
        (3584, 64),
    ),
    "emcee": ((40, 2), (60, 3), (100, 5), (1280, 16), (4000, 40), (16000, 160)),
    "jumps": ((200, 20), (300, 25), (480, 40), (8000, 40), (20000, 100)),
}
_WARM_UP = 3
_WALKERS = 64
_COMPONENTS = 12
_KEPT = 24  # draws of each walker
# Far more than convergence asks for: each walker must itself have crossed the posterior a few times.
_ESS_PER_WALKER = 4
_SLICES = 12  # of each annealed population, to fit the first proposal to
_MOST_EFFORT = 4
# A lesser peak fills slowly while its component is fitted to few walkers, so the warm-up goes on.
_LINGER = 3
_RAREST = (
    0.025  # for the umbrella. Favouring slighter places only adds some in which walkers stick.
)
# The sd of a surrogate's error in log-likelihood at which it costs more than it saves.
_POOR_SURROGATE = 1.0
_STRAY = 20.0  # a walker this far below the best tenth in log-likelihood is in a negligible peak


def _walk(
    space: Space,
    start: FloatArray,
    rng: np.random.Generator,
    step: float,
    mixture: Mixture,
    method: Method,
    steps: int,
    thin: int,
    is_warm_up: bool,
    uses_surrogate: bool,
    axes: Sequence[Axis],
    log_bias: FloatArray,
) -> Walk:
    space = Umbrella(space, axes, log_bias).over(space)
    guide = surrogate_for(space, mixture) if uses_surrogate else space
    if method == "emcee":
        return ensemble(guide if is_warm_up else space, start, mixture, rng, steps, thin)
    exact = space if guide is not space and not is_warm_up else None
    return walk(mover(guide, mixture, rng, step, is_warm_up), start, rng, steps, thin, exact)


class Chains:
    """``watch`` turns points into the quantities that must converge, as ``[point, quantity]``.

    ``rivals`` is the index of a parameter in which the posterior may well have several peaks. So it may
    in the sum of the ``parts``, each of which counts only above zero.
    """

    def __init__(
        self,
        target: Target,
        method: Method = "metropolis",
        seed: int = 0,
        chains: int = 4,
        watch: Callable[[FloatArray], FloatArray] = np.asarray,
        max_steps: int | None = None,
        rivals: int | None = None,
        parts: Sequence[int] = (),
    ) -> None:
        self._space = Cut(target) if method == "jumps" else space_of(target)
        self._method, self._seed = method, seed
        self._chains, self._watch = chains, watch
        # Cuts seldom lead from peak to peak, so annealing must give each its true share.
        self._axes: list[Axis] = [] if rivals is None or method == "jumps" else [[rivals]]
        self._axes += [parts] if parts and self._axes else []
        self._walkers = max(_WALKERS, 4 * target.low.size if method == "emcee" else 0)
        self._epochs = list(_EPOCHS[method])
        if max_steps is not None:  # the last epoch gets this length
            sampling = [epoch for epoch in self._epochs[_WARM_UP:] if 2 * epoch[0] <= max_steps]
            thin = max(max_steps // 100, 1)
            self._epochs[_WARM_UP:] = [*sampling, (max(max_steps // thin, 4) * thin, thin)]
        self._may_run_on = max_steps is None
        self.wanted_ess = _ESS_PER_WALKER * self._walkers * chains

    def run(
        self,
        jobs: int = 1,
        state: State | None = None,
        after_round: Callable[[State], None] = lambda _: None,
    ) -> Draws:
        """Carry ``state`` on to the end. ``after_round`` may save it, or show it."""
        state = state or State()
        with workers(self._space, min(jobs, self._chains)) as run:
            while not state.finished:
                (self._anneal if state.epoch < 0 else self._sample)(state, run)
                state.round += 1
                after_round(state)
        points, likelihood, weights = map(by_walker, self._kept(state))
        stats = {
            "proposals": int(state.proposals),
            "walkers": self._walkers,
            "steps": len(state.positions) * self._epochs[state.epoch][1],
            "annealing_effort": int(state.effort),
            "stopped_by": "convergence" if state.settled else "cap",
        }
        unsettled = () if state.settled else self._unsettled(state)
        return Draws(unbiased(points, weights), unbiased(likelihood, weights), stats, unsettled)

    def adopted(self, state: State) -> State | None:
        """What can be used of the state of a run that may have had other inputs.

        Draws whose likelihoods are this target's carry on. Walkers that have no draws to show
        for themselves join a new search, which is sound wherever they came from.
        """
        if state.current.shape != (self._chains, self._walkers, self._space.target.low.size):
            return None
        walkers = state.current.reshape(-1, state.current.shape[-1])
        found = self._space.evaluate(walkers)[1].reshape(self._chains, -1)
        if not np.isfinite(found).all():
            return None
        if len(state.positions):
            if not np.allclose(found, state.log_likelihood[-1], rtol=1e-5, atol=1e-4):
                return None
            is_known = state.weights.size and 0 <= state.epoch < len(self._epochs)
            if is_known and (self._steps_left(state) > 0 or state.finished):
                return state
        tiled = [np.repeat(values[None], _SLICES, axis=0) for values in (state.current, found)]
        return State(round=state.round, positions=tiled[0], log_likelihood=tiled[1])

    def _rng(self, state: State, stream: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, state.round, stream])

    def _anneal(self, state: State, run: Mapper) -> None:
        state.effort = max(1, 2 * state.effort)
        tasks = [
            (self._rng(state, c), state.effort, _SLICES * self._walkers, self._axes)
            for c in range(self._chains)
        ]
        found, values, proposals, _ = map(np.array, zip(*run(anneal, tasks), strict=True))
        positions = np.moveaxis(found.reshape(self._chains, _SLICES, self._walkers, -1), 1, 0)
        likelihood = np.moveaxis(values.reshape(self._chains, _SLICES, -1), 1, 0)
        state.annealed = found[:, : self._walkers].copy()
        if len(state.positions):  # keep the peaks that are known
            half = np.s_[-_SLICES:, :, ::2]
            positions[half], likelihood[half] = state.positions[half], state.log_likelihood[half]
        state.positions, state.log_likelihood = positions, likelihood
        state.proposals += int(proposals.sum())
        state.step, state.log_bias = np.full(self._chains, 0.5), np.zeros(0)
        self._next_epoch(state)

    def _search_is_sound(self, state: State) -> bool:
        """Whether most annealings came by themselves to where the walkers have now gathered.

        If only a lucky few did, a still better peak may have escaped them all.
        """
        gathered = self._watched(self._space.points(state.positions))
        likelihood = state.log_likelihood
        gathered = gathered[likelihood > np.quantile(likelihood, 0.9) - _STRAY]
        low, high = gathered.min(axis=0) - 1e-9, gathered.max(axis=0) + 1e-9
        annealed = self._watched(self._space.points(state.annealed))
        inside = np.all((annealed >= low) & (annealed <= high), axis=-1).mean(axis=1)
        return bool(np.mean(inside > 0.1) > 0.5)

    def _umbrella(self, state: State) -> Umbrella:
        return Umbrella(self._space, self._axes, state.log_bias)

    def _rebias(self, state: State, rng: np.random.Generator) -> None:
        """Fit the umbrella to the last epoch's draws, on the axes that need it; and resample those under it."""
        before, positions = self._umbrella(state), state.positions
        needed = np.array([self._has_rivals(state, axis) for axis in self._axes], bool)
        state.log_bias = before.refitted(_RAREST, positions).log_factors * needed[:, None]
        weights = np.exp(self._umbrella(state)(positions) - before(positions))
        for place in np.ndindex(weights.shape[:2]):
            chosen = systematic(weights[place], self._walkers, rng.random())
            for values in positions[place], state.log_likelihood[place]:
                values[:] = values[chosen]

    def _has_rivals(self, state: State, axis: Axis) -> bool:
        weights = np.exp(-self._umbrella(state)(state.positions)).ravel()
        values = places(self._space, axis, state.positions).ravel()
        values = values[systematic(weights, weights.size)]
        distance = np.abs(values - np.median(values))
        return bool(np.mean(distance > 8 * np.median(distance)) > 0.005 or is_split(values))

    def _watched(self, points: FloatArray) -> FloatArray:
        return self._watch(points.reshape(-1, points.shape[-1])).reshape(*points.shape[:-1], -1)

    def _fit_proposals(self, state: State, rng: np.random.Generator) -> None:
        components = _COMPONENTS + 2 * max(state.epoch + 1 - _WARM_UP, 0)
        count = (300 if state.epoch < _WARM_UP - 1 else 600) * components
        some = rng.permutation(state.log_likelihood.size)[:count]
        pool = state.positions.reshape(-1, state.positions.shape[-1])[some]
        mixture = fitted(self._space, pool, components, rng)
        state.weights, state.means, state.factors = mixture.weights, mixture.means, mixture.factors
        state.knots = mixture.knots
        if self._method != "jumps":
            chains = some // self._walkers % self._chains
            density = self._umbrella(state).over(self._space).log_prior(pool)
            density += state.log_likelihood.ravel()[some]
            state.weights, state.means, state.factors = cross_fitted(mixture, pool, density, chains)

    def _surrogate_is_good(self, state: State, walkers: FloatArray) -> bool:
        some = walkers[:, ::2].reshape(-1, walkers.shape[-1])
        surrogate = surrogate_for(self._space, state.mixture(0))
        exact, cheap = (space.evaluate(some)[1] for space in (self._space, surrogate))
        return bool(np.isfinite(exact + cheap).all() and np.std(exact - cheap) < _POOR_SURROGATE)

    def _next_epoch(self, state: State) -> None:
        rng = self._rng(state, self._chains)
        if 0 <= state.epoch < _WARM_UP:
            self._rebias(state, rng)
        current, likelihood = state.positions[-1].copy(), state.log_likelihood[-1]
        typical = np.quantile(likelihood, 0.9)
        # A mixture's jumps bring a stray back, so there it may be left further out.
        least = typical - _STRAY - current.shape[-1] * (self._method != "jumps")
        may_carry = self._may_carry(state) and (state.log_likelihood >= least).all()
        for chain in range(self._chains):
            strays = likelihood[chain] < least
            donors = current[chain][~strays] if not strays.all() else current[likelihood >= typical]
            current[chain][strays] = rng.choice(donors, strays.sum())
        self._fit_proposals(state, rng)
        is_checked = state.uses_surrogate and state.epoch >= _WARM_UP - 2
        if is_checked and not self._surrogate_is_good(state, current):
            state.uses_surrogate = False
            if state.epoch < _WARM_UP:  # a warm-up that it has misled begins again
                state.epoch = 0
        kept, count = np.zeros(0, int), len(state.positions)
        if may_carry:
            stride = self._epochs[state.epoch + 1][1] // self._epochs[state.epoch][1]
            kept = np.arange(count - 1, count // 4 - 1, -stride)[::-1]
        state.current, state.epoch, state.carried = current, state.epoch + 1, kept.size
        state.positions, state.log_likelihood = state.positions[kept], state.log_likelihood[kept]
        state.ess *= 0.75 * may_carry

    def _steps_left(self, state: State) -> int:
        """In this epoch. The last one runs on if it is nearly there."""
        length, thin = self._epochs[state.epoch]
        is_last = self._may_run_on and state.epoch == len(self._epochs) - 1
        is_near = is_last and state.ess > 0.6 * self.wanted_ess
        return length * (1 + is_near) - (len(state.positions) - state.carried) * thin

    def _sample(self, state: State, run: Mapper) -> None:
        steps, thin = self._steps_left(state), self._epochs[state.epoch][1]
        done, is_warm_up = len(state.positions), state.epoch < _WARM_UP
        if not is_warm_up:  # aim at the wanted ESS, in rounds short enough for frequent checkpoints
            wanted = done * (1.05 * self.wanted_ess / max(state.ess, 1) - 1) if done else 16
            steps = min(steps, thin * int(np.clip(wanted, 4, 32)))
        how: dict[str, Any] = {
            "method": self._method,
            "is_warm_up": is_warm_up,
            "uses_surrogate": state.uses_surrogate,
            "axes": self._axes,
            "log_bias": state.log_bias,
        }
        each = partial(_walk, steps=steps, thin=thin, **how)
        tasks = [
            (state.current[c], self._rng(state, c), state.step[c], state.mixture(c))
            for c in range(self._chains)
        ]
        positions, likelihood, state.step = map(np.array, zip(*run(each, tasks), strict=True))
        state.positions = np.concatenate([state.positions, np.moveaxis(positions, 1, 0)])
        state.log_likelihood = np.concatenate([state.log_likelihood, np.moveaxis(likelihood, 1, 0)])
        state.current = state.positions[-1]
        state.proposals += steps * self._chains * self._walkers
        if not is_warm_up:
            self._judge(state)
        is_over = self._steps_left(state) <= 0
        state.finished = state.settled or (is_over and state.epoch == len(self._epochs) - 1)
        if is_over and not state.finished:
            may_search = (
                state.epoch == _WARM_UP - 1 and state.effort < _MOST_EFFORT and not state.lingered
            )
            if may_search and not self._search_is_sound(state):
                state.epoch = -1
            else:
                may_linger = state.epoch == _WARM_UP - 1 and state.lingered < _LINGER
                if may_linger and self._axes and self._has_rivals(state, self._axes[0]):
                    state.epoch, state.lingered = state.epoch - 1, state.lingered + 1
                self._next_epoch(state)

    def _kept(self, state: State) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Points, log-likelihoods, and the weights that undo the umbrella, as ``[time, chain, walker]``."""
        count = len(state.positions)
        times = np.linspace(0, count - 1, min(count, _KEPT)).round().astype(int)
        weights = np.exp(-self._umbrella(state)(positions := state.positions[times]))
        return self._space.points(positions), state.log_likelihood[times], weights

    def _series(self, state: State) -> tuple[FloatArray, FloatArray]:
        """What must converge, as ``[chain, draw, quantity]``: one walker after another, and in order of time.

        Chains that drift in step agree with one another, but in the second order their halves do not.
        """
        points, likelihood, weights = self._kept(state)
        values = np.concatenate([self._watched(points), likelihood[..., None]], axis=-1)
        first, second = (unbiased(order(values), order(weights)) for order in (by_walker, by_time))
        return first, second

    def _judge(self, state: State) -> None:
        walkers, times = self._series(state)
        state.r_hat, state.ess = float(r_hats(walkers).max()), float(sample_sizes(walkers).min())
        if state.r_hat < R_HAT_LIMIT and state.ess >= self.wanted_ess:
            state.settled = bool(r_hats(times).max() < R_HAT_LIMIT)

    def _unsettled(self, state: State) -> tuple[int, ...]:
        walkers, times = self._series(state)
        is_mixed = np.maximum(r_hats(walkers), r_hats(times)) < R_HAT_LIMIT
        return tuple(np.flatnonzero(~is_mixed | (sample_sizes(walkers) < self.wanted_ess)).tolist())

    def _may_carry(self, state: State) -> bool:
        """Whether the draws so far may be kept. They drift while a peak that was found late fills."""
        if not self._may_run_on or state.epoch < _WARM_UP:
            return False
        return bool(r_hats(self._series(state)[1]).max() - state.r_hat < R_HAT_LIMIT - 1)
