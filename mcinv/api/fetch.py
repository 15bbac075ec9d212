"""From station codes to a folder of raw records."""

import io
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import obspy
from obspy import UTCDateTime

from mcinv.errors import InputError, Remarks, numbers_within
from mcinv.fetching import centre as centres, metadata
from mcinv.fetching.centre import Centre, FetchError
from mcinv.fetching.download import Outcome, download
from mcinv.fetching.windows import PHASES, Window, windows
from mcinv.formats.files import PathLike, read_bytes, write_file
from mcinv.formats.results.outputs import Output, in_turn
from mcinv.formats.tables.dialects import named_rows
from mcinv.formats.tables.site_lists import read_inventory
from mcinv.formats.tables.table import write_csv
from mcinv.runtime.progress import progress_bar

_COLUMNS = "station", "event", "status", "reason", "channels", "file"
_ASKED = "asked"  # a last column, which an older table lacks: the server, the credentials and the sensors
_SETTLED = 30 * 86_400  # s, after which a centre that has no data is taken at its word
Rows = dict[tuple[str, str], dict[str, str]]


@dataclass(frozen=True, repr=False)
class Fetched:
    """What ``fetch`` did.

    Attributes
    ----------
    folder : Path
        Give it to ``compute_receiver_functions`` or ``autocorrelate_coda``.
    rows : list of dict
        Those of fetch.csv that were asked for: one for each station and earthquake, with its
        ``status`` (whole, partial, no data, failed or no window) and the ``reason``.
    warnings : list of str

    Examples
    --------
    Here ``centre`` is the name or the address of a data centre.

    >>> fetched = mcinv.fetch("XX.AAA", "raw", server=centre)
    >>> statuses = [row["status"] for row in fetched.rows]
    """

    folder: Path
    rows: list[dict[str, str]]
    warnings: list[str]

    def __repr__(self) -> str:
        counts = Counter(row["status"] for row in self.rows).most_common()
        tally = ", ".join(f"{count} {status}" for status, count in counts)
        lines = [
            f"Records: {tally}. {self.folder / 'fetch.csv'} lists each, and networks.txt what to cite."
        ]
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])


def _span(start: object, end: object) -> dict[str, UTCDateTime]:
    """An end that is a bare date includes that day."""
    span = {}
    for key, value in {"starttime": start, "endtime": end}.items():
        if value is not None:
            try:
                span[key] = UTCDateTime(
                    f"{value}-01-01" if re.fullmatch(r"\d{4}", str(value)) else str(value)
                )
            except (ValueError, TypeError):
                raise InputError(f"{value}: write a date as 2014-06-30") from None
    if re.fullmatch(r"\d{4}(-\d\d-\d\d)?", str(end)):
        span["endtime"] = UTCDateTime(f"{end}-12-31"[:10]) + 86_399.999
    if len(span) == 2 and span["starttime"] >= span["endtime"]:
        raise InputError(f"the start, {start}, is not before the end, {end}")
    return span


def _row(found: Outcome) -> dict[str, str]:
    window, file = found.window, found.window.file * (found.status in ("whole", "partial"))
    values = (
        window.station,
        window.event,
        found.status,
        found.reason,
        " ".join(window.channels),
        file,
    )
    return dict(zip(_COLUMNS, values, strict=True))


def _earlier(
    window: Window, folder: Path, row: dict[str, str] | None, asked: str | None
) -> dict[str, str] | None:
    """Its row, unless it is still to be asked for. "No data" holds only for what was ``asked`` then.

    A file that holds anything is never replaced.
    """
    if (path := folder / window.file).exists() and path.stat().st_size:
        if row and row["file"]:
            return row
        try:
            stream = obspy.read(io.BytesIO(path.read_bytes()), "MSEED", headonly=True)
            window = next((w for w in window.spares if stream[0].id in w.channels), window)
            lack = window.lack(stream)
        except Exception:  # ObsPy raises anything for a file that is not miniSEED
            return _row(Outcome(window, "failed", f"{path} is in the way, and is not miniSEED"))
        return _row(Outcome(window, "partial" if lack else "whole", lack))
    is_settled = row and UTCDateTime() - window.end > _SETTLED and row.get(_ASKED) == asked
    return row if row and row["status"] == "no data" and is_settled else None


def _save(folder: Path, now: Rows, held: dict[str, metadata.Held], new: list[Any]) -> None:
    """Merged with what the folder holds by now, since another run may be writing to it too."""
    with in_turn(folder / "waveforms"), Output(folder, "fetch").staged() as scratch:
        rows, path, columns = (
            _stored_rows(folder / "fetch.csv"),
            folder / "stations.xml",
            (*_COLUMNS, _ASKED),
        )
        rows |= {
            key: row
            for key, row in now.items()
            if row["file"] or not _is_there(folder, rows.get(key))
        }
        write_csv(
            scratch / "fetch.csv",
            columns,
            ([rows[key].get(c, "") for c in columns] for key in sorted(rows)),
        )
        inventory = metadata.merged_inventory(
            read_inventory(path).copy() if path.exists() else obspy.Inventory(), held
        )
        inventory.write(str(scratch / "stations.xml"), "STATIONXML")
        _merged(folder / "events.xml", new)[0].write(str(scratch / "events.xml"), "QUAKEML")
        used = {row["station"] for row in rows.values() if row["file"]}
        write_file(scratch / "networks.txt", metadata.citations(inventory, used))


