"""The joint deconvolution, and the pulse through which synthetics pass."""

import numpy as np
import obspy
import pytest
from seismograms import earthquakes
from support import CRUST, write

import mcinv
from mcinv.data.pulses import fitted_pulse
from mcinv.data.spectra import PERIOD, Spectra, deconvolved
from mcinv.formats.traces.receiver_functions import time_axis
from mcinv.formats.traces.spectra import both_bands, read_spectra
from mcinv.forward import receiver_function
from mcinv.simulation.like import Found, _clean


@pytest.fixture(scope="module")
def weak(tmp_path_factory):
    folder = tmp_path_factory.mktemp("weak")
    options = earthquakes(folder, CRUST, 30, noise=0.12)
    return folder, mcinv.compute_receiver_functions(folder / "raw", folder / "out", **options)


def error(events):
    """Of the stack, against the truth through the same pulse, as a share of that truth."""
    truth = events.shares @ _clean(CRUST, events, Found(CRUST, (1, 1), 10, {}))
    near = (events.time > -3) & (events.time < 20)
    return np.linalg.norm((events.shares @ events.amplitude - truth)[near]) / np.linalg.norm(
        truth[near]
    )


def test_thirty_weak_events_are_better_than_their_best_four(weak):
    spectra, _, gauss = read_spectra(weak[0] / "out/spectra.nc")
    best = np.argsort(-spectra.vertical.real.sum(axis=1))[:4]
    every, few = both_bands(spectra, gauss), both_bands(spectra.subset(best), gauss)
    assert len(weak[1].accepted) < 15 < len(every)
    assert error(every) < 0.75 * error(few)


def test_the_two_bands_share_no_frequency(weak):
    joint = mcinv.read_station(weak[0] / "out").receiver_functions[0].joint
    hertz = np.arange(0, 3, 0.02)
    low, high = (
        np.abs(np.exp(2j * np.pi * np.outer(hertz, band.pulse.time)) @ band.pulse.amplitude)
        for band in (joint, joint.high_band)
    )
    assert low @ high < 0.1 * np.linalg.norm(low) * np.linalg.norm(high)


def test_a_station_files_keys_select_among_the_records(weak):
    table = "[receiver_functions]\npath = 'out/spectra.nc'\ndistance = [60, 95]"
    (events,) = mcinv.read_station(write(weak[0], "far.toml", table)).receiver_functions
    assert events.slowness.max() < 0.063 and 8 < len(events) < 17


def test_a_band_pass_is_found_from_the_side_lobes_and_a_plain_gaussian_is_left_alone():
    time = time_axis(2.5)
    plain = receiver_function(CRUST, time, 0.06)
    padded = obspy.Trace(np.pad(plain, 2000), {"delta": time[1] - time[0]})
    filtered = padded.filter("highpass", freq=0.1, corners=2, zerophase=True).data[2000:-2000]
    assert fitted_pulse(time, plain, 0.004, 2.5) is None
    assert fitted_pulse(time, filtered, 0.004, 2.5)[1:] == pytest.approx((2.5, 0.1), rel=0.15)


def test_a_late_pulse_whose_time_varies_between_events_is_not_taken_for_a_wider_filter():
    time, delays = time_axis(7.0), np.linspace(-0.15, 0.15, 9)[:, None]
    arrivals = [(0, 0.04), (1.25 + delays, 0.4), (3.2 + delays, -0.2), (5.1 + delays, 0.1)]
    traces = sum(size * np.exp(-((7 * (time - delay)) ** 2)) for delay, size in arrivals)
    assert fitted_pulse(time, traces.mean(axis=0), 0.0, 7.0) is None


def test_holes_in_the_spectra_leave_no_tail_of_direct_p_among_the_multiples():
    """R/Z is a lone spike, and three echoes of the source leave notches in every record."""
    hertz, time, ones = np.arange(720) / PERIOD, time_axis(2.5), np.ones(6)
    source = 1 + sum(0.33 * np.exp(-2j * np.pi * hertz * delay) for delay in (17, 24, 31))
    vertical = np.outer(ones, np.abs(source) ** 2)
    spectra = Spectra(
        ones, 0.06 * ones, ones, 60 * ones, ones, 0.5 * vertical, 0 * vertical, vertical
    )
    events = deconvolved(spectra, time, 2.5)
    stack = events.shares @ events.amplitude
    assert stack.max() == pytest.approx(0.5 * events.pulse.amplitude.max(), rel=0.01)
    assert np.abs(stack[time > 10]).max() < 0.02 * stack.max()  # the tail is 0.12
