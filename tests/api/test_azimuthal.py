"""The prior azimuthal, its likelihood, and when the default takes it."""

import json
from dataclasses import replace

import earths
import numpy as np
import pytest
import tilted
from support import CRUST, run

import mcinv
from mcinv.api import choice
from mcinv.formats.earth.models import write_model
from mcinv.forward import Tilt, reported_quantities
from mcinv.likelihood.joint import LogPosterior
from mcinv.posterior.statistics import describe
from mcinv.priors import PriorError, named_prior, parse_prior
from mcinv.simulation.stations import demo_model, event_geometry, simulate

LAYERS = np.column_stack([CRUST.thickness, CRUST.vp, CRUST.vs, CRUST.density])
SIMPLE = parse_prior(
    {
        "stack": ["crust", "mantle"],
        "below": "half-space",
        "crust": {"bottom": [24, 36], "vp": 6.2, "vpvs": 1.75, "density": 2.75},
        "mantle": {"vs": 4.5, "vpvs": 8 / 4.5, "density": 3.3},
        "tilt": named_prior("azimuthal").to_dict()["tilt"] | {"basement_dip": 0},
    },
    "simple",
)


def station(solver, with_transverse=True):
    rng = np.random.default_rng(3)
    slowness, angles = event_geometry(40, rng)
    traces = np.stack(
        [solver(p, angle, earths.TIME) for p, angle in zip(slowness, angles, strict=True)], 1
    )
    traces += 0.035 * earths.noise(rng, 80).reshape(traces.shape)
    across = traces[1] if with_transverse else None
    events = mcinv.EventReceiverFunctions(earths.TIME, traces[0], slowness, angles, 2.5, across)
    return mcinv.Station("XX.TILT", receiver_functions=[events])


@pytest.fixture(scope="module")
def dipping():
    return station(lambda *ray: tilted.dipping(LAYERS, 12, 355, *ray, bounces=1))


@pytest.mark.slow
def test_a_dip_towards_north_is_measured_with_circular_statistics(dipping, tmp_path):
    result = mcinv.invert(dipping, SIMPLE, output=tmp_path, report=False)
    summary = json.loads((tmp_path / "summary.json").read_text())
    dip, azimuth = (summary["parameters"][name] for name in ("moho_dip", "moho_dip_direction"))
    assert result.reliable and summary["probabilities"]["dip"] > 0.99
    assert dip["mean"] == pytest.approx(12, abs=1.5)
    assert (azimuth["mean"] + 90) % 360 == pytest.approx(85, abs=8) and azimuth["sd"] < 8
    assert result["moho_depth"].mean() == pytest.approx(30, abs=0.4)
    assert "A dip of the Moho has a probability of 1.00" in repr(mcinv.read_posterior(tmp_path))
    assert len(result.figure("directions").axes) == 6


@pytest.mark.slow
def test_anisotropy_is_measured_from_the_radial_alone():
    split = station(
        lambda *ray: tilted.anisotropic(LAYERS, [7, 0], 60, *ray), with_transverse=False
    )
    found = mcinv.invert(split, SIMPLE)._summary
    assert found.probabilities["anisotropy"] > 0.9 > found.probabilities["dip"]
    assert found.parameters["fast_axis"]["mean"] == pytest.approx(60, abs=12)
    assert found.parameters["split_time"]["mean"] == pytest.approx(0.59, abs=0.2)


def test_only_a_prior_that_nobody_named_is_changed_and_the_note_says_why(dipping):
    assert mcinv.log_posterior(dipping).prior.name == "azimuthal"
    assert any(
        "azimuthal is taken" in note and "standard errors" in note
        for note in mcinv.check(dipping).notes
    )
    assert mcinv.log_posterior(dipping, "continental").prior.name == "continental"
    assert (
        mcinv.log_posterior(replace(dipping, prior=named_prior("continental"))).prior.name
        == "continental"
    )
    assert mcinv.log_posterior(simulate(demo_model())).prior.name == "continental"
    bounded = replace(dipping, prior=dipping.prior.with_bounds({"moho_depth": [25, 40]}))
    assert mcinv.log_posterior(bounded).prior.ranges["moho_depth"].high == 40


