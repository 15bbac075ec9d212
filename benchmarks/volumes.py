"""How often the 90% intervals of a 3-D model hold, in every quantity, at stations and between them.

    python benchmarks/volumes.py [--tuning] [--count N]

Each array has nine inverted stations about 30 km apart, whose dispersion errors are smooth in space.
"""

import argparse
from collections import defaultdict
from dataclasses import replace

from common import OUT, resumable, table  # isort: skip

import arrays
import earths
import numpy as np

import mcinv
from mcinv.data.sphere import points
from mcinv.forward import LayeredModel, dispersion, reported_quantities
from mcinv.survey.members import read_members
from mcinv.survey.profiles import columns
from mcinv.survey.volume import Volume

KINDS, DEPTHS, KEPT_APART = (
    ("smooth", "basin's edge", "step", "spread Moho"),
    np.array([1.0, 5, 20, 50]),
    23_000,
)
SIZE = 0.14  # of the layouts and the fields of tests/arrays.py


def array(seed):
    """Its stations' places, and its earth as a function of place."""
    kind, rng = KINDS[seed % 4], np.random.default_rng(seed)
    base = earths.earth(rng.choice(["sharp Moho", "3% roughness", "mid-crustal interface"]), rng)
    moho, *others = (
        arrays.random_moho(k, rng)
        for k in ["step" if kind == "step" else "smooth"] + ["smooth"] * 4
    )
    cover, edge = earths.sediment(rng, 2.5), rng.normal(0, 1, 2)

    def earth(place):
        x = place[None] / SIZE
        ratio, speed, mantle, basin = (field(x / 2)[0] - 38 for field in others)
        rows = np.column_stack([base.thickness, base.vp, base.vs])[base.basement :]
        crust, top = slice(base.moho - base.basement), cover.copy()
        thickness = (
            2.5 * max(np.tanh(x[0] @ edge / np.hypot(*edge)), 0)
            if kind == KINDS[1]
            else 0.3 * np.exp(basin / 4)
        )
        top[:, 0] *= max(thickness, 1e-6) / 2.5
        rows[crust, 0] *= (moho(x / (1 if kind == "step" else 2))[0] - thickness) / rows[
            crust, 0
        ].sum()
        rows[crust, 1:] *= (1 + 0.006 * speed) * np.array([1 + 0.007 * ratio, 1])
        rows[crust.stop : -4, 1:] *= 1 + 0.005 * mantle
        rows, index = np.vstack([top, rows]), len(top) + crust.stop
        if kind == "spread Moho":
            rows, index = earths.spread(rows, rows[:index, 0].sum(), 15)
        density = np.where(rows[:, 1] < 8.6, earths.density_of(rows[:, 1]), 0.4 * rows[:, 1])
        qs = np.where(np.arange(len(rows)) < index, 500.0, 200.0)
        return LayeredModel(*rows.T, density, 2.25 * qs, qs, index, len(top))

    return SIZE * arrays.layout(3, seed), earth


def invert(item):
    seed, i = item
    (places, earth), folder = array(seed), OUT / f"volumes/{seed}"
    model, periods = earth(places[i]), earths.PERIODS
    station = mcinv.read_station(earths.station(folder / f"data/{i}", 100 * seed + i, model=model))
    rng = np.random.default_rng([seed, 1])
    waves = (
        np.log(periods)[:, None] * rng.normal(0, 1.2, 60) + rng.normal(0, 1.2, (60, 2)) @ places[i]
    )
    smooth = np.cos(waves + rng.uniform(0, 2 * np.pi, 60)).sum(axis=1) / np.sqrt(30)
    errors = 0.9 * smooth + 0.43 * np.random.default_rng([seed, 2, i]).standard_normal(periods.size)
    curve = mcinv.DispersionCurve(periods, dispersion(model, periods) + 0.02 * errors, 0.02)
    station = replace(
        station, name=f"S{i}", latitude=places[i, 0], longitude=places[i, 1], dispersion=[curve]
    )
    mcinv.invert(
        station,
        "continental",
        seed=i,
        jobs=1,
        output=folder / f"stations/S{i}",
        report=False,
    )
    return True


def held(seed):
    """For each quantity, whether it is held at the stations and at as many places between them."""
    places, earth = array(seed)
    places = np.vstack([places, np.random.default_rng(seed).uniform(-2, 2, (9, 2)) * SIZE])
    models = [earth(place) for place in places]
    truth = [reported_quantities(model) for model in models]
    fields, draws = Volume(read_members(OUT / f"volumes/{seed}"), "").drawn(points(*places.T))
    for name in (name for name in draws if name in truth[0]):
        low, high = np.quantile(draws[name], [0.05, 0.95], axis=1)
        values = np.array([each[name] for each in truth])
        yield name, (low - 1e-3 <= values) & (values <= high + 1e-3)
    for name, (mean, sd) in list(columns(fields, DEPTHS).items())[:2]:
        is_held = (
            np.abs(np.transpose([model.at(name, DEPTHS) for model in models]) - mean) < 1.645 * sd
        )
        yield from (
            (f"{name} at {depth:g} km", row) for depth, row in zip(DEPTHS, is_held, strict=True)
        )
    other = np.append(np.roll(range(9), 4), np.roll(range(9, 18), 4))
    moho = np.array([each["moho_depth"] for each in truth])
    low, high = np.quantile(draws["moho_depth"] - draws["moho_depth"][other], [0.05, 0.95], axis=1)
    yield "difference in moho_depth", (low <= moho - moho[other]) & (moho - moho[other] <= high)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("--count", type=int, default=20)
    given = parser.parse_args()
    seeds, found = (
        (np.arange(given.count) + KEPT_APART * (not given.tuning)).tolist(),
        defaultdict(list),
    )
    resumable("volumes", invert, [(seed, i) for seed in seeds for i in range(9)])
    for seed in seeds:
        for name, is_held in held(seed):
            found[name].append(is_held)
    shares = {name: np.reshape(rows, (-1, 2, 9)).mean(axis=2) for name, rows in found.items()}
    table(
        ["Quantity", "At stations", "Between them", *KINDS],
        (
            [name, *(f"{v:.0%}" for v in [*s.mean(axis=0), *(s[k::4].mean() for k in range(4))])]
            for name, s in shares.items()
        ),
    )
