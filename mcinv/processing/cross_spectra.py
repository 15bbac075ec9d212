"""One record's part in a joint deconvolution: its cross-spectra, weighted by its noise."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mcinv.data.filters import detrended, ramp, tapered
from mcinv.data.spectra import PERIOD, Spectra
from mcinv.forward.model import FloatArray

from .orientation import Epoch, nearest_epoch
from .records import Record

SPAN = -60.0, 85.0  # s about P that are used, where the record has them
# Chosen where halves of the events agree best, at the tuning stations of `nodal`.
# In s about P, over which the source comes in and fades out.
_ONSET, _FADE = (-6.0, -2.0), (15.0, 45.0)
# Spectra are smoothed to each side by a share of the frequency, between two limits in Hz. More would
# carry a geophone's signal down to periods where it has none.
_RELATIVE, _SMOOTHING = 0.2, (0.02, 0.08)
# Standard errors over its noise, under which a band of the vertical counts for nothing.
_MARGIN = 3.0
_RATIO = 0.4  # about |R/Z|, by which the vertical's noise adds to the radial's
# The spectral density, in s, of what a record with no noise still misses of R/Z, as by scattering.
# At a = 2.5 that is an rms of 0.022.
_SCATTERING = 1e-3


def cross_spectra(record: Record, highest: float) -> dict[str, Any]:
    """The rows of ``Spectra``, up to a frequency in Hz.

    The three components are correlated with the first seconds of the vertical alone. That leaves
    R/Z as it is, and keeps out the noise that follows a short P wave.
    """
    time, step = record.time, record.step
    size = round(PERIOD / step)
    count = min(int(highest * PERIOD), size // 2) + 1
    ahead = time < max(_ONSET[0], time[0] / 3)
    # Differences flatten the spectrum, so that long periods do not leak through the tapers.
    motion = np.gradient(detrended(np.array([*record.motion.values()])), axis=1)

    def spectrum(data: FloatArray) -> np.ndarray:
        return np.fft.rfft(data, size)[..., :count] * step

    frequency = np.arange(count) / PERIOD
    reach = np.clip(_RELATIVE * frequency, *_SMOOTHING)
    low, high = np.maximum(frequency - reach, 0), np.minimum(frequency + reach, frequency[-1])

    def smoothed(power: FloatArray) -> FloatArray:
        for _ in range(2):
            total = np.append(0, np.cumsum(power[1:] + power[:-1]))
            power = (np.interp(high, frequency, total) - np.interp(low, frequency, total)) / (
                2 * PERIOD * (high - low)
            )
        return power

    def density(data: FloatArray) -> FloatArray:
        taper = tapered(np.ones(data.shape[1]), 0.15 * data.shape[1])
        return np.abs(spectrum(taper * data)) ** 2 / (taper @ taper * step)

    window = ramp(time, max(_ONSET[0], time[0]), max(_ONSET[1], time[0] / 2))
    window *= ramp(time, min(_FADE[1], time[-1]), min(_FADE[0], time[-1] / 2))
    source = spectrum(window * motion[0])
    whole = spectrum(tapered(motion, min(3, -time[0] / 2) / step))
    cross = dict(zip(record.motion, whole * source.conj(), strict=True))
    # The noise of Z, R and any T ahead of P, and then of T behind it.
    densities = np.vstack([density(motion[:, ahead]), density(motion[2:, ~ahead])])
    on_vertical = smoothed(densities[0])
    noise = smoothed(densities[1:].mean(axis=0)) + _RATIO**2 * on_vertical
    power = smoothed(np.abs(source) ** 2) + 1e-300
    duration = window @ window * step
    margin = 1 + _MARGIN / np.sqrt(1 + 3 * reach * duration)
    clear = np.maximum(1 - margin * on_vertical * duration / power, 0)
    weight = clear / (noise + _SCATTERING * power)
    weight *= ramp(frequency, 0.8 * record.nyquist, 0.7 * record.nyquist)
    bias = weight * on_vertical * window.sum() * step
    return {
        "names": record.event.name,
        "slowness": record.slowness,
        "back_azimuth": record.back_azimuth,
        "distance": record.distance,
        "dates": record.onset,
        "radial": weight * cross["R"],
        "transverse": weight * cross.get("T", np.nan),
        "vertical": weight * cross["Z"] - bias,
    }


def gathered(rows: Sequence[dict[str, Any]], turns: Sequence[Epoch]) -> Spectra:
    """With the horizontals corrected wherever the nearest of the epochs ``turns`` is wrong."""
    spectra = Spectra(**{key: np.array([row[key] for row in rows]) for key in rows[0]})
    for i, (date, angle) in enumerate(zip(spectra.dates, spectra.back_azimuth, strict=True)):
        epoch = nearest_epoch(turns, date)
        if epoch and epoch.is_wrong and np.isfinite(spectra.transverse[i]).all():
            away = np.exp(1j * np.radians(angle + 180))
            axes = epoch.corrected(away * np.array([1, 1j])) / away  # where R and T go
            pair = np.array([spectra.radial[i], spectra.transverse[i]])
            spectra.radial[i], spectra.transverse[i] = axes.real @ pair, axes.imag @ pair
    return spectra
