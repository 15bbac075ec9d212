"""Dispersion that is linear in the earth, for a surrogate that solves nothing.

To first order, a curve changes by the integral over depth of its sensitivity times the change in the
elastic constants. Those are taken as Backus (1962) averages in fixed cells, which is how a long wave feels
thin layers and a moving interface. The sensitivities are regressed on examples.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from mcinv.forward.jit import kernel
from mcinv.forward.model import FloatArray, LayeredModel

# All chosen. Cells thicken with depth, from a scale in km for each second of the shortest period
# down to one for each second of the longest.
_CELLS, _SHALLOW, _DEEP = 22, 0.7, 3.0
_RIDGE, FEWEST = 0.1, 64  # a regression's damping, and the examples that it needs
_SOFTEST = 0.01  # GPa: a rigidity for water

_STILL = 1e-3  # a feature that varies by less is taken as fixed
# The share of the examples' spread that may be missed, and how far beyond their range a model may lie, in
# widths of it. Measured at 14 stations: the log-likelihood then errs by an sd under 0.5, and by about 3 at most.
_MOST_MISSED, _REACH = 0.15, 1.0

Curves = Callable[[LayeredModel], FloatArray]  # gives ``[model, value]``, one curve after another


class Regression(NamedTuple):
    """``errors`` are ``[example, value]``: by how much each example is missed when it is left out of the fit."""

    slopes: FloatArray
    offsets: FloatArray
    errors: FloatArray

    def __call__(self, features: FloatArray) -> FloatArray:
        return features @ self.slopes + self.offsets


def regressed(features: FloatArray, values: FloatArray, ridge: float = _RIDGE) -> Regression:
    """Ridge regression on standardised features."""
    middle, scale, mean = features.mean(axis=0), features.std(axis=0) + _STILL, values.mean(axis=0)
    design = (features - middle) / scale
    inverse = design @ np.linalg.inv(design.T @ design + ridge * np.eye(middle.size))
    slopes = inverse.T @ (values - mean)
    leverage = np.sum(inverse * design, axis=1, keepdims=True) + 1 / len(design)
    errors = (values - mean - design @ slopes) / np.maximum(1 - leverage, 1e-12)
    return Regression(slopes / scale[:, None], mean - middle / scale @ slopes, errors)


def _cell_bases(periods: FloatArray, models: LayeredModel) -> FloatArray:
    """In km. The last cell reaches at most a little way into the models' half-spaces."""
    scale = _SHALLOW * periods.min()
    deepest = min(_DEEP * periods.max(), 1.2 * models.depths[:, -1].max())
    return scale * np.expm1(np.linspace(0, np.log1p(deepest / scale), _CELLS + 1)[1:])


@kernel
def _integrals(layers: tuple[FloatArray, ...], bases: FloatArray) -> FloatArray:
    """``[model, feature]``: over each cell, those of density and of the five terms of Backus's averages."""
    thickness, vp, vs, vsh, density = layers
    found = np.zeros((len(vs), bases.size, 6))
    for i in range(len(vs)):
        cell, top, last = 0, 0.0, vs.shape[1] - 1
        for j in range(last + 1):
            rho, base = density[i, j], top + thickness[i, j] if j < last else np.inf
            mu, ratio = max(rho * vs[i, j] ** 2, _SOFTEST), (vs[i, j] / vp[i, j]) ** 2
            values = rho, 1 / mu, rho * vsh[i, j] ** 2, ratio, ratio / mu, mu * ratio
            while cell < bases.size:
                end = min(base, bases[cell])
                for k in range(6):
                    found[i, cell, k] += (end - top) * values[k]
                top = end
                if base <= bases[cell]:
                    break
                cell += 1
    return found.reshape(len(vs), -1)


@kernel
def _outside(features: FloatArray, low: FloatArray, high: FloatArray) -> np.ndarray:
    """The rows with any feature beyond its bounds."""
    is_outside = np.zeros(len(features), np.bool_)
    for i in range(len(features)):
        found = False
        for j in range(low.size):
            found |= (features[i, j] < low[j]) | (features[i, j] > high[j])
        is_outside[i] = found
    return np.flatnonzero(is_outside)


def linearised(
    models: LayeredModel,
    exact: FloatArray,
    periods: FloatArray,
    whitening: FloatArray,
    solver: Callable[[], Curves],
) -> Curves:
    """Near these models, whose curves are ``exact``. ``whitening`` takes curves into units of the data's errors.

    ``solver()`` gives the curves of any model that is unlike all these, such as one in a mode of slow sediment,
    where walkers would otherwise stick. It serves for every model if these are few, or far from linear.
    """
    if len(exact) < FEWEST or not np.isfinite(exact).all():
        return solver()
    bases, solver = _cell_bases(periods, models), cache(solver)

    def features(batch: LayeredModel) -> FloatArray:
        vsh = batch.vs if batch.vsh is None else batch.vsh
        return _integrals((batch.thickness, batch.vp, batch.vs, vsh, batch.density), bases)

    fit = regressed(known := features(models), exact)
    reach = _REACH * np.ptp(known, axis=0) + _STILL
    low, high = known.min(axis=0) - reach, known.max(axis=0) + reach

    def curves(batch: LayeredModel) -> FloatArray:
        values = fit(own := features(batch))
        if (rows := _outside(own, low, high)).size:
            values[rows] = solver()(batch[rows])
        return values

    missed, spread = (np.linalg.norm(v @ whitening) for v in (fit.errors, exact - exact.mean(0)))
    return curves if missed < _MOST_MISSED * spread else solver()
