"""How far the Moho's phases come early or late with back-azimuth, as dip, relief and anisotropy make them.

Each sector of back-azimuth is timed against the pulses of the best classic stack. A random function
of direction is fitted to those times, so that the events can be aligned. How well its mean is known,
with some directions unseen, is the error in the time of their stack.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from mcinv.data.error_model import ErrorModel
from mcinv.data.observations import REFERENCE_SLOWNESS, EventReceiverFunctions
from mcinv.forward.model import FloatArray

from .azimuthal import splitting
from .coherence import bin_members
from .core import classic_peak, layer_times
from .harmonics import harmonic_terms, regression, scatter
from .moveout import Phase, aligned_events, low_passed

# All of these are shares of the delay after direct P.
_TRIALS, _WIDE = np.linspace(-0.15, 0.15, 121), 0.06  # one sector's stretch, and its sd beforehand
_SPREAD = 1.0  # chosen: the sd of the logarithm of a station's rms stretch over direction
_SECTOR = 30.0  # degrees
_CLEAR = 4.0  # standard errors; fainter pulses are not aligned, lest noise be stacked up into them


class Stretch(NamedTuple):
    """Of each ``event``; the ``rms`` over direction of what is seen; and the ``error`` of the aligned stack's own.

    ``delay`` is that of the first pulse, in s, or infinite if the pulses are not clear.
    """

    event: FloatArray
    rms: float
    error: float
    delay: float = np.inf


def _heights(
    events: EventReceiverFunctions,
    phase: Phase,
    pulses: list[tuple[float, float]],
    errors: ErrorModel,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Each sector's match to the pulses at each trial stretch; its noise; and its harmonic terms."""
    shown = (events.time > 1.5) & (events.time < 1.2 * pulses[-1][0] + 4)
    time, traces = events.time[shown], np.nan_to_num(aligned_events(events, phase)[:, shown])
    templates = sum(
        size * np.exp(-((events.gauss * (time - delay * (1 + _TRIALS[:, None]))) ** 2))
        for delay, size in pulses
    )
    power = sum(size**2 for _, size in pulses)
    matches = (
        traces @ np.transpose(templates) * events.step * events.gauss / np.sqrt(np.pi / 2) / power
    )
    noise, coherent = scatter(traces, events, errors)
    angles = np.nan_to_num(events.back_azimuth)
    sectors = np.array(
        [
            np.isin(np.arange(len(events)), members) / noise
            for members in bin_members(angles % 360, _SECTOR)
        ]
    )
    total = sectors.sum(axis=1, keepdims=True)
    sigma = np.sqrt(1.2 * (1 / total + coherent) / power)  # a pulse averages little of its own band
    return sectors @ matches / total, sigma, sectors @ harmonic_terms(angles) / total


def _stretch(
    events: EventReceiverFunctions,
    phase: Phase,
    pulses: list[tuple[float, float]],
    usual: float,
    errors: ErrorModel,
) -> Stretch:
    heights, sigma, design = _heights(events, phase, pulses, errors)
    weights = softmax(np.maximum(heights / sigma, 0) ** 2 / 2 - (_TRIALS / _WIDE) ** 2 / 2, axis=1)
    mean = weights @ _TRIALS
    variance = weights @ _TRIALS**2 - mean**2 + 0.002**2
    noise = 1 / np.maximum(1 / variance - _WIDE**-2, 0.3 * _WIDE**-2)  # divided by the wide prior
    seen = mean * np.minimum(noise / variance, 1.5)
    spreads = np.minimum(usual * np.exp(_SPREAD * (z := np.linspace(-2, 2.5, 19))), _WIDE)
    fits = [regression(design, noise, seen[:, None], spread) for spread in spreads]
    odds = softmax(-np.array([fit.misfit + fit.log_determinant for fit in fits]) / 2 - z**2 / 2)
    terms = spreads[:, None] * np.array([fit.operator[1:] @ seen for fit in fits])
    centre, best = design.T @ (1 / noise) / np.sum(1 / noise), odds @ terms
    # Aligning leaves what is not known of each harmonic where the events are.
    left = spreads**2 * (
        errors.common_stretch_share
        + np.array([centre @ fit.covariance[1:, 1:] @ centre for fit in fits])
    )
    error = np.sqrt(odds @ (left + ((terms - best) @ centre) ** 2) + errors.least_stretch**2)
    shifts, delay = harmonic_terms(events.back_azimuth) @ best, pulses[0][0]
    if np.sum(np.sum(weights * heights, axis=1) / sigma[:, 0] ** 2) < _CLEAR * np.sqrt(
        np.sum(sigma**-2)
    ):
        shifts, error, delay = 0 * shifts, np.hypot(error, best @ centre), np.inf
    return Stretch(shifts, float(np.sqrt(np.mean(best**2))), float(error), delay)


def stretches(events: EventReceiverFunctions, errors: ErrorModel) -> dict[Phase, Stretch]:
    """For Ps and for the multiples."""
    sharp, smooth = low_passed(events, 2.5), low_passed(events, 1.5)
    _, depth, ratio = classic_peak(smooth)
    times = layer_times(np.array([REFERENCE_SLOWNESS]), depth, 6.3, 6.3 / ratio)
    ps, usual = [(float(times.ps[0]), 1.0)], np.array([errors.ps_relief, errors.multiples_relief])
    if (
        sharp.transverse is not None
        and (has := np.isfinite(sharp.transverse).sum(axis=1) > 0).sum() > 3
    ):
        heights, sigma, _ = _heights(
            replace(sharp, amplitude=sharp.transverse).subset(has), "ps", ps, errors
        )
        excess = np.sum(np.mean(heights**2, axis=1) / sigma[:, 0] ** 2 - 1) / np.sum(sigma**-2)
        usual = np.hypot(0.7 * usual, errors.stretch_per_transverse * np.sqrt(max(excess, 0)))
    early = _stretch(sharp, "ps", ps, usual[0], errors)
    late = _stretch(
        smooth,
        "multiples",
        [(float(times.ppps[0]), 1.0), (float(times.psps[0]), -0.8)],
        usual[1],
        errors,
    )
    # What makes Ps vary also changes the vertical velocities, which no direction shows.
    hidden = max(
        errors.stretch_per_ps * early.rms,
        errors.stretch_per_splitting * splitting(sharp, ps[0][0], errors) / ps[0][0],
    )
    return {
        "ps": early,
        "multiples": late._replace(error=float(np.hypot(late.error, hidden))),
    }
