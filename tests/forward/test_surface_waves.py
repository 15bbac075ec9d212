from dataclasses import replace

import disba
import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from support import CRUST, reference_model, shared

from mcinv.forward import LayeredModel, dispersion, surface_waves
from mcinv.priors import Prior, named_prior
from mcinv.simulation.stations import PERIODS

CURVES = [(wave, kind) for wave in ("rayleigh", "love") for kind in ("phase", "group")]
TOLERANCE = {"phase": 1e-4, "group": 2e-3}
HARD = {
    "slow sediment": LayeredModel(
        [0.3, 2, 30, 0], [1.6, 2.4, 6.2, 8], [0.25, 0.9, 3.6, 4.5], [1.7, 2, 2.7, 3.3]
    ),
    "channel": LayeredModel(
        [12, 10, 20, 0], [6, 4.8, 6.8, 8], [3.5, 2.6, 3.85, 4.45], [2.7, 2.5, 2.9, 3.3]
    ),
    "basalt over sediment": LayeredModel(
        [1, 2, 32, 0], [5.8, 3.2, 6.3, 8], [3.2, 1.6, 3.6, 4.5], [2.8, 2.2, 2.8, 3.3]
    ),
}


@pytest.mark.parametrize("earth", ["flat", "spherical"])
@pytest.mark.parametrize("backend", ["numba", "disba"])
def test_matches_surfdisp96(earth, backend):
    periods, *columns = np.loadtxt(shared(f"reference/standard.{earth}.txt")).T
    for (wave, kind), expected in zip(CURVES, columns, strict=True):
        ours = dispersion(
            reference_model("standard"),
            periods,
            wave,
            kind,
            spherical=earth == "spherical",
            backend=backend,
        )
        assert_allclose(ours, expected, atol=TOLERANCE[kind])


@pytest.mark.parametrize(("wave", "kind"), CURVES)
def test_kernel_alone_matches_disba_on_prior_draws(wave, kind, monkeypatch):
    prior = named_prior("wu2024")
    models = prior.models(prior.draw(21, seed=3))
    expected = dispersion(models, PERIODS[::3], wave, kind, backend="disba")
    monkeypatch.setattr(surface_waves, "disba_curve", lambda *_: pytest.fail("fell back"))
    assert_allclose(dispersion(models, PERIODS[::3], wave, kind), expected, atol=TOLERANCE[kind])


@pytest.mark.parametrize("name", HARD)
@pytest.mark.parametrize("wave", ["rayleigh", "love"])
def test_finds_the_fundamental_mode_of_hard_models(name, wave):
    model, periods = HARD[name], np.geomspace(1, 100, 25)
    solver = disba.PhaseDispersion(model.thickness, model.vp, model.vs, model.density, dc=0.0002)
    expected = [solver(periods[[i]], wave=wave).velocity[0] for i in range(periods.size)]
    assert_allclose(dispersion(model, periods, wave, spherical=False), expected, atol=1e-4)


def test_love_wave_obeys_the_closed_form_for_one_layer():
    (h, _), (b1, b2), (r1, r2) = CRUST.thickness, CRUST.vs, CRUST.density

    def secular(c):
        inside, below = np.sqrt(b1**-2 - c**-2), np.sqrt(c**-2 - b2**-2)
        return 2 * np.pi / 20 * h * inside - np.arctan(r2 * b2**2 * below / (r1 * b1**2 * inside))

    assert dispersion(CRUST, 20, "love", spherical=False) == pytest.approx(
        brentq(secular, b1 + 1e-6, b2 - 1e-6), abs=1e-6
    )


def test_attenuation_slows_a_half_space_by_the_constant_q_law():
    elastic = LayeredModel([0], [6.0], [3.5], [2.7])
    lossy = replace(elastic, qp=[100], qs=[100])
    ratio = dispersion(lossy, 30, spherical=False) / dispersion(elastic, 30, spherical=False)
    assert ratio == pytest.approx(1 - np.log(30) / (100 * np.pi))


@given(st.floats(0.2, 5), st.floats(0.5, 2), st.floats(0.01, 0.99), st.sampled_from(CURVES))
def test_is_unchanged_by_scaling_and_by_splitting_a_layer(length, density, cut, curve):
    twice = [0, 0, 1]
    split = LayeredModel(
        length * np.array([30 * cut, 30 * (1 - cut), 0]),
        CRUST.vp[twice],
        CRUST.vs[twice],
        density * CRUST.density[twice],
    )
    expected = dispersion(CRUST, PERIODS, *curve, spherical=False)
    assert_allclose(
        dispersion(split, length * PERIODS[::-1], *curve, spherical=False)[::-1],
        expected,
        atol=2e-4,
    )


def test_a_result_does_not_depend_on_the_batch():
    prior = named_prior("wu2024")
    models = prior.models(prior.draw(11))
    alone = [dispersion(models[i], PERIODS) for i in range(11)]
    assert_allclose(dispersion(models, PERIODS), alone, atol=1e-8, rtol=0)


def test_missing_modes_are_nan():
    overtone = dispersion(CRUST, [3, 80], mode=1)
    assert dispersion(CRUST, 3) < overtone[0] < 4.5
    assert np.isnan(overtone[1])
    assert np.isnan(dispersion(LayeredModel([0], [6], [3.5], [2.7]), 10, "love"))


def test_ellipticity_of_a_poisson_solid():
    rock = LayeredModel([10, 0], [3.5 * 3**0.5] * 2, [3.5] * 2, [2.7] * 2)
    assert dispersion(rock, 10, kind="ellipticity", spherical=False) == pytest.approx(
        0.681, abs=2e-3
    )


@pytest.mark.parametrize(
    ("wave", "kind", "mode", "error"),
    [
        ("rayleigh", "ellipticity", 0, 1e-3),
        ("rayleigh", "phase", 1, 1e-4),
        ("rayleigh", "phase", 2, 1e-4),
        ("love", "phase", 1, 1e-4),
    ],
)
def test_overtones_and_ellipticity_match_disba(wave, kind, mode, error):
    prior = named_prior("wu2024")
    models = prior.models(prior.draw(12, 5))
    ours, theirs = (
        dispersion(models, [6, 12, 25], wave, kind, mode, backend=b) for b in ("numba", "disba")
    )
    assert ours == pytest.approx(theirs, rel=error)


def test_an_overtone_ends_at_its_cut_off():
    layer = LayeredModel([30, 0], [6.2, 8], [3.5, 4.5], [2.7, 3.3])
    cut_off = 2 * 30 * np.sqrt(3.5**-2 - 4.5**-2)
    found = dispersion(layer, [0.97 * cut_off, 1.03 * cut_off], "love", mode=1, spherical=False)
    assert np.isfinite(found).tolist() == [True, False]


def test_the_group_velocity_of_a_mode_trapped_at_depth():
    units = [replace(unit, increasing=False, jump=False) for unit in named_prior("wu2024").units]
    prior = Prior(units).with_bounds({"crust_vs": [2.6, 4.2]})
    model = prior.models(prior.draw(100, 8))[74]
    assert dispersion(model, [8], "love", "group", attenuation=False) == pytest.approx(
        2.8165, abs=2e-3
    )
