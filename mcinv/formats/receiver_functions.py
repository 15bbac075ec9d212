"""Reads receiver functions into one convention, and notices those that are not what they seem."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mcinv.data.observations import LOWEST_LAND, EventReceiverFunctions, checked
from mcinv.data.pulses import source_pulse
from mcinv.data.quality import MIN_CORRELATION, correlation_with_median, direct_p
from mcinv.data.resonance import Resonance
from mcinv.data.rotation import radial_over_vertical
from mcinv.errors import InputError, Remarks, some_of
from mcinv.forward.model import FloatArray
from mcinv.numerics.interpolation import interpolate

from .conventions import CONVENTIONS, Amplitude, Convention, recognise
from .files import common_folder, require_at_most
from .frames import RADIAL, Frame, angles, check_polarity, component_of, responses, stated_angle
from .pulses import (
    check_causal,
    checked_gauss,
    estimated_pulse,
    peak_factor,
    require_origin,
    scale,
    source_gauss,
    stated_scale,
)
from .sac import (
    MAX_EVENTS,
    Trace,
    is_sac,
    of_one_kind,
    one_station,
    passing,
    read_traces,
    write_sac,
)
from .screening import Screen
from .stored import ProcessingLog

FILTERED = "Yu2015"  # in kuser1; then user6 and user7 hold the strength and delay of the resonance
SPAN = -10.0, 60.0  # s about direct P: what is kept of each trace
# What ``mcinv rf`` has accepted, under limits that the user chose, is not judged again.
_ACCEPTED = {"min_fit": 0, "max_before_p": np.inf, "min_likeness": -1}
# How programs name the transverse trace of a radial one.
_TWINS = (
    (r"\bradial(?=[/\\][^/\\]*$)", "transverse"),
    (r"(?<=\.(it|eq))r$", "t"),
    (r"(?<=[._H])[RQ](?=(\.\w+)?$)", "T"),
)


class _Header(NamedTuple):
    """What a trace's headers say. ``time`` is that of its samples after direct P."""

    convention: Convention
    gauss: float | None
    slowness: float
    time: FloatArray
    incidence: float | None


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


def after_p(trace: Trace, convention: Convention, moved: list[str]) -> FloatArray:
    """The trace's times after direct P. Headers go stale, so the pulse has the last word."""
    picked = trace.header.get("a")
    order = [picked, 0.0] if convention.onset_in_a else [0.0, picked]
    onsets = [t for t in order if t is not None and trace.time[0] - 0.1 <= t < trace.time[-1]]
    if not onsets:
        raise InputError(f"{trace.source}: neither time zero nor header a lies in the trace")
    if trace.header.get("frame", RADIAL) != RADIAL:  # it has no pulse
        return trace.time - onsets[0]
    pulses = [abs(direct_p(trace.time - onset, trace.data)) for onset in onsets]
    if pulses[-1] > 4 * pulses[0] and pulses[-1] > 0.9 * np.abs(trace.data).max():
        moved.append(Path(trace.source).name)
        return trace.time - onsets[-1]
    return trace.time - onsets[0]


def _convention(traces: list[Trace], given: str | None) -> Callable[[Trace], Convention]:
    """An unlabelled trace that is at odds with the rest has a corrupt header, not another writer."""
    names = Counter[str]()
    for trace in traces:
        with suppress(InputError):
            names[recognise(trace, given)] += 1
    usual = next((name for name, count in names.items() if count > names.total() / 2), None)

    def of(trace: Trace) -> Convention:
        name = usual
        with suppress(InputError):
            name = recognise(trace, given)
        is_stray = name and names[name] < 0.2 * names.total() and not CONVENTIONS[name].label
        return CONVENTIONS[recognise(trace, usual if is_stray else name or given)].in_units_of(
            trace
        )

    return of


def _event_key(trace: Trace) -> tuple[float, ...]:
    keys = "baz", "gcarc", "evla", "evlo", "evdp", "date"
    return tuple(round(float(trace.header.get(key, -1)), 3) for key in keys)


def _transverse(radial: list[Trace], named: list[Trace], remarks: Remarks) -> list[Trace | None]:
    """Each event's T: among the traces that were named, or else in the radial file's twin."""
    counts, by_event = Counter(map(_event_key, radial)), {_event_key(t): t for t in named}
    by_name, found = {t.source: t for t in named}, []
    for trace in radial:
        twins = [
            Path(name)
            for old, new in _TWINS
            if (name := re.sub(old, new, trace.source)) != trace.source
        ]
        twin = by_event.get(_event_key(trace)) if counts[_event_key(trace)] == 1 else None
        for path in twins if twin is None else ():
            with suppress(InputError):
                twin = by_name.get(str(path)) or (read_traces(path)[0] if is_sac(path) else None)
                remarks.sources.add(path.absolute())
        found.append(twin if twin and _event_key(twin)[:2] == _event_key(trace)[:2] else None)
    if spare := [Path(t.source).name for t in named if t not in found]:
        remarks.warnings.append(
            f"left out {len(spare)} transverse traces that have no radial one: {some_of(spare)}"
        )
    return found


