"""Runs chains until they converge: the search, the warm-up, a transition kernel and the stopping rule.

A *chain* is a batch of walkers, which searches from the prior on its own. The run then goes through
*epochs*. Each fits the proposals to the draws of all the chains in the epoch before, and leaves them
fixed. The warm-up is discarded, and so is the oldest quarter of the draws whenever a later epoch
begins, or all of them if they drift. Work is done in short *rounds*, each seeded by its number, so
neither the number of processes nor a restart changes a single draw.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal

import numpy as np

from mcinv.runtime.workers import Mapper, workers

from .ensemble import Ensemble
from .jumps import ReversibleJumps
from .kernel import Kernel, Leg, Walk
from .metropolis import Metropolis
from .search import Search
from .state import State, by_walker
from .stopping import StoppingRule, kept
from .target import Draws, FloatArray, Target
from .umbrella import Axis, Umbrella, unbiased
from .warm_up import WARM_UP, WarmUp

Method = Literal["metropolis", "emcee", "jumps"]
_KERNELS: dict[Method, Callable[[Target], Kernel]] = {
    "metropolis": Metropolis,
    "emcee": Ensemble,
    "jumps": ReversibleJumps,
}


def _walk(
    kernel: Kernel,
    *own: Any,
    leg: Leg,
    is_warm_up: bool,
    examples: FloatArray | None,
    axes: Sequence[Axis],
    log_bias: FloatArray,
) -> Walk:
    """One chain's round. ``own`` are its proposal, its walkers, its generator and its step length."""
    bias, (proposal, start, rng, step) = Umbrella(kernel.space, axes, log_bias), own
    space = bias.over(kernel.space)
    surrogate = space if examples is None else bias.over(kernel.surrogate(examples))
    return kernel.walk(space, surrogate, proposal, start, rng, step, leg, is_warm_up)


