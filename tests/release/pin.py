"""Writes what the tests hold a release to: its stored results, their numbers, and its API.

    git archive COMMIT | tar -x -C RELEASE
    PYTHONPATH=RELEASE:RELEASE/tests python tests/release/pin.py tests/release/COMMIT

It reaches into the private names of the newest release. The data are synthetic.
Fewer draws are stored than usual, to keep the files small.
"""

import contextlib
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from seismograms import earthquakes
from support import CRUST, write
from surface import public_surface

import mcinv
from mcinv.formats.results import checkpoint
from mcinv.posterior import assemble
from mcinv.priors import named_prior, prior_names
from mcinv.sampling import stopping

SMALL_PRIOR = """stack = ["crust", "mantle"]
crust = { bottom = [20, 50], vs = 3.55, vpvs = [1.6, 1.9] }
mantle = { vs = 4.5, vpvs = 1.8, density = "mantle" }
"""
PLACED = """station = {{ name = "S{0}", latitude = {1}, longitude = {2} }}
constraint = {{ quantity = "moho_depth", mean = {3}, sd = 1 }}
prior.name = "../../small.toml"
"""


def layers(models):
    return {
        key: getattr(models, key).round(9).tolist() for key in ("thickness", "vp", "vs", "density")
    }


def interrupt(self, state, save=checkpoint.Checkpoint.save):
    save(self, state)
    if state.epoch == 1:
        raise KeyboardInterrupt


def stored_results():
    assemble._PREDICTED, assemble._PRIOR_DRAWS, stopping._KEPT = 8, 100, 6
    here = Path()
    station = mcinv.synthesize(CRUST, "station", events=5)
    mcinv.invert(station, max_steps=4, output="posterior", report=False)
    mcinv.hk_stack(station, depth=(27, 33), vpvs=(1.65, 1.85), resamples=50).save("stack", False)
    write(here, "small.toml", SMALL_PRIOR)
    write(here, "fixed.toml", SMALL_PRIOR.replace("[1.6, 1.9]", "1.75"))
    for i in range(3):
        write(here, f"sites/{i}/station.toml", PLACED.format(i, i % 2, i // 2, 30 + 2 * i))
    mcinv.compare("sites/0", ["small.toml", "fixed.toml"], output="comparison", report=False)
    write(here, "survey.toml", 'stations = "sites/*/station.toml"')
    with local_worker() as cluster:
        mcinv.run_survey("survey.toml", "survey", scheduler=cluster, report=False)
    mcinv.grid_survey("survey", "model/model.nc", spacing=1.5, report=False)
    with tempfile.TemporaryDirectory() as raw:
        options = earthquakes(Path(raw), CRUST, 3)
        mcinv.compute_receiver_functions(f"{raw}/raw", "processed", **options)
        with local_worker() as cluster:
            mcinv.process_array("rf", f"{raw}/raw", "array", scheduler=cluster, **options)
    stopping._KEPT, saving = 24, checkpoint.Checkpoint.save
    checkpoint.Checkpoint.save = interrupt
    with contextlib.suppress(KeyboardInterrupt):
        mcinv.invert("sites/0", output="interrupted", report=False)
    checkpoint.Checkpoint.save = saving


def local_worker():
    """In this process, so that its worker stores as few draws."""
    from dask.distributed import LocalCluster

    return LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        host="127.0.0.1",
        protocol="tcp",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
    )


def numbers():
    found = {"posteriors": {}, "priors": {}, "stations": {}}
    for path in sorted(Path().rglob("posterior.nc")):
        posterior = mcinv.read_posterior(path)
        found["posteriors"][path.parent.as_posix()] = {
            "text": repr(posterior),
            "models": layers(posterior.models(2)),
            "mean_model": layers(posterior.mean_model()),
        }
    for name in prior_names():
        prior = named_prior(name)
        point = prior.draw(1, 5)
        found["priors"][name] = {
            "tables": prior.spelled(),
            "point": point.tolist(),
            "log_density": prior.log_density(point).tolist(),
            "model": layers(prior.models(point)),
        }
    for name in "station", "processed":
        station = mcinv.read_station(name)
        (events,) = station.receiver_functions
        found["stations"][name] = {
            "curves": {curve.name: curve.value.tolist() for curve in station.dispersion},
            "slowness": events.slowness.tolist(),
            "energy": np.nansum(events.amplitude**2, axis=1).tolist(),
            "autocorrelations": [traces.component for traces in station.autocorrelations],
        }
    target = mcinv.log_posterior("station", "wu2024")
    found["log_posterior"] = target(target.draw(4)).tolist()
    return found


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    (folder / "stored").mkdir(parents=True)
    with contextlib.chdir(folder / "stored"):
        stored_results()
        Path("../numbers.json").write_text(json.dumps(numbers()) + "\n")
    (folder / "api.json").write_text(json.dumps(public_surface(), indent=0) + "\n")
