"""Three deconvolutions in one convention: filter exp(-ω²/4a²), and a unit spike has peak 1."""

from functools import lru_cache

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq

from mcinv.data.filters import gaussian, tapered
from mcinv.forward.jit import kernel
from mcinv.forward.model import FloatArray

_MOST_SPIKES = 400
_LEAST_GAIN = 1e-5  # of the radial's energy; a spike that explains less is the last
# Extended-time multitaper (Helffrich 2006), with the values of Ogden et al. (2019).
_TAPER_SECONDS, _TAPERS, _BANDWIDTH, _HOP = 10.0, 3, 4.0, 0.25


@kernel
def _spikes(cross: FloatArray, auto: FloatArray, least: float) -> FloatArray:
    """Matching pursuit on correlations, which are over the source's energy.

    Taking a spike's prediction from the response takes a shifted copy of the source's
    autocorrelation from the cross-correlation, so no step needs a transform.
    """
    size = cross.size
    spikes, sizes = np.zeros(size), np.empty(size)
    # Positive floats are in the order of their bits, and only a maximum of integers is vectorised.
    bits = sizes.view(np.int64)
    for _ in range(_MOST_SPIKES):
        best = largest = 0
        for i in range(size):
            sizes[i] = abs(cross[i])
        for i in range(size):
            largest = max(largest, bits[i])
        for i in range(size):
            best = max(best, i * (bits[i] == largest))
        height, shifted = cross[best], auto[size - 1 - best :]
        spikes[best] += height
        for i in range(size):
            cross[i] -= height * shifted[i]
        if height * height < least:
            break
    return spikes


@lru_cache(4)
def _filter(size: int, step: float, gauss: float) -> tuple[FloatArray, float]:
    """Its gain, and the peak that it gives a spike."""
    gain = gaussian(rfftfreq(size, step), gauss)
    return gain, irfft(gain, size)[0]


class Deconvolution:
    """Of one source from responses of its length, onto ``lags``, which are whole numbers of samples."""

    def __init__(self, source: FloatArray, step: float, gauss: float, lags: np.ndarray) -> None:
        self._size = next_fast_len(2 * max(source.size, lags.size), real=True)
        self._step, self._lags = step, lags.astype(int)
        self._source, self._z = source, self._spectrum(source)
        self._gauss, self._peak = _filter(self._size, step, gauss)

    def _spectrum(self, data: FloatArray) -> np.ndarray:
        return rfft(data, self._size)

    def _on_axis(self, values: FloatArray) -> np.ndarray:
        """The spectrum of values at the lags."""
        series = np.zeros(self._size)
        series[self._lags] = values
        return rfft(series)

    def iterative(self, response: FloatArray) -> FloatArray:
        """Ligorría & Ammon (1999)."""
        r, z = self._spectrum(response) * self._gauss, self._z * self._gauss
        cross, auto = (irfft(a * z.conj(), self._size) for a in (r, z))
        reach = np.arange(1 - self._lags.size, self._lags.size)
        least = _LEAST_GAIN * np.sum(np.abs(r) ** 2) / np.sum(np.abs(z) ** 2)
        spikes = _spikes(cross[self._lags] / auto[0], auto[reach] / auto[0], least)
        return irfft(self._on_axis(spikes) * self._gauss, self._size)[self._lags] / self._peak

    def _divided(self, cross: np.ndarray, power: FloatArray, damped: FloatArray) -> FloatArray:
        """Scaled so that the source, deconvolved from itself, has peak 1 (Ammon 1991)."""
        result, itself = (irfft(a / damped * self._gauss, self._size) for a in (cross, power))
        return result[self._lags] / itself[0]

    def water_level(self, response: FloatArray, level: float) -> FloatArray:
        """``level`` is a share of the source's largest power (Clayton & Wiggins 1976)."""
        r, z = self._spectrum(response), self._z
        power = np.abs(z) ** 2
        return self._divided(r * z.conj(), power, np.maximum(power, level * power.max()))

    def _eigenspectra(self, data: FloatArray) -> np.ndarray:
        """For each Slepian taper, the sum of the spectra of overlapping windows, phase kept."""
        from scipy.signal.windows import dpss

        length = round(_TAPER_SECONDS / self._step)
        tapers = dpss(length, _BANDWIDTH, _TAPERS)
        combs = np.zeros((_TAPERS, data.size + 2 * length))
        for start in range(0, data.size + length, round(_HOP * length)):
            combs[:, start : start + length] += tapers
        return self._spectrum(combs[:, length:-length] * data)

    def multitaper(self, response: FloatArray, noise: FloatArray) -> FloatArray:
        """Damped by the spectrum of the ``noise`` ahead of P (Park & Levin 2000)."""
        series = response, self._source, tapered(noise, 0.1 * noise.size)
        r, z, n = map(self._eigenspectra, series)
        power = np.sum(np.abs(z) ** 2, axis=0)
        damping = np.sum(np.abs(n) ** 2, axis=0) * response.size / noise.size + 1e-6 * power.max()
        return self._divided(np.sum(r * z.conj(), axis=0), power, power + damping)

    def fit(self, result: FloatArray, response: FloatArray) -> float:
        """The per cent of the filtered response's energy that the result predicts."""
        wanted = irfft(self._spectrum(response) * self._gauss, self._size)[: response.size]
        predicted = irfft(self._on_axis(result * self._peak) * self._z, self._size)
        return float(
            100 * (1 - np.sum((wanted - predicted[: response.size]) ** 2) / (wanted @ wanted))
        )