class Chains:
    """``watch`` turns points into the quantities that must converge, as ``[point, quantity]``.

    ``axes`` are the parameters, or sums of them, along which the posterior may well have several modes.
    """

    def __init__(
        self,
        target: Target,
        method: Method = "metropolis",
        seed: int = 0,
        chains: int = 4,
        watch: Callable[[FloatArray], FloatArray] = np.asarray,
        max_steps: int | None = None,
        axes: Sequence[Axis] = (),
    ) -> None:
        self._kernel = kernel = _KERNELS[method](target)
        self._seed, self._chains, self._watch = seed, chains, watch
        # Where the kernel cannot weigh the modes, the search must give each its true share.
        self._axes = axes if kernel.crosses_modes else ()
        self._search = Search(kernel, self._axes, self._watched)
        self._warm_up = WarmUp(kernel, self._axes)
        self.rule = StoppingRule(self._watched, self._warm_up.umbrella, chains * kernel.walkers)
        self._epochs, self._may_run_on = list(kernel.epochs), max_steps is None
        if max_steps is not None:  # the last epoch gets this length
            sampling = [leg for leg in self._epochs[WARM_UP:] if 2 * leg.steps <= max_steps]
            thin = max(max_steps // 100, 1)
            self._epochs[WARM_UP:] = [*sampling, Leg(max(max_steps // thin, 4) * thin, thin)]

    def run(
        self,
        jobs: int = 1,
        state: State | None = None,
        after_round: Callable[[State], None] = lambda _: None,
    ) -> Draws:
        """Carry ``state`` on to the end. ``after_round`` may save it, or show it."""
        state = state or State()
        with workers(self._kernel, min(jobs, self._chains)) as run:
            while not state.finished:
                if state.is_searching:
                    self._search.run(state, run, [self._rng(state, c) for c in range(self._chains)])
                    self._begin_epoch(state, 0)
                else:
                    self._sample(state, run)
                    self._move_on(state)
                state.round += 1
                after_round(state)
        positions, likelihood, weights = map(by_walker, kept(state, self._warm_up.umbrella(state)))
        stats = {
            "proposals": int(state.proposals),
            "walkers": self._kernel.walkers,
            "steps": len(state.positions) * self._epochs[state.epoch].thin,
            "annealing_effort": int(state.effort),
            "stopped_by": "convergence" if state.settled else "cap",
        }
        points = unbiased(self._kernel.space.points(positions), weights)
        unsettled = () if state.settled else self.rule.unsettled(state)
        return Draws(points, unbiased(likelihood, weights), stats, unsettled)

    def adopted(self, state: State) -> State | None:
        """What can be used of the state of a run that may have had other inputs.

        Draws whose likelihoods are this target's carry on. Walkers that have no draws to show
        for themselves join a new search, which is sound wherever they came from.
        """
        space = self._kernel.space
        if state.current.shape != (self._chains, self._kernel.walkers, space.target.low.size):
            return None
        walkers = state.current.reshape(-1, state.current.shape[-1])
        found = space.evaluate(walkers)[1].reshape(self._chains, -1)
        if not np.isfinite(found).all():
            return None
        if len(state.positions):
            if not np.allclose(found, state.log_likelihood[-1], rtol=1e-5, atol=1e-4):
                return None
            is_known = state.tuning and not state.is_searching and state.epoch < len(self._epochs)
            if is_known and (self._steps_left(state) > 0 or state.finished):
                return state
        return self._search.joined_by(state.current, found, state.round)

    def _rng(self, state: State, stream: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, state.round, stream])

    def _watched(self, positions: FloatArray) -> FloatArray:
        points = self._kernel.space.points(positions)
        return self._watch(points.reshape(-1, points.shape[-1])).reshape(*points.shape[:-1], -1)

    def _steps_left(self, state: State) -> int:
        """In this epoch. The last one runs on if it is nearly there."""
        length, thin = self._epochs[state.epoch]
        is_last = self._may_run_on and state.epoch == len(self._epochs) - 1
        is_near = is_last and state.ess > 0.6 * self.rule.wanted_ess(state)
        return length * (1 + is_near) - (len(state.positions) - state.carried) * thin

    def _sample(self, state: State, run: Mapper) -> None:
        """One round of every chain."""
        steps, thin = self._steps_left(state), self._epochs[state.epoch].thin
        if not (is_warm_up := state.epoch < WARM_UP):
            steps = min(steps, thin * self.rule.draws_wanted(state))
        each = partial(
            _walk,
            leg=Leg(steps, thin),
            is_warm_up=is_warm_up,
            examples=self._warm_up.examples(state) if state.uses_surrogate else None,
            axes=self._axes,
            log_bias=state.log_bias,
        )
        chains = range(self._chains)
        proposals = [self._kernel.proposal(state.tuning, c) for c in chains]
        generators = [self._rng(state, c) for c in chains]
        tasks = zip(proposals, state.current, generators, state.step, strict=True)
        positions, likelihood, state.step = map(np.array, zip(*run(each, tasks), strict=True))
        state.positions = np.concatenate([state.positions, np.moveaxis(positions, 1, 0)])
        state.log_likelihood = np.concatenate([state.log_likelihood, np.moveaxis(likelihood, 1, 0)])
        state.current = state.positions[-1]
        state.proposals += steps * self._chains * self._kernel.walkers
        if not is_warm_up:
            self.rule.judge(state)

    def _move_on(self, state: State) -> None:
        """After a round: stop, go on in this epoch, search again, repeat the epoch, or begin the next."""
        is_over = self._steps_left(state) <= 0
        state.finished = state.settled or (is_over and state.epoch == len(self._epochs) - 1)
        if state.finished or not is_over:
            return
        ends_warm_up = state.epoch == WARM_UP - 1
        if ends_warm_up and not state.repeats and self._search.needs_repeating(state):
            state.is_searching = True
        elif ends_warm_up and self._warm_up.needs_extending(state):
            state.repeats += 1
            self._begin_epoch(state, state.epoch)
        else:
            self._begin_epoch(state, state.epoch + 1)

    def _begin_epoch(self, state: State, epoch: int) -> None:
        rng, warm_up = self._rng(state, self._chains), self._warm_up
        if 0 < epoch <= WARM_UP:
            warm_up.refit_umbrella(state, rng)
        walkers, is_free = warm_up.unstuck(state, rng)
        may_carry = epoch > WARM_UP and self._may_run_on and is_free and self.rule.is_steady(state)
        warm_up.refit_proposals(state, epoch, rng)
        is_checked = state.uses_surrogate and epoch >= WARM_UP - 1
        if is_checked and not warm_up.surrogate_is_good(state, walkers):
            state.uses_surrogate = False
            epoch = 1 if epoch <= WARM_UP else epoch  # a warm-up that it has misled begins again
        carried, count = np.zeros(0, int), len(state.positions)
        if may_carry:
            stride = self._epochs[epoch].thin // self._epochs[state.epoch].thin
            carried = np.arange(count - 1, count // 4 - 1, -stride)[::-1]
        state.is_searching, state.epoch = False, epoch
        state.carried, state.current = carried.size, walkers
        state.positions = state.positions[carried]
        state.log_likelihood = state.log_likelihood[carried]
        state.ess *= 0.75 * may_carry
