"""Receiver-function stacks that a layered model need match only up to a gain and a stretch.

Conversions lose amplitude on their way, and the multiples cross another piece of the crust than
Ps does. So the synthetic s(t) becomes (μ + α)·s(t) + β·t·s′(t), where α and β are Gaussian and are
integrated out. The gain cannot fall to nothing, so a Moho pays for phases that the data lack
wherever they arrive.
"""

import numpy as np

from mcinv.data.observations import Waveform
from mcinv.forward._jit import kernel
from mcinv.forward.model import FloatArray, LayeredModel
from mcinv.forward.plane_wave import spectral_ratio

from .waveform import WaveformFit, upper_part

_USUAL_TIMING = 0.012  # of a stack that was made elsewhere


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

    def __init__(self, waveform: Waveform, start: float, end: float, weight: float = 1.0) -> None:
        super().__init__(waveform, start, end, weight)
        slopes = self._synthetic.slopes * self._times * waveform.stretch
        parts = waveform.gain * np.array([self._synthetic.synthesis, slopes])
        self._plain, self._whitened = (
            np.hstack(list(p)).T.copy() for p in (parts, self._noise.whiten(parts))
        )

    def _solved(self, models: LayeredModel) -> tuple[FloatArray, FloatArray]:
        spectra = spectral_ratio(
            upper_part(models, self._depth), self._waveform.slowness, self._synthetic.grid
        )
        timing = self._waveform.timing or _USUAL_TIMING
        return spectra, _integrated(
            self._white, self._whitened @ spectra, self.gain, self.gain_sd, timing
        )

    def log_likelihood(self, models: LayeredModel) -> FloatArray:
        misfit, volume, _, _ = self._solved(models)[1]
        return self._weight * (self._noise.of_misfit(misfit) - volume)

    def predict(self, models: LayeredModel) -> FloatArray:
        spectra, (_, _, alpha, beta) = self._solved(models)
        plain, slope = np.split(self._plain @ spectra, 2)
        return ((self.gain + alpha) * plain + beta * slope).T


class LooseMultiples(LooseWaveform):
    """The stack along the multiples, which relief and scattering weaken."""

    name, title, kind = "hk_energy", "Moho multiples", "energy"
    gain, gain_sd = 0.8, 0.18

    def __init__(self, waveform: Waveform, start: float, end: float, weight: float) -> None:
        super().__init__(waveform, start, end, weight)
        self._depth = 0.0  # conversions in the mantle move out the other way, and do not stack
