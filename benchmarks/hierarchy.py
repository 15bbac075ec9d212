"""The model of an array, on stations that are really inverted. Name parts to run only those: real, synthetic.

`real` takes the results of `nodal.py --all` under the label. A run carries on from out/benchmarks.
"""

import argparse
from dataclasses import replace

from common import OUT, resumable, table  # isort: skip

import arrays
import numpy as np
from nodal import ARRAYS

import mcinv
from mcinv.data.sphere import points
from mcinv.simulation.stations import simulate
from mcinv.survey.members import read_members
from mcinv.survey.volume import Volume

COUNT = 12
# The kind of Moho, and whether the stations are weak nodes 5 km apart that share one dispersion curve.
CASES = [
    ("smooth", True),
    ("rough", True),
    ("root", True),
    ("smooth", False),
    ("rough", False),
    ("step", False),
]


def array(case):
    (kind, is_dense), rng = CASES[case], np.random.default_rng(3000 + case)
    line = np.column_stack([rng.normal(0, 0.01, COUNT), 0.045 * np.arange(COUNT)])
    return arrays.random_moho(kind, rng), line if is_dense else arrays.layout(4, case)[:COUNT] * 0.6


def earth(place, depth):
    model = arrays.model(*place)
    model.thickness[model.basement : model.moho] *= (depth - model.depths[model.basement]) / (
        model.depths[model.moho] - model.depths[model.basement]
    )
    return model


def invert(item):
    (case, i), (moho, places) = item, array(item[0])
    is_dense, seed = CASES[case][1], 3000 + 100 * case + i
    station = simulate(
        earth(places[i], moho(places)[i]), seed, *((5, 3.0) if is_dense else (20, 1.5))
    )
    if is_dense:
        curves = simulate(
            earth(places.mean(axis=0), moho(places).mean()), 3000 + case, noise=2
        ).dispersion
        station = replace(station, dispersion=curves)
    station = replace(station, name=f"S{i:02d}", latitude=places[i, 0], longitude=places[i, 1])
    mcinv.invert(
        station, seed=seed, jobs=1, output=OUT / f"hierarchy/{case}/stations/S{i:02d}", report=False
    )
    return True


def synthetic():
    resumable("hierarchy", invert, [(case, i) for case in range(len(CASES)) for i in range(COUNT)])
    for case, (kind, is_dense) in enumerate(CASES):
        (moho, places), volume = array(case), Volume(read_members(OUT / f"hierarchy/{case}"), "")
        mean, sd, alone = np.array(
            [[r[f"moho_depth{end}"] for r in volume.rows] for end in ("", "_sd", "_alone")]
        )
        weights = np.random.default_rng(0).dirichlet(np.full(COUNT, 0.15), 500)
        inside, fields = volume.at(points(*(weights @ places).T))
        value, error = fields["moho_depth"]
        yield (
            f"{kind}, {'dense and weak' if is_dense else 'sparse'}",
            *(float(np.sqrt(np.nanmean((found - moho(places)) ** 2))) for found in (alone, mean)),
            f"{np.mean(abs(mean - moho(places)) < 1.645 * sd):.0%}",
            f"{np.mean(abs(value - moho(weights @ places)[inside]) < 1.645 * error):.0%}",
        )


def real(label):
    for name in ARRAYS.values():
        members = read_members(OUT / f"nodal-{label}" / name)
        volume = Volume(members, name)
        sds = np.array([row["moho_depth_sd"] for row in volume.rows])
        (a, a_sd), (b, b_sd) = (
            Volume(members[i::2], name, 1e3).at(volume.tree.data)[1]["moho_depth"] for i in (0, 1)
        )
        (alone, error), miss = volume.alone["z2p5"], volume.leave_one_out("z2p5")["rms"]
        yield (
            name,
            f"{np.sum(sds <= 2.5)} of {sds.size}",
            float(np.nanmedian(sds)),
            float(np.sqrt(np.mean((a - b) ** 2))),
            float(np.sqrt(np.mean((a - b) ** 2 / (a_sd**2 + b_sd**2)))),
            f"{np.nanmin(alone):.1f} to {np.nanmax(alone):.1f}; "
            f"{miss:.2f}; {np.nanmedian(error):.2f}",
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["real", "synthetic"])
    parser.add_argument("--label", default="current")
    given = parser.parse_args()
    if "real" in given.parts:
        halves = "Odd against even stations (km rms)", "The same (sd)"
        headings = (
            "Array",
            "Good to 2.5 km",
            "Median sd (km)",
            *halves,
            "z2p5 (km): range; miss when left out; sd",
        )
        table(headings, real(given.label))
    if "synthetic" in given.parts:
        table(
            ["Array", "rms alone (km)", "Given the array", "Stations held", "Cells held"],
            synthetic(),
        )
