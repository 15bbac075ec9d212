"""The quick versions of steps that libraries also have."""

import numpy as np
import obspy
import pytest
from scipy.signal import detrend

from mcinv.data.filters import band_passed, butterworth, detrended, tapered
from mcinv.numerics.interpolation import resample
from mcinv.processing.archive import _sliced


def test_resampling_is_exact_for_a_quintic_up_to_both_ends():
    curve = np.polynomial.Polynomial([1, -2, 0.3, 0.05, -0.01, 0.0004])
    found = resample(curve(np.arange(20.0)), 0.1, 0.37, 52)
    assert found == pytest.approx(curve(0.1 + 0.37 * np.arange(52)), abs=1e-10)


@pytest.mark.parametrize("span", [(-5, 3.33), (1.26, 7.04), (4.01, 99), (9.9, 12), (-2, 0)])
def test_a_slice_is_obspy_s(span):
    trace = obspy.Trace(np.arange(100), {"sampling_rate": 10, "channel": "BHZ", "starttime": 1e9})
    ours = _sliced(trace, *(1e9 + time for time in span))
    theirs = trace.slice(*(trace.stats.starttime + time for time in span))
    assert (ours.id, ours.stats.starttime) == (theirs.id, theirs.stats.starttime)
    assert np.array_equal(ours.data, theirs.data)


@pytest.mark.parametrize(("size", "samples"), [(40, 7.5), (9, 20), (10, 20), (5, 0.3)])
def test_a_taper_is_a_half_cosine_at_each_end_even_where_they_meet(size, samples):
    from_end = np.minimum(np.arange(size), np.arange(size)[::-1])
    wanted = (1 - np.cos(np.pi * np.minimum(from_end / samples, 1))) / 2
    assert tapered(np.ones((2, size)), samples)[1] == pytest.approx(wanted)


def test_detrending_is_scipy_s():
    data = np.random.default_rng(0).normal(size=(3, 50)).cumsum(axis=1)
    assert detrended(data) == pytest.approx(detrend(data))


@pytest.mark.parametrize(("band", "poles"), [((0.1, 1.5), 2), ((0.4, 2), 2), ((1, 1.2), 4)])
def test_a_band_pass_does_not_wrap_around(band, poles):
    data = np.random.default_rng(0).normal(size=3000)
    gain = butterworth(np.fft.rfftfreq(60_000, 0.05), band, poles)
    padded = np.fft.irfft(np.fft.rfft(data, 60_000) * gain)[:3000]
    assert np.abs(band_passed(data, 0.05, band, poles) - padded).max() < 1e-4 * padded.std()