def _is_there(folder: Path, row: dict[str, str] | None) -> bool:
    return bool(
        row and row["file"] and (path := folder / row["file"]).exists() and path.stat().st_size
    )


def _box(box: Sequence[float] | None) -> list[float] | None:
    """With longitudes from -180 to 180, as the centres take them. West is then east of east across the date line."""
    if box is None:
        return None
    south, north, west, east = numbers_within("box", box, (4,), -180, 360)
    if not -90 <= south < north <= 90:
        raise InputError("box is south, north, west and east, in degrees")
    ends = (-180, 180) if east - west >= 360 else (x - 360 * (x > 180) for x in (west, east))
    return [float(x) for x in (south, north, *ends)]


def _checked(codes: str | Sequence[str], box: Sequence[float] | None) -> list[str]:
    codes = [code.strip().upper() for code in ([codes] if isinstance(codes, str) else codes)]
    codes = codes or ["*.*"] * (box is not None)
    if not codes or not all(
        re.fullmatch(r"[A-Z0-9*?]{1,8}\.[A-Z0-9*?_-]{1,8}", code) for code in codes
    ):
        raise InputError(
            f"{' '.join(codes) or 'no station'}: write each code as NET.STA, such as TA.H55A, or give a box"
        )
    return codes


def _earthquakes(
    catalogue: Centre, held: dict[str, metadata.Held], span: dict[str, Any], min_magnitude: float
) -> list[Any]:
    """Those of the time in which any of the stations ran."""
    channels = [channel for item in held.values() for epoch in item.epochs for channel in epoch]
    first = min((c.start_date or UTCDateTime(1980, 1, 1) for c in channels), default=UTCDateTime())
    last = min(max((c.end_date or UTCDateTime() for c in channels), default=first), UTCDateTime())
    first, last = max(first, span.get("starttime", first)), min(last, span.get("endtime", last))
    try:
        new = (
            list(metadata.find_events(catalogue, first, last, min_magnitude))
            if first < last
            else []
        )
    except FetchError as error:
        raise FetchError(f"{error}; --event-server names another catalogue") from None

    return new


def _merged(path: Path, new: list[Any]) -> tuple[obspy.Catalog, list[Any]]:
    """The stored catalogue with the new events; and their origins, as it has them."""
    try:
        stored = (
            obspy.read_events(io.BytesIO(path.read_bytes()), "QUAKEML")
            if path.exists()
            else obspy.Catalog()
        )
    except Exception:  # ObsPy's readers raise anything
        raise InputError(
            f"{path}: is not whole QuakeML; move it away, and it is fetched again"
        ) from None
    events = metadata.merged_catalogue(stored, new)
    keys = {event.resource_id.id for event in new} | {
        int(o.time.timestamp) for o in map(metadata.origin_of, new) if o
    }
    origins = [
        o
        for e in events
        if {e.resource_id.id, int((o := metadata.origin_of(e)).time.timestamp)} & keys
    ]
    return events, origins


def _stored_rows(path: Path) -> Rows:
    rows = named_rows(path, Remarks(), _COLUMNS) if path.exists() else []
    return {(row["station"], row["event"]): row for row in rows if row["event"]}


def _planned(
    held: dict[str, metadata.Held],
    origins: list[Any],
    choice: tuple[str, str | None, str | None],
    folder: Path,
    asked: str | None,
) -> tuple[Rows, dict[str, list[Window]]]:
    """A row for all that is asked for, and each station's windows that are still to download.

    The ``choice`` is of the phase, the channels and the locations. What failed before comes last.
    """
    rows = _stored_rows(folder / "fetch.csv")
    now, missing = Rows(), dict[str, list[Window]]()
    for name, item in held.items():
        wanted = list(windows(name, item.epochs, origins, *choice))
        wanted.sort(
            key=lambda window: "HTTP 500" in rows.get((name, window.event), {}).get("reason", "")
        )
        for window in wanted:
            row = _earlier(window, folder, rows.get((name, window.event)), asked)
            now[name, window.event] = row or _row(Outcome(window, "failed", "not asked for yet"))
            if not row:
                missing.setdefault(name, []).append(window)
        if not wanted:
            reason = f"no earthquake suits {choice[0]} while it had a three-component seismometer"
            now[name, ""] = dict(
                zip(_COLUMNS, (name, "", "no window", reason, "", ""), strict=True)
            )
    return now, missing


