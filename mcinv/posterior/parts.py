"""What each part of the data says of the Moho by itself."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from mcinv.errors import Flag
from mcinv.forward.model import FloatArray, LayeredModel
from mcinv.likelihood.joint import LogPosterior
from mcinv.likelihood.term import Term
from mcinv.priors.prior import partitions_of

_APART = 3.3  # standard deviations
_STEPS, _NUDGE = 6, 0.03


class Support(NamedTuple):
    """What the waveforms say for a Moho, against a crust that goes on down in place of the mantle.

    ``gain`` is the median that it adds to the log-likelihood. The Bayes factor also charges for the search,
    which finds some gain in any noise.
    """

    gain: float
    log_bayes_factor: float


def moho_support(terms: Sequence[Term], models: LayeredModel) -> Support | None:
    """From draws of the posterior; None unless a term that sees the Moho can be judged by its gain.

    The two hypotheses share the prior and all other data, so the ratio of their evidences is the
    posterior's mean of the ratio of their likelihoods. A finite sample overstates a large factor.
    """
    seeing = [term for term in terms if term.sees_moho]
    if not any(np.isfinite(term.least_gain(True)) for term in seeing):
        return None
    total = np.sum([t.log_likelihood(models) - t.without_moho(models) for t in seeing], axis=0)
    return Support(float(np.median(total)), float(-logsumexp(-total, b=1 / total.size)))


def dispersion_alone(
    target: LogPosterior, start: FloatArray, before: FloatArray
) -> tuple[float, float]:
    """The Moho and its sd from surface waves alone, by Gauss-Newton; NaN if that fails.

    The prior is taken as the Gaussian of its draws ``before``.
    """
    terms = [term for term in target.terms if term.holds_moho]
    mean, point, is_free = before.mean(axis=0), start, np.ones(start.size, bool)
    for partition in partitions_of(target.prior).values():  # the layers stay those of the start
        is_free[[partition.count, *partition.edges]] = False
    factor = np.eye(start.size)[:, is_free] @ np.linalg.cholesky(
        np.atleast_2d(np.cov(before[:, is_free].T))
    )
    for _ in range(_STEPS):
        models = target.prior.models(np.vstack([point, point + _NUDGE * factor.T]))
        if not (parts := [part for term in terms if (part := term.whitened(models)) is not None]):
            return np.nan, np.nan
        white = np.hstack(parts)
        depth = models.depths[:, models.moho_index]
        slopes, gradient = (white[1:] - white[0]) / _NUDGE, (depth[1:] - depth[0]) / _NUDGE
        if not np.isfinite(white).all():
            return np.nan, np.nan
        covariance = np.linalg.inv(np.eye(len(slopes)) + slopes @ slopes.T)
        step = -covariance @ (
            slopes @ white[0] + np.linalg.solve(factor[is_free], (point - mean)[is_free])
        )
        point = np.clip(point + 0.7 * factor @ step, target.low, target.high)
    return float(depth[0]), float(np.sqrt(gradient @ covariance @ gradient))


def dispersion_moho(
    target: LogPosterior, points: FloatArray, before: FloatArray
) -> dict[str, float] | None:
    """The mean and sd that the surface waves and the prior give by themselves, if there are any."""
    count = sum(term.holds_moho for term in target.terms)
    if count == len(target.terms) or not count:
        return None
    counts = [partition.count for partition in partitions_of(target.prior).values()]
    start = points[points[:, counts].sum(axis=1).argmax()] if counts else points.mean(axis=0)
    depth, sd = dispersion_alone(target, start, before)
    return {"mean": depth, "sd": sd} if sd > 1e-6 else None


def conflicts(alone: Mapping[str, float] | None, moho: FloatArray) -> Iterator[Flag]:
    if alone and abs(alone["mean"] - moho.mean()) > _APART * np.hypot(alone["sd"], moho.std()):
        yield Flag(
            "data_disagree",
            f"The data disagree: surface waves alone put the Moho at {alone['mean']:.0f} ± "
            f"{alone['sd']:.0f} km, and all together at {moho.mean():.0f} km.",
            "Check that they belong to one place.",
        )
