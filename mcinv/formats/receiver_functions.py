"""Reads receiver functions into one convention, and notices those that are not what they seem."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mcinv.data.observations import REFERENCE_SLOWNESS, EventReceiverFunctions, Waveform
from mcinv.data.resonance import Resonance
from mcinv.errors import InputError, Remarks, some_of
from mcinv.forward.model import FloatArray
from mcinv.numerics.interpolation import interpolate

from .conventions import CONVENTIONS, Amplitude, Convention, recognise
from .files import require_at_most
from .sac import MAX_EVENTS, Trace, is_sac, read_traces, station_of, write_sac
from .series import read_series

FILTERED = "Yu2015"  # in kuser1; then user6 and user7 hold the strength and delay of the resonance
SPAN = -10.0, 60.0  # s about direct P: what is kept of each trace
_SHORTEST = 8.0  # s after direct P; a shorter trace may not even hold Ps
_MULTIPLES_END = 25.0  # s; about where PsPs+PpSs arrives from a 45 km crust


def time_axis(gauss: float) -> FloatArray:
    step = 0.05 if gauss <= 4 else 0.025
    return np.arange(round(SPAN[0] / step), round(SPAN[1] / step) + 1) * step


def _with_resonance(traces: list[Trace], remarks: Remarks) -> list[Trace]:
    """Undo the filter of ``mcinv rf --resonance``: a layered model predicts the ringing too."""
    marked = {
        t
        for t in traces
        if t.header.get("kuser1") == FILTERED and {"user6", "user7"} <= set(t.header)
    }
    if marked:
        remarks.notes.append(
            f"undid the resonance filter on {len(marked)} traces; hk --method sequential "
            "--resonance applies it with its time corrections"
        )
    return [
        replace(t, data=Resonance(t.header["user6"], t.header["user7"]).restored(t.time, t.data))
        if t in marked
        else t
        for t in traces
    ]


def _peak_factor(amplitude: Amplitude, gauss: float) -> float:
    return np.sqrt(np.pi) / gauss if amplitude == "area" else 1.0


def _direct_p(time: FloatArray, data: FloatArray) -> float:
    """The largest swing near time zero, with its sign. Sediment can delay it by a second or two."""
    near = data[(time > -0.6) & (time < 2.0) & np.isfinite(data)]
    if not near.size:
        return 0.0
    early = near[: max(1, near.size // 2)]
    return float(
        near.min() if -early.min() > early.max() and -near.min() > near.max() else near.max()
    )


def _apparent_vs(time: FloatArray, data: FloatArray, slowness: float, gauss: float) -> float:
    """Vs of the top few km, from the first seconds' area (Svenningsen & Jacobsen 2007)."""
    half = max(2.0, 4 / gauss)
    t = np.linspace(-half, half, 201)
    values = interpolate(time, data, t)
    values = np.nan_to_num(np.where(np.isnan(values), values[::-1], values))
    window = np.cos(np.pi * t / (2 * half)) ** 2
    ratio = values @ window / (np.exp(-((gauss * t) ** 2)) @ window)
    return float(np.sin(np.arctan(ratio) / 2) / slowness)


def _scale(
    source: str,
    time: FloatArray,
    data: FloatArray,
    slowness: float,
    gauss: float,
    amplitude: Amplitude | None,
    remarks: Remarks,
) -> float:
    """The factor that gives a unit spike peak 1, once the trace is seen to be a sound R/Z."""
    peak, largest = _direct_p(time, data), float(np.nanmax(np.abs(data)))
    if peak < 0:
        raise InputError(
            f"{source}: direct P is negative; the polarity is flipped, so multiply by -1"
        )
    options: list[Amplitude] = [amplitude] if amplitude else ["peak", "area"]
    vs = {o: _apparent_vs(time, data * _peak_factor(o, gauss), slowness, gauss) for o in options}
    chosen = min(vs, key=lambda option: abs(vs[option] - 3.4))  # km/s, a usual upper crust
    peak *= _peak_factor(chosen, gauss)
    if peak < 0.4 * largest * _peak_factor(chosen, gauss) or (peak < 0.15 and vs[chosen] < 0.7):
        raise InputError(
            f"{source}: there is next to no direct P at time zero, as on a Q/L, SV/P or "
            "transverse trace or with a wrong time origin; mcinv fits R/Z"
        )
    if peak > 2.5:
        raise InputError(
            f"{source}: direct P of {peak:.3g} is far too large for R/Z; check its scale"
        )
    if not amplitude:
        remarks.warnings.append(
            f'{source}: the scale is not stated; took amplitude = "{chosen}", which puts Vs near '
            f"the surface at {vs[chosen]:.1f} km/s; set amplitude to be sure"
        )
    elif vs[chosen] > 4.2:
        remarks.warnings.append(
            f'{source}: with amplitude = "{chosen}", direct P needs Vs of {vs[chosen]:.1f} km/s '
            "near the surface; check the scale, and that the traces are not normalised"
        )
    return _peak_factor(chosen, gauss)


