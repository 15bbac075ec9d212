import json
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support import CRUST, run, shared, write

import mcinv
from mcinv.data.observations import Constraint
from mcinv.formats.earth.models import write_model
from mcinv.priors import named_prior, parse_prior, prior_names
from mcinv.simulation.stations import simulate


def synthetic(crust, ratio=1.75):
    """Its noise is independent, and the likelihood is told so."""
    values = [0.5, 1.8, 2.4, 36.0, *crust, ratio, 4.45, 4.45, 4.4, 4.4, 4.45]
    station = simulate(named_prior("wu2024").models(values)[0], events=20)
    return replace(station, options=replace(station.options, errors="independent"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("crust", "best"),
    [([3.5, 3.7, 2.7, 3.7, 3.9], "low-velocity-zone"), ([3.35, 3.5, 3.62, 3.72, 3.85], "wu2024")],
)
def test_a_low_velocity_zone_is_preferred_only_where_there_is_one(crust, best):
    assert (
        next(iter(mcinv.compare(synthetic(crust), ["wu2024", "low-velocity-zone"]).posteriors))
        == best
    )


@pytest.mark.slow
def test_a_high_ratio_beats_a_fixed_one_and_the_page_says_how_far_the_moho_moved(tmp_path):
    result = mcinv.compare(
        synthetic([3.35, 3.5, 3.62, 3.72, 3.85], 1.88),
        ["fixed-vpvs", "wu2024"],
        output=tmp_path,
    )
    stored = json.loads((tmp_path / "comparison.json").read_text())
    assert list(stored["priors"]) == ["wu2024", "fixed-vpvs"]
    shift = abs(
        np.ptp([posterior["moho_depth"].mean() for posterior in result.posteriors.values()])
    )
    assert shift > 0.5
    assert (
        f"Moho depth (km) depends on the prior, which moves it by {shift:.2f} km"
        in (tmp_path / "report.html").read_text()
    )
    assert stored["average"]["moho_depth"]["mean"] == pytest.approx(36, abs=0.5)
    assert stored["priors"]["fixed-vpvs"]["loo"]["difference"] < 0
    assert stored["priors"]["fixed-vpvs"]["narrowing"]["crust_vpvs"] is None
    assert mcinv.read_posterior(tmp_path / "fixed-vpvs").prior.name == "fixed-vpvs"


def test_constrained_priors_are_normalised_and_equal_evidence_is_a_tie():
    """The constraints keep 3% of one prior and 54% of the other; the data see neither."""
    station = mcinv.Station("X", constraints=(Constraint("crust_vpvs", 1.76, 0.03),))
    result = mcinv.compare(station, ["wu2024", "low-velocity-zone"], jobs=1)
    exact = np.log(np.ptp(stats.norm.cdf([1.55, 1.95], 1.76, 0.03)) / 0.4)
    assert result.summary()["log_evidence"].tolist() == pytest.approx([exact] * 2, abs=0.08)
    assert " tie" in result.conclusions[0]
    assert any("Moho depth (km) is set by the priors" in line for line in result.conclusions)


def test_a_value_that_every_prior_fixes_is_called_fixed(tmp_path):
    station = mcinv.Station("X", constraints=(Constraint("moho_depth", 36.0, 2.0),))
    copy = tmp_path / "copy.toml"
    copy.write_text(mcinv.view_prior("fixed-vpvs").to_toml().replace("fixed-vpvs", "copy"))
    result = mcinv.compare(station, ["fixed-vpvs", copy], jobs=1, max_steps=400)
    assert any(line.endswith("is fixed at 1.750 by every prior.") for line in result.conclusions)


@pytest.mark.parametrize("name", prior_names())
def test_each_named_prior_prints_as_a_file_that_gives_the_same_prior(name):
    view = mcinv.view_prior(name)
    again = parse_prior(tomllib.loads(view.to_toml()), name)
    assert again.to_dict() == view.prior.to_dict()
    assert np.array_equal(again.models(again.draw(5)).vs, view.prior.models(view.prior.draw(5)).vs)
    assert np.all(view.models.thickness >= 0)
    assert view.models.depths[:, view.models.moho] == pytest.approx(
        view.prior.draw(4000)[:, view.prior.names.index("moho_depth")]
    )


def test_a_prior_is_centred_on_a_model(tmp_path):
    write_model(tmp_path / "model.txt", CRUST)
    text = (
        "[[constraint]]\nquantity = 'crust_vpvs'\nmean = 1.7\nsd = 1\n[prior]\ncentre = 'model.txt'"
    )
    station = mcinv.read_station(write(tmp_path, "station.toml", text))
    for prior in station.prior, mcinv.log_posterior(station, "layered").prior:
        found = mcinv.view_prior(prior).summary()
        assert found.loc["moho_depth", ["mean", "sd"]].tolist() == pytest.approx([30, 5], abs=0.4)
        assert found.loc["crust_vp", "mean"] == pytest.approx(6.2, abs=0.15)


def test_a_prior_is_centred_on_crust1():
    depths = [
        mcinv.view_prior("wu2024", crust1=shared("data/crust1"), position=at).summary()["mean"][
            "moho_depth"
        ]
        for at in ((33.5, 88.5), (37.5, 127))
    ]
    assert depths[0] > 60 and 27 < depths[1] < 36  # Tibet and Korea


def test_the_priors_command(tmp_path):
    assert [line.split()[0] for line in run("priors").stdout.splitlines()] == prior_names()
    path = write(tmp_path, "mine.toml", run("priors", "fixed-vpvs").stdout.replace("1.75", "1.8"))
    assert "1.800 ± 0.000" in run("priors", path, "-o", tmp_path).stdout
    assert (tmp_path / "prior.png").exists()
    empty = run(
        "priors", write(tmp_path, "empty.toml", "base = 'wu2024'\n[mantle]\nvs = [3.0, 3.2]")
    )
    assert empty.returncode == 2
    assert "jump upward from crust to mantle" in empty.stderr
