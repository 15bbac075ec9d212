"""Rank-normalised R̂ and effective sample sizes (Vehtari et al. 2021).

These give ArviZ's numbers, and the tests hold them to it. Importing ArviZ would take longer
than the sampling does.
"""

import numpy as np
from scipy.special import ndtri

from .target import FloatArray

R_HAT_LIMIT = 1.01
ESS_LIMIT = 400


def _split(draws: FloatArray) -> FloatArray:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: FloatArray) -> FloatArray:
    _, inverse, counts = np.unique(draws, return_inverse=True, return_counts=True)
    ranks = np.cumsum(counts) - (counts - 1) / 2
    return ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))[inverse].reshape(draws.shape)


def _variances(chains: FloatArray) -> tuple[float, float]:
    """Within the chains, and of the whole distribution."""
    length = chains.shape[1]
    within = chains.var(axis=1, ddof=1).mean()
    return within, within * (length - 1) / length + chains.mean(axis=1).var(ddof=1)


def r_hat(draws: FloatArray) -> float:
    """Of ``draws[chain, draw]``: the worse of the values for location and for spread."""
    chains = _split(draws)
    pairs = (_variances(_normal_scores(c)) for c in (chains, np.abs(chains - np.median(chains))))
    return max(float(np.sqrt(total / within)) if within > 0 else np.inf for within, total in pairs)


def ess_bulk(draws: FloatArray) -> float:
    """Of ``draws[chain, draw]``."""
    return _ess(_normal_scores(_split(draws)))


def ess_tail(draws: FloatArray) -> float:
    """The lesser of those of the 5% and 95% quantiles."""
    below = [_split(1.0 * (draws <= edge)) for edge in np.quantile(draws, [0.05, 0.95])]
    return min(_ess(side) if is_free(side) else side.size for side in below)


def error_of_mean(draws: FloatArray) -> float:
    """The Monte Carlo standard error."""
    return float(draws.std(ddof=1) / np.sqrt(_ess(_split(draws))))


def _ess_of_peaks(draws: FloatArray) -> float:
    """Ranks close the gap between two modes, and so hide that walkers seldom cross it."""
    trimmed = np.clip(draws, *np.quantile(draws, [0.02, 0.98]))
    return _ess(_split(trimmed)) if is_free(trimmed) else np.inf


def _ess(chains: FloatArray) -> float:
    """With Geyer's initial monotone sequence."""
    length = chains.shape[1]
    within, total = _variances(chains)
    spectrum = np.fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * length)
    covariance = np.fft.irfft((np.abs(spectrum) ** 2).mean(axis=0))[:length] / length
    rho = 1 - (within - covariance) / total
    rho[0] = 1
    pairs = rho[: 2 * ((length - 1) // 2)].reshape(-1, 2).sum(axis=1)
    stop = int(np.argmax(pairs <= 0)) if (pairs <= 0).any() else pairs.size - 1
    time = 2 * np.minimum.accumulate(pairs[:stop]).sum() - 1 + max(rho[2 * stop], 0)
    return float(chains.size / max(time, 1 / np.log10(chains.size)))


def is_free(draws: FloatArray) -> bool:
    """Whether a quantity varies by more than rounding."""
    return bool(np.ptp(draws) > 1e-9 * max(1, np.abs(draws).max()))


def r_hats(draws: FloatArray) -> FloatArray:
    """Of each quantity in ``draws[chain, draw, quantity]``; 1 for one that is fixed."""
    return np.array([r_hat(x) if is_free(x) else 1.0 for x in np.moveaxis(draws, -1, 0)])


def sample_sizes(draws: FloatArray) -> FloatArray:
    """Likewise the lesser ESS, of the ranks and of the values; infinite for one that is fixed."""
    each = np.moveaxis(draws, -1, 0)
    return np.array([min(ess_bulk(x), _ess_of_peaks(x)) if is_free(x) else np.inf for x in each])
