"""Passes observations that a user has made in memory through the readers of files.

Each is turned into the table or the traces that its file would hold. So one code checks and screens both.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from mcinv.data.observations import (
    LOWEST_LAND,
    Autocorrelations,
    Constraint,
    DispersionCurve,
    EventReceiverFunctions,
    Made,
    Traces,
    Waveform,
    checked,
    has_own_joint,
    is_checked,
    with_joint,
)
from mcinv.data.station import Station, remarks_of, with_remarks
from mcinv.errors import InputError, Remarks
from mcinv.formats.earth.prior_files import find_prior, is_at_sea, under_water
from mcinv.formats.files import require_at_most
from mcinv.formats.schema import StationFile, validated
from mcinv.formats.tables.dispersion import MAX_POINTS, curves_from
from mcinv.formats.tables.series import series_from
from mcinv.formats.tables.table import Table
from mcinv.formats.traces.autocorrelations import autocorrelations_from, header_of
from mcinv.formats.traces.frames import Frame, frame_of
from mcinv.formats.traces.receiver_functions import ACCEPTED, events_from
from mcinv.formats.traces.sac import Trace, from_rf, from_rfpy, passing
from mcinv.formats.traces.spectra import NAME as SPECTRA, joint_note
from mcinv.formats.traces.waveforms import checked_waveform
from mcinv.forward.receiver_functions import Pulse
from mcinv.priors import Prior


def _keys(table: str, source: str, **values: Any) -> dict[str, Any]:
    """As the station file's ``table`` would take them."""
    stated = {key: value for key, value in values.items() if value is not None}
    file = validated(StationFile, {table: {"path": "in memory", **stated}}, source)
    return dict(getattr(file, table)[0].stated())


def _made(data: Made) -> dict[str, Any]:
    keys = {
        key: getattr(data, key)
        for key in ("band", "corners", "rotation", "surface_velocities", "window")
    }
    return keys | {"amplitude": data.scale or "peak"}


def _shaped(
    source: str, name: str, values: Any, shape: tuple[int, ...] | None = None
) -> np.ndarray:
    """As numbers of this shape, or else of their own. What is masked or None becomes NaN."""
    try:
        numbers: np.ndarray = np.ma.asarray(np.nan if values is None else values, float).filled(
            np.nan
        )
        return numbers if shape is None else np.broadcast_to(numbers, shape)
    except (ValueError, TypeError):
        form = f", in an array of shape {shape}" * bool(shape)
        raise InputError(f"{source}: {name} must be numbers{form}") from None


def _required(source: str, name: str, values: Any) -> np.ndarray:
    if not np.isfinite(numbers := _shaped(source, name, values)).any():
        raise InputError(f"{source}: {name} holds no values")
    return numbers


def _posix(source: str, dates: Any) -> Any:
    """In seconds, from numbers or from any kind of date that pandas or ObsPy has."""
    with suppress(ValueError, TypeError):
        if np.asarray(dates).dtype.kind != "M":
            return _shaped(source, "dates", dates)
    import pandas

    try:
        moments = pandas.to_datetime(np.ravel(dates), utc=True)
    except (ValueError, TypeError):
        raise InputError(f"{source}: dates must be POSIX seconds, or dates") from None
    return (moments - pandas.Timestamp(0, tz="UTC")).total_seconds().to_numpy()


def _table(source: str, columns: Mapping[str, Any], remarks: Remarks) -> Table:
    given = {name: values for name, values in columns.items() if values is not None}
    size, _ = (_required(source, *item).size for item in list(columns.items())[:2])
    rows = np.column_stack([_shaped(source, *item, (size,)) for item in given.items()])
    return Table(
        Path(source), remarks, rows.astype(str).tolist(), [*range(1, size + 1)], [*given], []
    )


def _traces(
    source: str,
    data: Traces,
    amplitude: Any,
    header: dict[str, Any],
    remarks: Remarks,
    **columns: Any,
) -> list[Trace]:
    """Each row as far as it has values, with its own ``columns`` among its headers."""
    time = _required(source, "time", data.time).ravel()
    count = len(np.atleast_2d(_required(source, "amplitude", data.amplitude)))
    _required(source, "slowness", data.slowness)
    events = getattr(data, "names", None)
    if events is not None and np.shape(events) != (count,):
        raise InputError(f"{source}: names must hold one name for each of the {count} traces")
    rows = _shaped(source, "amplitude", amplitude, (count, time.size))
    names = {"user4": "slowness", "baz": "back_azimuth", "date": "dates", "user8": "incidence"}
    names |= {"weight": "weights"}
    columns |= {"user4": data.slowness, "baz": data.back_azimuth, "evla": np.arange(count)}
    columns = {key: _shaped(source, names.get(key, key), v, (count,)) for key, v in columns.items()}

    def trace(i: int) -> Trace:
        known = np.flatnonzero(np.isfinite(rows[i]))
        span = slice(known[0], known[-1] + 1) if known.size else slice(0)
        own = {key: float(values[i]) for key, values in columns.items() if np.isfinite(values[i])}
        if gaps := np.isnan(rows[i, span]).sum():
            raise InputError(f"{source}/trace {i}: {gaps} samples are masked or NaN")
        named = {} if events is None else {"event": str(events[i])}
        return Trace(f"{source}/trace {i}", time[span], rows[i, span].copy(), header | own | named)

    wanted = [i for i in range(count) if header["kcmpnm"] != "T" or np.isfinite(rows[i]).any()]
    return passing(wanted, trace, remarks) if wanted else []


