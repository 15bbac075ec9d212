"""Surveys and grids. Name parts to run only those: synthetic, throughput, large, finest, nodes, northeast.

Set KEEP to a folder to keep the results, and look at the maps. `large` and `finest` need the results of
`nodal.py --all`; set LABEL to its label.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import DATA, OUT, need_shared, run, table  # isort: skip

import arrays
import numpy as np
import xarray
from nodal import ARRAYS, MAPS, NODAL

import mcinv

CENTRE, PLACES = (35, -100), arrays.layout(7)
CORRUPT = {
    10: ("rayleigh_phase.txt", "8 31.2\n10 32.0\n12 33.1"),
    24: ("rf/event003.sac", "cut"),
    37: ("station.toml", "[station"),
}


def stations(folder, count):
    for i, place in enumerate(PLACES[:count]):
        path = mcinv.synthesize(arrays.model(*place), folder / "in" / f"S{i:02d}", seed=i)
        site = f'name = "S{i:02d}"\nlatitude = {place[0] + CENTRE[0]}\nlongitude = {place[1] + CENTRE[1]}'
        path.write_text(path.read_text().replace('name = "SYNTH"', site))
    (folder / "survey.toml").write_text('stations = "in/*/station.toml"')
    return folder / "survey.toml"


def synthetic(folder):
    survey = stations(folder, len(PLACES))
    for i, (name, text) in CORRUPT.items():
        (folder / "in" / f"S{i:02d}" / name).write_text(text)
    cpu = run("survey", survey, "-o", folder / "out", "--jobs", 2, core=None)[1]
    model = mcinv.grid_survey(folder / "out", folder / "model.nc", migrated=True)
    inverted = len(list(folder.glob("out/stations/*/posterior.nc")))
    rms, held = arrays.score(model.maps(), PLACES, CENTRE)
    yield "Synthetic array: stations, and those left out", f"{len(PLACES)}, {len(model.left_out)}"
    yield "Its Moho error inside the array (km rms)", rms
    yield "Its cells that hold the truth in their 90% interval", f"{held:.0%}"
    yield "Its cost a station, with reports (core seconds)", cpu / inverted


def throughput(folder, count=40):
    """The unconnected processes run before and after the survey, since a machine's speed drifts."""
    survey = stations(folder, count)
    loop = "import sys, mcinv\nfor s in sys.argv[1:]: "
    loop += "mcinv.invert(s, jobs=1, output=s + '/out', report=False)"

    def apart(paths):
        began = time.perf_counter()
        processes = [subprocess.Popen([sys.executable, "-c", loop, *paths[i::2]]) for i in (0, 1)]
        for process in processes:
            process.wait()
        return time.perf_counter() - began

    paths = sorted((folder / "in").iterdir())
    before = apart(paths[: count // 2])
    wall = run("survey", survey, "-o", folder / "out", "--jobs", 2, "--no-report", core=None)[0]
    share = (before + apart(paths[count // 2 :])) / wall
    yield f"Two workers over two unconnected processes, on {count} stations", f"{share:.0%}"
    yield "Cost a station, without reports (core seconds)", 2 * wall / count


def copied(folder, count):
    """The results that `nodal.py --all` left at Altyn Tagh, the weakest array, dealt out over 12° by 24°."""
    own = sorted(OUT.glob(f"nodal-{os.environ.get('LABEL', 'current')}/altyn-tagh/stations/*"))
    rng = np.random.default_rng(0)
    for i, place in enumerate(CENTRE + rng.uniform(-1, 1, (count, 2)) * [6, 12]):
        (station := folder / "stations" / f"S{i}").mkdir(parents=True)
        summary = json.loads((own[i % len(own)] / "summary.json").read_text())
        summary["location"] |= {"latitude": place[0], "longitude": place[1]}
        (station / "summary.json").write_text(json.dumps(summary))
        (station / "posterior.nc").symlink_to(own[i % len(own)] / "posterior.nc")
    return "grid", folder, "-o", folder / "model.nc"


def large(folder):
    _, cpu, memory = run(*copied(folder, 5000))
    yield "Gridding 5,000 weak stations on one core", f"{cpu:.0f} s, {memory:.0f} MB"


def finest(folder):
    _, cpu, memory = run(*copied(folder, 150), "--spacing", 0.0285, "--max-distance", 130)
    cells = xarray.load_dataset(folder / "model_maps.nc")["moho_depth"].size
    yield f"Gridding 150 on {cells:,} cells", f"{cpu:.0f} s, {memory:.0f} MB"


def nodes(folder):
    """The three real arrays, by the commands of docs/surveys.md, on all cores."""
    need_shared()
    total = 0
    for name in ARRAYS.values():
        raw, out = NODAL / name, folder / name
        options = "--events", raw / "events.csv", "--inventory", raw / "stations.xml"
        walls = [run("rf", raw / "waveforms", "-o", out, *options, core=None)[0]]
        with (out / "survey.toml").open("a") as file:
            file.write(f"\n{MAPS}")
        walls += [
            run("survey", out / "survey.toml", "-o", out / "survey", "--no-report", core=None)[0],
            run("grid", out / "survey", "-o", out / "model.nc", "--migrated", core=None)[0],
        ]
        total += sum(walls)
        yield f"{name}: rf, survey and grid (s)", ", ".join(f"{wall:.0f}" for wall in walls)
    yield "All three (minutes)", total / 60


def northeast(folder):
    need_shared()
    maps, tables = DATA / "us-phase-maps", ""
    for quantity, column, sd in ("moho_depth", "MOHO_DEPTH", 5), ("crust_vpvs", "VP/VS", 0.1):
        tables += f"[[constraints]]\npath = '{DATA}/ears/EARS.csv'\n"
        tables += f"quantity = '{quantity}'\ncolumn = '{column}'\nsd = {sd}\n"
    paths = [f"{maps}/{name}" for name in ("R8_*", "R1?_*", "*_??.xyz")]
    (folder / "survey.toml").write_text(
        f"station_list = '{maps}/NortheastTA.txt'\n[[maps]]\npath = {paths}\nsigma = 0.025\n{tables}"
    )
    run("survey", folder / "survey.toml", "-o", folder / "out", "--no-report", core=None)
    info = mcinv.grid_survey(folder / "out", folder / "model.nc", crust1=DATA / "crust1")._summary
    assert xarray.load_dataset(folder / "model.nc")["vs"].notnull().any()
    yield (
        "North-east US: stations used, and left out",
        f"{len(info.used)}, {len(info.left_out)}",
    )
    yield (
        "Its Moho minus CRUST1.0's (km), and their correlation",
        "{mean:+.1f} ± {sd:.1f}, {correlation:.2f}".format(**info.crust1),
    )
    yield "Its leave-one-out Moho error (km rms)", info.leave_one_out["moho_depth"]["rms"]


def rows(names, root):
    for part in synthetic, throughput, large, finest, nodes, northeast:
        if part.__name__ in names or not names:
            (root / part.__name__).mkdir(parents=True, exist_ok=True)
            yield from part(root / part.__name__)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        table(["", "Measured"], rows(sys.argv[1:], Path(os.environ.get("KEEP", scratch))))
