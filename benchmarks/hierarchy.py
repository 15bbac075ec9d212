"""The model of an array, on stations that are really inverted. Name parts to run only those: real, synthetic.

`real` takes the results of `nodal.py --all` under the label. A run carries on from out/benchmarks.
"""

import argparse
from dataclasses import replace

from common import DATA, OUT, need_shared, resumable, table  # isort: skip

import arrays
import earths
import numpy as np
import real_noise
import xarray
from nodal import ARRAYS

import mcinv
from mcinv.data.sphere import points
from mcinv.forward import reported_quantities
from mcinv.survey.members import read_members
from mcinv.survey.volume import Volume

COUNT, KEPT_APART = 16, 14_000
# The kind of Moho; that of the crust; and whether the stations are nodes 5 km apart, with real noise
# (tests/real_noise.py) and one dispersion curve, or broadband ones 70 km apart (tests/earths.py).
CASES = [
    ("smooth", "gradual Moho", True),
    ("rough", "weak Moho", True),
    ("root", "3% roughness", True),
    ("smooth", "slow zone", False),
    ("rough", "mid-crustal interface", False),
    ("step", "sharp Moho", False),
]


def array(first, case):
    """Its Moho as a function of place, its stations' places, and its earth as such a function."""
    (kind, crust, is_dense), rng = CASES[case], np.random.default_rng(first + case)
    line = np.column_stack([rng.normal(0, 0.01, COUNT), 0.045 * np.arange(COUNT)])
    moho, other = arrays.random_moho(kind, rng), arrays.random_moho("smooth", rng)

    def earth(place):
        # Neighbours share the mantle and the crust's shape. Sparse stations each have their own.
        seed = first + case + (not is_dense) * int(1e6 * abs(place.sum()))
        model = earths.earth(crust, np.random.default_rng(seed))
        base = earths.earth(crust, np.random.default_rng(first + case))
        inside, top = slice(model.basement, model.moho), model.depths[model.basement]
        model.thickness[inside] *= (moho(place[None])[0] - top) / model.thickness[inside].sum()
        ratios = [reported_quantities(m)["crust_vpvs"] for m in (base, model)]
        model.vp[inside] *= (ratios[0] + 0.012 * (other(place[None])[0] - 38)) / ratios[1]
        return model

    return moho, line if is_dense else arrays.layout(4, first + case) * 0.5, earth


def invert(item):
    first, case, i = item
    (_, places, earth), folder = array(first, case), OUT / f"hierarchy/{first + case}"
    own, seed = folder / f"data/{i}", 100 * (first + case) + 2 * i + 1
    if CASES[case][2]:
        station = mcinv.read_station(real_noise.station(own, seed, DATA, "rock", earth(places[i])))
        (own / "cell").mkdir(exist_ok=True)
        cell = earths.finish(
            own / "cell",
            "",
            "cell",
            earth(places.mean(axis=0)),
            np.random.default_rng(first + case),
        )
        station = replace(station, dispersion=mcinv.read_station(cell).dispersion)
    else:
        station = mcinv.read_station(earths.station(own, seed, model=earth(places[i])))
    station = replace(station, name=f"S{i:02d}", latitude=places[i, 0], longitude=places[i, 1])
    mcinv.invert(station, seed=seed, jobs=1, output=folder / f"stations/S{i:02d}", report=False)
    return True


def judged(first, case):
    """The errors of the stations alone, and given the array; and which stations and cells are held."""
    moho, places, _ = array(first, case)
    volume = Volume(read_members(OUT / f"hierarchy/{first + case}"), "")
    mean, sd, alone = np.array(
        [[r[f"moho_depth{end}"] for r in volume.rows] for end in ("", "_sd", "_alone")]
    )
    cells = np.random.default_rng(0).dirichlet(np.full(COUNT, 0.15), 500) @ places
    inside, fields = volume.at(points(*cells.T))
    (value, error), misses = fields["moho_depth"], mean - moho(places)
    in_cells = abs(value - moho(cells)[inside]) < 1.645 * error
    return alone - moho(places), misses, abs(misses) < 1.645 * sd, in_cells


def synthetic(first):
    cases = range(len(CASES))
    resumable("hierarchy", invert, [(first, case, i) for case in cases for i in range(COUNT)])
    found = [judged(first, case) for case in cases]
    groups = {
        f"{k}, {'dense' if dense else 'sparse'}": [i] for i, (k, _, dense) in enumerate(CASES)
    }
    groups |= {"All dense": cases[:3], "All sparse": cases[3:], "All": cases}
    for title, chosen in groups.items():
        alone, given, *held = map(np.concatenate, zip(*(found[i] for i in chosen), strict=True))
        errors = (float(np.sqrt(np.nanmean(misses**2))) for misses in (alone, given))
        yield title, *errors, *(f"{values.mean():.0%}" for values in held)


def least_agreement(volume):
    """Over the used stations and the maps, the least share of a station's draws within 3 sd of the map."""
    fields, shares = volume.drawn(volume.tree.data)[0], []
    for i, member in enumerate(volume.used):
        result = mcinv.read_posterior(member.folder)
        for name in volume.mapped:
            (mean, sd), own = (values[i] for values in fields[name]), result[name]
            shares.append((np.mean(abs(own - mean) <= 3 * sd + 1e-3), f"{name} at {member.name}"))
    low = sum(share < 0.1 for share, _ in shares)
    return "{:.0%} ({}); {} of {} under 10%".format(*min(shares), low, len(shares))


def migrated_moho(folder):
    """The depth of the migrated stack's peak within 5 km of the model's Moho, less that, under each station."""
    model = mcinv.grid_survey(folder, folder / "model.nc", migrated=True, report=False)
    stack, misses = xarray.load_dataset(folder / "model_ccp.nc")["amplitude"], []
    for member in (member for member in read_members(folder) if not member.reason):
        place = {"latitude": member.latitude, "longitude": member.longitude, "method": "nearest"}
        moho = float(model.maps()["moho_depth"].sel(**place))
        misses.append(stack.sel(**place).sel(depth=slice(moho - 5, moho + 5)).idxmax() - moho)
    return f"{np.nanmean(misses):+.2f} ± {np.nanstd(misses) / len(misses) ** 0.5:.2f}"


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
            least_agreement(volume),
            migrated_moho(OUT / f"nodal-{label}" / name),
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["real", "synthetic"])
    parser.add_argument("--label", default="current")
    parser.add_argument("--tuning", action="store_true")
    given = parser.parse_args()
    need_shared()
    if "real" in given.parts:
        halves = "Odd against even stations (km rms)", "The same (sd)"
        headings = (
            "Array",
            "Good to 2.5 km",
            "Median sd (km)",
            *halves,
            "z2p5 (km): range; miss when left out; sd",
            "Least share of draws within 3 sd of a map",
            "Migrated Moho less the model's (km)",
        )
        table(headings, real(given.label))
    if "synthetic" in given.parts:
        table(
            ["Array", "rms alone (km)", "Given the array", "Stations held", "Cells held"],
            synthetic(3000 if given.tuning else KEPT_APART),
        )
