"""The coda autocorrelations of a layered model, whitened and filtered as real ones are."""

import numpy as np
from numpy.typing import ArrayLike

from mcinv.data.filters import finished, running_mean, upgoing
from mcinv.data.observations import Filtering
from mcinv.forward.model import FloatArray, LayeredModel
from mcinv.forward.plane_wave import Frequencies, surface_spectra
from mcinv.numerics.interpolation import interpolate

_WHITE_BAND = 3.75  # Hz; what the low-pass after whitening leaves. It sets only the amplitude.


class CodaSynthetics:
    """Predicts Z, R and ZR at fixed lags, as ``[model, lag]``, for a source with a flat spectrum.

    ``quick`` is for many models. It takes a shorter transform, in which echoes later than 1.3
    times the last lag fold back, and turns the steps that are linear into matrices.
    """

    def __init__(self, filtering: Filtering, lags: FloatArray, quick: bool = False) -> None:
        self._filtering, self._lags, self._quick = filtering, lags, quick
        self._step = min(0.05, 0.1 / filtering.band[1])
        self._size = 2 * round((1.15 if quick else 4) * max(lags.max(), 10) / self._step)
        spacing = 1 / (self._size * self._step)
        top = (1.4 if quick else 2.5) * filtering.band[1] + 0.7 / max(filtering.mute, 0.5)
        self._grid = Frequencies(2 * np.pi * spacing, int(top / spacing))
        self._reach = filtering.whitening / spacing / 2
        if quick:
            unit = np.eye(self._grid.count)
            self._smoothing = running_mean(unit, self._reach).T.copy()
            self._cosines, self._sines = self._in_time(unit), self._in_time(1j * unit)

    def _in_time(self, spectra: np.ndarray) -> FloatArray:
        """All that follows the whitening, on ``[model, frequency]``."""
        size, step, segment = self._size, self._step, self._filtering.segment
        # A flat spectrum is a spike at zero lag, which the mute removes.
        flat = spectra.real.mean(axis=1, keepdims=True)
        waves = np.fft.irfft(spectra - flat, size) / (2 * _WHITE_BAND * step)
        if segment:  # a steady coda overlaps itself less and less
            waves *= np.maximum(1 - np.abs(np.fft.fftfreq(size)) * size * step / segment, 0)
        axis = np.arange(size // 2) * step
        return interpolate(axis, finished(waves, step, self._filtering)[:, : axis.size], self._lags)

    def __call__(self, model: LayeredModel, slowness: ArrayLike) -> dict[str, FloatArray]:
        radial, vertical = surface_spectra(model, slowness, self._grid)
        if self._filtering.surface:
            vertical, radial = upgoing(
                vertical, radial, np.asarray(slowness), *self._filtering.surface
            )
        sizes = [np.abs(spectrum) for spectrum in (vertical, radial)]
        levels = [
            1e-100 + (self._smoothing @ s if self._quick else running_mean(s.T, self._reach).T)
            for s in sizes
        ]
        zz, rr = ((size / level) ** 2 for size, level in zip(sizes, levels, strict=True))
        zr = vertical.conj() * radial / (levels[0] * levels[1])
        if self._quick:
            z, r, cross = (np.ascontiguousarray(s.real).T @ self._cosines for s in (zz, rr, zr))
            cross += np.ascontiguousarray(zr.imag).T @ self._sines
        else:
            z, r, cross = (self._in_time(spectra.T) for spectra in (zz, rr, zr))
        z_energy, r_energy = (power.mean(axis=0)[:, None] + 1e-100 for power in (zz, rr))
        return {"Z": z / z_energy, "R": r / r_energy, "ZR": cross / np.sqrt(z_energy * r_energy)}
