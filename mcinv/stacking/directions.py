"""Stacks of events that share their errors with others from the same direction.

What a flat, isotropic earth leaves unexplained is taken as a random function of back-azimuth. Its
strength is measured from how the directions differ and, since that fails where all events come
from one side, from the transverse too. The stack is the best estimate of its mean over all
directions, so a crowded direction counts little more than a sparse one.
"""

from dataclasses import replace

import numpy as np

from mcinv.data.observations import EventReceiverFunctions, Waveform
from mcinv.forward.model import FloatArray
from mcinv.numerics.interpolation import interpolate, smooth

from .harmonics import harmonic_terms, scatter, solved
from .moveout import Phase, aligned_events, as_seen, noise_correlation
from .stretches import Stretch

_UNSEEN = 0.35  # the variance that all directions share, over that by which they differ
_LEAST_COHERENT = 0.003  # rms of R/Z at a = 2.5; no crust is more like a stack of layers


def by_direction(
    events: EventReceiverFunctions, phase: Phase, start: float, end: float, stretch: Stretch
) -> Waveform:
    """The stack at 0.06 s/km for ``phase``, with all its errors, as far as a third of the traces reach."""
    rows = zip(aligned_events(events, phase), stretch.event, strict=True)
    traces = np.array(
        [interpolate(events.time, row, events.time * (1 + share), 4) for row, share in rows]
    )
    across = events.transverse
    across = None if across is None else aligned_events(replace(events, amplitude=across), phase)
    stack, weights = shared_stack(replace(events, amplitude=traces, transverse=across), start, end)
    return as_seen(replace(stack, timing=stretch.error), events, phase, weights)


def shared_stack(
    events: EventReceiverFunctions, start: float, end: float
) -> tuple[Waveform, FloatArray]:
    """Of events that are aligned already; and each one's weight in it."""
    traces, inside = events.amplitude, (events.time >= start - 1e-6) & (events.time <= end + 1e-6)
    inside &= np.isfinite(traces).mean(axis=0) >= 1 / 3
    time, known = events.time[inside], np.isfinite(traces[:, inside])
    if time.size < 2:
        return Waveform(time, time), np.full(len(events), 1 / len(events))
    traces = np.where(known, traces[:, inside], np.nanmean(traces[:, inside], axis=0))
    band = float(np.ptp(time)), events.gauss
    noise, coherent = scatter(traces, events.back_azimuth, *band)
    if events.transverse is not None:
        across = events.transverse[:, inside]
        if (has := np.isfinite(across).mean(axis=1) > 0.5).sum() > 3:
            seen = scatter(np.nan_to_num(across[has]), events.back_azimuth[has], *band).coherent
            coherent = (coherent + max(coherent, seen)) / 2
    fit = solved(harmonic_terms(events.back_azimuth), noise, traces, np.sqrt(coherent))
    mean = fit.operator[0] @ traces
    residuals = np.where(known, traces - mean, np.nan)
    shape: FloatArray = np.ones(time.size)
    correlation = None
    if len(events) >= 8 and noise.min() > 1e-9:
        shape = smooth(np.nanmean(residuals**2, axis=0) + 1e-12, 1.0 / events.step)
        correlation = noise_correlation(residuals / np.sqrt(shape), events.step)
    error = fit.covariance[0, 0] + _UNSEEN * coherent + _LEAST_COHERENT**2 * 2.5 / events.gauss
    # What all directions share leaves no residual, so it need not be small where they are.
    sigma = np.sqrt(error * (0.4 + 0.6 * shape / shape.mean()) / known.mean(axis=0))
    return Waveform(time, mean, sigma, correlation=correlation), fit.operator[0]
