import json
from dataclasses import replace

import arrays
import numpy as np
import pytest
import xarray
from scipy.spatial.distance import cdist
from support import ROOT, run

import mcinv
from mcinv.data.arrays import Variable, empty, page_out
from mcinv.data.sphere import GreatCircle, long_axis, points
from mcinv.forward import receiver_function
from mcinv.posterior.record import Record

STORED = ROOT / "tests/release/9b99b08/stored/posterior/posterior.nc"
CENTRE, PLACES = (20, 180), arrays.layout(7)


def degrees(place):
    x, y, z = np.moveaxis(place, -1, 0)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def survey(folder, positions):
    rng = np.random.default_rng(0)
    for i, (place, position) in enumerate(zip(PLACES, positions, strict=True)):
        arrays.made_up_result(folder / "stations" / f"S{i}", arrays.model(*place), *position, rng)
    return folder


@pytest.fixture(scope="module")
def gridded(tmp_path_factory):
    """An array across the date line, with one station that is unreliable and wildly wrong."""
    folder = survey(tmp_path_factory.mktemp("array"), (PLACES + CENTRE + 180) % 360 - 180)
    path = folder / "stations/S24/summary.json"
    summary = json.loads(path.read_text()) | {"reliable": False, "warnings": ["<b>rival</b> Mohos"]}
    summary["parameters"]["moho_depth"]["mean"] = 70
    path.write_text(json.dumps(summary))
    (folder / "stations/S3/report.html").touch()
    result = run(
        "grid",
        folder,
        "-o",
        folder / "model.nc",
        "--section",
        "20,178,20,-178",
        "--attribute",
        "author_name=Me",
    )
    assert not result.returncode, result.stderr
    return folder, result.stdout


def test_the_moho_is_recovered_with_errors_that_hold(gridded):
    maps = xarray.load_dataset(gridded[0] / "model_maps.nc")
    rms, held = arrays.score(maps, PLACES, CENTRE)
    assert rms < 1
    # One array's cells err together, so the upper limit on that share is held over several, in test_hierarchy.py.
    assert (
        held >= 0.8
        and maps["moho_depth_sd"]
        .sel(latitude=slice(18.5, 21.5), longitude=slice(178.5, 181.5))
        .median()
        < 2 * rms
    )
    assert np.ptp(maps["longitude"].values) < 10
    assert np.isnan(maps["moho_depth"][0, 0])
    assert np.array_equal(np.isnan(maps["moho_depth"]), np.isnan(maps["moho_depth_sd"]))


def test_the_model_is_emc_netcdf_and_its_moho_is_sharp(gridded):
    model = xarray.load_dataset(gridded[0] / "model.nc")
    assert model["vs"].dims == ("depth", "latitude", "longitude")
    assert model.attrs["Conventions"] == "CF-1.0" and model.attrs["author_name"] == "Me"
    assert all(
        {"long_name", "units", "display_name", "source"} <= set(v.attrs)
        for v in model.variables.values()
    )
    assert model["vs"].source == "data-derived" and "*vs^4" in model["density"].source
    assert model.Metadata_Conventions and model.repository_pid == "not given"
    assert "for author_institution, reference, reference_pid, repository_institution" in gridded[1]
    column = model.sel(latitude=20, longitude=181, method="nearest")
    truth = arrays.model(float(column["latitude"]) - 20, float(column["longitude"]) - 180)
    assert column["vs"].diff("depth")[25:].max() > 0.5
    for name in "vs", "vp", "density":
        assert (
            np.mean(
                np.abs(column[name] - truth.at(name, column["depth"].values))
                < 3 * column[f"{name}_sd"] + 0.02
            )
            > 0.95
        )


def test_what_is_left_out_is_named_and_the_page_links_to_the_stations(gridded):
    page = (gridded[0] / "model.html").read_text()
    assert "Left out S24: <b>rival</b> Mohos" in gridded[1]
    assert "<b>rival" not in page and "http" not in page.split("base64")[0]
    assert '"link": "./stations/S3/report.html#from=./../../model.html"' in page
    table = (gridded[0] / "model_stations.csv").read_text().splitlines()
    assert table[0].startswith("station,moho_depth,moho_depth_sd,") and len(table) == 50
    assert len((gridded[0] / "model_leave_one_out.csv").read_text().splitlines()) == 49


def test_with_too_few_stations_the_page_says_what_is_wrong_with_each(tmp_path):
    for path in list(survey(tmp_path, PLACES).glob("stations/*/summary.json"))[2:]:
        doubt = {"reliable": False, "warnings": [f"Trouble at {path.parent.name}."]}
        path.write_text(json.dumps(json.loads(path.read_text()) | doubt))
    for _ in range(2):
        with pytest.raises(mcinv.InputError, match=r"only 2 of 49 .*model\.html says"):
            mcinv.grid_survey(tmp_path, tmp_path / "model.nc")
    assert (tmp_path / "model.html").read_text().count("Trouble at") == 2 * 47
    assert not (tmp_path / "model.nc").exists()


