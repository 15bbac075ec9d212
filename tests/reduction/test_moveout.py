import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import CRUST

from mcinv.data.observations import EventReceiverFunctions
from mcinv.forward import receiver_function
from mcinv.reduction.moveout import harmonics, low_passed, representative
from mcinv.simulation.stations import RF_TIMES, band_limited_noise


def events(slowness, back_azimuth, extra=0):
    traces = receiver_function(CRUST, RF_TIMES, slowness) + extra
    return EventReceiverFunctions(RF_TIMES, traces, slowness, back_azimuth, 2.5)


def test_moveout_gives_the_trace_at_the_reference_slowness():
    stack = representative(events(np.linspace(0.068, 0.08, 6), np.zeros(6)))
    assert_allclose(stack.amplitude, receiver_function(CRUST, stack.time, 0.06), atol=0.015)


def test_harmonics_are_stripped_where_a_mean_would_keep_them():
    azimuth = np.append(np.arange(0, 360, 15), np.full(12, 40))
    pattern = np.cos(np.radians(azimuth - 40)) + np.cos(2 * np.radians(azimuth - 40))
    extra = 0.1 * np.outer(pattern, np.exp(-((2.5 * (RF_TIMES - 2)) ** 2)))
    stack = representative(events(np.full(36, 0.06), azimuth, extra))
    assert extra.mean(axis=0).max() > 0.06
    assert_allclose(stack.amplitude, receiver_function(CRUST, stack.time, 0.06), atol=1e-6)


def test_clustered_azimuths_resolve_no_harmonic():
    assert harmonics(np.linspace(300, 340, 40)).shape[1] == 1


def test_sigma_is_the_standard_error():
    noise = 0.05 * band_limited_noise((50, RF_TIMES.size), 0.05, 2.5, np.random.default_rng(1))
    stack = representative(events(np.full(50, 0.06), np.zeros(50), noise))
    assert np.median(stack.sigma) == pytest.approx(0.05 / np.sqrt(50), rel=0.08)


def test_low_pass_equals_a_narrower_gaussian():
    wide = low_passed(events(np.array([0.06]), np.zeros(1)), 1.0)
    inner = RF_TIMES < 45  # clear of the end, where the filter runs out of data
    assert_allclose(
        wide.amplitude[0, inner], receiver_function(CRUST, RF_TIMES[inner], 0.06, 1.0), atol=5e-4
    )
