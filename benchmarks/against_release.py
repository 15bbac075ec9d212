"""CPU time of whole processes, as a share of what commit c37a7af takes, both with the prior continental named.

    python benchmarks/against_release.py [--label NAME] [stations layers compiling rf nodes]

The two run in turn on one core. `rf` takes whole arrays, and `nodes` surveys every sixth station of what
`rf` made. Results gather in out/benchmarks under the label, and a run carries on from them.
"""

import argparse
import os
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

from common import OUT, need_shared, resumable, run, table  # isort: skip

import numpy as np
from nodal import ARRAYS, MAPS, NODAL
from support import real_station

import mcinv
from mcinv.simulation.stations import demo_model

RELEASE = "c37a7af"
ROOT, WORK = Path(__file__).resolve().parents[1], OUT / "against_release"
SOURCES = {"then": WORK / RELEASE, "now": ROOT}
PACKAGES = "mcinv", "forward", "priors"
EVERY = 6


def prepare():
    if not SOURCES["then"].exists():
        SOURCES["then"].mkdir(parents=True)
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=SOURCES["then"], check=True)
    stations = {name: real_station(name, WORK) for name in ("h55a", "snu")}
    stations["demo"] = mcinv.synthesize(demo_model(), WORK / "demo")
    for name, source in SOURCES.items():  # so that no timed run has to compile
        subprocess.run([sys.executable, "-m", "compileall", "-q", *PACKAGES], cwd=source)
        invert(stations["demo"], name, "--max-steps", 4)
    return stations


def invert(path, who, *options):
    output = WORK / f"{who}-{os.getpid()}"
    common = "invert", path, "-o", output, "--jobs", 1, "--no-report"
    return run(*common, *options, core=None, cwd=SOURCES[who])[1:]


def compiling(path, who):
    os.environ["NUMBA_CACHE_DIR"] = str(cache := WORK / "cache")
    shutil.rmtree(cache, ignore_errors=True)
    cold, warm = (invert(path, who, "--max-steps", 4) for _ in range(2))
    del os.environ["NUMBA_CACHE_DIR"]
    return cold[0] - warm[0], cold[1]


def array(part, name, who):
    folder, raw = WORK / who / name, NODAL / name
    if part == "rf":
        shutil.rmtree(folder, ignore_errors=True)
        options = "--events", raw / "events.csv", "--inventory", raw / "stations.xml"
        command = "rf", raw / "waveforms", "-o", folder, *options
    else:
        shutil.rmtree(folder / "survey", ignore_errors=True)
        names = [path.stem for path in sorted((raw / "waveforms").iterdir())[::EVERY]]
        files = [str(path) for n in names for path in folder.glob(f"stations/*{n}/station.toml")]
        (path := folder / "some.toml").write_text(
            f"stations = {files}\n{MAPS}[template.prior]\nname = 'continental'\n"
        )
        command = "survey", path, "-o", folder / "survey", "--no-report"
    return run(*command, "--jobs", 1, core=None, cwd=SOURCES[who])[1:]


def measure(stations, item):
    part, name, seed, who = item
    if part in ("rf", "nodes"):
        return array(part, name, who)
    if part == "compiling":
        return compiling(stations[name], who)
    prior = "--prior", "transdimensional" if part == "layers" else "continental"
    return invert(stations[name], who, "--seed", seed, *prior)


# For each part, its cases and the number of seeds.
PARTS = {
    "stations": (["h55a", "snu", "demo"], 5),
    "layers": (["h55a", "snu"], 3),
    "compiling": (["demo"], 1),
    "rf": (ARRAYS.values(), 1),
    "nodes": (ARRAYS.values(), 1),
}


def rows(parts, label):
    work = partial(measure, prepare())
    for part in parts:
        names, seeds = PARTS[part]
        for name in names:
            items = [(part, name, seed, who) for seed in range(seeds) for who in SOURCES]
            found = np.reshape(resumable(f"against_release-{label}", work, items, 1), (seeds, 2, 2))
            then, now = np.median(found[..., 0], axis=0).tolist()
            yield part, name, then, now, now / then, int(found[:, 1, 1].max())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--label", default="current")
    given = parser.parse_args()
    need_shared()
    headings = "Part", "Case", f"{RELEASE} (s)", "Now (s)", "Share", "Memory now (MB)"
    table(headings, rows(given.parts, given.label))
