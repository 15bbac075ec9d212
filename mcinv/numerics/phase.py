"""The analytic signal. scipy's takes half a second to import."""

import numpy as np

from mcinv.forward.model import FloatArray


def analytic(data: FloatArray) -> np.ndarray:
    """The trace plus i times its Hilbert transform, along the last axis. NaN counts as zero."""
    count = data.shape[-1]
    spectrum = np.fft.rfft(np.nan_to_num(data), 2 * count)
    spectrum[..., 1:-1] *= 2
    return np.fft.ifft(spectrum, 2 * count)[..., :count]


def phase_shifted(data: FloatArray, degrees: float) -> FloatArray:
    """Every frequency delayed by this angle, so that 90° turns a cosine into a sine."""
    return (analytic(data) * np.exp(-1j * np.radians(degrees))).real + 0 * data if degrees else data
