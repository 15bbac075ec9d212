import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from targets import Box, gaussian

from mcinv.formats.results.checkpoint import Checkpoint
from mcinv.likelihood.joint import LogPosterior
from mcinv.posterior import arviz
from mcinv.priors import named_prior
from mcinv.runtime.workers import workers
from mcinv.sampling import diagnostics
from mcinv.sampling.chains import Chains
from mcinv.sampling.metropolis import Metropolis
from mcinv.sampling.mixture import fit_mixture
from mcinv.sampling.search import Search
from mcinv.sampling.state import State

METHODS = pytest.mark.parametrize("method", ["metropolis", "emcee"])
SD = np.array([0.01, 0.1, 1, 0.5, 0.2, 1])
CORRELATION = 0.9 ** np.abs(np.subtract.outer(range(6), range(6)))
GAUSSIAN = Box(6, gaussian(np.ones(6), CORRELATION * np.outer(SD, SD)))


def flat(draws):
    assert draws.stats["stopped_by"] == "convergence"
    return draws.points.reshape(-1, draws.points.shape[-1])


@METHODS
def test_correlated_gaussian(method):
    points = flat(Chains(GAUSSIAN, method).run())
    assert_allclose((points.mean(axis=0) - 1) / SD, 0, atol=0.1)
    assert_allclose(points.std(axis=0), SD, rtol=0.06)
    assert_allclose(np.corrcoef(points.T), CORRELATION, atol=0.06)


@METHODS
def test_two_peaks_of_different_width_are_weighed_70_30(method):
    wide, narrow = gaussian(np.full(4, -3), 0.3**2), gaussian(np.full(4, 3), 0.2**2)
    target = Box(4, lambda x: np.logaddexp(np.log(0.7) + wide(x), np.log(0.3) + narrow(x)))
    assert np.mean(flat(Chains(target, method).run())[:, 0] < 0) == pytest.approx(0.7, abs=0.04)


@METHODS
def test_no_data_gives_back_the_constrained_prior(method):
    prior = named_prior("wu2024")
    points = flat(Chains(LogPosterior(prior, []), method).run())
    distances = stats.ks_2samp(points, prior.draw(20_000)).statistic
    assert distances.max() < 0.055  # the 0.5% level for 1,000 independent draws


@METHODS
def test_neither_jobs_nor_a_restart_changes_a_draw(method, tmp_path):
    states, checkpoint = [], Checkpoint(tmp_path, "abc")
    chains = Chains(GAUSSIAN, method, seed=5, max_steps=40)
    whole = chains.run(after_round=lambda state: states.append(copy.deepcopy(state)))
    for state in states[0], states[-2]:
        checkpoint.save(state)
        assert_array_equal(chains.run(2, checkpoint.load(State)).points, whole.points)
    assert not np.array_equal(
        Chains(GAUSSIAN, method, seed=6, max_steps=40).run().points, whole.points
    )


@pytest.mark.parametrize(("shift", "is_used"), [(0.5, True), (3, False)])
def test_a_wrong_likeness_does_not_move_the_posterior(shift, is_used):
    target, states = Box(3, gaussian(np.zeros(3), 1)), []
    target.surrogate = lambda _: Box(3, gaussian([shift, 0, 0], [1, 1.4, 1]))
    draws = Chains(target).run(after_round=states.append)
    assert states[-1].uses_surrogate == is_used
    both = np.vstack([flat(draws), flat(Chains(target, seed=1).run())])  # the limits are 3.5 sd
    assert_allclose(both.mean(axis=0), 0, atol=0.08)
    assert_allclose(both.std(axis=0), 1, atol=0.06)
    assert_allclose(draws.log_likelihood.ravel(), target.log_likelihood(flat(draws)))


def test_a_state_of_unknown_origin_is_used_only_as_far_as_it_can_be_checked():
    states, chains = [], Chains(GAUSSIAN, max_steps=400)
    chains.run(after_round=lambda state: states.append(copy.deepcopy(state)))
    warming, sampling = states[1], states[-1]
    assert chains.adopted(sampling) is sampling
    other = Chains(Box(6, gaussian(np.full(6, -4), 0.1)))
    assert other.adopted(sampling) is None
    assert Chains(GAUSSIAN, chains=5).adopted(warming) is None
    assert_allclose(flat(other.run(1, other.adopted(warming))).mean(axis=0), -4, atol=0.04)


def test_a_damaged_checkpoint_is_announced_and_not_used(tmp_path, caplog):
    checkpoint = Checkpoint(tmp_path, "abc")
    checkpoint.save(State(round=3))
    checkpoint.path.write_bytes(checkpoint.path.read_bytes()[:200])
    assert checkpoint.load(State).round == 0
    assert "cannot be read" in caplog.text


@pytest.mark.parametrize("memory", [0, 0.9, 0.995])
def test_diagnostics_are_arvizs(memory):
    draws = np.random.default_rng(0).normal(size=(4, 1001)).round(1)
    for i in range(1, 1001):
        draws[:, i] += memory * draws[:, i - 1]
    assert diagnostics.r_hat(draws) == pytest.approx(float(arviz.arviz.rhat(draws)), rel=1e-9)
    assert diagnostics.ess_bulk(draws) == pytest.approx(float(arviz.arviz.ess(draws)), rel=1e-3)
    tail = arviz.arviz.ess(draws, method="tail", prob=(0.05, 0.95))
    assert diagnostics.ess_tail(draws) == pytest.approx(float(tail), rel=1e-3)
    assert diagnostics.error_of_mean(draws) == pytest.approx(
        np.ravel(arviz.arviz.mcse(draws))[0], rel=1e-3
    )


