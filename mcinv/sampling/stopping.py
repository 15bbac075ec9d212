"""The stopping rule: R̂ between the chains and between early and late draws, and the effective sample size."""

from collections.abc import Callable

import numpy as np

from .diagnostics import R_HAT_LIMIT, r_hats, sample_sizes
from .state import State, by_time, by_walker
from .target import FloatArray
from .umbrella import Umbrella, unbiased

_KEPT = 24  # draws of each walker
# Chosen. With one mode, the Monte Carlo error of each mean must be under this share of its sd.
_MONTE_CARLO_ERROR = 0.045
# The weights of several modes hold only once each walker has itself crossed between them a few times.
_ESS_PER_WALKER = 4


def kept(state: State, umbrella: Umbrella) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Positions, log-likelihoods, and the weights that undo the umbrella, as ``[time, chain, walker]``."""
    count = len(state.positions)
    times = np.linspace(0, count - 1, min(count, _KEPT)).round().astype(int)
    positions = state.positions[times]
    return positions, state.log_likelihood[times], np.exp(-umbrella(positions))


class StoppingRule:
    """``watch`` turns positions into the quantities that must converge. ``walkers`` are those of all chains."""

    def __init__(
        self,
        watch: Callable[[FloatArray], FloatArray],
        umbrella: Callable[[State], Umbrella],
        walkers: int,
    ) -> None:
        self._watch, self._umbrella, self._walkers = watch, umbrella, walkers

    def wanted_ess(self, state: State) -> float:
        """The warm-up leaves a bias on the first axis only where it has several modes. With no axis, none is known."""
        has_one_mode = state.log_bias.size and not state.log_bias[0].any()
        return _MONTE_CARLO_ERROR**-2 if has_one_mode else _ESS_PER_WALKER * self._walkers

    def _series(self, state: State) -> tuple[FloatArray, FloatArray]:
        """What must converge, as ``[chain, draw, quantity]``: one walker after another, and in order of time.

        Chains that drift in step agree with one another, but in the second order their halves do not.
        """
        positions, likelihood, weights = kept(state, self._umbrella(state))
        values = np.concatenate([self._watch(positions), likelihood[..., None]], axis=-1)
        first, second = (unbiased(order(values), order(weights)) for order in (by_walker, by_time))
        return first, second

    def judge(self, state: State) -> None:
        walkers, times = self._series(state)
        state.r_hat, state.ess = float(r_hats(walkers).max()), float(sample_sizes(walkers).min())
        if state.r_hat < R_HAT_LIMIT and state.ess >= self.wanted_ess(state):
            state.settled = bool(r_hats(times).max() < R_HAT_LIMIT)

    def unsettled(self, state: State) -> tuple[int, ...]:
        """The places of the watched quantities that have not converged."""
        walkers, times = self._series(state)
        is_mixed = np.maximum(r_hats(walkers), r_hats(times)) < R_HAT_LIMIT
        return tuple(
            np.flatnonzero(~is_mixed | (sample_sizes(walkers) < self.wanted_ess(state))).tolist()
        )

    def is_steady(self, state: State) -> bool:
        """Whether the draws so far may be kept. They drift while a mode that was found late fills."""
        return bool(r_hats(self._series(state)[1]).max() - state.r_hat < R_HAT_LIMIT - 1)

    def draws_wanted(self, state: State) -> int:
        """Of each walker before it is judged again. Few enough for frequent checkpoints."""
        done = len(state.positions)
        wanted = done * (1.05 * self.wanted_ess(state) / max(state.ess, 1) - 1) if done else 12
        return int(np.clip(wanted, 4, 32))
