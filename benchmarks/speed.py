"""The cost of dispersion and of a whole inversion, in disba calls timed in the same run.

Name parts to run only those: kernels, inversions, extras, scaling.
"""

import cProfile
import os
import pstats
import sys
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from common import (
    disba_call,
    in_disba_calls,
    in_parallel,
    need_shared,
    run,
    seconds,
    standard_model,
    start,
    table,
)  # isort: skip
from support import ECUADOR, ecuador_station, real_station

import mcinv
from mcinv.forward.surface_waves import SurfaceWaves
from mcinv.sampling.kernel import walk
from mcinv.sampling.metropolis import Metropolis
from mcinv.sampling.mixture import fit_mixture
from mcinv.sampling.space import Space
from mcinv.simulation.stations import PERIODS, demo_model, simulate

SEEDS = range(5)
PRIORS = "--prior", "wu2024", "--prior", "two-layer-crust", "--prior", "gradational-moho"


def dispersion():
    solver = SurfaceWaves(
        [("phase", PERIODS), ("group", PERIODS[:14])], spherical=False, attenuation=False
    )
    for count in 64, 1:
        models = standard_model().batch[np.zeros(count, dtype=int)]
        pairs = [(seconds(partial(solver, models), 20) / count, disba_call(3)) for _ in range(15)]
        ours, theirs = np.transpose(pairs)
        yield count, float(np.median(ours)) * 1e6, f"{np.median(theirs / ours):.0f}"


def reflection_share():
    """What the PmP and SmS terms add to the cost of a Metropolis step of the demo station."""
    station, walks = simulate(demo_model(), reflections=True), []
    start = np.vstack(mcinv.invert(station, jobs=1)["parameters"])
    for data in station, replace(station, autocorrelations=()):
        space = Space(mcinv.log_posterior(data))
        positions, rng = space.positions(start), np.random.default_rng(0)
        mixture = fit_mixture(positions, 5, rng)
        mover = Metropolis(space.target).mover(
            space.surrogate(positions[::16]), mixture, rng, 0.5, False, 1.0
        )
        walks.append(partial(walk, mover, positions[::48], rng, 48, 6, space))
    ratios = [
        seconds(walks[0], 1) / seconds(walks[1], 1) for _ in range(25)
    ]  # in turn, against drift
    return f"{np.median(ratios) - 1:.0%}"


def cost(path, folder, seeds, *options):
    """The median CPU time and disba calls, and the most memory, of whole processes."""
    common = "invert", path, "-o", folder / "out", "--jobs", 1, *options
    cpu, calls, memory = np.transpose([in_disba_calls(*common, "--seed", s) for s in seeds])
    return float(np.median(cpu)), int(np.median(calls)), int(memory.max())


def inversions(stations, folder):
    for name, path in stations.items():
        found = cost(path, folder, SEEDS, "--no-report", "--prior", "continental")
        info = mcinv.read_posterior(folder / "out")._summary
        least = np.nanmin([item["ess_bulk"] or np.nan for item in info.parameters.values()])
        yield name, *found, round(info.sampling["proposals"] / least), info.converged


def extras(stations, folder):
    """A seed gives the same draws with and without a report, so the difference is the report's."""
    plain, full, emcee = (
        cost(stations["demo"], folder, SEEDS, *options)[1]
        for options in (["--no-report"], ["--report"], ["--no-report", "--sampler", "emcee"])
    )
    yield "What the demo's report adds (disba calls)", full - plain
    yield "emcee over Metropolis, on the demo", emcee / plain
    poor = [cost(ecuador_station(name, folder), folder, [0], "--no-report")[1] for name in ECUADOR]
    yield (
        "The stations of Ecuador: median, most (disba calls)",
        f"{np.median(poor):.0f}, {max(poor)}",
    )


def profile(path):
    station, profiler = mcinv.read_station(path), cProfile.Profile()
    profiler.runcall(mcinv.invert, station, jobs=1)
    stats = pstats.Stats(profiler).stats
    spent = {(Path(file).stem, name): item[3] for (file, _, name), item in stats.items()}
    total, kernels = (
        spent["inversion", "invert"],
        [("_modes", "one_mode"), ("_propagator", "propagate")],
    )
    parts = {
        "Dispersion kernel": spent[kernels[0]],
        "Receiver-function kernel": spent[kernels[1]],
        "numpy around them: models, flattening, whitening": spent["joint", "log_likelihood"]
        - sum(map(spent.get, kernels)),
        "Fitting proposals": spent["mixture", "fit_mixture"],
        "The test of the harmonics": spent["band", "directions"],
        "The evidence for a Moho, with its own share of the above": spent["moho", "moho_support"],
    }
    return [(name, f"{part / total:.0%}") for name, part in parts.items()]


