import numpy as np
import obspy
import pytest
from seismograms import earthquakes, inventory, noise_days
from support import CRUST, HALF_SPACE, shared

import mcinv
from mcinv.data import filters
from mcinv.forward import moho_times, receiver_function
from mcinv.forward.plane_wave import Frequencies, surface_spectra
from mcinv.processing import coda
from mcinv.reduction.reflections import SIGNIFICANT


def two_way(cosine=1.0):
    times = moho_times(CRUST)
    return float(times.pmp) * cosine, float(times.sms) * cosine


def trough(path, start, end):
    (trace,) = obspy.read(path)
    inside = (trace.times() > start) & (trace.times() < end)
    return trace.times()[inside][trace.data[inside].argmin()]


@pytest.mark.parametrize("preset", ["delph", "baker"])
def test_the_coda_shows_pmp_and_sms(tmp_path, preset):
    options = earthquakes(tmp_path, CRUST, 30)
    result = mcinv.autocorrelate_coda(tmp_path / "raw", tmp_path, preset=preset, **options)
    assert trough(tmp_path / "stack.Z.sac", 4, 20) == pytest.approx(two_way()[0], abs=0.1)
    assert trough(tmp_path / "stack.R.sac", 14, 20) == pytest.approx(two_way()[1], abs=0.1)
    assert result.reflections["Z"]["significance"] > SIGNIFICANT
    read = mcinv.read_station(result.station_file).autocorrelations[0]
    assert len(read) == 30
    assert read.filtering.band == {"delph": (0.25, 1), "baker": (0.2, 0.8)}[preset]


def test_a_half_space_gives_no_reflection(tmp_path):
    options = earthquakes(tmp_path / "coda", HALF_SPACE, 30)
    results = [
        mcinv.autocorrelate_coda(tmp_path / "coda/raw", tmp_path / "coda", **options),
        mcinv.autocorrelate_noise(noise_days(tmp_path, None, 4, 3), tmp_path, jobs=1),
    ]
    found = [item["significance"] for result in results for item in result.reflections.values()]
    assert len(found) == 6
    assert max(found) < SIGNIFICANT


@pytest.mark.parametrize(
    ("shift", "cosines", "channels"),
    [(0, [1.0], "Z12"), (90, np.sqrt(np.linspace(0.005, 0.995, 100)) ** 0.4, "ZNE")],
)
@pytest.mark.slow
def test_noise_shows_pmp_and_sms(tmp_path, shift, cosines, channels):
    """Noise from straight below needs no phase shift, and noise from all angles needs 90°."""
    raw = noise_days(tmp_path, two_way, 16, 6, cosines, channels)
    mcinv.autocorrelate_noise(
        raw, tmp_path, inventory=inventory(tmp_path), phase_shift=shift, jobs=1
    )
    for component, time in zip("ZNE", np.take(two_way(), [0, 1, 1]), strict=True):
        assert trough(tmp_path / f"stack.{component}.sac", time - 1, time + 1) == pytest.approx(
            time, abs=0.1
        )
    assert {t.phase_shift for t in mcinv.read_station(tmp_path).autocorrelations} == {shift}


def test_noise_carries_on_and_notices_changed_input(tmp_path):
    raw = noise_days(tmp_path, two_way, 3, 2, channels="Z")

    def stack(**options):
        notes = mcinv.autocorrelate_noise(raw, tmp_path / "out", **{"jobs": 1, **options}).notes
        return notes[-1], obspy.read(tmp_path / "out/stack.Z.sac")[0].data

    _, whole = stack(jobs=2)
    (tmp_path / "out/days/2020-01-02.json").unlink()
    note, resumed = stack()
    assert "2 were done before" in note
    assert np.array_equal(whole, resumed)
    assert "before" not in stack(mute=2.0)[0]


def test_the_free_surface_transform_leaves_only_p():
    radial, vertical = surface_spectra(HALF_SPACE, 0.07, Frequencies(1.0, 2))
    assert radial / vertical == pytest.approx(float(receiver_function(HALF_SPACE, 0.0, 0.07)), 1e-2)
    p, sv = filters.upgoing(vertical, radial, 0.07, 6.2, 3.55)
    assert np.abs(p) == pytest.approx(1)
    assert sv == pytest.approx(0, abs=1e-12)


def test_correlation_stacking_sorts_events_into_families():
    rng = np.random.default_rng(0)
    shapes = rng.standard_normal((2, 300))[[0] * 9 + [1] * 5]
    traces = np.vstack(
        [shapes + 0.4 * rng.standard_normal(shapes.shape), rng.standard_normal((3, 300))]
    )
    assert coda.families(traces).tolist() == [1] * 9 + [2] * 5 + [0] * 3


@pytest.mark.parametrize(("station", "time", "error"), [("ne33", 10.6, 0.3), ("st01", 1.5, 0.1)])
def test_published_reflections(tmp_path, station, time, error):
    result = mcinv.autocorrelate_coda(shared(f"data/{station}"), tmp_path)
    assert result.reflections["Z"]["time"] == pytest.approx(time, abs=error)


def test_kapi_runs_from_counts_to_a_stack(tmp_path):
    data = shared("data/kapi")
    result = mcinv.autocorrelate_noise(
        data / "*.M", tmp_path, inventory=data / "II.KAPI_station.xml"
    )
    assert len(result.accepted) == 2
    assert result.reflections["Z"]["significance"] < SIGNIFICANT
