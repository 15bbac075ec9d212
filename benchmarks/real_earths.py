"""How often the error bars hold over earths that no prior made (tests/earths.py).

    python benchmarks/real_earths.py [--tuning] [--count N] [--prior NAME] [--max-steps N] [--label NAME]

The default seeds are kept apart: try changes with --tuning. Results gather in out/benchmarks under
the label, and a run carries on from them. --set KEY=VALUE changes the error model.
"""

import argparse
import json
from functools import partial

from common import DATA, OUT, changed_errors, inverted, need_shared, resumable, table  # isort: skip

import earths
import numpy as np

import mcinv

NAMES = "moho_depth", "crust_vpvs", "crust_vp", "lowermost_crust_vs"
KEPT_APART = 12_000


def invert(given, seed):
    folder = OUT / "earths" / str(seed)
    if not (folder / "truth.json").exists():
        earths.station(folder, seed, DATA / "crust1")
    return judged(folder, given, seed)


def judged(folder, given, seed):
    truth = {"truth": json.loads((folder / "truth.json").read_text())}
    try:
        station = changed_errors(mcinv.read_station(folder), given.set)
        return inverted(station, given.prior, seed=seed, max_steps=given.max_steps) | truth
    except mcinv.InputError as error:
        return {
            "seconds": 0,
            "reliable": False,
            "converged": False,
            "warnings": [str(error)],
        } | truth


def scores(title, results, names, key="reliable"):
    used = [r for r in results if r.get(key)]
    if not used:
        return title, f"0 of {len(results)}", *[""] * (len(names) + 4)
    truth = np.array([[r["truth"][name] for name in names] for r in used])
    mean, sd, low, high = (
        np.array([[r["found"][name][key] for name in names] for r in used])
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
        f"{error.mean():+.2f} ± {error.std() / np.sqrt(max(error.size - 1, 1)):.2f}",
        f"{np.median(sd[:, 0]):.2f}",
        f"{score[:, 0].mean():.1f}",
    )


def show(results, groups, names=NAMES):
    """``groups`` maps each row's title to its kinds of earth."""
    rows = [
        (title, [r for r in results if r["truth"]["kind"] in kinds])
        for title, kinds in groups.items()
    ]
    table(
        [
            "Earth",
            "Reliable",
            *names,
            "Beyond 3 sd",
            "Bias (km)",
            "Median sd (km)",
            "Interval score (km)",
        ],
        [
            *(scores(*row, names) for row in rows),
            scores("Flagged or not", rows[-1][1], names, "found"),
        ],
    )
    shares = [r["replicated"] for r in results if "replicated" in r]
    names = sorted({name for own in shares for name in own})
    means = (np.mean([own[name] for own in shares if name in own]) for name in names)
    table(
        ["Data", "Within the 90% band of the replicates"],
        zip(names, map("{:.0%}".format, means), strict=True),
    )
    converged, seconds = np.transpose([(r["converged"], r["seconds"]) for r in results])
    print(
        f"{converged.sum():.0f} converged; CPU time: median {np.median(seconds):.1f} s, mean {seconds.mean():.1f} s."
    )


def arguments(description, count):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("--count", type=int, default=count)
    parser.add_argument("--prior")
    parser.add_argument("--max-steps", type=int)
    parser.add_argument("--label", default="current")
    parser.add_argument("--set", action="append", default=[])
    return parser


if __name__ == "__main__":
    given = arguments(__doc__, 204).parse_args()
    need_shared()
    seeds = (np.arange(given.count) + KEPT_APART * (not given.tuning)).tolist()
    results = resumable(f"real_earths-{given.label}-{given.prior}", partial(invert, given), seeds)
    show(results, {kind: [kind] for kind in earths.KINDS} | {"All": earths.KINDS})
