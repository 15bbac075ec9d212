"""The coda autocorrelations of a layered model, whitened and filtered as real ones are."""

import numpy as np
from numpy.typing import ArrayLike

from mcinv._interpolation import interpolate
from mcinv.data.observations import Filtering
from mcinv.forward.model import FloatArray, LayeredModel
from mcinv.forward.plane_wave import Frequencies, surface_spectra

from .filters import finished, running_mean, upgoing

_WHITE_BAND = 3.75  # Hz; what the low-pass after whitening leaves. It sets only the amplitude.


class CodaSynthetics:
    """Predicts Z, R and ZR at fixed lags, as ``[model, lag]``, for a source with a flat spectrum.

    All that follows the whitening is linear, so it is done once, on each frequency's cosine and
    sine. ``quick`` takes a shorter transform, in which echoes later than 1.3 times the last lag
    fold back.
    """

    def __init__(self, filtering: Filtering, lags: FloatArray, quick: bool = False) -> None:
        step = min(0.05, 0.1 / filtering.band[1])
        size = 2 * round((1.15 if quick else 4) * max(lags.max(), 10) / step)
        spacing, self._filtering = 1 / (size * step), filtering
        top = (1.4 if quick else 2.5) * filtering.band[1] + 0.7 / max(filtering.mute, 0.5)
        self._grid = Frequencies(2 * np.pi * spacing, int(top / spacing))
        # Whitening is a running mean along the frequencies, and so a matrix too.
        self._smoothing = running_mean(
            np.eye(self._grid.count), filtering.whitening / spacing / 2
        ).T.copy()
        unit = np.eye(self._grid.count, size // 2 + 1) / (2 * _WHITE_BAND * step)
        waves = np.fft.irfft(np.vstack([unit, 1j * unit]))
        if filtering.segment:  # a steady coda overlaps itself less and less
            waves *= np.maximum(
                1 - np.abs(np.fft.fftfreq(size)) * size * step / filtering.segment, 0
            )
        axis = np.arange(size // 2) * step
        synthesis = interpolate(axis, finished(waves, step, filtering)[:, : axis.size], lags)
        # A flat spectrum is a spike at zero lag, which the mute removes.
        self._cosines, self._sines = np.split(synthesis, 2)
        self._cosines -= self._cosines.mean(axis=0)

    def __call__(self, model: LayeredModel, slowness: ArrayLike) -> dict[str, FloatArray]:
        radial, vertical = surface_spectra(model, slowness, self._grid)
        if self._filtering.surface:
            vertical, radial = upgoing(
                vertical, radial, np.asarray(slowness), *self._filtering.surface
            )
        sizes = [np.abs(spectrum) for spectrum in (vertical, radial)]
        levels = [self._smoothing @ size + 1e-100 for size in sizes]
        zz, rr = ((size / level) ** 2 for size, level in zip(sizes, levels, strict=True))
        zr = vertical.conj() * radial / (levels[0] * levels[1])
        z_energy, r_energy = (power.mean(axis=0)[:, None] + 1e-100 for power in (zz, rr))
        cross = (
            np.ascontiguousarray(zr.real).T @ self._cosines
            + np.ascontiguousarray(zr.imag).T @ self._sines
        )
        return {
            "Z": zz.T @ self._cosines / z_energy,
            "R": rr.T @ self._cosines / r_energy,
            "ZR": cross / np.sqrt(z_energy * r_energy),
        }
