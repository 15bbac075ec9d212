"""Small faults that once ended in a traceback, or in silence."""

import os
import signal

import numpy as np
import pytest
from support import SMALL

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
