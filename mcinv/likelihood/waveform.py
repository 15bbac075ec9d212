"""A receiver-function waveform, with correlated noise."""

import numpy as np

from mcinv.data.observations import Waveform
from mcinv.forward.model import FloatArray, LayeredModel
from mcinv.forward.receiver_functions import ReceiverFunctions
from mcinv.numerics.interpolation import interpolate

from .noise import Noise, stated_noise
from .term import Fit, Term

USUAL_SIGMA = 0.02  # where a waveform states none
_LEAST_SIGMA = 0.002
# The share of the noise variance that is taken as white. Without it, whitening would put the most
# weight on the highest frequencies, where a layered model is least true.
_WHITE_SHARE = 0.1
_KM_PER_SECOND = 9.5  # Ps comes at least 1 s later for each so many km of depth
_UNDER_MOHO = 12.0  # km of mantle that a synthetic always includes


def upper_part(models: LayeredModel, depth: float = 0.0) -> LayeredModel:
    """The crust and the mantle just under it, or down to ``depth`` if that is deeper."""
    moho = models.thickness[:, : models.moho_index].sum(axis=1)
    return models.above(np.maximum(moho + _UNDER_MOHO, depth))


def trace_noise(waveform: Waveform, times: FloatArray, usual: float, least: float) -> Noise:
    """The noise of a trace's values at the given times."""
    lag = np.abs(times[:, None] - times)
    if waveform.correlation is None:  # white noise through the Gaussian filter
        correlation = np.exp(-0.5 * (waveform.gauss * lag) ** 2)
    else:
        correlation = np.interp(lag, waveform.time - waveform.time[0], waveform.correlation)
    correlation = (1 - _WHITE_SHARE) * correlation + _WHITE_SHARE * np.eye(times.size)
    sigma = None if waveform.sigma is None else np.interp(times, waveform.time, waveform.sigma)
    return stated_noise(sigma, times.size, usual, least, correlation)


class WaveformFit(Term):
    """The waveform from ``start`` to ``end``, in s after direct P.

    It is read every 1/a seconds, which is as often as a Gaussian of width a leaves anything new
    to read. So the sampling rate of the file does not matter.
    """

    name, title, kind = "rf_waveform", "Receiver function", "waveform"

    def __init__(self, waveform: Waveform, start: float, end: float, weight: float = 1.0) -> None:
        step = 1 / waveform.gauss
        first, last = max(start, waveform.time[0]), min(end, waveform.time[-1])
        # A hair before the end is left out, so that traces cut at 9.975 s and 10 s agree.
        self._times = np.arange(np.ceil(first / step - 1e-3), last / step - 0.01) * step
        self._observed = interpolate(waveform.time, waveform.amplitude, self._times)
        self._noise = trace_noise(waveform, self._times, USUAL_SIGMA, _LEAST_SIGMA)
        self._white = self._noise.whiten(self._observed)
        self._synthetic = ReceiverFunctions(
            self._times * waveform.stretch, waveform.gauss, quick=True
        )
        self._waveform, self._weight = waveform, weight
        self._depth = _KM_PER_SECOND * last

    def _synthesise(self, models: LayeredModel) -> FloatArray:
        shallow = upper_part(models, self._depth)
        return self._waveform.gain * self._synthetic(shallow, self._waveform.slowness)

    def predict(self, models: LayeredModel) -> FloatArray:
        return self._synthesise(models)

    def log_likelihood(self, models: LayeredModel) -> FloatArray:
        white = self._white - self._noise.whiten(self.predict(models))
        return self._weight * self._noise.log_likelihood(white)

    def residuals(self, models: LayeredModel) -> FloatArray:
        return (self._observed - self.predict(models)) / self._noise.sigma

    def fits(self, models: LayeredModel, rng: np.random.Generator) -> list[Fit]:
        labels = {
            "kind": self.kind,
            "title": f"{self.title}, a = {self._waveform.gauss:.3g}",
            "x_label": "Time after direct P (s)",
            "y_label": "R/Z",
            "weight": self._weight,
        }
        return [
            self._noise.fit(
                self.name, self._times, self._observed, self.predict(models), rng, **labels
            )
        ]
