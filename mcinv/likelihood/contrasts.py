"""The misfit of R and T in sectors, over one span of time.

The sectors are turned into their stack and into contrasts between them, whose errors are independent. After direct
P, T's mean is one more. In each span of time, a contrast's variance is u·s + v·h: s scales the noise and the
scattering, and h is the variance of the harmonics that the model leaves. Both are measured from each model's own
residuals, so what it explains is no longer noise. The stack has these too, what all directions share, and a scale of
its own. Scattering is a coda, so among the multiples all these variances decay with the lag, at a measured rate.
The gains and the stretch are marginalised as for any waveform, and the scales take their likeliest values.
"""

import numpy as np
from scipy.linalg import eigh, null_space

from mcinv.data.error_model import ErrorModel
from mcinv.forward.jit import helper, kernel
from mcinv.forward.model import FloatArray
from mcinv.numerics.interpolation import interpolate
from mcinv.reduction.sectors import TURNED_UNTIL, Sectors
from mcinv.reduction.station import Stack

from .noise import waveform_noise
from .nuisance import Sums, log_normal_cdf, regression
from .waveform import nuisance_of

EDGE = 2  # samples more at each end, for the slope
# Chosen: a pattern in time with under this share of the noise's mean power is not fitted.
_LEAST_POWER = 0.25
_SCALE_SD, _HARMONIC_SD = 1.0, 2.0  # chosen: of the priors of ln s and ln h
_ROUNDS = 5  # in which those are sought


@kernel
def _products(data: FloatArray, parts: FloatArray, gain: float) -> FloatArray:
    """``[sum, row, model]``, in the order of ``regression``, of ``data[row, value]`` and ``parts[s or t·s′,
    value, row, model]``."""
    _, count, rows, models = parts.shape
    sums = np.zeros((6, rows, models), np.float32)
    for j in range(rows):
        rr, rs, rd, ss, sd, dd = (
            sums[0, j],
            sums[1, j],
            sums[2, j],
            sums[3, j],
            sums[4, j],
            sums[5, j],
        )
        for k in range(count):
            value, plain, slope = np.float32(data[j, k]), parts[0, k, j], parts[1, k, j]
            for i in range(models):
                r = value - np.float32(gain) * plain[i]
                rr[i] += r * r
                rs[i] += r * plain[i]
                rd[i] += r * slope[i]
            for i in range(models):
                ss[i] += plain[i] * plain[i]
                sd[i] += plain[i] * slope[i]
                dd[i] += slope[i] * slope[i]
    return sums


@helper
def _weighted(sums: FloatArray, i: int, first: int, end: int, weights: FloatArray) -> Sums:
    rr = rs = rd = ss = sd = dd = 0.0
    for j in range(first, end):
        w = weights[j]
        rr, rs, rd = rr + w * sums[0, j, i], rs + w * sums[1, j, i], rd + w * sums[2, j, i]
        ss, sd, dd = ss + w * sums[3, j, i], sd + w * sums[4, j, i], dd + w * sums[5, j, i]
    return rr, rs, rd, ss, sd, dd


@helper
def _misfit(sums: FloatArray, j: int, i: int, alpha: float, beta: float) -> float:
    """Of one row, with the excess gain α and with β."""
    total = sums[0, j, i] + beta * (beta * sums[5, j, i] - 2 * sums[2, j, i])
    return float(
        total + alpha * (alpha * sums[3, j, i] + 2 * (beta * sums[4, j, i] - sums[1, j, i]))
    )


