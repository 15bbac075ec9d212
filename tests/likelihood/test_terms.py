from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from support import CRUST

import mcinv
from mcinv.data.observations import DispersionCurve, Options
from mcinv.forward import LayeredModel, dispersion, moho_times
from mcinv.likelihood.dispersion import Dispersion
from mcinv.likelihood.energy import MatchedEnergy, PaperEnergy
from mcinv.likelihood.noise import Noise
from mcinv.simulation.stations import demo_model, simulate


@pytest.mark.parametrize("size", [0.01, 1, 30])
def test_noise_scale_is_integrated_out(size):
    sigma, correlation = (
        np.array([0.1, 0.2, 0.3]),
        0.6 ** np.abs(np.subtract.outer(range(3), range(3))),
    )
    residual, covariance = size * np.array([0.1, -0.3, 0.2]), correlation * np.outer(sigma, sigma)
    expected = integrate.quad(
        lambda s: stats.multivariate_normal.pdf(residual, cov=s**2 * covariance) * 1.5 / s**2,
        1.5,
        np.inf,
        epsabs=0,
    )[0]
    noise = Noise(sigma, correlation, floor=1.5)
    assert noise.log_likelihood(noise.whiten(residual[None]))[0] == pytest.approx(np.log(expected))


def test_a_perfect_fit_of_many_values_is_finite():
    expected = -2500 * np.log(2 * np.pi) - np.log(5001)
    assert Noise(np.ones(5000)).log_likelihood(np.zeros((1, 5000)))[0] == pytest.approx(expected)


def test_understated_errors_show_in_the_noise_scale():
    rng = np.random.default_rng(0)
    fit = Noise(np.full(400, 0.01)).fit(
        "x", np.arange(400), rng.normal(0, 0.07, 400), np.zeros((200, 400)), rng
    )
    assert fit.noise_scale.mean() == pytest.approx(7, rel=0.07)


@pytest.mark.parametrize("kind", ["phase", "group"])
def test_a_dense_curve_is_interpolated_well_under_any_error(kind):
    periods, model = np.geomspace(6, 150, 300), demo_model()
    exact = dispersion(model, periods, kind=kind)
    (predicted,) = Dispersion([DispersionCurve(periods, exact, kind=kind)], Options()).predict(
        model.batch
    )
    assert_allclose(predicted[0], exact, atol=1e-3)


def test_paper_energy_is_equation_14():
    model = demo_model()
    (events,) = simulate(model).receiver_functions
    times = moho_times(model, events.slowness)
    expected = np.mean(
        [
            np.interp([times.ps[i], times.ppps[i], times.psps[i]], events.time, trace)
            @ [0.3, 0.4, -0.3]
            for i, trace in enumerate(events.amplitude)
        ]
    )
    term = PaperEnergy(events)
    assert term.log_likelihood(model.batch)[0] == pytest.approx(
        20 * expected / term.reference, rel=1e-3
    )


def test_sediment_biases_the_papers_energy_but_not_the_matched_one():
    def models(crust):
        ones = np.ones((np.size(crust), 1))
        thickness = np.column_stack([0.7 * ones, crust, 0 * ones])
        return LayeredModel(
            thickness,
            ones * [3, *CRUST.vp],
            ones * [1.5, *CRUST.vs],
            ones * [2.2, *CRUST.density],
            moho=2,
            basement=1,
        )

    station, trial = simulate(models(30)[0], noise=0.1), np.arange(28, 32, 0.02)
    (matched,) = (t for t in mcinv.log_posterior(station).terms if isinstance(t, MatchedEnergy))
    paper = PaperEnergy(station.receiver_functions[0])
    assert trial[np.argmax(matched.log_likelihood(models(trial)))] == pytest.approx(30, abs=0.06)
    assert trial[np.argmax(paper.log_likelihood(models(trial)))] < 29.8


@pytest.mark.parametrize(
    "options", [{}, {"waveform": False}, {"energy": "paper"}, {"energy": "off", "window": 25}]
)
def test_the_posterior_is_a_pure_function_of_each_point(options):
    target = mcinv.log_posterior(replace(simulate(demo_model()), options=Options(**options)))
    points = target.draw(9)
    points[4, 0] = -1
    together = target(points)
    assert np.isneginf(together).tolist() == [i == 4 for i in range(9)]
    assert_allclose([target(point) for point in points], together, atol=1e-4)
