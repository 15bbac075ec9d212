import csv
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
    assert [count for _, count in server.requests] == [2, 4, 6, 1]
    mcinv.fetch("XX.*", tmp_path / "raw")
    assert len(server.requests) == 4
    assert len(obspy.read_inventory(tmp_path / "raw/stations.xml")[0]) == 2
    assert not run_here(
        "rf", tmp_path / "raw", "-o", tmp_path / "rf", "--scheduler", cluster.scheduler_address
    )[0]
    assert [
        len(list(folder.glob("radial/*"))) for folder in sorted(tmp_path.glob("rf/stations/*"))
    ] == [6, 5]


@pytest.mark.parametrize(
    "faults", [[413, 413], [429], [503, 503, 500], ["stall"], ["cut"] * 3, ["cut unnoticed"] * 3]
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
    server.faults.append(204)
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
