"""The filter of Yu et al. (2015), which takes the ringing of sediment or ice out of a trace."""

from typing import NamedTuple

import numpy as np

from mcinv.forward.model import FloatArray

_LONGEST_DELAY = 8.0  # s; two-way S time of the sediment


class Resonance(NamedTuple):
    """Each echo comes ``delay`` s after the last, and is ``-strength`` times as large."""

    strength: float
    delay: float

    def removed(self, time: FloatArray, data: FloatArray) -> FloatArray:
        """Filtered by 1 + r₀ exp(-iωΔt), along the last axis."""
        shift, result = max(round(self.delay / (time[1] - time[0])), 1), data.copy()
        result[..., shift:] += self.strength * np.nan_to_num(data[..., :-shift])
        return result

    def restored(self, time: FloatArray, data: FloatArray) -> FloatArray:
        """The inverse of ``removed``."""
        shift, result = max(round(self.delay / (time[1] - time[0])), 1), data.copy()
        for start in range(shift, time.size, shift):
            part = result[..., start : start + shift]
            part -= self.strength * np.nan_to_num(
                result[..., start - shift :][..., : part.shape[-1]]
            )
        return result


def measure_resonance(time: FloatArray, data: FloatArray) -> Resonance:
    """From the deepest trough of the mean autocorrelation of receiver functions ``[event, time]``."""
    spectra = np.fft.rfft(np.nan_to_num(data[:, (time > -2) & (time < 30)]), 2 * time.size)
    power = np.abs(spectra) ** 2
    correlation = np.fft.irfft(np.sum(power / power.sum(axis=1, keepdims=True), axis=0))
    step = float(time[1] - time[0])
    trough = int(np.argmin(correlation[: round(_LONGEST_DELAY / step)]))
    return Resonance(max(float(-correlation[trough] / correlation[0]), 0.0), trough * step)
