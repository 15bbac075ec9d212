"""A real station's periods, errors, rays and noise, over another model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import fftconvolve

from mcinv.data.filters import ramp
from mcinv.data.observations import DispersionCurve, EventReceiverFunctions, Waveform
from mcinv.data.station import Options
from mcinv.forward import LayeredModel, dispersion, receiver_function
from mcinv.forward.model import FloatArray

_SECTOR = 30.0  # degrees of back-azimuth whose events share the sign of their noise


class Found(NamedTuple):
    """What an inversion of the real station found: its mean model, the gains of its waveform and its
    multiples, the time in s at which those part, and a draw of each curve's noise, by name."""

    model: LayeredModel
    gains: tuple[float, float]
    window: float
    noise: Mapping[str, FloatArray]


def synthetic_curve(
    curve: DispersionCurve, model: LayeredModel, found: Found, options: Options
) -> DispersionCurve:
    earth: dict[str, Any] = {"spherical": options.spherical, "attenuation": options.attenuation}
    values = dispersion(
        model, curve.period, curve.wave, curve.kind, curve.mode, reference=curve.reference, **earth
    )
    if not np.isfinite(values).all():
        raise ValueError(f"it has no {curve.name} at some of the station's periods")
    return replace(curve, value=values + found.noise[curve.name])


def _clean(
    model: LayeredModel, traces: EventReceiverFunctions | Waveform, found: Found
) -> FloatArray:
    """``[event, time]``, with the station's own pulse and gains."""
    time, slowness, step = (
        traces.time,
        np.atleast_1d(traces.slowness),
        traces.time[1] - traces.time[0],
    )
    angles = getattr(traces, "incidence", None)
    gauss = traces.gauss if traces.pulse is None else min(3 * traces.gauss, 0.7 / step)
    clean = receiver_function(
        model,
        time,
        slowness,
        gauss,
        phase=traces.phase,
        incidence=0.0 if angles is None else angles,
    )
    if traces.pulse is not None:
        reach = round(np.abs(traces.pulse.time).max() / step)
        pulse = np.interp(step * np.arange(-reach, reach + 1), *traces.pulse, 0, 0)
        clean = fftconvolve(clean, pulse[None] * step * gauss / np.sqrt(np.pi), "same", axes=1)
    first, later = found.gains if traces.phase == "P" else (1, 1)
    return clean * (first + (later - first) * ramp(time, found.window - 1, found.window + 1))


def _scrambled(misfit: FloatArray, time: FloatArray, rng: np.random.Generator) -> FloatArray:
    """With the same spectrum and about the same size at each time, but no bearing on any Moho."""
    spectrum, late = np.fft.rfft(np.nan_to_num(misfit) * ramp(time, 1, 2)), ramp(time, 1, 2)
    noise = np.fft.irfft(spectrum * np.exp(2j * np.pi * rng.random(spectrum.size)), time.size)
    bell = np.exp(-0.5 * (np.arange(-time.size, time.size + 1) * (time[1] - time[0]) / 5) ** 2)
    wanted, present = (
        fftconvolve((np.nan_to_num(v) * late) ** 2, bell, "same") for v in (misfit, noise)
    )
    return noise * late * np.sqrt(np.abs(wanted) / (np.abs(present) + 1e-30))


def synthetic_waveform(
    stack: Waveform, model: LayeredModel, found: Found, rng: np.random.Generator
) -> Waveform:
    misfit = stack.amplitude - _clean(found.model, stack, found)[0]
    return replace(
        stack, amplitude=_clean(model, stack, found)[0] + _scrambled(misfit, stack.time, rng)
    )


def synthetic_events(
    events: EventReceiverFunctions, model: LayeredModel, found: Found, rng: np.random.Generator
) -> EventReceiverFunctions:
    """Each event keeps its own noise, with a random sign for each direction (a wild bootstrap).

    What the real stack misfits beyond that noise is added to all of them. Files hold no weights, so
    the noise of each event is scaled to give an unweighted mean the errors of the weighted one.
    """
    events = events.subset(events.shares >= 0.1 * events.shares.mean())
    misfits = events.amplitude - _clean(found.model, events, found)
    common = events.shares @ np.nan_to_num(misfits)
    own = (misfits - common) * (len(events) * events.shares)[:, None]
    sectors = np.where(
        np.isfinite(events.back_azimuth),
        events.back_azimuth // _SECTOR,
        -1 - np.arange(len(events)),
    )
    groups = np.unique(sectors, return_inverse=True)[1]
    own *= rng.choice([-1, 1], groups.max() + 1)[groups, None]
    late = (events.time > 2) & (events.time < 35)
    explained = np.mean(np.nanmean(own[:, late], axis=0) ** 2) / np.mean(common[late] ** 2)
    noise = own + _scrambled(common, events.time, rng) * np.sqrt(max(1 - explained, 0))
    amplitude = _clean(model, events, found) + noise
    return replace(
        events, amplitude=amplitude, weights=None, transverse=None, joint=None, high_band=None
    )
