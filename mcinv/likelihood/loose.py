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
from mcinv.stacking.harmonics import chances

from .waveform import WaveformFit

_USUAL_TIMING = 0.012  # of a stack that was made elsewhere
_LOOSER_GAIN = 0.12  # for S, which is lost in its own coda, and for an unknown angle
_LINEAR = 0.25  # over a: the shift in s that a derivative can stand for


@kernel
def _integrated(
    data: FloatArray, parts: FloatArray, gain: float, gain_sd: float, timing: float
) -> FloatArray:
    """The misfit, half the log determinant, α and β, each as ``[stretch, model]``.

    ``parts`` are the whitened s and t·s′, as ``[stretch, which, time, model]``.
    """
    stretches, _, count, models = parts.shape
    found = np.empty((4, stretches, models))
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
            a, b, c = ss[i] + gain_sd**-2, sd[i], dd[i] + (gain * timing) ** -2
            volume = a * c - b * b
            alpha, beta = (c * rs[i] - b * rd[i]) / volume, (a * rd[i] - b * rs[i]) / volume
            found[0, k, i] = rr[i] - alpha * rs[i] - beta * rd[i]
            found[1, k, i] = np.log(volume * (gain_sd * gain * timing) ** 2) / 2
            found[2, k, i], found[3, k, i] = alpha, beta
    return found


class LooseWaveform(WaveformFit):
    """Direct P and the conversions."""

    gain, gain_sd = 1.0, 0.05
    delay = 5.0  # s; about that of the phases that matter

    def __init__(self, waveform: Waveform, start: float, end: float, weight: float = 1.0) -> None:
        super().__init__(waveform, start, end, weight)
        if self.phase == "S" or waveform.angle_error:
            self.gain_sd = max(self.gain_sd, _LOOSER_GAIN)
        timing = waveform.timing or _USUAL_TIMING
        self._timing = min(timing, _LINEAR / waveform.gauss / self.delay)
        rest = np.sqrt(timing**2 - self._timing**2)
        reach = int(2.5 * rest / (2 * self._timing) + 0.5)
        shares = 2 * self._timing * np.arange(-reach, reach + 1)
        self._timing = self._timing if reach else timing
        self._odds = np.log(chances(-0.5 * (shares / (rest or 1)) ** 2))[:, None]
        self._stretches = waveform.stretch * (1 + shares)
        self._prepare("quick", np.float64)

    def _solved(self, spectra: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The log-likelihood at each stretch; and α and β there."""
        parts = self._whitened.reshape(-1, len(spectra)) @ spectra
        parts = parts.reshape(*self._whitened.shape[:3], -1)
        found = _integrated(self._white, parts, self.gain, self.gain_sd, self._timing)
        return self._noise.of_misfit(found[0]) - found[1] + self._odds, found[2:]

    def log_likelihood(self, models: LayeredModel) -> FloatArray:
        return self._weight * np.logaddexp.reduce(self._solved(self._spectra(models))[0])

    def predict(self, models: LayeredModel) -> FloatArray:
        """At each model's likeliest gain and stretch."""
        odds, terms = self._solved(spectra := self._spectra(models))
        best, each = odds.argmax(axis=0), np.arange(odds.shape[1])
        plain, slope = np.moveaxis((self._plain @ spectra)[best, :, :, each], 1, 0)
        alpha, beta = terms[:, best, each, None]
        return (self.gain + alpha) * plain + beta * slope


class LooseMultiples(LooseWaveform):
    """The stack along the multiples, which relief and scattering weaken."""

    name, title, kind = "hk_energy", "Moho multiples", "energy"
    gain, gain_sd, delay = 0.8, 0.18, 18.0

    def __init__(self, waveform: Waveform, start: float, end: float, weight: float) -> None:
        super().__init__(waveform, start, end, weight)
        self._depth = 0.0  # conversions in the mantle move out the other way, and do not stack
