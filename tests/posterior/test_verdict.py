"""Verdicts on made-up draws and fits. Only the last few tests run chains."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp, softmax
from support import CRUST, HALF_SPACE, SMALL

import mcinv
from mcinv.data.observations import Constraint
from mcinv.formats.results.stored import Summary, verdict_fields
from mcinv.forward import LayeredModel
from mcinv.posterior import resolution, verdict
from mcinv.posterior.moho import Support, gains, moho_support
from mcinv.posterior.parts import conflicts, dispersion_moho
from mcinv.posterior.statistics import describe, describe_modes, modes, moho_modes
from mcinv.posterior.text import describe_result
from mcinv.simulation.stations import coda_correlations, simulate


def normal(mean, sd, size=4000):
    return np.random.default_rng(0).normal(mean, sd, size)


def codes(flags):
    return [flag.code for flag in flags]


def fitted(kind, observed, predicted, sigma, x=None):
    """The term of this kind, with a made-up fit."""
    station = simulate(CRUST, events=8)
    if kind == "autocorrelation":
        traces = coda_correlations(CRUST, 8, 1.0, np.random.default_rng(0))[0]
        station = mcinv.Station("A", autocorrelations=replace(traces, fit="waveform"))
    terms, rng = mcinv.log_posterior(station, SMALL).terms, np.random.default_rng(0)
    fits = ((term, fit) for term in terms for fit in term.fits(CRUST.batch, rng))
    term, fit = next(pair for pair in fits if pair[1].attrs["kind"] == kind)
    x = np.geomspace(5, 60, len(observed)) if x is None else x
    return [(term, [mcinv.Fit(kind, x, observed, sigma + 0 * x, predicted[None], attrs=fit.attrs)])]


@pytest.mark.parametrize("name", ["normal", "uniform", "lognormal", "laplace"])
def test_one_peak_is_one_family(name):
    assert not modes(30 + 3 * getattr(np.random.default_rng(0), name)(size=1000)).any()


@pytest.mark.parametrize(("second", "found"), [(1200, ["rival_mohos"]), (120, [])])
def test_a_rival_moho_matters_from_one_in_twenty(second, found):
    depth = np.append(normal(32, 0.5, 4000 - second), normal(44, 0.5, second))
    assert (
        codes(resolution.moho_modes(describe_modes({"moho_depth": depth}, modes(depth)))) == found
    )


@pytest.mark.parametrize(("share", "count"), [(0.1, 1), (0.45, 2)])
def test_two_ps_pulses_are_two_families_though_vp_vs_smears_their_depths_together(share, count):
    rng = np.random.default_rng(0)
    delay = np.where(rng.random(4000) < share, 7.0, 5.8) + rng.normal(0, 0.15, 4000)
    quantities = {"ps_time": delay, "moho_depth": delay * rng.normal(8, 0.7, 4000)}
    assert not modes(quantities["moho_depth"]).any()
    assert moho_modes(quantities).max() + 1 == count


@pytest.mark.parametrize(
    ("r_hat", "ess", "found"), [(1.005, 900, True), (1.02, 900, False), (1, 300, False)]
)
def test_convergence(r_hat, ess, found):
    assert resolution.has_converged({"sd": 1, "r_hat": r_hat, "ess_bulk": ess}) == found


@pytest.mark.parametrize(
    ("unsettled", "is_doubted"), [(["z2p5"], False), (["z2p5", "crust_vp"], True), ([], True)]
)
def test_a_cover_that_has_not_converged_leaves_a_settled_moho_alone(unsettled, is_doubted):
    flag = resolution.unconverged({}, unsettled)
    assert flag.bears_on("sediment_time") and flag.bears_on("moho_depth") == is_doubted


@pytest.mark.parametrize(
    ("sd", "is_sound", "advice", "moves_moho"),
    [
        (0.03, True, "Widen", True),
        (0.03, False, "hardly hold", True),
        (0.12, True, "hardly hold", False),
    ],
)
def test_a_bound_is_to_be_widened_only_where_sound_data_push_against_it(
    sd, is_sound, advice, moves_moho
):
    draws, prior = 1.95 - np.abs(normal(0, sd)), np.linspace(1.55, 1.95, 2000)
    (flag,) = resolution.on_bound("crust_vpvs", draws, prior, is_sound)
    assert (advice in flag.advice, flag.bears_on("moho_depth")) == (True, moves_moho)
    assert not list(resolution.on_bound("crust_vpvs", normal(1.8, sd / 3), prior, is_sound))


def test_each_quantity_has_its_own_verdict_and_the_table_shows_it():
    draws = {
        "moho_depth": (normal(40, 1), normal(45, 18)),
        "sediment_thickness": (np.append(normal(1, 0.2), normal(3.2, 0.2)), normal(2, 1.2)),
        "crust_vpvs": (normal(1.75, 0.065), normal(1.76, 0.07)),
    }
    flags = [flag for name, pair in draws.items() for flag in resolution.unresolved(name, *pair)]
    parameters = {name: describe(pair[0]) for name, pair in draws.items()}
    info = Summary(**verdict_fields(flags, parameters, []))
    assert info.reliable
    assert [item["resolved"] for item in info.parameters.values()] == [True, False, False]
    rows = describe_result(info).splitlines()[2:5]
    assert all(map(str.__contains__, rows, ["±", "several modes", "unresolved"]))
    assert Summary.parsed(json.loads(json.dumps(info.content())), "").verdict == flags


def test_no_moho_leaves_the_ice_resolved():
    flags = list(
        verdict.unseen(fitted("autocorrelation", np.ones(9), np.ones(9), 1), Support(1, 0))
    )
    parameters = dict.fromkeys(["moho_depth", "ice_thickness"], describe(normal(17, 0.3)))
    info = Summary(**verdict_fields(flags, parameters, []))
    assert (info.reliable, info.parameters["ice_thickness"]["resolved"]) == (False, True)
    assert "unresolved" in describe_result(info).splitlines()[2]


def test_only_a_result_without_flags_is_told_by_its_words():
    old = Summary(reliable=False, parameters={}, reasons=["The data allow rival Mohos: 30, 40."])
    assert codes(old.verdict) == ["rival_mohos"]
    flag = mcinv.Flag("not_fitted", "The data allow rival Mohos.", "")
    assert codes(Summary(**verdict_fields([flag], {"moho_depth": {}}, [])).verdict) == [
        "not_fitted"
    ]


@pytest.mark.parametrize(
    ("kind", "size", "miss", "sigma", "found"),
    [
        ("dispersion", 3.5, 0.2, 0.02, ["not_fitted"]),
        ("dispersion", 3.5, 0.03, 0.001, []),
        ("dispersion", 3.5, 0.2, 0.1, []),
        ("waveform", 0.5, 0.4, 0.02, ["impossible_amplitudes"]),
        ("waveform", 0.1, 0.02, 0.02, []),
    ],
)
def test_a_fit_fails_by_both_its_errors_and_what_layers_miss(kind, size, miss, sigma, found):
    observed = np.full(20, size)
    assert codes(verdict.unfitted(fitted(kind, observed, observed + miss, sigma))) == found


@pytest.mark.parametrize(
    ("moho", "longest", "is_doubted"), [(60, 14, False), (30, 14, True), (60, 30, True)]
)
def test_missed_periods_put_the_moho_in_doubt_only_if_they_reach_it(moho, longest, is_doubted):
    periods = np.geomspace(8, 50, 20)
    curve = fitted("dispersion", np.full(20, 3.2), 3.2 + 0.2 * (periods < longest), 0.01, periods)
    (flag,) = verdict.unfitted(curve, moho)
    assert flag.bears_on("z2p5")
    assert flag.bears_on("moho_depth") == is_doubted


def test_low_energy_is_excused_by_matched_multiples_and_a_slow_mantle_is_named():
    assert [codes(verdict.low_energy(0.3, *pair)) for pair in [(0.1, 8), (0.8, 8), (0.1, 3)]] == [
        ["low_energy"],
        [],
        [],
    ]
    assert [codes(resolution.slow_mantle(normal(vs, 0.05))) for vs in (4, 4.4)] == [
        ["slow_mantle"],
        [],
    ]


def test_ringing_sediment_masks_the_moho_and_stiff_sediment_does_not():
    def basin(vs):
        layers = [1.5, 30, 0], [1.2 + vs, *CRUST.vp], [vs, *CRUST.vs], [2, *CRUST.density]
        return LayeredModel(*layers, moho=2, basement=1)

    assert [codes(verdict.masked(basin(vs), 2.5)) for vs in (0.6, 2.3)] == [["masked"], []]


@pytest.mark.parametrize(("truth", "found"), [(CRUST, []), (HALF_SPACE, ["no_moho"])])
def test_a_moho_is_seen_only_where_there_is_one(truth, found):
    terms = mcinv.log_posterior(replace(simulate(truth, events=12), dispersion=())).terms
    fits = [(term, term.fits(CRUST.batch, np.random.default_rng(0))) for term in terms]
    assert codes(verdict.unseen(fits, Support(*[gains(terms, CRUST.batch)[0]] * 2))) == found


@pytest.mark.parametrize("noise", [5, 3])
def test_the_bayes_factor_for_a_moho_is_that_of_quadrature(noise):
    """Over a grid of depth and Vp/Vs."""
    target = mcinv.log_posterior(
        replace(simulate(CRUST, events=12, noise=noise), dispersion=()), SMALL
    )
    grid = np.stack(np.meshgrid(*np.linspace(target.low, target.high, 120).T), -1).reshape(-1, 2)
    models, rng = SMALL.models(grid), np.random.default_rng(1)
    whole = target.log_likelihood(grid)
    exact = logsumexp(whole) - logsumexp(whole - gains(target.terms, models))
    draws = rng.choice(grid, (4, 300), p=softmax(whole))
    _, found, error = moho_support(target, draws, rng)
    assert found == pytest.approx(exact, abs=0.4 if exact < 4 else 0.4 + 3 * error)


@pytest.mark.parametrize(("depth", "found"), [(30, []), (48, ["data_disagree"])])
def test_surface_waves_of_another_crust_disagree(depth, found):
    curves = simulate(replace(CRUST, thickness=np.array([depth, 0]))).dispersion
    target = mcinv.log_posterior(replace(simulate(CRUST), dispersion=curves), SMALL)
    alone = dispersion_moho(target, np.array([[30, 1.75]]), target.draw(500))
    assert codes(conflicts(alone, normal(30, 0.5))) == found


class TwoMohos(mcinv.Term):
    def log_likelihood(self, models):
        depth = models.depths[:, models.moho]
        return np.logaddexp(
            np.log(0.7) - 2 * (depth - 32) ** 2, np.log(0.3) - 2 * (depth - 44) ** 2
        )


def test_rival_mohos_are_listed_with_their_probabilities():
    posterior = mcinv.invert(mcinv.Station("A"), "wu2024", terms=[TwoMohos()], jobs=1, chains=16)
    found = [(f["probability"], f["parameters"]["moho_depth"]["mean"]) for f in posterior.families]
    assert found == [pytest.approx((0.7, 32), abs=0.05), pytest.approx((0.3, 44), abs=0.05)]
    assert [flag.code for flag in posterior.flags if flag.bears_on("moho_depth")] == ["rival_mohos"]
    assert "Mode 2" in repr(posterior)
    model = posterior.mean_model()
    assert model.depths[model.moho] == pytest.approx(32, abs=0.1)


def test_a_result_that_is_the_prior_is_not_reliable():
    station = mcinv.Station("A", constraints=[Constraint("crust_vpvs", 1.76, 0.03)], prior=SMALL)
    posterior = mcinv.invert(station, jobs=1)
    assert (posterior.converged, posterior.reliable) == (True, False)
    assert posterior.summary()["resolved"][["moho_depth", "crust_vpvs"]].tolist() == [False, True]
