"""How velocity varies inside a unit: weights that turn its values into a profile."""

import numpy as np

from mcinv.forward.model import FloatArray

SHAPES = ("constant", "linear", "bspline", "layers", "partition", "bridge")


def _bspline(count: int, position: FloatArray) -> FloatArray:
    """Clamped B-splines on even knots, cubic if there are enough (Cox-de Boor recursion).

    scipy has these, but importing it would add a tenth to the time of an inversion.
    """
    degree = min(3, count - 1)
    knots = np.pad(np.linspace(0, 1, count - degree + 1), degree, mode="edge")
    x = np.minimum(position, 1 - 1e-15)[:, None]
    basis = ((knots[:-1] <= x) & (x < knots[1:])).astype(float)
    for order in range(1, degree + 1):
        width = knots[order:] - knots[:-order]
        rising = (x - knots[:-order]) / np.where(width > 0, width, np.inf)
        basis = (rising * basis)[:, :-1] + ((1 - rising) * basis)[:, 1:]
    return basis


def weights(shape: str, count: int, position: FloatArray) -> FloatArray:
    """``[position, value]`` for positions from 0 at the unit's top to 1 at its base."""
    if shape in ("layers", "partition"):
        return np.eye(count)[np.minimum((position * count).astype(int), count - 1)]
    return _bspline(count, position)  # one value is a constant, and two are a line


def rough_modes(count: int, position: FloatArray) -> FloatArray:
    """``[position, mode]``: with unit normal weights they sum to a profile of about unit variance.

    They are cosines, as a random profile's principal modes nearly are. The first three are left to
    the unit's shape, and the power of the rest falls as for a correlation over a tenth of the unit.
    """
    order = np.arange(3, count + 3)
    power = 1 / (1 + (0.1 * np.pi * order) ** 2)
    return np.sqrt(2 * power / power.sum()) * np.cos(np.pi * np.outer(position, order))
