"""The probability that the data show a Moho.

The other hypothesis has the same prior, and the same data that do not see the Moho. For those that do, each term
says what it predicts with none. The ratio of the two evidences comes from bridge sampling between the two
posteriors. Walkers reach the second from the first, since one annealing often misses a narrow mode of the sediment.
Any mode that matters with no Moho is in the first too, with a faint one.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcinv.forward.model import FloatArray, LayeredModel
from mcinv.likelihood.joint import LogPosterior
from mcinv.likelihood.term import Term
from mcinv.sampling.evidence import bridge
from mcinv.sampling.search import rough_draws

_DRAWS = 1200  # of the posterior that are used


class Support(NamedTuple):
    """``gain`` is the median that a Moho adds to the log-likelihood.

    The Bayes factor also charges for the search, which finds some gain in any noise. Its sd is the Monte Carlo
    error, which is large where the two posteriors do not overlap and the Moho is beyond doubt.
    """

    gain: float
    log_bayes_factor: float
    log_bayes_factor_sd: float = 0.0


class _WithoutMoho(Term):
    def __init__(self, term: Term) -> None:
        self._term = term

    def log_likelihood(self, models: LayeredModel) -> FloatArray:
        return self._term.without_moho(models)


def gains(terms: Sequence[Term], models: LayeredModel) -> FloatArray:
    """What its Moho adds to each model's log-likelihood."""
    return np.sum(
        [t.log_likelihood(models) - t.without_moho(models) for t in terms if t.sees_moho], axis=0
    )


def moho_support(
    target: LogPosterior, points: FloatArray, rng: np.random.Generator
) -> Support | None:
    """From ``points[chain, draw]`` of the posterior. None unless a term that sees the Moho is judged by its gain."""
    if not any(term.sees_moho and np.isfinite(term.least_gain(True)) for term in target.terms):
        return None
    points = points[:, :: points[..., 0].size // _DRAWS + 1]
    flat, prior = points.reshape(-1, points.shape[-1]), target.prior
    seeing = [
        term.surrogate(prior.models(flat[:: len(flat) // 32 + 1]))
        for term in target.terms
        if term.sees_moho
    ]
    null = LogPosterior(
        prior, [*(term for term in target.terms if not term.sees_moho), *map(_WithoutMoho, seeing)]
    )
    others = rough_draws(null, rng, flat)
    own, theirs = (
        np.nan_to_num(gains(seeing, prior.models(p)), nan=-1e6)
        for p in (flat, np.concatenate(others))
    )
    value, variance = bridge(own.reshape(points.shape[:2]), theirs.reshape(others.shape[:2]))
    return Support(float(np.median(own)), value, float(np.sqrt(variance)))
