"""The warm-up: it fits the umbrella and the proposals to the draws, and says when to move on."""

from collections.abc import Sequence

import numpy as np

from .kernel import Kernel
from .mixture import is_split
from .state import State
from .target import FloatArray
from .umbrella import Axis, Umbrella, places, systematic

WARM_UP = 3  # epochs
STUCK = 20.0  # a walker this far below the best tenth in log-likelihood is in a negligible mode
# Measured: three more rounds of a fit add under 0.1 to the log density of draws that it has not seen.
_COMPONENTS, _ROUNDS = 12, 2
# A lesser mode fills slowly while its component is fitted to few walkers, so the last epoch is repeated.
_MOST_REPEATS = 3
# For the umbrella. Favouring slighter places only adds some in which walkers stick.
_RAREST = 0.025
# The sd of a surrogate's error in log-likelihood at which it costs more than it saves.
_POOR_SURROGATE = 1.0


class WarmUp:
    """``axes`` are those along which the posterior may well have several modes."""

    def __init__(self, kernel: Kernel, axes: Sequence[Axis]) -> None:
        self._kernel, self._space, self._axes = kernel, kernel.space, axes

    def umbrella(self, state: State) -> Umbrella:
        return Umbrella(self._space, self._axes, state.log_bias)

    def _is_multimodal(self, state: State, axis: Axis) -> bool:
        weights = np.exp(-self.umbrella(state)(state.positions)).ravel()
        values = places(self._space, axis, state.positions).ravel()
        values = values[systematic(weights, weights.size)]
        distance = np.abs(values - np.median(values))
        return bool(np.mean(distance > 8 * np.median(distance)) > 0.005 or is_split(values))

    def needs_extending(self, state: State) -> bool:
        """Whether its last epoch, which has just ended, should be repeated."""
        may_repeat = bool(self._axes) and state.repeats < _MOST_REPEATS
        return may_repeat and self._is_multimodal(state, self._axes[0])

    def refit_umbrella(self, state: State, rng: np.random.Generator) -> None:
        """To the last epoch's draws, on the axes that need it. They are resampled to follow it."""
        before, positions = self.umbrella(state), state.positions
        needed = np.array([self._is_multimodal(state, axis) for axis in self._axes], bool)
        state.log_bias = before.refitted(_RAREST, positions).log_factors * needed[:, None]
        weights = np.exp(self.umbrella(state)(positions) - before(positions))
        for place in np.ndindex(weights.shape[:2]):
            chosen = systematic(weights[place], self._kernel.walkers, rng.random())
            for values in positions[place], state.log_likelihood[place]:
                values[:] = values[chosen]

    def unstuck(self, state: State, rng: np.random.Generator) -> tuple[FloatArray, bool]:
        """The walkers, each stuck one replaced by another; and whether none has been stuck in this epoch."""
        walkers, likelihood = state.positions[-1].copy(), state.log_likelihood[-1]
        typical = np.quantile(likelihood, 0.9)
        # A kernel that crosses between modes brings a walker back, so it may be left further out.
        least = typical - STUCK - walkers.shape[-1] * self._kernel.crosses_modes
        for own, is_stuck in zip(walkers, likelihood < least, strict=True):
            donors = walkers[likelihood >= typical] if is_stuck.all() else own[~is_stuck]
            own[is_stuck] = rng.choice(donors, is_stuck.sum())
        return walkers, bool((state.log_likelihood >= least).all())

    def refit_proposals(self, state: State, epoch: int, rng: np.random.Generator) -> None:
        """For this ``epoch``, to the draws of all the chains in the last."""
        components = _COMPONENTS + 2 * (later := max(epoch - WARM_UP, 0))
        count = (300 if epoch < WARM_UP else 600) * components
        some = rng.permutation(state.log_likelihood.size)[:count]
        pool = state.positions.reshape(-1, state.positions.shape[-1])[some]
        chains = np.unravel_index(some, state.log_likelihood.shape)[1]
        density = self.umbrella(state).over(self._space).log_prior(pool)
        density += state.log_likelihood.ravel()[some]
        proposal = self._kernel.fitted(pool, components, rng, rounds=_ROUNDS + later)
        state.tuning = self._kernel.tuned(proposal, pool, density, chains)

    def examples(self, state: State) -> FloatArray:
        """For the surrogate of this epoch."""
        return self._kernel.examples(self._kernel.proposal(state.tuning, 0))

    def surrogate_is_good(self, state: State, walkers: FloatArray) -> bool:
        some = walkers[:, ::2].reshape(-1, walkers.shape[-1])
        surrogate = self._kernel.surrogate(self.examples(state))
        exact, cheap = (space.evaluate(some)[1] for space in (self._space, surrogate))
        return bool(np.isfinite(exact + cheap).all() and np.std(exact - cheap) < _POOR_SURROGATE)
