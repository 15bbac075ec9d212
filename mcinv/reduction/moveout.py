"""One waveform from many events: moveout, then harmonic stripping (Shen et al. 2013)."""

from dataclasses import replace
from itertools import pairwise
from typing import Literal

import numpy as np

from mcinv.data.observations import REFERENCE_SLOWNESS, EventReceiverFunctions, Traces, Waveform
from mcinv.forward.model import FloatArray
from mcinv.forward.travel_times import MohoTimes, vertical_slowness
from mcinv.numerics.interpolation import interpolate, smooth

Phase = Literal["ps", "ppps", "multiples", "pmp", "sms"]

# Moveout is a ratio of times, so it needs only typical velocities, and no thickness.
CRUST_VELOCITIES = 6.3, 3.6
_FEWEST_FOR_SCATTER = 4
_FEWEST_FOR_CORRELATION = 8
_LAG_WINDOW = 4.0  # s; the sd of the taper that steadies the estimated noise correlation


def moveout_factor(
    phase: Phase,
    slowness: FloatArray | float,
    reference: float,
    velocities: tuple[float, float] = CRUST_VELOCITIES,
) -> FloatArray:
    """The time of a phase at each slowness, over its time at the reference slowness.

    PpPs and PsPs+PpSs move out so nearly alike that ``"multiples"`` serves both to 0.1 s.
    """
    there, here = (
        MohoTimes(*(vertical_slowness(v, p) for v in velocities)) for p in (slowness, reference)
    )
    if phase == "multiples":
        return (there.ppps + there.psps) / (here.ppps + here.psps)
    return getattr(there, phase) / getattr(here, phase)


def slowness_gain(slowness: FloatArray | float, reference: float) -> FloatArray:
    """Direct P and the conversions grow with slowness about as R/Z over a half-space does."""
    vs = CRUST_VELOCITIES[1]
    return np.tan(2 * np.arcsin(reference * vs)) / np.tan(2 * np.arcsin(np.multiply(slowness, vs)))


def moved_out(
    traces: Traces,
    phase: Phase,
    reference: float,
    velocities: tuple[float, float] = CRUST_VELOCITIES,
) -> FloatArray:
    """Each trace as it would be at the reference slowness, as far as times go."""
    factors = moveout_factor(phase, traces.slowness, reference, velocities)
    times = np.where(traces.time > 0, factors[:, None], 1) * traces.time
    return np.array(
        [interpolate(traces.time, *pair, 4) for pair in zip(traces.amplitude, times, strict=True)]
    )


def harmonics(back_azimuth: FloatArray) -> FloatArray:
    """``[event, term]``: a constant, and as many of the orders 1 and 2 as the azimuths resolve.

    An order is resolved if fitting it at most doubles the variance of the constant.
    """
    count, angle = back_azimuth.size, np.radians(back_azimuth)
    for order in (2, 1) if np.isfinite(angle).all() else ():
        terms = [f(n * angle) for n in range(1, order + 1) for f in (np.cos, np.sin)]
        design = np.column_stack([np.ones(count), *terms])
        gram = design.T @ design
        enough = count >= 4 * len(gram) and np.linalg.cond(gram) < 1e6
        if enough and count * np.linalg.inv(gram)[0, 0] <= 2:
            return design
    return np.ones((count, 1))


def noise_correlation(residuals: FloatArray, step: float) -> FloatArray:
    """Of the rows with themselves, pooled, at lags of whole steps."""
    size = residuals.shape[1]
    power = np.sum(np.abs(np.fft.rfft(np.nan_to_num(residuals), 2 * size)) ** 2, axis=0)
    lagged = np.fft.irfft(power)[:size]
    return lagged / lagged[0] * np.exp(-0.5 * (np.arange(size) * step / _LAG_WINDOW) ** 2)