@kernel
def _marginalised(
    sums: FloatArray, count: int, variances: FloatArray, prior: tuple[float, ...]
) -> FloatArray:
    """``[model, what]``: the log-likelihood, the gain, β, h, and the variance of the stack, which is the first row.

    ``sums`` are the ``_products`` of ``count`` values. The rows of ``variances`` are each row's u, v and fixed
    part. ``prior`` has the gain, its sd, that of the contrasts' own gain, the stretch, a first h, and its median.
    """
    (_, rows, models), (gain, gain_sd, own_sd, stretch, first, usual) = sums.shape, prior
    p, q, t = gain_sd**-2, (gain * stretch) ** -2, (gain * own_sd) ** -2
    found, weights, (u, v, fixed) = np.empty((models, 5)), np.empty(rows), variances
    for i in range(models):
        s, h, excess = 1.0, first, 1.0
        for step in range(_ROUNDS + 1):
            for j in range(rows):
                weights[j] = 1 / (u[j] * s + v[j] * h + fixed[j])
            weights[0] /= excess
            # The contrasts' own excess gain γ is marginalised first.
            stack, (rr, rs, rd, ss, sd, dd) = (
                _weighted(sums, i, 0, 1, weights),
                _weighted(sums, i, 1, rows, weights),
            )
            k = 1 / (ss + t)
            both = (
                stack[0] + rr - k * rs * rs,
                stack[1] + rs * k * t,
                stack[2] + rd - k * rs * sd,
                stack[3] + ss * k * t,
                stack[4] + sd * k * t,
                stack[5] + dd - k * sd * sd,
            )
            alpha, beta, misfit, _, a, b, c = regression(both, 1.0, p, q)
            gamma, log_s, log_h = k * (rs - alpha * ss - beta * sd), np.log(s), np.log(h / usual)
            if step == _ROUNDS:
                break
            # Fisher scoring of ln s and ln h on the contrasts
            by_s, by_h = -log_s / _SCALE_SD**2, -log_h / _HARMONIC_SD**2
            f_ss, f_sh, f_hh = _SCALE_SD**-2, 0.0, _HARMONIC_SD**-2
            for j in range(1, rows):
                x, y = u[j] * s * weights[j], v[j] * h * weights[j]
                more = (_misfit(sums, j, i, alpha + gamma, beta) * weights[j] - count) / 2
                by_s, by_h, f_ss = by_s + x * more, by_h + y * more, f_ss + count * x * x / 2
                f_sh, f_hh = f_sh + count * x * y / 2, f_hh + count * y * y / 2
            inverse = 1 / (f_ss * f_hh - f_sh**2)
            s *= 1 + max((f_hh * by_s - f_sh * by_h) * inverse, -0.8)
            h *= 1 + max((f_ss * by_h - f_sh * by_s) * inverse, -0.8)
            least = u[0] * s + v[0] * h + fixed[0]
            excess = max(_misfit(sums, 0, i, alpha, beta) / (count + 1) / least, 1.0)
        determinant, product = a * c - b * b, 1.0
        for j in range(rows):
            product *= weights[j] * (u[j] + fixed[j])
        value = misfit + p * alpha**2 + q * beta**2 + np.log(determinant / (p * q * k * t) * excess)
        value += (log_s / _SCALE_SD) ** 2 + (log_h / _HARMONIC_SD) ** 2 - count * np.log(product)
        found[i, 0] = log_normal_cdf((gain + alpha) * np.sqrt(determinant / c)) - value / 2
        found[i, 1], found[i, 2], found[i, 3], found[i, 4] = gain + alpha, beta, h, 1 / weights[0]
    return found


def _combinations(
    sectors: Sectors, means_wanted: int, errors: ErrorModel
) -> tuple[FloatArray, FloatArray, int]:
    """``[row, trace]``: R's mean, any mean of T, and the contrasts. Then each row's u and v; and the number of
    means."""
    (local, harmonic), base, constants = sectors.variances, sectors.covariance, sectors.constants
    basis = null_space(constants.T)
    strengths, contrasts = eigh(basis.T @ sectors.harmonic @ basis, basis.T @ base @ basis)
    # The means are the best estimates for a model that explains the harmonics, or nearly.
    weighted = np.linalg.solve(base + min(harmonic, sectors.usual) * sectors.harmonic, constants)
    means = np.linalg.solve(constants.T @ weighted, weighted.T)[:means_wanted]
    of_means = [
        np.diag(means @ covariance @ means.T) + errors.common_share * size
        for covariance, size in ((base, local), (sectors.harmonic, 1.0))
    ]
    variances = np.hstack([of_means, [np.ones(strengths.size), strengths.clip(0)]])
    return np.vstack([means, (basis @ contrasts).T]), variances, len(means)


