import copy
import csv
import re
import subprocess
import time

import centres
import numpy as np
import obspy
import pytest
from support import command, example_runs, run_here, write

import mcinv
from mcinv.fetching import centre as asking, download


@pytest.fixture(scope="module")
def held(tmp_path_factory):
    folder = tmp_path_factory.mktemp("centre")
    metadata = centres.holdings(folder)
    with centres.dataselect(folder) as behind:
        yield folder, behind, *metadata


@pytest.fixture
def server(held, monkeypatch):
    """The defaults lead here too, so that no test can try another address."""
    with centres.centre(*held[1:]) as found:
        monkeypatch.setattr(asking, "CENTRES", (found.url,))
        monkeypatch.setattr(asking, "CATALOGUE", found.url)
        monkeypatch.setattr(asking, "_PAUSES", (0.01,) * 4)
        monkeypatch.setenv("no_proxy", "*")
        yield found


def statuses(folder):
    with (folder / "fetch.csv").open() as file:
        return [row["status"] for row in csv.DictReader(file)]


def require_whole(folder):
    assert statuses(folder) == ["whole"] * centres.COUNT
    assert [t.stats.npts for t in obspy.read(folder / "waveforms/XX.AAA/*")] == [
        4200
    ] * 3 * centres.COUNT


def test_three_commands_lead_from_a_code_to_the_posterior_that_the_files_give(
    server, held, tmp_path
):
    status, said = run_here("fetch", "XX.AAA", "-o", tmp_path / "raw", "--server", server.url)
    assert (status, len(server.requests)) == (
        0,
        1,
    ) and "6 records to download, about 0.1 MB" in said
    require_whole(tmp_path / "raw")
    assert "XX: A test network" in (tmp_path / "raw/networks.txt").read_text()
    assert not run_here(
        "rf", tmp_path / "raw", "-o", tmp_path / "g", "--maps", "global", "--jobs", 1
    )[0]
    assert mcinv.read_station(tmp_path / "g").dispersion[0].name == "rayleigh_group"
    for period, speed in {5: 3.0, 10: 3.3, 20: 3.6, 40: 3.95}.items():
        write(
            tmp_path,
            f"maps/{period}s.xyz",
            "".join(f"{x} {y} {speed}\n" for x in (-1, 101) for y in (-1, 1)),
        )
    assert not run_here(
        "rf", tmp_path / "raw", "-o", tmp_path / "a", "--maps", tmp_path / "maps/*", "--jobs", 1
    )[0]
    with (tmp_path / "a/station.toml").open("a") as file:
        file.write("periods = [8, 50]\n")
    files = {"events": held[0] / "events.csv", "inventory": tmp_path / "raw/stations.xml"}
    mcinv.compute_receiver_functions(held[0] / "archive/AAA*", tmp_path / "b", jobs=1, **files)
    ours, direct = (mcinv.read_station(tmp_path / name) for name in "ab")
    assert ours.dispersion[0].period.tolist() == [10, 20, 40]
    np.testing.assert_allclose(
        *(s.receiver_functions[0].joint.amplitude for s in (ours, direct)), atol=0.003
    )
    assert not run_here(
        "invert",
        tmp_path / "a/station.toml",
        "-o",
        tmp_path / "out",
        "--no-report",
        "--max-steps",
        24,
        "--jobs",
        1,
    )[0]
    assert mcinv.read_posterior(tmp_path / "out")["moho_depth"].mean() == pytest.approx(30, abs=2)
    assert len(mcinv.autocorrelate_coda(tmp_path / "raw", tmp_path / "a", jobs=1).accepted) >= 5