def test_emcee_leaves_a_peak_of_no_mass():
    """The walkers that anneal into the narrow peak must not stay there."""
    wide, narrow = gaussian(np.full(6, -3), 0.3**2), gaussian(np.full(6, 3), 0.1**2)
    target = Box(6, lambda x: np.logaddexp(wide(x), np.log(1e-4) + narrow(x)))
    assert np.mean(flat(Chains(target, "emcee", axes=[[0]]).run())[:, 0] > 0) < 0.002


@METHODS
def test_a_small_rival_gets_more_walkers_than_its_weight_and_yet_no_more_draws(method):
    main, small = gaussian(np.full(4, -3), 0.3**2), gaussian(np.full(4, 3), 0.2**2)
    target = Box(4, lambda x: np.logaddexp(np.log(0.96) + main(x), np.log(0.04) + small(x)))
    states = []
    points = flat(Chains(target, method, axes=[[0]]).run(after_round=states.append))
    assert np.mean(states[-1].positions[..., 0] > 0.5) > 0.12
    assert np.mean(points[:, 0] > 0) == pytest.approx(0.04, abs=0.012)
    assert_allclose(points[points[:, 0] < 0].std(axis=0), 0.3, rtol=0.06)


def test_a_rare_sum_of_parts_is_favoured_too_and_keeps_its_weight():
    thin, thick = gaussian([0, 1, -4, 0], 0.3**2), gaussian([0, 1, 7, 3], 0.2**2)
    target = Box(4, lambda x: np.logaddexp(np.log(0.96) + thin(x), np.log(0.04) + thick(x)))
    states = []
    points = flat(Chains(target, axes=[[0], [1, 2]]).run(after_round=states.append))
    assert np.mean(states[-1].positions[..., 2] > 0.5) > 0.12
    assert np.mean(points[:, 2] > 0) == pytest.approx(0.04, abs=0.012)


def test_the_search_keeps_a_narrow_mode_that_has_the_sum_of_a_wide_one():
    """With an umbrella on the sum alone, half of the annealings lose it."""
    wide = gaussian([0, 1, 6, *[0] * 6], [0.3**2] * 3 + [1] * 6)
    narrow = gaussian([0, 6, 1, *[0] * 6], [0.3**2] * 3 + [1.5**-2] * 6)
    kernel, state = Metropolis(Box(9, lambda x: np.logaddexp(wide(x), narrow(x)))), State()
    with workers(kernel, 1) as run:
        Search(kernel, [[0], [1, 2]], np.asarray).run(
            state, run, np.random.default_rng(0).spawn(16)
        )
    is_narrow = kernel.space.points(state.positions)[..., 1] > 3
    assert is_narrow.any(axis=(0, 2)).sum() >= 14


def test_a_proposal_can_be_fitted_to_a_collapsed_population():
    rng = np.random.default_rng(0)
    points = np.repeat(rng.random((4, 26)), 256, axis=0)
    assert np.isfinite(fit_mixture(points, 3, rng).locate(points)[2]).all()


def test_draws_are_carried_into_the_next_epoch_unless_they_drift():
    chains, rng = Chains(Box(2, gaussian(np.zeros(2), 1))), np.random.default_rng(0)
    steady = rng.normal(0.5, 0.05, (24, 4, 64, 2))
    for drift, carried in (0, 18), (0.1, 0):
        positions = steady + np.linspace(0, drift, 24)[:, None, None, None]
        state = State(epoch=3, positions=positions, log_likelihood=rng.normal(size=(24, 4, 64)))
        chains.rule.judge(state)
        chains._begin_epoch(state, 4)
        assert (state.carried, len(state.positions)) == (carried, carried)


@pytest.mark.slow
def test_a_small_peak_in_many_dimensions_keeps_its_weight():
    """Its few walkers must not be driven out by a proposal that is fitted to themselves."""
    rng, size = np.random.default_rng(0), 30
    middles = np.outer([-4, 4], np.arange(size) == 0)
    shapes = stats.wishart(60, np.eye(size) / 60).rvs(2, random_state=rng)
    main, small = map(gaussian, middles, shapes)
    target = Box(size, lambda x: np.logaddexp(np.log(0.92) + main(x), np.log(0.08) + small(x)))
    chains, peak = Chains(target, axes=[[0]]), (rng.random((4, 64)) < 0.08).astype(int)
    spread = np.linalg.cholesky(shapes)[peak] @ rng.normal(size=(12, 4, 64, size, 1))
    points = middles[peak] + spread[..., 0]
    likelihood = target.log_likelihood(points.reshape(-1, size)).reshape(12, 4, 64)
    state = State(effort=4, step=np.full(4, 0.5), log_likelihood=likelihood)
    state.positions = chains._kernel.space.positions(points)
    chains._begin_epoch(state, 0)
    assert np.mean(flat(chains.run(state=state))[:, 0] > 0) == pytest.approx(0.08, abs=0.025)


def test_a_capped_run_names_the_quantities_that_have_not_settled():
    def watch(points):
        return np.column_stack([np.ones(len(points)), points[:, 0]])

    draws = Chains(GAUSSIAN, watch=watch, max_steps=4).run()
    assert draws.stats["stopped_by"] == "cap"
    assert 1 in draws.unsettled and 0 not in draws.unsettled
