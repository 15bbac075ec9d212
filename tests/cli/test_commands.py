import json
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import interruptible, run, run_here, write
from targets import Box

import mcinv
from mcinv.sampling.ensemble import Ensemble
from mcinv.sampling.kernel import Leg
from mcinv.sampling.space import Space

MODEL = "30 6.2 3.55 2.75\n0 8 4.5 3.3\n"
STATION = "prior.name = 'fixed-vpvs'\n[[dispersion]]\npath = 'c.txt'\n"
CURVE = "10 3.2 0.02\n20 3.5 0.02\n40 3.9 0.02\n"


def test_help_and_version_load_no_numerical_library():
    code = "import sys, atexit, mcinv.cli; atexit.register(lambda: print('numpy' in sys.modules)); mcinv.cli.main()"
    for flag, expected in ("--help", "invert"), ("--version", mcinv.__version__):
        text = subprocess.run(
            [sys.executable, "-c", code, flag], capture_output=True, text=True, check=True
        ).stdout
        assert expected in text
        assert text.endswith("False\n")


def test_forward_synth_and_check(tmp_path):
    model = write(tmp_path, "model.txt", MODEL)
    assert run_here("forward", model, "-o", tmp_path / "f")[0] == 0
    assert_allclose(np.loadtxt(tmp_path / "f/times.txt")[0, 4:], [60 / 6.2, 60 / 3.55], rtol=1e-6)
    assert run_here("synth", model, "-o", tmp_path / "s", "--events", 7)[0] == 0
    assert "7 receiver functions" in run("check", tmp_path / "s/station.toml").stdout


@pytest.mark.parametrize(
    "extra", [[], ["--prior", "wu2025"], ["--sampler", "gibbs"], ["--jobs", "0"], ["--seed", "-1"]]
)
def test_bad_input_is_one_line_and_leaves_earlier_results(tmp_path, extra):
    write(tmp_path, "c.txt", CURVE if extra else "10 32\n")
    earlier = write(tmp_path, "out/summary.json", "earlier")
    status, said = run_here(
        "invert", write(tmp_path, "station.toml", STATION), "-o", earlier.parent, *extra
    )
    assert (status, len(said.splitlines())) == (2, 1)
    assert [path.read_text() for path in earlier.parent.iterdir()] == ["earlier"]


def interrupted(arguments, folder, how):
    process = interruptible(*arguments, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
    while process.poll() is None and not list(folder.glob("checkpoint-*")):
        time.sleep(0.005)
    process.send_signal(how)
    said = process.communicate()[1]
    assert process.returncode != 0
    assert not (folder / "summary.json").exists()
    return said


FINALISER = """
import signal, time, mcinv.cli
signal.signal(signal.SIGINT, signal.default_int_handler)
class Dropped:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)
def work(arguments):
    Dropped()
    for _ in range(1000):
        time.sleep(0.01)
mcinv.cli.run = work
mcinv.cli.main()
"""


def test_ctrl_c_in_a_finaliser_still_stops_the_command():
    done = subprocess.run(
        [sys.executable, "-c", FINALISER], capture_output=True, text=True, check=False
    )
    assert done.stderr == "mcinv: interrupted; run the same command to carry on\n"
    assert done.returncode == 1


def test_ctrl_c_inside_emcee_prints_nothing(capsys):
    def interrupt(points):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        space, rng = Space(box := Box(2, interrupt)), np.random.default_rng(0)
        Ensemble(box).walk(space, space, None, np.full((8, 2), 0.5), rng, 0.5, Leg(2, 1), False)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_run_carries_on_to_the_same_draws(tmp_path, how):
    write(tmp_path, "c.txt", CURVE)
    station, out = write(tmp_path, "station.toml", STATION), tmp_path / "out"
    arguments = "invert", station, "-o", out, "--no-report", "--jobs", 2
    said = interrupted(arguments, out, how)
    assert how == signal.SIGKILL or said.endswith("run the same command to carry on\n")
    assert "Traceback" not in said
    assert "Carrying on" in run(*arguments).stderr
    assert_array_equal(
        mcinv.read_posterior(out)["parameters"], mcinv.invert(station, jobs=1)["parameters"]
    )


@pytest.mark.slow
def test_a_checkpoint_of_other_data_is_not_mixed_in(tmp_path):
    write(tmp_path, "c.txt", CURVE)
    station, out = write(tmp_path, "station.toml", STATION), tmp_path / "out"
    arguments = "invert", station, "-o", out, "--no-report"
    interrupted(arguments, out, signal.SIGKILL)
    write(tmp_path, "c.txt", CURVE.replace("3.5", "3.51"))
    assert "other inputs" in run(*arguments).stderr
    summary = json.loads((out / "summary.json").read_text())
    assert (
        summary["parameters"]["moho_depth"]["mean"]
        == mcinv.invert(station, jobs=1)["moho_depth"].mean()
    )
