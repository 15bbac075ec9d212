"""Reads a receiver function that stands for a station."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mcinv.data.observations import REFERENCE_SLOWNESS, Waveform
from mcinv.data.rotation import radial_over_vertical
from mcinv.errors import InputError, Remarks
from mcinv.numerics.interpolation import interpolate

from .conventions import CONVENTIONS, SLOWNESS_RANGE, Amplitude, Convention, recognise
from .frames import RADIAL, angles, as_response, check_polarity, frame_of, stated_angle
from .pulses import check_causal, checked_gauss, require_origin, scale, stated_scale
from .receiver_functions import after_p
from .sac import Trace, is_sac, read_traces
from .series import read_series


def read_waveform(
    path: Path,
    remarks: Remarks,
    gauss: float | None = None,
    slowness: float | None = None,
    amplitude: Amplitude | None = None,
    convention: str | None = None,
    at_sea: bool = False,
    **keys: Any,
) -> Waveform:
    """A representative waveform from a table of time, amplitude and σ, or from a SAC file."""
    sigma = angle = None
    if is_sac(path):
        trace = as_response(read_traces(path)[0], keys)
        frame = trace.header["frame"]
        try:
            kind = CONVENTIONS[recognise(trace, convention)].in_units_of(trace)
        except InputError:
            if convention or not (gauss and slowness):
                raise
            kind = Convention("the station file", "", 1, None, None, None)
        time, data = after_p(trace, kind, []), trace.data
        gauss, angle = gauss or trace.header.get(kind.gauss or ""), stated_angle(trace, kind)
        if frame == RADIAL and not (at_sea and gauss):
            gauss = checked_gauss(str(path), time, data, gauss, remarks)
        elif not gauss:
            raise InputError(f"{path}: does not hold the Gaussian width; set gauss")
        data = data * (kind.s_sign if frame.phase == "S" else 1)
        slowness, amplitude = slowness or kind.slowness_of(trace), amplitude or kind.amplitude
    else:
        time, data, sigma = read_series(path, remarks)
        frame = frame_of(Trace(str(path), time, data, {}), keys)
        if frame.phase == "S" and not (gauss and slowness):
            raise InputError(f"{path}: an S receiver function needs its gauss and its slowness")
        usual = {"gauss": 2.5, "slowness": REFERENCE_SLOWNESS, "amplitude": '"peak"'}
        given = zip(usual.items(), (gauss, slowness, amplitude), strict=True)
        if assumed := [f"{key} = {value}" for (key, value), stated in given if not stated]:
            remarks.warnings.append(
                f"{path.name}: assumed {', '.join(assumed)}; state them under [rf_waveform]"
            )
        gauss = gauss or 2.5
        slowness = slowness or REFERENCE_SLOWNESS
        amplitude = amplitude or "peak"
    if time[0] > 0.5 or time[-1] < 5 or np.median(np.diff(time)) > 1.5 / gauss:
        raise InputError(
            f"{path}: times run from {time[0]:g} to {time[-1]:g} in {time.size} samples; "
            "they must resolve the trace from the direct wave at 0 s to 5 s or later"
        )
    if frame.phase == "P" and slowness > SLOWNESS_RANGE[1]:
        raise InputError(f'{path}: a slowness of {slowness:g} s/km is that of S; set phase = "S"')
    remarks.notes.append(
        f"{path.name}: representative waveform from {time[0]:g} to {time[-1]:g} s; "
        + f"{frame}; " * (frame != RADIAL)
        + f"a = {gauss:g}; slowness {slowness:.4g} s/km; {'without' if sigma is None else 'with'} σ"
    )
    if frame != RADIAL or at_sea:
        factor = stated_scale(str(path), amplitude, gauss, remarks)
    else:
        require_origin(str(path), time, data)
        if not is_sac(path):
            checked_gauss(str(path), time, data, gauss, remarks)
        factor = scale(str(path), time, data, slowness, gauss, amplitude, remarks)
    found = Waveform(
        time, data * factor, None if sigma is None else sigma * factor, gauss, slowness
    )
    if frame == RADIAL:
        if at_sea:
            check_causal(str(path), time, data, gauss, remarks)
        return found
    check_polarity(str(path), frame, time, data, remarks)
    incidence, error = angles(
        str(path), frame, np.array([slowness]), [angle], keys.get("incidence"), remarks
    )
    if frame.phase == "S":
        return replace(
            found, phase="S", rays=np.array([[slowness, *incidence, 1]]), angle_error=error
        )
    even = np.linspace(time[0], time[-1], time.size)
    turned = radial_over_vertical(
        even, interpolate(time, found.amplitude, even)[None], gauss, incidence
    )[0]
    if found.sigma is not None:
        sigma = np.interp(even, time, found.sigma) / np.cos(np.radians(incidence)) ** 2
    return Waveform(even, turned, sigma, gauss, slowness, angle_error=error)
