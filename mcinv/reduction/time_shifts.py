"""How far the Moho's phases come early or late with back-azimuth, as dip, relief and anisotropy make them.

Each sector of back-azimuth is timed against the pulses of the best classic stack. A random function
of direction is fitted to those times, so that the events can be aligned. How well its mean is known,
with some directions unseen, is the error in the time of their stack.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from mcinv.data.error_model import ErrorModel
from mcinv.data.observations import EventReceiverFunctions
from mcinv.forward.model import FloatArray
from mcinv.forward.travel_times import MohoTimes

from .coherence import bin_members
from .harmonics import harmonic_terms, regression, scatter
from .moveout import Phase

_TRIALS = np.linspace(-0.15, 0.15, 121)  # one sector's shift, as a share of the delay


class TimeShift(NamedTuple):
    """Shares of the delay: of each ``event``, their ``rms`` over direction, and the ``error`` left in their stack.

    ``delay`` is that of the first pulse, in s, or infinite if the pulses are not clear.
    """

    event: FloatArray
    rms: float
    error: float
    delay: float = np.inf


def _heights(
    events: EventReceiverFunctions, pulses: list[tuple[float, float]], errors: ErrorModel
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Each sector's match to the pulses at each trial shift; its noise; and its harmonic terms."""
    shown = (events.time > 1.5) & (events.time < 1.2 * pulses[-1][0] + 4)
    time, traces = events.time[shown], np.nan_to_num(events.amplitude[:, shown])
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
            for members in bin_members(angles % 360, errors.sector_width)
        ]
    )
    total = sectors.sum(axis=1, keepdims=True)
    sigma = np.sqrt(1.2 * (1 / total + coherent) / power)  # a pulse averages little of its own band
    return sectors @ matches / total, sigma, sectors @ harmonic_terms(angles) / total


def _shift(
    events: EventReceiverFunctions,
    pulses: list[tuple[float, float]],
    usual: float,
    errors: ErrorModel,
) -> TimeShift:
    (heights, sigma, design), wide = _heights(events, pulses, errors), errors.sector_stretch
    weights = softmax(np.maximum(heights / sigma, 0) ** 2 / 2 - (_TRIALS / wide) ** 2 / 2, axis=1)
    mean = weights @ _TRIALS
    variance = weights @ _TRIALS**2 - mean**2 + 0.002**2
    noise = 1 / np.maximum(1 / variance - wide**-2, 0.3 * wide**-2)  # divided by the wide prior
    seen = mean * np.minimum(noise / variance, 1.5)
    spreads = np.minimum(
        usual * np.exp(errors.relief_spread * (z := np.linspace(-2, 2.5, 19))), wide
    )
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
    height = np.sum(np.sum(weights * heights, axis=1) / sigma[:, 0] ** 2) / np.sqrt(
        np.sum(sigma**-2)
    )
    if height < errors.clear_pulse:  # to align fainter pulses would stack noise up into them
        shifts, error, delay = 0 * shifts, np.hypot(error, best @ centre), np.inf
    return TimeShift(shifts, float(np.sqrt(np.mean(best**2))), float(error), delay)


def time_shifts(
    sharp: EventReceiverFunctions,
    smooth: EventReceiverFunctions,
    times: MohoTimes,
    split: Mapping[str, float] | None,
    errors: ErrorModel,
) -> dict[Phase, TimeShift]:
    """Of Ps in the ``sharp`` events, and of the multiples in the ``smooth`` ones. Both are corrected for moveout.

    ``split`` has the ``size`` in s of any splitting of Ps, and its ``significance``.
    """
    ps, usual = [(float(times.ps[0]), 1.0)], np.array([errors.ps_relief, errors.multiples_relief])
    if (
        sharp.transverse is not None
        and (has := np.isfinite(sharp.transverse).sum(axis=1) > 0).sum() > 3
    ):
        heights, sigma, _ = _heights(
            replace(sharp, amplitude=sharp.transverse).subset(has), ps, errors
        )
        excess = np.sum(np.mean(heights**2, axis=1) / sigma[:, 0] ** 2 - 1) / np.sum(sigma**-2)
        usual = np.hypot(
            errors.relief_with_transverse * usual,
            errors.stretch_per_transverse * np.sqrt(max(excess, 0)),
        )
    early = _shift(sharp, ps, usual[0], errors)
    multiples = [(float(times.ppps[0]), 1.0), (float(times.psps[0]), -0.8)]
    late, splitting = _shift(smooth, multiples, usual[1], errors), 0.0
    if split and ps[0][0] > 1.5:  # clear of direct P; and less what noise alone would give
        splitting = split["size"] * np.sqrt(max(1 - 2 / (split["significance"] ** 2 + 1e-9), 0))
    # What makes Ps vary also changes the vertical velocities, which no direction shows.
    hidden = max(
        errors.stretch_per_ps * early.rms, errors.stretch_per_splitting * splitting / ps[0][0]
    )
    return {"ps": early, "multiples": late._replace(error=float(np.hypot(late.error, hidden)))}
