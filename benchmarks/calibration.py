"""How often the 90% intervals hold the truth, at synthetic stations drawn from the prior wu2024.

Name cases on the command line to run only those.
"""

import sys
from dataclasses import replace

from common import resumable, table  # isort: skip

import numpy as np

import mcinv
from mcinv.forward import reported_quantities
from mcinv.priors import named_prior
from mcinv.simulation.stations import simulate

NAMES = "moho_depth", "crust_vpvs", "lowermost_crust_vs"
PRIOR = named_prior("wu2024")


CASES = {
    "wu2024": {"count": 100},
    "with PmP and SmS": {"data": {"reflections": True}},
    "energy weight 0.5": {"options": {"energy_weight": 0.5}},
    "energy weight 2": {"options": {"energy_weight": 2.0}},
    "paper's energy": {"options": {"energy": "paper"}},
    "paper's recipe": {"sampler": "wu2024"},
}


def invert(task):
    case, seed = CASES[task[0]], task[1]
    model = PRIOR.models(PRIOR.draw(1, 1000 + seed))[0]
    station = simulate(model, seed, **case.get("data", {}))
    station = replace(station, options=replace(station.options, **case.get("options", {})))
    result = mcinv.invert(
        station, PRIOR, sampler=case.get("sampler", "metropolis"), seed=seed, jobs=1
    )
    truth, found = reported_quantities(model), result._summary.parameters
    held = [found[name]["q05"] <= truth[name] <= found[name]["q95"] for name in NAMES]
    # The recipe is always flagged, for being no posterior; only its other reasons count here.
    flagged = len(result._summary.reasons) > ("sampler" in case)
    found = (
        flagged,
        *held,
        found["moho_depth"]["sd"],
        abs(found["moho_depth"]["mean"] - truth["moho_depth"]),
    )
    return list(map(float, found))


def rows(names):
    for name in names:
        found = np.array(
            resumable(
                "calibration", invert, [(name, s) for s in range(CASES[name].get("count", 60))]
            )
        )
        for title, part in (
            (name, found[found[:, 0] == 0]),
            (f"{name}, flagged", found[found[:, 0] == 1]),
        ):
            if len(part):
                yield (
                    title,
                    len(part),
                    *(f"{x:.0%}" for x in part[:, 1:4].mean(axis=0)),
                    *(f"{x:.2f}" for x in np.median(part[:, 4:], axis=0)),
                )


if __name__ == "__main__":
    table(
        [
            "Case",
            "Stations",
            "Moho",
            "Vp/Vs",
            "Lowermost Vs",
            "Median Moho sd (km)",
            "Median Moho error (km)",
        ],
        rows(sys.argv[1:] or CASES),
    )
