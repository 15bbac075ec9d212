"""Records that are not ground motion, faults of a whole station, and metadata by epoch."""

import copy
import json

import numpy as np
import obspy
import pytest
from obspy.core.inventory import Response
from obspy.core.inventory.response import InstrumentSensitivity
from obspy.io.sac import SACTrace
from seismograms import START, earthquakes
from support import CRUST, run_here, write

import mcinv
from mcinv.forward import receiver_function

COUNT = 8


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("archive")
    return folder, earthquakes(folder, CRUST, COUNT)


@pytest.fixture
def streams(archive):
    """In counts, with an offset. P is about 2,000 of them, 40 s in."""
    found = [obspy.read(path) for path in sorted(archive[0].glob("raw/*"))]
    for trace in (trace for stream in found for trace in stream):
        trace.data = np.round(2000 * trace.data + 300).astype(np.int32)
    return found


@pytest.fixture
def inventory(archive):
    whole = obspy.read_inventory(archive[1]["inventory"])
    whole[0][0].channels = [c for c in whole[0][0] if c.code[-1] in "ZNE"]
    return whole


@pytest.fixture
def process(archive, tmp_path):
    def run(streams, **options):
        records = streams if isinstance(streams, str) else sum(streams, obspy.Stream())
        return mcinv.compute_receiver_functions(records, tmp_path / "out", **archive[1] | options)

    return run


def joint(result):
    (events,) = mcinv.read_station(result.station_file).receiver_functions
    return events.joint or events


def is_right(result, count=COUNT):
    """Whether so many records are fitted, and direct P has its true height in each."""
    events = joint(result)
    heights = events.amplitude[:, 200] / receiver_function(CRUST, 0.0, events.slowness)
    heights /= events.pulse.amplitude.max()
    return (
        len(events) == count
        and np.abs(heights / heights.mean() - 1).max() < 0.2 > abs(heights.mean() - 1) * 2
    )


def step_response(size):
    time = np.maximum(np.arange(size) / 20 - 45, 0)
    return (60_000 * np.exp(-0.5 * time) * np.sin(1.5 * time)).astype(np.int32)


def clip(stream):
    for trace in stream:
        trace.data = np.clip(8 * trace.data - 2400, -2048, 2047)


def fill(values):
    return lambda stream: np.copyto(stream[1].data[880:1000], values(stream[1].data), "unsafe")


def add_pulse(count):
    return lambda stream: [
        np.add(t.data, step_response(t.data.size), t.data) for t in stream[:count]
    ]


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (clip, "clipped: BHZ"),
        (fill(lambda data: 0), "gap: 6.0 s of BHN are filled with zeros"),
        (fill(lambda data: data[879]), "filled with a constant or a line"),
        (lambda stream: stream[0].data.put(1000, 90_000), "glitch: a spike or a step in BHZ"),
        (add_pulse(3), "calibration pulse"),
        (add_pulse(1), "one channel: BHZ"),
    ],
)
def test_a_record_that_is_not_ground_motion_has_no_weight(streams, process, spoil, reason):
    spoil(streams[3])
    result = process(streams)
    ((name, found),) = result.rejections
    assert (name, result.warnings) == ("20200104T000000", []) and reason in found
    assert name not in joint(result).names and is_right(result, COUNT - 1)


def test_padding_is_no_data_and_a_quiet_digitiser_is_no_fault(streams, process):
    for trace in streams[2]:
        trace.data[:300] = trace.data[-400:] = 0
    for trace in streams[5]:  # the noise is under one count, so samples repeat for seconds
        trace.data = trace.data // 40
    result = process(streams)
    assert not result.rejections and is_right(result)


def test_a_dead_channel_is_named_once_and_spoils_only_its_spell(streams, process):
    rng = np.random.default_rng(0)
    for stream in streams[4:]:
        stream[2].data = np.round(rng.normal(70, 2, stream[2].data.size)).astype(np.int32)
    result = process(streams)
    assert [reason for _, reason in result.rejections] == ["dead channel: BHE"] * 4
    (warning,) = result.warnings
    assert "BHE is dead in 4 records from 2020-01-05" in warning and is_right(result, 4)


@pytest.mark.parametrize(("late", "spoiled"), [(-4, 8), (-18, 8), (25, 8), (-8, 4)])
def test_a_wrong_clock_is_named_and_p_is_found(streams, process, late, spoiled):
    for trace in (trace for stream in streams[-spoiled:] for trace in stream):
        trace.stats.starttime += late
    result = process(streams)
    (warning,) = result.warnings
    assert f" s {'late' if late > 0 else 'early'} in {spoiled} records" in warning
    assert int(warning.split()[2]) == pytest.approx(abs(late), abs=1)
    assert "clock" in warning and len(result.accepted) == COUNT and is_right(result)


