"""The evidence: by bridge sampling from posterior draws (Meng & Wong 1996), or by annealing."""

import numpy as np
from scipy.special import expit, logsumexp

from mcinv.runtime.workers import workers

from .diagnostics import ess_bulk, is_free
from .jumps import ReversibleJumps
from .mixture import fit_mixture
from .search import anneal
from .space import space_of
from .target import FloatArray, Target

_PROPOSALS = 36_000  # for each half of the chains
_BATCH = 500
_ANNEALINGS = 8


def bridge(posterior: FloatArray, proposal: FloatArray) -> tuple[float, float]:
    """The estimate and its variance (Frühwirth-Schnatter 2004).

    Both hold log(unnormalised posterior over proposal): ``posterior[chain, draw]`` at the draws
    of the posterior, and ``proposal`` at independent draws of the proposal, or as ``[step, walker]`` at those
    of walkers.
    """
    effective = ess_bulk(posterior) if is_free(posterior) else posterior.size
    is_walk = proposal.ndim > 1 and is_free(proposal)
    count = ess_bulk(proposal.T.reshape(4, -1)) if is_walk else proposal.size
    odds = np.log(effective / count)
    estimate = float(logsumexp(proposal) - np.log(proposal.size))
    for _ in range(200):
        outer, inner = expit(proposal + odds - estimate), expit(estimate - odds - posterior)
        change = np.log((outer.mean() + 1e-300) / (inner.mean() + 1e-300)) - odds
        # With no overlap a whole step would only swing.
        change /= 1 + (outer.mean() + inner.mean() < 1e-2)
        estimate += change
        if not abs(change) > 1e-8:
            break
    effective = ess_bulk(inner) if is_free(inner) else effective
    parts = (outer, count), (inner, effective)
    return estimate, float(
        sum(np.var(values / (values.mean() + 1e-300)) / count for values, count in parts)
    )


def log_evidence(
    target: Target, points: FloatArray, rng: np.random.Generator
) -> tuple[float, float]:
    """The log of the integral of prior × likelihood, and its Monte Carlo error.

    ``points[chain, draw]`` are of the posterior. Each half of the chains is bridged to a mixture
    that was fitted to the other half, since fitting and using the same draws biases the result.
    """
    space, results = space_of(target), []
    halves = np.array_split(space.positions(points), 2)
    for fitted, used in halves, halves[::-1]:
        pool = fitted.reshape(-1, points.shape[-1])
        mixture = fit_mixture(pool, int(np.clip(len(pool) // (40 * pool.shape[1]), 1, 5)), rng)
        positions = np.vstack([used.reshape(-1, pool.shape[1]), mixture.draw(_PROPOSALS, rng)])
        batches = np.array_split(positions, len(positions) // _BATCH)
        ratios = np.concatenate(
            [np.add(*space.evaluate(x)) - mixture.locate(x)[2] for x in batches]
        )
        results.append(bridge(ratios[:-_PROPOSALS].reshape(used.shape[:2]), ratios[-_PROPOSALS:]))
    estimates, variances = np.transpose(results)
    # Each half's draws shape the other's proposal, so their errors are somewhat alike.
    return float(estimates.mean()), float(
        np.sqrt(max(variances.sum() / 3, np.ptp(estimates) ** 2 / 16))
    )


def annealed_evidence(
    target: Target, points: FloatArray, seed: int, jobs: int
) -> tuple[float, float]:
    """The same for a target with partitions, to which no mixture can bridge. Its prior is normalised.

    Independent annealings give the evidence of one surrogate, and the posterior's draws correct that.
    """
    kernel, flat = ReversibleJumps(target), points.reshape(-1, points.shape[-1])
    space = kernel.space
    rng = np.random.default_rng(seed)
    some = rng.permutation(flat)[: 4 * _BATCH]
    # It must hold all the way from the prior. Given more examples, a term may fit only their neighbourhood.
    surrogate = space.surrogate(some[:32])
    errors = surrogate.evaluate(some)[1] - space.evaluate(some)[1]
    kernel.space, errors = (surrogate, errors) if np.std(errors) < 1 else (space, np.zeros(1))
    tasks = [(child, 1, 1, (), True) for child in rng.spawn(_ANNEALINGS)]
    with workers(kernel, min(jobs, _ANNEALINGS)) as run:
        found = np.array([result.log_evidence for result in run(anneal, tasks)])
    value = logsumexp(found, b=1 / found.size) - logsumexp(errors, b=1 / errors.size)
    return float(value), float(np.sqrt(found.var(ddof=1) / found.size + errors.var() / 500))
