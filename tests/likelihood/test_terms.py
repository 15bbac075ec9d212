from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from support import CRUST, ROOT, SMALL, write

import mcinv
from mcinv.data.observations import DispersionCurve, Waveform
from mcinv.data.station import Options
from mcinv.forward import LayeredModel, dispersion, moho_times, receiver_function
from mcinv.forward.receiver_functions import Pulse
from mcinv.likelihood.dispersion import Dispersion
from mcinv.likelihood.energy import PaperEnergy
from mcinv.likelihood.noise import Noise, SharedNoise
from mcinv.likelihood.nuisance import Nuisance
from mcinv.likelihood.waveform import WaveformTerm
from mcinv.reduction.station import Stack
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
    (predicted,) = Dispersion(
        [DispersionCurve(periods, exact, kind=kind)], Options(), mcinv.ErrorModel()
    ).predict(model.batch)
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
        t
        for t in mcinv.log_posterior(station, "wu2024").terms
        if getattr(t, "kind", "") == "energy"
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
    points[4, 0] = target.low[0] - 1
    together = target(points)
    assert np.isneginf(together).tolist() == [i == 4 for i in range(9)]
    assert_allclose([target(point) for point in points], together, atol=1e-4)


def test_shared_errors_are_a_gaussian_of_the_stated_correlation():
    x, sigma = np.linspace(0, 3, 12), np.full(12, 0.02)
    correlation = 0.5 * np.eye(12) + 0.5 * np.exp(-0.5 * np.subtract.outer(x, x) ** 2)
    residuals = np.random.default_rng(0).normal(0.02, 0.02, (3, 12))
    ours, dense = SharedNoise(Noise(sigma), x, 0.5), Noise(sigma, correlation)
    assert_allclose(*(n.log_likelihood(n.whiten(residuals)) for n in (ours, dense)), atol=1e-3)


@pytest.mark.parametrize(("gain", "scale"), [(0.7, 1), (0.05, 0.5), (1.6, 4), (0.3, 10)])
def test_gain_stretch_and_noise_scale_are_marginalised(gain, scale):
    """Against a sum over a grid of all three."""
    plain, slope, noise = np.random.default_rng(0).normal(0, [[2], [60], [scale]], (3, 40))
    data, prior = gain * plain + 0.01 * slope + noise, Nuisance(0.6, 0.25, 0.02)
    axes = np.linspace(0, 2.5, 251), np.linspace(-0.06, 0.06, 121), np.geomspace(1, 30, 400)
    g, b, s = np.meshgrid(*axes, indexing="ij", sparse=True)
    misfit = np.sum((data - g * plain - b * slope) ** 2, axis=-1, keepdims=True)
    density = (
        np.exp(-misfit / (2 * s**2)) * s**-42 * (2 * np.pi) ** -20 * stats.norm.pdf(b, 0, 0.012)
    )
    density *= stats.norm.pdf(g, 0.6, 0.25) / stats.norm.cdf(0.6 / 0.25)
    for axis in reversed(axes):
        density = np.trapezoid(density, axis)
    found = prior.log_likelihood(Noise(np.ones(40)), data, np.array([[plain, slope]])[..., None])
    assert found[0, 0] == pytest.approx(np.log(density), abs=0.1)


def test_the_cost_of_a_wrong_amplitude_does_not_hang_on_the_stated_errors():
    time = np.arange(0, 10, 0.05)
    clean = receiver_function(CRUST, time)

    def cost(sigma):
        stacks = (Waveform(time, gain * clean, sigma + 0 * time) for gain in (1, 1.3))
        terms = [
            WaveformTerm(Stack(stack, (0, 10)), mcinv.ErrorModel(gain_sd=0.05)) for stack in stacks
        ]
        return np.ptp([term.log_likelihood(CRUST.batch) for term in terms])

    assert [cost(0.002), cost(0.0005)] == pytest.approx([(0.3 / 0.05) ** 2 / 2] * 2, abs=0.2)


def test_the_operator_takes_any_linear_filter():
    """Here a Gaussian with an echo on each side."""
    time, lags, taps = np.arange(0, 12, 0.05), np.arange(-6, 6, 0.05), {-3: -0.2, 0: 0.8, 1.5: -0.3}
    pulse = Pulse(lags, sum(w * np.exp(-((2.5 * (lags - t)) ** 2)) for t, w in taps.items()))
    data = sum(w * receiver_function(CRUST, time - t) for t, w in taps.items())
    term = WaveformTerm(
        Stack(Waveform(time, data, pulse=pulse), (0, 12)), mcinv.ErrorModel.independent()
    )
    (fit,) = term.fits(CRUST.batch, np.random.default_rng(0))
    assert_allclose(fit.predicted[0], fit.observed, atol=1e-3)


@pytest.mark.parametrize(
    ("keys", "window", "sd"),
    [("", 13.5, 0.12), ("window = 10\nerror_model.indirect_gain_sd = 0.2", 10, 0.2)],
)
def test_the_stored_settings_are_those_that_were_used(keys, window, sd, tmp_path):
    time = np.arange(-5, 20, 0.1)
    np.savetxt(tmp_path / "rf.txt", np.column_stack([time, receiver_function(CRUST, time)]))
    path = write(tmp_path, "station.toml", f"rf_waveform.path = 'rf.txt'\n[likelihood]\n{keys}")
    assert f"indirect_gain_sd = {sd}" in repr(mcinv.check(path))
    record = mcinv.invert(path, SMALL, max_steps=4, jobs=1)._record
    settings = record.summary.settings
    assert (settings["window"], settings["error_model"]["indirect_gain_sd"]) == (window, sd)
    assert record.fits()[0].x[-1] == pytest.approx(window, abs=0.45)


def test_the_manual_lists_the_error_model_as_it_is():
    page = (ROOT / "docs/error-model.md").read_text("utf-8")
    for name, value, meaning, source in mcinv.ErrorModel().table():
        assert f"| `{name}` | {str(value).lower()} | {meaning} | {source} |" in page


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
    weights = np.exp(
        WaveformTerm(Stack(stack, (8, 30), kind="energy"), mcinv.ErrorModel()).log_likelihood(
            models
        )
    )
    assert np.sqrt(np.cov(depths, aweights=weights)) == pytest.approx(0.03 * 30, rel=0.15)
