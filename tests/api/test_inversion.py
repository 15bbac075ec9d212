import html
import json
import shutil
from dataclasses import replace

import earths
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from obspy.io.sac import SACTrace
from scipy import stats
from support import real_station

import mcinv
from mcinv.data.observations import Constraint
from mcinv.posterior.arviz import arviz
from mcinv.simulation.stations import demo_model, simulate


def test_the_demo_finds_the_truth_and_raises_no_alarm(demo):
    _, posterior, truth = demo
    assert (posterior.converged, posterior.reliable, posterior.warnings) == (True, True, [])
    table = posterior.summary()
    assert table.loc["moho_depth", "sd"] < 0.5
    for name, value in truth.items():
        assert abs(table.loc[name, "mean"] - value) < 3.5 * table.loc[name, "sd"]


def test_the_files_are_those_of_the_interface(demo):
    folder, posterior, truth = demo
    summary, data = (
        json.loads((folder / "summary.json").read_text()),
        arviz.from_netcdf(folder / "posterior.nc"),
    )
    assert summary["format_version"] == 1
    for name in truth:
        item, draws = summary["parameters"][name], data.posterior[name]
        assert set(item) == {"mean", "sd", "q05", "q50", "q95", "r_hat", "ess_bulk", "resolved"}
        assert (draws.dims, draws.sizes["chain"], bool(draws.attrs["units"])) == (
            ("chain", "draw"),
            4,
            True,
        )
        assert item["r_hat"] == pytest.approx(float(arviz.rhat(draws.values)))
    assert {"rayleigh_phase", "rf_waveform", "hk_energy"} <= set(data.observed_data) & set(
        data.posterior_predictive
    )
    assert data.prior["moho_depth"].std() > 10
    assert_array_equal(posterior.to_arviz().posterior["moho_depth"], data.posterior["moho_depth"])
    model = mcinv.read_model(folder / "mean_model.mod")
    assert model.depths[model.moho] == pytest.approx(
        summary["parameters"]["moho_depth"]["mean"], abs=0.01
    )
    assert not list(folder.glob("checkpoint*")) + list(folder.glob(".partial*"))


def test_a_stored_posterior_opens_whole(demo, tmp_path):
    folder, posterior, _ = demo
    again = mcinv.read_posterior(folder)
    assert repr(again) == repr(posterior)
    assert_array_equal(again.models().vs, posterior.models().vs)
    assert again.plot_profile().get_xlabel() == "Vs (km/s)"
    again.save(tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert page.count('src="data:image/png') == 9
    assert page.index("converged; reliable") < page.index("<img")
    again.save(tmp_path, report=False)
    assert not (tmp_path / "report.html").exists()  # it would describe a result that is gone


def test_a_station_name_stays_text(tmp_path):
    station = mcinv.Station("<script>$x^$</script>", constraints=(Constraint("moho_depth", 40, 2),))
    posterior = mcinv.invert(station, output=tmp_path, jobs=1)
    for page in (tmp_path / "report.html").read_text(), posterior._repr_html_():
        assert station.name not in page
        assert html.escape(station.name) in page
    assert (posterior["moho_depth"].mean(), posterior["moho_depth"].std()) == pytest.approx(
        (40, 2), abs=0.2
    )


@pytest.mark.slow
def test_the_papers_recipe_says_that_it_is_no_posterior():
    station = simulate(demo_model())
    result = mcinv.invert(replace(station, dispersion=station.dispersion[:1]), sampler="wu2024")
    assert not result.reliable
    assert "not a posterior" in result.warnings[0]
    assert result["moho_depth"].mean() == pytest.approx(35, abs=1.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "moho", "within"),
    [
        ("snu", 30, 2.5),
        ("h55a", 40.5, 2.5),
        ("q22a", 47, 4),
        ("ANM", 32, 5),
        ("COLD", 42, 5),
        ("DIV", 47 - 4.6, 2),  # a known disagreement, which docs/validation.md gives
    ],
)
def test_real_stations_agree_with_published_estimates_but_for_a_known_bias(
    tmp_path, name, moho, within
):
    posterior = mcinv.invert(real_station(name, tmp_path), jobs=1)
    assert posterior.converged
    assert posterior.reliable or name not in ("snu", "h55a")
    assert posterior["moho_depth"].mean() == pytest.approx(moho, abs=within)


@pytest.mark.slow
def test_metropolis_and_emcee_agree_on_a_real_station(tmp_path):
    path = real_station("h55a", tmp_path)
    results = [mcinv.invert(path, sampler=s, jobs=1) for s in ("metropolis", "emcee")]
    first, second = (result.summary() for result in results)
    error = np.hypot(*(table["sd"] / np.sqrt(table["ess_bulk"]) for table in (first, second)))
    assert (abs(first["mean"] - second["mean"]) < 4 * error).all()
    # The sd of a cover that is mostly absent rests on a few draws, as its kurtosis tells.
    tails = np.array([stats.kurtosis(results[1][name].ravel()) + 2 for name in first.index])
    chance = np.sqrt(tails / 4 * (1 / first["ess_bulk"] + 1 / second["ess_bulk"]))
    assert (abs(first["sd"] / second["sd"] - 1) < np.maximum(0.15, 4 * chance)).all()


@pytest.mark.slow
def test_an_ambiguous_station_gets_no_confident_answer_whatever_the_seed(tmp_path):
    results = [
        mcinv.invert(real_station("q20a", tmp_path), "wu2024", seed=seed, jobs=1) for seed in (1, 2)
    ]
    assert all(not result.reliable and result["moho_depth"].std() > 3 for result in results)
    assert np.ptp([result["moho_depth"].mean() for result in results]) < 1


@pytest.mark.slow
def test_junk_in_a_fifth_of_the_traces_moves_the_moho_by_under_one_sd(demo, tmp_path):
    folder, rng = (
        shutil.copytree(demo[0] / "station", tmp_path / "station"),
        np.random.default_rng(5),
    )
    for path, junk in zip(sorted(folder.glob("rf/*"))[2::5], earths.junk(rng, 6), strict=True):
        trace = SACTrace.read(str(path))
        trace.data = np.float32(1.4 * junk)
        trace.write(str(path))
    clean, spoilt = demo[1]["moho_depth"], mcinv.invert(folder, jobs=1)["moho_depth"]
    assert abs(spoilt.mean() - clean.mean()) < clean.std()
