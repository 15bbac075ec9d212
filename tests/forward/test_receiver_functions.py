import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose
from support import CRUST, reference_model, shared

from mcinv.forward import LayeredModel, moho_times, receiver_function, reported_quantities
from mcinv.forward.receiver_functions import ReceiverFunctions
from mcinv.simulation.stations import demo_model


@pytest.mark.parametrize("name", ["basin", "ice", "low-velocity-zone", "one-layer", "standard"])
def test_matches_independent_codes(name):
    time, *expected = np.loadtxt(shared(f"reference/{name}.rf.txt")).T
    model, slowness, early = reference_model(name), [0.04, 0.06, 0.08], (time >= 0) & (time <= 10)
    assert_allclose(receiver_function(model, time, slowness), expected, atol=1e-6)
    quick = ReceiverFunctions(time[early], 2.5, "quick")(model, slowness)
    for ours, theirs in zip(quick, np.array(expected)[:, early], strict=True):
        assert_allclose(ours, theirs, atol=1e-3 * theirs.max())


@given(st.floats(0.03, 0.09), st.floats(1, 4.5), st.floats(0.5, 8))
def test_half_space_gives_one_gaussian_of_known_height(p, vs, gauss):
    time = np.linspace(-2, 5, 15)
    trace = receiver_function(LayeredModel([0], [1.8 * vs], [vs], [2.7]), time, p, gauss)
    assert_allclose(
        trace, np.tan(2 * np.arcsin(p * vs)) * np.exp(-((gauss * time) ** 2)), atol=1e-5
    )


def test_pulses_arrive_at_the_ray_times_with_their_signs():
    time, predicted = np.arange(0, 25, 0.005), moho_times(CRUST, 0.07)
    trace = receiver_function(CRUST, time, 0.07)
    for arrival, sign in (predicted.ps, 1), (predicted.ppps, 1), (predicted.psps, -1):
        near = np.abs(time - arrival) < 1.5
        assert time[near][np.argmax(sign * trace[near])] == pytest.approx(arrival, abs=0.01)


def test_cutting_off_the_depths_leaves_earlier_times_alone():
    model, time = demo_model(), np.arange(0, 8, 0.4)
    assert_allclose(
        receiver_function(model.above(np.array([100.0])), time)[0],
        receiver_function(model, time),
        atol=1e-5,
    )


def test_slowness_in_the_wrong_unit_is_refused():
    with pytest.raises(ValueError, match="s/km"):
        receiver_function(CRUST, [0], 6.4)


def test_reported_quantities_by_hand():
    model = LayeredModel(
        [2, 27, 3, 2, 0], [3, 6, 7.2, 8, 8.2], [1.5, 3.6, 4, 4.4, 4.6], [2] * 5, moho=3, basement=1
    )
    p_time = 27 / 6 + 3 / 7.2
    expected = {
        "moho_depth": 32,
        "sediment_thickness": 2,
        "crust_vpvs": (27 / 3.6 + 3 / 4) / p_time,
        "crust_vp": 30 / p_time,
        "lower_crust_vpvs": (7 / 3.6 + 3 / 4) / (7 / 6 + 3 / 7.2),
        "lowermost_crust_vs": (2 * 3.6 + 3 * 4) / 5,
        "uppermost_mantle_vs": (2 * 4.4 + 3 * 4.6) / 5,
        "ps_time": model.thickness[:3]
        @ (np.sqrt(model.vs**-2 - 0.0036) - np.sqrt(model.vp**-2 - 0.0036))[:3],
        "sediment_time": 2 / 1.5,
        "z1p0": 0,
        "z2p5": 2,
    }
    assert reported_quantities(model) == pytest.approx(expected)
