"""Inverts many stations on a dask cluster."""

import time
from collections import Counter
from dataclasses import dataclass
from importlib.metadata import version
from itertools import islice, product
from pathlib import Path
from typing import Any

from mcinv.data.observations import Station
from mcinv.errors import InputError, Remarks, require_whole
from mcinv.formats.files import PathLike, safe_name, write_json
from mcinv.formats.netcdf import read_attributes
from mcinv.formats.outputs import Output
from mcinv.formats.stored import Profile, Summary
from mcinv.posterior.record import Record
from mcinv.runtime.cluster import client_of
from mcinv.runtime.fingerprint import fingerprint
from mcinv.runtime.progress import progress_bar
from mcinv.runtime.workers import usable_cores
from mcinv.simulation.stations import demo_model, simulate
from mcinv.survey.outcomes import Row, columns_of, new_row, read_rows, write_rows
from mcinv.survey.plan import Job, Regional, read_survey, station_of
from mcinv.survey.profiles import profile

from .inversion import invert, prepare

_QUEUED = 2000  # stations at most that the scheduler holds at one time


@dataclass(frozen=True, repr=False)
class Survey:
    """What ``run_survey`` returns. ``reused`` counts the stations that were already done."""

    folder: Path
    reused: int
    _rows: list[Row]
    _remarks: Remarks

    def summary(self) -> Any:
        """stations.csv as a pandas table."""
        import pandas

        return pandas.DataFrame(self._rows, columns=columns_of(self._rows)).set_index("station")

    def __repr__(self) -> str:
        counts = Counter(row["status"] for row in self._rows)
        failed = [
            f"{row['station']} failed: {row['reason']}"
            for row in self._rows
            if row["status"] == "failed"
        ]
        reliable = sum(row["reliable"] for row in self._rows)
        total = f"{counts['done']} done ({self.reused} before), {reliable} reliable; {counts['failed']} failed"
        return "\n".join(
            [
                *self._remarks.notes,
                *(f"Warning: {w}" for w in self._remarks.warnings),
                *failed[:20],
                total,
            ]
        )


def _stored(folder: Path, key: str, station: Station) -> Summary | None:
    """The result in the folder, if it is whole and was made from this input."""
    try:
        summary = Summary.read(folder / "summary.json")
    except InputError:
        return None
    has_errors = station.dispersion or station.receiver_functions or station.waveform
    if has_errors and summary.errors != station.options.under(station.prior).errors:
        return None
    marker = Profile.of(folder, summary)
    return (
        summary
        if marker and marker.fingerprint == key and read_attributes(folder / "posterior.nc")
        else None
    )


def _one_station(
    job: Job, regional: Regional, output: Path, settings: dict[str, Any], report: bool
) -> Row:
    """Runs in a worker. profile.json is written last, and marks the station as done."""
    folder, began = output / "stations" / safe_name(job.name), time.time()
    row = new_row(job.name, "failed")
    try:
        station = station_of(job, regional)
        row |= {"latitude": station.latitude, "longitude": station.longitude}
        claim = Output(folder, "posterior", station._sources, report)
        key = fingerprint(station, settings, version("mcinv"))
        if not (info := (reused := _stored(folder, key, station))):
            record = invert(station, jobs=1, output=folder, report=False, **settings)._record
            info, moho = record.summary, record.summary.parameters["moho_depth"]["mean"]
            with Output(folder, "profile").staged() as scratch:
                marker = Profile(fingerprint=key, moho_depth=moho, values=profile(record))
                write_json(scratch / "profile.json", marker.content())
        if report and not (folder / "report.html").exists():
            from mcinv.report.pages import write_inversion

            with claim.staged(adding=True) as scratch:
                write_inversion(Record.read(folder / "posterior.nc"), scratch)
    except InputError as error:
        return row | {"reason": " ".join(str(error).split()), "is_bad_input": True}
    claim.sweep(began)
    for name, item in info.parameters.items():
        row |= {name: item["mean"], f"{name}_sd": item["sd"]}
    row |= {"status": "done", "reliable": info.reliable, "converged": info.converged}
    return row | {"reason": " ".join(info.reasons), "reused": bool(reused)}


def run_survey(
    survey: PathLike,
    output: PathLike,
    *,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: Any = None,
    max_steps: int | None = None,
    report: bool = True,
    progress: bool = False,
) -> Survey:
    """Invert every station of a survey file into output/stations, and list them in stations.csv.

    Only what is missing or changed is done. ``scheduler`` is the address of a dask scheduler, or
    a cluster object. Without it, ``jobs`` local workers are started, so a script must make this
    call under ``if __name__ == "__main__":``.
    """
    from dask.distributed import as_completed

    require_whole(seed=seed, jobs=jobs, max_steps=max_steps)
    remarks = Remarks()
    todo, regional = read_survey(Path(survey), remarks)
    folder, reads = Path(output).absolute(), remarks.sources | {job.path for job in todo}
    table = Output(folder, "survey", reads)
    for job, purpose in product(todo, ("posterior", "profile")):
        Output(folder / "stations" / safe_name(job.name), purpose, report=report)
    before = read_rows(folder)  # each row stays until its station has been looked at again
    rows = {safe_name(job.name): new_row(job.name, "pending") for job in todo}
    rows |= {name: before[name] for name in rows if name in before}
    for old in sorted(path.name for path in folder.glob("stations/*") if path.is_dir()):
        rows.setdefault(old, new_row(old, "removed", "it is no longer in the survey"))

    def write() -> float:
        with table.staged() as scratch:
            write_rows(scratch / "stations.csv", rows.values())
        return time.monotonic()

    if scheduler is None:
        prepare(simulate(demo_model(), events=4), None, ())  # compile once, not in every worker
    settings = {"seed": int(seed), "max_steps": max_steps}
    with (
        client_of(scheduler, min(jobs or usable_cores(), len(todo))) as client,
        progress_bar(progress, True) as show,
    ):
        names, waiting, finished = {}, iter(todo), as_completed(loop=client.loop)

        def submit(count: int) -> None:
            for job in islice(waiting, count):
                future = client.submit(
                    _one_station, job, regional, folder, settings, report, pure=False
                )
                names[future.key] = job.name
                finished.add(future)

        submit(_QUEUED)
        written = write()
        try:
            for count, future in enumerate(finished, 1):
                name = names.pop(future.key)
                try:
                    rows[safe_name(name)] = future.result()
                except Exception as error:  # a fault of ours, or a station that kills its workers
                    if future.cancelled():
                        raise ConnectionError(
                            "the scheduler is gone; run the same command to carry on"
                        ) from None
                    if isinstance(error, OSError):  # a full disk is no fault of the station
                        raise
                    rows[safe_name(name)] = new_row(
                        name, "failed", f"{type(error).__name__}: {error}"[:300]
                    )
                submit(1)
                show(f"{count} of {len(todo)} stations", count / len(todo))
                if time.monotonic() - written > len(rows) / 1000:
                    written = write()
        finally:
            write()
    return Survey(
        folder, sum(row.get("reused", False) for row in rows.values()), list(rows.values()), remarks
    )
