"""A receiver-function waveform, with correlated noise."""

from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from mcinv.data.filters import running_mean
from mcinv.data.observations import Waveform
from mcinv.data.rotation import turning, usual_incidence
from mcinv.forward.model import FloatArray, LayeredModel, holding
from mcinv.forward.plane_wave import rays, spectral_ratio
from mcinv.forward.receiver_functions import Quality, ReceiverFunctions
from mcinv.numerics.interpolation import interpolate
from mcinv.stacking.s_waves import own_times

from .noise import Noise, stated_noise
from .term import Fit, Term

USUAL_SIGMA = 0.02  # where a waveform states none
_LEAST_SIGMA = 0.002
# The share of the noise variance that is taken as white. Without it, whitening would put the most
# weight on the highest frequencies, where a layered model is least true.
_WHITE_SHARE = 0.1
_KM_PER_SECOND = 9.5  # Ps comes at least 1 s later for each so many km of depth
_UNDER_MOHO = 12.0  # km of mantle that a synthetic always includes
_AXES = {"P": ("Time after direct P (s)", "R/Z"), "S": ("Time before direct S (s)", "Sp amplitude")}


def half_spaces(models: LayeredModel, depth: float = 0.0) -> np.ndarray:
    """The layers that end the crust and the mantle just under it, or reach ``depth`` if that is deeper."""
    return holding(models.thickness, np.array([depth]), models.moho_index, _UNDER_MOHO)


def trace_noise(
    waveform: Waveform,
    times: FloatArray,
    usual: float,
    least: float,
    shared: FloatArray | None = None,
) -> Noise:
    """The noise of a trace's values at the given times. ``shared`` is an error of unknown size."""
    lag = np.abs(times[:, None] - times)
    if waveform.correlation is None:  # white noise through the Gaussian filter
        correlation = np.exp(-0.5 * (waveform.gauss * lag) ** 2)
    else:
        correlation = np.interp(lag, waveform.time - waveform.time[0], waveform.correlation)
    correlation = (1 - _WHITE_SHARE) * correlation + _WHITE_SHARE * np.eye(times.size)
    sigma = None if waveform.sigma is None else np.interp(times, waveform.time, waveform.sigma)
    noise = stated_noise(sigma, times.size, usual, least, correlation)
    if shared is None:
        return noise
    shape = shared / noise.sigma / noise.floor
    return Noise(noise.sigma, correlation + np.outer(shape, shape), noise.floor)


def with_model_error(waveform: Waveform, share: float | None) -> Waveform:
    """One of P, with a share of its running rms among its errors.

    Mud rings so loudly that the scatter of the events is far less than what a few layers miss.
    """
    if not share or waveform.phase == "S":
        return waveform
    reach = 4 / waveform.gauss / (waveform.time[1] - waveform.time[0])
    missed = share * np.sqrt(np.abs(running_mean(waveform.amplitude**2, reach)))
    sigma = USUAL_SIGMA if waveform.sigma is None else waveform.sigma
    return replace(waveform, sigma=np.hypot(sigma, missed))


