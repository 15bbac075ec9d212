"""Reads and writes autocorrelations. Inside mcinv a rise in impedance makes a trough."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mcinv.data.observations import Autocorrelations, Filtering, checked
from mcinv.errors import InputError, Remarks, some_of
from mcinv.formats.files import MAX_EVENTS, read_text, require_at_most
from mcinv.formats.tables.series import read_series
from mcinv.numerics.interpolation import interpolate

from .sac import Trace, is_sac, one_station, passing, read_miniseed, read_traces, write_sac

MARK = "mcinvAC"
_LONGEST = 60.0  # s of lag that are kept
_UNSTATED_MUTE = 3.0  # s; the zero-lag peak of a usual band has died away by then
_MUTE_CYCLES = 0.5  # chosen: of the lowest frequency, in which it dies away in any stated band
_SETTINGS = ("kuser1", "kuser2", *(f"user{i}" for i in (0, 1, 2, 3, 5, 6, 7, 8)))


def header_of(traces: Autocorrelations, slowness: float) -> dict[str, Any]:
    """The SAC headers that say how ``traces`` were made; docs/formats.md lists them."""
    made = traces.filtering or Filtering()
    values = (
        "natural",
        traces.kind,
        *made.band,
        traces.phase_shift,
        made.mute,
        made.whitening,
        made.segment,
        *(made.surface or (None, None)),
    )
    named = {"kuser0": MARK, "user4": slowness, "kcmpnm": traces.component}
    return dict(zip(_SETTINGS, values, strict=True)) | named


def write_autocorrelation(
    path: Path, traces: Autocorrelations, data: np.ndarray, slowness: float, **header: Any
) -> None:
    known = np.isfinite(data)
    write_sac(path, traces.time[known], data[known], **header_of(traces, slowness) | header)


def _recorded(traces: list[Trace]) -> dict[str, Any]:
    """What mcinv's own headers say, in the words of a station file."""
    first = traces[0].header
    if first.get("kuser0") != MARK:
        return {}
    for trace in traces:
        if trace.header.get("kuser2") == "pws":
            raise InputError(
                f"{trace.source}: a phase-weighted stack has no measurable noise; give the single traces or stack.*.sac"
            )
        if any(trace.header.get(key) != first.get(key) for key in (*_SETTINGS, "kcmpnm")):
            raise InputError(
                f"{trace.source}: its component or processing is not that of "
                f"{Path(traces[0].source).name}; give each its own [[autocorrelation]] table"
            )
    polarity, kind, low, high, shift, mute, whitening, segment, vp, vs = map(first.get, _SETTINGS)
    return {
        "polarity": polarity,
        "kind": kind,
        "band": (low, high),
        "phase_shift": shift,
        "mute": mute,
        "whitening": whitening,
        "segment": segment,
        "surface": (vp, vs) if vp else None,
        "component": first["kcmpnm"],
    }


def _slownesses(traces: list[Trace], given: float | None, remarks: Remarks) -> np.ndarray:
    """From user4 or user0, where it can only be a slowness in s/km; else the table's."""
    found = []
    for trace in traces:
        header = trace.header
        is_ours = header.get("kuser0") == MARK
        stated = [
            header[key]
            for key in ("user4", "user0")
            if key in header and (is_ours or 0.03 <= header[key] <= 0.09)
        ]
        found.append(stated[0] if stated else np.nan if given is None else given)
    if missing := [Path(t.source).name for t, p in zip(traces, found, strict=True) if np.isnan(p)]:
        remarks.warnings.append(
            f"{some_of(missing)}: no slowness is stated; took vertical incidence"
        )
    return np.nan_to_num(found)


def _evenness(data: np.ndarray, middle: int) -> float:
    """The correlation between the two sides of a sample."""
    reach = min(middle, data.size - 1 - middle)
    left, right = data[middle - reach : middle][::-1], data[middle + 1 : middle + reach + 1]
    return float(left @ right / (np.linalg.norm(left) * np.linalg.norm(right) + 1e-300))


