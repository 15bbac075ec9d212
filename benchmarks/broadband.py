"""The 23 broadband stations in ../shared/data/sase, from their raw records and the global maps alone.

    python benchmarks/broadband.py [--pmp] [--prior NAME] [--label NAME]

--pmp adds the autocorrelations of the P coda. Results gather in out/benchmarks, and a run carries on from them.
"""

import argparse
from functools import partial

from common import DATA, OUT, inverted, need_shared, resumable, table  # isort: skip

import numpy as np
import pandas as pd
from nodal import THEIR_ERROR, moho

import mcinv

ARRAY = DATA / "sase"


def invert(given, name):
    folder, records = OUT / f"broadband-{given.label}" / name, ARRAY / "waveforms" / name
    try:
        mcinv.compute_receiver_functions(records, folder, maps="global", jobs=1)
        if given.pmp:
            mcinv.autocorrelate_coda(records, folder, jobs=1)
        return inverted(mcinv.read_station(folder), given.prior)
    except mcinv.InputError as error:
        return {"reliable": False, "codes": ["refused"], "warnings": [str(error)]}


def row(name, result, theirs):
    if "found" not in result:
        return name, "refused", "", theirs, "", ""
    mean, sd = moho(result), moho(result, "sd")
    apart = f"{(mean - theirs) / np.hypot(sd, THEIR_ERROR):+.1f}"
    flags = ", ".join(result["codes"]) or "reliable"
    return name, flags, f"{mean:.1f} ± {sd:.1f}", theirs, apart, result["seconds"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pmp", action="store_true")
    parser.add_argument("--prior")
    parser.add_argument("--every", type=int, default=1, help="take only every so many stations")
    parser.add_argument("--label", default="current")
    given = parser.parse_args()
    need_shared()
    given.label += f"-{given.prior}" * bool(given.prior) + "-pmp" * given.pmp
    names = sorted(path.name for path in (ARRAY / "waveforms").iterdir())[:: given.every]
    results = resumable(f"broadband-{given.label}", partial(invert, given), names)
    published = pd.read_csv(ARRAY / "published.csv").groupby("station")["moho_km"].median()
    table(
        ["Station", "Verdict", "Moho (km)", "Median published", "Apart (sd)", "CPU time (s)"],
        (row(n, r, published.get(n, np.nan)) for n, r in zip(names, results, strict=True)),
    )
    print(f"{sum(r['reliable'] for r in results)} of {len(results)} are reliable")