def test_an_array_is_fetched_once_and_no_data_is_no_failure(server, cluster, tmp_path):
    mcinv.fetch("XX.AAA", tmp_path / "raw", end="2020-01-02")
    result = mcinv.fetch([], tmp_path / "raw", box=(-1, 1, -1, 1))
    assert statuses(tmp_path / "raw") == ["whole"] * 11 + ["no data"] and "1 no data" in str(result)
    assert [count for _, count in server.requests] == [
        2,
        4,
        6,
        1,
        0,
    ]  # the last is for the next sensor
    mcinv.fetch("XX.*", tmp_path / "raw")
    assert len(server.requests) == 5
    assert len(obspy.read_inventory(tmp_path / "raw/stations.xml")[0]) == 2
    assert not run_here(
        "rf", tmp_path / "raw", "-o", tmp_path / "rf", "--scheduler", cluster.scheduler_address
    )[0]
    assert [
        len(list(folder.glob("radial/*"))) for folder in sorted(tmp_path.glob("rf/stations/*"))
    ] == [6, 5]


@pytest.mark.parametrize(
    "faults",
    [[413, 413], [429], [503, 503, 500], ["stall"], ["cut"] * 3, ["cut unnoticed"] * 3, [200]],
)
def test_a_passing_fault_loses_nothing(server, tmp_path, faults):
    server.faults += faults
    mcinv.fetch("XX.AAA", tmp_path, server=server.url, timeout=1.5 if "stall" in faults else 30)
    require_whole(tmp_path)
    assert faults != [429] or server.requests[1][0] - server.requests[0][0] >= 1
    assert faults[0] != 413 or [count for _, count in server.requests] == [6, 3, 1, 2, 3]


@pytest.mark.parametrize(
    ("fault", "words"),
    [(503, "is busy"), (401, "restricted"), ("cut", "was cut short"), (413, "too large")],
)
def test_a_lasting_fault_is_one_line_and_a_rerun_mends_it(
    server, tmp_path, monkeypatch, fault, words
):
    monkeypatch.setenv("MCINV_FDSN_PASSWORD", "s3cret")
    server.faults += [fault] * 99
    status, said = run_here("fetch", "XX.AAA", "-o", tmp_path, "--server", server.url)
    assert status == 1 and words in said.splitlines()[-1] and "s3cret" not in said
    assert statuses(tmp_path) == ["failed"] * centres.COUNT
    server.faults.clear()
    mcinv.fetch("XX.AAA", tmp_path)
    require_whole(tmp_path)


def test_no_data_at_all_is_asked_for_again_only_on_request(server, tmp_path):
    server.faults += [204, 204]
    for _ in range(2):
        with pytest.raises(mcinv.InputError, match="no record came: the centre holds none"):
            mcinv.fetch("XX.AAA", tmp_path)
    mcinv.fetch("XX.AAA", tmp_path, retry=True)
    require_whole(tmp_path)


def test_a_killed_run_carries_on(server, tmp_path):
    server.faults += [413, None, "stall"]
    arguments = "fetch", "XX.AAA", "-o", tmp_path, "--server", server.url
    with subprocess.Popen(command(*arguments), stdout=subprocess.DEVNULL) as process:
        while len(server.requests) < 3 and process.poll() is None:
            time.sleep(0.05)
        process.kill()
    assert not run_here(*arguments)[0]
    require_whole(tmp_path)
    assert server.requests[-1][1] == 3


def test_a_large_order_goes_in_bounded_requests(server, tmp_path, monkeypatch):
    monkeypatch.setattr(download, "_MOST_WINDOWS", 4)
    mcinv.fetch("XX.AAA", tmp_path)
    assert [count for _, count in server.requests] == [4, 2]


def test_an_unknown_code_no_network_and_foreign_files_are_refused(server, tmp_path):
    status, said = run_here("fetch", "XX.NONE", "-o", tmp_path / "a")
    assert status == 2 and "XX.NONE: no such station" in said
    status, said = run_here(
        "fetch",
        "XX.AAA",
        "-o",
        tmp_path / "a",
        "--server",
        f"http://127.0.0.1:{centres.free_port()}",
    )
    assert status == 1 and "cannot be reached" in said and said.count("\n") == 1
    assert not (tmp_path / "a").exists()
    write(tmp_path, "stations.xml", "mine")
    with pytest.raises(mcinv.InputError, match=r"stations\.xml"):
        mcinv.fetch("XX.AAA", tmp_path)
    with pytest.raises(mcinv.InputError, match="not in the address"):
        mcinv.fetch("XX.AAA", tmp_path / "a", server=server.url.replace("//", "//me:s3cret@"))