def test_an_array_around_the_pole(tmp_path):
    north, east = np.radians(PLACES.T)
    positions = np.transpose(degrees(np.column_stack([north, east, -np.ones(north.size)])))
    model = mcinv.grid_survey(survey(tmp_path, positions))
    pole = model.maps()["moho_depth"].sel(latitude=-90).values
    assert pole == pytest.approx(np.full(pole.size, 36), abs=2)
    assert np.ptp(pole) < 1e-3
    assert len(model.figure("moho_depth").axes) == 4


def test_kriging_recovers_the_length_of_a_known_process_and_weighs_stations_by_their_errors():
    rng = np.random.default_rng(1)
    places = points(*rng.uniform(0, 8, (2, 400)))
    truth = np.linalg.cholesky(np.exp(-cdist(places, places) / 100)) @ rng.standard_normal(400)
    errors = np.where(np.arange(400) % 5, 0.05, 20.0)
    field, value, sd = arrays.kriged(
        places, truth + errors * rng.standard_normal(400), errors, places[::5]
    )
    assert 50 < field.length < 200
    assert np.std((value - truth[::5]) / sd) == pytest.approx(1, abs=0.3)
    assert np.std(value - truth[::5]) < 0.7


def test_a_great_circle_crosses_the_date_line():
    path = GreatCircle((0, 179), (0, -179))
    assert path.length == pytest.approx(222.39, abs=0.01)
    assert path.project(points(1, 180)) == pytest.approx((111.19, 111.19), abs=0.02)


def test_too_few_stations_or_the_wrong_folder_are_refused(tmp_path):
    with pytest.raises(mcinv.InputError, match="no stations folder"):
        mcinv.grid_survey(tmp_path)
    (tmp_path / "stations/A").mkdir(parents=True)
    with pytest.raises(mcinv.InputError, match="only 0 of 1"):
        mcinv.grid_survey(tmp_path)


def test_an_error_that_all_stations_share_is_not_averaged_away():
    rng = np.random.default_rng(2)
    stations, values = points(*rng.uniform(0, 1, (2, 100))), rng.normal(4.5, 0.14, 100)
    sds = [
        arrays.kriged(stations, values, np.full(100, 0.2), points([0.5], [0.5]), s)[2][0]
        for s in (True, False)
    ]
    assert sds[0] > 0.1 > 1.5 * sds[1]


def test_sensors_may_share_a_site_and_a_section_may_not_span_half_the_globe(tmp_path):
    rng = np.random.default_rng(0)
    for i, place in enumerate([(0, 0)] * 4 + [(0, 1), (1, 0), (1, 1)]):
        arrays.made_up_result(tmp_path / "stations" / f"S{i}", arrays.model(*place), *place, rng)
    moho = mcinv.grid_survey(tmp_path).maps()["moho_depth"]
    assert float(moho.sel(latitude=0, longitude=0)) == pytest.approx(arrays.moho(0, 0), abs=1)
    with pytest.raises(mcinv.InputError, match="not opposite"):
        mcinv.grid_survey(tmp_path, sections=[(0, 0, 0, 180)])


def test_depths_below_sea_level_and_the_difference_from_another_model(tmp_path):
    rng = np.random.default_rng(0)
    for i, place in enumerate(arrays.layout(3) / 4):
        arrays.made_up_result(tmp_path / f"stations/S{i}", arrays.model(*place), *place, rng)
    with pytest.raises(mcinv.InputError, match="elevation_m, which S0"):
        mcinv.grid_survey(tmp_path, datum="sea-level")
    for path in tmp_path.glob("stations/*/summary.json"):
        path.write_text(
            path.read_text().replace('"location": {', '"location": {"elevation_m": 2000,')
        )
    plain = mcinv.grid_survey(tmp_path, tmp_path / "plain.nc", spacing=0.25, report=False)
    other = plain.to_xarray()[["vs"]].rename(vs="VS") * 1000 - 100
    other.to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    raised = mcinv.grid_survey(
        tmp_path, spacing=0.25, datum="sea-level", versus=tmp_path / "other.nc"
    )
    for first, second in (plain.maps(), raised.maps()), (plain.stations(), raised.stations()):
        assert np.nanmax(abs(first["moho_depth"] - second["moho_depth"] - 2)) < 0.01
    before, after = (m.to_xarray().sel(latitude=0, longitude=0) for m in (plain, raised))
    assert after["vs"].sel(depth=-1).item() == pytest.approx(
        before["vs"].sel(depth=1).item(), abs=0.01
    )
    assert after["vs_difference"].sel(depth=100).item() == pytest.approx(0.1, abs=0.02)
    with pytest.raises(mcinv.InputError, match="holds no vs"):
        mcinv.grid_survey(tmp_path, spacing=0.25, versus=tmp_path / "plain_maps.nc")


