"""How often the error bars hold for other programs' traces: band-passed, of any scale, and in each rotation.

The earths are bare rock from tests/earths.py. Each station has 30 events with no Gaussian, and a dispersion curve.
The options are those of real_earths.py, and the default seeds are kept apart.
"""

import json
from dataclasses import replace
from functools import partial

from common import OUT, inverted, resumable, table  # isort: skip

import earths
import foreign
import numpy as np
from real_earths import arguments, show

import mcinv

ROTATIONS, EVENTS, KEPT_APART = ("ZR", "LQ", "PSV"), 30, 25_002


def invert(given, seed):
    rotation, rng = ROTATIONS[seed % 3], np.random.default_rng(seed)
    kind = rng.choice(["sharp Moho", "3% roughness", "gradual Moho", "mid-crustal interface"])
    while (model := earths.earth(kind, rng)).basement:
        pass
    band, scale = (rng.uniform(0.02, 0.1), rng.uniform(0.6, 2)), 10 ** rng.uniform(-1, 2)
    slowness = rng.uniform(0.042, 0.078, EVENTS)
    shallow = model.above(np.array([model.depths[model.moho] + 70]))
    traces = np.array([foreign.trace(p, rotation, model=shallow, band=band) for p in slowness])
    traces *= 1 - rng.uniform(0, 0.35) * (
        foreign.TIME[foreign.KEPT] > 0.27 * model.depths[model.moho]
    )
    traces += foreign.band_passed(rng.normal(0, rng.uniform(0.1, 0.2), traces.shape), band)
    made = {"gauss": None, "band": band, "rotation": rotation, "scale": "free"}
    made |= {"surface_velocities": (6.0, 3.4)} if rotation == "PSV" else {}
    events = mcinv.EventReceiverFunctions(
        foreign.TIME[foreign.KEPT], scale * traces, slowness, rng.uniform(0, 360, EVENTS), **made
    )
    (folder := OUT / "foreign" / str(seed)).mkdir(parents=True, exist_ok=True)
    curves = mcinv.read_station(earths.finish(folder, "", rotation, model, rng))
    result = inverted(replace(curves, receiver_functions=[events]), given.prior, seed=seed)
    return result | {"truth": json.loads((folder / "truth.json").read_text())}


if __name__ == "__main__":
    given = arguments(__doc__, 36).parse_args()
    seeds = (np.arange(given.count) + KEPT_APART * (not given.tuning)).tolist()
    results = resumable(f"foreign_traces-{given.label}", partial(invert, given), seeds)
    show(results, {rotation: [rotation] for rotation in ROTATIONS} | {"All": ROTATIONS})
    means = np.array([r["found"]["sediment_thickness"]["mean"] for r in results])
    row = float(np.median(means)), float(means.max()), int(np.sum(means > 0.4))
    table(["Sediment on bare rock: median (km)", "Most", "Stations with over 0.4 km"], [row])
