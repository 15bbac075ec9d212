"""What the headers and names of receiver functions say: who wrote them, where P is, and which T is whose."""

import re
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mcinv.data.quality import direct_p
from mcinv.data.resonance import Resonance
from mcinv.errors import InputError, Remarks, some_of
from mcinv.formats.results.stored import ProcessingLog
from mcinv.forward.model import FloatArray

from .conventions import CONVENTIONS, Convention, recognise
from .frames import RADIAL, stated_angle
from .sac import Trace, is_sac, of_one_kind, passing, read_traces

FILTERED = "Yu2015"  # in kuser1; then user6 and user7 hold the strength and delay of the resonance
# How programs name the transverse trace of a radial one.
_TWINS = (
    (r"\bradial(?=[/\\][^/\\]*$)", "transverse"),
    (r"(?<=\.(it|eq))r$", "t"),
    (r"(?<=[._H])[RQ](?=(\.\w+)?$)", "T"),
    (r"(?<=\.RF)R(?=\.\w+$)", "T"),
    (r"(?<=\.RF)V(?=\.\w+$)", "H"),
)


class Header(NamedTuple):
    """What a trace's headers say. ``time`` is that of its samples after direct P."""

    convention: Convention
    gauss: float | None
    slowness: float
    time: FloatArray
    incidence: float | None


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


def transverse_twins(
    radial: list[Trace], named: list[Trace], remarks: Remarks
) -> list[Trace | None]:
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


def own_settings(folder: Path) -> dict[str, Any]:
    """Those of ``mcinv rf``, if it made the files."""
    try:
        return ProcessingLog.read(folder.parent / "rf.json").settings
    except InputError:
        return {}


def read_headers(
    traces: list[Trace], keys: Mapping[str, Any], remarks: Remarks
) -> dict[Trace, Header]:
    """The traces whose headers make sense and share one Gaussian width, with what they say."""
    convention_of, gauss = _convention(traces, keys.get("convention")), keys.get("gauss")
    moved, read = list[str](), dict[Trace, Header]()

    def described(trace: Trace) -> Trace:
        kind = convention_of(trace)
        width = trace.header.get(kind.gauss or "gauss")
        if gauss and width and abs(width / gauss - 1) > 0.02:
            raise InputError(
                f"{trace.source}: its Gaussian width is {width:g}, but the station file's gauss is {gauss:g}"
            )
        slowness, time = kind.slowness_of(trace), after_p(trace, kind, moved)
        read[trace] = Header(kind, width, slowness, time, stated_angle(trace, kind))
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
