"""Every command takes an array."""

import shutil
import tomllib

import numpy as np
import pytest
import seismograms
from support import CRUST, layered, run_here, shared, write

import mcinv
from mcinv.errors import Remarks
from mcinv.formats.traces.receiver_functions import time_axis, write_event
from mcinv.forward import receiver_function
from mcinv.survey.plan import read_survey

DEPTHS = {"A": 28, "AB": 34, "C": 41}
SDS = "2020/XX/{station}/BHZ.D/XX.{station}..BHZ.D.2020.0{event}"


def traces(folder, layout):
    time, rng = time_axis(2.5), np.random.default_rng(0)
    for i, (code, depth) in enumerate(DEPTHS.items()):
        crust = layered((depth, 6.3, 1.75), (0, 8, 1.78))
        for event, p in enumerate(np.linspace(0.045, 0.075, 8)):
            trace = receiver_function(crust, time, p) + 0.005 * rng.standard_normal(time.size)
            site = {
                "knetwk": "XX",
                "kstnm": code,
                "stla": 40.0 + i,
                "stlo": 10.0,
                "baz": 45.0 * event,
            }
            write_event(
                folder / layout.format(event=event, station=code), time, trace, 2.5, p, **site
            )


@pytest.mark.parametrize(
    "layout",
    ["ev{event}/{station}.sac", "{station}/rf/{event}.sac", "{event}.{station}.{event}.sac"],
)
def test_init_finds_each_stations_files_however_they_are_filed(tmp_path, layout):
    traces(tmp_path, layout)
    for name in "curves/AB_phase.txt", "curves/mean.txt":
        write(tmp_path, name, "10 3.2 0.02\n20 3.5 0.02\n40 3.9 0.02")
    path = mcinv.init_station(tmp_path)
    assert path.name == "survey.toml"
    assert "mean.txt': neither its header nor its path names one station" in path.read_text()
    for i, (job, code) in enumerate(zip(read_survey(path, Remarks())[0], DEPTHS, strict=True)):
        station = mcinv.read_station(job.path)
        assert isinstance(job.tables["receiver_functions"][0]["path"], str)
        assert (station.name, station.latitude) == (f"XX.{code}", 40 + i)
        assert (len(station.receiver_functions[0]), len(station.dispersion)) == (8, code == "AB")
    with pytest.raises(mcinv.InputError, match="exists already"):
        mcinv.init_station(tmp_path)


def test_hk_and_check_go_over_a_survey_and_hk_redoes_only_what_changed(tmp_path, cluster):
    traces(tmp_path, "ev{event}/{station}.sac")
    survey, out = mcinv.init_station(tmp_path), tmp_path / "out"
    write(tmp_path, "station-files/bad.toml", "receiver_functions.path = 'absent'")
    status, text = run_here("check", survey, "--scheduler", cluster.scheduler_address)
    assert (status, text.count("8 receiver functions"), "bad failed" in text) == (0, 3, True)

    def stacked(**options):
        return mcinv.hk_survey(
            survey, out, scheduler=cluster, report=False, resamples=50, **options
        )

    table = stacked().summary()
    assert list(table["status"]) == ["done"] * 3 + ["failed"]
    assert list(table["moho_depth"][:3]) == pytest.approx(list(DEPTHS.values()), abs=0.5)
    (tmp_path / "ev0/A.sac").unlink()
    (out / "stations/XX.C/stack.nc").unlink()
    assert (stacked().reused, stacked().reused, stacked(vp=6.5).reused) == (1, 3, 0)
    with pytest.raises(mcinv.InputError, match="did not write it for this purpose"):
        mcinv.run_survey(survey, out)
    with pytest.raises(mcinv.InputError, match="is an H-κ stack"):
        mcinv.grid_survey(out)


@pytest.mark.parametrize("layout", ["{event}.mseed", SDS])
def test_rf_gives_each_station_what_it_would_alone_and_resumes(tmp_path, cluster, layout):
    seismograms.array(tmp_path, CRUST, 3, layout)
    raw, out = tmp_path / "raw", tmp_path / "raw/processed"
    assert "3 stations: 'XX.A', 'XX.AB', 'XX.C'" in mcinv.init_station(raw).read_text()
    files = {"events": tmp_path / "events.csv", "inventory": tmp_path / "station.xml"}
    result = mcinv.process_array("rf", raw, out, scheduler=cluster, **files)
    assert list(result.summary()["accepted"]) == [3, 3, 3]
    mcinv.compute_receiver_functions(raw, tmp_path / "AB", select="*.AB.*", jobs=1, **files)
    for path in (tmp_path / "AB/radial").iterdir():
        assert path.read_bytes() == (out / "stations/XX.AB/radial" / path.name).read_bytes()
    next((out / "stations/XX.C/radial").iterdir()).unlink()
    assert mcinv.process_array("rf", raw, out, scheduler=cluster, **files).reused == 2
    for survey in raw / "survey.toml", out / "survey.toml":
        assert len(read_survey(survey, Remarks())[0]) == 3
    with pytest.raises(mcinv.InputError, match="one position"):
        mcinv.process_array("rf", raw, out, latitude=1, longitude=1)


@pytest.mark.slow
def test_autocorr_adds_to_each_stations_file(tmp_path, cluster):
    seismograms.array(tmp_path, CRUST, 3)
    files = "--events", tmp_path / "events.csv", "--inventory", tmp_path / "station.xml"
    common = (
        tmp_path / "raw",
        "-o",
        tmp_path / "out",
        *files,
        "--scheduler",
        cluster.scheduler_address,
    )
    assert run_here("rf", *common)[0] == 0
    status, text = run_here("autocorr", "coda", *common, "--preset", "baker")
    assert (status, "3 done" in text) == (0, True)
    tables = tomllib.loads((tmp_path / "out/stations/XX.C/station.toml").read_text())
    assert {"receiver_functions", "autocorrelation"} <= set(tables)


@pytest.mark.parametrize(
    ("pattern", "path"), [("{network}_{station}", "8G_EC01"), ("{station}", "8G.EC01")]
)
def test_a_name_with_its_network_fills_a_template(tmp_path, pattern, path):
    write(tmp_path, "list.csv", "station,latitude,longitude\n8G.EC01,0,-80")
    text = f"station_list = 'list.csv'\ntemplate.receiver_functions.path = '{pattern}'"
    (job,), _ = read_survey(write(tmp_path, "survey.toml", text), Remarks())
    assert (job.name, job.tables["receiver_functions"]["path"]) == ("8G.EC01", path)


def test_init_takes_ecuador_as_it_lies(tmp_path, cluster):
    survey = mcinv.init_station(shutil.copytree(shared("data/ecuador"), tmp_path / "ecuador"))
    result = mcinv.hk_survey(survey, tmp_path, scheduler=cluster, resamples=50, report=False)
    assert "8 done (0 before), 0 reliable" in repr(result)
