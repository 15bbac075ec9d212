"""The sea floor, the ice shelf, anisotropy, amplification and the lithosphere, as a user meets them."""

from dataclasses import replace

import numpy as np
import pytest
import settings
from support import CRUST, SMALL, run_here, write

import mcinv
from mcinv.formats.earth.models import write_model
from mcinv.forward import dispersion, reported_quantities
from mcinv.posterior.resolution import lithosphere
from mcinv.priors import named_prior
from mcinv.simulation import stations


def earth(kind):
    return kind(np.random.default_rng(500))


def assert_holds(result, model, *names):
    assert result.converged
    for name in names:
        assert abs(result[name].mean() - reported_quantities(model)[name]) < 3 * result[name].std()


@pytest.mark.slow
def test_a_sea_floor_station_goes_from_its_model_to_its_report(tmp_path):
    write_model(tmp_path / "model.txt", model := earth(settings.sea_floor))
    path = mcinv.synthesize(tmp_path / "model.txt", tmp_path / "station")
    result = mcinv.invert(path, jobs=1)
    assert_holds(result, model, "moho_depth")
    assert result["moho_depth"].std() < 1
    assert result["water_thickness"].mean() == pytest.approx(model.thickness[0], abs=1e-3)
    result.save(tmp_path / "out")
    assert "below the sea surface" in (tmp_path / "out/report.html").read_text()
    assert mcinv.read_posterior(tmp_path / "out").models(2).vs[:, 0].max() == 0


@pytest.mark.parametrize(
    ("elevation", "prior", "warning"),
    [
        (-2500, "continental", "use the prior ocean"),
        (2500, "ocean", "negative elevation_m"),
        (-100, "continental", None),
        (-2500, "ocean", None),
    ],
)
def test_a_prior_that_does_not_suit_the_elevation_is_named(tmp_path, elevation, prior, warning):
    write(tmp_path, "c.txt", "10 3.2 0.02\n20 3.6 0.02\n40 3.9 0.02")
    text = f"station.elevation_m = {elevation}\nprior.name = '{prior}'\ndispersion.path = 'c.txt'"
    warnings = mcinv.check(write(tmp_path, "station.toml", text)).warnings
    assert [warning in found for found in warnings] == ([True] if warning else [])


@pytest.mark.slow
def test_love_waves_that_are_too_fast_name_the_prior_that_fits_them():
    model = earth(settings.land)
    model = replace(model, vsh=model.vs * np.where(np.arange(model.layers) < model.moho, 1.07, 1))
    station = replace(settings.observed(model, 1, "love"), receiver_functions=())
    advice = "Try the prior anisotropic"
    assert any(advice in warning for warning in mcinv.invert(station, "wu2024", jobs=1).warnings)
    result = mcinv.invert(station, "anisotropic", jobs=1)
    assert not any(advice in warning for warning in result.warnings)
    assert_holds(result, model, "crust_anisotropy", "mantle_anisotropy")
    assert result["crust_anisotropy"].mean() > 2 * result["crust_anisotropy"].std()


@pytest.mark.slow
def test_amplification_and_s_waves_come_back_from_the_files_of_synth(tmp_path):
    for name, model in ("model", CRUST), ("reference", stations.demo_model()):
        write_model(tmp_path / f"{name}.txt", model)
    options = tmp_path / "model.txt", "--reference", tmp_path / "reference.txt", "-o"
    assert run_here("forward", *options, tmp_path / "predicted")[0] == 0
    assert run_here("synth", *options, tmp_path / "s", "--phase", "S", "--rotation", "LQ")[0] == 0
    station = mcinv.read_station(tmp_path / "s/station.toml")
    curve, predicted = station.dispersion[-1], np.loadtxt(tmp_path / "predicted/amplification.txt")
    expected = dispersion(CRUST, curve.period, kind="amplification", reference=curve.reference)
    assert predicted[:, 1] == pytest.approx(expected, abs=1e-3)
    assert np.abs(curve.value - expected).max() < 4 * 0.02 < np.abs(expected - 1).max()
    result = mcinv.invert(replace(station, autocorrelations=()), SMALL, jobs=1)
    assert_holds(result, CRUST, "moho_depth", "crust_vpvs")
    assert {"s_waveform", "rayleigh_amplification"} <= set(result.to_arviz().observed_data)


@pytest.mark.parametrize(
    ("kind", "more", "is_widened"),
    [(settings.basin, ["S"], True), (settings.basin, [], False), (settings.land, ["S"], False)],
)
def test_p_waves_that_ring_give_way_to_s_waves(kind, more, is_widened):
    station = settings.observed(earth(kind), 1, *more)
    strict = replace(station, options=replace(station.options, model_error=0.0))
    point = named_prior("continental").draw(1, seed=0)
    found, unwidened = (mcinv.log_posterior(data)(point) for data in (station, strict))
    assert (found != unwidened) == is_widened


def test_amplification_needs_its_reference(tmp_path):
    write(tmp_path, "a.txt", "10 1.02 0.02\n20 0.98 0.02\n40 1.0 0.02")
    path = write(tmp_path, "station.toml", "[[dispersion]]\npath = 'a.txt'\nkind = 'amplification'")
    with pytest.raises(mcinv.InputError, match="reference"):
        mcinv.read_station(path)


@pytest.mark.parametrize(("least", "is_asked_for"), [(-1, False), (0.1, True)])
def test_a_drop_is_asked_for_only_if_its_odds_have_grown(least, is_asked_for):
    prior = named_prior("lithosphere")
    points = prior.draw(2000, seed=3)
    points = points[points[:, prior.names.index("asthenosphere_drop")] > least]
    found = lithosphere(prior, points, reported_quantities(prior.models(points))["lab_depth"])
    assert found["asked_for"] == is_asked_for
    assert ("Do not quote" in found["text"]) != is_asked_for
