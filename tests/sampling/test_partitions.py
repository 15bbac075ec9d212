import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import logsumexp

import mcinv
from mcinv.formats.results.checkpoint import Checkpoint
from mcinv.likelihood.joint import LogPosterior
from mcinv.likelihood.term import Term
from mcinv.posterior.layers import in_common_layers, interface_chances, watched
from mcinv.priors import PriorError, named_prior, parse_prior
from mcinv.sampling.chains import Chains
from mcinv.sampling.evidence import annealed_evidence
from mcinv.sampling.space import space_of
from mcinv.sampling.state import State

CRUST = {"shape": "partition", "layers": [1, 4], "bottom": [28, 32], "vs": [3, 4], "vpvs": 1.75}
MANTLE = {"vs": 4.5, "vpvs": 1.8}
FEW = parse_prior({"stack": ["crust", "mantle"], "crust": CRUST, "mantle": MANTLE}, "few")


class Borehole(Term):
    def log_likelihood(self, models):
        vs = models.at("vs", np.array([3.0, 10, 17, 25]))
        return stats.norm.logpdf(vs, [3.3, 3.5, 3.45, 3.7], 0.1).sum(axis=1)


@pytest.mark.slow
def test_no_data_gives_back_the_counts_the_depths_and_the_velocities():
    prior = named_prior("transdimensional")
    draws = Chains(LogPosterior(prior, []), "jumps", max_steps=1000).run()
    found, exact = draws.points.reshape(-1, len(prior.names)), prior.draw(20_000)
    distances = stats.ks_2samp(watched(prior, found), watched(prior, exact)).statistic
    assert distances.max() < 0.055  # the 0.5% level for 1,000 independent draws
    edges = np.arange(0, 200, 10.0)
    assert_allclose(*(interface_chances(prior.models(p), edges) for p in (found, exact)), atol=0.04)


@pytest.mark.slow
def test_each_count_and_the_evidence_match_the_integral():
    target, points = LogPosterior(FEW, [Borehole()]), FEW.draw(400_000)
    column, weights = FEW.names.index("crust_layers"), target.log_likelihood(points)
    exact = np.bincount(points[:, column].round().astype(int), np.exp(weights))
    draws = Chains(target, "jumps", max_steps=1000).run().points
    found = np.bincount(draws[..., column].ravel().astype(int))
    assert_allclose(found / found.sum(), exact / exact.sum(), atol=0.02)
    assert np.ptp(exact[1:] / exact.sum()) > 0.2
    value, error = annealed_evidence(target, draws, 0, 1)
    assert value == pytest.approx(logsumexp(weights, b=1 / weights.size), abs=3 * error + 0.02)
    assert error < 0.05


class TwoCovers(Term):
    def log_likelihood(self, models):
        return np.log(stats.norm.pdf(models.depths[:, [1]], [1, 14], 0.3) @ [0.7, 0.3] + 1e-300)


def test_the_layers_under_two_rival_covers_match_the_integral():
    sediment = {"thickness": [0, 16], "vs": [3, 3.5], "vpvs": 1.8}
    units = {"sediment": sediment, "crust": CRUST, "mantle": MANTLE}
    prior = parse_prior({"stack": list(units), **units}, "covered")
    target, points = LogPosterior(prior, [Borehole(), TwoCovers()]), prior.draw(400_000)
    rng, column = np.random.default_rng(1), prior.names.index("sediment_thickness")
    points[:, column] = rng.normal(rng.choice([1, 14], len(points), p=[0.7, 0.3]), 0.3)

    def shares(points, weights=None):
        is_thick = points[:, column] > 7
        layers = points[:, prior.names.index("crust_layers")].round().astype(int)
        counts = np.bincount(4 * is_thick + layers - 1, weights)
        return counts / counts.sum()

    exact = shares(points, np.exp(Borehole().log_likelihood(prior.models(points))))
    draws = Chains(target, "jumps", max_steps=2000).run().points
    assert_allclose(shares(draws.reshape(-1, points.shape[1])), exact, atol=0.025)
    assert 0.2 < exact[4:].sum() < 0.8


def test_neither_jobs_nor_a_restart_changes_a_draw(tmp_path):
    states, checkpoint = [], Checkpoint(tmp_path, "abc")
    chains = Chains(LogPosterior(FEW, [Borehole()]), "jumps", max_steps=40)
    whole = chains.run(after_round=lambda state: states.append(copy.deepcopy(state)))
    checkpoint.save(states[-2])
    assert_array_equal(chains.run(2, checkpoint.load(State)).points, whole.points)


@pytest.mark.slow
def test_a_count_is_stored_drawn_and_compared(tmp_path):
    station = mcinv.Station("X", prior=FEW)
    one = FEW.with_bounds({"crust_layers": 1})
    one.name = "one"
    ranked = mcinv.compare(
        station, [one, FEW], terms=[Borehole()], jobs=1, max_steps=200, output=tmp_path
    )
    assert list(ranked.posteriors) == ["few", "one"]
    stored = mcinv.read_posterior(tmp_path / "few")
    assert stored.prior.to_dict() == FEW.to_dict()
    assert set(np.unique(stored["crust_layers"])) <= {1, 2, 3, 4}
    assert (tmp_path / "few/figures/layers.png").exists()
    assert stored.mean_model().at("vs", np.array([3.0, 25])) == pytest.approx(
        [3.35, 3.65], abs=0.06
    )
    with pytest.raises(mcinv.InputError, match="cannot change the number of layers"):
        mcinv.invert(station, sampler="emcee")


def test_common_layers_keep_the_moho_and_the_profile():
    prior = named_prior("transdimensional")
    models = prior.models(prior.draw(50))
    common, depths = in_common_layers(models), np.arange(0.5, 300)
    assert_allclose(common.depths[:, common.moho], models.depths[:, models.moho])
    assert np.mean(common.at("vs", depths) == models.at("vs", depths)) > 0.95


@pytest.mark.parametrize("layers", [[0, 3], [4, 2], [1, 99], [1.5, 3]])
def test_impossible_counts_are_refused(layers):
    with pytest.raises(PriorError, match="layers"):
        FEW.with_bounds({"crust_layers": layers})


def test_layers_given_by_vp_are_sampled_in_vs_and_keep_their_prior():
    crust = {"shape": "layers", "values": 2, "bottom": 30, "vp": [5, 7], "poisson": [0.1, 0.4]}
    prior = parse_prior({"stack": ["crust", "mantle"], "crust": crust, "mantle": MANTLE}, "vp")
    target, exact = LogPosterior(prior, []), prior.draw(20_000)
    space = space_of(target)
    assert_allclose(space.points(space.positions(exact)), exact)
    found = Chains(target).run().points.reshape(-1, exact.shape[1])
    assert stats.ks_2samp(found, exact).statistic.max() < 0.055
