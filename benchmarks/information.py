"""What each kind of data adds: the posterior's sd and error at the demo station, over noise draws."""

from dataclasses import replace

from common import in_parallel, table  # isort: skip

import numpy as np

import mcinv
from mcinv.forward import reported_quantities
from mcinv.simulation.stations import demo_model, simulate

NAMES = "moho_depth", "crust_vp", "crust_vpvs"
NOISE_DRAWS = 4
CASES = (
    "dispersion",
    "dispersion, waveform",
    "dispersion, waveform, energy",
    "dispersion, waveform, energy, PmP",
    "dispersion, waveform, energy, PmP, SmS",
    "waveform",
    "waveform, PmP",
    "waveform, energy",
    "waveform, energy, PmP",
)


def invert(task):
    kinds, station = task[0], simulate(demo_model(), task[1], reflections=True)
    station = replace(
        station,
        dispersion=station.dispersion * ("dispersion" in kinds),
        receiver_functions=station.receiver_functions * ("waveform" in kinds),
        autocorrelations=station.autocorrelations[: ("PmP" in kinds) + ("SmS" in kinds)],
        options=replace(station.options, energy="matched" if "energy" in kinds else "off"),
    )
    result, truth = (
        mcinv.invert(station, "wu2024", seed=task[1], jobs=1),
        reported_quantities(demo_model()),
    )
    return [(result[name].std(), result[name].mean() - truth[name]) for name in NAMES]


def rows():
    for kinds in CASES:
        found = np.array(in_parallel(invert, [(kinds, seed) for seed in range(NOISE_DRAWS)]))
        yield kinds, *np.sqrt(np.mean(found**2, axis=0)).ravel().tolist()


if __name__ == "__main__":
    table(["Data", *(f"{name} {column}" for name in NAMES for column in ("sd", "error"))], rows())
