"""Small faults that once ended in a traceback, or in silence."""

import ast
import inspect
import os
import pkgutil
import signal
from functools import partial
from importlib import import_module
from typing import get_origin

import numpy as np
import pytest
from numba.core.dispatcher import Dispatcher
from seismograms import earthquakes
from support import CRUST, SMALL

import mcinv
from mcinv.posterior.arviz import loo
from mcinv.priors import PriorError, parse_prior
from mcinv.runtime.workers import workers


def die(_):
    os.kill(os.getpid(), signal.SIGKILL)


def test_a_killed_worker_is_one_line():
    with pytest.raises(OSError, match="a worker was killed"), workers(None, 2) as each:
        list(each(die, [(), ()]))


def test_a_unit_that_no_model_changes_keeps_its_density():
    pointwise = np.random.default_rng(0).normal(-1, 0.1, (4, 200, 3))
    pointwise[..., 1] = -2.5
    density, shape = loo(pointwise)
    assert density == pytest.approx([-1, -2.5, -1], abs=0.02)
    assert shape[1] == 0


def test_a_prior_refuses_an_inverse_q():
    tables = SMALL.to_dict()
    tables["crust"]["qs"] = 0.001
    with pytest.raises(PriorError, match="give Q, not 1/Q"):
        parse_prior(tables, "lossy")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (partial(mcinv.fetch, "XX.A", box=(0, 1, 0, 400)), "box must be 4 numbers"),
        (partial(mcinv.synthesize, CRUST, dip=(5, np.nan)), "an azimuth"),
        (partial(mcinv.synthesize, CRUST, anisotropy=(5, 10, np.inf)), "a plunge"),
    ],
)
def test_an_impossible_angle_is_refused(tmp_path, call, words):
    with pytest.raises(mcinv.InputError, match=words):
        call(tmp_path / "out")


def test_the_widest_gaussian_asks_for_no_frequency_beyond_the_records(tmp_path):
    options = earthquakes(tmp_path, CRUST, 3)
    done = mcinv.compute_receiver_functions(tmp_path / "raw", tmp_path / "out", gauss=12, **options)
    (events,) = mcinv.read_station(done.station_file).receiver_functions
    joint = events.joint or events
    assert len(joint) == 3
    assert joint.time[np.argmax(joint.shares @ joint.amplitude)] == pytest.approx(0, abs=0.03)


def kernels():
    names = [found.name for found in pkgutil.walk_packages(mcinv.__path__, "mcinv.")]
    members = {id(each): each for name in names for each in vars(import_module(name)).values()}
    return [
        each.py_func
        for each in members.values()
        if isinstance(each, Dispatcher) and not each.targetoptions.get("no_cpython_wrapper")
    ]


def test_no_kernel_returns_what_turns_ctrl_c_into_a_system_error():
    found = kernels()
    assert len(found) > 25
    for function in found:
        assert get_origin(function.__annotations__["return"]) is not tuple, function
        nodes = ast.walk(ast.parse(inspect.getsource(function)))
        returned = {ast.unparse(n.value) for n in nodes if isinstance(n, ast.Return) and n.value}
        assert not returned & inspect.signature(function).parameters.keys(), function
