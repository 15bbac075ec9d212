"""Single traces with SAC's header names, from SAC files and from the rf package's formats."""

import calendar
import io
import json
import os
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from mcinv.data.observations import DEEPEST_VAULT
from mcinv.errors import InputError, Remarks, some_of
from mcinv.formats.files import MAX_EVENTS, read_bytes, require_at_most, write_file
from mcinv.forward.model import FloatArray

MAX_TRACE_BYTES = 200_000_000
_HEADER_BYTES = 632
EVENT_NAME = r"\d{4}[01]\d[0-3]\dT\d{6}"  # an origin time, as in 20200131T235959
_VERSION_AT, _COUNT_AT = 304, 316  # byte offsets of nvhdr and npts
_TEXT_AT = {"kevnm": slice(448, 464), "ka": slice(480, 488), "kuser0": slice(576, 584)}

# rf's names for the SAC headers in which it stores them.
_RF_HEADERS = {
    "slowness": "user1",
    "inclination": "user0",
    "back_azimuth": "baz",
    "distance": "gcarc",
    "station": "kstnm",
    "network": "knetwk",
    "channel": "kcmpnm",
    "station_latitude": "stla",
    "station_longitude": "stlo",
    "station_elevation": "stel",
    "phase": "kuser1",
    "moveout": "kuser2",
}

Item = TypeVar("Item")
Made = TypeVar("Made")


@dataclass(frozen=True, eq=False)
class Trace:
    """``source`` names the trace in messages. ``header`` holds the headers that are set."""

    source: str
    time: FloatArray
    data: FloatArray
    header: Mapping[str, Any]

    def __post_init__(self) -> None:
        if self.data.size < 8 or not np.all(np.diff(self.time) > 0):
            raise InputError(f"{self.source}: too few samples, or no usable sampling interval")
        if bad := int(np.sum(~np.isfinite(self.data))):
            raise InputError(f"{self.source}: {bad} samples are NaN or infinite")


def _byte_order(raw: bytes) -> str | None:
    for order in "<>":
        if len(raw) >= _HEADER_BYTES and np.frombuffer(raw, f"{order}i4", 1, _VERSION_AT)[0] in (
            6,
            7,
        ):
            return order
    return None


def _text_header(path: Path, key: str) -> str | None:
    """None unless the file is SAC."""
    try:
        with path.open("rb") as file:
            head = file.read(_HEADER_BYTES)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    return head[_TEXT_AT[key]].decode("latin-1").strip(" \0") if _byte_order(head) else None


def is_sac(path: Path, *labels: str, key: str = "kuser0") -> bool:
    """With ``labels``, the header ``key`` must be one of them."""
    label = _text_header(path, key)
    return label is not None and (not labels or label in labels)


def _event_name(kevnm: str, path: Path) -> str:
    found = re.search(EVENT_NAME, f"{kevnm} {path.name}")
    return found[0] if found else ""


def event_of(path: Path) -> str:
    """The name of a trace's event, from its header or else from its file's name. It may be empty."""
    return _event_name(_text_header(path, "kevnm") or "", path)


def read_traces(path: Path) -> list[Trace]:
    """The traces in a file, whose format is told by its content."""
    raw = read_bytes(path, MAX_TRACE_BYTES)
    if order := _byte_order(raw):
        return [_from_sac(path, raw, order)]
    try:
        if raw.startswith(b"\x89HDF"):
            return _from_hdf5(path)
        if raw.startswith(b"43981"):
            return _from_q(path)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError) as error:
        raise InputError(f"{path}: not a whole file of the rf package ({error})") from None
    is_text = not re.search(rb"[\0-\x08]", raw[:_HEADER_BYTES])
    cause = (
        "text" if is_text else "cut short" if len(raw) < _HEADER_BYTES else "another kind of file"
    )
    raise InputError(f"{path}: not a SAC, HDF5 or Q file; it is {cause}")


