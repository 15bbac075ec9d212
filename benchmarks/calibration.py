"""How often the 90% intervals hold the truth, at synthetic stations drawn from the prior.

Name cases on the command line to run only those.
"""

import sys
from dataclasses import replace

from common import in_parallel, table  # isort: skip

import numpy as np

import mcinv
from mcinv.forward import LayeredModel, reported_quantities
from mcinv.priors import named_prior
from mcinv.simulation.stations import simulate

NAMES = "moho_depth", "crust_vpvs", "lowermost_crust_vs"
PRIOR = named_prior("wu2024")


def with_step(model):
    """Velocities 3% lower in the upper half of the crust, and 3% higher in the lower half."""
    middle = (model.basement + model.moho) // 2
    for values in model.vp, model.vs:
        values[model.basement : middle] *= 0.97
        values[middle : model.moho] *= 1.03
    return model


def with_gradient(model):
    """The Moho spread over 5 km about its depth."""
    moho = model.depths[model.moho]
    ramp = moho + np.linspace(-2.5, 2.5, 11)
    tops = np.union1d(model.depths[np.abs(model.depths - moho) > 2.5], ramp)
    middles, columns = tops + np.diff(tops, append=tops[-1] + 1) / 2, []
    for name in "vp", "vs", "density":
        bridge = np.interp(middles, ramp[[0, -1]], model.at(name, ramp[[0, -1]]))
        columns.append(np.where(np.abs(middles - moho) < 2.5, bridge, model.at(name, middles)))
    source = np.searchsorted(model.depths, middles) - 1
    return LayeredModel(
        np.diff(tops, append=tops[-1]),
        *columns,
        model.qp[source],
        model.qs[source],
        int(np.searchsorted(tops, ramp[5])),
        model.basement,
    )


CASES = {
    "default": {"count": 100},
    "with PmP and SmS": {"data": {"reflections": True}},
    "energy weight 0.5": {"options": {"energy_weight": 0.5}},
    "energy weight 2": {"options": {"energy_weight": 2.0}},
    "paper's energy": {"options": {"energy": "paper"}},
    "paper's recipe": {"sampler": "wu2024"},
    "mid-crustal step": {"change": with_step},
    "5 km Moho gradient": {"change": with_gradient},
}


def invert(task):
    case, seed = CASES[task[0]], task[1]
    model = case.get("change", lambda model: model)(PRIOR.models(PRIOR.draw(1, 1000 + seed))[0])
    station = simulate(model, seed, **case.get("data", {}))
    station = replace(station, options=replace(station.options, **case.get("options", {})))
    result = mcinv.invert(station, sampler=case.get("sampler", "metropolis"), seed=seed, jobs=1)
    truth, found = reported_quantities(model), result._summary.parameters
    held = [found[name]["q05"] <= truth[name] <= found[name]["q95"] for name in NAMES]
    # The recipe is always flagged, for being no posterior; only its other reasons count here.
    flagged = len(result._summary.reasons) > ("sampler" in case)
    return (
        flagged,
        *held,
        found["moho_depth"]["sd"],
        abs(found["moho_depth"]["mean"] - truth["moho_depth"]),
    )


def rows(names):
    for name in names:
        found = np.array(
            in_parallel(invert, [(name, s) for s in range(CASES[name].get("count", 60))])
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
