"""How often the error bars hold from raw records with real noise (tests/real_noise.py).

    python benchmarks/raw_earths.py [--tuning] [--count N] [--kinds "rock,no Moho"] [--label NAME]

--count is for each kind. The other options are those of real_earths.py.
"""

from functools import partial

from common import DATA, OUT, need_shared, resumable, table  # isort: skip

import numpy as np
import real_noise
from real_earths import NAMES, arguments, judged, show

import mcinv
from mcinv.posterior.moho import gains

KEPT_APART = 16_000


def invert(given, item):
    kind, seed = item
    folder = OUT / "raw_earths" / f"{kind}-{seed}"
    try:
        if not (folder / "truth.json").exists():
            real_noise.station(folder, seed, DATA, kind)
    except mcinv.InputError:
        return {"seconds": 0, "reliable": False, "converged": False, "truth": {"kind": kind}}
    terms, model = mcinv.log_posterior(folder).terms, real_noise.truth(seed, kind)[0]
    return judged(folder, given, seed) | {"true_gain": float(gains(terms, model.batch)[0])}


if __name__ == "__main__":
    parser = arguments(__doc__, 30)
    parser.add_argument("--kinds", default=",".join(real_noise.KINDS))
    given = parser.parse_args()
    need_shared()
    kinds = given.kinds.split(",")
    items = [
        (kind, i + KEPT_APART * (not given.tuning)) for i in range(given.count) for kind in kinds
    ]
    results = resumable(f"raw_earths-{given.label}-{given.prior}", partial(invert, given), items)
    show(
        results,
        {kind: [kind] for kind in kinds} | {"All covers": real_noise.COVERS},
        (*NAMES, "z2p5"),
    )
    covered = [r for r in results if r["truth"]["kind"] in real_noise.COVERS]
    groups = {
        "multiples over half strength": lambda r: r["truth"].get("multiples", 0) > 0.5,
        "multiples under that": lambda r: r["truth"].get("multiples", 0) <= 0.5,
        "the true earth gains over 3 from its Moho": lambda r: r.get("true_gain", 0) > 3,
        "it gains less": lambda r: r.get("true_gain", 0) <= 3,
    }
    verdicts = {
        title: [r["reliable"] for r in covered if is_in(r)] for title, is_in in groups.items()
    }
    table(["Where", "Reliable"], ((k, f"{sum(v)} of {len(v)}") for k, v in verdicts.items()))
    for kind in {"rock", "band-passed"} & set(kinds):
        own = [
            r["found"]["sediment_thickness"]["q50"]
            for r in results
            if "found" in r and r["truth"]["kind"] == kind
        ]
        print(f"Median sediment for {kind}, which has none: {np.median(own):.2f} km")