def _coda_envelope(times: FloatArray, contrasts: FloatArray) -> FloatArray:
    """The exponential decay of the rms of ``contrasts[row, time]``, or a constant if that does not fall."""
    power = np.mean(contrasts**2, axis=0)
    rate = np.polyfit(times, np.log(power + 1e-3 * power.mean() + 1e-30), 1)[0]
    return np.exp(min(rate, 0) / 2 * (times - times[0]))


class Span:
    """One span of time. ``times`` are those of its samples, among the ``painted_times`` of its synthetics."""

    def __init__(
        self, stack: Stack, index: int, painted_times: FloatArray, errors: ErrorModel
    ) -> None:
        sectors, waveform, step = stack.sectors[index], stack.waveform, 1 / stack.waveform.gauss
        inner, ends = painted_times[EDGE:-EDGE], sectors.time[[0, -1]]
        self.times = inner[(inner >= ends[0] - 1e-6) & (inner < ends[1] - 0.01 * step)]
        offsets = np.rint((painted_times - self.times[:, None]) / step)
        slopes = (
            ((np.abs(offsets) == 1) * 2 / 3 - (np.abs(offsets) == 2) / 12) * np.sign(offsets) / step
        )
        self._both = np.array([offsets == 0, self.times[:, None] * slopes])

        rows, variances, means = _combinations(sectors, 1 + (self.times[0] >= TURNED_UNTIL), errors)
        fixed = errors.common_noise**2 * 2.5 * step
        fixed += (errors.model_error * np.std(waveform.amplitude)) ** 2
        self._variances = np.vstack([variances, fixed * (np.arange(len(rows)) < means)])
        self._rows = np.zeros((len(rows), sectors.rays.size), np.float32)
        self._rows[:, sectors.sector + sectors.is_transverse * sectors.rays.shape[1]] = rows
        seen = rows @ interpolate(sectors.time, sectors.traces, self.times)
        harmonic = sectors.variances[1]

        noise = waveform_noise(waveform, self.times, errors, None)
        shape = noise.sigma
        if sectors.phase == "multiples" and len(rows) > means:
            usual = np.sqrt([1, harmonic] @ variances)[:, None] * shape
            shape = shape * _coda_envelope(self.times, (seen / usual)[means:])
        self._shape = shape / np.sqrt(np.mean(shape**2))
        spread = np.linalg.inv(noise.whiten(np.diag(noise.sigma)))
        power, patterns = np.linalg.eigh(spread.T @ spread)
        in_time = (patterns / np.sqrt(power))[:, power > _LEAST_POWER] / self._shape[:, None]
        used = np.flatnonzero(self._both.any(axis=(0, 1)))
        self._used, self._both = (
            slice(used[0], used[-1] + 1),
            self._both[..., used[0] : used[-1] + 1],
        )
        self._in_time = np.vstack(in_time.T @ self._both).astype(np.float32)
        self.observed, self._data = seen[0], seen @ in_time
        gain, gain_sd, *_ = nuisance_of(waveform, stack.kind, 0.0, errors)
        sds = max(gain_sd, 1e-7), errors.pattern_gain_sd, errors.tilted_stretch
        self._prior = gain, *sds, harmonic, sectors.usual

    def solved(self, traces: FloatArray) -> FloatArray:
        """``_marginalised``, of ``[R or T, sector, model, time]``."""
        count, (models, size) = self._data.shape[1], traces.shape[2:]
        parts = self._in_time @ traces.reshape(-1, size)[:, self._used].T
        parts = self._rows @ parts.reshape(2, count, -1, models)
        sums = _products(self._data, parts, self._prior[0])
        return _marginalised(sums, count, self._variances, self._prior)

    def stacks(self, traces: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Each model's stack and its errors, as ``[model, time]``; and its log-likelihood, gain, β and h."""
        found, mean = self.solved(traces), np.tensordot(self._rows[0], np.concatenate(traces), 1)
        predicted = np.einsum("mw,wtp,mp->mt", found[:, 1:3], self._both, mean[:, self._used])
        return predicted, np.sqrt(found[:, 4:5]) * self._shape, found[:, :4]
