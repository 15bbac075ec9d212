"""Gaussian noise of known shape and unknown size.

The covariance is s²C. The scale s has the prior s₀/s² above a floor s₀, and is integrated out.
So errors that were stated too small widen to what the misfit shows, while a fit that is better
than the stated errors never earns a narrower posterior than they allow.
"""

from math import lgamma
from typing import Any

import numpy as np
from scipy.special import gammainc, gammaincinv

from mcinv.forward._jit import kernel
from mcinv.forward.model import FloatArray

from .term import Fit

_LOG_2PI = np.log(2 * np.pi)


@kernel
def _over_scales(misfits: FloatArray, a: float, floor: float, constant: float) -> FloatArray:
    """The logarithm of γ(a, x)/(x·floor²)ᵃ, plus a constant, where x is half a misfit over floor²."""
    values, whole = np.empty(misfits.size), lgamma(a)
    constant -= 2 * a * np.log(floor)
    for i, misfit in enumerate(misfits):
        x = max(0.5 * misfit, 0.0) / floor**2
        if not misfit < np.inf:
            values[i] = -np.inf
        elif x > a + 7 * np.sqrt(a) + 20:  # the incomplete gamma function is complete to 1e-11
            values[i] = constant + whole - a * np.log(x)
        else:
            term, total, n = 1 / a, 1 / a, a
            while term > 1e-12 * total:
                n += 1
                term *= x / n
                total += term
            values[i] = constant + np.log(total) - x
    return values


class Noise:
    """``sigma`` and ``correlation`` make up C. ``floor`` is s₀."""

    def __init__(
        self, sigma: FloatArray, correlation: FloatArray | None = None, floor: float = 1.0
    ) -> None:
        self.sigma, self.floor = sigma, float(floor)
        self._whitener = None
        self._spread = sigma  # of each value, given those before it
        if correlation is not None:
            factor = np.linalg.cholesky(correlation) * sigma[:, None]
            self._whitener, self._spread = np.linalg.inv(factor).T.copy(), np.diag(factor)
        self._shape = (sigma.size + 1) / 2
        self._constant = np.log(floor / 2) - np.log(self._spread).sum() - sigma.size / 2 * _LOG_2PI

    def whiten(self, values: FloatArray) -> FloatArray:
        """Noise in the last axis becomes independent, with standard deviation s."""
        return values / self.sigma if self._whitener is None else values @ self._whitener

    def log_likelihood(self, white: FloatArray) -> FloatArray:
        """Of whitened residuals ``[model, value]``."""
        return self.of_misfit(np.einsum("ij,ij->i", white, white))

    def of_misfit(self, misfit: FloatArray) -> FloatArray:
        """The same from their sums of squares."""
        values = _over_scales(misfit.astype(float).ravel(), self._shape, self.floor, self._constant)
        return values.reshape(misfit.shape)

    def fit(
        self,
        name: str,
        x: FloatArray,
        observed: FloatArray,
        predicted: FloatArray,
        rng: np.random.Generator,
        **attrs: Any,
    ) -> Fit:
        """The record of a fit, with a draw of the noise scale for each model."""
        white = self.whiten(observed - predicted)
        half = 0.5 * np.sum(white**2, axis=1)
        share = gammainc(self._shape, half / self.floor**2) * rng.random(half.size)
        drawn = np.sqrt(half / np.maximum(gammaincinv(self._shape, share), 1e-300))
        scale = np.where(share > 1e-250, drawn, self.floor)[:, None]
        pointwise = -0.5 * ((white / scale) ** 2 + _LOG_2PI) - np.log(scale * self._spread)
        return Fit(name, x, observed, self.sigma, predicted, scale[:, 0], pointwise, attrs)


class SharedNoise(Noise):
    """Errors of which a part is a smooth function of ``x``, with a Gaussian correlation of unit length."""

    def __init__(self, noise: Noise, x: FloatArray, share: float) -> None:
        size = np.sqrt(share) * np.minimum(noise.sigma, np.median(noise.sigma))
        super().__init__(np.sqrt(noise.sigma**2 - size**2), None, noise.floor)
        self._own, self.sigma = self.sigma, noise.sigma
        # Bumps half a length apart give that correlation, and keep a dense curve cheap.
        bumps = np.exp(-((x[:, None] - np.arange(x.min() - 2, x.max() + 2.5, 0.5)) ** 2))
        bumps *= (size / self._own / np.linalg.norm(bumps, axis=1))[:, None]
        self._modes, strength, _ = np.linalg.svd(bumps, full_matrices=False)
        self._shrink = 1 - 1 / np.hypot(1, strength)
        volume = float(np.log(np.hypot(1, strength)).sum())
        self._spread = self._own * np.exp(volume / x.size)
        self._constant -= volume

    def whiten(self, values: FloatArray) -> FloatArray:
        values = values / self._own
        return values - (values @ self._modes * self._shrink) @ self._modes.T


def stated_noise(
    sigma: FloatArray | None,
    size: int,
    usual: float,
    least: float,
    correlation: FloatArray | None = None,
) -> Noise:
    """Noise from stated errors, or of the ``usual`` size if there are none.

    No value may count as more than twice as precise as the median one, and the median error is
    never taken below ``least``: no layered model is that true, so such values would rule the fit.
    """
    if sigma is None:
        return Noise(np.full(size, usual), correlation, max(0.25, least / usual))
    typical = float(np.median(sigma[sigma > 0]))
    return Noise(np.maximum(sigma, typical / 2), correlation, max(1, least / typical))
