import os
import pickle

import numpy as np
import obspy
import pytest
from seismograms import earthquakes, p_wave
from support import CRUST, run, shared

import mcinv
from mcinv.data.resonance import Resonance, measure_resonance
from mcinv.forward import LayeredModel, receiver_function
from mcinv.processing.deconvolution import Deconvolution


@pytest.mark.parametrize(
    ("method", "horizontals"), [("iterative", "NE"), ("waterlevel", "12"), ("multitaper", "RT")]
)
def test_each_deconvolution_recovers_the_known_receiver_function(tmp_path, method, horizontals):
    options = earthquakes(tmp_path, CRUST, 8, horizontals)
    result = mcinv.compute_receiver_functions(
        tmp_path / "raw", tmp_path / "out", method=method, **options
    )
    (events,) = mcinv.read_station(result.station_file).receiver_functions
    early = (events.time > -3) & (events.time < 25)
    truth = receiver_function(CRUST, events.time[early], events.slowness).mean(axis=0)
    found = events.amplitude[:, early].mean(axis=0)
    assert len(events) >= 7
    assert np.corrcoef(truth, found)[0, 1] > 0.98
    assert found.max() == pytest.approx(truth.max(), rel=0.05)


def test_each_fault_is_a_row_and_the_rest_go_on(tmp_path):
    options = earthquakes(tmp_path, CRUST, 13)

    def spoil(number, change):
        path = tmp_path / "raw" / f"{number:02d}.mseed"
        stream = obspy.read(path)
        change(stream)
        stream.write(str(path), "MSEED")

    spoil(0, lambda s: s.cutout(s[0].stats.starttime + 45, s[0].stats.starttime + 47))
    spoil(1, lambda s: s.pop())
    spoil(2, lambda s: s[1].data.fill(7))
    spoil(3, lambda s: s[0].data.put(900, np.nan))
    spoil(4, lambda s: np.negative(s[0].data, out=s[0].data))
    spoil(5, lambda s: s.trim(endtime=s[0].stats.starttime + 48))
    spoil(6, lambda s: np.copyto(s[0].data, np.random.default_rng(0).normal(size=s[0].data.size)))
    (tmp_path / "raw" / "07.mseed").write_bytes(b"no seismogram")
    result = mcinv.compute_receiver_functions(
        tmp_path / "raw", tmp_path / "out", distance=(30, 85), **options
    )
    reasons = [reason.split(":")[0] for _, reason in result.rejections]
    assert reasons == [
        "cannot read 07.mseed",
        "gap",
        "missing component",
        "dead channel",
        "bad samples",
        "direct P",
        "too short",
        "signal to noise",
        "no record at the time of P",
        "distance",
    ]
    assert len(list((tmp_path / "out/radial").iterdir())) == len(result.accepted) == 4
    assert len((tmp_path / "out/rejections.csv").read_text().splitlines()) == 11


def test_a_pickle_is_never_loaded(tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "loaded"),)

    (tmp_path / "record").write_bytes(pickle.dumps(["obspy.core.stream", Trap()], 2))
    with pytest.raises(mcinv.InputError, match="pickles are never loaded"):
        mcinv.compute_receiver_functions(tmp_path / "record", tmp_path / "out")
    assert not (tmp_path / "loaded").exists()


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ({"gaus": 2}, "did you mean 'gauss'"),
        ({"distance": (90, 30)}, "wrong order"),
        ({"method": "x"}, "unknown method"),
        ({"gauss": "wide"}, "must be a number"),
    ],
)
def test_bad_settings_are_refused(tmp_path, setting, message):
    with pytest.raises(mcinv.InputError, match=message):
        mcinv.compute_receiver_functions(tmp_path, tmp_path / "out", **setting)


def test_the_resonance_filter_finds_and_removes_a_train_of_echoes():
    time = np.arange(-100, 800) * 0.05
    ringing = sum((-0.6) ** n * np.exp(-((2.5 * (time - 2 * n)) ** 2)) for n in range(25))[None]
    found = measure_resonance(time, ringing)
    assert found == pytest.approx(Resonance(0.6, 2.0), abs=0.01)
    assert np.abs(found.removed(time, ringing)[0, time > 1.2]).max() < 0.01
    assert found.restored(time, found.removed(time, ringing)) == pytest.approx(ringing)


def test_filtered_files_are_read_as_the_unfiltered(tmp_path):
    basin = LayeredModel([1, 30, 0], [2.8, 6.2, 8], [1.3, 3.55, 4.5], [2.1, 2.75, 3.3])
    options, read, written = earthquakes(tmp_path, basin, 4), [], []
    for resonance in False, True:
        out = tmp_path / str(resonance)
        mcinv.compute_receiver_functions(
            tmp_path / "raw", out, resonance=resonance, joint=False, **options
        )
        read.append(mcinv.read_station(out).receiver_functions[0].amplitude)
        written.append(obspy.read(str(out / "radial/*"))[0].data)
    assert read[0] == pytest.approx(read[1], abs=1e-5, nan_ok=True)
    assert np.sum(written[1] ** 2) < 0.9 * np.sum(written[0] ** 2)


def test_the_deconvolutions_match_the_rf_package():
    from rf.deconvolve import deconv_iterative, deconv_waterlevel

    z, r, _ = (x[400:2000] for x in p_wave(CRUST, 0.06, np.random.default_rng(0), 0.01))
    solver, width = Deconvolution(z, 0.05, 2.5, np.arange(-200, 1200)), 2.5 / np.pi / 2**0.5
    theirs = deconv_iterative([r], z, 20, 10, width, normalize=None)[0][0]
    assert np.corrcoef(theirs[:800], solver.iterative(r)[:800])[0, 1] > 0.99
    theirs = deconv_waterlevel([r], z, 20, 0.01, width, 10, normalize=None)[0].real
    assert np.corrcoef(theirs[:800], solver.water_level(r, 0.01)[:800])[0, 1] > 0.99


@pytest.mark.slow
def test_u15a_goes_from_raw_records_to_a_posterior_in_two_commands(tmp_path):
    data = shared("data/u15a")
    site = "--latitude", 36.428, "--longitude", -112.2915, "--dispersion", data / "phase.txt"
    assert not run(
        "rf", data / "waveforms", "--events", data / "events.csv", *site, "-o", tmp_path
    ).returncode
    assert not run(
        "invert", tmp_path / "station.toml", "-o", tmp_path / "out", "--no-report"
    ).returncode
    posterior = mcinv.read_posterior(tmp_path / "out")
    assert posterior.converged
    low, high = np.quantile(posterior["moho_depth"], [0.05, 0.95])
    assert low < 46 < high  # the estimate of EARS
