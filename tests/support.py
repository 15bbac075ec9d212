"""What several test files need."""

import doctest
import io
import signal
import subprocess
import sys
import tomllib
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import mcinv.cli
from mcinv.data.observations import EventReceiverFunctions
from mcinv.formats.traces.receiver_functions import time_axis
from mcinv.forward import LayeredModel, receiver_function
from mcinv.priors import parse_prior
from mcinv.simulation.stations import band_limited_noise, event_geometry

ROOT = Path(__file__).resolve().parents[1]
CRUST = LayeredModel([30, 0], [6.2, 8.0], [6.2 / 1.75, 4.5], [2.75, 3.3], moho=1)
HALF_SPACE = LayeredModel([0], [6.2], [3.55], [2.75])
# Two free parameters, for tests of what is done with a posterior.
SMALL = parse_prior(
    tomllib.loads((ROOT / "tests/release/9b99b08/stored/small.toml").read_text()), "small"
)
STATIONS = {
    "h55a": ("h55a/phase.txt", "receiver_functions", "h55a/rf/*.itr"),
    "snu": ("snu/nnall.dsp", "receiver_functions", "snu/gauss-2.5/*"),
    "q20a": ("q20a/phase.txt", "receiver_functions", "q20a/rf/*.itr"),
    "q22a": ("q22a/Q22A.com.txt", "rf_waveform", "q22a/in.rf"),
    **{
        n: (f"alaska/{n}.phase.txt", "rf_waveform", f"alaska/{n}.rf.txt")
        for n in ("ANM", "COLD", "DIV")
    },
}


def shared(name):
    path = ROOT.parent / "shared" / name
    if not (ROOT.parent / "shared").is_dir():
        pytest.skip("the real data and reference results in ../shared are absent")
    return path


def reference_model(name):
    return LayeredModel(*np.loadtxt(shared(f"reference/{name}.model.txt")).T)


def write(folder, name, text):
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def real_station(name, folder):
    curve, table, traces = STATIONS[name]
    data = shared("data")
    return write(
        folder,
        f"{name}.toml",
        f"[[dispersion]]\npath = '{data / curve}'\n[{table}]\npath = '{data / traces}'\n",
    )


def command(*arguments):
    return [sys.executable, "-m", "mcinv", *map(str, arguments)]


def run(*arguments):
    return subprocess.run(command(*arguments), capture_output=True, text=True, check=False)


def run_here(*arguments):
    """The command in this process, which is far quicker: its exit status and what it printed."""
    with redirect_stdout(text := io.StringIO()), redirect_stderr(text):
        status = mcinv.cli.run(list(map(str, arguments)))
    return status, text.getvalue()


def interruptible(*arguments, **options):
    """A process that Ctrl-C reaches, even if the tests run in the background."""
    reset = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    return subprocess.Popen(command(*arguments), preexec_fn=reset, text=True, **options)


def layered(*rows):
    """From rows of thickness, Vp and Vp/Vs, with the density of Birch's law."""
    thickness, vp, ratio = np.transpose(rows)
    return LayeredModel(thickness, vp, vp / ratio, 0.77 + 0.32 * vp, moho=len(rows) - 1)


def events_of(model, gauss=2.5, noise=0.0, count=24):
    rng, time = np.random.default_rng(0), time_axis(gauss)
    slowness, back_azimuth = event_geometry(count, rng)
    traces = receiver_function(model, time, slowness, gauss)
    traces += noise * band_limited_noise(traces.shape, time[1] - time[0], gauss, rng)
    return EventReceiverFunctions(time, traces, slowness, back_azimuth, gauss)


def local_cluster(workers=1, processes=False):
    """By default its worker is in this process, and has nothing to import."""
    from dask.distributed import LocalCluster

    ports = dict.fromkeys(("dashboard_address", "worker_dashboard_address"), "127.0.0.1:0")
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=processes,
        host="127.0.0.1",
        protocol="tcp",
        **ports,
    )


ECUADOR = "8G_EC01", "8G_EC07", "8G_EC13", "8G_EC16", "8G_EC18", "EC_CHSH", "EC_GGPC", "EC_VCES"


def ecuador_station(name, folder):
    pattern = f"{shared('data/ecuador')}/*/{name}_5.0.i.eqr"
    return write(folder, f"{name}.toml", f"receiver_functions.path = '{pattern}'")


def example_runs(name, **given):
    """Whether the example in the docstring of one of mcinv's names gives what it shows."""
    item = getattr(mcinv, name)
    names = {"mcinv": mcinv, "np": np, name: item, **given}
    example = doctest.DocTestParser().get_doctest(item.__doc__ or "", names, name, None, 0)
    return not doctest.DocTestRunner().run(example).failed
