"""R and T in sectors of back-azimuth and slowness, against a crust that may dip and be anisotropic.

The sectors are turned into their stack and into contrasts between them, whose errors are independent. In
each span of time, a contrast's variance is u·s + v·h: s scales the noise and the scattering, and h is the
variance of the harmonics that the model leaves. Both are measured from each model's own residuals, so what it
explains is no longer noise. The stack has these too, what all directions share, and a scale of its own. The gain
and the stretch are marginalised as for any waveform, and the scales take their likeliest values.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import eigh, null_space

from mcinv.data.error_model import ErrorModel
from mcinv.data.observations import REFERENCE_SLOWNESS
from mcinv.errors import Flag
from mcinv.forward.azimuthal import MARGIN, Arrivals, Axis, painted, traced
from mcinv.forward.jit import kernel
from mcinv.forward.model import FloatArray, LayeredModel
from mcinv.forward.receiver_functions import Quality
from mcinv.numerics.interpolation import interpolate
from mcinv.reduction.moveout import moveout_factor, slowness_gain
from mcinv.reduction.station import Stack

from .noise import waveform_noise
from .nuisance import log_normal_cdf, regression
from .operator import Operator, Setting
from .term import Fit, Term
from .waveform import KM_PER_SECOND, labels_of, nuisance_of, unfitted_waveform

_STRIDE, _EDGE = (
    4,
    2,
)  # fine samples to each one that is fitted; and samples more at each end, for the slope
_LEAST_POWER = (
    0.25  # chosen: a pattern in time with under this share of the noise's mean power is not fitted
)
_SCALE_SD, _HARMONIC_SD = 1.0, 2.0  # chosen: of the priors of ln s and ln h


@kernel
def _marginalised(
    data: FloatArray, parts: FloatArray, variances: FloatArray, prior: tuple[float, ...]
) -> FloatArray:
    """``[model, what]``: the log-likelihood, the gain, β, h, and the variance of each row. The first is the stack.

    ``data`` are ``[row, value]`` and ``parts`` ``[row, model, s or t·s′, value]``. The rows of ``variances``
    are each row's u, v and fixed part. ``prior`` has the gain, its sd, the stretch, a first h, and its median.
    """
    (rows, models, _, count), (gain, gain_sd, stretch, first, usual) = parts.shape, prior
    p, q = gain_sd**-2, (gain * stretch) ** -2
    found, sums, misfits = np.empty((models, 4 + rows)), np.empty((rows, 6)), np.empty(rows)
    for i in range(models):
        for j in range(rows):
            rr = rs = rd = ss = sd = dd = 0.0
            for k in range(count):
                s, d = parts[j, i, 0, k], parts[j, i, 1, k]
                r = data[j, k] - gain * s
                rr, rs, rd, ss, sd, dd = (
                    rr + r * r,
                    rs + r * s,
                    rd + r * d,
                    ss + s * s,
                    sd + s * d,
                    dd + d * d,
                )
            sums[j, 0], sums[j, 1], sums[j, 2], sums[j, 3], sums[j, 4], sums[j, 5] = (
                rr,
                rs,
                rd,
                ss,
                sd,
                dd,
            )
        log_s, log_h, excess, own = 0.0, np.log(first / usual), 1.0, found[i, 4:]
        for step in range(6):
            s, h = np.exp(log_s), usual * np.exp(log_h)
            rr = rs = rd = ss = sd = dd = 0.0
            for j in range(rows):
                own[j] = (variances[0, j] * s + variances[1, j] * h + variances[2, j]) * (
                    1 if j else excess
                )
                w, row = 1 / own[j], sums[j]
                rr, rs, rd = rr + w * row[0], rs + w * row[1], rd + w * row[2]
                ss, sd, dd = ss + w * row[3], sd + w * row[4], dd + w * row[5]
            alpha, beta, misfit, _, a, b, c = regression((rr, rs, rd, ss, sd, dd), 1.0, p, q)
            if step == 5:
                break
            # Fisher scoring of ln s and ln h on the contrasts
            by_s, by_h = -log_s / _SCALE_SD**2, -log_h / _HARMONIC_SD**2
            f_ss, f_sh, f_hh = _SCALE_SD**-2, 0.0, _HARMONIC_SD**-2
            for j in range(rows):
                row = sums[j]
                misfits[j] = row[0] + alpha * (alpha * row[3] + 2 * (beta * row[4] - row[1]))
                misfits[j] += beta * (beta * row[5] - 2 * row[2])
                if j:
                    x, y, more = (
                        variances[0, j] * s / own[j],
                        variances[1, j] * h / own[j],
                        misfits[j] / own[j] - count,
                    )
                    by_s, by_h = by_s + x * more / 2, by_h + y * more / 2
                    f_ss, f_sh, f_hh = (
                        f_ss + count * x * x / 2,
                        f_sh + count * x * y / 2,
                        f_hh + count * y * y / 2,
                    )
            inverse = 1 / (f_ss * f_hh - f_sh**2)
            log_s += np.log1p(max((f_hh * by_s - f_sh * by_h) * inverse, -0.8))
            log_h += np.log1p(max((f_ss * by_h - f_sh * by_s) * inverse, -0.8))
            least = (
                variances[0, 0] * np.exp(log_s)
                + variances[1, 0] * usual * np.exp(log_h)
                + variances[2, 0]
            )
            excess = max(misfits[0] / (count + 1) / least, 1.0)
        determinant, product = a * c - b * b, 1.0
        for j in range(rows):
            product *= own[j] / (variances[0, j] + variances[2, j])
        value = misfit + p * alpha**2 + q * beta**2 + np.log(determinant / (p * q) * excess)
        value += count * np.log(product) + (log_s / _SCALE_SD) ** 2 + (log_h / _HARMONIC_SD) ** 2
        found[i, 0] = log_normal_cdf((gain + alpha) * np.sqrt(determinant / c)) - value / 2
        found[i, 1], found[i, 2], found[i, 3] = gain + alpha, beta, h
    return found


class _Span:
    """One span of time. ``times`` are those of its samples, among the ``painted_times`` of its synthetics."""

    def __init__(
        self, stack: Stack, index: int, painted_times: FloatArray, errors: ErrorModel
    ) -> None:
        sectors, waveform, step = stack.sectors[index], stack.waveform, 1 / stack.waveform.gauss
        inner, ends = painted_times[_EDGE:-_EDGE], sectors.time[[0, -1]]
        self.times = inner[(inner >= ends[0] - 1e-6) & (inner < ends[1] - 0.01 * step)]
        offsets = np.rint((painted_times - self.times[:, None]) / step)
        slopes = (
            ((np.abs(offsets) == 1) * 2 / 3 - (np.abs(offsets) == 2) / 12) * np.sign(offsets) / step
        )
        self._both = np.array([offsets == 0, self.times[:, None] * slopes])

        noise = waveform_noise(waveform, self.times, errors, None)
        self._shape = noise.sigma / np.sqrt(np.mean(noise.sigma**2))
        spread = np.linalg.inv(noise.whiten(np.diag(noise.sigma)))
        power, patterns = np.linalg.eigh(spread.T @ spread)
        in_time = (patterns / np.sqrt(power))[:, power > _LEAST_POWER] / self._shape[:, None]
        self._in_time = np.hstack(self._both.swapaxes(1, 2) @ in_time).astype(np.float32)

        (local, harmonic), base, constants = (
            sectors.variances,
            sectors.covariance,
            sectors.constants,
        )
        basis = null_space(constants.T)
        strengths, contrasts = eigh(basis.T @ sectors.harmonic @ basis, basis.T @ base @ basis)
        # The stack is the best estimate of R's mean for a model that explains the harmonics, or nearly.
        weighted = np.linalg.solve(
            base + min(harmonic, sectors.usual) * sectors.harmonic, constants
        )
        mean = np.linalg.solve(constants.T @ weighted, weighted.T)[0]
        rows, shared = np.vstack([mean, (basis @ contrasts).T]), errors.common_share
        self._variances = np.zeros((3, len(rows)))
        self._variances[:2, 1:] = np.ones(strengths.size), strengths.clip(0)
        self._variances[:, 0] = (
            mean @ base @ mean + shared * local,
            mean @ sectors.harmonic @ mean + shared,
            errors.common_noise**2 * 2.5 * step
            + (errors.model_error * np.std(waveform.amplitude)) ** 2,
        )
        self._rows = np.zeros((len(rows), sectors.rays.size), np.float32)
        self._rows[:, sectors.sector + sectors.is_transverse * sectors.rays.shape[1]] = rows
        seen = rows @ interpolate(sectors.time, sectors.traces, self.times)
        self.observed, self._data = seen[0], seen @ in_time
        gain, gain_sd, *_ = nuisance_of(waveform, stack.kind, 0.0, errors)
        self._prior = gain, max(gain_sd, 1e-7), errors.tilted_stretch, harmonic, sectors.usual

    def solved(self, traces: FloatArray) -> FloatArray:
        """``_marginalised``, of ``[R or T, sector, model, time]``."""
        models, size = traces.shape[2:]
        rows = self._rows @ traces.reshape(self._rows.shape[1], -1)
        parts = (rows.reshape(-1, size) @ self._in_time).reshape(len(rows), models, 2, -1)
        return _marginalised(self._data, parts, self._variances, self._prior)

    def stacks(self, traces: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Each model's stack and its errors, as ``[model, time]``; and its log-likelihood, gain, β and h."""
        found, mean = self.solved(traces), np.tensordot(self._rows[0], np.concatenate(traces), 1)
        predicted = np.einsum("mw,wtp,mp->mt", found[:, 1:3], self._both, mean)
        return predicted, np.sqrt(found[:, 4:5]) * self._shape, found[:, :4]


