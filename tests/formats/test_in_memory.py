"""Data in memory give what their files give, and are refused for the same faults."""

from dataclasses import replace

import numpy as np
import obspy
import pytest
from numpy.testing import assert_allclose
from obspy.core.event import Event, Origin
from seismograms import earthquakes, noise_days
from support import CRUST, events_of

import mcinv
from mcinv.forward import receiver_function

TIME = np.arange(-5, 15, 0.1)
STACK = receiver_function(CRUST, TIME)


def test_a_station_of_arrays_has_the_likelihood_of_its_files(tmp_path):
    read = mcinv.read_station(mcinv.synthesize(CRUST, tmp_path, events=8))
    (e,), a = read.receiver_functions, read.autocorrelations
    made = mcinv.Station(
        "X",
        dispersion=[
            mcinv.DispersionCurve(
                list(c.period[::-1]), 1000 * c.value[::-1], 1000 * c.sigma[0], kind=c.kind
            )
            for c in read.dispersion
        ],
        receiver_functions=mcinv.EventReceiverFunctions(
            e.time, e.amplitude, e.slowness, e.back_azimuth
        ),
        autocorrelations=[
            mcinv.Autocorrelations(t.time, t.amplitude[0], 0, None, t.component) for t in a
        ],
    )
    ours, theirs = map(mcinv.log_posterior, (made, read))
    assert_allclose(ours(ours.draw(8)), theirs(ours.draw(8)), rtol=1e-6)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"dispersion": [mcinv.DispersionCurve([10, 20], [33, 35])]}, "neither km/s nor m/s"),
        (
            {"dispersion": [mcinv.DispersionCurve([10, 20], [3.3, 3.4, 3.5])]},
            "value must be numbers",
        ),
        (
            {"dispersion": [mcinv.DispersionCurve([10, 20], [3.3, 3.4], wave="lov")]},
            "did you mean 'love'",
        ),
        ({"dispersion": [([10, 20], [3.3, 3.4])]}, "must be a mcinv.DispersionCurve"),
        ({"waveform": mcinv.Waveform(TIME, -STACK)}, "polarity is flipped"),
        ({"waveform": mcinv.Waveform(TIME, STACK, slowness=6.7)}, "slowness"),
        ({"receiver_functions": [replace(events_of(CRUST), gauss=40)]}, "gauss"),
        ({"latitude": 123}, "latitude"),
    ],
)
def test_faults_are_refused_as_in_files(data, message):
    with pytest.raises(mcinv.InputError, match=message):
        mcinv.check(mcinv.Station("X", **data))


def test_events_are_screened_once_and_the_users_arrays_stay():
    events = events_of(CRUST, noise=0.02)
    events.amplitude[3] *= -1
    before = events.amplitude.copy()
    station = mcinv.check(mcinv.Station("X", receiver_functions=[events]))
    assert len(station.receiver_functions[0]) == len(events) - 1
    assert "negative direct P (flipped polarity?): trace 3" in repr(station)
    assert mcinv.check(station).receiver_functions[0] is station.receiver_functions[0]
    assert_allclose(events.amplitude, before)


