from dataclasses import replace
from itertools import product
from pathlib import Path

import arrays
import numpy as np
import pytest
from scipy import special, stats
from scipy.spatial.distance import cdist
from support import ROOT

import mcinv
from mcinv.data.arrays import Variable
from mcinv.data.sphere import points
from mcinv.formats.files import write_json
from mcinv.forward import reported_quantities
from mcinv.posterior.record import Record
from mcinv.priors import named_prior
from mcinv.survey import hierarchy
from mcinv.survey.fields import Patches
from mcinv.survey.members import Member, from_draws
from mcinv.survey.peaks import Peaks
from mcinv.survey.volume import Volume

PLACES = arrays.layout(7)
TRUTH = arrays.moho(*PLACES.T)
OTHERS = "wu2024", "two-layer-crust", "transdimensional"
STORED = ROOT / "tests/release/9b99b08/stored/posterior/posterior.nc"


def volume(changed, truth=TRUTH):
    noisy = truth + np.random.default_rng(0).normal(0, 0.3, truth.size)
    peaks = [changed.get(i, [(1, depth, 0.3)]) for i, depth in enumerate(noisy)]
    return Volume([arrays.made_up_member(str(i), PLACES[i], p) for i, p in enumerate(peaks)], "")


def mapped(found, places=PLACES):
    return found.at(points(*places.T))[1]["moho_depth"][0]


def test_neighbours_choose_the_less_likely_rival_and_leave_it_its_own_error():
    found = volume({8: [(0.85, TRUTH[8] + 9, 0.3), (0.15, TRUTH[8], 0.3)]})
    row = found.rows[8]
    assert (row["mohos"], row["moho_depth"]) == (1, pytest.approx(TRUTH[8], abs=0.5))
    assert 0.2 < row["moho_depth_sd"] < 1


def test_a_wrong_station_drags_nothing_and_a_step_survives():
    found, plain = volume({8: [(1, TRUTH[8] + 12, 0.3)]}), volume({})
    assert [row["station"] for row in found.rows if row["status"] != "used"] == ["8"]
    between = PLACES[8] + np.array([[0.3, 0], [0, 0.3], [-0.3, 0], [0, -0.3]])
    assert mapped(found, between) == pytest.approx(mapped(plain, between), abs=0.5)
    step = 33 + 6.0 * (PLACES[:, 1] > 0.3)
    assert [row["moho_depth"] for row in volume({}, step).rows] == pytest.approx(step, abs=0.9)


def test_a_station_that_is_left_out_adds_nothing_and_is_given_one():
    found = volume({8: []})
    without = Volume([member for member in found.members if member.name != "8"], "")
    assert np.array_equal(mapped(found), mapped(without))
    assert found.rows[8]["moho_depth"] == pytest.approx(TRUTH[8], abs=1)


def test_arrays_with_a_third_of_poor_stations_gain_and_keep_their_errors():
    errors = np.column_stack([np.random.default_rng(0).normal(0, 0.4, 200), np.full(200, 0.4)])
    trials = [arrays.trial(seed, errors) for seed in range(2000, 2004)]
    mean = {key: np.mean([t[key] for t in trials]) for key in list(trials[0])[1:]}
    assert mean["single"] > 0.9
    assert mean["rms"] < 0.75 * mean["dropped"]
    assert 0.85 < mean["cells"] < 0.95


def test_a_stations_prior_is_divided_out():
    """Data of 40 ± 2 km under a prior of 36 ± 4 km give 39.2 ± 1.79 km."""
    record = Record.read(STORED)
    prior = record.prior.with_bounds({"moho_depth": {"mean": 36, "sd": 4, "bounds": [15, 70]}})
    depths = np.random.default_rng(0).normal(39.2, 1.789, record["moho_depth"].size)
    record = replace(arrays.with_depths(record, depths, 0 * depths), prior_tables=prior.to_dict())
    peaks, _ = Member("X", Path(), 0, 0, **from_draws(record) | {"velocity_error": 0}).likelihood(1)
    weights = special.softmax(peaks.log_weight)
    mean = weights @ peaks.mean[:, 0]
    sd = np.sqrt(weights @ (peaks.covariance[:, 0, 0] + (peaks.mean[:, 0] - mean) ** 2))
    assert [mean, sd] == pytest.approx([40, 2], abs=0.3)


