"""Traces as other programs leave them."""

from dataclasses import replace

import numpy as np
import obspy
import pytest
from foreign import BAND, KEPT, STEP, TIME, trace
from support import CRUST, SMALL, shared, write

import mcinv
from mcinv.forward import receiver_function
from mcinv.simulation.stations import simulate


@pytest.mark.parametrize(
    ("rotation", "phase", "p"), [("ZR", "P", 0.06), ("PSV", "P", 0.07), ("PSV", "S", 0.1)]
)
def test_a_band_passed_stack_is_fitted_by_the_true_crust_at_a_gain_of_one(rotation, phase, p):
    made = {"band": BAND, "rotation": rotation, "scale": "area", "phase": phase, "window": (0, 9)}
    made |= {"surface_velocities": (6.0, 3.4)} if rotation == "PSV" else {}
    stack = mcinv.Waveform(TIME[KEPT], trace(p, rotation, phase), gauss=None, slowness=p, **made)
    station = mcinv.Station("A", waveform=stack)
    (term,) = mcinv.log_posterior(
        replace(station, options=replace(station.options, spherical=False))
    ).terms
    (fit,) = term.fits(CRUST.batch[np.zeros(200, int)], np.random.default_rng(0))
    seen, mean = fit.observed, fit.predicted.mean(axis=0)
    assert fit.x[-1] < 9 and fit.attrs["gain"] == pytest.approx(1, abs=0.05)
    assert np.linalg.norm(seen - mean) < 0.1 * np.linalg.norm(seen)


@pytest.mark.parametrize(("rotation", "scale"), [("ZR", 100), ("LQ", 0.1), ("PSV", 7)])
def test_events_of_any_scale_give_the_crust(rotation, scale):
    slowness, rng = np.linspace(0.045, 0.075, 12), np.random.default_rng(0)
    traces = np.array([trace(p, rotation) for p in slowness])
    traces = scale * (traces + rng.normal(0, 0.05, traces.shape))
    made = {"gauss": None, "band": BAND, "rotation": rotation, "scale": "free"}
    events = mcinv.EventReceiverFunctions(TIME[KEPT], traces, slowness, np.nan, **made)
    result = mcinv.invert(mcinv.Station("A", receiver_functions=[events]), SMALL, jobs=1)
    assert result.reliable and result["moho_depth"].mean() == pytest.approx(30, abs=1)
    assert result["crust_vpvs"].mean() == pytest.approx(1.75, abs=0.04)


def test_the_side_lobes_of_a_band_passed_direct_wave_do_not_pin_a_free_scale(monkeypatch):
    """The usual size is made 1.4 times this crust's."""
    monkeypatch.setattr("mcinv.formats.traces.foreign._CONVERSIONS", 0.035)
    slowness = np.linspace(0.045, 0.075, 12)
    traces = np.array([trace(p, "LQ") for p in slowness])
    traces += np.random.default_rng(0).normal(0, 0.01, traces.shape)
    made = {"gauss": None, "band": BAND, "rotation": "LQ", "scale": "free"}
    events = mcinv.EventReceiverFunctions(TIME[KEPT], traces, slowness, np.nan, **made)
    term = mcinv.log_posterior(mcinv.Station("A", receiver_functions=[events])).terms[0]
    (fit,) = term.fits(CRUST.batch[np.zeros(200, int)], np.random.default_rng(0))
    ps = np.abs(fit.x - 3.8) < 0.7
    assert fit.predicted.mean(axis=0)[ps].max() == pytest.approx(fit.observed[ps].max(), rel=0.1)


def test_a_stream_of_rfpy_is_taken():
    stream = obspy.Stream()
    for i, p in enumerate(np.linspace(0.045, 0.075, 5)):
        stats = {"slow": p, "baz": 50.0 * i, "delta": STEP, "channel": "RFR", "taxis": TIME[KEPT]}
        stream += obspy.Trace(0.01 * trace(p), stats)
    assert any(
        "5 receiver functions as written by RfPy" in n
        for n in mcinv.check(mcinv.Station("A", receiver_functions=[stream])).notes
    )


@pytest.mark.parametrize(("scale", "found"), [(0.6, ["wrong_scale"]), (1.0, [])])
def test_a_wrong_scale_is_named(scale, found):
    time = np.arange(-5, 12, 0.05)
    stack = mcinv.Waveform(time, scale * receiver_function(CRUST, time), 0.01)
    result = mcinv.invert(mcinv.Station("A", waveform=stack), SMALL, jobs=1)
    assert [flag.code for flag in result.flags if 'amplitude = "free"' in flag.advice] == found


def test_advice_on_a_bound_is_tried_and_gives_the_line_to_paste():
    station = replace(simulate(replace(CRUST, thickness=np.array([18.0, 0]))), dispersion=())
    result = mcinv.invert(station, SMALL.with_bounds({"moho_depth": [18.3, 30]}), jobs=1)
    (advice,) = (
        flag.advice for flag in result.flags if flag.code == "on_bound" and "Moho" in flag.text
    )
    assert "moho_depth = [14.4, 30] gives" in advice and "Put that line" in advice
    assert float(advice.split("gives ")[1].split(",")[0]) == pytest.approx(18, abs=0.5)


def test_the_global_maps_give_a_curve_with_wider_errors_at_a_coast(tmp_path):
    def curve(latitude, longitude):
        text = f'[station]\nlatitude = {latitude}\nlongitude = {longitude}\n[[maps]]\nname = "global"\n'
        return mcinv.read_station(write(tmp_path, "station.toml", text)).dispersion[0]

    craton, coast = curve(55, -100), curve(-23, -70.5)
    assert craton.name == "rayleigh_group" and craton.period[[0, -1]].tolist() == [25, 100]
    assert (
        3.0 < craton.value[0] < 3.5 < craton.value[-1] < 4.1
        and coast.sigma[0] > 1.5 * craton.sigma[0]
    )


@pytest.mark.slow
@pytest.mark.parametrize("keys", ['radial/*"', 'psv/*"\nsurface_velocities = [6.0, 3.6]'])
def test_rfpy_traces_of_mmpy_give_a_published_moho(tmp_path, keys):
    path = write(
        tmp_path,
        "station.toml",
        f'[receiver_functions]\nband = [0, 2.5]\npath = "{shared("data/mmpy")}/{keys}',
    )
    result = mcinv.invert(path, "continental")
    assert (
        result.reliable and abs(result["moho_depth"].mean() - 36) < 2 * result["moho_depth"].std()
    )