@pytest.mark.parametrize(
    ("annealings", "chance"),
    [
        ([(0.5, 0.0)], 0.125),
        ([(0.95, 0.0), (0.9, 0.0), (1.0, 9.0)], 1.0),
        ([(0.95, 0.0), (0.5, 9.0)], 0.125),
    ],
)
def test_a_close_choice_is_annealed_again_and_follows_the_evidence(monkeypatch, annealings, chance):
    """Each annealing is given as its share of tilted points, and its log evidence."""
    points = SIMPLE.draw(2000, np.random.default_rng(0))
    tilt = SIMPLE.models(points).tilt
    is_tilted = (tilt.dip > 0) | (tilt.anisotropy != 0)
    found = [
        (np.vstack([points[is_tilted][:count], points[~is_tilted][count:100]]), evidence)
        for share, evidence in annealings
        for count in [round(100 * share)]
    ]
    monkeypatch.setattr(choice, "quick_draws", lambda *_: found.pop(0))
    result = choice._annealed_probability(LogPosterior(SIMPLE, []), np.random.default_rng(0))
    assert result == pytest.approx(chance, abs=0.001) and not found


@pytest.mark.parametrize(("quantity", "mean"), [("moho_dip_direction", 358), ("fast_axis", 178)])
def test_a_constraint_on_an_azimuth_reaches_across_north(quantity, mean):
    held = mcinv.Station("X", constraints=[mcinv.Constraint(quantity, mean, 5)])
    (term,) = mcinv.log_posterior(held, SIMPLE).terms
    at, across = (
        term.log_likelihood(replace(CRUST, tilt=Tilt(10, angle, 5, angle)).batch)
        for angle in (-2, 3)
    )
    assert across - at == pytest.approx(-0.5)


def test_a_flat_prior_can_be_given_the_same_sectors(dipping):
    same = replace(dipping, options=replace(dipping.options, sectors=True))
    flat = mcinv.log_posterior(same, "continental")
    free = mcinv.log_posterior(same, named_prior("azimuthal").with_bounds({"basement_dip": 0}))
    points = flat.draw(8)
    level = np.pad(points, ((0, 0), (0, len(free.names) - len(flat.names))))
    level[:, -1] = 1  # the thickness of a layer that has no anisotropy
    assert free.log_likelihood(level) == pytest.approx(flat.log_likelihood(points), abs=1e-3)


def test_half_of_the_prior_has_no_dip_and_half_no_anisotropy_and_it_is_stored_whole():
    prior = named_prior("azimuthal").with_bounds({"moho_dip": [0, 20]})
    points = prior.draw(4000, 1)
    found = reported_quantities(prior.models(points))
    dips = found["moho_dip"][found["moho_dip"] > 0]
    assert [dips.size / 4000, np.mean(found["split_time"] > 0)] == pytest.approx(
        [0.5, 0.5], abs=0.035
    )
    assert np.quantile(dips, [0.25, 0.75]) == pytest.approx([5, 15], abs=0.8)
    again = parse_prior(prior.to_dict(), "again")
    assert np.array_equal(again.models(points).tilt.dip, found["moho_dip"])
    with pytest.raises(PriorError, match="between 0 and 30"):
        prior.with_bounds({"moho_dip": [0, 60]})


def test_the_interval_of_an_azimuth_runs_clockwise():
    found = describe(np.random.default_rng(0).normal(178, 5, 4000) % 180, 180)
    assert [found[key] for key in ("q05", "mean", "q95", "sd")] == pytest.approx(
        [169.8, 178, 6.2, 5], abs=0.7
    )


def test_synth_writes_both_components_of_a_tilted_crust(tmp_path):
    write_model(tmp_path / "model.txt", CRUST)
    said = run(
        "synth",
        tmp_path / "model.txt",
        "-o",
        tmp_path / "s",
        "--dip",
        15,
        90,
        "--anisotropy",
        5,
        20,
        0,
    )
    assert not said.returncode, said.stderr
    truth = json.loads((tmp_path / "s/truth.json").read_text())
    assert (truth["moho_dip"], truth["fast_axis"]) == (15, 20)
    (events,) = mcinv.read_station(tmp_path / "s").receiver_functions
    assert np.isfinite(events.transverse).any(axis=1).all()
    assert mcinv.log_posterior(tmp_path / "s").prior.name == "azimuthal"
    with pytest.raises(mcinv.InputError, match="rotation ZR"):
        mcinv.synthesize(replace(CRUST, tilt=Tilt(5)), tmp_path / "other", rotation="LQ")


