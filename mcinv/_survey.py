"""Inverts many stations on a dask cluster."""

import contextlib
import logging
import shutil
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.metadata import version
from itertools import islice
from pathlib import Path
from typing import Any

from mcinv._fingerprint import fingerprint
from mcinv._inversion import invert, prepare, require_whole
from mcinv._progress import progress_bar
from mcinv._result import read_posterior
from mcinv._simulation import demo_model, simulate
from mcinv.data.files import PathLike, output_folder, safe_name, staged, write_json
from mcinv.data.table import write_csv
from mcinv.errors import InputError, Remarks
from mcinv.forward.quantities import QUANTITIES
from mcinv.sampling.workers import usable_cores
from mcinv.survey.plan import Job, Regional, read_survey, station_of
from mcinv.survey.profiles import FORMAT_VERSION, profile, read_json

Row = dict[str, Any]

_QUEUED = 2000  # stations at most that the scheduler holds at one time
# dask's defaults make glibc hand back every temporary array, and its monitors take a tenth of a core.
_LEAN = {
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
}
_FIRST_COLUMNS = "station", "status", "reliable", "converged", "latitude", "longitude"
_LAST_COLUMNS = "reason", "folder", "format_version"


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

        return pandas.DataFrame(self._rows, columns=_columns(self._rows)).set_index("station")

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


def _columns(rows: list[Row]) -> list[str]:
    names = [name for name in QUANTITIES if any(name in row for row in rows)]
    return [*_FIRST_COLUMNS, *(name + end for name in names for end in ("", "_sd")), *_LAST_COLUMNS]


def _row(name: str, status: str, reason: str = "") -> Row:
    return {
        "station": name,
        "status": status,
        "reliable": False,
        "reason": reason,
        "folder": safe_name(name),
        "format_version": FORMAT_VERSION,
    }


def _is_done(folder: Path, key: str) -> bool:
    try:
        stored, info = (read_json(folder / name) for name in ("profile.json", "summary.json"))
    except InputError:
        return False
    same = stored["moho_depth"] == info["parameters"]["moho_depth"]["mean"]
    return stored["fingerprint"] == key and same and (folder / "posterior.nc").exists()


def _one_station(
    job: Job, regional: Regional, output: Path, settings: dict[str, Any], report: bool
) -> Row:
    """Runs in a worker. profile.json is written last, and marks the station as done."""
    folder, began, row = (
        output / "stations" / safe_name(job.name),
        time.time(),
        _row(job.name, "failed"),
    )
    try:
        station = station_of(job, regional)
        row |= {"latitude": station.latitude, "longitude": station.longitude}
        key = fingerprint(station, settings, version("mcinv"))
        if not (was_done := _is_done(folder, key)):
            posterior = invert(station, jobs=1, output=folder, report=False, **settings)
            marker = {
                "format_version": FORMAT_VERSION,
                "fingerprint": key,
                "moho_depth": posterior._info["parameters"]["moho_depth"]["mean"],
            }
            write_json(folder / "profile.json", marker | {"values": profile(posterior)})
        if report and not (folder / "report.html").exists():
            from mcinv.report.pages import write_inversion

            with staged(folder) as scratch:
                write_inversion(read_posterior(folder), scratch, with_arviz=False)
        info = read_json(folder / "summary.json")
    except InputError as error:
        return row | {"reason": " ".join(str(error).split())}
    for path in folder.glob(".partial-*"):  # what a killed worker left
        with contextlib.suppress(OSError):
            if path.stat().st_mtime < began:
                shutil.rmtree(path) if path.is_dir() else path.unlink()
    for name, item in info["parameters"].items():
        row |= {name: item["mean"], f"{name}_sd": item["sd"]}
    return row | {
        "status": "done",
        "reliable": info["reliable"],
        "converged": info["converged"],
        "reason": " ".join(info["reasons"]),
        "reused": was_done,
    }


@contextlib.contextmanager
def _client(scheduler: Any, jobs: int) -> Iterator[Any]:
    import dask
    from dask.distributed import Client, LocalCluster

    with contextlib.ExitStack() as stack:
        if scheduler is None:
            prepare(simulate(demo_model(), events=4), None, ())  # compile once, not in every worker
            stack.enter_context(dask.config.set(_LEAN))
            loopback = {
                "host": "127.0.0.1",
                "dashboard_address": "127.0.0.1:0",
                "worker_dashboard_address": "127.0.0.1:0",
            }
            cluster = LocalCluster(
                n_workers=jobs,
                threads_per_worker=1,
                memory_limit=0,
                silence_logs=logging.CRITICAL,
                scheduler_kwargs={"dashboard": False},
                **loopback,
            )
            scheduler = stack.enter_context(cluster)
        try:
            client = stack.enter_context(Client(scheduler, timeout=20, set_as_default=False))
        except (OSError, ValueError):
            raise InputError(f"{scheduler}: no dask scheduler answers there") from None
        yield client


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

    require_whole("seed", seed, 0, 2**63 - 1)
    require_whole("jobs", jobs, 1)
    require_whole("max_steps", max_steps, 4)
    remarks = Remarks()
    todo, regional = read_survey(Path(survey), remarks)
    folder = output_folder(Path(output) / "stations").parent.absolute()
    rows = {safe_name(job.name): _row(job.name, "pending") for job in todo}
    for old in sorted(p.name for p in (folder / "stations").iterdir() if p.is_dir()):
        rows.setdefault(old, _row(old, "removed", "it is no longer in the survey"))

    def write() -> float:
        columns = _columns(list(rows.values()))
        write_csv(
            folder / "stations.csv",
            columns,
            ([row.get(key, "") for key in columns] for row in rows.values()),
        )
        return time.monotonic()

    settings = {"seed": int(seed), "max_steps": max_steps}
    with (
        _client(scheduler, min(jobs or usable_cores(), len(todo))) as client,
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
                    rows[safe_name(name)] = _row(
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
