"""Reads a receiver function that stands for a station."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mcinv.data.observations import REFERENCE_SLOWNESS, Waveform, checked
from mcinv.data.rotation import UNKNOWN_ANGLE, radial_over_vertical
from mcinv.errors import InputError, Remarks
from mcinv.formats.tables.series import read_series
from mcinv.numerics.interpolation import interpolate

from .conventions import CONVENTIONS, SLOWNESS_RANGE, Convention, recognise
from .foreign import band_pulse, fitted_window, own_gauss, with_gaussian
from .frames import (
    RADIAL,
    Frame,
    as_response,
    check_polarity,
    frame_of,
    free_scale,
    stated_angle,
    turn_of,
)
from .pulses import (
    check_causal,
    checked_gauss,
    estimated_pulse,
    require_origin,
    scale,
    stated_scale,
)
from .receiver_functions import time_axis
from .rf_headers import after_p
from .sac import Trace, is_sac, read_traces

_UNDONE: dict[str, Any] = dict.fromkeys(["band", "corners", "rotation", "surface_velocities"])


def _is_foreign(keys: dict[str, Any]) -> bool:
    """Then it needs no Gaussian, and its direct P bears out neither its width nor its scale."""
    return bool(keys.get("band")) or keys.get("amplitude") == "free"


def _from_headers(
    trace: Trace, keys: dict[str, Any], at_sea: bool, remarks: Remarks
) -> tuple[Waveform, float | None]:
    """And the angle of L, if it is stated. ``keys`` gains the scale of the program that wrote it."""
    gauss, slowness, frame = keys.get("gauss"), keys.get("slowness"), trace.header["frame"]
    try:
        kind = CONVENTIONS[recognise(trace, keys.get("convention"))].in_units_of(trace)
    except InputError:
        if keys.get("convention") or not ((gauss or _is_foreign(keys)) and slowness):
            raise
        kind = Convention("the station file", "", 1, None, None, None)
    time, gauss = after_p(trace, kind, []), gauss or trace.header.get(kind.gauss or "")
    keys.setdefault("amplitude", kind.amplitude)
    if frame == RADIAL and not (at_sea or gauss or _is_foreign(keys)):
        gauss = checked_gauss(trace.source, time, trace.data, None, remarks)
    if not (gauss or _is_foreign(keys)):
        raise InputError(
            f"{trace.source}: does not hold the Gaussian width; set gauss, or band if it has none"
        )
    data = trace.data * (kind.s_sign if frame.phase == "S" else 1)
    return Waveform(
        time, data, None, gauss or 0.0, slowness or kind.slowness_of(trace)
    ), stated_angle(trace, kind)


def read_waveform(path: Path, remarks: Remarks, at_sea: bool = False, **keys: Any) -> Waveform:
    """A representative waveform from a table of time, amplitude and σ, or from a SAC file."""
    if is_sac(path):
        trace = as_response(read_traces(path)[0], keys)
        stack, angle = _from_headers(trace, keys, at_sea, remarks)
        return checked_waveform(
            stack, str(path), trace.header["frame"], angle, keys, at_sea, remarks
        )
    time, data, sigma = read_series(path, remarks)
    frame = frame_of(Trace(str(path), time, data, {}), keys)
    if frame.phase == "S" and not (
        (keys.get("gauss") or keys.get("band")) and keys.get("slowness")
    ):
        raise InputError(
            f"{path}: an S receiver function needs its gauss or its band, and its slowness"
        )
    usual: dict[str, Any] = {"gauss": 2.5, "slowness": REFERENCE_SLOWNESS, "amplitude": "peak"}
    keys = ({"gauss": 0.0} if keys.get("band") else {}) | keys
    if assumed := [
        f"{key} = {json.dumps(value)}" for key, value in usual.items() if key not in keys
    ]:
        remarks.warnings.append(
            f"{path.name}: assumed {', '.join(assumed)}; state them under [rf_waveform]"
        )
    keys = usual | keys
    stack = Waveform(time, data, sigma, keys["gauss"], keys["slowness"])
    return checked_waveform(stack, str(path), frame, None, keys, at_sea, remarks)


def checked_waveform(
    stack: Waveform,
    source: str,
    frame: Frame,
    angle: float | None,
    keys: dict[str, Any],
    at_sea: bool,
    remarks: Remarks,
) -> Waveform:
    """Scaled so that a unit spike has peak 1, and as R/Z if it is of P."""
    time, slowness, name = stack.time, stack.slowness, Path(source).name
    data, gauss = (
        stack.amplitude * (-1 if keys.get("polarity") == "flipped" else 1),
        stack.gauss or own_gauss(keys),
    )
    if time[0] > 0.5 or time[-1] < 5 or np.median(np.diff(time)) > 1.5 / gauss:
        raise InputError(
            f"{source}: times run from {time[0]:g} to {time[-1]:g} in {time.size} samples; "
            "they must resolve the trace from the direct wave at 0 s to 5 s or later"
        )
    if frame.phase == "P" and slowness > SLOWNESS_RANGE[1]:
        raise InputError(f'{source}: a slowness of {slowness:g} s/km is that of S; set phase = "S"')
    remarks.notes.append(
        f"{Path(source).name}: representative waveform from {time[0]:g} to {time[-1]:g} s; "
        + f"{frame}; " * (frame != RADIAL)
        + f"a = {gauss:g}; slowness {slowness:.4g} s/km; {'without' if stack.sigma is None else 'with'} σ"
    )
    factor, pulse, is_free = (
        1.0,
        band_pulse(name, gauss, keys, remarks) or stack.pulse,
        keys["amplitude"] == "free",
    )
    if not stack.gauss:
        even = np.linspace(time[0], time[-1], time.size)
        filtered = with_gaussian(np.interp(even, time, data), even[1] - even[0], gauss, keys)
        # σ is scaled by this too.
        factor = float(np.sum(with_gaussian(np.eye(201)[100], even[1] - even[0], gauss, keys)))
        data = np.interp(time, even, filtered) / factor
    if is_free:
        factor = free_scale(
            source, frame, time, data, slowness * (pulse.amplitude.max() if pulse else 1), remarks
        )
    elif frame != RADIAL or at_sea or _is_foreign(keys):
        factor = stated_scale(source, keys["amplitude"], gauss, remarks) if stack.gauss else factor
    else:
        require_origin(source, time, data)
        checked_gauss(source, time, data, gauss, remarks)
        factor = scale(source, time, data, slowness, gauss, keys["amplitude"], remarks)
    turn = turn_of(source, frame, np.array([slowness]), [angle], keys, remarks)
    factor, error = (
        factor * turn.factor[0],
        max(turn.error, UNKNOWN_ANGLE * (is_free and frame != RADIAL)),
    )
    sigma = None if stack.sigma is None else stack.sigma * abs(factor)
    window = fitted_window(name, time[0], gauss, keys, not stack.gauss, remarks)
    stack = replace(
        stack, amplitude=data * factor, sigma=sigma, gauss=gauss, pulse=pulse, window=window
    )
    stack = replace(
        stack, scale="free" if is_free else None, angle_error=error or stack.angle_error, **_UNDONE
    )
    if frame == RADIAL:
        if at_sea:
            check_causal(source, time, data, gauss, remarks)
        elif not stack.pulse:
            even, noise = time_axis(gauss), 0.01 if sigma is None else float(np.median(sigma))
            values = interpolate(time, stack.amplitude, even)
            stack = replace(stack, pulse=estimated_pulse(even, values, noise, gauss, remarks))
        return checked(stack)
    check_polarity(source, frame, time, stack.amplitude, remarks)
    incidence = turn.incidence
    if frame.phase == "S":
        rays = np.array([[slowness, *incidence, 1]]) if stack.rays is None else stack.rays
        return checked(replace(stack, phase="S", rays=rays))
    even = np.linspace(time[0], time[-1], time.size)
    turned = radial_over_vertical(
        even, interpolate(time, stack.amplitude, even)[None], gauss, incidence, pulse, turn.source
    )[0]
    if sigma is not None:
        sigma = np.interp(even, time, sigma) / np.cos(np.radians(incidence)) ** 2
    return checked(replace(stack, time=even, amplitude=turned, sigma=sigma))
