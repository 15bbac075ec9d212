from dataclasses import replace

import earths
import numpy as np
import pytest
import tilted
from support import CRUST, HALF_SPACE, layered

import mcinv
from mcinv.data.observations import EventReceiverFunctions
from mcinv.forward import receiver_function
from mcinv.reduction.band import Band
from mcinv.reduction.directions import shared_stack
from mcinv.reduction.halves import disagreements

TIME, AROUND = earths.TIME, np.arange(0, 360, 20.0)
LAYERS = np.column_stack([CRUST.thickness, CRUST.vp, CRUST.vs, CRUST.density])
ERRORS = mcinv.ErrorModel()
FLAT = receiver_function(CRUST, TIME)


def events(radial, angles, transverse=None, noise=0.02, seed=0):
    rng = np.random.default_rng(seed)
    radial, transverse = (
        None if x is None else x + noise * earths.noise(rng, angles.size)
        for x in (radial, transverse)
    )
    return EventReceiverFunctions(TIME, radial, np.full(angles.size, 0.06), angles, 2.5, transverse)


@pytest.fixture(scope="module")
def dipping():
    return np.stack(
        [tilted.dipping(LAYERS, 9, 250, 0.06, angle, TIME, bounces=1) for angle in AROUND], axis=1
    )


@pytest.mark.parametrize("with_transverse", [True, False])
def test_dip_and_anisotropy_are_told_apart_with_their_directions(dipping, with_transverse):
    fast = np.stack(
        [tilted.anisotropic(LAYERS, [6, 0], 140, 0.06, angle, TIME) for angle in AROUND], axis=1
    )
    for (radial, across), kind, azimuth in (dipping, "dip", 250), (fast, "anisotropy", 140):
        given = (across, 0.02) if with_transverse else (None, 0.01)  # R alone needs cleaner traces
        found = Band(events(radial, AROUND, *given), ERRORS).directions[1]
        assert found["suggests"] == [kind] and found["harmonic"]["stands_out"]
        assert found["harmonic"]["degree"] == 1 + (kind == "anisotropy")
        assert found[kind]["azimuth"] == pytest.approx(azimuth, abs=3 * found[kind]["error"])
        assert found[kind]["error"] < 16


def test_a_flat_earth_seldom_shows_a_pattern():
    """The harmonics are tested at even odds, since a false alarm costs only time. It comes about once in seven."""
    flat = [
        Band(events(FLAT, AROUND, 0 * FLAT, seed=seed), ERRORS).directions[1] for seed in range(40)
    ]
    assert sum(bool(found["suggests"]) for found in flat) <= 4
    assert sum(found["harmonic"]["stands_out"] for found in flat) <= 12


def test_a_stack_has_the_spectrum_of_what_directions_share_and_not_that_of_single_events():
    """Scattering rings at 0.6 Hz, under noise that is twice as strong in each of 200 events."""
    rng, angles = np.random.default_rng(2), np.linspace(0, 360, 200)
    ringing = np.cos(2 * np.pi * 0.6 * TIME + rng.uniform(0, 2 * np.pi, (7, 1)))
    shared = 0.03 * earths.by_direction(angles) @ ringing
    stack = shared_stack(events(FLAT + shared, angles, noise=0.04), 0, 13, ERRORS)[0]
    half_period = np.interp(0.5 / 0.6, stack.time, stack.correlation)
    assert half_period < -0.5  # that of single events is -0.15


def test_a_stack_from_one_direction_keeps_the_error_that_its_events_share():
    """Its error is honest with the events all round, or crowded into two zones."""
    rng = np.random.default_rng(1)
    for angles in np.arange(0, 360, 9.0), np.repeat([40.0, 150], [34, 6]) + rng.normal(0, 8, 40):
        misses = []
        for seed in range(20):
            shared = 0.015 * earths.by_direction(angles) @ earths.noise(rng, 7)
            stack = shared_stack(events(FLAT + shared, angles, seed=seed), 0, 10, ERRORS)[0]
            misses.append((stack.amplitude - receiver_function(CRUST, stack.time)) / stack.sigma)
        assert np.std(misses) == pytest.approx(1, abs=0.25)


def test_multiples_that_come_late_from_one_side_are_aligned_and_trusted_less():
    shares = 0.05 * np.cos(np.radians(AROUND - 70))
    late = np.array(
        [np.where(TIME > 7, np.interp(TIME / (1 + s), TIME, FLAT), FLAT) for s in shares]
    )
    found, level = (Band(events(x, AROUND), ERRORS).shifts["multiples"] for x in (late, FLAT))
    assert found.event == pytest.approx(shares, abs=0.01)
    assert found.error > 3 * level.error


def test_the_transverse_shows_a_dip_that_events_from_one_side_cannot(dipping):
    angles = np.full(16, AROUND[8])
    radial, across = dipping[:, 8]
    tilted_, level = (
        Band(events(radial, angles, x), ERRORS).shifts["multiples"].error
        for x in (across, 0 * across)
    )
    assert tilted_ > 2 * level


def test_halves_with_different_mohos_disagree_and_a_dip_does_not(dipping):
    deep = receiver_function(layered((42, 6.2, 1.75), (0, 8, 1.78)), TIME)
    mixed = events(np.where(AROUND[:, None] < 190, FLAT, deep), AROUND)
    assert "halved by back-azimuth" in next(disagreements(mixed)).text
    assert not list(disagreements(mixed, is_tilted=True))
    by_date = replace(mixed, back_azimuth=AROUND * np.nan, dates=AROUND)
    assert "halved by date" in " ".join(
        mcinv.hk_stack(mcinv.Station("A", receiver_functions=(by_date,))).warnings
    )
    assert not list(disagreements(events(dipping[0], AROUND)))


def test_a_stack_of_noise_that_the_events_share_shows_no_moho():
    rock, flagged = receiver_function(HALF_SPACE, TIME), 0
    for seed in range(10):
        shared = 0.025 * earths.noise(np.random.default_rng(100 + seed), 1)
        station = mcinv.Station("A", receiver_functions=(events(rock + shared, AROUND, seed=seed),))
        flagged += "show no Moho" in " ".join(mcinv.hk_stack(station, resamples=50).warnings)
    assert flagged >= 9