def brute_force(places, peaks):
    """Each station's chance of its first Moho: every choice in turn, over draws of the scales' prior."""
    n, rng = len(places), np.random.default_rng(0)
    # The likelihoods are flat in Vp/Vs, so that only the depth counts.
    flat = 2 * hierarchy._ANYWHERE[0, 0]
    options = []
    for rows in peaks:
        centre = np.median([mean for _, mean, _ in rows])
        norm = sum(p * stats.norm.pdf(m, centre, np.sqrt(s * s + flat / 2)) for p, m, s in rows)
        own = [(p * (1 - hierarchy.WRONG) / norm, m, s * s) for p, m, s in rows]
        own.append((hierarchy.WRONG / stats.norm.pdf(0, 0, flat**0.5), centre, flat / 2))
        options.append(
            [
                (w, m, v + t * hierarchy.TAIL[0] ** 2, t, k)
                for t in (0, 1)
                for k, (w, m, v) in enumerate(own)
            ]
        )
    weight, mean, variance, departs, first = np.array(list(product(*options))).transpose(2, 0, 1)
    a, b = hierarchy.TAIL_COUNTS
    prior = weight.prod(axis=1) * special.beta(a + departs.sum(axis=1), b + n - departs.sum(axis=1))
    total, distance = 0, cdist(places, places)
    for sd, _, nugget, _, length, odds in np.exp(
        rng.normal(hierarchy.SCALES, hierarchy.SCALES_SD, (400, 6))
    ):
        x = distance / length
        field = (odds * np.exp(-x) + (1 + 5**0.5 * x + 5 / 3 * x * x) * np.exp(-(5**0.5) * x)) / (
            1 + odds
        )
        covariance = sd**2 * field + 20**2 + (nugget**2 + variance[..., None]) * np.eye(n)
        squares = np.sum(
            (mean - 38) * np.linalg.solve(covariance, mean[..., None] - 38)[..., 0], axis=1
        )
        total += prior * np.exp(-squares / 2) / np.sqrt(np.linalg.det(covariance))
    return total @ (first == 0) / total.sum()


@pytest.mark.parametrize("shares", [(0.55, 0.55, 0.55), (0.9, 0.3, 0.5, 0.2)])
def test_the_chances_of_rival_mohos_are_those_of_brute_force(shares):
    places = points(np.arange(len(shares)) * 0.15, np.arange(len(shares)) % 2 * 0.2)
    peaks = [[(share, 30, 0.5), (1 - share, 38, 0.5)] for share in shares]
    given = [
        Peaks(
            np.log(p),
            np.column_stack([m, [1.76] * 2]),
            np.array([np.diag([x * x, 0.2**2]) for x in s]),
            np.arange(2),
        )
        for p, m, s in np.transpose(peaks, (0, 2, 1))
    ]
    found = hierarchy.Hierarchy(Patches(places, 20.0), given, np.zeros(len(shares))).marginals
    chances = [np.mean(found[i].family == 0) for i in range(len(shares))]
    assert chances == pytest.approx(brute_force(places, peaks), abs=0.03)
    assert max(chances) < 0.65


