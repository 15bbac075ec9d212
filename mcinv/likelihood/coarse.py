"""Fewer layers and periods, for a surrogate of the dispersion that is several times cheaper."""

from collections.abc import Callable, Sequence

import numpy as np

from mcinv.data.observations import DispersionCurve
from mcinv.forward.jit import kernel
from mcinv.forward.model import FloatArray, LayeredModel, per_model
from mcinv.forward.surface_waves import SurfaceWaves
from mcinv.numerics.interpolation import interpolate

_SPACING = 0.27  # in log period
# Neighbours are merged while their thickness over their depth, times their spread in ln Vs, is under this.
_BLUR = 0.03
_THICKEST = 0.45  # of their depth, however alike they are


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
    """Curves of one wave and mode, on a flat and elastic earth. ``to_periods`` interpolates each."""

    def __init__(self, curves: Sequence[DispersionCurve], periods: Sequence[FloatArray]) -> None:
        ends = np.log([min(p.min() for p in periods), max(p.max() for p in periods)])
        grid = np.linspace(ends[0], ends[1], int(np.ceil(np.ptp(ends) / _SPACING)) + 1)
        nodes, self.to_periods, self._shortest = [], [], float(np.exp(ends[0]))
        for curve, own in zip(curves, map(np.log, periods), strict=True):
            near = grid[(grid > own.min() - _SPACING) & (grid < own.max() + _SPACING)]
            near = near if curve.is_smooth and 3 < near.size < own.size else own
            nodes.append((curve.kind, np.exp(near)))
            self.to_periods.append(interpolate(near, np.eye(near.size), own))
        wave, mode = curves[0].wave, curves[0].mode
        self._solver = SurfaceWaves(nodes, wave, mode, spherical=False, attenuation=False)

    def near(self, models: LayeredModel) -> Callable[[LayeredModel], list[FloatArray]]:
        """A solver that merges the layers that are alike in these models."""
        edges = _runs(models, self._shortest)

        def solve(batch: LayeredModel) -> list[FloatArray]:
            columns = {name: v for name, v in per_model(batch).items() if "loss" not in name}
            thickness, *values = columns.values()
            merged = zip(columns, _merged(thickness, tuple(values), edges), strict=True)
            return self._solver(LayeredModel(**dict(merged)))

        return solve
