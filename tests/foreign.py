"""Traces as other programs leave them, made from the motion itself, with SciPy's filters."""

import numpy as np
from scipy import signal
from support import CRUST

from mcinv.forward.plane_wave import Frequencies, surface_spectra

STEP, SIZE, BAND = 0.1, 4096, (0.05, 1.0)
TIME = (np.arange(SIZE) - SIZE // 2) * STEP
KEPT = (TIME >= -20) & (TIME < 50)


def trace(p, rotation="ZR", phase="P", vp=6.0, vs=3.4, model=CRUST, band=BAND):
    """With no Gaussian, and such that a spike has unit area."""
    r, z = (
        x[:, 0]
        for x in surface_spectra(
            model, p, Frequencies(2 * np.pi / (SIZE * STEP), SIZE // 2 + 1), phase
        )
    )
    level, angle = 1 - 2 * (vs * p) ** 2, np.arcsin(p * (5.8 if phase == "P" else 3.36))
    along, across = {
        "ZR": (z, r),
        "LQ": (z * np.cos(angle) + r * np.sin(angle), r * np.cos(angle) - z * np.sin(angle)),
        "PSV": (
            p * vs**2 / vp * r + level / (2 * np.sqrt(1 - (vp * p) ** 2)) * z,
            level / (2 * np.sqrt(1 - (vs * p) ** 2)) * r - p * vs * z,
        ),
    }[rotation]
    ratio = across / along if phase == "P" else -np.conj(along / across)
    whole = np.fft.fftshift(np.fft.irfft(ratio)) / STEP
    return band_passed(whole, band)[KEPT]


def band_passed(values, band):
    return signal.sosfiltfilt(signal.butter(2, band, "bandpass", fs=1 / STEP, output="sos"), values)
