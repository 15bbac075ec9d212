"""Our dispersion against disba's, and the error of cutting the default prior into few layers."""

from dataclasses import replace
from functools import partial
from unittest import mock

from common import in_parallel, table  # isort: skip

import numpy as np

from mcinv.forward import dispersion, receiver_function
from mcinv.priors import Prior, named_prior
from mcinv.simulation.stations import PERIODS, RF_TIMES

DRAWS, CHUNK = 10_000, 100
PRIOR = named_prior("wu2024")
FAMILIES = {
    "prior draws": (PRIOR, DRAWS),
    "low-velocity zones": (
        Prior([replace(u, increasing=False, jump=False) for u in PRIOR.units]).with_bounds(
            {"crust_vs": [2.6, 4.2]}
        ),
        1000,
    ),
    "slow sediment": (
        PRIOR.with_bounds({"sediment_vs_1": [0.2, 0.6], "sediment_vs_2": [0.4, 1.2]}),
        1000,
    ),
}


def differences(task):
    family, seed = task
    prior = FAMILIES[family][0]
    models, worst = prior.models(prior.draw(CHUNK, seed)), []
    for wave in "rayleigh", "love":
        for kind, periods in ("phase", PERIODS), ("group", PERIODS[:14]):
            curves = partial(dispersion, periods=periods, wave=wave, kind=kind, attenuation=False)
            gaps = np.abs(curves(models) - curves(models, backend="disba"))
            # disba differences two roots. Where a curve bends sharply, that needs a smaller step.
            if kind == "group" and (sharp := gaps.max(axis=1) > 1e-3).any():
                with mock.patch("mcinv.forward._disba._GROUP_STEP", 0.001):
                    finer = np.abs(curves(models[sharp]) - curves(models[sharp], backend="disba"))
                gaps[sharp] = np.minimum(gaps[sharp], finer)
            worst.append(gaps.max(axis=1))
    return np.transpose(worst)


def discretisation():
    fine = Prior([replace(u, layers=u.layers * 6) if u.layers > 1 else u for u in PRIOR.units])
    points = PRIOR.draw(300, 1)
    predictions = {
        "Rayleigh phase (km/s)": lambda m: dispersion(m, PERIODS),
        "Rayleigh group (km/s)": lambda m: dispersion(m, PERIODS[:14], kind="group"),
        "receiver function to 10 s": lambda m: receiver_function(m, RF_TIMES[200:400:4]),
    }
    for name, predict in predictions.items():
        error = np.sqrt(
            np.mean((predict(PRIOR.models(points)) - predict(fine.models(points))) ** 2, axis=1)
        )
        yield name, float(np.median(error)), float(np.quantile(error, 0.9))


if __name__ == "__main__":
    rows = []
    for family, (_, count) in FAMILIES.items():
        found = np.concatenate(
            in_parallel(differences, [(family, s) for s in range(count // CHUNK)])
        )
        beyond = int(np.sum(~(found < [1e-4, 2e-3, 1e-4, 2e-3]).all(axis=1)))
        rows.append([family, count, *found.max(axis=0).tolist(), beyond])
    table(
        [
            "Largest difference from disba (km/s)",
            "Models",
            "Rayleigh phase",
            "Rayleigh group",
            "Love phase",
            "Love group",
            "Models beyond 1e-4 or 2e-3",
        ],
        rows,
    )
    table(["rms change with six times the layers", "Median", "90th percentile"], discretisation())
