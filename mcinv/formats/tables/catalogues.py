"""Lists of earthquakes: a table, NDK, or QuakeML and the others that ObsPy reads."""

import io
import re
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from dateutil import parser

from mcinv.errors import InputError, Remarks, some_of
from mcinv.formats.files import MAX_EVENTS, MAX_TEXT_BYTES, read_bytes, read_text, require_at_most

from .headings import has
from .table import Table, number, read_table

_CLOCK = "year", "month", "day", "day_of_year", "hour", "minute", "second"
_NAMES = "file", *_CLOCK, "date", "time", "latitude", "longitude", "depth", "magnitude"
_MOST_LINES = 50  # of one event, in a format that ObsPy reads
_YEAR_LAST = re.compile(r"(\d\d?)([./-])(\d\d?)\2(\d{4})\b")


class Listed(NamedTuple):
    """``time`` is the origin in POSIX seconds, and ``depth`` in km. ``file`` holds its record."""

    time: float
    latitude: float
    longitude: float
    depth: float
    magnitude: float
    file: str = ""


def _moment(text: str, day_first: bool) -> float:
    """Raises ValueError unless the text has a whole date, with a four-digit year, and a time of day."""
    import obspy

    text = re.sub(r"(?<=\d),(?=\d+Z?$)", ".", text.strip())
    if found := _YEAR_LAST.match(text):
        day, month = (found[1], found[3]) if day_first else (found[3], found[1])
        text = f"{found[4]}-{month}-{day}{text[found.end() :]}"
    if re.fullmatch(r"\d{9,10}(\.\d*)?", text):
        return float(text)
    if re.fullmatch(r"\d{4}-?(\d{3}|\d\d-?\d\d)[T _]?\d\d:?\d\d:?\d\d(\.\d*)?Z?", text):
        return float(obspy.UTCDateTime(re.sub("[ _]", "T", text)).timestamp)
    if not re.search(r"\d:\d\d", text) or not re.search(
        r"(^|[^\d.:+-]|[a-z]-)\d{4}(?!\d)", text, re.I
    ):
        raise ValueError(text)
    if re.search(r"\b(?!UTC|GMT|SEPT|OCT|AUGUST)[A-Z]{1,3}[SDE]T\b", text):
        raise ValueError(text)
    leap = bool(re.search(r":\d\d:60", text))
    text = re.sub(r"(:\d\d):60", r"\1:59", re.sub(r"(UTC|GMT)(?=[+-])", "", text))
    first, second = (parser.parse(text, default=datetime(2000 + n, 1 + n, 1 + n)) for n in (0, 2))
    if first != second:
        raise ValueError(text)
    return first.replace(tzinfo=first.tzinfo or UTC).timestamp() + leap


def _times(table: Table, where: dict[str, int]) -> list[float]:
    parts = [table.text(where[key]) for key in ("date", "time") if key in where]
    if {"year", "day_of_year"} <= set(where) or {"year", "month", "day"} <= set(where):
        year, month, day = (
            table.text(where[key]) if key in where else ["1"] * len(table.rows)
            for key in _CLOCK[:3]
        )
        dates = [f"{y}-{m}-{d}" for y, m, d in zip(year, month, day, strict=True)]
        if "month" not in where or "day" not in where:
            days = zip(
                table.numbers(where["year"]), table.numbers(where["day_of_year"]), strict=True
            )
            dates = [
                f"{datetime(int(y), 1, 1) + timedelta(n - 1):%F}"
                if 1 <= n <= 366 and 1 <= y < 9000
                else ""
                for y, n in days
            ]
        parts = parts if "date" in where else [dates, *parts]
    offset = np.zeros(len(table.rows))
    if {"hour", "minute"} <= set(where) and "time" not in where:
        for key, length in ("hour", 3600), ("minute", 60), ("second", 1):
            offset += length * table.numbers(where[key]) if key in where else 0
        parts.append(["00:00:00"] * len(table.rows))
    texts = [" ".join(cells) for cells in zip(*parts, strict=True)]
    pairs = np.array(
        [(m[1], m[3]) for text in texts if (m := _YEAR_LAST.match(text))], int
    ).reshape(-1, 2)
    day_first, month_first = np.any(pairs > 12, axis=0)
    if day_first == month_first and np.any(pairs[:, 0] != pairs[:, 1]):
        raise table.error(
            0,
            f"the dates, such as {texts[0]!r}, do not settle whether the day or the month is "
            "first; write them as 2014-09-30",
        )
    times = []
    for row, text in enumerate(texts):
        try:
            # A spreadsheet's days.
            if 20_000 < (serial := number(text) or 0) < 80_000 and serial % 1:
                times.append(round((serial - 25_569) * 86_400, 3))
            else:
                times.append(_moment(text, day_first) + offset[row] if text.strip() else np.nan)
        except (ValueError, TypeError, OverflowError):
            raise table.error(
                row, f"{text!r} is not a date and time in UTC like 2014-09-30T22:34:28"
            ) from None
    return times


