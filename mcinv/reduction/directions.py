"""Stacks of events that share their errors with others from the same direction.

What a flat, isotropic earth leaves unexplained is taken as a random function of back-azimuth. Its
strength is measured from how the directions differ and, since that fails where all events come
from one side, from the transverse too. The stack is the best estimate of its mean over all
directions, so a crowded direction counts little more than a sparse one.
"""

import numpy as np

from mcinv.data.error_model import ErrorModel
from mcinv.data.observations import EventReceiverFunctions, Waveform
from mcinv.forward.model import FloatArray
from mcinv.numerics.interpolation import smooth

from .harmonics import Scatter, harmonic_terms, regression, scatter
from .moveout import noise_correlation


def shared_stack(
    events: EventReceiverFunctions, start: float, end: float, errors: ErrorModel
) -> tuple[Waveform, FloatArray]:
    """Of events that are aligned already; and each one's weight in it."""
    traces, inside = events.amplitude, (events.time >= start - 1e-6) & (events.time <= end + 1e-6)
    inside &= np.isfinite(traces).mean(axis=0) >= 1 / 3
    time, known = events.time[inside], np.isfinite(traces[:, inside])
    if time.size < 2:
        return Waveform(time, time), np.full(len(events), 1 / len(events))
    traces = np.where(known, traces[:, inside], np.nanmean(traces[:, inside], axis=0))
    noise, coherent = scatter(traces, events, errors)
    design, patterns = harmonic_terms(events.back_azimuth), []
    if events.transverse is not None:
        across = events.transverse[:, inside]
        if (has := np.isfinite(across).mean(axis=1) > 0.5).sum() > 3:
            across = np.nan_to_num(across[has])
            seen = scatter(across, events.subset(has), errors)
            coherent = (coherent + max(coherent, seen.coherent)) / 2
            patterns.append(_pattern(design[has], seen, across))
    fit = regression(design, noise, traces, np.sqrt(coherent))
    mean = fit.operator[0] @ traces
    residuals = (
        np.where(known, traces - mean, np.nan) * np.sqrt(len(events) * events.shares)[:, None]
    )
    common = errors.common_noise**2 * 2.5 / events.gauss
    error = fit.covariance[0, 0] + errors.common_share * coherent + common
    shape: FloatArray = np.ones(time.size)
    correlation = None
    if len(events) >= 8 and noise.min() > 1e-9:
        shape = smooth(np.nanmean(residuals**2, axis=0) + 1e-12, 1.0 / events.step)
        patterns.append(_pattern(design, Scatter(noise, coherent), traces - mean))
        # Single events are mostly noise, and their stack's error mostly scattering, of another spectrum.
        own, shared = (
            noise_correlation(rows / np.sqrt(shape), events.step)
            for rows in (residuals, np.vstack(patterns))
        )
        correlation = shared + (fit.operator[0] ** 2 @ noise + common) / error * (own - shared)
    # What all directions share leaves no residual, so it need not be small where they are.
    shape = errors.steady_share + (1 - errors.steady_share) * shape / shape.mean()
    sigma = np.sqrt(error * shape / known.mean(axis=0))
    return Waveform(time, mean, sigma, correlation=correlation), fit.operator[0]


def _pattern(design: FloatArray, variances: Scatter, traces: FloatArray) -> FloatArray:
    """What each event shares with its direction, times the root of its weight."""
    spread, weights = np.sqrt(variances.coherent), 1 / variances.noise
    terms = regression(design, variances.noise, traces, spread).operator @ traces
    return (terms[0] + spread * design @ terms[1:]) * np.sqrt(weights / weights.sum())[:, None]
