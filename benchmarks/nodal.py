"""The three arrays of nodes in ../shared/data/nodal, from their raw records, with both kinds of map.

    python benchmarks/nodal.py [--tuning] [--halves | --seeds] [--label NAME] [--prior NAME] [--set KEY=VALUE]

Every third station is for tuning, and the others are kept apart; --all runs both. --halves inverts
the odd and the even events of each station apart, and --seeds all of them with two seeds.
--global-maps takes those in place of the regional ones. --set changes the error model. Results gather in
out/benchmarks under the label, and a run carries on from them. --read FOLDER inverts nothing, and
judges what `surveys.py nodes` left there.
"""

import argparse
import csv
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

from common import DATA, OUT, changed_errors, findings, inverted, need_shared, resumable, table  # isort: skip

import numpy as np
from scipy.spatial import KDTree
from support import write

import mcinv
from mcinv.data.sphere import points
from mcinv.errors import Remarks
from mcinv.formats.traces.spectra import both_bands, read_spectra
from mcinv.survey.plan import read_survey

NODAL = DATA / "nodal"
ARRAYS = {"BY": "bayan-obo", "AT": "altyn-tagh", "QB": "qaidam"}
COLUMNS = ["longitude", "latitude", "velocity", "sigma"]  # which commit 75e59a7 needs
MAPS = "".join(
    f"[[maps]]\npath = '{NODAL}/maps/{k}/*'\nkind = '{k}'\ncolumns = {COLUMNS}\n"
    for k in ("phase", "group")
)
THEIR_ERROR = 1.5  # km, of a published Moho


@cache
def maps():
    path = OUT / "nodal/survey.toml"
    if not path.exists():
        write(path.parent, path.name, f"stations = 'survey.toml'\n{MAPS}")
    return read_survey(path, Remarks())[1]


def station(name):
    array, folder = NODAL / ARRAYS[name[:2]], OUT / "nodal" / name
    if not (folder / "rf.json").exists():
        files = {"events": array / "events.csv", "inventory": array / "stations.xml"}
        mcinv.compute_receiver_functions(array / f"waveforms/{name}.mseed", folder, jobs=1, **files)
    return maps().added_to(mcinv.read_station(folder))


def survey(given, code):
    return OUT / f"nodal-{given.label}" / ARRAYS[code]


def invert(given, item):
    name, _, half = item.partition("/")
    try:
        found = station(name)
    except mcinv.InputError as error:
        return {"reliable": False, "codes": ["refused"], "warnings": [str(error)]}
    if given.global_maps:
        own = OUT / "nodal" / name / "station.toml"
        text = f"{own.read_text()}\n[[maps]]\nname = 'global'\n"
        found = mcinv.read_station(write(own.parent, "global.toml", text))
    if half and given.halves:
        spectra = read_spectra(OUT / "nodal" / name / "spectra.nc")[0]
        events = both_bands(spectra.subset(np.s_[int(half) :: 2]), 2.5)
        found = replace(found, receiver_functions=[events])
    place = {"place": [found.latitude, found.longitude]}
    output = None if half else survey(given, name[:2]) / "stations" / name
    options = {"output": output, "report": False, "seed": int(half) if given.seeds else 0}
    return inverted(changed_errors(found, given.set), given.prior, **options) | place


def stored(folder, name):
    for path in Path(folder, ARRAYS[name[:2]]).glob(f"survey/stations/*{name}/posterior.nc"):
        result = mcinv.read_posterior(path.parent)
        place = [result._summary.location[key] for key in ("latitude", "longitude")]
        return findings(result) | {"place": place, "seconds": np.nan}
    return {"reliable": False, "codes": ["refused"]}


def moho(result, key="mean"):
    return result["found"]["moho_depth"][key]


def scatter(results):
    """The rms by which a Moho differs from the mean of its four nearest neighbours'."""
    if len(results) < 5:
        return np.nan
    tree, depths = (
        KDTree(points(*np.transpose([r["place"] for r in results]))),
        np.array([*map(moho, results)]),
    )
    return np.sqrt(np.mean((depths - depths[tree.query(tree.data, 5)[1][:, 1:]].mean(axis=1)) ** 2))


def by_array(results):
    for code, array in ARRAYS.items():
        own = [r for name, r in results.items() if name.startswith(code)]
        good = [r for r in own if r["reliable"]]
        causes = [code for r in own for code in set(r["codes"])]
        yield (
            array,
            f"{len(good)} of {len(own)}",
            float(np.median([moho(r, "sd") for r in good] or [np.nan])),
            float(scatter(good)),
            ", ".join(
                f"{c} {causes.count(c)}" for c in sorted(set(causes), key=causes.count)[::-1]
            ),
            float(np.median([r["seconds"] for r in own if "found" in r] or [np.nan])),
        )


