"""Autocorrelations of the P coda, after Delph et al. (2019) and Baker's poster."""

import numpy as np
from scipy.fft import next_fast_len

from mcinv.data.filters import finished, ramp, tapered, upgoing, whitened
from mcinv.data.observations import Filtering
from mcinv.forward.model import FloatArray

from .archive import UnusableError
from .presets import CodaRecipe
from .receiver_functions import Result
from .records import Record

_LOW_PASS = 5.0  # Hz, after whitening
_FAMILY_SHARE = 0.8  # of the best correlation between two traces
_SMALLEST_FAMILY = 3


def filtering_of(recipe: CodaRecipe) -> Filtering:
    segment = (
        2 * float(np.ptp(recipe.window)) / (recipe.segments + 1) if recipe.segments > 1 else 0.0
    )
    return Filtering(recipe.band, recipe.mute, recipe.whitening, segment, recipe.surface_velocities)


def lags(recipe: CodaRecipe) -> FloatArray:
    return np.arange(round(recipe.max_lag * recipe.rate) + 1) / recipe.rate


def correlate(record: Record, recipe: CodaRecipe) -> Result:
    """Each component with itself, and Z with R, as shares of the value at zero lag."""
    if recipe.band[1] > 0.8 * record.nyquist:
        raise UnusableError(
            f"sampling rate: {2 * record.nyquist:g} Hz is too low for a band up to {recipe.band[1]:g} Hz"
        )
    motion, step, filtering = record.window(recipe.window), record.step, filtering_of(recipe)
    if recipe.surface_velocities:
        motion["Z"], motion["R"] = upgoing(
            motion["Z"], motion["R"], record.slowness, *recipe.surface_velocities
        )
    data = np.array(list(motion.values()))
    count, time = data.shape[1], lags(recipe)
    size = 2 * next_fast_len(max(count, time.size))
    frequency = np.fft.rfftfreq(size, step)
    top = min(max(_LOW_PASS, 1.5 * recipe.band[1]), 0.9 * record.nyquist)
    spectra = whitened(np.fft.rfft(data, size), frequency[1], recipe.whitening)
    data = np.fft.irfft(spectra * ramp(frequency, 1.1 * top, 0.5 * top))[:, :count]

    # Welch's method: segments that overlap by half.
    length = min(round(filtering.segment / step) or count, count)
    starts = np.arange(0, count - length + 3, max(length // 2, 1)).clip(max=count - length)
    segments = np.fft.rfft([tapered(data[:, s : s + length], 1 / step) for s in starts], size)
    parts = dict(zip(motion, np.moveaxis(segments, 1, 0), strict=True))
    energy = {
        name: np.fft.irfft(np.sum(np.abs(part) ** 2, axis=0))[0] for name, part in parts.items()
    }
    traces = {}
    for name in [*parts, *["ZR"] * ("R" in parts)]:
        first, second = name[0], name[-1]
        correlation = np.fft.irfft(np.sum(parts[first].conj() * parts[second], axis=0))
        trace = finished(correlation / np.sqrt(energy[first] * energy[second]), step, filtering)
        traces[name] = np.where(time < length * step, trace[: time.size], np.nan)
    return Result(record.event.name, record.slowness, traces, record.header, record.is_picked)


def families(traces: FloatArray) -> np.ndarray:
    """Baker's correlation stacking: 1 for the largest family of like traces, 2, ...; 0 for none.

    Each trace is first stacked with all that are like it, so that a typical one counts many
    times. Those stacks are then merged, each into one family only.
    """
    labels = np.zeros(len(traces), dtype=int)
    if len(traces) < _SMALLEST_FAMILY:
        return labels

    def similar(rows: FloatArray) -> np.ndarray:
        rho = np.atleast_2d(np.corrcoef(rows))
        return rho >= _FAMILY_SHARE * np.max(rho - 2 * np.eye(len(rho)))

    traces = np.nan_to_num(traces)
    like = similar(similar(traces) @ traces)
    while (sizes := like.sum(axis=1)).max() >= _SMALLEST_FAMILY:
        members = like[np.argmax(sizes)].copy()
        labels[members] = labels.max() + 1
        like[members], like[:, members] = False, False
    return labels
