"""A station's knowledge of its Moho depth and Vp/Vs, as a mixture of Gaussians in those two."""

from typing import NamedTuple

import numpy as np

from mcinv.forward.model import FloatArray

PAIR = "moho_depth", "crust_vpvs"
_LEAST_SD = np.array([0.02, 0.0005])
_NARROW = 1.2  # km; a family with a smaller sd is taken as one Gaussian
_EFFECTIVE = 600  # independent draws, about, by which the number of Gaussians is chosen
# Chosen. Dividing by a prior magnifies the noise of the draws, and an array multiplies that by its
# number of stations. So data that give under this share of a posterior's precision count as none, and a peak
# is weighed up only as far as so many of the prior's sd.
# Of data that stations share, each keeps at least the last share.
LEAST_GAIN, _FARTHEST, _LEAST_LEFT = 0.22, 2.5, 0.02


class Peaks(NamedTuple):
    """``mean`` is ``[peak, 2]``, and ``family`` says to which rival Moho each peak belongs."""

    log_weight: FloatArray
    mean: FloatArray
    covariance: FloatArray
    family: np.ndarray


def log_normal(miss: FloatArray, covariance: FloatArray) -> FloatArray:
    """The density of ``[..., 2]`` under ``[..., 2, 2]``."""
    a, b, c = covariance[..., 0, 0], covariance[..., 0, 1], covariance[..., 1, 1]
    x, y, determinant = miss[..., 0], miss[..., 1], a * c - b * b
    squares = (c * x * x - 2 * b * x * y + a * y * y) / determinant
    return -0.5 * (squares + np.log(determinant)) - np.log(2 * np.pi)


def gaussian_peak(mean: FloatArray, sd: FloatArray) -> Peaks:
    covariance = np.diag(np.maximum(sd, _LEAST_SD) ** 2)
    return Peaks(np.zeros(1), np.array([mean]), covariance[None], np.zeros(1, int))


def _mixture(draws: FloatArray, count: int) -> tuple[float, FloatArray, FloatArray, FloatArray]:
    """The mean log density, log weights, means and covariances, by expectation-maximisation.

    It starts from slices in depth. scikit-learn's takes several times as long, which a large array feels.
    """
    ranks, score = np.argsort(np.argsort(draws[:, 0])), -np.inf
    shares = np.eye(count)[:, ranks * count // len(draws)]
    moments = np.column_stack([draws, (draws[:, :, None] * draws[:, None]).reshape(-1, 4)])
    for _ in range(500):
        totals = shares.sum(axis=1) + 1e-9
        mean, squares = np.split(shares @ moments / totals[:, None], [2], axis=1)
        covariance = squares.reshape(-1, 2, 2) - mean[:, :, None] * mean[:, None] + 2e-3 * np.eye(2)
        log_weight = np.log(totals / len(draws))
        shares = np.exp(
            log_weight[:, None] + log_normal(draws - mean[:, None], covariance[:, None])
        )
        density = shares.sum(axis=0) + 1e-300
        before, score, shares = score, float(np.log(density).mean()), shares / density
        if score - before < 2e-4:
            break
    return score, log_weight, mean, covariance


def _of_one_family(draws: FloatArray, widest: float) -> tuple[FloatArray, FloatArray, FloatArray]:
    """A faint Ps is a narrow ridge on a broad base, which takes several Gaussians."""
    mean, sd = draws.mean(axis=0), np.maximum(draws.std(axis=0), _LEAST_SD)
    if not _NARROW < sd[0] < widest or len(draws) < 200:
        return np.zeros(1), mean[None], np.cov(draws.T)[None] + np.diag(_LEAST_SD**2)
    fits = [_mixture((draws[:: len(draws) // 1000 + 1] - mean) / sd, count) for count in (1, 2, 4)]
    _, log_weight, means, covariances = max(fits, key=lambda f: _EFFECTIVE * f[0] - 6 * f[1].size)
    return log_weight, mean + sd * means, covariances * np.outer(sd, sd)


def fitted_peaks(draws: FloatArray, family: np.ndarray, widest: float) -> Peaks:
    """From ``[draw, 2]`` and the family of each. One that is ``widest`` km in sd, as the prior is, has no shape."""
    parts = []
    for label in range(family.max() + 1):
        weight, mean, covariance = _of_one_family(draws[family == label], widest)
        share = np.log(np.mean(family == label))
        parts.append((weight + share, mean, covariance, np.full(weight.size, label)))
    return Peaks(*map(np.concatenate, zip(*parts, strict=True)))


def divided(
    peaks: Peaks, centre: FloatArray, precision: FloatArray, is_prior: bool = True
) -> Peaks:
    """Over a Gaussian with independent axes. If that is the prior, a posterior becomes a likelihood."""
    root, offset = np.linalg.cholesky(peaks.covariance), peaks.mean - centre
    left, turn = np.linalg.eigh(np.eye(2) - root.mT * precision @ root)
    axes, is_none = root @ turn, is_prior & (left < LEAST_GAIN)
    covariance = axes / np.where(is_none, 1e-5, left.clip(_LEAST_LEFT))[:, None] @ axes.mT
    pull = axes / np.where(is_none, np.inf, left.clip(LEAST_GAIN))[:, None] @ axes.mT
    shift = np.einsum("kij,kj->ki", pull, precision * offset)
    # Each peak's weight is that which makes the ratio right at its old centre.
    gain = np.minimum(precision * offset**2, _FARTHEST**2).sum(axis=1) / 2
    gain += log_normal(0 * shift, peaks.covariance) - log_normal(shift, covariance)
    return Peaks(peaks.log_weight + gain, peaks.mean + shift, covariance, peaks.family)
