"""Reads the one receiver function that stands for a station."""

from pathlib import Path

import numpy as np

from mcinv.data.observations import REFERENCE_SLOWNESS, Waveform
from mcinv.errors import InputError, Remarks

from .conventions import CONVENTIONS, Amplitude, Convention, recognise
from .pulses import checked_gauss, scale
from .receiver_functions import after_p, radial_only
from .sac import is_sac, read_traces
from .series import read_series


def read_waveform(
    path: Path,
    remarks: Remarks,
    gauss: float | None = None,
    slowness: float | None = None,
    amplitude: Amplitude | None = None,
    convention: str | None = None,
) -> Waveform:
    """A representative waveform from a table of time, amplitude and σ, or from a SAC file."""
    sigma = None
    if is_sac(path):
        trace = radial_only(read_traces(path)[0])
        try:
            kind = CONVENTIONS[recognise(trace, convention)]
        except InputError:
            if convention or not (gauss and slowness):
                raise
            kind = Convention("the station file", "", 1, None, None, None)
        time, data = after_p(trace, kind, []), trace.data
        gauss = checked_gauss(
            str(path), time, data, gauss or trace.header.get(kind.gauss or ""), remarks
        )
        slowness, amplitude = slowness or kind.slowness_of(trace), amplitude or kind.amplitude
    else:
        time, data, sigma = read_series(path, remarks)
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
            "they must resolve the trace from direct P at 0 s to 5 s or later"
        )
    if not is_sac(path):
        checked_gauss(str(path), time, data, gauss, remarks)
    factor = scale(str(path), time, data, slowness, gauss, amplitude, remarks)
    remarks.notes.append(
        f"{path.name}: representative waveform from {time[0]:g} to {time[-1]:g} s; a = {gauss:g}; "
        f"slowness {slowness:.4g} s/km; {'without' if sigma is None else 'with'} σ"
    )
    return Waveform(time, data * factor, None if sigma is None else sigma * factor, gauss, slowness)
