"""The two ways to move a batch of walkers: Metropolis steps, and emcee's ensemble moves."""

from typing import NamedTuple

import numpy as np

from .mixture import FREEDOM, Mixture
from .space import Space
from .target import FloatArray

_JUMP_SHARE = 0.3  # of the proposals, drawn afresh from the whole mixture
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
    position, walkers = start.copy(), np.arange(count)
    prior, likelihood = space.evaluate(position)
    white, shares, density = mixture.locate(position)
    surplus = prior + beta * likelihood - density
    kept = []
    for i in range(steps):
        pick, jump, chance = rng.random((3, count))
        jumps = jump < _JUMP_SHARE
        own = (np.cumsum(shares[:, :-1], axis=1) < pick[:, None]).sum(axis=1)
        component = np.where(jumps, rng.random(count), -1.0)
        component = np.where(
            jumps, np.searchsorted(np.cumsum(mixture.weights[:-1]), component), own
        )
        offset = white[walkers, own]
        # A Student t is a Gaussian of random scale; this draws that scale given the offset.
        scale = (FREEDOM + np.einsum("ij,ij->i", offset, offset)) / rng.chisquare(
            FREEDOM + size, count
        )
        length = np.where(jumps, 1.0, np.minimum(step * rng.lognormal(0, 0.5, count), 1.0))
        offset *= np.sqrt(1 - length**2)[:, None]
        offset += (length * np.sqrt(scale))[:, None] * rng.standard_normal((count, size))
        proposed = mixture.place(component, offset)
        new_prior, new_likelihood = space.evaluate(proposed)
        new_white, new_shares, density = mixture.locate(proposed)
        new_surplus = new_prior + beta * new_likelihood - density
        accepted = np.log1p(-chance) + surplus < new_surplus
        moved = np.flatnonzero(accepted)
        position[moved] = proposed[moved]
        white[moved] = new_white[moved]
        shares[moved] = new_shares[moved]
        likelihood[moved], surplus[moved] = new_likelihood[moved], new_surplus[moved]
        if tune:
            excess = (np.sum(accepted & ~jumps) - _ACCEPTANCE * np.sum(~jumps)) / count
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