def two_cores(path, folder):
    """The throughput of --jobs 2 over that of two unconnected processes."""
    common = "invert", path, "--no-report", "-o"
    began = time.perf_counter()
    for process in [start(*common, folder / f"apart{c}", "--jobs", 1, core=c) for c in (0, 1)]:
        process.wait()
    apart = (time.perf_counter() - began) / 2
    return apart / run(*common, folder / "joint", "--jobs", 2, core=None)[0]


def two_cores_sampling(path):
    """The same with the start of the process and the reading left out."""
    station = mcinv.read_station(path)
    mcinv.check(station)
    clock = [time.perf_counter()]
    in_parallel(partial(mcinv.invert, jobs=1), [station] * 2)
    clock.append(time.perf_counter())
    mcinv.invert(station, jobs=2)
    apart, joint = np.diff([*clock, time.perf_counter()])
    return apart / 2 / joint


def tenfold(folder):
    def cost(name, events=30, periods=20, chains=4):
        path = mcinv.synthesize(demo_model(), folder / name, events=events)
        x = np.geomspace(8, 80, periods)
        c = mcinv.forward.dispersion(demo_model(), x) + np.random.default_rng(0).normal(
            0, 0.015, periods
        )
        np.savetxt(path.with_name("rayleigh_phase.txt"), np.column_stack([x, c, 0.015 + 0 * x]))
        return np.array(
            run(
                "invert", path, "-o", folder / "out", "--no-report", "--jobs", 1, "--chains", chains
            )[1:]
        )

    base = cost("base")
    for name, change in {
        "events": {"events": 300},
        "periods": {"periods": 200},
        "draws": {"chains": 40},
    }.items():
        yield name, *(cost(name, **change) / base).tolist()


def scaling(stations, folder):
    h55a = stations["h55a"]
    table(["Ten times the", "Time ratio", "Memory ratio"], tenfold(folder))
    yield "PmP and SmS add to a step", reflection_share()
    wall = run("compare", h55a, *PRIORS, "-o", folder / "priors", core=None)[0]
    yield "Three priors on h55a, on two cores, with reports (s)", wall
    shares = [(two_cores(h55a, folder), two_cores_sampling(h55a)) for _ in range(3)]
    whole, sampling = np.median(shares, axis=0)
    yield (
        "`--jobs 2` over two unconnected processes; `invert` alone",
        f"{whole:.0%}; {sampling:.0%}",
    )


def starting(path, folder):
    yield "`mcinv --help` (s)", float(np.median([run("--help")[0] for _ in range(5)]))
    os.environ["NUMBA_CACHE_DIR"] = str(folder / "cache")
    cold, warm = (cost(path, folder, [0], "--no-report", "--max-steps", 4)[0] for _ in range(2))
    yield "First-use compilation (s)", cold - warm


if __name__ == "__main__":
    need_shared()
    parts = sys.argv[1:] or ["kernels", "inversions", "extras", "scaling"]
    print(f"One disba call takes {disba_call() * 1e3:.1f} ms.\n")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        stations = {name: real_station(name, folder) for name in ("h55a", "snu")}
        stations["demo"] = mcinv.synthesize(demo_model(), folder / "demo")
        mcinv.invert(stations["demo"], jobs=1, max_steps=4)  # so that no run has to compile
        if "inversions" in parts:
            headings = "Station", "CPU time (s)", "disba calls", "Memory (MB)"
            headings += "Models for an effective draw, with the warm-up", "Converged"
            table(headings, inversions(stations, folder))
            table(["Where the time of H55A goes", "Share"], profile(stations["h55a"]))
        for part in extras, scaling:
            if part.__name__ in parts:
                table(["", "Measured"], part(stations, folder))
        if "kernels" in parts:
            table(["Models in a batch", "µs a model", "Times faster than disba"], dispersion())
            table(["", "Measured"], starting(stations["demo"], folder))