def _own_settings(folder: Path) -> dict[str, Any]:
    """Those of ``mcinv rf``, if it made the files."""
    try:
        return ProcessingLog.read(folder.parent / "rf.json").settings
    except InputError:
        return {}


def _scaled_by_p(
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
    if not gauss or (is_clear and not _own_settings(screen.folder)):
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


def _scaled_as_stated(
    events: EventReceiverFunctions,
    read: Mapping[Trace, _Header],
    amplitude: Amplitude | None,
    incidence: FloatArray,
    error: float,
    screen: Screen,
) -> EventReceiverFunctions:
    """Traces with no clear direct pulse, scaled in place: Q/L, S, and those of the sea floor.

    Q/L becomes R/Z, which serves every method.
    """
    time, data, source, remarks = events.time, events.amplitude, screen.source, screen.remarks
    frame, kinds = next(iter(read)).header["frame"], [header.convention for header in read.values()]
    factors = {
        kind: stated_scale(source, amplitude or kind.amplitude, events.gauss, remarks)
        * (kind.s_sign if frame.phase == "S" else 1)
        for kind in dict.fromkeys(kinds)
    }
    data *= (factor := np.array([[factors[kind]] for kind in kinds]))
    if events.transverse is not None:
        events.transverse[:] *= factor / np.cos(np.radians(incidence))[:, None]
    if frame == RADIAL:
        check_causal(source, time, _mean(data[screen.keep]), events.gauss, remarks)
        return events
    wide = np.arange(-26, 26, 0.2)
    whole = factor * [interpolate(header.time, trace.data, wide) for trace, header in read.items()]
    check_polarity(source, frame, wide, _mean(whole[screen.keep]), remarks)
    if frame.phase == "S":
        return replace(events, incidence=incidence, angle_error=error)
    data[:] = radial_over_vertical(time, data, events.gauss, incidence, events.pulse)
    remarks.notes.append(
        f"turned Q/L into R/Z, by {'the usual ' * bool(error)}angles of "
        f"{incidence.min():.0f} to {incidence.max():.0f}°"
    )
    return replace(events, angle_error=error)


def _described(
    traces: list[Trace], keys: Mapping[str, Any], remarks: Remarks
) -> dict[Trace, _Header]:
    """The traces whose headers make sense and share one Gaussian width, with what they say."""
    convention_of, gauss = _convention(traces, keys.get("convention")), keys.get("gauss")
    moved, read = list[str](), dict[Trace, _Header]()

    def described(trace: Trace) -> Trace:
        kind = convention_of(trace)
        width = trace.header.get(kind.gauss or "gauss")
        if gauss and width and abs(width / gauss - 1) > 0.02:
            raise InputError(
                f"{trace.source}: its Gaussian width is {width:g}, but the station file's gauss is {gauss:g}"
            )
        slowness, time = kind.slowness_of(trace), after_p(trace, kind, moved)
        read[trace] = _Header(kind, width, slowness, time, stated_angle(trace, kind))
        return trace

    traces = of_one_kind(
        passing(_with_resonance(traces, remarks), described, remarks),
        lambda t: (w := read[t].gauss) and f"{w:.2g}",
        "its Gaussian width is {}",
        "give each width its own [[receiver_functions]] table",
        remarks,
    )
    if moved:
        remarks.warnings.append(
            "direct P is not where the convention puts it, but at the other of time zero and "
            f"header a, in {some_of(moved)}"
        )
    return {trace: read[trace] for trace in traces}


def _column(traces: Iterable[Trace], key: str) -> FloatArray:
    return np.array([trace.header.get(key, np.nan) for trace in traces], float)


def _on_one_axis(
    read: Mapping[Trace, _Header], twins: Sequence[Trace | None], gauss: float, frame: Frame
) -> EventReceiverFunctions:
    time = time_axis(gauss)
    data = np.array([interpolate(header.time, t.data, time) for t, header in read.items()])
    transverse = np.full(data.shape, np.nan)
    for row, (trace, header), twin in zip(transverse, read.items(), twins, strict=False):
        if twin:
            row[:] = interpolate(twin.time + header.time[0] - trace.time[0], twin.data, time)
    slowness = np.array([header.slowness for header in read.values()])
    back_azimuth, dates = _column(read, "baz"), _column(read, "date")
    return EventReceiverFunctions(
        time, data, slowness, back_azimuth, gauss, transverse, dates, frame.phase
    )


def _note_conventions(
    events: EventReceiverFunctions,
    kinds: Sequence[Convention],
    frame: Frame,
    amplitude: Amplitude | None,
    screen: Screen,
) -> None:
    for kind in dict.fromkeys(compress(kinds, screen.keep)):
        p, how = events.slowness[[k == kind for k in kinds]], amplitude or kind.amplitude
        screen.remarks.notes.append(
            f"{Path(screen.source).name}: {p.size} receiver functions as written by {kind.title}; "
            + f"{frame}; " * (frame != RADIAL)
            + f"a = {events.gauss:g}; slowness {p.min():.3f} to {p.max():.3f} s/km"
            + ("" if kind.slowness else ", computed in ak135")
            + (f"; scaled by {how}" if how else "")
        )


def _kept(events: EventReceiverFunctions, screen: Screen, total: int) -> EventReceiverFunctions:
    """With no column that holds nothing."""
    events = events.subset(screen.keep)
    pairs = 0 if events.transverse is None else np.isfinite(events.transverse).any(axis=1).sum()
    screen.remarks.notes.append(
        f"{Path(screen.source).name}: kept {len(events)} of {total} receiver functions"
        + f", {pairs} with a transverse one" * bool(pairs)
    )
    dates = events.dates if events.dates is not None and np.isfinite(events.dates).any() else None
    return replace(events, transverse=events.transverse if pairs else None, dates=dates)


def _with_source_pulse(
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


def _with_estimated_pulse(
    events: EventReceiverFunctions, remarks: Remarks
) -> EventReceiverFunctions:
    stack = _mean(events.amplitude)
    errors = np.sqrt(_mean((events.amplitude - stack) ** 2) / len(events))[events.time < 0]
    noise = float(np.median(np.nan_to_num(errors)))
    return replace(events, pulse=estimated_pulse(events.time, stack, noise, events.gauss, remarks))


def events_from(
    traces: list[Trace], source: str, remarks: Remarks, at_sea: bool = False, **keys: Any
) -> tuple[EventReceiverFunctions, dict[str, Any]]:
    """The receiver functions among these traces, checked and screened; and what they say of the station.

    ``keys`` are those of the station file's table.
    """
    traces, site = one_station(traces, remarks)
    across = [t for t in traces if component_of(t) == "T"]
    traces, sources = responses(
        [t for t in traces if component_of(t) != "T"] or traces, keys, remarks
    )
    frame, amplitude = traces[0].header["frame"], keys.get("amplitude")
    require_at_most(len(traces), MAX_EVENTS, "events", source)
    read = _described(traces, keys, remarks)
    kinds, widths, _, _, stated = zip(*read.values(), strict=True)
    gauss = keys.get("gauss") or next(filter(None, widths), 0)
    if frame != RADIAL and not gauss:
        pulses = [(after_p(t, kinds[0], []), t.data) for t in sources[:20]]
        gauss = source_gauss(source, frame.source, pulses, remarks)
    twins = _transverse(list(read), across, remarks) if frame.phase == "P" else []
    events = _on_one_axis(read, twins, gauss, frame)
    screen = Screen(source, [t.source for t in read], remarks)
    screen.select(_column(read, "gcarc"), events.back_azimuth, _column(read, "date"), keys)
    is_clear, own = screen.drop_unusable(events), _own_settings(screen.folder)
    at_sea |= site.get("elevation_m", 0) < LOWEST_LAND or own.get("sea_floor", False)
    if frame == RADIAL and not (at_sea and gauss):
        events = _scaled_by_p(
            events, kinds, amplitude, "kcmpnm" in traces[0].header, is_clear, screen
        )
        events = _with_source_pulse(events, sources, kinds[0], remarks)
    else:
        events = _with_source_pulse(events, sources, kinds[0], remarks)
        found = angles(source, frame, events.slowness, stated, keys.get("incidence"), remarks)
        events = _scaled_as_stated(events, read, amplitude, *found, screen)
    _note_conventions(events, kinds, frame, amplitude, screen)
    if frame.phase == "S" or at_sea:
        screen.drop_noisy(events)
    else:
        fit = np.array(
            [t.header.get(header.convention.fit) or np.nan for t, header in read.items()]
        )
        fit *= 100 if np.nanmax(fit, initial=0) <= 1 else 1
        # A Q that holds only conversions is always poorly fitted.
        usual = _ACCEPTED if own else {} if frame == RADIAL else {"min_fit": 0}
        screen.drop_poor(events, fit, usual | keys)
    events = _kept(events, screen, len(traces))
    if frame == RADIAL and not (at_sea or events.pulse):
        events = _with_estimated_pulse(events, remarks)
    return checked(events), site


def read_events(
    paths: Sequence[Path], remarks: Remarks, **keys: Any
) -> tuple[EventReceiverFunctions, dict[str, Any]]:
    """``events_from`` the traces in these files."""
    require_at_most(len(paths), 3 * MAX_EVENTS, "files", paths[0].parent)
    if not (traces := [t for found in passing(paths, read_traces, remarks) for t in found]):
        raise InputError(f"{paths[0]}: holds no traces")
    source = paths[0] if len(paths) == 1 else common_folder(paths)
    return events_from(traces, str(source), remarks, **keys)


def _mean(data: FloatArray) -> FloatArray:
    count = np.isfinite(data).sum(axis=0)
    return np.where(count > 0, np.nansum(data, axis=0) / np.maximum(count, 1), np.nan)


def write_event(
    path: Path, time: FloatArray, data: FloatArray, gauss: float, slowness: float, **header: Any
) -> None:
    """In the convention of Computer Programs in Seismology, which other programs read too."""
    known = np.isfinite(data)
    write_sac(
        path,
        time[known],
        data[known] / peak_factor("area", gauss),
        **{"kuser0": "Rftn", "user0": gauss, "user4": slowness, "kcmpnm": "R", **header},
    )
