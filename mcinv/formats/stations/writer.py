"""Writes a station's data as files, with the station file that names them."""

import json
import re
from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from mcinv.data.station import Station
from mcinv.errors import Remarks
from mcinv.formats.earth.models import write_model
from mcinv.formats.files import write_file
from mcinv.formats.results.purposes import EVENT
from mcinv.formats.tables.table import write_table
from mcinv.formats.traces.autocorrelations import write_autocorrelation
from mcinv.formats.traces.frames import RADIAL, Frame
from mcinv.formats.traces.receiver_functions import write_event
from mcinv.formats.traces.spectra import NAME as SPECTRA
from mcinv.priors.prior import is_unnamed

_EVENTS = "[receiver_functions]"
_OF_RF = f"radial/{EVENT}.sac", SPECTRA
_COLUMNS = {"ellipticity": "hv", "amplification": "amplification"}


def toml_value(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key} = {toml_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    if isinstance(value, date):
        return value.isoformat()
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def toml_table(heading: str, values: Mapping[str, Any]) -> str:
    """Keys whose value is None are left out."""
    lines = [f"{key} = {toml_value(value)}" for key, value in values.items() if value is not None]
    return "\n".join([heading, *lines]) + "\n"


def with_tables(
    text: str, tables: Sequence[tuple[str, Mapping[str, Any]]], source: Path, remarks: Remarks
) -> str:
    """A station file with those of the tables that it lacks.

    What it says stays as it is, except that ``rf`` names its traces or, if it has none, its spectra.
    """
    for heading, keys in tables:
        named = next(iter(keys.values()))
        if named in _OF_RF:
            text = text.replace(f'"{_OF_RF[named == _OF_RF[0]]}"', f'"{named}"')
        spellings = named, re.sub(r"\?[^/]*\.sac$", "*.sac", named)
        if any(f"{quote}{name}{quote}" in text for name in spellings for quote in "'\""):
            continue
        # The events of P and those of S each have a table, which must then say that it repeats.
        is_other_phase = keys.get("phase") or text.count(_EVENTS) == text.count('phase = "S"')
        if heading == _EVENTS and _EVENTS in text and is_other_phase:
            heading = f"[{_EVENTS}]"
            text = re.sub(rf"(?m)^([ \t]*){re.escape(_EVENTS)}", rf"\1{heading}", text)
        if heading.startswith("[[") or heading not in text:
            text += "\n" + toml_table(heading, keys)
        else:
            remarks.warnings.append(f"{source} already has {heading}; it does not name {named!r}")
    return text


def _numbered(start: str, count: int) -> str | list[str]:
    """A pattern for just the files that are written, whatever else the folder holds."""
    return f"{start}???.sac" if count < 1000 else [f"{start}???.sac", f"{start}[12]???.sac"]


def _written(station: Station, folder: Path, is_screened: bool = False) -> list[str]:
    """Write the station's data, and return the tables that name them."""
    tables = []
    header: dict[str, Any] = {"stla": station.latitude, "stlo": station.longitude}
    for curve in station.dispersion:
        columns = {"period_s": curve.period, _COLUMNS.get(curve.kind, "velocity_km_s"): curve.value}
        write_table(
            folder / f"{curve.name}.txt",
            columns | ({} if curve.sigma is None else {"sigma": curve.sigma}),
        )
        keys: dict[str, Any] = {
            "path": f"{curve.name}.txt",
            "wave": curve.wave,
            "kind": curve.kind,
            "mode": curve.mode or None,
        }
        if curve.reference:
            keys["reference"] = "reference_model.txt"
            write_model(folder / keys["reference"], curve.reference)
        tables.append(toml_table("[[dispersion]]", keys))
    bands = [*station.receiver_functions, *station.s_receiver_functions]
    for events in bands:
        is_s, angles = events.phase == "S", events.incidence
        frame = Frame(events.phase, "ZR" if angles is None or not angles.any() else "LQ")
        start = "s/event" if is_s else "rf/event" if frame == RADIAL else "lq/event"
        if events.pulse and frame == RADIAL:  # a reader looks for the source's trace beside radial/
            start, pulse = "radial/event", np.interp(events.time, *events.pulse, 0, 0)
            path = folder / "vertical/event001.sac"
            write_event(path, events.time, pulse, events.gauss, events.slowness[0], kcmpnm="Z")
        for i, trace in enumerate(events.amplitude):
            more = header | {"baz": events.back_azimuth[i], "kcmpnm": frame.response}
            more |= {"ka": "S", "a": 0.0} if is_s else {}
            more |= {} if angles is None else {"user8": angles[i]}
            path = folder / f"{start}{i + 1:03d}.sac"
            write_event(path, events.time, trace, events.gauss, events.slowness[i], **more)
            if events.transverse is not None and np.isfinite(across := events.transverse[i]).all():
                path = path.with_stem(path.stem.replace("event", "trans"))
                write_event(
                    path,
                    events.time,
                    across,
                    events.gauss,
                    events.slowness[i],
                    **more | {"kcmpnm": "T"},
                )
        start = start if events.transverse is None else start.replace("event", "?????")
        keys = {"path": _numbered(start, len(events)), "phase": "S" if is_s else None}
        keys |= (
            {"min_fit": 0, "max_before_p": 100, "min_likeness": -1}
            if is_screened and not is_s
            else {}
        )
        tables.append(
            toml_table("[[receiver_functions]]" if bands[1:] else "[receiver_functions]", keys)
        )
    if stack := station.waveform:
        columns = {"time_s": stack.time, "amplitude": stack.amplitude}
        write_table(
            folder / "rf_waveform.txt",
            columns | ({} if stack.sigma is None else {"sigma": stack.sigma}),
        )
        keys = {
            "path": "rf_waveform.txt",
            "gauss": stack.gauss,
            "slowness": stack.slowness,
            "amplitude": "peak",
        }
        tables.append(toml_table("[rf_waveform]", keys))
    for traces in station.autocorrelations:
        place = f"{traces.kind}/{traces.component}"
        for i, trace in enumerate(traces.amplitude):
            path, more = (
                folder / place / f"{i + 1:03d}.sac",
                header | {"baz": traces.back_azimuth[i]},
            )
            write_autocorrelation(path, traces, trace, traces.slowness[i], **more)
        keys = {"path": _numbered(f"{place}/", len(traces)), "component": traces.component}
        tables.append(toml_table("[[autocorrelation]]", keys | {"fit": traces.fit}))
    return tables


def commented(table: str) -> str:
    return "".join(f"# {line}" for line in table.splitlines(True))


def survey_text(stations: str) -> str:
    return f"""stations = {toml_value(stations)}   # paths are relative to this file

# Dispersion maps to read at each station. Give them here, or run survey with --maps.
# [[maps]]
# path = "maps/phase_*.xyz"
# sigma = 0.025

# [template.prior]   # for each station whose own file has no such table
# moho_depth = [20, 60]
"""


def write_station(
    station: Station, folder: Path, comment: str, optional: Station, is_screened: bool = False
) -> None:
    """The data of ``optional`` are written too, but their tables are left switched off.

    Traces that are ``is_screened`` already are spared the reader's checks of quality.
    """
    site = {key: getattr(station, key) for key in ("name", "latitude", "longitude", "elevation_m")}
    tables = [
        f"# {comment}\n",
        toml_table("[station]", site),
        *_written(station, folder, is_screened),
    ]
    if (
        prior := ({} if is_unnamed(station.prior) else {"name": station.prior.name})
        | station.bounds
    ):
        tables.append(toml_table("[prior]", prior))
    if more := _written(optional, folder):
        tables += [
            "# More data of the same model. Take away the # to use them.\n",
            *map(commented, more),
        ]
    write_file(folder / "station.toml", "\n".join(tables))
