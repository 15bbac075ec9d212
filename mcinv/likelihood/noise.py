"""Gaussian noise of known shape and unknown size.

The covariance is s²C. The scale s has the prior s₀/s² above a floor s₀, and is marginalised.
So errors that were stated too small widen to what the misfit shows, while a fit that is better
than the stated errors never earns a narrower posterior than they allow.
"""

from dataclasses import replace
from math import lgamma
from typing import Any

import numpy as np
from scipy.special import gammainc, gammaincinv

from mcinv.data.error_model import ErrorModel
from mcinv.data.filters import running_mean
from mcinv.data.observations import Waveform
from mcinv.forward.jit import helper, kernel
from mcinv.forward.model import FloatArray

from .term import Fit

_LOG_2PI = np.log(2 * np.pi)


@helper
def scale_integral(misfit: float, a: float, floor: float) -> float:
    """The logarithm of γ(a, x)/(x·floor²)ᵃ, where x is half the misfit over floor²."""
    x = max(0.5 * misfit, 0.0) / floor**2
    if not misfit < np.inf:
        return -np.inf
    if x > a + 7 * np.sqrt(a) + 20:  # the incomplete gamma function is complete to 1e-11
        return float(lgamma(a) - a * np.log(x * floor**2))
    term, total, n = 1 / a, 1 / a, a
    while term > 1e-10 * total:
        n += 1
        term *= x / n
        total += term
    return float(np.log(total) - x - 2 * a * np.log(floor))


@kernel
def _over_scales(white: FloatArray, a: float, floor: float, constant: float) -> FloatArray:
    values = np.empty(len(white))
    for i in range(len(white)):
        misfit = 0.0
        for value in white[i]:
            misfit += value * value
        values[i] = scale_integral(misfit, a, floor) + constant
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
        self.constant = np.log(floor / 2) - np.log(self._spread).sum() - sigma.size / 2 * _LOG_2PI

    def whiten(self, values: FloatArray) -> FloatArray:
        """Noise in the last axis becomes independent, with standard deviation s."""
        return values / self.sigma if self._whitener is None else values @ self._whitener

    def log_likelihood(self, white: FloatArray) -> FloatArray:
        """Of whitened residuals ``[model, value]``."""
        rows = np.ascontiguousarray(white, float)
        return _over_scales(rows, self._shape, self.floor, self.constant)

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
        noise = scale * self.draw(rng, len(white))
        return Fit(name, x, observed, self.sigma, predicted, scale[:, 0], pointwise, attrs, noise)

    def draw(self, rng: np.random.Generator, count: int) -> FloatArray:
        """``[count, value]`` of this noise, at a scale of 1."""
        white = rng.standard_normal((self.sigma.size, count))
        return white.T @ np.linalg.inv(self.whiten(np.eye(self.sigma.size)))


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
        log_determinant = float(np.log(np.hypot(1, strength)).sum())
        self._spread = self._own * np.exp(log_determinant / x.size)
        self.constant -= log_determinant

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


def trace_noise(
    trace: Waveform, times: FloatArray, usual: float, least: float, white_share: float
) -> tuple[Noise, FloatArray]:
    """The noise of a trace's values at the given times, and its correlation.

    Without its white share, whitening would put the most weight on the highest frequencies, where
    a layered model is least true.
    """
    lag = np.abs(times[:, None] - times)
    if trace.correlation is None:  # white noise through the Gaussian filter
        correlation = np.exp(-0.5 * (trace.gauss * lag) ** 2)
    else:
        correlation = np.interp(lag, trace.time - trace.time[0], trace.correlation)
    correlation = (1 - white_share) * correlation + white_share * np.eye(times.size)
    sigma = None if trace.sigma is None else np.interp(times, trace.time, trace.sigma)
    return stated_noise(sigma, times.size, usual, least, correlation), correlation


def waveform_noise(
    stack: Waveform, times: FloatArray, errors: ErrorModel, shared: FloatArray | None
) -> Noise:
    """That of a receiver function. ``shared`` is an error of known shape, with a unit normal factor."""
    if errors.model_error and stack.phase == "P":
        reach = 4 / stack.gauss / (stack.time[1] - stack.time[0])
        missed = errors.model_error * np.sqrt(np.abs(running_mean(stack.amplitude**2, reach)))
        stated = errors.waveform_sigma if stack.sigma is None else stack.sigma
        stack = replace(stack, sigma=np.hypot(stated, missed))
    noise, correlation = trace_noise(
        stack, times, errors.waveform_sigma, errors.waveform_floor, errors.white_share
    )
    if shared is None:
        return noise
    shape = shared / noise.sigma / noise.floor
    return Noise(noise.sigma, correlation + np.outer(shape, shape), noise.floor)
