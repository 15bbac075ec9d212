import csv
import os
import shutil
import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest
from dask.distributed import Client, LocalCluster
from support import ROOT, command, run_here, shared, write

import mcinv
from mcinv.errors import Remarks
from mcinv.survey.plan import read_survey, station_of

NAMES = [f"XX.S{i}" for i in range(7)]


def cheap_survey(folder):
    """Stations with one constraint each, and two that are bad."""
    shutil.copy(ROOT / "tests/release/9b99b08/stored/small.toml", folder)
    for i, name in enumerate(NAMES):
        text = (
            f"prior.name = '../../small.toml'\n[station]\nname = '{name}'\nlatitude = "
            f"{i % 3}\nlongitude = {i // 3}\n"
        )
        text += f"[[constraint]]\nquantity = 'moho_depth'\nmean = {30 + i}\nsd = 1"
        write(folder, f"in/{i}/station.toml", text)
    write(folder, "in/broken/station.toml", "[station")
    write(
        folder,
        "in/evil/station.toml",
        "[station]\nname = '=../../x'\n[[dispersion]]\npath = 'absent.txt'",
    )
    return write(folder, "survey.toml", "stations = 'in/*/station.toml'")


def finished(out):
    return {path: path.stat().st_mtime_ns for path in out.glob("stations/*/profile.json")}


def wait_for(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.slow
def test_killing_a_worker_and_then_the_run_loses_nothing(tmp_path):
    survey, broken, whole = cheap_survey(tmp_path), tmp_path / "broken", tmp_path / "whole"
    arguments = command("survey", survey, "-o", broken, "--no-report", "--jobs", 2)
    process = subprocess.Popen(arguments, start_new_session=True, stderr=subprocess.DEVNULL)
    try:
        wait_for(lambda: finished(broken))
        family = [
            psutil.Process(process.pid),
            *psutil.Process(process.pid).children(recursive=True),
        ]
        listening = {
            c.laddr.ip for p in family for c in p.net_connections() if c.status == "LISTEN"
        }
        assert listening == {"127.0.0.1"}
        workers = [p for p in family[1:] if p.net_connections()]
        assert len(workers) == 2
        workers[0].kill()
        wait_for(lambda: len(finished(broken)) >= 3)
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()
    before = finished(broken)
    assert len(before) < len(NAMES)

    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        Client(cluster) as client,
    ):
        options = {"scheduler": cluster.scheduler_address, "report": False}
        assert mcinv.run_survey(survey, broken, **options).reused == len(before)
        assert before.items() <= finished(broken).items()

        def kill_one_midway():
            wait_for(lambda: finished(whole))
            os.kill(victim, signal.SIGKILL)

        victim = min(client.run(os.getpid).values())
        with ThreadPoolExecutor() as pool:
            killing = pool.submit(kill_one_midway)
            mcinv.run_survey(survey, whole, **options)
            killing.result()
        assert (broken / "stations.csv").read_text() == (whole / "stations.csv").read_text()
        for i, name in enumerate(NAMES):
            draws = [
                mcinv.read_posterior(out / "stations" / name)["parameters"]
                for out in (broken, whole)
            ]
            assert np.array_equal(*draws)
            assert i or np.array_equal(
                draws[0], mcinv.invert(tmp_path / "in/0", jobs=1)["parameters"]
            )

        with (whole / "stations.csv").open() as file:
            rows = {row["station"]: row for row in csv.DictReader(file)}
        assert [row["status"] for row in rows.values()] == ["done"] * 7 + ["failed"] * 2
        assert "not valid TOML" in rows["broken"]["reason"]
        assert "absent.txt: no such file" in rows["'=../../x"]["reason"]

        # One station changes and one leaves; only the first is done again.
        path = tmp_path / "in/1/station.toml"
        path.write_text(path.read_text().replace("31", "44"))
        (tmp_path / "in/2/station.toml").unlink()
        again = mcinv.run_survey(survey, whole, **options)
    assert again.reused == 5
    assert again.summary().loc["XX.S1", "moho_depth"] == pytest.approx(44, abs=0.2)
    assert set(mcinv.grid_survey(whole).left_out) == {"XX.S2", "broken", "=../../x"}