def tilted(results):
    for code, array in ARRAYS.items():
        own = [r for name, r in results.items() if name.startswith(code)]
        took = [r for r in own if "moho_dip" in r.get("found", {})]
        yield (
            array,
            f"{len(took)} of {len(own)}",
            sum(r["converged"] for r in took),
            sum(
                r["probabilities"]["dip"] > 0.9 and r["found"]["moho_dip"]["q50"] > 5 for r in took
            ),
            sum(r["probabilities"]["anisotropy"] > 0.9 for r in took),
            "{:.0f} ({:.0f})".format(*np.quantile([r["seconds"] for r in took] or [0], [0.5, 1])),
        )


def published(results):
    with (NODAL / "published.csv").open() as file:
        for row in csv.DictReader(file):
            if "found" in (result := results.get(row["station"], {})):
                mean, sd, theirs = moho(result), moho(result, "sd"), float(row["moho_km"])
                apart = (mean - theirs) / np.hypot(sd, THEIR_ERROR)
                yield (
                    row["station"],
                    result["reliable"],
                    f"{mean:.1f} ± {sd:.1f}",
                    theirs,
                    f"{apart:+.1f}",
                )


def halves(results):
    for code, array in ARRAYS.items():
        pairs = [
            (r, results[f"{n[:-1]}1"])
            for n, r in results.items()
            if n.startswith(code) and n.endswith("/0")
        ]
        both = [
            [r["found"]["ps_time"] for r in pair]
            for pair in pairs
            if all(r["reliable"] for r in pair)
        ]
        apart = np.array([(a["mean"] - b["mean"]) / np.hypot(a["sd"], b["sd"]) for a, b in both])
        yield (
            array,
            f"{apart.size} of {len(pairs)}",
            float(np.sqrt(np.mean(apart**2))) if both else "",
        )


def seeds(results):
    """How far the means of two runs lie apart, in their Monte Carlo errors and in sds."""
    runs = [r["found"] for r in results.values() if "found" in r]
    for name in "moho_depth", "crust_vpvs", "lowermost_crust_vs", "sediment_time":
        mean, sd, size = (
            np.reshape([run[name][key] for run in runs], (-1, 2))
            for key in ("mean", "sd", "ess_bulk")
        )
        apart = np.abs(np.diff(mean))[:, 0]
        errors = apart / np.sqrt(np.sum(sd**2 / size, axis=1))
        yield name, len(apart), float(np.sqrt(np.mean(errors**2))), float(max(apart / sd.max(1)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for flag in "--tuning", "--all", "--halves", "--seeds", "--global-maps":
        parser.add_argument(flag, action="store_true")
    parser.add_argument("--arrays", default="BY,AT,QB")
    parser.add_argument("--every", type=int, default=1, help="take only every so many stations")
    parser.add_argument("--label", default="current")
    parser.add_argument("--read")
    parser.add_argument("--prior")
    parser.add_argument("--set", action="append", default=[])
    given = parser.parse_args()
    need_shared()
    maps()
    names = [
        path.stem
        for code in given.arrays.split(",")
        for i, path in enumerate(sorted((NODAL / ARRAYS[code] / "waveforms").iterdir()))
        if given.all or (i % 3 == 0) == given.tuning
    ][:: given.every]
    is_twice = given.halves or given.seeds
    items = [f"{name}/{half}" for name in names for half in (0, 1)] if is_twice else names
    if given.read:
        found = [stored(given.read, name) for name in items]
    else:
        found = resumable(f"nodal-{given.label}", partial(invert, given), items)
    results = dict(zip(items, found, strict=True))
    if given.halves:
        table(["Array", "Both halves reliable", "rms difference in ps_time (sd)"], halves(results))
    elif given.seeds:
        table(["Quantity", "Stations", "rms (Monte Carlo errors)", "Most (sd)"], seeds(results))
    else:
        headings = (
            "Median Moho sd (km)",
            "Scatter about four neighbours (km)",
            "Flags",
            "Median CPU time (s)",
        )
        table(["Array", "Reliable", *headings], by_array(results))
        headings = "Converged", "Sure of a dip over 5°", "Of anisotropy", "Median (most) time (s)"
        table(["Array", "Took azimuthal", *headings], tilted(results))
        table(["Station", "Reliable", "Moho (km)", "Published", "Apart (sd)"], published(results))