def _measured_gauss(source: str, time: FloatArray, data: FloatArray, remarks: Remarks) -> float:
    """From the flank ahead of direct P, which no later arrival can disturb."""
    at_zero = np.interp(0, time, data)
    start = np.max(time[(time < 0) & ~(data > 0.15 * at_zero)], initial=time[0])
    t = np.linspace(start, 0, 30)
    flank = interpolate(time, data, t)
    bend = np.polyfit(t, np.log(flank), 2, w=flank)[0] if start < 0 and np.all(flank > 0) else 0
    if not -150 < bend < -0.09:
        raise InputError(f"{source}: the files do not hold the Gaussian width; set gauss")
    gauss = round(float(np.sqrt(-bend)), 2)
    remarks.warnings.append(
        f"{source}: the files do not hold the Gaussian width; took a = {gauss:g} from the shape "
        "of direct P; set gauss (π√2 times the rf package's gauss) to be sure"
    )
    return gauss


def _after_p(trace: Trace, convention: Convention, moved: list[str]) -> FloatArray:
    """The trace's times after direct P. Headers go stale, so the pulse has the last word."""
    picked = trace.header.get("a")
    order = [picked, 0.0] if convention.onset_in_a else [0.0, picked]
    onsets = [t for t in order if t is not None and trace.time[0] - 0.1 <= t < trace.time[-1]]
    if not onsets:
        raise InputError(f"{trace.source}: neither time zero nor header a lies in the trace")
    pulses = [abs(_direct_p(trace.time - onset, trace.data)) for onset in onsets]
    if pulses[-1] > 4 * pulses[0] and pulses[-1] > 0.9 * np.abs(trace.data).max():
        moved.append(Path(trace.source).name)
        return trace.time - onsets[-1]
    return trace.time - onsets[0]


def component_of(trace: Trace) -> str:
    """R, Q, T and so on, from the channel, or else from the direction of the component."""
    channel = str(trace.header.get("kcmpnm", "")).upper()
    if channel.startswith(("TRANS", "TANG")):
        return "T"
    if channel.endswith(tuple("RQTZL")) and not channel.startswith("RADIAL"):
        return channel[-1]
    turn = trace.header.get("cmpaz", np.nan) - trace.header.get("baz", np.nan)
    return "T" if not channel and abs(turn % 180 - 90) < 1 and trace.header["cmpaz"] else "R"


def _radial(traces: list[Trace], remarks: Remarks) -> list[Trace]:
    for trace in traces:
        if component_of(trace) == "Q":
            raise InputError(
                f"{trace.source}: this is a Q/L receiver function; mcinv fits R/Z, so rotate to ZRT"
            )
        if trace.header.get("kuser0") == "rf" and trace.header.get("kuser1", "P")[-1:] == "S":
            raise InputError(f"{trace.source}: this is an S receiver function; mcinv fits P")
    radial = [trace for trace in traces if component_of(trace) == "R"]
    others = [Path(trace.source).name for trace in traces if component_of(trace) != "R"]
    if not radial:
        raise InputError(
            f"{traces[0].source}: this and every other trace is transverse or vertical, not radial"
        )
    if others:
        remarks.warnings.append(
            f"left out {len(others)} transverse or vertical traces: {some_of(others)}"
        )
    return radial


def _one_gauss(
    traces: list[Trace], conventions: list[Convention], given: float | None
) -> float | None:
    stated = [t.header.get(c.gauss or "gauss") for t, c in zip(traces, conventions, strict=True)]
    common = given or Counter(stated).most_common(1)[0][0]
    for trace, gauss in zip(traces, stated, strict=True):
        if gauss and common and abs(gauss / common - 1) > 0.02:
            raise InputError(
                f"{trace.source}: its Gaussian width is {gauss:g}, not {common:g} like the rest; "
                "give each width its own [[receiver_functions]] table"
            )
    return None if common is None else float(common)


