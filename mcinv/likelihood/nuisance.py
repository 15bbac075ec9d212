"""The gain and the stretch of a synthetic trace, as nuisance parameters that are marginalised.

Conversions lose amplitude on their way, and the multiples cross another piece of the crust than Ps
does. So the synthetic s(t) becomes g·s(t) + β·t·s′(t). The gain g is Gaussian and positive, and β is
Gaussian. Neither prior depends on the noise scale. Given that scale the integral over both is
exact; that over the scale is then taken to first order about its likeliest value.
"""

from math import erfc
from typing import NamedTuple

import numpy as np

from mcinv.forward.jit import helper, kernel
from mcinv.forward.model import FloatArray

from .noise import Noise, scale_integral

_LEAST_SD = 1e-7  # stands for none
Sums = tuple[float, float, float, float, float, float]


@helper
def log_normal_cdf(z: float) -> float:
    return float(np.log(0.5 * erfc(-z / np.sqrt(2))) if z > -8 else -0.5 * z * z - np.log(-2.5 * z))


@helper
def regression(sums: Sums, variance: float, p: float, q: float) -> tuple[float, ...]:
    """The excess gain, β, the misfit, the number of parameters that it fits, and their precision.

    ``sums`` are the products of the residual r, the synthetic s and its slope d: rr, rs, rd, ss, sd
    and dd. ``p`` and ``q`` are the precisions of the two priors.
    """
    rr, rs, rd, ss, sd, dd = sums
    a, b, c = ss / variance + p, sd / variance, dd / variance + q
    inverse = 1 / (a * c - b * b)
    alpha, beta = (c * rs - b * rd) * inverse / variance, (a * rd - b * rs) * inverse / variance
    misfit = rr + alpha * (alpha * ss + 2 * (beta * sd - rs)) + beta * (beta * dd - 2 * rd)
    return alpha, beta, misfit, 2 - (c * p + a * q) * inverse, a, b, c


@helper
def _marginal(
    sums: Sums,
    variance: float,
    count: int,
    floor: float,
    prior: tuple[float, ...],
    found: FloatArray,
) -> None:
    """From a first noise variance. Keeps in ``found`` the likelier of this solution and its own."""
    gain, p, q = prior
    for _ in range(4):
        _, _, misfit, fitted, _, _, _ = regression(sums, variance, p, q)
        before, variance = variance, max(misfit / (count + 1 - fitted), floor**2)
        if variance == before:
            break
    alpha, beta, misfit, fitted, a, b, c = regression(sums, variance, p, q)
    determinant = a * c - b * b
    value = scale_integral(misfit, (count + 1 - fitted) / 2, floor)
    value -= (
        p * alpha**2 + q * beta**2 + np.log(determinant / (p * q)) + fitted * np.log(variance)
    ) / 2
    value += log_normal_cdf((gain + alpha) * np.sqrt(determinant / c))
    if value > found[0]:
        found[0], found[1], found[2], found[3], found[4], found[5] = (
            value,
            gain + alpha,
            beta,
            a,
            b,
            c,
        )


@kernel
def _marginalised(
    data: FloatArray, parts: FloatArray, floor: float, gain: float, gain_sd: float, stretch: float
) -> FloatArray:
    """``[stretch, model, what]``: the log-likelihood less a constant, g, β, and their precision matrix."""
    stretches, _, count, models = parts.shape
    found, prior = np.empty((stretches, models, 6)), (gain, gain_sd**-2, (gain * stretch) ** -2)
    positive = log_normal_cdf(gain / gain_sd)
    for k in range(stretches):
        sums = np.zeros((6, models))
        rr, rs, rd, ss, sd, dd = sums[0], sums[1], sums[2], sums[3], sums[4], sums[5]
        for j in range(count):
            value, plain, slope = data[j], parts[k, 0, j], parts[k, 1, j]
            for i in range(models):
                r = value - gain * plain[i]
                rr[i] += r * r
                rs[i] += r * plain[i]
                rd[i] += r * slope[i]
            for i in range(models):
                s, d = float(plain[i]), float(slope[i])
                ss[i] += s * s
                sd[i] += s * d
                dd[i] += d * d
        for i in range(models):
            found[k, i].fill(-np.inf)
            own = rr[i], rs[i], rd[i], ss[i], sd[i], dd[i]
            _marginal(own, floor**2, count, floor, prior, found[k, i])
            # A gain far from its prior may be put down to noise instead, which is a second peak.
            if (found[k, i, 1] - gain) ** 2 > 9 * gain_sd**2:
                _marginal(own, max(rr[i] / count, floor**2), count, floor, prior, found[k, i])
            found[k, i, 0] -= positive
    return found


class Nuisance(NamedTuple):
    """The mean and sd of the gain, and the sd of the stretch.

    With a ``largest`` gain, the likelihood takes the best one up to that, and marginalises nothing.
    ``parts`` are the whitened s and t·s′ as ``[stretch, which, time, model]``, and ``data`` are whitened.
    """

    gain: float = 1.0
    gain_sd: float = 0.0
    stretch: float = 0.0
    largest: float | None = None

    def _solve(self, noise: Noise, data: FloatArray, parts: FloatArray) -> FloatArray:
        sds = max(self.gain_sd, _LEAST_SD), max(self.stretch, _LEAST_SD)
        return _marginalised(data, parts, noise.floor, self.gain, *sds)

    def log_likelihood(self, noise: Noise, data: FloatArray, parts: FloatArray) -> FloatArray:
        """``[stretch, model]``."""
        if self.largest is None:
            return self._solve(noise, data, parts)[..., 0] + noise.constant
        plain = parts[0, 0]
        gain = data @ plain / (np.einsum("ij,ij->j", plain, plain) + 1e-30)
        return noise.log_likelihood((data[:, None] - gain.clip(0, self.largest) * plain).T)[None]

    def values(
        self, noise: Noise, data: FloatArray, parts: FloatArray, rng: np.random.Generator | None
    ) -> tuple[FloatArray, FloatArray]:
        """g and β as ``[stretch, model]``: drawn from their posterior or, with no ``rng``, its mean."""
        _, gain, beta, a, b, c = np.moveaxis(self._solve(noise, data, parts), -1, 0)
        if rng:
            first, second = rng.standard_normal((2, *gain.shape))
            step = first / np.sqrt(a - b * b / c)
            gain, beta = gain + step, beta - step * b / c + second / np.sqrt(c)
        return np.maximum(gain, 0), beta
