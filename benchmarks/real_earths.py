"""How often the error bars hold over earths that no prior made (tests/earths.py).

    python benchmarks/real_earths.py [--tuning] [--count N] [--prior NAME] [--max-steps N] [--label NAME]

The default seeds are kept apart: try changes with --tuning. Results gather in out/benchmarks under
the label, and a run carries on from them. Only the public API is used, so an earlier release on
PYTHONPATH can be measured on the same stations.
"""

import argparse
import json
import time
from functools import partial

from common import DATA, OUT, need_shared, resumable, table  # isort: skip

import earths
import numpy as np

import mcinv

NAMES = "moho_depth", "crust_vpvs", "crust_vp", "lowermost_crust_vs"
KEPT_APART = 12_000


def invert(prior, max_steps, seed):
    folder = OUT / "earths" / str(seed)
    if not (folder / "truth.json").exists():
        earths.station(folder, seed, DATA / "crust1")
    began = time.process_time()
    truth = json.loads((folder / "truth.json").read_text())
    try:
        result = mcinv.invert(
            folder / "station.toml", prior, seed=seed, jobs=1, max_steps=max_steps
        )
    except mcinv.InputError as error:
        return {
            "seconds": 0,
            "truth": truth,
            "reliable": False,
            "converged": False,
            "warnings": [str(error)],
        }
    return {
        "seconds": time.process_time() - began,
        "truth": truth,
        "found": result.summary().T.to_dict(),
        "reliable": result.reliable,
        "converged": result.converged,
        "warnings": result.warnings,
    }


def scores(title, results, key="reliable"):
    used = [r for r in results if r.get(key)]
    if not used:
        return title, f"0 of {len(results)}", *[""] * 8
    truth = np.array([[r["truth"][name] for name in NAMES] for r in used])
    mean, sd, low, high = (
        np.array([[r["found"][name][key] for name in NAMES] for r in used])
        for key in ("mean", "sd", "q05", "q95")
    )
    miss = np.maximum(low - truth, 0) + np.maximum(truth - high, 0)
    score = high - low + 20 * miss  # of a 90% interval (Gneiting & Raftery 2007)
    error = (mean - truth)[:, 0]
    return (
        title,
        f"{len(used)} of {len(results)}",
        *(f"{share:.0%}" for share in np.mean(miss == 0, axis=0)),
        int(np.sum(np.abs(error) > 3 * sd[:, 0])),
        f"{error.mean():+.2f}",
        f"{np.median(sd[:, 0]):.2f}",
        f"{score[:, 0].mean():.1f}",
    )


def show(results):
    headings = "Earth", "Reliable", "Moho", "Vp/Vs", "Vp", "Lowermost Vs", "Beyond 3 sd"
    by_kind = {kind: [r for r in results if r["truth"]["kind"] == kind] for kind in earths.KINDS}
    table(
        [*headings, "Bias (km)", "Median sd (km)", "Interval score (km)"],
        [
            scores(*item)
            for item in (*by_kind.items(), ("All", results), ("Flagged or not", results, "found"))
        ],
    )
    converged, seconds = np.transpose([(r["converged"], r["seconds"]) for r in results])
    print(
        f"{converged.sum():.0f} converged; CPU time: median {np.median(seconds):.1f} s, mean {seconds.mean():.1f} s."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("--count", type=int, default=204)
    parser.add_argument("--prior")
    parser.add_argument("--max-steps", type=int)
    parser.add_argument("--label", default="current")
    given = parser.parse_args()
    need_shared()
    seeds = np.arange(given.count) + KEPT_APART * (not given.tuning)
    show(
        resumable(
            f"real_earths-{given.label}-{given.prior}",
            partial(invert, given.prior, given.max_steps),
            seeds.tolist(),
        )
    )
