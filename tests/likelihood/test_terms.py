from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from support import CRUST

import mcinv
from mcinv.data.observations import DispersionCurve, Options, Waveform
from mcinv.forward import LayeredModel, dispersion, moho_times, receiver_function
from mcinv.likelihood.dispersion import Dispersion
from mcinv.likelihood.energy import MatchedEnergy, PaperEnergy
from mcinv.likelihood.loose import LooseMultiples
from mcinv.likelihood.noise import Noise, SharedNoise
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
    (matched,) = (
        t for t in mcinv.log_posterior(station, "wu2024").terms if isinstance(t, MatchedEnergy)
    )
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


def test_shared_errors_are_a_gaussian_of_the_stated_correlation():
    x, sigma = np.linspace(0, 3, 12), np.full(12, 0.02)
    correlation = 0.5 * np.eye(12) + 0.5 * np.exp(-0.5 * np.subtract.outer(x, x) ** 2)
    residuals = np.random.default_rng(0).normal(0.02, 0.02, (3, 12))
    ours, dense = SharedNoise(Noise(sigma), x, 0.5), Noise(sigma, correlation)
    assert_allclose(*(n.log_likelihood(n.whiten(residuals)) for n in (ours, dense)), atol=1e-3)


def test_gain_and_stretch_are_integrated_out():
    time = np.arange(10, 30, 0.05)
    observed = 0.7 * receiver_function(CRUST, 1.01 * time, gauss=1.5)
    term = LooseMultiples(Waveform(time, observed, 0.01 + 0 * time, 1.5, timing=0.009), 10, 30, 1)
    t, noise = term._times, term._noise
    plain = noise.whiten(receiver_function(CRUST, t, gauss=1.5))
    slope = noise.whiten(receiver_function(CRUST, t * 1.0001, gauss=1.5) * 1e4) - plain * 1e4
    covariance = (
        np.eye(t.size) + 0.18**2 * np.outer(plain, plain) + 0.0072**2 * np.outer(slope, slope)
    )
    expected = integrate.quad(
        lambda s: stats.multivariate_normal.pdf(term._white, 0.8 * plain, s**2 * covariance) / s**2,
        1,
        5,
        epsabs=0,
    )[0]
    assert term.log_likelihood(CRUST.batch)[0] == pytest.approx(
        np.log(expected / noise._spread.prod()), abs=0.05
    )


def test_no_moho_gains_by_putting_its_phases_late():
    """Over a half-space each depth predicts phases that are not there, and pays about alike."""
    station = replace(
        simulate(
            replace(CRUST, vp=CRUST.vp[[0, 0]], vs=CRUST.vs[[0, 0]], density=CRUST.density[[0, 0]])
        ),
        dispersion=(),
    )
    models = CRUST.batch[np.zeros(61, int)]
    models.thickness[:, 0], models.vs[:, 0] = np.linspace(20, 80, 61), 3.3
    models.vp[:, 0] = 6.2
    none = replace(
        models, vp=models.vp[:, [0, 0]], vs=models.vs[:, [0, 0]], density=models.density[:, [0, 0]]
    )
    cost = sum(
        t.log_likelihood(none) - t.log_likelihood(models)
        for t in mcinv.log_posterior(station).terms
    )
    assert cost[-8:].min() > 0.5 * np.median(cost) > 10


def test_a_large_stretch_widens_the_depth_as_far_as_it_says():
    time, depths = np.arange(8, 30, 0.05), np.arange(26, 34, 0.02)
    stack = Waveform(
        time, 0.8 * receiver_function(CRUST, time, gauss=1.5), 0.02 + 0 * time, 1.5, timing=0.03
    )
    models = CRUST.batch[np.zeros(depths.size, int)]
    models.thickness[:, 0] = depths
    weights = np.exp(LooseMultiples(stack, 8, 30, 1).log_likelihood(models))
    assert np.sqrt(np.cov(depths, aweights=weights)) == pytest.approx(0.03 * 30, rel=0.15)