def test_a_map_has_no_seam_where_the_neighbours_change():
    rng = np.random.default_rng(0)
    stations, line = points(*rng.uniform(0, 6, (2, 450))), points(3, np.linspace(1, 5, 4000))
    found = arrays.kriged(stations, rng.normal(0, 1, 450), rng.uniform(0.5, 2, 450), line)[1:]
    assert np.abs(np.diff(found)).max() < 0.01


@pytest.mark.slow
def test_the_ccp_stack_puts_ps_at_the_moho_and_towards_the_earthquakes(tmp_path):
    record, truth = Record.read(STORED), arrays.model(0, 0)
    time, slowness = np.arange(-2, 45, 0.1), np.linspace(0.045, 0.075, 6)
    rng = np.random.default_rng(0)
    for i, place in enumerate(arrays.layout(3) / 20):
        traces = receiver_function(truth, time, slowness) + rng.normal(0, 0.01, (6, time.size))
        events = {
            "time": Variable(("time",), time),
            "amplitude": Variable(("event", "time"), traces),
        }
        events |= {
            k: Variable(("event",), v)
            for k, v in {"slowness": slowness, "back_azimuth": np.full(6, 90.0)}.items()
        }
        arrays.made_up_result(folder := tmp_path / f"stations/S{i}", truth, *place, rng)
        replace(record, arrays=replace(record.arrays, events=events)).write(folder / "later.nc")
    model = mcinv.grid_survey(tmp_path)
    for path in tmp_path.glob("stations/*/later.nc"):
        path.rename(path.with_name("posterior.nc"))
    stack = model.ccp().sel(latitude=0, method="nearest")
    column = stack.sel(longitude=0.08, method="nearest").sel(depth=slice(25, 50))
    assert column["amplitude"].idxmax().item() == pytest.approx(36, abs=1)
    assert 0 < column["amplitude_sd"].sel(depth=36) < 0.01
    hits = model.ccp()["hits"].sel(depth=36).sum("latitude")
    assert np.average(hits["longitude"], weights=hits) * 111.2 == pytest.approx(8, abs=2)
    assert len(model.section((0, -0.1), (0, 0.2), migrated=True).axes) == 6  # with PmP


def test_a_large_array_keeps_its_values_when_it_is_paged_out():
    values = empty((2, 100, 70_000))
    values[1, :, 5] = np.arange(100)
    page_out(values[1].reshape(100, 70, -1))
    assert values.base is not None
    assert values[1, :, 5].tolist() == list(range(100))
    assert np.isnan(values).sum() == values.size - 100


@pytest.mark.parametrize("step", [1, -1])
def test_the_default_section_runs_eastward_through_the_middle_of_a_bent_line(step):
    east = np.linspace(-1, 1, 41)[::step]
    ends = long_axis(points(0.3 * (1 - np.abs(east)), 180 + east))
    assert ends == pytest.approx([0.146, 179, 0.146, -179], abs=0.002)


def test_the_draws_are_those_of_the_maps_and_give_a_difference_its_error_bar(gridded):
    maps, draws = (xarray.load_dataset(gridded[0] / f"model_{end}.nc") for end in ("maps", "draws"))
    moho = draws["moho_depth"]
    assert moho.dims == ("draw", "latitude", "longitude") and isinstance(draws.attrs["year"], str)
    assert np.nanmax(abs(moho.std("draw") - maps["moho_depth_sd"])) < 1e-3
    assert np.nanmax(abs(moho.mean("draw") - maps["moho_depth"])) < 1e-3
    here, next_to, far = (
        moho.sel(latitude=20.3, longitude=x, method="nearest") for x in (179, 179.2, 181)
    )
    assert (here - next_to).std() < 0.8 * (here - far).std()
    assert np.nanmin(draws["sediment_thickness"]) >= 0


@pytest.mark.slow
def test_a_misplaced_station_is_named_and_an_empty_map_is_refused(tmp_path):
    positions = PLACES / 4 + [40, -110]
    positions[[3, 7]] = [0, 0], positions[7] * [1, -1]
    model = mcinv.grid_survey(survey(tmp_path, positions), spacing=0.25)
    assert "0°, 0°" in model.left_out["S3"] and "sign of its longitude" in model.left_out["S7"]
    assert np.ptp(model.maps()["longitude"].values) < 3
    with pytest.raises(mcinv.InputError, match="would be empty"):
        mcinv.grid_survey(tmp_path, spacing=0.5, max_distance=0.1)
