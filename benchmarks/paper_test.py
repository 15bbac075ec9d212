"""The synthetic test of Wu et al. (2024): what the H-κ energy adds, and the bias of the Moho."""

from dataclasses import replace

from common import in_parallel, table  # isort: skip

import numpy as np

import mcinv
from mcinv.forward import reported_quantities
from mcinv.priors import named_prior
from mcinv.simulation.stations import simulate

NOISE_DRAWS = 12
PAPER_CUTS = {
    "moho_depth": "90%",
    "crust_vpvs": "75%",
    "lowermost_crust_vs": "75%",
    "uppermost_mantle_vs": "67%",
}


def true_model():
    """29 km, bulk Vp/Vs 1.74 rising with depth, lowermost crust of 3.66 km/s, sediment on top."""
    values = [0.6, 1.6, 2.3, 29.0, 3.2, 3.38, 3.5, 3.6, 3.69, 1.74, 4.3, 4.32, 4.25, 4.25, 4.35]
    model = named_prior("wu2024").models(values)[0]
    crust = slice(model.basement, model.moho)
    model.vs[crust] *= 3.66 / reported_quantities(model)["lowermost_crust_vs"]
    model.vp[crust] = model.vs[crust] * np.linspace(1.70, 1.78, model.vs[crust].size)
    model.vp[crust] *= 1.74 / reported_quantities(model)["crust_vpvs"]
    return model


def invert(task):
    energy, seed = task
    station = simulate(true_model(), seed)
    result = mcinv.invert(
        replace(station, options=replace(station.options, energy=energy)),
        "wu2024",
        seed=seed,
        jobs=1,
    )
    return [(result[name].mean(), result[name].std()) for name in PAPER_CUTS]


if __name__ == "__main__":
    found = {
        e: np.array(in_parallel(invert, [(e, s) for s in range(NOISE_DRAWS)]))
        for e in ("off", "matched", "paper")
    }
    sd = {energy: values[..., 1].mean(axis=0) for energy, values in found.items()}
    table(
        ["Quantity", "sd without energy", "sd with", "Our cut", "The paper's cut"],
        [
            (
                name,
                sd["off"][i],
                sd["matched"][i],
                f"{1 - sd['matched'][i] / sd['off'][i]:.0%}",
                cut,
            )
            for i, (name, cut) in enumerate(PAPER_CUTS.items())
        ],
    )
    errors = {energy: values[:, 0, 0] - 29 for energy, values in found.items()}
    table(
        ["`energy`", "Moho bias (km)"],
        [
            (e, f"{x.mean():+.2f} ± {x.std(ddof=1) / np.sqrt(x.size):.2f}")
            for e, x in errors.items()
        ],
    )
