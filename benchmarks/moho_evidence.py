"""The log Bayes factor for a Moho, from whole inversions at ten seeds, against quadrature over depth and Vp/Vs."""

from dataclasses import replace

from common import resumable, table  # isort: skip

import numpy as np
from scipy.special import logsumexp
from support import CRUST, SMALL

import mcinv
from mcinv.posterior.moho import gains
from mcinv.simulation.stations import simulate

SEEDS, NOISES, RANGE = range(10), (3, 4, 5, 6, 8), (-2, 4)


def station(noise, seed):
    return replace(simulate(CRUST, seed, events=12, noise=noise), dispersion=())


def quadrature(case):
    target = mcinv.log_posterior(station(*case), SMALL)
    grid = np.stack(np.meshgrid(*np.linspace(target.low, target.high, 120).T), -1).reshape(-1, 2)
    whole = target.log_likelihood(grid)
    return logsumexp(whole) - logsumexp(whole - gains(target.terms, SMALL.models(grid)))


def estimate(item):
    *case, seed = item
    found = mcinv.invert(station(*case), SMALL, seed=seed, jobs=1)._summary.extras["moho_support"]
    return found["log_bayes_factor"], found["log_bayes_factor_sd"]


def rows():
    for case in ((noise, seed) for noise in NOISES for seed in (0, 1)):
        if RANGE[0] <= (exact := float(quadrature(case))) <= RANGE[1]:
            found = resumable("moho_evidence", estimate, [(*case, seed) for seed in SEEDS])
            values, errors = np.transpose(found)
            misses = np.abs(values - exact)
            yield exact, values.mean(), values.std(), errors.mean(), int(np.sum(misses < 0.4))


if __name__ == "__main__":
    table(
        ["Quadrature", "Estimate", "Its sd over seeds", "As stated", "Within 0.4, of ten"], rows()
    )
