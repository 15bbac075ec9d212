"""Recovery at sea, on an ice shelf, with anisotropy, with amplification and with S waves (tests/settings.py).

    python benchmarks/beyond_land.py [--tuning] [--count N] [--label NAME] [CASE ...]

The default seeds are kept apart: try changes with --tuning. A run carries on from out/benchmarks.
"""

import argparse
import time
from functools import partial

from common import resumable, table  # isort: skip

import numpy as np
import settings

import mcinv
from mcinv.forward import reported_quantities

KEPT_APART = 22_000
USUAL = "moho_depth", "crust_vpvs"
COVERED = *USUAL, "sediment_thickness"
AFLOAT = *USUAL, "ice_thickness", "water_thickness"
LOWER = *USUAL, "lower_crust_vpvs", "crust_vp"


def stepped(rng):
    return settings.with_drop(settings.land(rng), rng.uniform(70, 140), rng.uniform(0.2, 0.4))


# The earth, the prior, the further data, the number of stations, and the quantities that are judged.
CASES = {
    "default": (settings.land, None, (), 30, LOWER),
    "amplification": (settings.land, None, ("amplification",), 30, LOWER),
    "ocean": (settings.sea_floor, "ocean", (), 30, COVERED),
    "ice-shelf": (settings.ice_shelf, "ice-shelf", (), 30, AFLOAT),
    "anisotropic": (
        settings.anisotropic,
        "anisotropic",
        ("love",),
        30,
        (*USUAL, "crust_anisotropy", "mantle_anisotropy"),
    ),
    "basin": (settings.basin, None, (), 20, COVERED),
    "basin+S": (settings.basin, None, ("S",), 20, COVERED),
    "step": (stepped, "lithosphere", ("S",), 10, ("moho_depth", "lab_depth")),
    "no-step": (settings.land, "lithosphere", ("S",), 10, ("moho_depth",)),
}


def invert(case, seed):
    earth, prior, more, *_ = CASES[case]
    model = earth(np.random.default_rng(seed))
    station, began = settings.observed(model, seed, *more), time.process_time()
    result = mcinv.invert(station, prior, seed=seed, jobs=1)
    return {
        "seconds": time.process_time() - began,
        "truth": {name: float(value) for name, value in reported_quantities(model).items()},
        "found": result.summary().T.to_dict(),
        "converged": result.converged,
        "reliable": result.reliable,
        "warnings": result.warnings,
        "step": "The data ask for a drop" in repr(result),
    }


def scores(case, results):
    """Over all stations, whether they are flagged or not."""
    for name in CASES[case][4]:
        truth = np.array([r["truth"][name] for r in results])
        mean, sd, low, high = (
            np.array([r["found"][name][key] for r in results])
            for key in ("mean", "sd", "q05", "q95")
        )
        inside = np.mean((low <= truth) & (truth <= high))
        yield (
            case,
            name,
            f"{inside:.0%}",
            float(np.sqrt(np.mean((mean - truth) ** 2))),
            float(np.median(sd)),
        )


def counts(case, results):
    flags = (sum(r[key] for r in results) for key in ("converged", "reliable", "step"))
    return case, len(results), *flags, float(np.median([r["seconds"] for r in results]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("--count", type=int)
    parser.add_argument("--label", default="current")
    given, found = parser.parse_args(), {}
    for case in given.cases:
        seeds = np.arange(given.count or CASES[case][3]) + KEPT_APART * (not given.tuning)
        found[case] = resumable(
            f"beyond_land-{given.label}-{case}", partial(invert, case), seeds.tolist()
        )
    headings = "Case", "Stations", "Converged", "Reliable", "Ask for a step", "Median CPU time (s)"
    table(headings, (counts(*item) for item in found.items()))
    rows = (row for item in found.items() for row in scores(*item))
    table(["Case", "Quantity", "Within 90%", "rms error", "Median sd"], rows)
