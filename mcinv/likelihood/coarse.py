"""Fewer layers and periods, for a surrogate of the dispersion where it is too far from linear."""

from collections.abc import Sequence

import numpy as np

from mcinv.data.observations import DispersionCurve
from mcinv.forward.jit import kernel
from mcinv.forward.model import FloatArray, LayeredModel, per_model
from mcinv.forward.surface_waves import SurfaceWaves
from mcinv.numerics.interpolation import interpolate

from .linearised import FEWEST, Curves, regressed

_SPACING = 0.35  # in log period
# Neighbours are merged while their thickness over their depth, times their spread in ln Vs, is under this.
_BLUR = 0.08
_THICKEST = 0.4  # of their depth, however alike they are
_EXAMPLES = 16  # models that decide which layers are merged
_RIDGE = 2.0  # the damping of the regression


@kernel
def _merged(thickness: FloatArray, values: tuple[FloatArray, ...], edges: np.ndarray) -> FloatArray:
    """The thickness and the means of each run of layers, as ``[property, model, run]``."""
    merged = np.zeros((1 + len(values), len(thickness), edges.size - 1))
    for i in range(len(thickness)):
        for run in range(edges.size - 1):
            for j in range(edges[run], edges[run + 1]):
                merged[0, i, run] += thickness[i, j] + 1e-9
            inverse = 1 / merged[0, i, run]
            for row in range(len(values)):
                total, layer = 0.0, values[row]
                for j in range(edges[run], edges[run + 1]):
                    total += (thickness[i, j] + 1e-9) * layer[i, j]
                merged[1 + row, i, run] = total * inverse
    return merged


def _runs(models: LayeredModel, shortest: float) -> np.ndarray:
    """The first layer of each run, and the end of the last. No run crosses the basement or the Moho."""
    tops, speeds = models.depths, np.log(models.vs + 1e-3)
    scale, edges = tops + 0.4 * shortest * models.vs[:, [models.ground]], [0]
    kept = {*range(models.ground + 1), models.basement, models.moho, models.lid, models.layers - 1}
    # Both are [model, first layer, last layer].
    share = ((tops + models.thickness)[:, None] - tops[..., None]) / scale[..., None]
    blur = share * np.abs(speeds[:, None] - speeds[..., None])
    is_too_much = (blur.max(axis=0) > _BLUR) | (share.mean(axis=0) > _THICKEST)
    for last in range(1, models.layers):
        if last in kept or is_too_much[edges[-1], last]:
            edges.append(last)
    return np.array([*edges, models.layers])


class CoarseWaves:
    """Curves of one wave and mode, on a flat and elastic earth, and interpolated to their ``periods``."""

    def __init__(self, curves: Sequence[DispersionCurve], periods: Sequence[FloatArray]) -> None:
        ends = np.log([min(p.min() for p in periods), max(p.max() for p in periods)])
        grid = np.linspace(ends[0], ends[1], int(np.ceil(np.ptp(ends) / _SPACING)) + 1)
        nodes, matrices, self._shortest = [], [], float(np.exp(ends[0]))
        for curve, own in zip(curves, map(np.log, periods), strict=True):
            near = grid[(grid > own.min() - _SPACING) & (grid < own.max() + _SPACING)]
            near = near if curve.is_smooth and 3 < near.size < own.size else own
            nodes.append((curve.kind, np.exp(near)))
            matrices.append(interpolate(near, np.eye(near.size), own))
        self._to_periods = matrices
        wave, mode = curves[0].wave, curves[0].mode
        self._solver = SurfaceWaves(nodes, wave, mode, spherical=False, attenuation=False)

    def _solve(self, models: LayeredModel, edges: np.ndarray) -> FloatArray:
        columns = {name: v for name, v in per_model(models).items() if "loss" not in name}
        thickness, *values = columns.values()
        merged = zip(columns, _merged(thickness, tuple(values), edges), strict=True)
        curves = self._solver(LayeredModel(**dict(merged)))
        return np.concatenate([v @ m for v, m in zip(curves, self._to_periods, strict=True)], 1)

    def near(self, models: LayeredModel, exact: FloatArray) -> Curves | None:
        """A solver that merges the layers that are alike in these models; None if all lack the wave.

        What it misses of their ``exact`` curves is regressed on the layers' Vs and thickness, and added back.
        """
        edges = _runs(models[:_EXAMPLES], self._shortest)
        misses = exact - self._solve(models, edges)
        if not (known := np.isfinite(misses).all(axis=1)).any():
            return None

        def layers(batch: LayeredModel) -> FloatArray:
            return np.concatenate([batch.vs, batch.thickness], axis=1)

        ridge = _RIDGE if known.sum() >= FEWEST else 1e30  # a few give only the mean
        fit = regressed(layers(models)[known], misses[known], ridge)
        return lambda batch: self._solve(batch, edges) + fit(layers(batch))