class _Synthetics:
    """Of one stack's sectors, with the moveout and the filter of their events."""

    def __init__(
        self, stack: Stack, errors: ErrorModel, setting: Setting, slowness: FloatArray
    ) -> None:
        self.stack, self._setting, gauss = stack, setting, stack.waveform.gauss
        first, last = (round(stack.sectors[i].time[i] * gauss) for i in (0, -1))
        times, margin = (
            np.arange(first - _EDGE, last + _EDGE + 1) / gauss,
            round(MARGIN * _STRIDE / 2),
        )
        step = 1 / gauss / _STRIDE
        self._axis = Axis(times[0] - margin * step, step, margin, _STRIDE, times.size)
        self._fine = self._axis.start + step * np.arange(2 * margin + _STRIDE * times.size)
        phase = stack.sectors[0].phase
        self._moveout = np.array(
            [
                moveout_factor(phase, slowness, REFERENCE_SLOWNESS),
                slowness_gain(slowness, REFERENCE_SLOWNESS),
            ]
        )
        self._reference = dict(
            zip(("slowness", "stretch", "gain"), (slowness[0], *self._moveout[:, 0]), strict=True)
        )
        self.spans = [_Span(stack, i, times, errors) for i in range(len(stack.sectors))]
        pulse, lags = stack.waveform.pulse, self._fine - self._fine[self._fine.size // 2]
        self._pulse = np.interp(lags, *pulse, 0, 0) if pulse else np.exp(-((gauss * lags) ** 2))
        self._use("quick")

    def _use(self, quality: Quality) -> Self:
        waveform = replace(self.stack.waveform, **self._reference)
        depth = 0.0 if self.stack.kind == "energy" else KM_PER_SECOND * waveform.time[-1]
        self._flat, self._surface = (
            Operator(
                waveform,
                self._fine[None],
                reach,
                None,
                self._setting._replace(has_moho=has),
                quality,
            )
            for reach, has in ((depth, True), (0.0, False))
        )
        return self

    def __call__(self, models: LayeredModel, found: Arrivals) -> FloatArray:
        flat, surface = (
            np.ascontiguousarray(f(models)[0, 0].T, np.float32) for f in (self._flat, self._surface)
        )
        return painted(
            found, flat, surface, self._pulse, self._axis, self.stack.waveform.gauss, self._moveout
        )


class SectorsTerm(Term):
    """The conversions and the multiples of one band, which have the same sectors and so the same rays."""

    sees_moho, data_name = True, "receiver functions"

    def __init__(self, stacks: list[Stack], errors: ErrorModel, setting: Setting) -> None:
        rays = np.column_stack([(stacks[0].waveform.slowness, 0.0), stacks[0].sectors[0].rays])
        (self._slowness, self._back_azimuth), self._errors = rays[:, None], errors
        self._parts = [_Synthetics(stack, errors, setting, self._slowness[0]) for stack in stacks]

    @cached_property
    def _surrogate(self) -> Self:
        cheap = copy(self)
        cheap._parts = [copy(part)._use("surrogate") for part in self._parts]
        return cheap

    def surrogate(self, models: LayeredModel) -> Term:
        return self._surrogate

    def _traces(self, models: LayeredModel) -> Iterator[tuple[_Synthetics, FloatArray]]:
        found = traced(models := models.batch, self._slowness, self._back_azimuth)
        return ((part, part(models, found)) for part in self._parts)

    def log_likelihood(self, models: LayeredModel) -> FloatArray:
        each = [
            part.stack.weight * span.solved(traces)[:, 0]
            for part, traces in self._traces(models)
            for span in part.spans
        ]
        return np.sum(each, axis=0)

    def unfitted(self, fit: Fit, moho_depth: float) -> Iterator[Flag]:
        return unfitted_waveform(fit)

    def fits(self, models: LayeredModel, rng: np.random.Generator) -> list[Fit]:
        """Of the stacks. The report draws the sectors from the stored models."""
        fits, level = [], self._traces(replace(models[:: len(models.vs) // 20 + 1], tilt=None))
        for (part, traces), (_, flat) in zip(self._traces(models), level, strict=True):
            predicted, sigmas, found = zip(
                *(span.stacks(traces) for span in part.spans), strict=True
            )
            times, seen = (
                np.concatenate([getattr(s, key) for s in part.spans])
                for key in ("times", "observed")
            )
            sigma, mean = np.median(np.hstack(sigmas), axis=0), np.hstack(predicted)
            stated = replace(
                part.stack.waveform, sigma=np.interp(part.stack.waveform.time, times, sigma)
            )
            noise = waveform_noise(stated, times, replace(self._errors, model_error=0), None)
            name, labels = labels_of(
                part.stack, found[-1][:, 1], seen / sigma, mean.mean(axis=0) / sigma
            )
            untilted = [span.solved(flat) for span in part.spans]
            for key, each in ("harmonics_rms", untilted), ("unexplained_rms", found):
                variances = [np.median(values[:, 3]) for values in each]
                labels[key] = float(
                    np.average(variances, weights=[s.times.size for s in part.spans]) ** 0.5
                )
            fit = noise.fit(name, times, seen, mean, rng, **labels)
            fits.append(replace(fit, pointwise=np.column_stack([each[:, 0] for each in found])))
        return fits
