"""Q/L and S receiver functions, from raw records to what an inversion reads."""

import re

import numpy as np
import pytest
from obspy.io.sac import SACTrace
from seismograms import earthquakes, through_rf
from support import CRUST, SMALL, run_here, write

import mcinv
from mcinv.forward import receiver_function
from mcinv.simulation.stations import band_limited_noise


def assert_is_true(events, end=20):
    """The stack, against the model's own, in shape and in size."""
    part = (events.time > -2) & (events.time < end)
    how = {"phase": "S", "incidence": events.incidence} if events.phase == "S" else {}
    truth = receiver_function(CRUST, events.time[part], events.slowness, events.gauss, **how)
    truth, found = truth.mean(axis=0), events.amplitude[:, part].mean(axis=0)
    assert np.corrcoef(truth, found)[0, 1] > 0.97
    assert found @ truth / (truth @ truth) == pytest.approx(1, abs=0.1)


def events_in(path):
    station = mcinv.read_station(path)
    (events,) = station.receiver_functions + station.s_receiver_functions
    return events


@pytest.mark.parametrize(("phase", "rotation"), [("P", "LQ"), ("S", "LQ"), ("S", "ZR")])
def test_ours_and_the_rf_packages_are_read_as_the_models_own(tmp_path, phase, rotation):
    options = earthquakes(tmp_path, CRUST, 6, phase=phase)
    result = mcinv.compute_receiver_functions(
        tmp_path / "raw", tmp_path / "out", phase=phase, rotation=rotation, **options
    )
    ours = events_in(result.station_file)
    assert (ours.phase, len(ours)) == (phase, 6)
    assert_is_true(ours)
    theirs = events_in(through_rf(tmp_path, phase, rotation, ours.gauss))
    assert theirs.gauss == pytest.approx(ours.gauss, rel=0.05)
    assert_is_true(theirs)


@pytest.mark.slow
def test_the_rf_packages_two_frames_give_one_moho(tmp_path):
    earthquakes(tmp_path, CRUST, 8, noise=0.01)
    paths = [through_rf(tmp_path, "P", rotation, 2.5) for rotation in ("ZR", "LQ")]
    radial, turned = (mcinv.invert(path, SMALL, jobs=1)["moho_depth"] for path in paths)
    assert abs(radial.mean() - turned.mean()) < min(radial.std(), turned.std())
    depths = [mcinv.hk_stack(path, vp=6.2).summary()["mean"]["moho_depth"] for path in paths]
    assert depths == pytest.approx([30, 30], abs=0.5)


def test_p_and_s_share_a_folder_and_a_station_file(tmp_path):
    for phase in "PS":
        options = earthquakes(tmp_path / phase, CRUST, 4, phase=phase)
        result = mcinv.compute_receiver_functions(
            tmp_path / phase / "raw", tmp_path / "out", phase=phase, **options
        )
    station = mcinv.read_station(result.station_file)
    assert [len(e) for e in station.receiver_functions + station.s_receiver_functions] == [4, 4]


def seispy(folder, phase, angle, keys):
    """It writes no angle and no component, so these are 25 traces turned by an angle of their own."""
    rng, time, gauss = (
        np.random.default_rng(0),
        np.arange(-10, 50, 0.05),
        2.5 if phase == "P" else 1.0,
    )
    for i, p in enumerate(np.linspace(*(0.05, 0.07) if phase == "P" else (0.095, 0.11), 25)):
        trace = receiver_function(CRUST, time, p, gauss, phase=phase, incidence=angle)
        trace += 0.02 * band_limited_noise((1, time.size), 0.05, gauss, rng)[0]
        header = {"kuser0": "Ray Para", "user0": p, "user1": gauss, "baz": 14.0 * i}
        data = (trace * gauss / np.sqrt(np.pi)).astype("f4")
        SACTrace(data=data, delta=0.05, b=-10, **header).write(str(folder / f"{i}.sac"))
    keys = f"path = '*.sac'\nphase = '{phase}'\nrotation = 'LQ'\n{keys}"
    return write(folder, "station.toml", f"[receiver_functions]\n{keys}")


@pytest.mark.slow
@pytest.mark.parametrize("phase", "PS")
def test_an_angle_that_no_file_states_is_inferred_and_said(tmp_path, phase):
    result = mcinv.invert(seispy(tmp_path, phase, 27, ""), SMALL, jobs=1)
    assert any("do not hold the angle" in warning for warning in result.warnings)
    assert abs(result["moho_depth"].mean() - 30) < 3 * result["moho_depth"].std()
    angle = re.search(r"angle of incidence of ([\d.]+)", " ".join(result._summary.notes))
    assert float(angle[1]) == pytest.approx(27, abs=2)
    stated = mcinv.read_station(seispy(tmp_path, phase, 27, "incidence = 27"))
    assert not any("angle" in warning for warning in stated.warnings)
    assert_is_true((stated.receiver_functions + stated.s_receiver_functions)[0])


def test_traces_that_are_called_q_but_were_never_turned_show_it(tmp_path):
    result = mcinv.invert(seispy(tmp_path, "P", 0, ""), SMALL, jobs=1)
    angle = re.search(r"angle of incidence of (-?[\d.]+)", " ".join(result._summary.notes))
    assert abs(float(angle[1])) < 4


def test_s_waves_of_the_wrong_sign_are_doubted(tmp_path):
    path = seispy(tmp_path, "S", 21, "incidence = 21")
    for file in tmp_path.glob("*.sac"):
        trace = SACTrace.read(str(file))
        trace.data *= -1
        trace.write(str(file))
    assert any("sign reversed" in warning for warning in mcinv.check(path).warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--phase", "S", "--reorient"], "only to P"),
        (["--rotation", "LQ", "--resonance"], "only to R/Z"),
        (["--phase", "S", "--set", "window=-10,40"], "20 s before S"),
    ],
)
def test_settings_that_do_not_go_together_are_refused(tmp_path, options, message):
    status, text = run_here("rf", write(tmp_path, "raw.sac", ""), "-o", tmp_path / "out", *options)
    assert status == 2
    assert message in text
