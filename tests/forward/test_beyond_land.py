"""Surface waves under water and floating ice, with radial anisotropy, and their amplitudes."""

from dataclasses import replace
from functools import partial

import disba
import numpy as np
import odes
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from support import CRUST

from mcinv.forward import LayeredModel, dispersion, surface_waves

flat = partial(dispersion, spherical=False)
ROCK = [[1, 2.2, 0.9, 2.0], [20, 6.3, 3.6, 2.8], [0, 8, 4.5, 3.3]]


def under(*cover):
    return LayeredModel(*np.transpose([*cover, *ROCK]))


@pytest.mark.parametrize("depth", [0.05, 4])
@pytest.mark.parametrize(("wave", "mode"), [("rayleigh", 0), ("rayleigh", 1), ("love", 0)])
def test_the_kernel_alone_matches_disba_under_water(depth, wave, mode, monkeypatch):
    model, periods = under([depth, 1.5, 0, 1.03]), np.geomspace(2, 80, 15)
    expected = [
        dispersion(model, periods, wave, k, mode, backend="disba") for k in ("phase", "group")
    ]
    monkeypatch.setattr(surface_waves, "disba_curve", lambda *_: np.nan)
    for kind, values, error in zip(("phase", "group"), expected, (1e-4, 5e-3), strict=True):
        known = np.isfinite(values)  # disba's search steps over a root next to its cut-off
        assert known.sum() > 4
        assert_allclose(
            dispersion(model, periods, wave, kind, mode)[known], values[known], atol=error
        )


def test_short_waves_under_water_are_scholte_waves_with_the_sea_floors_ellipticity():
    def vertical(c):
        return np.sqrt(1 - (c / np.array([6, 3.5, 1.5])) ** 2)

    def secular(c):
        r, s, w = vertical(c)
        return (1 + s * s) ** 2 - 4 * r * s + 1.03 / 2.7 * (c / 3.5) ** 4 * r / w

    model, c = LayeredModel([40, 0], [1.5, 6], [0, 3.5], [1.03, 2.7]), brentq(secular, 1, 1.499999)
    r, s, _ = vertical(c)
    assert flat(model, 0.5) == pytest.approx(c, abs=1e-5)
    assert flat(model, 0.5, kind="ellipticity") == pytest.approx(
        (1 + s * s - 2 * r * s) / (r * (1 - s * s)), rel=1e-3
    )


@pytest.mark.parametrize("period", [5, 10, 20, 50])
def test_an_ice_shelf_has_the_sea_floors_mode_among_its_roots(period):
    shelf = under([0.6, 3.8, 1.9, 0.92], [0.7, 1.45, 0, 1.03])
    open_water = flat(under([0.7 + 0.6 * 0.92 / 1.03, 1.45, 0, 1.03]), period)
    found = np.array(odes.roots("shelf", shelf, period, 1.5, 4.45))
    assert flat(shelf, period) == pytest.approx(found[np.argmin(abs(found - open_water))], abs=1e-5)
    assert flat(shelf, period) == pytest.approx(open_water, rel=0.5 / period**2)  # ice is a load


def test_a_shelf_with_no_ice_is_open_water_and_its_love_waves_are_the_rocks():
    periods, water = [4, 12, 40], [0.7, 1.45, 0, 1.03]
    assert_allclose(
        flat(under([1e-6, 3.8, 1.9, 0.92], water), periods), flat(under(water), periods), atol=1e-5
    )
    shelf = under([0.6, 3.8, 1.9, 0.92], water)
    assert_allclose(flat(shelf, periods, "love"), flat(under(), periods, "love"), atol=1e-5)
    with pytest.raises(ValueError, match="floating ice"):
        flat(shelf, periods, kind="ellipticity")


@pytest.mark.parametrize("backend", ["numba", "disba"])
def test_anisotropic_love_waves_solve_the_equation_of_motion(backend):
    model = replace(under(), vsh=under().vs * [1.15, 1.07, 0.96])
    expected = [odes.roots("love", model, period, 1.1, 4.319)[0] for period in (6, 15, 40)]
    assert_allclose(flat(model, [6, 15, 40], "love", backend=backend), expected, atol=1e-5)
    assert_allclose(flat(model, 15), flat(under(), 15))


def test_one_anisotropic_layer_obeys_its_closed_form():
    (h, _), (v1, v2), (r1, r2), (h1, h2) = CRUST.thickness, CRUST.vs, CRUST.density, (3.8, 4.4)

    def secular(c):
        inside, below = np.sqrt(1 - (h1 / c) ** 2) / v1, np.sqrt((h2 / c) ** 2 - 1) / v2
        return 2 * np.pi / 20 * h * inside - np.arctan(r2 * v2**2 * below / (r1 * v1**2 * inside))

    assert flat(replace(CRUST, vsh=[h1, h2]), 20, "love") == pytest.approx(
        brentq(secular, h1 + 1e-6, h2 - 1e-6), abs=1e-6
    )


@pytest.mark.parametrize("period", [5, 12, 40])
def test_amplification_matches_the_energy_integral_of_disbas_eigenfunctions(period):
    def amplitude(model):
        edges = np.append(np.arange(0, 40, 0.1), np.arange(40, 12 * period, 1.0))
        step = np.diff(edges, append=edges[-1])
        layers = [model.at(name, edges + 0.01) for name in ("vp", "vs", "density")]
        shape = disba.EigenFunction(step, *layers)(period)
        power = shape.ur**2 + shape.uz**2
        energy = np.sum((layers[2] * step)[:-1] * (power[1:] + power[:-1]) / 2)
        speed = disba.GroupDispersion(step, *layers, dt=0.005)(np.array([period])).velocity[0]
        return abs(shape.uz[0]) / np.sqrt(speed * energy)

    ours = flat(under(), period, kind="amplification", reference=CRUST)
    assert ours == pytest.approx(amplitude(under()) / amplitude(CRUST), rel=0.003)
