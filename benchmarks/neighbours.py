"""What neighbours add to an array with ambiguous and poor stations, and whether its maps' errors hold.

    python benchmarks/neighbours.py [--tuning] [--label NAME]

No station is inverted here. Each takes the error and the sd of one inversion of real_earths.py,
which must have run under that label; tests/arrays.py then spoils a third of them.
"""

import argparse
import json

from common import OUT, table  # isort: skip

import arrays
import numpy as np


def scored(seed, errors):
    found = arrays.trial(seed, errors)
    return (found.pop("array"), *found.values())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("--label", default="current")
    given = parser.parse_args()
    with (OUT / f"real_earths-{given.label}-None.jsonl").open() as log:
        results = [result for _, result in sorted(map(json.loads, log)) if result["reliable"]]
    mohos = [(r["found"]["moho_depth"], r["truth"]["moho_depth"]) for r in results]
    errors = np.array([(found["mean"] - truth, found["sd"]) for found, truth in mohos])
    rows = [scored(seed + 1000 * (not given.tuning), errors) for seed in range(36)]
    values = np.array([row[1:] for row in rows])
    headings = (
        "Array",
        "One Moho",
        "rms (km)",
        "With the flagged dropped",
        "Stations held",
        "Cells held",
    )
    totals = [
        (name, *how(values, axis=0).tolist())
        for name, how in {"Mean": np.mean, "Least": np.min, "Most": np.max}.items()
    ]
    table(headings, [*rows, *totals])
