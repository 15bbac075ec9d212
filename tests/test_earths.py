"""The benchmark's own forward models, against independent ones."""

import numpy as np
import tilted
from numpy.testing import assert_allclose
from support import CRUST, shared

from mcinv.forward import receiver_function

LAYERS = np.column_stack([CRUST.thickness, CRUST.vp, CRUST.vs, CRUST.density])


def test_level_isotropic_layers_give_the_usual_receiver_function():
    time = np.arange(-3, 20, 0.05)
    expected = [receiver_function(CRUST, time), 0 * time]
    assert_allclose(tilted.dipping(LAYERS, 0, 0, 0.06, 70, time), expected, atol=3e-3)
    assert_allclose(tilted.anisotropic(LAYERS, [0, 0], 0, 0.06, 70, time), expected, atol=1e-3)


def test_dip_and_anisotropy_match_pyraysum():
    """Only up to PpPs for the dip, where PyRaysum starts to leave phases out."""
    for name, end, predict in (
        ("dipping", 10, lambda *event: tilted.dipping(LAYERS, 10, 120, 0.06, *event)),
        ("anisotropic", 20, lambda *event: tilted.anisotropic(LAYERS, [6, 0], 60, 0.06, *event)),
    ):
        table = np.loadtxt(shared(f"reference/{name}.rf.txt"))
        table = table[table[:, 0] < end]
        for i in 1, 6, 15:
            assert_allclose(predict(15 * i, table[:, 0]).T, table[:, [1 + i, 25 + i]], atol=0.01)