def fetch(
    codes: str | Sequence[str],
    output: PathLike,
    *,
    server: str | None = None,
    start: str | date | None = None,
    end: str | date | None = None,
    box: Sequence[float] | None = None,
    phase: str = "P",
    min_magnitude: float = 5.5,
    event_server: str | None = None,
    timeout: float = 120.0,
    retry: bool = False,
    dry_run: bool = False,
    progress: bool = False,
    channel: str | None = None,
    location: str | None = None,
    token: PathLike | None = None,
) -> Fetched:
    """Download the earthquake records that receiver functions and coda autocorrelations need.

    A rerun asks only for the records that are missing. Credentials for restricted data are read from
    MCINV_FDSN_USER and MCINV_FDSN_PASSWORD, and offered only to ``server``.

    Parameters
    ----------
    codes : str or sequence of str
        Each as NET.STA, with the wildcards ``*`` and ``?``. With a ``box`` there may be none.
    output : path
        The folder for waveforms/, events.xml, stations.xml, fetch.csv and networks.txt.
    server : str, optional
        A data centre's name in ObsPy, or its address. By default the large centres are asked in turn.
    start, end : str or date, optional
        The first and the last day. By default, the stations' whole lives.
    box : four floats, optional
        South, north, west and east, in degrees.
    phase : {"P", "S"}
        The phase whose distances and window are taken.
    min_magnitude : float
        Of the earthquakes.
    event_server : str, optional
        Where the catalogue comes from. By default the USGS, or ``server`` if that is an address.
    timeout : float
        How long a reply may stall, in s.
    retry : bool
        Whether to ask again for records that a centre said it lacks.
    dry_run : bool
        Whether only to say how much would be downloaded. Nothing is written.
    progress : bool
        Whether to say that first, and to show progress.
    channel, location : str, optional
        The sensors to take, as ``"HH?,BH?"`` and ``"10"``. By default, the best that has data.
    token : path, optional
        The file of an EIDA token, which is offered to ``server``.

    Raises
    ------
    InputError
        For a code that no centre knows.
    OSError
        If a request fails. What did come is kept, and listed in fetch.csv.

    Examples
    --------
    Here ``centre`` is the name or the address of a data centre.

    >>> fetched = mcinv.fetch("XX.A*", "raw", server=centre, min_magnitude=5.5)
    >>> (fetched.folder / "stations.xml").exists()
    True
    """
    codes, span, folder = _checked(codes, box), _span(start, end), Path(output)
    if (phase := phase.upper()) not in PHASES:
        raise InputError(f"phase must be P or S, not {phase}")
    numbers_within("timeout", timeout, (), 0.01, 3600)
    numbers_within("min_magnitude", min_magnitude, (), 3, 10)
    if token and not server:
        raise InputError("a token is offered to one centre alone, so name that with server")
    claim, warnings, secret = (
        Output(folder, "fetch"),
        list[str](),
        read_bytes(Path(token), 100_000) if token else b"",
    )
    asked = [
        Centre(name, timeout, bool(server), secret)
        for name in ([server] if server else centres.CENTRES)
    ]
    catalogue = Centre(
        event_server or (asked[0].name if asked[0].is_address else centres.CATALOGUE), timeout
    )
    listed = ",".join(
        f"{code.strip().upper()[:2]:?<3}" for code in (channel or "?H,?L,?P").split(",")
    )
    held = metadata.find_stations(asked, codes, _box(box), warnings, listed, **span)
    new = _earthquakes(catalogue, held, span, min_magnitude)
    origins, words = _merged(folder / "events.xml", new)[1], [centre.name for centre in asked]
    how = " ".join(
        filter(None, [*words, "with credentials" * asked[0].has_login, channel, location])
    )
    now, missing = _planned(
        held, origins, (phase, channel, location), folder, None if retry else how
    )
    count, size = (
        sum(map(len, missing.values())),
        sum(w.size for own in missing.values() for w in own),
    )
    plan = (
        f"{len(held)} stations and {len(origins)} earthquakes: {count} "
        f"records to download, about {size / 1e6:.1f} MB"
    )
    if progress or dry_run:
        print(plan, flush=True)
    if dry_run:
        return Fetched(folder, list(now.values()), warnings)

    _save(folder, now, held, new)
    in_order = {
        n: [held[n].centre, *(c for c in asked if c is not held[n].centre)] for n in missing
    }
    down: dict[str, str] = {}
    outcomes = (
        found
        for name, wanted in missing.items()
        for found in download(in_order[name], wanted, down)
    )
    try:
        with progress_bar(progress and bool(count), True) as show:
            for done, found in enumerate(outcomes, 1):
                if found.content:
                    claim.add_new(found.window.file, found.content)
                now[found.window.station, found.window.event] = _row(found) | {_ASKED: how}
                show(f"Downloading {found.window.station}", done / count)
    finally:
        _save(folder, now, held, new)
    if failed := [row["reason"] for row in now.values() if row["status"] == "failed"]:
        raise FetchError(
            f"{len(failed)} of {len(now)} records did not come: {failed[0]}. The rest are kept, and the same "
            f"command carries on; see {folder / 'fetch.csv'}"
        )
    if not any(row["file"] for row in now.values()):
        raise InputError(f"{' '.join(codes)}: no record came: {next(iter(now.values()))['reason']}")
    return Fetched(folder, list(now.values()), warnings)
