"""How far the Moho's phases come early or late with back-azimuth, as dip, relief and anisotropy make them.

Each sector of back-azimuth is timed against the pulses of the best classic stack. A random function
of direction is fitted to those times, so that the events can be aligned. How well its mean is known,
with some directions unseen, is the error in the time of their stack.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mcinv.data.observations import REFERENCE_SLOWNESS, EventReceiverFunctions
from mcinv.forward.model import FloatArray

from .azimuthal import splitting
from .coherence import bin_members
from .core import classic_peak, layer_times
from .harmonics import chances, harmonic_terms, scatter, solved
from .moveout import Phase, aligned_events, low_passed

# All of these are shares of the delay after direct P.
_TRIALS, _WIDE = np.linspace(-0.15, 0.15, 121), 0.06  # one sector's stretch, and its sd beforehand
# A station's usual rms over direction, for Ps and for the multiples; and the sd of its logarithm.
_USUAL, _SPREAD = (0.016, 0.007), 1.0
_LEAST = 0.002  # the error of a stack's time, however alike the directions are
_UNSEEN = 0.2  # the variance that all directions share, over that by which they differ
_PER_TRANSVERSE = 0.8  # for each unit of Ps on T/Z, in dipping and in anisotropic crusts alike
_PER_SPLITTING = 0.35  # for each unit of the delay between the fast and the slow Ps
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
    events: EventReceiverFunctions, phase: Phase, pulses: list[tuple[float, float]]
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
    noise, coherent = scatter(traces, events.back_azimuth, float(np.ptp(time)), events.gauss)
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
    events: EventReceiverFunctions, phase: Phase, pulses: list[tuple[float, float]], usual: float
) -> Stretch:
    heights, sigma, design = _heights(events, phase, pulses)
    weights = chances(np.maximum(heights / sigma, 0) ** 2 / 2 - (_TRIALS / _WIDE) ** 2 / 2)
    mean = weights @ _TRIALS
    variance = weights @ _TRIALS**2 - mean**2 + 0.002**2
    errors = 1 / np.maximum(
        1 / variance - _WIDE**-2, 0.3 * _WIDE**-2
    )  # with the wide prior taken out
    seen = mean * np.minimum(errors / variance, 1.5)
    spreads = np.minimum(usual * np.exp(_SPREAD * (z := np.linspace(-2, 2.5, 19))), _WIDE)
    fits = [solved(design, errors, seen[:, None], spread) for spread in spreads]
    odds = chances(-np.array([fit.misfit + fit.volume for fit in fits]) / 2 - z**2 / 2)
    terms = spreads[:, None] * np.array([fit.operator[1:] @ seen for fit in fits])
    centre, best = design.T @ (1 / errors) / np.sum(1 / errors), odds @ terms
    # Aligning leaves what is not known of each harmonic where the events are.
    left = spreads**2 * (
        _UNSEEN + np.array([centre @ fit.covariance[1:, 1:] @ centre for fit in fits])
    )
    error = np.sqrt(odds @ (left + ((terms - best) @ centre) ** 2) + _LEAST**2)
    shifts, delay = harmonic_terms(events.back_azimuth) @ best, pulses[0][0]
    if np.sum(np.sum(weights * heights, axis=1) / sigma[:, 0] ** 2) < _CLEAR * np.sqrt(
        np.sum(sigma**-2)
    ):
        shifts, error, delay = 0 * shifts, np.hypot(error, best @ centre), np.inf
    return Stretch(shifts, float(np.sqrt(np.mean(best**2))), float(error), delay)


def stretches(events: EventReceiverFunctions) -> dict[Phase, Stretch]:
    """For Ps and for the multiples."""
    sharp, smooth = low_passed(events, 2.5), low_passed(events, 1.5)
    _, depth, ratio = classic_peak(smooth)
    times = layer_times(np.array([REFERENCE_SLOWNESS]), depth, 6.3, 6.3 / ratio)
    ps, usual = [(float(times.ps[0]), 1.0)], np.array(_USUAL)
    if (
        sharp.transverse is not None
        and (has := np.isfinite(sharp.transverse).sum(axis=1) > 0).sum() > 3
    ):
        heights, sigma, _ = _heights(
            replace(sharp, amplitude=sharp.transverse).subset(has), "ps", ps
        )
        excess = np.sum(np.mean(heights**2, axis=1) / sigma[:, 0] ** 2 - 1) / np.sum(sigma**-2)
        usual = np.hypot(0.7 * usual, _PER_TRANSVERSE * np.sqrt(max(excess, 0)))
    early = _stretch(sharp, "ps", ps, usual[0])
    late = _stretch(
        smooth, "multiples", [(float(times.ppps[0]), 1.0), (float(times.psps[0]), -0.8)], usual[1]
    )
    # What makes Ps vary also changes the vertical velocities, which no direction shows.
    hidden = max(0.6 * early.rms, _PER_SPLITTING * splitting(sharp, ps[0][0]) / ps[0][0])
    return {
        "ps": early,
        "multiples": late._replace(error=float(np.hypot(late.error, hidden))),
    }