@pytest.mark.parametrize("other", [1, 2])
def test_a_vertical_that_is_swapped_is_named(streams, process, other):
    for stream in streams:
        stream[0].data, stream[other].data = stream[other].data, stream[0].data
    with pytest.raises(
        mcinv.InputError, match=f"BHZ does not seem to be the vertical.*BH{'ZNE'[other]}"
    ):
        process(streams)


def test_an_earthquake_that_two_agencies_list_counts_once(archive, streams, process, tmp_path):
    head, *rows = archive[1]["events"].read_text().split()
    again = [
        f"{obspy.UTCDateTime(t) + 6},{float(y) + 0.2},{x},{z}"
        for t, y, x, z in (r.split(",") for r in rows)
    ]
    result = process(streams, events=write(tmp_path, "both.csv", "\n".join([head, *rows, *again])))
    assert {reason[:8] for _, reason in result.rejections} == {"a repeat"} and is_right(result)


def test_regional_p_is_kept_from_the_records_to_the_stack(tmp_path):
    options = earthquakes(tmp_path, CRUST, 4, distances=(19, 23))
    result = mcinv.compute_receiver_functions(
        tmp_path / "raw", tmp_path / "out", distance=(15, 90), **options
    )
    (events,) = mcinv.read_station(result.station_file).receiver_functions
    assert (
        len(events) == 4
        and events.slowness.min() > 0.09
        and "nearer than 30°" in result.warnings[0]
    )


def test_gains_in_the_headers_are_applied_or_named(streams, process, tmp_path):
    (tmp_path / "raw").mkdir()
    for i, stream in enumerate(streams):
        for trace, calibration in zip(stream, (0.1, 0.4, 0.4), strict=True):
            trace.data, trace.stats.calib = np.int32(trace.data * 0.4 / calibration), calibration
            trace.write(str(tmp_path / f"raw/{i}.{trace.id}.sac"), "SAC")
        stream.write(str(tmp_path / f"raw/{i}.gse"), "GSE2")
    place = {"inventory": None, "latitude": 0, "longitude": 0}
    assert is_right(process(str(tmp_path / "raw/*.gse"), **place))
    assert "scale differs" in " ".join(process(str(tmp_path / "raw/*.sac"), **place).warnings)


def with_sensitivity(channel, value):
    channel.response = Response(
        instrument_sensitivity=InstrumentSensitivity(value, 1, "M/S", "COUNTS")
    )


def test_an_epoch_that_was_never_closed_ends_where_the_next_begins(streams, inventory, process):
    station = inventory[0][0]
    for channel in station:
        with_sensitivity(channel, 1e9)
        channel.start_date = START - 1e6
    station.channels.append(later := copy.deepcopy(station.select(channel="BHZ")[0]))
    later.start_date = START + 2.5 * 86400
    with_sensitivity(later, 2e9)
    for stream in streams[3:]:
        stream[0].data *= 2
    result = process(streams, inventory=inventory)
    assert is_right(result) and "overlap" in result.warnings[0]


@pytest.mark.parametrize("words", ["sensitivity of BH. is 0", "normalisation factor"])
def test_a_response_of_zero_is_named(streams, inventory, process, words):
    for channel in inventory[0][0]:
        with_sensitivity(channel, 0.0)
        if "factor" in words:
            channel.response = Response.from_paz([0j], [-1 + 0j], 1e9, normalization_factor=1.0)
            channel.response.response_stages[0].normalization_factor = 0.0
    with pytest.raises(mcinv.InputError, match=words):
        process(streams, inventory=inventory)


def test_channels_that_the_inventory_calls_otherwise_are_named(streams, inventory, process):
    for channel in inventory[0][0]:
        with_sensitivity(channel, 1e9)
        channel.code = channel.code.replace("N", "2").replace("E", "3")
    with pytest.raises(
        mcinv.InputError, match="has BH2 and BH3 where the records have BHE and BHN"
    ):
        process(streams, inventory=inventory)


def test_x_y_and_a_downward_z_with_no_azimuth(streams, inventory, process):
    for channel in inventory[0][0]:
        channel.code = channel.code.replace("N", "Y").replace("E", "X")
        if channel.dip:
            channel.dip, channel.azimuth = 90, None
    for z, north, east in streams:
        z.data, north.stats.channel, east.stats.channel = -z.data, "BHY", "BHX"
    result = process(streams, inventory=inventory)
    assert len(result.accepted) == COUNT and not result.warnings and is_right(result)