@pytest.mark.slow
def test_three_commands_take_an_array_to_what_its_files_give(server, held, cluster, tmp_path):
    workers = "--scheduler", cluster.scheduler_address
    assert not run_here("fetch", "XX.*", "-o", tmp_path / "raw", "--server", server.url)[0]
    assert not run_here("rf", tmp_path / "raw", "-o", tmp_path / "rf", *workers)[0]
    quick = "--no-report", "--max-steps", 4, *workers
    assert not run_here("survey", tmp_path / "rf/survey.toml", "-o", tmp_path / "out", *quick)[0]
    files = {"events": held[0] / "events.csv", "inventory": tmp_path / "raw/stations.xml"}
    for code in centres.CODES:
        mcinv.compute_receiver_functions(
            held[0] / f"archive/{code}*", tmp_path / code, jobs=1, **files
        )
        ours, direct = (
            mcinv.read_station(tmp_path / folder).receiver_functions[0].joint.amplitude
            for folder in (f"rf/stations/XX.{code}", code)
        )
        np.testing.assert_allclose(ours, direct, atol=0.003)
        assert (tmp_path / f"out/stations/XX.{code}/posterior.nc").exists()


@pytest.mark.parametrize("name", ["fetch", "Fetched"])
def test_the_references_examples_run(server, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert example_runs(name, centre=server.url)


def test_a_centre_that_serves_nothing_is_followed_by_the_next(server, held, tmp_path, monkeypatch):
    with centres.centre(*held[1:]) as first:
        first.answer = lambda path, body: (204,) if body else None
        with pytest.raises(mcinv.InputError, match=f"{first.url} asked"):
            mcinv.fetch("XX.AAA", tmp_path, server=first.url)
        monkeypatch.setattr(asking, "CENTRES", (first.url, server.url))
        mcinv.fetch("XX.AAA", tmp_path)  # that one's "no data" is not final
    require_whole(tmp_path)


def test_one_bad_record_or_station_costs_only_itself(server, tmp_path):
    def answer(path, body):
        if "level=response" in path and "BBB" in path:
            return 200, b"<FDSNStationXML"
        return (500,) if "2020-01-02T" in body else None

    server.answer = answer
    for _ in range(2):
        with pytest.raises(OSError, match=r"1 of 6 records did not come: .*HTTP 500"):
            mcinv.fetch("XX.*", tmp_path)
    assert sorted(statuses(tmp_path)) == ["failed"] + ["whole"] * 5
    assert "XX.BBB is left out" in mcinv.fetch("XX.*", tmp_path, dry_run=True).warnings[0]


def with_channels(server, change):
    server.inventory = copy.deepcopy(server.inventory)
    for station in server.inventory[0]:
        station.channels = [c for channel in station.channels for c in change(copy.copy(channel))]


def test_the_next_sensor_is_tried_and_one_can_be_chosen(server, tmp_path):
    def change(channel):
        better = copy.copy(channel)
        better.code, channel.depth = re.sub("^HN", "HL", channel.code), 50
        better.location_code = "00"
        return channel, better

    with_channels(server, change)
    asked = []
    server.answer = lambda path, body: asked.append(body)
    mcinv.fetch("XX.AAA", tmp_path / "a")
    require_whole(tmp_path / "a")
    assert "00 BHZ" in "".join(asked) and "HLZ" not in "".join(asked)
    with pytest.raises(mcinv.InputError, match="holds none"):
        mcinv.fetch("XX.AAA", tmp_path / "b", channel="BH?", location="00")
    assert not run_here(
        "fetch", "XX.AAA", "-o", tmp_path / "b", "--channel", "BH", "--location", "--"
    )[0]


def test_restricted_data_are_told_from_absent_ones_and_a_token_opens_them(server, tmp_path):
    def close(channel):
        channel.restricted_status = "closed"
        return [channel]

    with_channels(server, close)
    for status, error in (403, OSError), (204, mcinv.InputError):
        server.answer = lambda path, body, status=status: (status,) if body else None
        with pytest.raises(error, match=r"restricted: name the centre .* --token"):
            mcinv.fetch("XX.AAA", tmp_path / "raw", server=server.url)
    server.answer = lambda path, body: (
        (200, b"me:s3cret") if path.endswith("/auth") and body == "TOKEN" else None
    )
    mcinv.fetch(
        "XX.AAA", tmp_path / "raw", server=server.url, token=write(tmp_path, "token", "TOKEN")
    )
    require_whole(tmp_path / "raw")


def test_many_refusals_do_not_block_a_permitted_station(server, tmp_path, monkeypatch):
    for key in "USER", "PASSWORD":
        monkeypatch.setenv(f"MCINV_FDSN_{key}", "me")
    monkeypatch.setattr(download, "_MOST_WINDOWS", 1)
    server.answer = lambda path, body: (403,) if "AAA" in body or "2020-01-01T" in body else None
    with pytest.raises(OSError, match=r"7 of 12 .*credentials are refused"):
        mcinv.fetch("XX.*", tmp_path, server=server.url)
    assert statuses(tmp_path).count("whole") == 4


def test_a_catalogue_over_its_limit_is_split_and_another_refusal_is_quoted(server, tmp_path):
    said = [
        b"21000 matching events exceeds search limit of 20000.",
        None,
        None,
        b"Bad minmagnitude",
    ]
    server.answer = lambda path, _: (
        (400, text) if "/event/" in path and (text := said.pop(0)) else None
    )
    mcinv.fetch("XX.AAA", tmp_path)
    require_whole(tmp_path)
    with pytest.raises(OSError, match="Bad minmagnitude"):
        mcinv.fetch("XX.AAA", tmp_path)


def test_a_network_code_that_is_used_again_is_another_station(server, tmp_path):
    new, old = (copy.deepcopy(server.inventory[0]) for _ in range(2))
    for network, year in (new, 2019), (old, 2010):
        network.start_date, network.identifiers = (
            obspy.UTCDateTime(year, 1, 1),
            [f"DOI:10.1/{year}"],
        )
    server.inventory = obspy.Inventory([old, new])
    assert "XX.AAA of 2010 is another station" in mcinv.fetch("XX.AAA", tmp_path).warnings[0]
    cited = (tmp_path / "networks.txt").read_text()
    assert "10.1/2019" in cited and "2010" not in cited
    server.inventory = obspy.Inventory([old])
    with pytest.raises(mcinv.InputError, match="another folder"):
        mcinv.fetch("XX.AAA", tmp_path)


def test_two_runs_share_an_oddly_named_folder_and_damaged_files_are_told(server, tmp_path):
    folder = tmp_path / "raw[1]"

    def meanwhile(path, body):
        if "AAA" in body:
            server.answer = lambda *_: None
            mcinv.fetch("XX.BBB", folder, box=(-1, 1, 350, 10))

    server.answer = meanwhile
    mcinv.fetch("XX.AAA", folder)
    assert (
        statuses(folder).count("whole") == 11
        and (folder / "stations.xml").read_text().count("<Station ") == 2
    )
    (path := next(folder.glob("waveforms/XX.AAA/*"))).write_bytes(b"")
    mcinv.fetch("XX.AAA", folder)
    assert path.stat().st_size > 1000
    (folder / "events.xml").write_text((folder / "events.xml").read_text()[:500])
    with pytest.raises(mcinv.InputError, match=r"events\.xml"):
        mcinv.fetch("XX.AAA", folder)
