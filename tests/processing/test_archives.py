"""Archives whose sensors and headers are not as they should be."""

import json
import re

import numpy as np
import obspy
import pytest
from obspy.io.sac import SACTrace
from seismograms import START, earthquakes
from support import CRUST, shared

import mcinv
from mcinv.forward import LayeredModel, receiver_function
from mcinv.processing.orientation import Polarisation, epochs

COUNT = 6
OBLIQUE = [(0, -35.26), (120, -35.26), (240, -35.26)]


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    options = earthquakes(folder, CRUST, COUNT)
    return [obspy.read(path) for path in sorted(folder.glob("raw/*"))], options


def seen_by(stream, axes):
    """What a sensor with these azimuths and dips records."""
    up, north, east = (stream.select(component=c)[0].data for c in "ZNE")
    stream = stream.copy()
    for trace, (code, angles) in zip(stream, axes.items(), strict=True):
        azimuth, dip = np.radians(angles)
        level = north * np.cos(azimuth) + east * np.sin(azimuth)
        trace.data, trace.stats.channel = (
            np.float32(level * np.cos(dip) - up * np.sin(dip)),
            f"BH{code}",
        )
    return stream


def processed(folder, streams, **options):
    """The warnings, and the height of direct P over the true one."""
    (folder / "raw").mkdir(exist_ok=True)
    for i, stream in enumerate(streams):
        stream.write(str(folder / f"raw/{i}.mseed"), "MSEED")
    result = mcinv.compute_receiver_functions(folder / "raw", folder / "out", **options)
    (events,) = mcinv.read_station(folder / "out").receiver_functions
    heights = events.amplitude[:, 200] / receiver_function(CRUST, 0.0, events.slowness)
    is_right = len(events) == COUNT and abs(heights.mean() - 1) < 0.04
    return " ".join(result.warnings), is_right


def inventory_with(options, folder, axes=None, **changes):
    inventory = obspy.read_inventory(options["inventory"])
    station = inventory[0][0]
    station.channels = [c for c in station if c.code[-1] in "ZNE"]
    for channel, (code, angles) in zip(station, (axes or {}).items(), strict=False):
        channel.code, (channel.azimuth, channel.dip) = f"BH{code}", angles
    for channel in station:
        for key, value in changes.items():
            setattr(channel, key, value)
    inventory.write(str(folder / "station.xml"), "STATIONXML")
    return options | {"inventory": folder / "station.xml"}


@pytest.mark.parametrize(
    ("north", "east", "words"),
    [
        (-35, 55, "point -3[456] ± 1°"),
        (90, 0, "north and east are swapped"),
        (0, 270, "east is reversed"),
    ],
)
def test_a_wrong_orientation_is_named_and_can_be_corrected(clean, tmp_path, north, east, words):
    streams = [seen_by(s, {"Z": (0, -90), "N": (north, 0), "E": (east, 0)}) for s in clean[0]]
    warnings, is_right = processed(tmp_path, streams, **clean[1])
    assert re.search(f"{words}.*--reorient", warnings) and not is_right
    assert processed(tmp_path, streams, reorient=True, **clean[1])[1]


def test_a_reversed_vertical_is_named_though_nothing_passes(clean, tmp_path):
    streams = [seen_by(s, {"Z": (0, 90), "N": (0, 0), "E": (90, 0)}) for s in clean[0]]
    with pytest.raises(mcinv.InputError, match="as if Z, or both of them, were reversed"):
        processed(tmp_path, streams, joint=False, **clean[1])
    result = mcinv.compute_receiver_functions(tmp_path / "raw", tmp_path / "joint", **clean[1])
    assert "the joint deconvolution allows for that" in " ".join(result.warnings)


@pytest.mark.parametrize(("corner", "turn"), [(0.4, 0), (0.4, 40), (0.15, 150)])
def test_wet_sediment_under_a_geophone_neither_mimics_nor_hides_a_reversed_sensor(
    tmp_path, corner, turn
):
    """The first large pulse comes 1.5 s late, and a narrow band puts a side lobe at time zero."""
    rows = [[0.75, 33, 0], [1.9, 6.3, 8.0], [0.4, 3.6, 4.5], [1.9, 2.8, 3.3]]
    loss = np.array([0.03, 0, 0])
    options = earthquakes(tmp_path, LayeredModel(*rows, p_loss=loss / 2, s_loss=loss))
    axes = {"Z": (0, -90), "N": (turn, 0), "E": (turn + 90, 0)}
    stream, rng = obspy.Stream(), np.random.default_rng(0)
    for path in sorted((tmp_path / "raw").iterdir()):
        for trace in seen_by(obspy.read(path), axes).filter("highpass", freq=corner):
            trace.data = trace.data + 0.005 * rng.standard_normal(trace.stats.npts)
            stream += trace
    mcinv.compute_receiver_functions(stream, tmp_path / "out", **options)
    (epoch,) = json.loads((tmp_path / "out/rf.json").read_text())["orientation"]
    assert (epoch["angle"], epoch["mirrored"]) == (pytest.approx(turn, abs=3), False)