@pytest.mark.parametrize(
    "listing",
    [
        "Lon;Lat;Station;Net\n-100,5;40,5;A1;XX\n-60;40;FAR;XX",
        "#Network|Station|Latitude|Longitude|Elevation|SiteName|StartTime|EndTime\n"
        "XX|A1|40.5|-100.5|10|Here, there|2010-01-01T00:00:00|\n"
        "XX|A1|40.5|-100.5|10|Here|2012-01-01T00:00:00|2014-01-01T00:00:00\n"
        "XX|FAR|40|-60|0|Sea|2010-01-01T00:00:00|",
    ],
)
def test_a_template_takes_maps_and_estimates_at_each_listed_station(tmp_path, listing):
    write(tmp_path, "list.txt", listing)
    for period in 10, 20:
        rows = [
            f"{lon} {lat} {3 + period / 50 + 0.1 * (lat - 40)}"
            for lat in (39, 40, 41, 42)
            for lon in (-102, -101, -100)
        ]
        write(tmp_path, f"maps/c{period}.xyz", "\n".join(rows))
    write(tmp_path, "hk.csv", "station,H,error\nA1,41,2\nB2,30,1")
    write(tmp_path, "love/A1.txt", "10 3.5\n20 3.7\n30 3.9")
    text = """station_list = 'list.txt'
        template.dispersion = { path = 'love/{station}.txt', wave = 'love' }
        maps = { path = 'maps/*', sigma = 0.02 }
        constraints = { path = 'hk.csv', quantity = 'moho_depth', column = 'H', sd = 'error' }"""
    (near, far), regional = read_survey(write(tmp_path, "survey.toml", text), Remarks())
    station = station_of(near, regional)
    assert (station.name, station.latitude, station.dispersion[0].wave) == ("XX.A1", 40.5, "love")
    assert station.dispersion[1].value == pytest.approx([3.25, 3.45], abs=2e-3)
    assert (station.constraints[0].mean, station.constraints[0].sd) == (41, 2)
    write(tmp_path, "love/FAR.txt", "10 3.5\n20 3.7\n30 3.9")
    with pytest.raises(mcinv.InputError, match="outside every map"):
        station_of(far, regional)


def test_a_map_whose_columns_could_be_either_way_is_refused(tmp_path):
    write(tmp_path, "c10.txt", "\n".join(f"{x} {y} 3.2" for x in (10, 11) for y in (45, 46)))
    text = cheap_survey(tmp_path).read_text() + "\n[[maps]]\npath = 'c10.txt'"
    with pytest.raises(mcinv.InputError, match="set columns"):
        read_survey(write(tmp_path, "survey.toml", text), Remarks())


def test_the_real_maps_give_the_curve_of_h55a(tmp_path):
    maps = shared("data/us-phase-maps")
    text = f"station_list = '{maps}/NortheastTA.txt'\n[[maps]]\npath = ['{maps}/R8_*', '{maps}/*_40.xyz']"
    jobs, regional = read_survey(write(tmp_path, "survey.toml", text), Remarks())
    (curve,) = station_of(next(job for job in jobs if job.name == "TA.H55A"), regional).dispersion
    assert len(jobs) == 156
    assert curve.value == pytest.approx(
        np.loadtxt(shared("data/h55a/phase.txt"))[[0, 7], 1], abs=0.005
    )


@pytest.fixture
def done(tmp_path, monkeypatch):
    """A finished survey of the first release, in survey/."""
    monkeypatch.chdir(shutil.copytree(ROOT / "tests/release/9b99b08/stored", tmp_path / "stored"))


def test_an_interrupted_rerun_keeps_every_row(done, cluster, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    before = Path("survey/stations.csv").read_text()
    monkeypatch.setattr("dask.distributed.as_completed.__next__", interrupt)
    with pytest.raises(KeyboardInterrupt):
        mcinv.run_survey("survey.toml", "survey", scheduler=cluster, report=False)
    assert Path("survey/stations.csv").read_text() == before
    assert not mcinv.grid_survey("survey").left_out


def test_a_truncated_result_is_done_again(done, cluster):
    for name, size in ("S0/posterior.nc", 50_000), ("S1/summary.json", 0):
        os.truncate(f"survey/stations/{name}", size)
    assert mcinv.run_survey("survey.toml", "survey", scheduler=cluster, report=False).reused == 1
    assert mcinv.read_posterior("survey/stations/S0")["moho_depth"].mean() == pytest.approx(
        30, abs=0.2
    )


def test_a_survey_with_no_station_done_fails(tmp_path, cluster):
    write(tmp_path, "in/a/station.toml", "[station")
    survey = write(tmp_path, "survey.toml", "stations = 'in/*/station.toml'")
    status, said = run_here(
        "survey", survey, "-o", tmp_path, "--scheduler", cluster.scheduler_address
    )
    assert (status, "a failed" in said, "no station could be done" in said) == (2, True, True)


def test_a_long_name_or_a_damaged_posterior_stops_no_survey(tmp_path, cluster, caplog):
    shutil.copytree(ROOT / "tests/release/75e59a7/stored", tmp_path, dirs_exist_ok=True)
    path = tmp_path / "sites/2/station.toml"
    path.write_text(path.read_text().replace("S2", "站" * 90), encoding="utf-8")
    with (tmp_path / "survey/stations/S1/posterior.nc").open("r+b") as file:
        file.seek(40_000)
        file.write(bytes(4096))
    options = {"scheduler": cluster, "report": False}
    result = mcinv.run_survey(tmp_path / "survey.toml", tmp_path / "survey", **options)
    assert "3 done (1 before)" in repr(result)
    assert "posterior.nc may have been edited" in caplog.text
