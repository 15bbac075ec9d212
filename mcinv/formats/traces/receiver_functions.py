"""Reads receiver functions into one convention, and notices those that are not what they seem."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from mcinv.data.observations import LOWEST_LAND, EventReceiverFunctions, checked
from mcinv.errors import InputError, Remarks
from mcinv.formats.files import MAX_EVENTS, common_folder, require_at_most
from mcinv.forward.model import FloatArray
from mcinv.numerics.interpolation import interpolate

from .conventions import Amplitude, Convention
from .foreign import band_pulse, fitted_window, own_gauss, with_gaussian
from .frames import RADIAL, Frame, component_of, responses, turn_of
from .pulses import peak_factor, source_gauss
from .rf_amplitudes import scaled_as_stated, scaled_by_p, with_estimated_pulse, with_source_pulse
from .rf_headers import Header, after_p, own_settings, read_headers, transverse_twins
from .sac import Trace, one_station, passing, read_traces, write_sac
from .screening import Screen

SPAN = -10.0, 60.0  # s about direct P: what is kept of each trace
# What ``mcinv rf`` has accepted, under limits that the user chose, is not judged again.
ACCEPTED = {"min_fit": 0, "max_before_p": np.inf, "min_likeness": -1}


def time_axis(gauss: float) -> FloatArray:
    step = 0.05 if gauss <= 4 else 0.025
    return np.arange(round(SPAN[0] / step), round(SPAN[1] / step) + 1) * step


def _column(traces: Iterable[Trace], key: str) -> FloatArray:
    return np.array([trace.header.get(key, np.nan) for trace in traces], float)


def _on_one_axis(
    read: Mapping[Trace, Header], twins: Sequence[Trace | None], gauss: float, frame: Frame
) -> EventReceiverFunctions:
    time = time_axis(gauss)
    data = np.array([interpolate(header.time, t.data, time) for t, header in read.items()])
    transverse = np.full(data.shape, np.nan)
    for row, (trace, header), twin in zip(transverse, read.items(), twins, strict=False):
        if twin:
            row[:] = interpolate(twin.time + header.time[0] - trace.time[0], twin.data, time)
    slowness = np.array([header.slowness for header in read.values()])
    back_azimuth, dates = _column(read, "baz"), _column(read, "date")
    events = EventReceiverFunctions(
        time, data, slowness, back_azimuth, gauss, transverse, dates, frame.phase
    )
    weights, names = _column(read, "weight"), np.array([t.header.get("event", "") for t in read])
    return replace(
        events,
        weights=weights if np.isfinite(weights).all() else None,
        names=names if any(names) else None,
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
            + ("; of unknown scale" if how == "free" else f"; scaled by {how}" if how else "")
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
    frame = traces[0].header["frame"]
    require_at_most(len(traces), MAX_EVENTS, "events", source)
    read = read_headers(traces, keys, remarks)
    kinds, widths, _, _, stated = zip(*read.values(), strict=True)
    gauss, name = keys.get("gauss") or next(filter(None, widths), 0), Path(source).name
    amplitude: Amplitude | None = keys.get("amplitude") or (
        "free" if kinds[0].amplitude == "free" else None
    )
    twins = transverse_twins(list(read), across, remarks) if frame.phase == "P" else []
    is_foreign = amplitude == "free" or bool(keys.get("band"))
    if (lacks_gauss := is_foreign and not gauss) or keys.get("polarity") == "flipped":
        gauss, stated_keys = (
            gauss or own_gauss(keys),
            keys | {"amplitude": amplitude or kinds[0].amplitude},
        )

        def redone(trace: Trace) -> Trace:
            data = trace.data * (-1 if keys.get("polarity") == "flipped" else 1)
            step = trace.time[1] - trace.time[0]
            return replace(
                trace, data=with_gaussian(data, step, gauss, stated_keys) if lacks_gauss else data
            )

        read, twins = (
            {redone(t): header for t, header in read.items()},
            [t and redone(t) for t in twins],
        )
    if lacks_gauss:
        amplitude = "free" if amplitude == "free" else "peak"
        remarks.notes.append(
            f"{name}: the traces have no Gaussian, so they and the synthetics get one of a = {gauss:g}"
        )
    if frame != RADIAL and not gauss:
        pulses = [(after_p(t, kinds[0], []), t.data) for t in sources[:20]]
        gauss = source_gauss(source, frame.source, pulses, remarks)
    first = max(header.time[0] for header in read.values())
    events = replace(
        _on_one_axis(read, twins, gauss, frame),
        pulse=band_pulse(name, gauss, keys, remarks),
        window=fitted_window(name, first, gauss, keys, lacks_gauss, remarks),
    )
    screen = Screen(source, [t.source for t in read], remarks)
    screen.select(_column(read, "gcarc"), events.back_azimuth, _column(read, "date"), keys)
    own = own_settings(screen.folder)
    if own and events.names is not None:  # a trace that was renamed, and then made again
        first_of = np.unique(np.where(screen.keep, events.names, ""), return_index=True)[1]
        is_repeat = ~np.isin(np.arange(len(events)), first_of) & (events.names != "")
        screen.drop(is_repeat, "of an event that has another")
    is_clear = screen.drop_unusable(events)
    at_sea |= site.get("elevation_m", 0) < LOWEST_LAND or own.get("sea_floor", False)
    if frame == RADIAL and not (at_sea and gauss) and not is_foreign:
        events = scaled_by_p(
            events, kinds, amplitude, "kcmpnm" in traces[0].header, is_clear, screen
        )
        events = with_source_pulse(events, sources, kinds[0], remarks)
    else:
        events = events if is_foreign else with_source_pulse(events, sources, kinds[0], remarks)
        turn = turn_of(source, frame, events.slowness, stated, keys, remarks)
        events = scaled_as_stated(events, read, amplitude, turn, at_sea, screen)
    _note_conventions(events, kinds, frame, amplitude, screen)
    if frame.phase == "S" or at_sea or (is_foreign and frame != RADIAL):
        screen.drop_noisy(events)
    else:
        fit = np.array(
            [t.header.get(header.convention.fit) or np.nan for t, header in read.items()]
        )
        fit *= 100 if np.nanmax(fit, initial=0) <= 1 else 1
        # A Q that holds only conversions is always poorly fitted.
        usual = ACCEPTED if own else {} if frame == RADIAL else {"min_fit": 0}
        screen.drop_poor(events, fit, usual | keys)
    events = _kept(events, screen, len(traces))
    if frame == RADIAL and not (at_sea or events.pulse):
        events = with_estimated_pulse(events, remarks)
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