def test_obspy_and_rf_objects_are_processed_as_their_files_are(tmp_path):
    from rf import RFStream, rfstats

    options = earthquakes(tmp_path, CRUST, 3)
    stream, inventory = obspy.read(tmp_path / "raw/*"), obspy.read_inventory(options["inventory"])
    rows = [row.split(",") for row in options["events"].read_text().split()[1:]]
    origins = [
        Origin(time=t, latitude=y, longitude=x, depth=1000 * float(z)) for t, y, x, z in rows
    ]
    catalog = obspy.Catalog(
        [Event(origins=[o], magnitudes=[obspy.core.event.Magnitude(mag=6)]) for o in origins]
    )
    marked, site = (
        RFStream(stream.copy().sort(["starttime"])),
        {"latitude": 0, "longitude": 0, "elevation": 0},
    )
    for i, trace in enumerate(marked):
        trace.stats.update(rfstats(station=site, event=catalog[i // 3]))
    untouched = stream.copy()
    results = [
        mcinv.compute_receiver_functions(tmp_path / "raw", tmp_path / "a", **options),
        mcinv.compute_receiver_functions(
            stream, tmp_path / "b", events=catalog, inventory=inventory
        ),
        mcinv.compute_receiver_functions(marked, tmp_path / "c", jobs=1),
    ]
    first, *others = (mcinv.read_station(r.station_file).receiver_functions[0] for r in results)
    for other in others:
        assert_allclose(other.amplitude, first.amplitude, atol=0.02)
    assert stream == untouched
    deconvolved = marked.rf(rotate="NE->RT", deconvolve="iterative", gauss=2.5 / np.pi / np.sqrt(2))
    (theirs,) = mcinv.check(mcinv.Station("X", receiver_functions=[deconvolved])).receiver_functions
    early = first.time < 20
    assert np.corrcoef(*(e.amplitude[:, early].ravel() for e in (first, theirs)))[0, 1] > 0.97


def test_noise_in_a_stream(tmp_path):
    raw = noise_days(tmp_path, None, 1, 2, channels="Z")
    for name, source in ("a", raw), ("b", obspy.read(raw / "*")):
        mcinv.autocorrelate_noise(source, tmp_path / name, jobs=1)
    assert_allclose(*(obspy.read(tmp_path / name / "stack.Z.sac")[0].data for name in "ab"))


def checked_events(events):
    station = mcinv.check(mcinv.Station("X", receiver_functions=[events]))
    return station.receiver_functions[0], repr(station)


def test_masked_values_are_missing():
    curve = mcinv.DispersionCurve([10, 20, 30], np.ma.masked_greater([3.2, 6.9, 3.7], 5), 0.02)
    assert list(mcinv.check(mcinv.Station("X", dispersion=curve)).dispersion[0].period) == [10, 30]
    events = events_of(CRUST, noise=0.02)
    masked = np.ma.array(events.amplitude)
    masked[0, 1000:] = masked[1, 300:320] = np.ma.masked
    found, said = checked_events(replace(events, amplitude=masked))
    assert np.isnan(found.amplitude[0, 1001:]).all() and "20 samples are masked" in said


def test_weights_follow_their_traces():
    events = events_of(CRUST, noise=0.02, count=6)
    events.amplitude[1] *= -1
    assert list(checked_events(replace(events, weights=[1, 2, 0, 4, 5, 6]))[0].weights) == [
        1,
        4,
        5,
        6,
    ]


@pytest.mark.parametrize(
    "form", [np.asarray, lambda d: d.astype("M8[ns]"), np.ndarray.tolist, lambda d: d.astype(str)]
)
def test_dates_of_any_kind(form):
    days = np.datetime64("2015-01-01") + np.arange(6)
    found = checked_events(replace(events_of(CRUST, count=6), dates=form(days)))[0]
    assert found.dates[1] == obspy.UTCDateTime(2015, 1, 2).timestamp


def test_an_array_that_is_changed_after_a_check_is_checked_again():
    events = checked_events(events_of(CRUST, noise=0.02))[0]
    events.amplitude[3] *= -1
    assert len(checked_events(events)[0]) == len(events) - 1


@pytest.mark.parametrize(
    "data",
    [
        {"dispersion": [None]},
        {"dispersion": mcinv.DispersionCurve(None, None)},
        {"dispersion": mcinv.DispersionCurve([10, 20], None)},
        {"dispersion": mcinv.DispersionCurve([], [])},
        {"waveform": mcinv.Waveform(TIME, None)},
        {"waveform": mcinv.Waveform(TIME, STACK, pulse=3)},
        {"receiver_functions": mcinv.EventReceiverFunctions(TIME, None, None, None)},
        {
            "receiver_functions": mcinv.EventReceiverFunctions(
                TIME, np.zeros((0, TIME.size)), [], []
            )
        },
        {"receiver_functions": mcinv.EventReceiverFunctions(TIME, STACK, None, None)},
        {"receiver_functions": replace(events_of(CRUST), weights=-1)},
        {"autocorrelations": mcinv.Autocorrelations([], [], [], [])},
        {"constraints": [41.0]},
        {"constraints": [mcinv.Constraint("moho_depth", 41, None)]},
    ],
)
def test_nothing_and_nonsense_are_refused_by_name(data):
    with pytest.raises(mcinv.InputError, match=next(iter(data))[:8]):
        mcinv.check(mcinv.Station("X", **data))


def test_a_constraint_may_be_plain_and_none_is_no_data():
    plain = [("moho_depth", 41, 2), {"quantity": "moho_depth", "mean": 41, "sd": 2}]
    station = mcinv.check(mcinv.Station("X", constraints=plain, dispersion=None))
    assert station.constraints == (mcinv.Constraint("moho_depth", 41, 2),) * 2
