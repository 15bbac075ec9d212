"""The dispersion that guides the walkers, against the exact one."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mcinv
from mcinv.data.observations import DispersionCurve
from mcinv.data.station import Options
from mcinv.forward import dispersion
from mcinv.likelihood.coarse import CoarseWaves
from mcinv.likelihood.dispersion import Dispersion
from mcinv.likelihood.joint import LogPosterior
from mcinv.likelihood.linearised import regressed
from mcinv.priors import named_prior
from mcinv.sampling.metropolis import Metropolis

PERIODS, SIGMA = np.geomspace(8, 60, 12), 0.02


def term_of(model, wave="rayleigh"):
    curves = [
        DispersionCurve(
            PERIODS, dispersion(model, PERIODS, wave, kind), np.full(12, SIGMA), wave, kind
        )
        for kind in ("phase", "group")
    ]
    return Dispersion(curves, Options(), mcinv.ErrorModel())


def cloud(prior, count):
    """Models about the middle of a prior, a fifth as far from it as its draws are."""
    points = prior.draw(count, 0)
    return prior.models(0.8 * points.mean(axis=0) + 0.2 * points)


def missed(term, cheap, models):
    """For each model, the norm of what the surrogate misses, in units of the errors."""
    return np.linalg.norm(
        np.hstack(term._whitened(models)) - np.hstack(cheap._whitened(models)), axis=1
    )


@pytest.mark.parametrize(
    ("name", "wave"),
    [("continental", "rayleigh"), ("anisotropic", "love"), ("ocean", "rayleigh")],
)
def test_among_its_examples_dispersion_needs_no_solver(name, wave, monkeypatch):
    models = cloud(named_prior(name), 900)
    # A cell that no example's sediment reaches into would send a model to the solver.
    depths = models.depths[:, [models.basement, models.moho]]
    is_among = np.all((depths >= depths[:600].min(0)) & (depths <= depths[:600].max(0)), axis=1)
    term, unseen = term_of(models[0], wave), models[600:][is_among[600:]]
    monkeypatch.delattr(CoarseWaves, "near")
    errors = missed(term, term.surrogate(models[:600]), unseen)
    spread = np.linalg.norm(np.hstack(term._whitened(unseen)).std(axis=0))
    assert 0 < np.sqrt(np.mean(errors**2)) < 0.15 * spread


def test_slow_sediment_that_no_example_has_is_solved_for():
    """The regression alone would miss by about twice the sediment's whole effect."""
    bare = named_prior("continental").with_bounds({"soft_thickness": 0})
    covered = bare.with_bounds({"soft_thickness": [0.5, 0.8], "soft_vs": [0.4, 0.7]})
    examples, unlike = cloud(bare, 600), cloud(covered, 20)
    term = term_of(examples[0])
    effect = np.linalg.norm(np.hstack(term._whitened(unlike)), axis=1)
    assert np.all(missed(term, term.surrogate(examples), unlike) < 0.5 * effect)


def test_a_kernel_that_has_made_a_surrogate_can_still_go_to_a_spawned_worker():
    prior = named_prior("wu2024")
    kernel = Metropolis(LogPosterior(prior, [term_of(cloud(prior, 1)[0])]))
    examples = kernel.space.positions(prior.draw(100))
    own = kernel.surrogate(examples).evaluate(examples)
    assert_array_equal(
        pickle.loads(pickle.dumps(kernel)).surrogate(examples).evaluate(examples), own
    )


def test_a_regression_knows_what_it_misses_of_an_example_that_is_left_out():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(80, 30))
    values = features @ rng.normal(size=(30, 2)) + rng.normal(size=(80, 2))
    expected = [
        values[i] - regressed(np.delete(features, i, 0), np.delete(values, i, 0), 0)(features[i])
        for i in range(80)
    ]
    assert_allclose(regressed(features, values, 0).errors, expected, atol=1e-8)
