"""The ways to move a batch of walkers: Metropolis steps, reversible jumps, and emcee's ensemble moves."""

from typing import Any

import numpy as np

from ._steps import proposals
from .mixture import Mixture, fit_mixture
from .partitions import Cut, Jumps
from .space import Space
from .target import FloatArray
from .walk import Mover, Walk, Walkers, replace_rows

# Of the proposals: those drawn afresh from the whole mixture, and those that carry a step into any component.
_JUMP_SHARE, _SWITCH_SHARE = 0.3, 0.4
_SWITCH_LENGTH = 0.7  # of the usual step
_ENSEMBLE_JUMP_SHARE = 0.6
_ARCHIVE, _EXAMPLES = 400, 200
_ACCEPTANCE = 0.33  # what the length of the other steps is tuned to


class Metropolis:
    """Metropolis-Hastings steps on prior × likelihood^beta.

    Every proposal is reversible with respect to the mixture, so it is accepted on the ratio of
    posterior over mixture. Some are Crank-Nicolson steps within the walker's own component, which
    can be long wherever the mixture fits. The rest weigh separate peaks: they jump anywhere, or step
    to about the same place in another component.
    """

    def __init__(
        self,
        space: Space,
        mixture: Mixture,
        rng: np.random.Generator,
        step: float,
        tune: bool,
        beta: float = 1.0,
    ) -> None:
        self._space, self._mixture, self._rng, self._beta = space, mixture, rng, beta
        self.step, self._tune = step, tune
        columns = mixture.factors.transpose(0, 2, 1).copy()
        self._shapes = mixture.freedom, mixture.weights, mixture.means, columns

    def placed(self, positions: FloatArray) -> Walkers:
        prior, likelihood = self._space.evaluate(positions)
        white, shares, density = self._mixture.locate(positions)
        return [positions, likelihood, prior + self._beta * likelihood - density, white, shares]

    def advance(self, walkers: Walkers) -> None:
        count, size, rng = len(walkers[0]), int(walkers[0].shape[1]), self._rng
        variates, lengths = rng.random((4, count)), self.step * rng.lognormal(0, 0.5, count)
        variates[2] = rng.chisquare(self._mixture.freedom + size, count)
        may_switch = variates[3] < _JUMP_SHARE + _SWITCH_SHARE
        lengths[may_switch] *= _SWITCH_LENGTH
        lengths[variates[3] < _JUMP_SHARE] = 1
        drawn = variates, lengths, rng.standard_normal((count, size)), may_switch
        scores = proposals(*self._shapes, walkers[3], walkers[4], *drawn)
        proposed = self.placed(self._mixture.margins.points(scores))
        accepted = walkers[2] - rng.standard_exponential(count) < proposed[2]
        replace_rows(walkers, proposed, accepted)
        if self._tune:
            tried = accepted[~may_switch]
            excess = (np.count_nonzero(tried) - _ACCEPTANCE * tried.size) / count
            self.step = min(self.step * np.exp(excess), 1.5)


def fitted(
    space: Space, pool: FloatArray, components: int, rng: np.random.Generator, **how: Any
) -> Mixture:
    """What proposals are made from. For partitions that is some of the positions, as point masses."""
    if isinstance(space, Cut):
        some = rng.permutation(pool)[:_ARCHIVE]
        return Mixture(np.full(len(some), 1 / len(some)), some, np.zeros(0))
    return fit_mixture(pool, components, rng, **how)


def surrogate_for(space: Space, mixture: Mixture) -> Space:
    """The surrogate that is good wherever this mixture proposes. It depends on no walker."""
    if isinstance(space, Cut):
        return space.surrogate(mixture.centres)
    drawn = mixture.draw(_EXAMPLES, np.random.default_rng(0))
    inside = drawn[np.isfinite(space.log_prior(drawn))]
    return space.surrogate(inside if len(inside) else mixture.centres)


def mover(
    space: Space,
    mixture: Mixture,
    rng: np.random.Generator,
    step: float,
    tune: bool,
    beta: float = 1.0,
) -> Mover:
    if isinstance(space, Cut):
        return Jumps(space, mixture.means, rng, beta)
    return Metropolis(space, mixture, rng, step, tune, beta)


def ensemble(
    space: Space,
    start: FloatArray,
    mixture: Mixture,
    rng: np.random.Generator,
    steps: int,
    thin: int,
) -> Walk:
    """Steps of one emcee ensemble, by differential evolution and by jumps anywhere in the mixture.

    Differences between walkers seldom lead from one peak to another, so without the jumps a peak
    keeps the walkers that it started with, whatever its mass.

    ``DESnookerMove`` is avoided: in emcee 3.1.6 it gives half the true variance.
    """
    import emcee

    def log_posterior(positions: FloatArray) -> FloatArray:
        return np.add(*space.evaluate(positions))

    size = start.shape[1]
    usual = 2.38 / np.sqrt(2 * size)

    def jump(positions: FloatArray, _: object) -> tuple[FloatArray, FloatArray]:
        proposed = mixture.draw(len(positions), rng)
        return proposed, mixture.locate(positions)[2] - mixture.locate(proposed)[2]

    moves = [(emcee.moves.DEMove(gamma0=usual / n), (1 - _ENSEMBLE_JUMP_SHARE) / 2) for n in (1, 2)]
    moves.append((emcee.moves.MHMove(jump), _ENSEMBLE_JUMP_SHARE))
    sampler = emcee.EnsembleSampler(len(start), size, log_posterior, moves=moves, vectorize=True)
    sampler.log_prob_fn = log_posterior  # emcee's wrapper prints the whole ensemble on Ctrl-C
    generator = np.random.RandomState(rng.integers(2**32))
    state = emcee.State(start, random_state=generator.get_state())
    sampler.run_mcmc(state, steps // thin, thin_by=thin, skip_initial_state_check=True)
    positions, posterior = sampler.get_chain(), sampler.get_log_prob()
    prior = space.log_prior(positions.reshape(-1, size)).reshape(posterior.shape)
    return Walk(positions, posterior - prior, 0.0)