def test_a_turn_midway_makes_two_epochs_and_scatter_makes_none():
    rng = np.random.default_rng(0)
    expected = rng.choice([40.0, 150, 300], 60)
    for turn, angles in (0, [3]), (50, [3, 53]):
        seen = expected - 3 - turn * (np.arange(60) >= 25) + 6 * rng.standard_t(3, 60)
        found = epochs(
            [Polarisation(i, "", *pair) for i, pair in enumerate(zip(expected, seen, strict=True))]
        )
        assert [epoch.angle for epoch in found] == pytest.approx(angles, abs=4)
        assert [epoch.is_wrong for epoch in found] == [angle > 10 for angle in angles]
        assert 0.5 < found[0].error < 2.5


@pytest.mark.parametrize(
    ("changes", "words", "is_right"),
    [
        ({}, "", True),
        ({"location_code": "00"}, "location code", True),
        ({"end_date": START - 9}, "epoch", False),
    ],
)
def test_the_inventorys_axes_are_used_or_named(clean, tmp_path, changes, words, is_right):
    axes = (
        {"Z": (0, -90), "N": (40, 0), "E": (130, 0)}
        if changes
        else dict(zip("UVW", OBLIQUE, strict=True))
    )
    options = inventory_with(clean[1], tmp_path, axes, **changes)
    warnings, found = processed(tmp_path, [seen_by(s, axes) for s in clean[0]], **options)
    assert (words in warnings, bool(warnings), found) == (True, bool(words), is_right)


def test_changes_of_location_and_rate_and_a_slow_twin_lose_nothing(clean, tmp_path):
    streams = []
    for i, whole in enumerate(clean[0]):
        middle, slow = whole[0].stats.starttime + 70, whole.copy().decimate(16, no_filter=True)
        early, late = whole.slice(endtime=middle).copy(), whole.slice(middle + 0.05).copy()
        for trace, twin in zip(late, slow, strict=True):
            trace.stats.sampling_rate, twin.stats.channel = 20.00001, "L" + twin.stats.channel[1:]
            twin.data = np.tile(twin.data, 2)
        for trace in early + late:
            trace.stats.location = "00" if i < 3 else "10"
        streams.append(early + late + slow)
    assert processed(tmp_path, streams, events=clean[1]["events"], latitude=0, longitude=0, jobs=1)[
        1
    ]


@pytest.mark.parametrize(
    ("axes", "cmpinc", "words"),
    [
        ({"Z": (0, -90), "N": (25, 0), "E": (115, 0)}, lambda dip: None, "origin time"),
        ({"Z": (0, -90), "N": (0, 0), "E": (90, 0)}, lambda dip: -dip, "cmpinc"),
        (dict(zip("123", OBLIQUE, strict=True)), lambda dip: dip + 90, "origin time"),
    ],
)
def test_sac_angles_in_event_folders_with_no_origin_time(clean, tmp_path, axes, cmpinc, words):
    places = np.loadtxt(clean[1]["events"], delimiter=",", skiprows=1, usecols=(1, 2))
    for i, stream in enumerate(clean[0]):
        (tmp_path / f"raw/{i}").mkdir(parents=True)
        for trace, (azimuth, dip) in zip(seen_by(stream, axes), axes.values(), strict=True):
            sac = SACTrace.from_obspy_trace(trace)
            sac.data = np.append(sac.data, np.zeros(1600, "f4"))
            sac.stla, sac.stlo, sac.evdp, (sac.evla, sac.evlo) = 0, 0, 30, places[i]
            sac.cmpaz, sac.cmpinc = azimuth, cmpinc(dip)
            sac.write(str(tmp_path / f"raw/{i}/{trace.id}"))
    warnings, is_right = processed(tmp_path, [], jobs=1)
    assert words in warnings and is_right


def test_a_suffix_names_the_component(tmp_path):
    result = mcinv.compute_receiver_functions(
        shared("data/ecuador") / "*/EC_GGPC*.[zrt]", tmp_path, jobs=1
    )
    assert result.accepted and "EC.GGPC..R" in result.notes[0]