def read_miniseed(path: Path) -> list[Trace]:
    """With times from each trace's start, as miniSEED has no other origin; none for another format."""
    raw = read_bytes(path, MAX_TRACE_BYTES)
    if not re.match(rb"[\d \0]{6}[DRQM][ \0]", raw):
        return []
    import obspy

    try:
        stream = obspy.read(io.BytesIO(raw), "MSEED")
    except Exception:  # ObsPy's readers raise anything
        raise InputError(f"{path}: not a whole miniSEED file") from None
    return [
        Trace(
            str(path),
            t.times(),
            t.data.astype(float),
            {sac: t.stats[name] for name, sac in _RF_HEADERS.items() if t.stats.get(name)},
        )
        for t in stream
    ]


def _from_sac(path: Path, raw: bytes, order: str) -> Trace:
    from obspy.io.sac import arrayio

    count = int(np.frombuffer(raw, f"{order}i4", 1, _COUNT_AT)[0])
    present = (len(raw) - _HEADER_BYTES) // 4
    if not 0 <= count <= present:
        raise InputError(f"{path}: cut short; it holds {present} of its {count} samples")
    floats, integers, strings, data = arrayio.read_sac(io.BytesIO(raw))  # ignores a v7 footer
    header: dict[str, Any] = {}
    for key, value in arrayio.header_arrays_to_dict(floats, integers, strings).items():
        if isinstance(value, str):
            header[key] = value.split("\0")[0].strip()
        elif np.isfinite(value):
            header[key] = float(str(value))  # the decimal that the float32 stood for
    if not header.get("leven", 1) or "delta" not in header:
        raise InputError(f"{path}: the samples are not evenly spaced")
    if event := _event_name(header.get("kevnm", ""), path):
        header["event"] = event
    if 1950 < header.get("nzyear", 0) < 2200 and (header["nzyear"], header.get("nzjday")) != (
        1970,
        1,
    ):
        seconds = [header.get(key, 0) for key in ("nzjday", "nzhour", "nzmin", "nzsec")] @ np.array(
            [86_400, 3600, 60, 1]
        )
        header["date"] = calendar.timegm((int(header["nzyear"]), 1, 1, 0, 0, 0)) - 86_400 + seconds
    elif event.startswith(("19", "20")):
        with suppress(ValueError):
            header["date"] = float(calendar.timegm(date.fromisoformat(event[:8]).timetuple()))
    time = header.get("b", 0.0) + header["delta"] * np.arange(count)
    return Trace(str(path), time, data.astype(float), header)


def from_rf(source: str, data: np.ndarray, stats: Mapping[str, Any], onset: float) -> Trace:
    from obspy import UTCDateTime

    header = {sac: stats[name] for name, sac in _RF_HEADERS.items() if name in stats}
    header |= {"kuser0": "rf", "a": onset}
    header |= {"date": UTCDateTime(stats["starttime"]).timestamp}
    logged = re.search(r"gauss=([\d.]+)", str(stats.get("_json", stats.get("processing", ""))))
    if gauss := stats.get("gaussian", logged and float(logged[1])):
        header["gauss"] = np.pi * np.sqrt(2) * gauss  # rf gives a standard deviation in Hz
    return Trace(source, stats["delta"] * np.arange(data.size), data.astype(float), header)


def from_rfpy(source: str, data: np.ndarray, stats: Mapping[str, Any]) -> Trace:
    """Its later versions put direct P in the middle, and say so in ``taxis``. Earlier ones start at it."""
    time = np.asarray(stats.get("taxis", stats["delta"] * np.arange(data.size)), float)
    header = {"user0": stats["slow"], "baz": stats["baz"], "kcmpnm": stats["channel"] or "RFR"}
    return Trace(source, time, data.astype(float), header | {"date": stats["starttime"].timestamp})


def _from_hdf5(path: Path) -> list[Trace]:
    import h5py
    from obspy import UTCDateTime

    traces: list[Trace] = []

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            if item.nbytes > MAX_TRACE_BYTES / 100:
                raise InputError(f"{path}: {name} is too long for a receiver function")
            require_at_most(len(traces) + 1, MAX_EVENTS, "traces", path)
            onset = UTCDateTime(item.attrs["onset"]) - UTCDateTime(item.attrs["starttime"])
            traces.append(
                from_rf(f"{path}:{name.split('/')[-1]}", item[()], dict(item.attrs), onset)
            )

    with h5py.File(path) as file:
        file.visititems(visit)
    return traces