def line(count, **fields):
    """Stations 4 km apart, and the Moho and its sd that the array gives the middle one."""
    members = [
        replace(
            arrays.made_up_member(str(i), (0, 0.036 * i), fields["peaks"]),
            dispersion=fields.get("dispersion"),
        )
        for i in range(count)
    ]
    row = Volume(members, "").rows[count // 2]
    return row["moho_depth"], row["moho_depth_sd"]


def test_faint_peaks_add_up_but_a_shared_dispersion_curve_does_not():
    mean, sd = line(12, peaks=[(0.4, 44, 1.0), (0.6, 40, 6.0)])
    assert abs(mean - 44) < 0.5 and sd < 1.3
    assert line(12, peaks=[(1, 40, 3.0)])[1] < 1.5
    assert 2.4 < line(12, peaks=[(1, 40, 3.0)], dispersion=(40, 1 / 9))[1] < 3.8


def test_a_neighbours_multiples_fix_the_ratio_of_a_station_that_has_only_ps():
    members = [
        arrays.made_up_member(str(i), (0, 0.05 * i), [(1, 40, 0.4)], crust_vpvs=[1.72, 0.01])
        for i in range(7)
    ]
    ridge = np.array([[[3.3**2, -0.2], [-0.2, 0.062**2]]])  # Ps alone: depth trades against Vp/Vs
    members[3] = replace(
        members[3], posterior=Peaks(np.zeros(1), np.array([[38, 1.758]]), ridge, np.zeros(1, int))
    )
    row = Volume(members, "").rows[3]
    assert (row["moho_depth"], row["crust_vpvs"]) == pytest.approx((40, 1.72), rel=0.008)
    assert row["moho_depth_sd"] < 1 and row["crust_vpvs_sd"] < 0.02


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
        arrays.with_depths(record, depths, family).write(tmp_path / f"stations/S{i}/posterior.nc")
    model = mcinv.grid_survey(tmp_path, spacing=1)
    assert list(model.left_out) == ["S9"]
    assert model.stations().loc["S8", "moho_depth"] == pytest.approx(TRUTH[8], abs=0.5)
    assert model.stations().loc["S9", "moho_depth"] == pytest.approx(TRUTH[9], abs=2)


@pytest.mark.slow
@pytest.mark.parametrize("at_sea", [2, 4])
def test_the_land_does_not_overrule_the_sea_floor_and_anisotropy_is_mapped(at_sea):
    places = arrays.layout(4)
    places, members = places[np.argsort(places[:, 1])], []
    for i, place in enumerate(places):
        more = {"water_thickness": [3, 0]} if i < at_sea else {"mantle_anisotropy": [-3, 0.5]}
        peaks, cover = [(1, 12 if i < at_sea else 36, 0.4)], [3 * (i < at_sea), 0]
        members.append(arrays.made_up_member(str(i), place, peaks, **more, cover_thickness=cover))
    volume = Volume(members, "test")
    assert {row["status"] for row in volume.rows} == {"used"}
    _, found = volume.at(points(*places[[0, -1]].T))
    assert found["moho_depth"][0] == pytest.approx([12, 36], abs=1)
    assert found["water_thickness"][0] == pytest.approx([3, 0], abs=0.2)
    assert found["mantle_anisotropy"][0][1] == pytest.approx(-3, abs=0.1)
    assert np.isnan(found["mantle_anisotropy"][0][0])  # a quantity of the land stops at the sea


def ignorant(prior, count):
    """Stations 5 km apart whose one datum is a Moho of 35 ± 0.5 km."""
    record, rng = Record.read(STORED), np.random.default_rng(0)
    informed, members = prior.with_bounds({"moho_depth": {"mean": 35, "sd": 0.5}}), []
    for i in range(count):
        draws = informed.draw(1000, rng)
        found = reported_quantities(prior.models(draws))
        posterior = {name: Variable(("chain", "draw"), v[None]) for name, v in found.items()}
        posterior["parameters"] = Variable(("chain", "draw", "parameter"), draws[None])
        family = {"family": Variable(("chain", "draw"), np.zeros((1, len(draws)), int))}
        own = Record(
            replace(record.arrays, posterior=posterior, sample_stats=family),
            record.summary,
            prior.to_dict(),
        )
        alone = {name: [v.mean(), v.std()] for name, v in found.items()}
        members.append(
            Member(
                str(i), Path(), 0.045 * (i // 6), 0.045 * (i % 6), alone=alone, **from_draws(own)
            )
        )
    return members


@pytest.mark.parametrize(
    "name", ["continental", *(pytest.param(n, marks=pytest.mark.slow) for n in OTHERS)]
)
def test_stations_that_know_nothing_leave_the_priors_sd_and_each_draw_is_one_crust(name):
    members = ignorant(named_prior(name), 36)
    fields, draws = Volume(members, "").drawn(points([0.1, 0.12], [0.1, 0.13]))
    for quantity in "crust_vpvs", "crust_vp", "uppermost_mantle_vs", "sediment_thickness":
        usual = np.mean([member.alone[quantity][1] for member in members])
        assert fields[quantity][1] == pytest.approx([usual] * 2, rel=0.15), quantity
        assert draws[quantity].mean(axis=1) == pytest.approx(fields[quantity][0], abs=0.1 * usual)
    assert draws["sediment_thickness"].min() >= 0
    prior = named_prior(name)
    alone = reported_quantities(prior.models(prior.draw(3000, 1)))
    assert unexplained_ps(draws) < 1.25 * unexplained_ps(alone) < 0.5 * draws["ps_time"].std()


def unexplained_ps(draws):
    """The sd of Ps about what one layer of crust, and the sediment, would give."""
    ratio, vp = draws["crust_vpvs"], draws["crust_vp"]
    per_km = np.sqrt((ratio / vp) ** 2 - 0.06**2) - np.sqrt(vp**-2 - 0.06**2)
    rest = draws["ps_time"] - (draws["moho_depth"] - draws["sediment_thickness"]) * per_km
    return np.std(rest - 0.55 * draws["sediment_time"])


def test_stations_that_all_lean_to_one_lobe_of_ps_do_not_rule_out_the_other():
    mean, sd = line(12, peaks=[(0.7, 62, 1.0), (0.3, 53, 1.0)])
    assert mean == pytest.approx(62, abs=1) and 2 < sd < 4
