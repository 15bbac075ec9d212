"""The steps that the recipes share. Each works along the last axis.

The likelihood passes its synthetics through the same functions.
"""

from functools import lru_cache

import numpy as np

from mcinv.forward.model import FloatArray

from .observations import Filtering


def ramp(x: FloatArray, start: float, end: float) -> FloatArray:
    """A half cosine from 0 at ``start`` to 1 at ``end``, which may come first."""
    return np.sin(np.pi / 2 * np.clip((x - start) / ((end - start) or 1e-12), 0, 1)) ** 2


@lru_cache(64)
def _edge(samples: float) -> FloatArray:
    return ramp(np.arange(max(samples, 1.0)), 0, samples)


def tapered(data: FloatArray, samples: float) -> FloatArray:
    """With so many samples at each end under a half cosine."""
    taper = np.ones(data.shape[-1])
    edge = _edge(samples)[: (taper.size + 1) // 2]
    taper[: edge.size] = taper[::-1][: edge.size] = edge
    return data * taper


def detrended(data: FloatArray) -> FloatArray:
    size = data.shape[-1]
    x = np.arange(size) - (size - 1) / 2
    return data - data.sum(axis=-1, keepdims=True) / size - (data @ x / (x @ x))[..., None] * x


def gaussian(frequency: FloatArray, gauss: float) -> FloatArray:
    return np.exp(-((np.pi * frequency / gauss) ** 2))


def butterworth(frequency: FloatArray, band: tuple[float, float], poles: int = 4) -> FloatArray:
    """The gain of a band-pass that is run forward and backward, and so shifts no phase."""
    f = np.maximum(frequency, 1e-9)
    return 1 / (1 + ((f**2 - band[0] * band[1]) / (f * (band[1] - band[0]))) ** (2 * poles))


@lru_cache(8)
def _gain(size: int, step: float, band: tuple[float, float], poles: int) -> FloatArray:
    return butterworth(np.fft.rfftfreq(size, step), band, poles)


def band_passed(
    data: FloatArray, step: float, band: tuple[float, float], poles: int = 4
) -> FloatArray:
    from scipy.fft import irfft, next_fast_len, rfft  # which an inversion need not import

    # In samples: by then the filter's ringing has fallen to about 1e-7.
    ringing = 2 * poles / (step * min(band[0], band[1] - band[0]) + 1e-12)
    size = next_fast_len(data.shape[-1] + int(min(abs(ringing), data.shape[-1])), real=True)
    gain = _gain(size, step, (band[0], band[1]), poles)
    return irfft(rfft(data, size) * gain, size)[..., : data.shape[-1]]


def running_mean(values: FloatArray, reach: float) -> FloatArray:
    """Over ``reach`` samples to each side, which need not be whole. The ends are mirrored."""
    whole, size = min(int(max(reach - 0.5, 0)), values.shape[-1] - 2), values.shape[-1]
    part = min(max(reach - 0.5 - whole, 0), 1)
    ends = values[..., whole + 1 : 0 : -1], values[..., ::-1][..., 1 : whole + 2]
    padded = np.concatenate([ends[0], values, ends[1]], axis=-1)
    total = np.cumsum(padded, axis=-1)
    inner = total[..., 2 * whole + 1 : -1] - total[..., :size]
    return (inner + part * (padded[..., :size] + padded[..., -size:])) / (2 * (whole + part) + 1)


def whitened(spectrum: np.ndarray, spacing: float, width: float) -> np.ndarray:
    """Divided by its own amplitude, averaged over ``width`` Hz (Phạm & Tkalčić 2017)."""
    level = running_mean(np.abs(spectrum), width / spacing / 2)
    return spectrum / (level + 1e-9 * level.max(axis=-1, keepdims=True) + 1e-300)


def finished(correlation: FloatArray, step: float, filtering: Filtering) -> FloatArray:
    """A circular correlation, muted around zero lag and only then band-passed.

    In the other order the zero-lag spike rings through the filter, and its side lobes look like
    reflections (Mroczek & Tilmann 2021, appendix).
    """
    size = correlation.shape[-1]
    lag = np.abs(np.fft.fftfreq(size)) * size * step
    spectrum = np.fft.rfft(correlation * ramp(lag, 0, filtering.mute))
    return np.fft.irfft(spectrum * butterworth(np.fft.rfftfreq(size, step), filtering.band), size)


def upgoing(
    vertical: np.ndarray, radial: np.ndarray, slowness: FloatArray | float, vp: float, vs: float
) -> tuple[np.ndarray, np.ndarray]:
    """The P and SV waves that arrive at a free surface (Kennett 1991)."""
    common = 0.5 - (vs * slowness) ** 2
    cos_p, cos_s = (np.sqrt(1 - (v * slowness) ** 2) for v in (vp, vs))
    return (
        slowness * vs**2 / vp * radial + common / cos_p * vertical,
        common / cos_s * radial - slowness * vs * vertical,
    )