def _from_q(path: Path) -> list[Trace]:
    from obspy.io.sh.core import _read_q

    traces = []
    for i, trace in enumerate(_read_q(str(path))):
        sh = trace.stats.sh
        stats = {**trace.stats, **json.loads(sh.get("COMMENT", "{}"))}
        stats |= {"slowness": sh["SLOWNESS"], "back_azimuth": sh.get("AZIMUTH", np.nan)}
        stats |= {"inclination": sh["INCI"]} if "INCI" in sh else {}
        traces.append(
            from_rf(f"{path}:{i + 1}", trace.data, stats, sh["P-ONSET"] - stats["starttime"])
        )
    return traces


def write_sac(path: Path, time: FloatArray, data: FloatArray, **header: Any) -> None:
    """Headers that are None or NaN stay unset. Text is cut to the ASCII that SAC has room for."""
    from obspy.io.sac import SACTrace

    known = {
        key: value.encode("ascii", "replace").decode()[: 16 if key == "kevnm" else 8]
        if isinstance(value, str)
        else value
        for key, value in header.items()
        if value is not None and value == value
    }
    trace = SACTrace(data=np.asarray(data, np.float32), delta=time[1] - time[0], b=time[0], **known)
    trace.write(memory := io.BytesIO())
    write_file(path, memory.getvalue())


def passing(items: Sequence[Item], work: Callable[[Item], Made], remarks: Remarks) -> list[Made]:
    """``work`` on each file or trace. One that is refused is left out by name, unless all are."""
    made, refused = [], dict[str, list[InputError]]()
    for item in items:
        try:
            made.append(work(item))
        except InputError as error:
            refused.setdefault(re.sub(r"[\d.]+", "", str(error).partition(": ")[2]), []).append(
                error
            )
    if not made:
        raise max(refused.values(), key=len)[0]
    for errors in refused.values():
        names = [os.sep.join(Path(str(error).partition(": ")[0]).parts[-2:]) for error in errors]
        remarks.warnings.append(f"left out {some_of(names)}: {str(errors[0]).partition(': ')[2]}")
    return made


def of_one_kind(
    traces: list[Trace], kind: Callable[[Trace], Any], fault: str, way_out: str, remarks: Remarks
) -> list[Trace]:
    """Without a few strays of another kind. A true mixture is refused. None is of any kind."""
    counts = Counter(filter(None, map(kind, traces))).most_common()
    if len(counts) < 2:
        return traces
    (main, count), others = counts[0], sum(n for _, n in counts[1:])

    def checked(trace: Trace) -> Trace:
        if kind(trace) not in (None, "", main):
            raise InputError(
                f"{trace.source}: {fault.format(kind(trace))}, not {main} like {count} others; {way_out}"
            )
        return trace

    is_few = others <= max(1, count / 10) and others < count
    return passing(traces, checked, remarks) if is_few else list(map(checked, traces))


def one_station(traces: list[Trace], remarks: Remarks) -> tuple[list[Trace], dict[str, Any]]:
    """The traces of the station, and its name and position in their headers."""
    way_out = "narrow the path to one station"
    traces = of_one_kind(
        traces, lambda t: t.header.get("kstnm"), "this is station {}", way_out, remarks
    )
    found: dict[str, Any] = {}
    for name, key in {"latitude": "stla", "longitude": "stlo", "elevation_m": "stel"}.items():
        if values := Counter(t.header[key] for t in traces if key in t.header):
            found[name] = float(values.most_common(1)[0][0])
    depth = float(np.median([t.header.get("stdp", 0) for t in traces]))
    if DEEPEST_VAULT < depth < 10_000:
        found["sensor_depth_m"] = depth
    if header := next((t.header for t in traces if t.header.get("kstnm")), None):
        found["name"] = ".".join(filter(None, [header.get("knetwk"), header["kstnm"]]))
    return traces, found
