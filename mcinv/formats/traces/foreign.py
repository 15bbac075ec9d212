"""Traces as another program left them: band-passed, with no Gaussian, of unknown scale, or turned to P and SV.

The likelihood samples a trace as often as a Gaussian allows. So a trace that has none is given one, and its
synthetics get the same, with the band-pass, as their pulse.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mcinv.data.filters import butterworth, gaussian
from mcinv.data.pulses import PULSE_LENGTH, tapered_pulse
from mcinv.errors import InputError, Remarks
from mcinv.forward.model import FloatArray
from mcinv.forward.receiver_functions import Pulse
from mcinv.forward.travel_times import vertical_slowness

# All chosen. The a of a trace that has none: at most, and for each Hz of its band's top.
_GAUSS, _GAUSS_PER_HZ = 2.5, 4.0
# The Vp and Vs of iasp91; and the sd in degrees of the angle that they give.
_SURFACE, _SURFACE_ANGLE = (5.8, 3.36), 6.0
# A usual direct P for each s/km of slowness; and a usual rms of the conversions.
_DIRECT, _CONVERSIONS = 7.5, 0.025


def own_gauss(keys: Mapping[str, Any]) -> float:
    return (
        float(np.clip(_GAUSS_PER_HZ * keys["band"][1], 0.3, _GAUSS)) if keys.get("band") else _GAUSS
    )


def _gain(frequency: FloatArray, keys: Mapping[str, Any]) -> FloatArray:
    band = keys.get("band")
    return butterworth(frequency, band, keys.get("corners", 2)) if band else np.ones(frequency.size)


def with_gaussian(
    data: FloatArray, step: float, gauss: float, keys: Mapping[str, Any]
) -> FloatArray:
    """Traces that had none, filtered and scaled so that a unit spike has peak 1 but for the band-pass."""
    size, frequency = 2 * data.shape[-1], np.fft.rfftfreq(2 * data.shape[-1], step)
    spike = (
        1.0
        if keys.get("amplitude") == "area"
        else np.fft.irfft(_gain(frequency, keys), size)[0] / step
    )
    filtered = np.fft.irfft(np.fft.rfft(data, size) * gaussian(frequency, gauss), size)
    return filtered[..., : data.shape[-1]] * spike * np.sqrt(np.pi) / gauss


def band_pulse(
    source: str, gauss: float, keys: Mapping[str, Any], remarks: Remarks
) -> Pulse | None:
    """What the Gaussian and any band-pass make of a unit spike."""
    if not (band := keys.get("band")):
        return None
    remarks.notes.append(
        f"{source}: synthetics are band-passed from {band[0]:g} to {band[1]:g} Hz with {keys.get('corners', 2)} corners"
    )
    step, size = 0.05, 4096
    frequency, lags = (
        np.fft.rfftfreq(size, step),
        np.arange(-round(PULSE_LENGTH / step), round(PULSE_LENGTH / step) + 1),
    )
    spike = np.fft.irfft(gaussian(frequency, gauss) * _gain(frequency, keys), size)[lags]
    return tapered_pulse(lags * step, spike * np.sqrt(np.pi) / gauss / step)


def usual_scale(source: str, time: FloatArray, stack: FloatArray, direct: float | None) -> float:
    """The factor that gives a stack of unknown scale a usual size, about which its gain is then free.

    ``direct`` is the slowness times the pulse's peak, if the stack has a direct P.
    """
    stack = np.nan_to_num(stack)
    size = (
        np.abs(stack[np.abs(time) < 1]).max()
        if direct
        else np.sqrt(np.mean(stack[(time > 1) & (time < 10)] ** 2))
    )
    if not size > 0:
        raise InputError(f"{source}: the traces hold nothing in their first seconds")
    return float((_DIRECT * direct if direct else _CONVERSIONS) / size)


def from_psv(
    source: str, phase: str, slowness: FloatArray, keys: Mapping[str, Any], remarks: Remarks
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray, float]:
    """The free-surface transform (Kennett 1991) as two turns: SV ∝ R − Z tan i, and P ∝ Z + R tan j.

    Returns the factor that leaves the ratio of those two, that which makes T/Z of SH/P, i and j, and the angles'
    error, all in degrees.
    """
    if not (stated := keys.get("surface_velocities")):
        remarks.warnings.append(
            f"{source}: surface_velocities are not stated, so an inversion allows for any, and the direct wave "
            "says nothing of the crust"
        )
    (vp, vs), p = stated or _SURFACE, slowness
    if vp * p.max() >= 1:
        raise InputError(
            f"{source}: P of slowness {p.max():.3f} s/km does not reach a surface with Vp {vp:g} km/s"
        )
    q_p, q_s, level = vertical_slowness(vp, p), vertical_slowness(vs, p), 1 - 2 * (vs * p) ** 2
    i, j, ratio = 2 * vs**2 * p * q_s / level, 2 * vs**2 * p * q_p / level, vp * q_p / (vs * q_s)
    factor = 1 / ratio if phase == "P" else ratio * (1 + i * j) / (1 + j * j)
    angles = np.degrees(np.arctan([i, j]))
    return (
        factor,
        (1 + i * j) * level / (vp * q_p),
        angles[0],
        angles[1],
        0.0 if stated else _SURFACE_ANGLE,
    )


def fitted_window(
    source: str,
    first: float,
    gauss: float,
    keys: Mapping[str, Any],
    is_filtered: bool,
    remarks: Remarks,
) -> tuple[float, float] | None:
    """The stated one. A filter spoils the start of a trace that begins at the direct wave."""
    low, high = keys.get("window") or (-np.inf, np.inf)
    if is_filtered and first > -1 / gauss:
        low = max(low, first + 1.5 / gauss)
    if np.isinf([low, high]).all():
        return None
    remarks.notes.append(
        f"{source}: used from {max(low, first):.3g} s" + f" to {high:g} s" * bool(high < np.inf)
    )
    return float(low), float(min(high, 1e3))