def stack(
    traces: Traces, aligned: FloatArray, start: float, end: float
) -> tuple[Waveform, FloatArray]:
    """The azimuthal average of aligned traces, with its noise; and each trace's weight in it.

    It covers the times from ``start`` to ``end`` at which at least a third of the traces have data.
    """
    known = np.isfinite(aligned)
    inside = (
        (traces.time >= start - 1e-6) & (traces.time <= end + 1e-6) & (known.mean(axis=0) >= 1 / 3)
    )
    time, aligned, known = traces.time[inside], aligned[:, inside], known[:, inside]
    mean, scatter, share = np.zeros((3, time.size))
    residuals, weights = np.full(aligned.shape, np.nan), np.zeros(len(traces))
    changes = 1 + np.flatnonzero((known[:, 1:] != known[:, :-1]).any(axis=0))
    for first, last in pairwise([0, *changes, time.size] if time.size else []):
        rows, span = known[:, first], slice(first, last)
        design = harmonics(traces.back_azimuth[rows])
        root = np.sqrt(len(traces) * traces.shares[rows])
        solver = np.linalg.pinv(design * root[:, None]) * root
        terms = solver @ aligned[rows, span]
        residuals[rows, span] = (aligned[rows, span] - design @ terms) * root[:, None]
        freedom = max(len(design) - design.shape[1], 1)
        scatter[span] = np.sum(residuals[rows, span] ** 2, axis=0) / freedom
        mean[span], share[span] = terms[0], np.sum((solver[0] / root) ** 2)
        weights[rows] += solver[0] * (last - first) / time.size
    sigma = correlation = None
    if len(traces) >= _FEWEST_FOR_SCATTER and np.any(scatter > 1e-12):
        scatter = smooth(scatter, 0.5 / traces.step) + 1e-3 * scatter.mean()
        sigma = np.sqrt(scatter * share)
        if len(traces) >= _FEWEST_FOR_CORRELATION:
            correlation = noise_correlation(residuals / np.sqrt(scatter), traces.step)
    return Waveform(time, mean, sigma, correlation=correlation), weights


def aligned(events: EventReceiverFunctions, phase: Phase) -> EventReceiverFunctions:
    """R and T as they would be at 0.06 s/km, in time for ``phase`` and in size. Each keeps its own slowness."""

    def corrected(traces: FloatArray) -> FloatArray:
        moved = moved_out(replace(events, amplitude=traces), phase, REFERENCE_SLOWNESS)
        return moved * slowness_gain(events.slowness, REFERENCE_SLOWNESS)[:, None]

    across = None if events.transverse is None else corrected(events.transverse)
    return replace(events, amplitude=corrected(events.amplitude), transverse=across)


def as_seen(
    mean: Waveform, events: EventReceiverFunctions, phase: Phase, weights: FloatArray
) -> Waveform:
    """A stack of aligned events, with what a synthetic needs to be treated alike."""
    slowness = float(np.clip(weights @ events.slowness or REFERENCE_SLOWNESS, 0.03, 0.09))
    factor, gain = (
        moveout_factor(phase, slowness, REFERENCE_SLOWNESS),
        slowness_gain(slowness, REFERENCE_SLOWNESS),
    )
    return replace(
        mean,
        gauss=events.gauss,
        slowness=slowness,
        stretch=float(factor),
        gain=float(gain),
        angle_error=events.angle_error,
        pulse=events.pulse,
        scale=events.scale,
    )


def representative(
    events: EventReceiverFunctions, phase: Phase = "ps", start: float = 0.0, end: float = 10.0
) -> Waveform:
    """The events moved out to 0.06 s/km for ``phase``, and stripped of their azimuthal harmonics."""
    mean, weights = stack(
        events, aligned(replace(events, transverse=None), phase).amplitude, start, end
    )
    return as_seen(mean, events, phase, weights)


def low_passed(events: EventReceiverFunctions, gauss: float) -> EventReceiverFunctions:
    """The same events with a narrower Gaussian filter; unchanged if it is no narrower."""
    if gauss >= events.gauss:
        return events
    width = np.sqrt((gauss**-2 - events.gauss**-2) / 2) / events.step

    def filtered(traces: FloatArray) -> FloatArray:
        return np.array([smooth(trace, width) for trace in traces]) * events.gauss / gauss

    across = None if events.transverse is None else filtered(events.transverse)
    pulse = events.pulse and events.pulse._replace(
        amplitude=filtered(events.pulse.amplitude[None])[0]
    )
    return replace(
        events, amplitude=filtered(events.amplitude), transverse=across, gauss=gauss, pulse=pulse
    )