@pytest.mark.parametrize("azimuth", [6, 140, 255])
def test_horizontals_with_no_azimuth_are_oriented_by_p_if_asked(
    streams, process, tmp_path, azimuth
):
    for _, first, second in streams:
        turned = (first.data + 1j * second.data) * np.exp(-1j * np.radians(azimuth))
        first.data, second.data, first.stats.channel, second.stats.channel = (
            turned.real,
            turned.imag,
            "BH1",
            "BH2",
        )
    place = {"inventory": None, "latitude": 0, "longitude": 0}
    with pytest.raises(mcinv.InputError, match=r"no azimuth.*--reorient"):
        process(streams, **place)
    with pytest.raises(mcinv.InputError, match="no azimuth"):
        process(streams[:1], reorient=True, **place)
    result = process(streams, reorient=True, **place)
    (epoch,) = json.loads((tmp_path / "out/rf.json").read_text())["orientation"]
    assert epoch["angle"] % 360 == pytest.approx(azimuth, abs=2)
    assert len(result.accepted) == COUNT and is_right(result)


def test_the_sensors_depth_is_that_of_the_epochs_with_records(streams, inventory, process):
    station = inventory[0][0]
    for year in 2001, 2005:
        for channel in copy.deepcopy(station.channels[:3]):
            channel.depth = 150
            channel.start_date, channel.end_date = (
                obspy.UTCDateTime(y, 1, 1) for y in (year, year + 4)
            )
            station.channels.append(channel)
    result = process(streams, inventory=inventory)
    assert not mcinv.read_station(result.station_file).sensor_depth_m and not result.warnings


def as_sac(archive, streams, folder, change=lambda sac, i: None):
    folder.mkdir()
    rows = [row.split(",") for row in archive[1]["events"].read_text().split()[1:]]
    for i, (stream, (time, lat, lon, depth)) in enumerate(zip(streams, rows, strict=True)):
        for trace in stream:
            sac = SACTrace.from_obspy_trace(trace)
            sac.stla, sac.stlo, sac.evla, sac.evlo, sac.evdp = (
                0.01,
                0.01,
                float(lat),
                float(lon),
                float(depth),
            )
            sac.o = obspy.UTCDateTime(time) - sac.reftime
            change(sac, i)
            sac.write(str(folder / f"{i}.{trace.stats.channel}.sac"))
    return str(folder)


def test_placeholders_for_a_position_are_not_believed(
    archive, streams, inventory, process, tmp_path
):
    inventory[0][0].elevation = 123456
    for channel in inventory[0][0]:
        channel.elevation = channel.depth = 123456
    result = process(as_sac(archive, streams, tmp_path / "raw"), inventory=inventory, events=None)
    station = mcinv.read_station(result.station_file)
    assert (station.latitude, station.elevation_m, station.sensor_depth_m) == (0.01, None, None)


def test_components_whose_event_headers_differ(archive, streams, process, tmp_path):
    def spoil(sac, i):
        sac.evla += 3 * (i == 1 and sac.kcmpnm == "BHE") + (i == 2) * "ZNE".index(sac.kcmpnm[-1])
        sac.o += 40 * (i == 3 and sac.kcmpnm == "BHE")

    raw = as_sac(archive, streams, tmp_path / "raw", spoil)
    result = process(raw, events=None, inventory=None)
    ((_, reason),) = result.rejections
    assert reason.startswith("event headers differ") and is_right(result, COUNT - 1)
    assert "1.BHE.sac" in result.warnings[0] and "3.BHE.sac" in result.warnings[0]
    result = process(raw, inventory=None)
    assert "the catalogue is used" in result.warnings[0] and is_right(result)


def test_a_code_that_was_used_again_far_away_is_two_stations(archive, streams, inventory, tmp_path):
    head, *rows = archive[1]["events"].read_text().split()
    for i in range(4, COUNT):
        time, lat, lon, depth = rows[i].split(",")
        rows[i] = f"{obspy.UTCDateTime(time) + 1e8},{lat},{float(lon) + 115},{depth}"
        for trace in streams[i]:
            trace.stats.starttime += 1e8
    inventory[0].stations.append(second := copy.deepcopy(first := inventory[0][0]))
    first.end_date, second.start_date, second.longitude = START + 1e7, START + 2e7, 115
    inventory.write(str(tmp_path / "s.xml"), "STATIONXML")
    sum(streams, obspy.Stream()).write(str(tmp_path / "all.mseed"), "MSEED", encoding="INT32")
    files = (
        "--events",
        write(tmp_path, "e.csv", "\n".join([head, *rows])),
        "--inventory",
        tmp_path / "s.xml",
    )
    assert (
        run_here("rf", tmp_path / "all.mseed", *files, "-o", tmp_path / "out", "--jobs", 1)[0] == 0
    )
    stations = [
        mcinv.read_station(tmp_path / f"out/stations/XX.SYN_{year}") for year in (2020, 2023)
    ]
    assert [(s.longitude, len(s.receiver_functions[0])) for s in stations] == [(0, 4), (115, 4)]
