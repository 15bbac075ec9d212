import math

import numpy as np
import pytest
from scipy import stats
from targets import Box, gaussian

from mcinv.sampling.chains import Chains
from mcinv.sampling.evidence import log_evidence


def linear_problem():
    """40 data of 15 parameters, and the log of the likelihood's integral over all space."""
    rng = np.random.default_rng(0)
    design = rng.standard_normal((40, 15))
    data = design @ np.linspace(-6, 6, 15) + rng.standard_normal(40)

    def log_likelihood(points):
        return stats.norm.logpdf(data - points @ design.T).sum(axis=1)

    best = np.linalg.lstsq(design, data)[0]
    volume = 7.5 * np.log(2 * np.pi) - 0.5 * np.linalg.slogdet(design.T @ design)[1]
    return log_likelihood, log_likelihood(best[None])[0] + volume


def estimates(target, seeds):
    return np.transpose(
        [
            log_evidence(target, Chains(target, seed=s).run().points, np.random.default_rng(s))
            for s in range(seeds)
        ]
    )


@pytest.mark.slow
def test_the_evidence_and_its_error_on_a_linear_gaussian_problem():
    log_likelihood, integral = linear_problem()
    values, errors = estimates(Box(15, log_likelihood), 12)
    misses = values - (integral - 15 * np.log(20))
    assert np.abs(misses).max() < 0.05
    assert 0.5 < np.sqrt(np.mean(misses**2)) / errors.mean() < 2


def test_the_evidence_under_an_ordering_constraint():
    """An exchangeable likelihood has 1/5! of its mass in order, just as the prior has."""
    target = Box(15, gaussian(np.zeros(15), 0.5 + 0.5 * np.eye(15)), ordered=5)
    values, _ = estimates(target, 2)
    assert values + np.log(math.factorial(5)) == pytest.approx(-15 * np.log(20), abs=0.1)