class WaveformFit(Term):
    """The waveform from ``start`` to ``end``, in s after direct P or before direct S.

    It is read every 1/a seconds, which is as often as a Gaussian of width a leaves anything new
    to read. So the sampling rate of the file does not matter. An unknown angle of incidence is
    integrated out, as noise that has the shape of a turn.
    """

    name, title, kind = "rf_waveform", "Receiver function", "waveform"

    def __init__(self, waveform: Waveform, start: float, end: float, weight: float = 1.0) -> None:
        step = 1 / waveform.gauss
        first, last = max(start, waveform.time[0]), min(end, waveform.time[-1])
        # A hair before the end is left out, so that traces cut at 9.975 s and 10 s agree.
        self._times = np.arange(np.ceil(first / step - 1e-3), last / step - 0.01) * step
        self._observed = interpolate(waveform.time, waveform.amplitude, self._times)
        self._turn = None
        if waveform.angle_error and first < step:
            self._turn = waveform.angle_error * turning(self._times, self._observed, waveform.gauss)
        self._noise = trace_noise(waveform, self._times, USUAL_SIGMA, _LEAST_SIGMA, self._turn)
        self._white = self._noise.whiten(self._observed)
        self._waveform, self._weight = waveform, weight
        self._depth, self.phase = _KM_PER_SECOND * last, waveform.phase
        # Rows of slowness, incidence and weight.
        self._rays = (
            np.array([[waveform.slowness, 0, 1]]) if waveform.rays is None else waveform.rays
        )
        self._mixes = [rays(p, angle, self.phase) for p, angle, _ in self._rays]
        if self.phase == "S":
            self.name, self.title, self.kind = "s_waveform", "S receiver function", "s_waveform"
        self._stretches = np.array([waveform.stretch])
        self._prepare("quick", np.float64)

    def _prepare(self, quality: Quality, dtype: type) -> None:
        """Matrices that turn a spectrum into s and t·s′, as ``[stretch, which, time, spectrum]``."""
        times, waveform = np.outer(self._stretches, self._times), self._waveform
        if self.phase == "S":
            times = np.array([own_times(times, p, waveform.slowness) for p in self._rays[:, 0]])
            dtype = np.float64  # evanescent P overflows in less
        made = ReceiverFunctions(times, waveform.gauss, quality, self.phase)
        shape = -1, len(self._rays), self._stretches.size, self._times.size
        parts = np.stack(
            [m.reshape(shape) for m in (made.synthesis, made.slopes * times.ravel())], 3
        )
        parts = np.concatenate(
            [waveform.gain * w * parts[:, i] for i, w in enumerate(self._rays[:, 2])]
        )
        self._grid, self._dtype = made.grid, dtype
        self._plain: FloatArray = np.moveaxis(parts, 0, -1)
        self._whitened: FloatArray = np.moveaxis(self._noise.whiten(parts), 0, -1).astype(
            dtype, "C"
        )

    @cached_property
    def _likeness(self) -> Self:
        rough = copy(self)
        rough._prepare("rough", np.float32)
        return rough

    def _rough(self, models: LayeredModel) -> Term:
        return self._likeness

    def _spectra(self, models: LayeredModel) -> FloatArray:
        bases = half_spaces(models := models.batch, self._depth)
        each = [
            spectral_ratio(models, mix, self._grid, self.phase, bases, self._dtype)
            for mix in self._mixes
        ]
        return each[0] if len(each) == 1 else np.concatenate(each)

    def _amplitude(self, white: FloatArray) -> FloatArray | float:
        """By which each whitened synthetic, ``[time, model]``, is multiplied."""
        return 1.0

    def predict(self, models: LayeredModel) -> FloatArray:
        spectra = self._spectra(models)
        return (self._plain[0, 0] @ spectra * self._amplitude(self._whitened[0, 0] @ spectra)).T

    def log_likelihood(self, models: LayeredModel) -> FloatArray:
        white = self._whitened[0, 0] @ self._spectra(models)
        residuals = self._white[:, None] - self._amplitude(white) * white
        return self._weight * self._noise.log_likelihood(residuals.T)

    def _turned(self, models: LayeredModel) -> tuple[FloatArray, FloatArray]:
        """The predictions at each model's likeliest angle, and how far that is from the guess, in degrees."""
        predicted = self.predict(models)
        if self._turn is None:
            return predicted, np.zeros(0)
        turn = self._noise.whiten(self._turn) / self._noise.floor**2
        shares = self._noise.whiten(self._observed - predicted) @ turn
        return predicted + np.outer(shares, self._turn), shares * self._waveform.angle_error

    def residuals(self, models: LayeredModel) -> FloatArray:
        return (self._observed - self._turned(models)[0]) / self._noise.sigma

    def fits(self, models: LayeredModel, rng: np.random.Generator) -> list[Fit]:
        predicted, angles = self._turned(models)
        x_label, y_label = _AXES[self.phase]
        labels: dict[str, Any] = {
            "kind": self.kind,
            "title": f"{self.title}, a = {self._waveform.gauss:.3g}",
            "x_label": x_label,
            "y_label": y_label,
            "weight": self._weight,
        }
        if angles.size:
            angles += usual_incidence(self.phase, self._waveform.slowness)
            labels["incidence"] = float(angles.mean())
            labels["note"] = (
                f"{self.phase} receiver functions: inferred an angle of incidence of {angles.mean():.1f} ± "
                f"{angles.std():.1f}° at {self._waveform.slowness:.3f} s/km"
            )
        return [self._noise.fit(self.name, self._times, self._observed, predicted, rng, **labels)]
