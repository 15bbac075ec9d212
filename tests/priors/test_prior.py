import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.interpolate import BSpline

from mcinv.forward import reported_quantities
from mcinv.priors import PriorError, named_prior, parse_prior, prior_names
from mcinv.priors.shapes import weights


def simple(**crust):
    mantle = {"vs": 4.5, "vpvs": 1.8, "density": "mantle"}
    return parse_prior(
        {
            "stack": ["crust", "mantle"],
            "crust": {"bottom": 35, "vpvs": 1.75} | crust,
            "mantle": mantle,
        },
        "simple",
    )


def test_splines_are_scipys():
    x = np.linspace(0, 1, 11)
    assert_allclose(
        weights("bspline", 5, x),
        BSpline.design_matrix(x, [0, 0, 0, 0, 0.5, 1, 1, 1, 1], 3).toarray(),
        atol=1e-12,
    )


def test_wu2024_obeys_the_papers_rules():
    prior = named_prior("wu2024")
    points = prior.draw(500)
    m = prior.models(points)
    crust, mantle = slice(m.basement, m.moho), slice(m.moho, m.moho + 11)
    assert np.all(np.diff(m.vs[:, : m.moho + 1]) > -0.05)
    assert np.all(np.diff(m.vs[:, crust]) >= 0)
    assert np.all(m.density[:, m.moho] > m.density[:, m.moho - 1])
    assert m.vs[:, mantle].max() < 4.9
    assert_allclose(m.vp[:, mantle] / m.vs[:, mantle], 1.789)
    assert_allclose(m.density[:, mantle], 3.42 + (m.vs[:, mantle] - 4.5) / 4.5)
    assert_allclose(m.depths[:, mantle.stop], 200)
    for name, values in reported_quantities(m).items():
        if name in prior.names:
            assert_allclose(values, points[:, prior.names.index(name)])


def test_ordered_draws_are_order_statistics_and_the_share_is_one_in_six():
    prior = simple(shape="bspline", values=3, vs=[3, 4], increasing=True)
    for k, column in enumerate(prior.draw(4000).T, 1):
        assert stats.kstest(column - 3, stats.beta(k, 4 - k).cdf).pvalue > 0.01
    share, error = prior.log_share
    assert share == pytest.approx(np.log(1 / 6), abs=3 * error)


def test_gaussian_density_and_draws_are_a_truncated_normal():
    prior = simple(vs=[3.2, 4]).with_bounds({"crust_vs": {"mean": 3.4, "sd": 0.2}})
    expected = stats.truncnorm(-1, 3, 3.4, 0.2)
    assert_allclose(prior.log_density([[3.3], [3.9], [4.1]]), expected.logpdf([3.3, 3.9, 4.1]))
    assert stats.kstest(prior.draw(3000)[:, 0], expected.cdf).pvalue > 0.01


def test_a_range_with_a_knee_is_uniform_in_the_inverse_sinh():
    prior = simple(vs=3.5, bottom={"knee": 2, "bounds": [1, 60]})
    expected = stats.uniform(np.arcsinh(0.5), np.arcsinh(30) - np.arcsinh(0.5))
    depths = np.array([1.5, 10, 50, 61])
    density = expected.pdf(np.arcsinh(depths / 2)) / np.hypot(depths, 2)
    assert_allclose(np.exp(prior.log_density(depths[:, None])), density)
    assert np.exp(prior.ranges["moho_depth"].log_density(10)) == pytest.approx(density[1])
    assert stats.kstest(np.arcsinh(prior.draw(3000)[:, 0] / 2), expected.cdf).pvalue > 0.01


def test_the_default_gives_weight_to_bare_rock_to_weathering_and_to_wet_sediment():
    prior = named_prior("continental")
    soft = prior.draw(4000)[:, prior.names.index("soft_thickness")]
    assert np.histogram(soft, [-1, 0, 0.15, 0.3, 2])[0][[0, 1, 3]].min() > 0.2 * soft.size


def test_a_fixed_zero_thickness_is_bare_rock():
    prior = named_prior("wu2024").with_bounds({"sediment_thickness": 0})
    assert not reported_quantities(prior.models(prior.draw(20)))["sediment_thickness"].any()


@pytest.mark.parametrize("name", prior_names())
def test_a_named_prior_survives_being_written_out(name):
    prior = named_prior(name)
    again, points = parse_prior(prior.to_dict(), name), prior.draw(5)
    assert again.names == prior.names
    assert_allclose(again.models(points).vp, prior.models(points).vp)
    assert_allclose(again.log_density(points), prior.log_density(points))


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ({"moho_dept": [20, 60]}, "did you mean 'moho_depth'"),
        ({"moho_depth": [60, 20]}, "lowest first"),
        ({"moho_depth": [20000, 60000]}, "beyond the possible"),
        ({"moho_depth": "deep"}, "not a number"),
        ({"moho_depth": {"knee": 0, "bounds": [20, 60]}}, "knee must be positive"),
        ({"mantle_vs": [2.5, 3.0]}, "jump upward from crust to mantle"),
        ({"crust_vs_1": [4.0, 4.1]}, "velocity increases down crust"),
    ],
)
def test_bad_bounds_name_the_cause(bounds, message):
    with pytest.raises(PriorError, match=message):
        named_prior("wu2024").with_bounds(bounds)


def test_continental_has_sharp_and_gradual_mohos_and_slow_zones():
    prior = named_prior("continental")
    points = prior.draw(2000)
    models = prior.models(points)
    found, crust = (
        reported_quantities(models),
        slice(models.basement, models.moho - models.transition),
    )
    assert np.mean(found["moho_width"] == 0) == pytest.approx(0.5, abs=0.04)
    assert_allclose(
        found["moho_width"], points[:, prior.names.index("moho_thickness")].clip(0), atol=1e-9
    )
    for name in "moho_depth", "crust_vpvs":
        assert_allclose(found[name], points[:, prior.names.index(name)])
    vs = models.vs[:, crust]
    assert np.mean((np.maximum.accumulate(vs, axis=1) - vs).max(axis=1) > 0.25) > 0.1
    assert np.std(found["lower_crust_vpvs"] - found["crust_vpvs"]) == pytest.approx(
        0.05 / 3, rel=0.15
    )


def test_roughness_has_the_stated_size_and_any_prior_can_use_it():
    prior = simple(vs=3.6, layers=20, roughness=0.1, modes=6)
    assert prior.models(prior.draw(2000)).vs[:, :20].std() == pytest.approx(0.1, rel=0.04)
    with pytest.raises(PriorError, match="fewer than its layers"):
        simple(vs=3.6, roughness=0.1, modes=6)


def test_every_key_of_the_old_default_works_on_the_new():
    old, new = named_prior("wu2024"), named_prior("continental")
    stems = {
        "crust_vs": [3, 4],
        "mantle_vs": [4.2, 4.7],
        "sediment_vs": [1, 2.5],
        "sediment_vpvs": 2.1,
    }
    for name, value in (
        {name: item.to_dict() for name, item in old.ranges.items()} | stems
    ).items():
        old.with_bounds({name: value})
        new.with_bounds({name: value})
    fixed = new.with_bounds({"sediment_vpvs": 2.1, "crust_vpvs": 1.75})
    models = fixed.models(fixed.draw(20))
    assert_allclose((models.vp / models.vs)[:, models.basement - 1], 2.1)
    assert_allclose(reported_quantities(models)["crust_vpvs"], 1.75)
