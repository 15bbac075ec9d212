"""Scales receiver functions so that a unit spike has peak 1, and finds the pulse that they were left with."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mcinv.data.observations import EventReceiverFunctions
from mcinv.data.pulses import source_pulse
from mcinv.data.quality import MIN_CORRELATION, correlation_with_median, direct_p
from mcinv.data.rotation import UNKNOWN_ANGLE, radial_over_vertical
from mcinv.errors import InputError, Remarks
from mcinv.forward.model import FloatArray
from mcinv.numerics.interpolation import interpolate

from .conventions import Amplitude, Convention
from .frames import RADIAL, Turn, check_polarity, free_scale
from .pulses import (
    check_causal,
    checked_gauss,
    estimated_pulse,
    peak_factor,
    require_origin,
    scale,
    stated_scale,
)
from .rf_headers import Header, after_p, own_settings
from .sac import Trace
from .screening import Screen


def scaled_by_p(
    events: EventReceiverFunctions,
    kinds: Sequence[Convention],
    amplitude: Amplitude | None,
    is_labelled: bool,
    is_clear: bool,
    screen: Screen,
) -> EventReceiverFunctions:
    """R/Z, scaled in place. Its direct P bears out its polarity, its width and its scale."""
    time, data, source, remarks = events.time, events.amplitude, screen.source, screen.remarks
    require_origin(source, time, _mean(data[screen.keep]))
    peaks = np.array([direct_p(time, trace) for trace in data[screen.keep]])
    if np.mean(peaks < 0) > (0.5 if is_clear else 0.75):
        raise InputError(
            f"{source}: direct P is negative in most traces; the polarity is flipped, or they are not radial"
        )
    typical = screen.keep.copy()
    typical[typical] = (
        (correlation_with_median(time, data[typical]) > MIN_CORRELATION)
        if is_clear
        else (peaks > 0)
    )
    stack, gauss = _mean(data[typical]), events.gauss
    if not gauss or (is_clear and not own_settings(screen.folder)):
        gauss = checked_gauss(source, time, stack, gauss, remarks)
    for kind in dict.fromkeys(kinds):
        if not (rows := np.array([k == kind for k in kinds]))[screen.keep].any():
            continue
        own = np.median(
            np.nan_to_num(data[rows & typical if (rows & typical).any() else rows]), axis=0
        )
        own, p = np.where(np.isnan(stack), np.nan, own), events.slowness[rows].mean()
        stated = amplitude or kind.amplitude
        factor = scale(source, time, own, p, gauss, stated, remarks, is_clear, is_labelled)
        data[rows] *= factor
        if events.transverse is not None:
            events.transverse[rows] *= factor
    return replace(events, gauss=gauss)


def scaled_as_stated(
    events: EventReceiverFunctions,
    read: Mapping[Trace, Header],
    amplitude: Amplitude | None,
    turn: Turn,
    at_sea: bool,
    screen: Screen,
) -> EventReceiverFunctions:
    """Traces whose direct pulse cannot bear out their scale, scaled in place: Q/L, SV/P, S, those of the sea floor,
    and those that are band-passed or of free scale. Q/L and SV/P become R/Z, which serves every method.
    """
    time, data, source, remarks = events.time, events.amplitude, screen.source, screen.remarks
    frame, kinds = next(iter(read)).header["frame"], [header.convention for header in read.values()]
    factors = {
        kind: stated_scale(source, amplitude or kind.amplitude, events.gauss, remarks)
        * (kind.s_sign if frame.phase == "S" else 1)
        for kind in dict.fromkeys(kinds)
    }
    factor, incidence, error = (
        np.array([[factors[kind]] for kind in kinds]),
        turn.incidence,
        turn.error,
    )
    if amplitude == "free":
        direct = float(
            np.mean(events.slowness) * (events.pulse.amplitude.max() if events.pulse else 1)
        )
        stack = np.median(np.nan_to_num(factor * data)[screen.keep], axis=0)
        factor *= free_scale(source, frame, time, stack, direct, remarks)
        events, error = replace(events, scale="free"), max(error, UNKNOWN_ANGLE * (frame != RADIAL))
    data *= factor * turn.factor[:, None]
    if events.transverse is not None:
        events.transverse[:] *= factor * turn.across[:, None]
    if frame == RADIAL:
        if at_sea:
            check_causal(source, time, _mean(data[screen.keep]), events.gauss, remarks)
        return events
    wide = np.arange(-26, 26, 0.2)
    whole = factor * [interpolate(header.time, trace.data, wide) for trace, header in read.items()]
    check_polarity(source, frame, wide, _mean(whole[screen.keep]), remarks)
    if frame.phase == "S":
        return replace(events, incidence=incidence, angle_error=error)
    data[:] = radial_over_vertical(time, data, events.gauss, incidence, events.pulse, turn.source)
    remarks.notes.append(
        f"turned {frame} into R/Z".replace(" of P", "")
        + f", by {'the usual ' * bool(error)}angles of "
        f"{incidence.min():.0f} to {incidence.max():.0f}°"
    )
    return replace(events, angle_error=error)


def with_source_pulse(
    events: EventReceiverFunctions, sources: list[Trace], kind: Convention, remarks: Remarks
) -> EventReceiverFunctions:
    """With what their deconvolution made of the source itself, where that is not the Gaussian."""
    if not sources or events.phase == "S":
        return events
    traces = np.array([interpolate(after_p(t, kind, []), t.data, events.time) for t in sources])
    mean = peak_factor(kind.amplitude or "peak", events.gauss) * _mean(traces)
    is_itself = abs(np.interp(0, events.time, mean) - 1) < 0.5
    if not (pulse := source_pulse(events.time, mean, events.gauss) if is_itself else None):
        return events
    remarks.notes.append(f"synthetics are filtered by the pulse of {len(sources)} source traces")
    return replace(events, pulse=pulse)


def with_estimated_pulse(
    events: EventReceiverFunctions, remarks: Remarks
) -> EventReceiverFunctions:
    stack = _mean(events.amplitude)
    errors = np.sqrt(_mean((events.amplitude - stack) ** 2) / len(events))[events.time < 0]
    noise = float(np.median(np.nan_to_num(errors)))
    return replace(events, pulse=estimated_pulse(events.time, stack, noise, events.gauss, remarks))


def _mean(data: FloatArray) -> FloatArray:
    count = np.isfinite(data).sum(axis=0)
    return np.where(count > 0, np.nansum(data, axis=0) / np.maximum(count, 1), np.nan)
