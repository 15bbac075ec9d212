"""Body waves in sediment that attenuates them, and at a sensor below the surface."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from odes import p_wave_ratio
from support import CRUST

from mcinv.forward import LayeredModel, moho_times, receiver_function, reported_quantities
from mcinv.forward.receiver_functions import ReceiverFunctions

QS = np.array([12.0, 40, 150, 1e9, 1e9])
BASIN = LayeredModel(
    [0.15, 0.7, 4, 30, 0],
    [1.6, 2.3, 4.4, 6.3, 8.1],
    [0.22, 0.9, 2.4, 3.6, 4.5],
    [1.7, 2.0, 2.4, 2.8, 3.3],
    3 * QS,
    QS,
    moho=4,
    basement=3,
)
LOSSY = replace(BASIN, p_loss=(QS < 1e9) / BASIN.qp, s_loss=(QS < 1e9) / QS)


@pytest.mark.parametrize(("model", "depth"), [(LOSSY, 0), (LOSSY, 0.5), (LOSSY, 6), (CRUST, 1)])
def test_the_response_is_that_of_the_equations_of_motion(model, depth):
    times = np.arange(-3, 20, 0.1)
    made = ReceiverFunctions(times, 2.5, "quick")
    ratio = np.array([p_wave_ratio(model, 0.07, omega, depth) for omega in made.grid.omega])
    expected = np.append(ratio.real, ratio.imag) @ made.synthesis
    assert_allclose(made(model, 0.07, depth=depth)[0], expected, atol=1e-4 * expected.max())


def test_loss_is_causal_and_stills_the_ringing():
    times = np.arange(-4, 40, 0.05)
    elastic, lossy = (receiver_function(BASIN, times, attenuation=on) for on in (False, True))
    assert_allclose(lossy, ReceiverFunctions(times, 2.5)(LOSSY, 0.06)[0], atol=1e-5)
    assert np.diff(lossy[times > 20], 2).std() < 0.4 * np.diff(elastic[times > 20], 2).std()
    assert np.abs(lossy[times < -1.5]).max() < 1e-4


def test_each_model_of_a_batch_has_its_own_loss():
    batch, times = LOSSY.batch[np.zeros(11, int)], np.arange(0, 10, 0.2)
    batch.s_loss[:] *= np.linspace(0, 2, 11)[:, None]
    batch.thickness[::3, 0] = 0
    each = [receiver_function(batch[i], times) for i in range(1, 11)]
    assert_allclose(receiver_function(batch, times)[1:], each, atol=1e-5)


def test_the_depths_to_given_velocities_and_the_time_through_the_sediment():
    found = reported_quantities(BASIN)
    assert [found["z1p0"], found["z2p5"]] == pytest.approx([0.85, 4.85])
    assert found["sediment_time"] == pytest.approx(0.15 / 0.22 + 0.7 / 0.9 + 4 / 2.4)
    assert found["ps_time"] == moho_times(BASIN, 0.06).ps


def test_sp_from_the_mantle_comes_when_rays_in_a_sphere_bring_it():
    edges, p = np.arange(0, 201.0, 10), 0.105
    vs = np.append(np.full(20, 4.5), 4.2)
    model = LayeredModel(np.append(np.diff(edges), 0), 1.8 * vs, vs, 3.3 + 0 * vs)
    local = p * 6370 / (6370 - np.arange(0.5, 200))
    delay = np.sum(np.sqrt(4.5**-2 - local**2) - np.sqrt(8.1**-2 - local**2))
    times = np.arange(20, 32, 0.02)
    trace = receiver_function(model, times, p, 1.0, phase="S", spherical=True)
    assert times[trace.argmin()] == pytest.approx(delay, abs=0.05)