def _from_table(table: Table) -> list[Listed]:
    where = table.locate(_NAMES)
    missing = sorted({"latitude", "longitude", "depth"} - set(where))
    missing += ["time"] * (not {"time", "date", "year"} & set(where))
    if missing:
        there = (
            f"its headings are {some_of(table.headings, 12)}"
            if table.headings
            else "it has no headings"
        )
        raise InputError(f"{table.path}: needs columns headed {', '.join(missing)}; {there}")
    if any(has("local|lt", table.heading(where[key])) for key in ("time", "date") if key in where):
        raise InputError(
            f"{table.path}: its heading says that the times are local; give them in UTC"
        )
    table.name_unused(where, is_usual=True)
    latitude, longitude = (
        table.measures(where["latitude"], "north"),
        table.measures(where["longitude"], "east"),
    )
    table.require(~(np.abs(latitude) > 90), latitude, "latitude {} is impossible")
    is_deep = np.nanmax(table.numbers(where["depth"]), initial=0) > 800
    depth = table.measures(where["depth"], "length", 1e-3 if is_deep else 1)
    if np.mean(depth < -5) > 0.5:
        raise InputError(f"{table.path}: the depths are negative; give them as positive downward")
    magnitude = table.numbers(where["magnitude"]) if "magnitude" in where else depth * np.nan
    files = table.text(where["file"]) if "file" in where else [""] * depth.size
    columns = _times(table, where), latitude, longitude, depth, magnitude, files
    return [Listed(*row) for row in zip(*columns, strict=True)]


def _from_ndk(path: Path, remarks: Remarks) -> list[Listed]:
    """P starts at the hypocentre, on each event's first line, and not at the centroid."""
    lines = [
        (n, line) for n, line in enumerate(read_text(path, remarks).split("\n"), 1) if line.strip()
    ]
    events = []
    for start in range(0, len(lines), 5):
        try:
            first, _, _, tensor, axes = (line for _, line in lines[start : start + 5])
            place = float(first[27:33]), float(first[33:41]), float(first[41:47])
            magnitude = (np.log10(float(axes[49:56])) + int(tensor[:2]) - 16.1) / 1.5
            events.append(Listed(_moment(first[5:26], False), *place, round(magnitude, 2)))
        except ValueError:
            raise InputError(
                f"{path} line {lines[start][0]}: not the five lines of an NDK event"
            ) from None
    return events


def read_catalogue(path: Path, remarks: Remarks) -> list[Listed]:
    """An event that lacks a value has NaN for it."""
    import obspy

    raw = read_bytes(path, 10 * MAX_TEXT_BYTES)
    is_xml = raw.lstrip(b"\xef\xbb\xbf \r\n\t").startswith(b"<")
    counts = (
        raw.count(b"<event "),
        raw.count(b"\nCENTROID:"),
        raw.count(b"\n") // _MOST_LINES * (not is_xml),
    )
    require_at_most(max(counts), MAX_EVENTS, "events", path)
    if counts[1]:
        return _from_ndk(path, remarks)
    refusal = None
    if not is_xml:
        try:
            return _from_table(read_table(path, remarks, MAX_EVENTS))
        except InputError as error:
            # ObsPy misreads tables: those with headings as its own CSV, and bare numbers as others.
            is_table = re.match(rb"(?i)[^\n]*\blat|[\d\s.+-]{20}", raw) or path.suffix.lower() in (
                ".csv",
                ".tsv",
            )
            if is_table and not re.match(rb"\s*\S+\t\S+\t(19|20)\d\d\S*(\t\S+){7}", raw):  # ZMAP
                raise
            refusal = error
    try:
        catalogue = obspy.read_events(io.BytesIO(raw))
    except Exception as error:  # ObsPy's readers raise anything
        raise refusal or InputError(f"{path}: not whole QuakeML ({error})") from None
    return listed_events(catalogue, path.name, remarks)


def listed_events(catalogue: Any, name: str, remarks: Remarks) -> list[Listed]:
    """From an ObsPy Catalog."""
    import obspy

    events, centroids = [], 0
    for event in catalogue:
        origins = filter(None, [event.preferred_origin(), *event.origins])
        origin = min(
            origins, key=lambda o: o.origin_type == "centroid", default=obspy.core.event.Origin()
        )
        centroids += origin.origin_type == "centroid"
        size = event.preferred_magnitude() or next(iter(event.magnitudes), None)
        values = [
            origin.time and origin.time.timestamp,
            origin.latitude,
            origin.longitude,
            origin.depth,
            size.mag if size else None,
        ]
        events.append(Listed(*(np.array(values, float) / [1, 1, 1, 1000, 1])))
    if centroids:
        remarks.warnings.append(
            f"{name}: {centroids} events have only a centroid, whose time is later than the origin's"
        )
    return events
