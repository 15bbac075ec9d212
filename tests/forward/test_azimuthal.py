"""R and T under a tilt, against the rays and the propagator of tests/tilted.py."""

from dataclasses import replace

import numpy as np
import pytest
import tilted
from support import CRUST, reference_model, shared

from mcinv.forward import (
    LayeredModel,
    Tilt,
    azimuthal_receiver_functions,
    receiver_function,
    reported_quantities,
)
from mcinv.priors import named_prior

TIME, AROUND = np.arange(-2, 19, 0.05), np.arange(10, 360, 45.0)
LAYERS = np.column_stack([CRUST.thickness, CRUST.vp, CRUST.vs, CRUST.density])


def by_rays(layers, media, normals):
    found = [tilted.arrivals(layers, media, normals, 0.06, angle, 0.002) for angle in AROUND]
    motions = [np.exp(-1j * np.outer(tilted.OMEGA, times)) @ motion for times, motion in found]
    return np.stack(
        [tilted.traces(m, a, TIME, 2.0) for m, a in zip(motions, AROUND, strict=True)], 1
    )


def missed(model, truth):
    """The rms error, over the rms of what the tilt changes."""
    ours = np.array(azimuthal_receiver_functions(model, TIME, 0.06, AROUND, 2.0))
    flat = np.array(
        azimuthal_receiver_functions(replace(model, tilt=None), TIME, 0.06, AROUND, 2.0)
    )
    return np.linalg.norm(ours - truth) / np.linalg.norm(truth - flat)


def test_with_nothing_tilted_it_is_the_flat_receiver_function():
    prior = named_prior("continental")
    models = prior.models(prior.draw(20, 1))
    radial, transverse = azimuthal_receiver_functions(models, TIME, 0.07, 123.0)
    assert radial == pytest.approx(receiver_function(models, TIME, 0.07), abs=1e-5)
    assert np.abs(transverse).max() < 1e-9


@pytest.mark.parametrize(
    "tilt", [Tilt(12, 70), Tilt(0, 0, 6, 140), Tilt(8, 200, 5, 30), Tilt(0, 0, 6, 300, 40)]
)
def test_dip_and_anisotropy_agree_with_other_rays(tilt):
    media = [
        tilted.stiffness(*LAYERS[0, 1:], tilt.anisotropy, tilt.trend, tilt.plunge),
        tilted.stiffness(*LAYERS[1, 1:]),
    ]
    truth = by_rays(
        LAYERS, media, [tilted.interface(), tilted.interface(tilt.dip, tilt.dip_direction)]
    )
    assert missed(replace(CRUST, tilt=tilt), truth) < 0.3


REFERENCES = {
    "dipping": Tilt(10, 120),
    "anisotropic": Tilt(0, 0, 6, 60),
    "dipping-anisotropic": Tilt(10, 120, 6, 60),
    "plunging": Tilt(0, 0, 8, 60, 35),
}


@pytest.mark.parametrize("name", REFERENCES)
def test_it_agrees_with_pyraysum_until_the_second_order_multiples(name):
    table = np.loadtxt(shared(f"reference/{name}.rf.txt"))
    table, model = (
        table[table[:, 0] < 19],
        replace(reference_model("one-layer"), moho=1, tilt=REFERENCES[name]),
    )
    ours = np.vstack(
        azimuthal_receiver_functions(model, table[:, 0], 0.06, np.arange(0, 360, 15.0))
    )
    assert np.std(ours - table[:, 1:].T) < 0.004


def test_the_two_solvers_of_the_truth_agree():
    media = [tilted.stiffness(*LAYERS[0, 1:], 6, 140), tilted.stiffness(*LAYERS[1, 1:])]
    whole = np.stack(
        [tilted.anisotropic(LAYERS, [6, 0], 140, 0.06, a, TIME, 2.0) for a in AROUND], 1
    )
    assert by_rays(LAYERS, media, [tilted.interface()] * 2) == pytest.approx(whole, abs=0.01)


def test_under_a_dip_each_leg_feels_the_anisotropic_wedge_where_it_crosses():
    layers = np.array([[15, *LAYERS[0, 1:]], [15, *LAYERS[0, 1:]], LAYERS[1]])
    media = [tilted.stiffness(*row[1:], p, 70) for row, p in zip(layers, (0, 9, 0), strict=True)]
    truth = by_rays(layers, media, [tilted.interface(d, 70) for d in (0, 0, 17)])
    ours = azimuthal_receiver_functions(
        replace(CRUST, tilt=Tilt(17, 70, 9, 70, top=15)), TIME, 0.06, AROUND, 2.0
    )
    peaks = [TIME[np.argmax(r * (TIME > 8) * (TIME < 14), axis=1)] for r in (ours[0], truth[0])]
    assert (
        np.abs(peaks[0] - peaks[1]).mean() < 0.1
    )  # of PpPs; 0.14 s with a layer of even thickness


def test_a_tilted_basement_moves_the_multiples_of_a_level_moho():
    layers = np.array([[1.5, 4.4, 2.4, 2.4], [28.5, *LAYERS[0, 1:]], LAYERS[1]])
    media, normals = (
        [tilted.stiffness(*row[1:]) for row in layers],
        [tilted.interface(d, 80) for d in (0, 15, 0)],
    )
    model = LayeredModel(
        *layers.T, moho=2, basement=1, tilt=Tilt(basement_dip=15, basement_dip_direction=80)
    )
    ours = azimuthal_receiver_functions(model, TIME, 0.06, AROUND, 2.0)[0]
    peaks = [
        TIME[np.argmax(traces * (TIME > 10), axis=1)]
        for traces in (ours, by_rays(layers, media, normals)[0])
    ]
    assert np.ptp(peaks[1]) > 0.6
    assert peaks[0] == pytest.approx(peaks[1], abs=0.3)


def test_the_split_time_is_that_of_a_vertical_crossing():
    found = reported_quantities(replace(CRUST, tilt=Tilt(5, -20, 6, 200, top=10)))
    assert found["split_time"] == pytest.approx(20 / CRUST.vs[0] * (1 / 0.97 - 1 / 1.03))
    assert (found["fast_axis"], found["moho_dip_direction"]) == (20, 340)


def test_the_upper_crust_sets_the_critical_angle_of_a_multiple_that_a_steep_dip_turns():
    layers = np.array([[15, 5.8, 3.35, 2.7], [15, 6.9, 3.9, 2.9], LAYERS[1]])
    media = [tilted.stiffness(*row[1:]) for row in layers]
    truth = by_rays(layers, media, [tilted.interface(d, 70) for d in (0, 0, 17)])
    model = LayeredModel(*layers.T, moho=2, tilt=Tilt(17, 70))
    ours = azimuthal_receiver_functions(model, TIME, 0.06, AROUND, 2.0)
    heights = [np.max(r * (TIME > 10) * (TIME < 14), axis=1) for r in (ours[0], truth[0])]
    assert heights[0] == pytest.approx(heights[1], abs=0.02)