def _about_zero_lag(traces: list[Trace], component: str | None, remarks: Remarks) -> list[Trace]:
    """An autocorrelation is even in the lag. That finds its zero, and tells a cross-correlation."""
    found, moved = [], []
    for trace in traces:
        channel, size = str(trace.header.get("kcmpnm", "")).upper(), trace.data.size
        pair = re.fullmatch(r"(?:[A-Z]{2})?([ZNERT12])[-_]?(?:[A-Z]{2})?([ZNERT12])", channel)
        zero = int(np.abs(trace.time).argmin())
        is_uneven = size / 4 < zero < 3 * size / 4 and abs(_evenness(trace.data, zero)) < 0.5
        is_crossed = is_uneven or (pair and pair[1] != pair[2] and not component)
        if is_crossed and "ZR" not in (component, channel):
            cause = "its two sides differ" if is_uneven else f"its channel is {channel}"
            raise InputError(
                f"{trace.source}: {cause}, so it is a cross-correlation and not an autocorrelation"
            )
        middle = max((size - 1) // 2, size // 2, key=partial(_evenness, trace.data))
        if zero < size / 4 and _evenness(trace.data, middle) > 0.95:
            moved.append(Path(trace.source).name)
            trace = replace(trace, time=trace.time - trace.time[middle])
        found.append(trace)
    if moved:
        remarks.warnings.append(
            f"{some_of(moved)}: even about the middle, so zero lag is taken there, and not at the start"
        )
    return found


def read_autocorrelations(
    paths: Sequence[Path], remarks: Remarks, **given: Any
) -> tuple[Autocorrelations, dict[str, Any]]:
    """The traces of one ``[[autocorrelation]]`` table, whose keys are ``given``, and their station."""
    require_at_most(len(paths), MAX_EVENTS, "traces", paths[0].parent)
    sigmas = []

    def read(path: Path) -> list[Trace]:
        if is_sac(path):
            return read_traces(path)
        if found := read_miniseed(path):
            return found
        lag, data, sigma = read_series(path, remarks)
        sigmas.append(sigma)
        noted = re.search(r"(?im)^#.*slowness\W+(0\.0\d+)", read_text(path, Remarks()))
        return [
            Trace(
                str(path),
                lag,
                data,
                {"user4": float(noted[1])} if noted and "slowness" not in given else {},
            )
        ]

    traces, site = one_station(
        [t for found in passing(paths, read, remarks) for t in found], remarks
    )
    sigma = sigmas[0] if len(traces) == len(sigmas) == 1 else None
    source = paths[0] if len(paths) == 1 else paths[0].parent
    return autocorrelations_from(traces, sigma, source, remarks, given), site


def _component(
    traces: list[Trace], recorded: dict[str, Any], given: dict[str, Any], source: Path
) -> str:
    if rfs := [t for t in traces if str(t.header.get("kuser0", "")).lower() in ("rftn", "rf")]:
        raise InputError(f"{rfs[0].source}: this is a receiver function, not an autocorrelation")
    channel = recorded.get("component") or str(traces[0].header.get("kcmpnm", ""))[-1:].upper()
    component = given.get("component", channel)
    if component not in ("Z", "R", "T", "N", "E", "ZR"):
        raise InputError(
            f'{source}: set component: "Z" gives PmP, and "R", "T", "N" or "E" give SmS'
        )
    if (
        channel in ("Z", "R", "T", "N", "E", "ZR")
        and (channel == "Z") != (component == "Z")
        and (recorded or component != "ZR")
    ):
        raise InputError(f"{source}: its header says component {channel}, not {component}")
    return str(component)


def _require_fittable(result: Autocorrelations, is_rotated: bool, source: Path) -> None:
    component = result.component
    if result.fit == "waveform" and result.filtering is None:
        raise InputError(
            f"{source}: a waveform fit treats synthetics as the data were, so it needs their band"
        )
    if result.fit == "waveform" and component in ("R", "ZR") and result.slowness.min() < 0.03:
        raise InputError(
            f"{source}: vertical P has no radial motion; fit the single traces, or state their slowness"
        )
    if result.fit == "waveform" and component in "TNE":
        raise InputError(
            f"{source}: a waveform fit takes Z, R or ZR of the P coda, not {component}"
        )
    if result.fit == "energy" and (component == "ZR" or (component == "R" and is_rotated)):
        raise InputError(f'{source}: ZR and SV show no SmS; set fit = "waveform"')


def autocorrelations_from(
    traces: list[Trace],
    sigma: np.ndarray | None,
    source: Path,
    remarks: Remarks,
    given: dict[str, Any],
) -> Autocorrelations:
    """The traces, checked and on one axis. ``sigma`` is the error of a single one."""
    traces = _about_zero_lag(traces, given.get("component"), remarks)
    recorded = _recorded(traces)
    component, settings = _component(traces, recorded, given, source), recorded | given
    if recorded and settings["polarity"] != recorded["polarity"]:
        remarks.warnings.append(
            f"{source.name}: its header says {recorded['polarity']} polarity, but the station "
            f"file's {settings['polarity']} is taken"
        )

    step = min(0.05, max(0.0125, min(float(np.median(np.diff(t.time))) for t in traces)))
    time = np.arange(min(_LONGEST, max(t.time[-1] for t in traces)) / step + 1e-3) * step
    mute = settings.get("mute", _UNSTATED_MUTE)
    if settings.get("fit") == "waveform" and "band" in settings:
        mute = settings.get("mute", min(_MUTE_CYCLES / settings["band"][0], _UNSTATED_MUTE))
        if not settings.get("whitening"):
            settings["whitening"] = max(settings["band"][0], Filtering.whitening)
            remarks.warnings.append(
                f"{source.name}: assumed whitening = {settings['whitening']:g} Hz; set it if you know it"
            )

    def resampled(trace: Trace) -> Trace:
        row = interpolate(trace.time, trace.data, time)
        if np.count_nonzero(np.nan_to_num(row)[time > mute]) * step < 2:
            raise InputError(
                f"{trace.source}: holds under 2 s of signal after the muted {mute:g} s; lags must be in s"
            )
        rows.append(row)
        return trace

    rows: list[np.ndarray] = []
    traces, data = passing(traces, resampled, remarks), np.array(rows)
    if settings.get("polarity") == "flipped":
        data = -data
    filtering = None
    if "band" in settings and settings.get("whitening"):
        filtering = Filtering(
            tuple(settings["band"]),
            mute,
            settings["whitening"],
            settings.get("segment", 0.0),
            settings.get("surface"),
        )
    result = Autocorrelations(
        time,
        data,
        _slownesses(traces, given.get("slowness"), remarks),
        np.array([t.header.get("baz", np.nan) for t in traces], dtype=float),
        component,
        settings.get("kind", "coda"),
        mute,
        recorded.get("phase_shift", 0.0),
        filtering,
        fit=settings.get("fit", "waveform" if component == "ZR" else "energy"),
        weight=given.get("weight"),
    )
    if sigma is not None:
        result = replace(result, sigma=np.interp(time, traces[0].time, sigma))
    result = result.shifted_to(given.get("phase_shift", result.phase_shift))
    _require_fittable(result, bool(settings.get("surface")), source)
    remarks.notes.append(
        f"{source.name}: {len(result)} {component} autocorrelation{'s' * (len(result) > 1)} to "
        f"{time[-1]:.3g} s; {settings.get('polarity', 'natural')} polarity; "
        f"slowness {result.slowness.min():.3f} to {result.slowness.max():.3f} s/km; phase shift "
        f"{result.phase_shift:g}°; "
        f"lags under {mute:g} s are muted" + ("" if "mute" in settings else " (assumed; set mute)")
    )
    return checked(result)
