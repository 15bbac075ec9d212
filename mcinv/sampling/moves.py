"""The two ways to move a batch of walkers: Metropolis steps, and emcee's ensemble moves."""

from typing import NamedTuple

import numpy as np

from ._steps import FREEDOM, proposals
from .mixture import Mixture
from .space import Space
from .target import FloatArray

# Of the proposals, drawn afresh from the whole mixture. While annealing it is a poorer likeness.
_JUMP_SHARE, _WARM_JUMP_SHARE = 0.5, 0.3
_ACCEPTANCE = 0.27  # what the length of the other steps is tuned to


class Walk(NamedTuple):
    """``positions[time, walker]`` with their log-likelihoods, and the step length reached."""

    positions: FloatArray
    log_likelihood: FloatArray
    step: float


def metropolis(
    space: Space,
    start: FloatArray,
    mixture: Mixture,
    rng: np.random.Generator,
    steps: int,
    thin: int,
    step: float,
    tune: bool,
    beta: float = 1.0,
) -> Walk:
    """Metropolis-Hastings steps of each walker on prior × likelihood^beta.

    Every proposal is reversible with respect to the mixture, so it is accepted on the ratio of
    posterior over mixture. Most are Crank-Nicolson steps within the walker's own component, which
    can be long wherever the mixture fits. The rest jump anywhere, and so weigh separate peaks.
    """
    count, size = start.shape
    position, columns = start.copy(), mixture.factors.transpose(0, 2, 1).copy()
    prior, likelihood = space.evaluate(position)
    white, shares, density = mixture.locate(position)
    surplus = prior + beta * likelihood - density
    chances = rng.random((steps, 3, count))
    chances[:, 2] = rng.chisquare(FREEDOM + size, (steps, count))
    lengths = rng.lognormal(0, 0.5, (steps, count))
    lengths[rng.random((steps, count)) < (_JUMP_SHARE if beta == 1 else _WARM_JUMP_SHARE)] = np.inf
    allowed, kept = rng.standard_exponential((steps, count)), []
    for i in range(steps):
        drawn = chances[i], step * lengths[i], rng.standard_normal((count, size))
        proposed = proposals(mixture.weights, mixture.means, columns, white, shares, *drawn)
        new_prior, new_likelihood = space.evaluate(proposed)
        new_white, new_shares, density = mixture.locate(proposed)
        new_surplus = new_prior + beta * new_likelihood - density
        accepted = surplus - allowed[i] < new_surplus
        moved = np.flatnonzero(accepted)
        position[moved] = proposed[moved]
        white[moved] = new_white[moved]
        shares[moved] = new_shares[moved]
        likelihood[moved], surplus[moved] = new_likelihood[moved], new_surplus[moved]
        if tune:
            tried = accepted[lengths[i] < np.inf]
            excess = (np.count_nonzero(tried) - _ACCEPTANCE * tried.size) / count
            step = min(step * np.exp(excess), 1.5)
        if (i + 1) % thin == 0:
            kept.append((position.copy(), likelihood.copy()))
    return Walk(np.array([p for p, _ in kept]), np.array([value for _, value in kept]), step)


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

    moves = [(emcee.moves.DEMove(gamma0=usual / n), (1 - _JUMP_SHARE) / 2) for n in (1, 2)]
    moves.append((emcee.moves.MHMove(jump), _JUMP_SHARE))
    sampler = emcee.EnsembleSampler(len(start), size, log_posterior, moves=moves, vectorize=True)
    sampler.log_prob_fn = log_posterior  # emcee's wrapper prints the whole ensemble on Ctrl-C
    generator = np.random.RandomState(rng.integers(2**32))
    state = emcee.State(start, random_state=generator.get_state())
    sampler.run_mcmc(state, steps // thin, thin_by=thin, skip_initial_state_check=True)
    positions, posterior = sampler.get_chain(), sampler.get_log_prob()
    prior = space.log_prior(positions.reshape(-1, size)).reshape(posterior.shape)
    return Walk(positions, posterior - prior, 0.0)
