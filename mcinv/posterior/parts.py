"""What the surface waves say of the Moho by themselves."""

from collections.abc import Iterator, Mapping

import numpy as np

from mcinv.errors import Flag
from mcinv.forward.model import FloatArray
from mcinv.likelihood.joint import LogPosterior
from mcinv.priors.prior import partitions_of

_APART = 3.3  # standard deviations
_STEPS, _NUDGE = 6, 0.03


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
