"""Receiver-function stacks that a layered model need match only up to a gain and a stretch.

Conversions lose amplitude on their way, and the multiples cross another piece of the crust than
Ps does. So the synthetic s(t) becomes (μ + α)·s(t) + β·t·s′(t), where α and β are Gaussian and are
integrated out. The gain cannot fall to nothing, so a Moho pays for phases that the data lack
wherever they arrive.

A derivative stands for a stretch only while a pulse moves by a part of its width. A larger one is
summed over several stretched synthetics, each with a β of its own.
"""

import numpy as np

from mcinv.data.observations import Waveform
from mcinv.forward._jit import kernel
from mcinv.forward.model import FloatArray, LayeredModel
from mcinv.forward.plane_wave import spectral_ratio
from mcinv.forward.receiver_functions import ReceiverFunctions
from mcinv.stacking.harmonics import chances

from .waveform import WaveformFit, upper_part

_USUAL_TIMING = 0.012  # of a stack that was made elsewhere
_LINEAR = 0.25  # over a: the shift in s that a derivative can stand for


@kernel
def _integrated(
    data: FloatArray, parts: FloatArray, gain: float, gain_sd: float, timing: float
) -> FloatArray:
    """The misfit, half the log determinant, α and β, from whitened s and t·s′ as ``[2 × time, model]``."""
    count, models = data.size, parts.shape[1]
    sums = np.zeros((6, models))
    for j in range(count):
        for i in range(models):
            s, d = parts[j, i], parts[count + j, i]
            r = data[j] - gain * s
            sums[0, i] += r * r
            sums[1, i] += r * s
            sums[2, i] += r * d
            sums[3, i] += s * s
            sums[4, i] += s * d
            sums[5, i] += d * d
    found = np.empty((4, models))
    for i in range(models):
        a, b, c = sums[3, i] + gain_sd**-2, sums[4, i], sums[5, i] + (gain * timing) ** -2
        volume = a * c - b * b
        alpha, beta = (
            (c * sums[1, i] - b * sums[2, i]) / volume,
            (a * sums[2, i] - b * sums[1, i]) / volume,
        )
        found[0, i] = sums[0, i] - alpha * sums[1, i] - beta * sums[2, i]
        found[1, i] = np.log(volume * (gain_sd * gain * timing) ** 2) / 2
        found[2, i], found[3, i] = alpha, beta
    return found


class LooseWaveform(WaveformFit):
    """Direct P and the conversions."""

    gain, gain_sd = 1.0, 0.05
    delay = 5.0  # s; about that of the phases that matter

    def __init__(self, waveform: Waveform, start: float, end: float, weight: float = 1.0) -> None:
        super().__init__(waveform, start, end, weight)
        timing = waveform.timing or _USUAL_TIMING
        self._timing = min(timing, _LINEAR / waveform.gauss / self.delay)
        rest = np.sqrt(timing**2 - self._timing**2)
        reach = int(2.5 * rest / (2 * self._timing) + 0.5)
        shares = 2 * self._timing * np.arange(-reach, reach + 1)
        self._timing = self._timing if reach else timing
        self._odds = np.log(chances(-0.5 * (shares / (rest or 1)) ** 2))[:, None]
        times = np.outer(waveform.stretch * (1 + shares), self._times)
        self._synthetic = made = ReceiverFunctions(times, waveform.gauss, quick=True)
        parts = np.stack(
            [m.reshape(-1, *times.shape) for m in (made.synthesis, made.slopes * times.ravel())],
            axis=2,
        )
        # Both are [stretch, s then t·s′, spectrum].
        self._plain, self._whitened = (
            np.moveaxis(waveform.gain * p, 0, -1).reshape(shares.size, -1, len(p)).copy()
            for p in (parts, self._noise.whiten(parts))
        )

    def _solved(self, models: LayeredModel) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The spectra; the log-likelihood at each stretch; and α and β there."""
        spectra = spectral_ratio(
            upper_part(models, self._depth), self._waveform.slowness, self._synthetic.grid
        )
        found = np.array(
            [
                _integrated(self._white, m @ spectra, self.gain, self.gain_sd, self._timing)
                for m in self._whitened
            ]
        )
        return spectra, self._noise.of_misfit(found[:, 0]) - found[:, 1] + self._odds, found[:, 2:]

    def log_likelihood(self, models: LayeredModel) -> FloatArray:
        return self._weight * np.logaddexp.reduce(self._solved(models)[1])

    def predict(self, models: LayeredModel) -> FloatArray:
        """At each model's likeliest gain and stretch."""
        spectra, odds, terms = self._solved(models)
        best, each = odds.argmax(axis=0), np.arange(odds.shape[1])
        plain, slope = np.split((self._plain @ spectra)[best, :, each], 2, axis=1)
        alpha, beta = terms[best, :, each].T[..., None]
        return (self.gain + alpha) * plain + beta * slope


class LooseMultiples(LooseWaveform):
    """The stack along the multiples, which relief and scattering weaken."""

    name, title, kind = "hk_energy", "Moho multiples", "energy"
    gain, gain_sd, delay = 0.8, 0.18, 18.0

    def __init__(self, waveform: Waveform, start: float, end: float, weight: float) -> None:
        super().__init__(waveform, start, end, weight)
        self._depth = 0.0  # conversions in the mantle move out the other way, and do not stack