def _pulse(source: str, pulse: Any) -> Pulse | None:
    if pulse is None:
        return None
    both = _shaped(source, "pulse", pulse)
    time, amplitude = both if both.ndim == len(np.atleast_1d(both)) == 2 else np.zeros((2, 0))
    if (
        time.size < 8
        or not np.allclose(np.diff(time), time[1] - time[0])
        or not np.isfinite(amplitude).all()
    ):
        raise InputError(f"{source}: pulse must be finite amplitudes at evenly spaced times")
    return Pulse(time, amplitude)


def _curve(curve: DispersionCurve, source: str, remarks: Remarks, _: bool) -> DispersionCurve:
    keys = _keys("dispersion", source, wave=curve.wave, kind=curve.kind, mode=curve.mode)
    if (keys["kind"] == "amplification") != bool(curve.reference):
        raise InputError(f'{source}: kind = "amplification" goes with a reference model')
    require_at_most(np.size(curve.period), MAX_POINTS, "values", source)
    table = _table(
        source, {"period": curve.period, "value": curve.value, "sigma": curve.sigma}, remarks
    )
    return replace(curves_from(table, **keys)[0], reference=curve.reference)


def _waveform(stack: Waveform, source: str, remarks: Remarks, at_sea: bool) -> Waveform:
    keys = _keys(
        "rf_waveform",
        source,
        gauss=stack.gauss,
        slowness=stack.slowness,
        phase=stack.phase,
        **_made(stack),
    )
    columns = {"time": stack.time, "amplitude": stack.amplitude, "sigma": stack.sigma}
    time, amplitude, sigma = series_from(_table(source, columns, remarks))
    stack = replace(
        stack, time=time, amplitude=amplitude, sigma=sigma, pulse=_pulse(source, stack.pulse)
    )
    if not (stack.gauss or stack.band or stack.scale == "free"):
        raise InputError(f"{source}: needs its gauss, or its band if it has no Gaussian")
    frame = frame_of(Trace(source, time, amplitude, {}), keys)
    return checked_waveform(stack, source, frame, None, keys, at_sea, remarks)


def _events(
    events: EventReceiverFunctions, source: str, remarks: Remarks, at_sea: bool, **limits: float
) -> EventReceiverFunctions:
    keys = _keys(
        "receiver_functions", source, gauss=events.gauss, phase=events.phase, **_made(events)
    )
    usual = "PSV" if events.surface_velocities else "LQ" if np.any(events.incidence) else "ZR"
    frame = Frame(keys["phase"], keys.setdefault("rotation", usual))
    header = {"kuser0": "Rftn", "kcmpnm": f"RF{frame.response}"} | (
        {"user0": events.gauss} if events.gauss else {}
    )
    if events.weights is not None and not np.all(_shaped(source, "weights", events.weights) >= 0):
        raise InputError(f"{source}: weights must be numbers, and none may be negative")
    dates = _posix(source, events.dates)
    columns = {"date": dates, "user8": events.incidence, "weight": events.weights}
    traces = _traces(source, events, events.amplitude, header, remarks, **columns)
    traces += _traces(
        source, events, events.transverse, header | {"kcmpnm": "T"}, remarks, **columns
    )
    found = events_from(traces, source, remarks, at_sea, **keys, **limits)[0]
    pulse = _pulse(source, events.pulse) or found.pulse
    found = replace(
        found,
        angle_error=events.angle_error or found.angle_error,
        pulse=pulse,
        high_band=events.high_band,
    )
    if (joint := events.joint) is None:
        return found
    if not isinstance(joint, EventReceiverFunctions):
        raise InputError(f"{source}: joint must be a mcinv.EventReceiverFunctions")
    if not has_own_joint(events) or events.gauss != joint.gauss:
        remarks.warnings.append(
            f"{source}: the traces have been changed, so the joint deconvolution of their records "
            "is not used; an inversion fits the traces themselves"
        )
        return found
    if not is_checked(joint):  # weak records belong in it
        joint = checked(_events(joint, f"{source}.joint", remarks, at_sea, **ACCEPTED))
    return with_joint(found, joint)


