"""The kernel emcee: differential evolution within an ensemble, and jumps anywhere in the mixture.

Differences between walkers seldom lead from one mode to another, so without the jumps a mode
keeps the walkers that it started with, whatever its mass.
``DESnookerMove`` is avoided: in emcee 3.1.6 it gives half the true variance.
"""

import numpy as np

from .kernel import Leg, Walk
from .metropolis import Metropolis
from .mixture import Mixture
from .space import Space
from .target import FloatArray, Target

_JUMP_SHARE = 0.6


class Ensemble(Metropolis):
    """It anneals by Metropolis steps, and has the same mixture."""

    epochs = tuple(map(Leg, (40, 60, 100, 1280, 4000, 16000), (2, 3, 5, 16, 40, 160)))

    def __init__(self, target: Target) -> None:
        super().__init__(target)
        self.walkers = max(self.walkers, 4 * target.low.size)

    def walk(
        self,
        space: Space,
        surrogate: Space,
        proposal: Mixture,
        start: FloatArray,
        rng: np.random.Generator,
        step: float,
        leg: Leg,
        is_warm_up: bool,
    ) -> Walk:
        import emcee

        space, size = surrogate if is_warm_up else space, start.shape[1]

        def log_posterior(positions: FloatArray) -> FloatArray:
            return np.add(*space.evaluate(positions))

        def jump(positions: FloatArray, _: object) -> tuple[FloatArray, FloatArray]:
            proposed = proposal.draw(len(positions), rng)
            return proposed, proposal.locate(positions)[2] - proposal.locate(proposed)[2]

        usual = 2.38 / np.sqrt(2 * size)
        moves = [(emcee.moves.DEMove(gamma0=usual / n), (1 - _JUMP_SHARE) / 2) for n in (1, 2)]
        moves.append((emcee.moves.MHMove(jump), _JUMP_SHARE))
        sampler = emcee.EnsembleSampler(
            len(start), size, log_posterior, moves=moves, vectorize=True
        )
        sampler.log_prob_fn = log_posterior  # emcee's wrapper prints the whole ensemble on Ctrl-C
        generator = np.random.RandomState(rng.integers(2**32))
        state = emcee.State(start, random_state=generator.get_state())
        sampler.run_mcmc(
            state, leg.steps // leg.thin, thin_by=leg.thin, skip_initial_state_check=True
        )
        positions, posterior = sampler.get_chain(), sampler.get_log_prob()
        prior = space.log_prior(positions.reshape(-1, size)).reshape(posterior.shape)
        return Walk(positions, posterior - prior, 0.0)
