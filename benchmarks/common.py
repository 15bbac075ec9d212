"""What the benchmarks share: the real data, the unit of time, and tables."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))  # for their made-up data

import numpy as np
from earths import PERIODS

import mcinv
from mcinv.forward import LayeredModel

SHARED = Path(__file__).resolve().parents[2] / "shared"
OUT = Path(__file__).resolve().parents[1] / "out/benchmarks"
DATA = SHARED / "data"
JOBS = int(os.environ.get("JOBS", 0)) or None  # the default is all cores


def need_shared() -> None:
    if not DATA.is_dir():
        print(f"Skipped: this benchmark reads real data from {SHARED}, which is absent.")
        sys.exit(0)


def seconds(work: Callable[[], Any], repeats: int = 5) -> float:
    """The median CPU time, after one call to warm up."""
    work()
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return float(np.median(times))


def standard_model() -> LayeredModel:
    return LayeredModel(*np.loadtxt(SHARED / "reference/standard.model.txt").T)


def _disba_work() -> Callable[[], Any]:
    """The unit of time: Rayleigh phase velocity at 20 periods and group velocity at 14."""
    import disba

    model = standard_model()
    layers = model.thickness, model.vp, model.vs, model.density
    return lambda: (
        disba.PhaseDispersion(*layers)(PERIODS),
        disba.GroupDispersion(*layers)(PERIODS[:14]),
    )


def disba_call(repeats: int = 100) -> float:
    """In s."""
    return seconds(_disba_work(), repeats)


def in_disba_calls(*arguments: object) -> tuple[float, float, float]:
    """A whole mcinv process's CPU time in s and in disba calls, and its peak memory in MB.

    A shared machine changes speed from second to second, so disba is timed on the same core while
    the process runs.
    """
    work, cores, times = _disba_work(), os.sched_getaffinity(0), []
    work()
    process = start(*arguments, core=0)
    os.sched_setaffinity(0, {min(cores)})
    while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
        times.append(seconds(work, 1))
        time.sleep(0.2)
    os.sched_setaffinity(0, cores)
    if ended[1]:
        raise RuntimeError(f"mcinv {arguments} failed")
    cpu = ended[2].ru_utime + ended[2].ru_stime
    return cpu, cpu / float(np.mean(times)), ended[2].ru_maxrss / 1024


def start(
    *arguments: object, core: int | None = None, cwd: Path | None = None
) -> subprocess.Popen[bytes]:
    """The mcinv command in a process of its own, held to one core if one is named.

    A checkout of mcinv in ``cwd`` runs in place of the installed one.
    """
    pin = (
        None
        if core is None
        else lambda: os.sched_setaffinity(0, {sorted(os.sched_getaffinity(0))[core]})
    )
    command = [sys.executable, "-m", "mcinv", *map(str, arguments)]
    return subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, preexec_fn=pin, cwd=cwd
    )


def run(
    *arguments: object, core: int | None = 0, cwd: Path | None = None
) -> tuple[float, float, float]:
    """Wall time and CPU time in s, and peak memory in MB, of a whole mcinv process."""
    began = time.perf_counter()
    process = start(*arguments, core=core, cwd=cwd)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"mcinv {arguments} failed")
    return time.perf_counter() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def in_parallel(work: Callable[..., Any], items: Iterable[Any]) -> list[Any]:
    with ProcessPoolExecutor() as pool:
        return list(pool.map(work, items))


def resumable(
    name: str, work: Callable[[Any], Any], items: Sequence[Any], jobs: int | None = JOBS
) -> list[Any]:
    """``work`` on each item, across cores. What an earlier run left in out/benchmarks is kept."""
    OUT.mkdir(parents=True, exist_ok=True)
    with (OUT / f"{name}.jsonl").open("a+") as log, ProcessPoolExecutor(jobs) as pool:
        log.seek(0)
        done = dict(map(json.loads, log))
        tasks = {pool.submit(work, item): str(item) for item in items if str(item) not in done}
        for task in as_completed(tasks):
            if task.exception():
                pool.shutdown(cancel_futures=True)
            done[tasks[task]] = task.result()
            print(json.dumps([tasks[task], task.result()]), file=log, flush=True)
    return [done[str(item)] for item in items]


def changed_errors(station: mcinv.Station, settings: Sequence[str]) -> mcinv.Station:
    """With each KEY=VALUE in its error model."""
    values = {key: float(value) for key, value in (item.split("=") for item in settings)}
    return replace(station, options=replace(station.options, error_model=values or None))


def replicated(result: mcinv.Posterior) -> dict[str, float]:
    """For each data set, the share of its values that lie in the 90% band of their replicates."""
    arrays, shares = result._record.arrays, {}
    for name in result._summary.fits:
        low, high = np.quantile(arrays.posterior_predictive[name].values, [0.05, 0.95], axis=(0, 1))
        observed = arrays.observed_data[name].values
        shares[name] = float(np.mean((low <= observed) & (observed <= high)))
    return shares


def inverted(station: mcinv.Station, prior: str | None = None, **options: Any) -> dict[str, Any]:
    began = time.process_time()
    result = mcinv.invert(station, prior, jobs=1, **options)
    return {"seconds": time.process_time() - began} | findings(result)


def findings(result: mcinv.Posterior) -> dict[str, Any]:
    """What the benchmarks keep of an inversion. ``codes`` are those of the flags on its Moho."""
    return {
        "found": result.summary().T.to_dict(),
        "reliable": result.reliable,
        "converged": result.converged,
        "warnings": result.warnings,
        "codes": [flag.code for flag in result.flags if flag.bears_on("moho_depth")],
        "fits": result._summary.fits,
        "probabilities": result._summary.probabilities,
        "replicated": replicated(result),
        "moho_support": result._summary.extras.get("moho_support"),
    }


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print Markdown, ready for the docs."""
    for row in chain([headings, ["---"] * len(headings)], rows):
        print(
            "| "
            + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
            + " |",
            flush=True,
        )
    print()