def tilted_likelihood(data, dips, direction):
    (term,) = mcinv.log_posterior(data, SIMPLE).terms
    models = CRUST.batch[np.zeros(len(dips), int)]
    return term.log_likelihood(replace(models, tilt=Tilt(np.array(dips, float), direction)))


def test_a_turned_sensor_changes_no_dip(dipping):
    (events,) = dipping.receiver_functions
    cos, sin, radial, across = np.cos(0.15), np.sin(0.15), events.amplitude, events.transverse
    turned = replace(
        events, amplitude=cos * radial - sin * across, transverse=cos * across + sin * radial
    )
    dips = np.arange(0, 20, 0.5)
    values = tilted_likelihood(replace(dipping, receiver_functions=[turned]), dips, 355)
    assert dips[values.argmax()] == pytest.approx(12, abs=1)


def test_the_mean_of_the_transverse_shows_a_dip_across_events_from_one_side():
    """To the left and to the right, a dip gives the same R."""
    rng = np.random.default_rng(0)
    slowness, angles = rng.uniform(0.05, 0.07, 20), rng.normal(90, 1, 20)
    rays = zip(slowness, angles, strict=True)
    traces = np.stack(
        [tilted.dipping(LAYERS, 15, 0, *ray, earths.TIME, bounces=1) for ray in rays], 1
    )
    traces += 0.03 * earths.noise(rng, 40).reshape(traces.shape)
    events = mcinv.EventReceiverFunctions(earths.TIME, traces[0], slowness, angles, 2.5, traces[1])
    data = mcinv.Station("XX.SIDE", receiver_functions=[events])
    north, south = tilted_likelihood(data, [15, 15], np.array([0.0, 180]))
    assert north > south + 20


def test_a_gentle_dip_is_chosen_and_harmonics_that_no_tilt_explains_are_not():
    gentle = station(lambda *ray: tilted.dipping(LAYERS, 5, 200, *ray, bounces=1))
    assert mcinv.log_posterior(gentle).prior.name == "azimuthal"

    def scattered(slowness, angle, time):
        """A pulse that comes between Ps and the multiples, and so from no part of this crust."""
        pulse = 0.08 * np.cos(np.radians(angle)) * np.exp(-((2.5 * (time - 8)) ** 2))
        return tilted.dipping(LAYERS, 0, 0, slowness, angle, time, bounces=1) + np.outer(
            [1, 0], pulse
        )

    (note,) = (n for n in mcinv.check(station(scattered)).notes if "no prior is named" in n)
    assert "continental is taken" in note and "standard errors at 8.0 s" in note


def test_the_errors_of_the_multiples_decay_as_the_scattering_does():
    rng = np.random.default_rng(0)
    slowness, angles = event_geometry(60, rng)
    rays = zip(slowness, angles, strict=True)
    traces = np.stack(
        [tilted.dipping(LAYERS, 0, 0, *ray, earths.TIME, bounces=1) for ray in rays], 1
    )
    noise, ratios = 0.1 * earths.noise(rng, 120).reshape(traces.shape), []
    for envelope in 1, np.exp(-earths.TIME.clip(0) / 25):
        radial, across = traces + envelope * noise
        events = mcinv.EventReceiverFunctions(earths.TIME, radial, slowness, angles, 2.5, across)
        (term,) = mcinv.log_posterior(
            mcinv.Station("XX.CODA", receiver_functions=[events]), SIMPLE
        ).terms
        multiples = term.fits(replace(CRUST.batch, tilt=Tilt()), rng)[-1]
        early, late = np.interp([15, 35], multiples.x, multiples.sigma)
        ratios.append(late / early)
    assert ratios == pytest.approx([1, np.exp(-20 / 25)], rel=0.2)


def test_a_sector_of_one_weightless_event_changes_nothing(dipping):
    (events,) = dipping.receiver_functions
    alone = np.arange(len(events)) == 0
    weighted = replace(
        events, slowness=np.where(alone, 0.01, events.slowness), weights=np.where(alone, 1e-290, 1)
    )
    dips = np.arange(0, 20, 0.5)
    values = tilted_likelihood(replace(dipping, receiver_functions=[weighted]), dips, 355)
    assert dips[values.argmax()] == pytest.approx(12, abs=1)