def _rf_stream(stream: Any, source: str, remarks: Remarks, at_sea: bool) -> EventReceiverFunctions:
    if len(stream) and all("slow" in t.stats and "baz" in t.stats for t in stream):
        traces = [from_rfpy(f"{source}/trace {i}", t.data, t.stats) for i, t in enumerate(stream)]
    elif len(stream) and all("onset" in t.stats and "slowness" in t.stats for t in stream):
        traces = [
            from_rf(f"{source}/trace {i}", t.data, t.stats, t.stats.onset - t.stats.starttime)
            for i, t in enumerate(stream)
        ]
    else:
        raise InputError(
            f"{source}: each trace of a Stream needs the rf package's onset and slowness, or RfPy's slow and baz"
        )
    return events_from(traces, source, remarks, at_sea)[0]


def _autocorrelations(
    data: Autocorrelations, source: str, remarks: Remarks, _: bool
) -> Autocorrelations:
    keys = _keys(
        "autocorrelation",
        source,
        component=data.component,
        mute=data.mute,
        fit=data.fit,
        weight=data.weight,
    )
    header = header_of(data, 0) | ({} if data.filtering else {"user5": None})
    traces = _traces(source, data, data.amplitude, header, remarks)
    _keys("autocorrelation", source, slowness=max(t.header["user4"] for t in traces))
    sigma = (
        None if data.sigma is None else _shaped(source, "sigma", data.sigma, traces[0].time.shape)
    )
    return autocorrelations_from(traces, sigma, Path(source), remarks, keys)


_READERS: dict[str, tuple[type, Any]] = {
    "dispersion": (DispersionCurve, _curve),
    "receiver_functions": (EventReceiverFunctions, _events),
    "s_receiver_functions": (EventReceiverFunctions, _events),
    "waveform": (Waveform, _waveform),
    "other_waveforms": (Waveform, _waveform),
    "autocorrelations": (Autocorrelations, _autocorrelations),
}


def _constraint(source: str, item: Any) -> dict[str, Any]:
    """As a station file's table, from that, from a ``Constraint``, or from its three values."""
    if isinstance(item, list | tuple) and len(item) == 3:
        item = Constraint(*item)
    if not isinstance(item, Constraint | Mapping):
        raise InputError(f"{source}: must be a mcinv.Constraint, not {type(item).__name__}")
    return asdict(item) if isinstance(item, Constraint) else dict(item)


def checked_station(station: Station) -> Station:
    """With every observation checked that has not been already."""
    remarks, site = (
        remarks_of(station),
        {
            k: getattr(station, k)
            for k in ("latitude", "longitude", "elevation_m", "sensor_depth_m")
        },
    )
    constraints = [_constraint(f"constraints[{i}]", c) for i, c in enumerate(station.constraints)]
    file = validated(StationFile, {"station": site, "constraint": constraints}, station.name)
    prior: Any = station.prior
    if not isinstance(prior, Prior):
        prior = under_water(find_prior(prior, remarks), station.elevation_m, station.name)
    at_sea = is_at_sea(prior) or (station.elevation_m or 0) < LOWEST_LAND

    def passed(name: str, source: str, item: Any) -> Any:
        kind, read = _READERS[name]
        if kind is EventReceiverFunctions and hasattr(item, "traces"):
            read = _rf_stream
        elif not isinstance(item, kind):
            raise InputError(
                f"{source}: must be a mcinv.{kind.__name__}, not {type(item).__name__}"
            )
        return item if is_checked(item) else checked(read(item, source, remarks, at_sea))

    found: dict[str, Any] = {
        name: [passed(name, f"{name}[{i}]", item) for i, item in enumerate(getattr(station, name))]
        for name in _READERS
        if name != "waveform"
    }
    bands = found["receiver_functions"] + found["s_receiver_functions"]
    for name, phase in ("receiver_functions", "P"), ("s_receiver_functions", "S"):
        found[name] = [band for band in bands if band.phase == phase]
    found["waveform"] = (
        None if station.waveform is None else passed("waveform", "waveform", station.waveform)
    )
    found["constraints"] = [Constraint(**item.stated()) for item in file.constraint]
    # What was said of a joint deconvolution must be true of the one that is left.
    joints = [b.joint or b for b in bands if b.joint or (b.names is not None and b.high_band)]
    true = [joint_note(joint) for joint in joints]
    remarks.notes = [n for n in remarks.notes if n in true or not n.startswith(f"{SPECTRA}: ")]
    remarks.notes += [note for note in true if note not in remarks.notes]
    return with_remarks(replace(station, prior=prior, **found), remarks)
