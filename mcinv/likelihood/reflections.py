"""PmP and SmS as energy in stacked autocorrelations, with no picking.

A model's *height* z is minus the stack along its reflection times, over the noise level. As for
any matched filter of unknown amplitude, the log-likelihood is z²/2. Real reflections are not clean
wavelets, so that is tempered. The error in time stays over about 1/60 of a period. A neighbouring
cycle that is nearly as deep stays a rival, however low the noise. A floor allows that the clearest
trough may not be the Moho. So a weak trough counts a little, and decides nothing alone.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from mcinv.data.error_model import ErrorModel
from mcinv.data.observations import Autocorrelations
from mcinv.errors import Flag
from mcinv.forward.jit import kernel
from mcinv.forward.model import FloatArray, LayeredModel
from mcinv.forward.quantities import OF_THE_MOHO
from mcinv.forward.travel_times import vertical_time
from mcinv.numerics.interpolation import interpolate
from mcinv.numerics.phase import analytic
from mcinv.reduction.coherence import SLOWNESS_BINS, bin_members, mean_trace
from mcinv.reduction.energy import Reader
from mcinv.reduction.moveout import CRUST_VELOCITIES, moveout_factor
from mcinv.reduction.reflections import MOHO_DEPTHS, at_vertical, phase_of, reflections

from .term import CLEAR_SIGNAL, Fit, Term

_ECHOES = 4
_AT_THE_TROUGH = 0.6  # chosen: the share of the clearest trough's height that the models must reach


@kernel
def _student_score(height: float, freedom: float) -> float:
    """The score of a Student-t: z²/2 for a small height, but only logarithmic beyond the root of ``freedom``."""
    return float(freedom / 2 * np.log1p(max(height, 0.0) ** 2 / freedom))


@kernel
def _tempered(
    heights: np.ndarray, floor: float, weight: float, within: float, between: float
) -> FloatArray:
    values = np.empty(heights.size)
    for i, height in enumerate(heights):
        envelope = np.sqrt(height.real**2 + height.imag**2)
        mistiming = _student_score(envelope, within) - _student_score(height.real, within)
        values[i] = weight * np.log1p(np.exp(_student_score(envelope, between) - mistiming - floor))
    return values


@kernel
def _echoes(speed: FloatArray, density: FloatArray, upper: int, lower: int) -> FloatArray:
    """The series of (r + z)/(1 + rz), from the two layers that make the contrast r."""
    amplitudes = np.empty((_ECHOES, len(speed)))
    for i in range(len(speed)):
        above, below = speed[i, upper] * density[i, upper], speed[i, lower] * density[i, lower]
        r = (below - above) / (below + above)
        for echo in range(_ECHOES):
            amplitudes[echo, i] = (1 - r * r) * (-r) ** (echo - 1) if echo else r
    return amplitudes


class Reflection:
    """One set of autocorrelations, stacked in a few bins of slowness."""

    def __init__(self, traces: Autocorrelations, errors: ErrorModel) -> None:
        self.is_p, phase = traces.component == "Z", phase_of(traces.component)
        self.title = f"{'PmP' if self.is_p else 'SmS'} on {traces.component}"
        self.stack = stack = reflections(traces, at_vertical(traces))
        self.lag, self.height = stack.strongest(
            *(2 * MOHO_DEPTHS / CRUST_VELOCITIES[not self.is_p])
        )
        self.name, self._weight = f"{phase}_{traces.component.lower()}", traces.weight or 1.0
        self._freedom = float(errors.reflection_timing), float(errors.reflection_cycles)
        self._floor = max(
            _student_score(self.height, self._freedom[1]) - errors.reflection_contrast, 1.0
        )
        groups = bin_members(traces.slowness, 2 * SLOWNESS_BINS[0], SLOWNESS_BINS[1])
        self.slowness = np.array([traces.slowness[members].mean() for members in groups])
        time = np.arange(0, traces.time[-1], traces.step / 8)  # so that no peak snaps to a sample
        rows, lobes = [], []
        for members, slowness in zip(groups, self.slowness, strict=True):
            mean = mean_trace(at_vertical(traces.subset(members), slowness=slowness))
            vertical = time / moveout_factor(phase, slowness, 0.0)
            sigma = np.interp(vertical, stack.time, stack.sigma, right=np.inf)
            share = members.size / len(traces) * (time > traces.mute)
            rows.append(-share * interpolate(traces.time, mean, time) / sigma)
            lobes.append(np.interp(vertical, stack.time, stack.is_side_lobe))
        self._read = Reader(replace(traces, time=time, amplitude=analytic(np.array(rows))))
        self._lobes = time, lobes[0]

    def _arrivals(
        self, models: LayeredModel, slowness: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Times ``[slowness, echo, model]`` and amplitudes ``[echo, model]`` of the reflection.

        Whitening removes the ringing of sediment or ice, but the wave still reflects off its underside.
        That acts as the all-pass filter (r + z)/(1 + rz), where z is one trip through the sediment.
        """
        moho = models.moho_index
        base = models.basement
        speed = models.vp if self.is_p else models.vs
        if models.ground and not self.is_p:
            speed = np.where(speed > 0, speed, models.vp)
        crust = vertical_time(models.thickness, speed, slowness, base, moho)
        overburden = vertical_time(models.thickness, speed, slowness, 0, base)
        times = 2 * (crust[:, None] + np.arange(_ECHOES)[:, None] * overburden[:, None])
        return times, _echoes(speed, models.density, 0 if models.ground else base // 2, base)

    def heights(self, models: LayeredModel) -> np.ndarray:
        """Complex: the real part is the height, and the modulus its envelope."""
        times, amplitudes = self._arrivals(models, self.slowness)
        is_lobe = np.interp(times[0, 1], *self._lobes)  # at the main arrival
        return np.einsum("sem,em->m", self._read(times), amplitudes) * (1 - is_lobe)

    def log_likelihood(self, models: LayeredModel) -> FloatArray:
        return _tempered(self.heights(models), self._floor, self._weight, *self._freedom)

    def fit(self, models: LayeredModel) -> Fit:
        """For the eye, the prediction is a wavelet of the stack's period at the model's times."""
        stack, heights = self.stack, self.heights(models).real
        shown = (stack.time > stack.mute) & (
            stack.time < 2.2 * MOHO_DEPTHS[1] / CRUST_VELOCITIES[not self.is_p]
        )
        lag, observed, sigma = (
            values[shown][:: max(int(stack.period / 10 / (stack.time[1] - stack.time[0])), 1)]
            for values in (stack.time, stack.amplitude, stack.sigma)
        )
        times, amplitudes = self._arrivals(models, np.zeros(1))
        wavelet = np.zeros((len(heights), lag.size))
        for time, amplitude in zip(times[0], amplitudes, strict=True):
            cycles = np.float32((lag - time[:, None]) / stack.period)
            wavelet += amplitude[:, None] * np.cos(2 * np.pi * cycles) * np.exp(-2 * cycles**2)
        attrs = {
            "kind": "reflection",
            "title": self.title,
            "x_label": "Lag at vertical incidence (s)",
            "y_label": "Correlation",
            "height": float(np.quantile(heights, 0.75)),
            "clearest": self.height,
            "lag": self.lag,
        }
        return Fit(
            self.name, lag, observed, sigma, -heights[:, None] * sigma * wavelet, attrs=attrs
        )


class ReflectionEnergy(Term):
    sees_moho, data_name = True, "autocorrelations"

    def __init__(self, reflections: Sequence[Reflection]) -> None:
        self._reflections = reflections

    def log_likelihood(self, models: LayeredModel) -> FloatArray:
        return reduce(np.add, (item.log_likelihood(models) for item in self._reflections))

    def least_gain(self, is_held: bool) -> float:
        """None is enough, since its score is tempered. Alone, it is judged by the height of its fit."""
        return np.inf

    def unfitted(self, fit: Fit, moho_depth: float) -> Iterator[Flag]:
        title, height, clearest, lag = (
            fit.attrs[k] for k in ("title", "height", "clearest", "lag")
        )
        if clearest >= CLEAR_SIGNAL and height < _AT_THE_TROUGH * clearest:
            text = f"{title} is not at the clearest trough ({lag:.2f} s), which may be another reflector or cycle."
            yield Flag("other_trough", text, "Check polarity, phase_shift and mute.", OF_THE_MOHO)

    def without_moho(self, models: LayeredModel) -> FloatArray:
        """That of a Moho at any other depth, which the noise's troughs raise."""
        trials = models[np.zeros(200, int)]
        trials.thickness[:] *= (
            np.linspace(MOHO_DEPTHS[0], MOHO_DEPTHS[1], 200)[:, None]
            / trials.depths[:, [models.moho_index]]
        )
        return np.full(len(models.vs), np.median(self.log_likelihood(trials)))

    def fits(self, models: LayeredModel, rng: np.random.Generator) -> list[Fit]:
        return [item.fit(models) for item in self._reflections]
