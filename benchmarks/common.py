"""What the benchmarks share: the real data, the unit of time, and tables."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from itertools import chain
from pathlib import Path
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from mcinv._simulation import PERIODS
from mcinv.forward import LayeredModel

SHARED = Path(__file__).resolve().parents[2] / "shared"
DATA = SHARED / "data"
STATIONS = {
    "h55a": ("h55a/phase.txt", "receiver_functions", "h55a/rf/*.itr"),
    "snu": ("snu/nnall.dsp", "receiver_functions", "snu/gauss-2.5/*"),
    "q20a": ("q20a/phase.txt", "receiver_functions", "q20a/rf/*.itr"),
    "q22a": ("q22a/Q22A.com.txt", "rf_waveform", "q22a/in.rf"),
    **{
        n: (f"alaska/{n}.phase.txt", "rf_waveform", f"alaska/{n}.rf.txt")
        for n in ("ANM", "COLD", "DIV")
    },
}


def need_shared() -> None:
    if not DATA.is_dir():
        print(f"Skipped: this benchmark reads real data from {SHARED}, which is absent.")
        sys.exit(0)


def station_file(name: str, folder: Path) -> Path:
    """A station file that only names the data."""
    curve, table, traces = STATIONS[name]
    path = folder / f"{name}.toml"
    path.write_text(
        f"[station]\nname = '{name}'\n[[dispersion]]\npath = '{DATA / curve}'\n[{table}]\npath = '{DATA / traces}'\n"
    )
    return path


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


def disba_call() -> float:
    """The unit of time, in s: Rayleigh phase velocity at 20 periods and group velocity at 14."""
    import disba

    model = standard_model()
    layers = model.thickness, model.vp, model.vs, model.density
    return seconds(
        lambda: (
            disba.PhaseDispersion(*layers)(PERIODS),
            disba.GroupDispersion(*layers)(PERIODS[:14]),
        ),
        100,
    )


def start(*arguments: object, core: int | None = None) -> subprocess.Popen[bytes]:
    """The mcinv command in a process of its own, held to one core if one is named."""
    pin = (
        None
        if core is None
        else lambda: os.sched_setaffinity(0, {sorted(os.sched_getaffinity(0))[core]})
    )
    command = [sys.executable, "-m", "mcinv", *map(str, arguments)]
    return subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, preexec_fn=pin
    )


def run(*arguments: object, core: int | None = 0) -> tuple[float, float, float]:
    """Wall time and CPU time in s, and peak memory in MB, of a whole mcinv process."""
    began = time.perf_counter()
    process = start(*arguments, core=core)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"mcinv {arguments} failed")
    return time.perf_counter() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def in_parallel(work: Callable[..., Any], items: Iterable[Any]) -> list[Any]:
    with ProcessPoolExecutor() as pool:
        return list(pool.map(work, items))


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
