from dataclasses import replace

import arrays
import numpy as np
import pytest
from support import ROOT

import mcinv
from mcinv.data.arrays import Variable
from mcinv.data.sphere import points
from mcinv.formats.files import write_json
from mcinv.posterior.record import Record
from mcinv.survey.members import _divided_by_prior
from mcinv.survey.volume import Volume

PLACES = arrays.layout(7)
TRUTH = arrays.moho(*PLACES.T)
STORED = ROOT / "tests/release/9b99b08/stored/posterior/posterior.nc"


def volume(changed, truth=TRUTH):
    noisy = truth + np.random.default_rng(0).normal(0, 0.3, truth.size)
    peaks = [changed.get(i, [(1, depth, 0.3)]) for i, depth in enumerate(noisy)]
    return Volume([arrays.made_up_member(str(i), PLACES[i], p) for i, p in enumerate(peaks)], "")


def mapped(found, places=PLACES):
    return found.at(points(*places.T))[1]["moho_depth"][0]


def test_neighbours_choose_the_less_likely_rival_and_leave_it_its_own_error():
    found = volume({8: [(0.85, TRUTH[8] + 9, 0.3), (0.15, TRUTH[8], 0.3)]})
    row = found.rows()[8]
    assert (row["mohos"], row["moho_depth"]) == (1, pytest.approx(TRUTH[8], abs=0.5))
    assert (
        found.known["moho_depth"][1, 8] >= 0.3
    )  # the neighbours' data are not passed on as its own


def test_a_wrong_station_drags_nothing_and_a_step_survives():
    found, plain = volume({8: [(1, TRUTH[8] + 12, 0.3)]}), volume({})
    assert [row["station"] for row in found.rows() if row["status"] != "used"] == ["8"]
    between = PLACES[8] + np.array([[0.3, 0], [0, 0.3], [-0.3, 0], [0, -0.3]])
    assert mapped(found, between) == pytest.approx(mapped(plain, between), abs=0.5)
    step = 33 + 6.0 * (PLACES[:, 1] > 0.3)
    assert [row["moho_depth"] for row in volume({}, step).rows()] == pytest.approx(step, abs=0.9)


def test_a_station_that_shows_no_moho_adds_nothing_and_is_given_one():
    found = volume({8: []})
    without = Volume([member for member in found.members if member.name != "8"], "")
    assert np.array_equal(mapped(found), mapped(without))
    assert found.rows()[8]["moho_depth"] == pytest.approx(TRUTH[8], abs=1)


def test_arrays_with_a_third_of_poor_stations_gain_and_keep_their_errors():
    errors = np.column_stack([np.random.default_rng(0).normal(0, 0.4, 200), np.full(200, 0.4)])
    trials = [arrays.trial(seed, errors) for seed in range(2000, 2012)]
    mean = {key: np.mean([t[key] for t in trials]) for key in list(trials[0])[1:]}
    assert mean["single"] > 0.9
    assert mean["rms"] < 0.75 * mean["dropped"]
    assert 0.85 < mean["cells"] < 0.95


def with_depths(record, depths, family):
    """A stored result with other draws of the Moho."""
    shape, posterior = record["moho_depth"].shape, dict(record.arrays.posterior)
    points = record["parameters"].copy()
    points[..., record.prior.names.index("moho_depth")] = depths.reshape(shape)
    posterior["moho_depth"] = replace(posterior["moho_depth"], values=depths.reshape(shape))
    posterior["parameters"] = replace(posterior["parameters"], values=points)
    stats = record.arrays.sample_stats | {
        "family": Variable(("chain", "draw"), family.reshape(shape).astype("i1"))
    }
    return replace(record, arrays=replace(record.arrays, posterior=posterior, sample_stats=stats))


def test_a_stations_prior_is_divided_out():
    """Data of 40 ± 2 km under a prior of 36 ± 4 km give 39.2 ± 1.79 km."""
    record = Record.read(STORED)
    prior = record.prior.with_bounds({"moho_depth": {"mean": 36, "sd": 4, "bounds": [15, 70]}})
    depths = np.resize(arrays.gaussian_draws(39.2, 1.789).depth[::5], record["moho_depth"].size)
    record = replace(with_depths(record, depths, 0 * depths), prior_tables=prior.to_dict())
    (values,), draws = _divided_by_prior(record)
    assert [draws.depth.mean(), draws.depth.std()] == pytest.approx([40, 2], abs=0.3)
    assert values["moho_depth"] == pytest.approx([40, 2], abs=0.3)


def test_stored_rivals_are_used_and_unfitted_stations_are_not(tmp_path):
    rng, record = np.random.default_rng(0), Record.read(STORED)
    for i, place in enumerate(PLACES[:21]):
        if i not in (8, 9):
            arrays.made_up_result(tmp_path / f"stations/S{i}", arrays.model(*place), *place, rng)
    family = np.arange(record["moho_depth"].size) % 3 // 2
    depths = TRUTH[8] + 8 * (1 - family) + rng.normal(0, 0.3, family.size)
    for i, reason in (8, "The data allow rival Mohos: ..."), (9, "Love phase is not fitted: ..."):
        place = dict(zip(("latitude", "longitude"), PLACES[i], strict=True))
        summary = replace(record.summary, reliable=False, reasons=[reason], location=place)
        write_json(tmp_path / f"stations/S{i}/summary.json", summary.content())
        with_depths(record, depths, family).write(tmp_path / f"stations/S{i}/posterior.nc")
    model = mcinv.grid_survey(tmp_path, spacing=1)
    assert list(model.left_out) == ["S9"]
    assert model.stations().loc["S8", "moho_depth"] == pytest.approx(TRUTH[8], abs=0.5)
    assert np.isnan(model.stations().loc["S9", "moho_depth"])


@pytest.mark.parametrize("at_sea", [2, 4])
def test_the_land_does_not_overrule_the_sea_floor_and_anisotropy_is_mapped(at_sea):
    places = arrays.layout(4)
    places, members = places[np.argsort(places[:, 1])], []
    for i, place in enumerate(places):
        members.append(arrays.made_up_member(str(i), place, [(1, 12 if i < at_sea else 36, 0.4)]))
        more = {"water_thickness": [3, 0]} if i < at_sea else {"mantle_anisotropy": [-3, 0.5]}
        members[-1].families[0].update(more, cover_thickness=[3 * (i < at_sea), 0])
    volume = Volume(members, "test")
    assert {row["status"] for row in volume.rows()} == {"used"}
    _, found = volume.at(points(*places[[0, -1]].T))
    assert found["moho_depth"][0] == pytest.approx([12, 36], abs=1)
    assert found["water_thickness"][0] == pytest.approx([3, 0], abs=0.2)
    assert found["mantle_anisotropy"][0][1] == pytest.approx(-3, abs=0.1)
