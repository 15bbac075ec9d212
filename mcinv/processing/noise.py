"""Autocorrelations of continuous noise, one day at a time (Mroczek & Tilmann 2021)."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress

import numpy as np
import obspy
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq

from mcinv.data.filters import detrended, finished, ramp, tapered
from mcinv.data.observations import Filtering
from mcinv.forward.model import FloatArray
from mcinv.numerics.phase import phase_shifted

from . import archive
from .archive import Piece, Rejection, UnusableError
from .presets import NoiseRecipe
from .site import Site, directions

DAY, HOUR = 86_400, 3600
RATE = 20
_REACH = 100.0  # s of lag to each side that is whitened
_LARGEST_GAP = 0.005  # of an hour; files seldom start on its very first sample


@dataclass
class Day:
    """For each component, the mean of its hours and their number."""

    traces: dict[str, FloatArray] = field(default_factory=dict)
    hours: dict[str, int] = field(default_factory=dict)
    rejections: list[Rejection] = field(default_factory=list)


def lags(recipe: NoiseRecipe) -> FloatArray:
    return np.arange(round(recipe.max_lag * RATE) + 1) / RATE


def filtering_of(recipe: NoiseRecipe) -> Filtering:
    return Filtering(recipe.band, recipe.mute, 0.0)


def _hours(
    trace: obspy.Trace,
    start: float,
    span: tuple[float, float],
    site: Site,
    recipe: NoiseRecipe,
    day: Day,
) -> dict[int, FloatArray]:
    """Ground velocity at RATE, for each whole hour."""
    rate, name = trace.stats.sampling_rate, trace.stats.channel
    if recipe.band[1] > 0.4 * rate:
        raise UnusableError(
            f"sampling rate: {rate:g} Hz is too low for a band up to {recipe.band[1]:g} Hz"
        )
    count, data = round(HOUR * rate), np.ma.filled(trace.data, np.nan)
    frequency = rfftfreq(count, 1 / rate)
    top = min(max(3.0, 3 * recipe.band[1]), rate / 2, RATE / 2)
    frequency = frequency[frequency < top]
    # The response is smooth, and evalresp is slow.
    nodes = np.geomspace(0.005, top, 600)
    gain = np.interp(frequency, nodes, site.to_velocity(trace, nodes))
    gain = gain * ramp(frequency, 0.01, 0.02) * ramp(frequency, top, max(top / 2, recipe.band[1]))
    hours = {}
    for hour in range(24):
        begins = start + hour * HOUR
        first = round((begins - trace.stats.starttime.timestamp) * rate)
        part = data[max(first, 0) : max(first + count, 0)]
        known = np.isfinite(part)
        item = f"{obspy.UTCDateTime(begins).strftime('%Y-%m-%dT%H')} {name}"
        if known.sum() < (1 - _LARGEST_GAP) * count:
            if span[0] - HOUR + 1 < begins < span[1] - 1:
                day.rejections.append(
                    Rejection(item, f"gap: {1 - known.sum() / count:.0%} of the hour is missing")
                )
        elif np.mean(np.diff(part) == 0) > 0.9:
            day.rejections.append(Rejection(item, "dead channel"))
        else:
            part = detrended(np.where(known, part, part[known].mean()))
            part = np.pad(tapered(part, 0.01 * count), (max(-first, 0), 0))
            hours[hour] = irfft(rfft(part, count)[: gain.size] * gain, HOUR * RATE)
    return hours


def _upright(
    motion: dict[str, dict[int, FloatArray]],
    traces: dict[str, obspy.Trace],
    site: Site,
    day: Day,
    date: str,
) -> None:
    """Turn other axes into Z, N and E, in the hours that they all have."""
    if not (others := [name for name in motion if name not in "ZNERT"]):
        return
    parts = {name: motion.pop(name) for name in others}
    try:
        axes = site.axes({name: traces[name] for name in others})[0]
        rows = directions(axes)
        spanned = np.abs(rows).max(axis=0) > 0.02
        if spanned.sum() != len(others):
            raise UnusableError(f"missing component: {', '.join(others)} cannot be rotated alone")
    except UnusableError as error:
        day.rejections.append(Rejection(f"{date} horizontals", str(error)))
        return
    hours = sorted(set.intersection(*map(set, parts.values())))
    turned = [
        np.linalg.inv(rows[:, spanned]) @ [parts[name][hour] for name in axes] for hour in hours
    ]
    for i, name in enumerate(compress("ZNE", spanned)):
        motion[name] = {hour: values[i] for hour, values in zip(hours, turned, strict=True)}


def _correlation(hour: FloatArray, recipe: NoiseRecipe) -> FloatArray:
    size, half = next_fast_len(hour.size + round(_REACH * RATE), real=True), round(_REACH * RATE)
    spectrum = rfft(np.sign(hour).astype(np.float32), size)
    whole = irfft(spectrum.real**2 + spectrum.imag**2, size).astype(float)
    lag = np.abs(np.fft.fftfreq(2 * half)) * 2 * _REACH
    short = np.concatenate([whole[:half], whole[-half:]]) * ramp(lag, _REACH, 0.8 * _REACH)
    # What lies near zero lag is the noise's own spectrum; dividing it out leaves the echoes.
    source = np.abs(rfft(short * np.exp(-0.5 * (lag / recipe.smoothing) ** 2)))
    white = irfft(rfft(short) / np.maximum(source, recipe.water_level * source.max()))
    return finished(white / white[0], 1 / RATE, filtering_of(recipe))


def correlate_day(
    pieces: Sequence[Piece],
    start: float,
    span: tuple[float, float],
    site: Site,
    recipe: NoiseRecipe,
) -> Day:
    """The day that begins at ``start``. ``span`` is that of all the data, in POSIX seconds."""
    day, motion, traces = Day(), {}, dict[str, obspy.Trace]()
    date = obspy.UTCDateTime(start).strftime("%Y-%m-%d")
    for component in sorted({piece.component for piece in pieces}):
        try:
            traces |= archive.read(
                [p for p in pieces if p.component == component], start, start + DAY
            )
            if component not in traces:
                raise UnusableError("missing component")
            motion[component] = _hours(traces[component], start, span, site, recipe, day)
        except UnusableError as error:
            day.rejections.append(Rejection(f"{date} {component}", str(error)))
    _upright(motion, traces, site, day, date)
    for component, hours in motion.items():
        if hours:
            mean = np.mean([_correlation(hour, recipe) for hour in hours.values()], axis=0)
            day.traces[component] = phase_shifted(mean, recipe.phase_shift)[: lags(recipe).size]
            day.hours[component] = len(hours)
    return day