def read_events(
    paths: Sequence[Path],
    remarks: Remarks,
    convention: str | None = None,
    gauss: float | None = None,
    amplitude: Amplitude | None = None,
) -> tuple[EventReceiverFunctions, dict[str, Any]]:
    """The single-event receiver functions in these files, and what they say of the station."""
    require_at_most(len(paths), MAX_EVENTS, "events", paths[0].parent)
    traces = [trace for path in paths for trace in read_traces(path)]
    if not traces:
        raise InputError(f"{paths[0]}: holds no traces")
    site, traces = station_of(traces), _radial(traces, remarks)
    source = str(paths[0] if len(paths) == 1 else paths[0].parent)
    conventions = [CONVENTIONS[recognise(trace, convention)] for trace in traces]
    for trace in traces:
        if trace.header.get("kuser0") == "rf" and trace.header.get("kuser2"):
            raise InputError(
                f"{trace.source}: it is corrected for moveout, which misplaces the multiples"
            )
    gauss = _one_gauss(traces, conventions, gauss)
    time = time_axis(gauss or 0)
    traces = _with_resonance(traces, remarks)
    moved: list[str] = []
    pairs = list(zip(traces, conventions, strict=True))
    data = np.array([interpolate(_after_p(t, c, moved), t.data, time) for t, c in pairs])
    slowness = np.array([c.slowness_of(t) for t, c in pairs])
    if moved:
        remarks.warnings.append(
            "direct P is not where the convention puts it, but at the other of time zero and "
            f"header a, in {some_of(moved)}"
        )
    keep = _usable(source, [Path(trace.source).name for trace in traces], time, data, remarks)
    gauss = gauss or _measured_gauss(source, time, _mean(data[keep]), remarks)
    for kind, count in Counter(
        c for c, kept in zip(conventions, keep, strict=True) if kept
    ).items():
        rows = keep & [c == kind for c in conventions]
        stated = amplitude or kind.amplitude
        data[rows] *= _scale(
            source, time, _mean(data[rows]), slowness[rows].mean(), gauss, stated, remarks
        )
        remarks.notes.append(
            f"{Path(source).name}: {count} receiver functions as written by {kind.title}; a = {gauss:g}; "
            f"slowness {slowness[rows].min():.3f} to {slowness[rows].max():.3f} s/km"
            + ("" if kind.slowness else ", computed in ak135")
            + (f"; scaled by {stated}" if stated else "")
        )
    back_azimuth = np.array([trace.header.get("baz", np.nan) for trace in traces], dtype=float)
    return EventReceiverFunctions(time, data, slowness, back_azimuth, gauss).subset(keep), site


def _mean(data: FloatArray) -> FloatArray:
    count = np.isfinite(data).sum(axis=0)
    return np.where(count > 0, np.nansum(data, axis=0) / np.maximum(count, 1), np.nan)


def _usable(
    source: str, names: list[str], time: FloatArray, data: FloatArray, remarks: Remarks
) -> np.ndarray:
    """Which traces can be stacked. Each one that cannot is named."""
    ends = np.where(np.isfinite(data), time, -np.inf).max(axis=1)
    peaks = np.array([_direct_p(time, trace) for trace in data])
    sizes = np.nan_to_num(np.abs(data)).max(axis=1)
    first_of = {trace.tobytes(): i for i, trace in reversed(list(enumerate(data)))}
    if np.mean(peaks < 0) > 0.5:
        raise InputError(
            f"{source}: direct P is negative in most traces, as in {names[int(np.argmin(peaks))]}; "
            "the polarity is flipped, or they are not radial"
        )
    faults = {
        f"ending under {_SHORTEST:g} s after direct P": ends < _SHORTEST,
        "holding only zeros": sizes == 0,
        "with negative direct P (flipped polarity?)": peaks < 0,
        "over five times as large as the others": sizes > 5 * np.median(sizes),
        "with next to no direct P (Q/L or transverse?)": peaks < 0.15 * np.median(peaks),
        "that repeat another": ~np.isin(np.arange(len(data)), list(first_of.values())),
    }
    keep = np.ones(len(data), dtype=bool)
    for fault, found in faults.items():
        if culprits := [names[i] for i in np.flatnonzero(found & keep)]:
            keep &= ~found
            if not keep.any():
                raise InputError(
                    f"{source}: no usable trace is left after those {fault}: {some_of(culprits)}"
                )
            remarks.warnings.append(f"left out {len(culprits)} traces {fault}: {some_of(culprits)}")
    if short := [names[i] for i in np.flatnonzero(keep & (ends < _MULTIPLES_END))]:
        remarks.warnings.append(
            f"{len(short)} traces end before {_MULTIPLES_END:g} s, too short for some Moho "
            f"multiples, and count only as far as they go: {some_of(short)}"
        )
    return keep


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
        (trace,) = _radial(read_traces(path), remarks)
        try:
            kind = CONVENTIONS[recognise(trace, convention)]
        except InputError:
            if convention or not (gauss and slowness):
                raise
            kind = Convention("the station file", "", 1, None, None, None)
        time, data = _after_p(trace, kind, []), trace.data
        gauss = (
            gauss
            or trace.header.get(kind.gauss or "")
            or _measured_gauss(str(path), time, data, remarks)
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
    factor = _scale(str(path), time, data, slowness, gauss, amplitude, remarks)
    remarks.notes.append(
        f"{path.name}: representative waveform from {time[0]:g} to {time[-1]:g} s; a = {gauss:g}; "
        f"slowness {slowness:.4g} s/km; {'without' if sigma is None else 'with'} σ"
    )
    return Waveform(time, data * factor, None if sigma is None else sigma * factor, gauss, slowness)


def write_event(
    path: Path, time: FloatArray, data: FloatArray, gauss: float, slowness: float, **header: Any
) -> None:
    """In the convention of Computer Programs in Seismology, which other programs read too."""
    known = np.isfinite(data)
    write_sac(
        path,
        time[known],
        data[known] / _peak_factor("area", gauss),
        **{"kuser0": "Rftn", "user0": gauss, "user4": slowness, "kcmpnm": "R", **header},
    )
