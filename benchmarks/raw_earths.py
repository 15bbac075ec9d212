"""How often the error bars hold from raw records with real noise (tests/real_noise.py).

    python benchmarks/raw_earths.py [--tuning] [--count N] [--kinds "rock,no Moho"] [--label NAME]

--count is for each kind. The other options are those of real_earths.py.
"""

from functools import partial

from common import DATA, OUT, need_shared, resumable  # isort: skip

import numpy as np
import real_noise
from real_earths import NAMES, arguments, judged, show

import mcinv
from mcinv.posterior.parts import moho_support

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
    return judged(folder, given, seed) | {"true_gain": moho_support(terms, model.batch).gain}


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
    gains = [r.get("true_gain", 0) for r in results if r["truth"]["kind"] in real_noise.COVERS]
    print(
        f"Even the true earth gains under 3 from its Moho at {np.sum(np.less(gains, 3))} of {len(gains)}."
    )
    for kind in {"rock", "band-passed"} & set(kinds):
        own = [
            r["found"]["sediment_thickness"]["q50"]
            for r in results
            if "found" in r and r["truth"]["kind"] == kind
        ]
        print(f"Median sediment for {kind}, which has none: {np.median(own):.2f} km")
