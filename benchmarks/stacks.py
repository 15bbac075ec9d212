"""The cost of each H-κ method on h55a: one core, after import, each in a process of its own."""

import resource
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

from common import need_shared, seconds, table  # isort: skip

from support import real_station

import mcinv
from mcinv.simulation.stations import demo_model, simulate

CASES = {
    "classic, 100 × 100 nodes, with 500 bootstraps": (
        "classic",
        {"depth": (34, 43.9), "vpvs": (1.55, 2.045)},
    ),
    "classic, the default 501 × 101 nodes": ("classic", {}),
    "vp, Delph's 176 × 61 × 81 nodes": ("vp", {}),
    "vpvs, with 9,999 bootstraps": ("vpvs", {}),
    "reliability, 1,000 repeats": ("reliability", {}),
}


def measure(path, name):
    # h55a has no autocorrelations, so synthetic ones stand in for their cost.
    extra = simulate(demo_model(), reflections=True).autocorrelations
    station, (method, options) = (
        replace(mcinv.read_station(path), autocorrelations=extra),
        CASES[name],
    )
    cost = seconds(lambda: mcinv.hk_stack(station, method, **options), 3)
    return name, cost, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024


if __name__ == "__main__":
    need_shared()
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, max_tasks_per_child=1) as pool,
    ):
        path = real_station("h55a", Path(folder))
        table(
            ["Stack", "CPU time (s)", "Memory (MB)"], pool.map(measure, [path] * len(CASES), CASES)
        )
