"""Fewer layers and periods, for a surrogate of the dispersion that is several times cheaper."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from mcinv.data.observations import DispersionCurve
from mcinv.forward.jit import kernel
from mcinv.forward.model import FloatArray, LayeredModel, per_model
from mcinv.forward.surface_waves import SurfaceWaves
from mcinv.numerics.interpolation import interpolate

_SPACING = 0.35  # in log period
# Neighbours are merged while their thickness over their depth, times their spread in ln Vs, is under this.
_BLUR = 0.08
_THICKEST = 0.4  # of their depth, however alike they are
_EXAMPLES = 16  # models that decide which layers are merged
_FEWEST, _RIDGE = 64, 2.0  # models that a regression needs, and its damping

Solver = Callable[[LayeredModel], list[FloatArray]]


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
        self._to_periods, self._ends = matrices, np.cumsum([0, *(p.size for p in periods)])
        wave, mode = curves[0].wave, curves[0].mode
        self._solver = SurfaceWaves(nodes, wave, mode, spherical=False, attenuation=False)

    def _solve(self, models: LayeredModel, edges: np.ndarray) -> FloatArray:
        columns = {name: v for name, v in per_model(models).items() if "loss" not in name}
        thickness, *values = columns.values()
        merged = zip(columns, _merged(thickness, tuple(values), edges), strict=True)
        curves = self._solver(LayeredModel(**dict(merged)))
        return np.concatenate([v @ m for v, m in zip(curves, self._to_periods, strict=True)], 1)

    def near(self, models: LayeredModel, exact: list[FloatArray]) -> Solver | None:
        """A solver that merges the layers that are alike in these models; None if all lack the wave.

        What it misses of their ``exact`` curves is regressed on the layers' Vs and thickness, and added back.
        """
        edges = _runs(models[:_EXAMPLES], self._shortest)
        misses = np.hstack(exact) - self._solve(models, edges)
        if not (known := np.isfinite(misses).all(axis=1)).any():
            return None
        layers, misses = np.hstack([models.vs, models.thickness])[known], misses[known]
        middle, scale = layers.mean(axis=0), (known.sum() >= _FEWEST) / (layers.std(axis=0) + 1e-3)
        design = (layers - middle) * scale
        gram = design.T @ design + _RIDGE * np.eye(middle.size)
        slopes = scale[:, None] * np.linalg.solve(gram, design.T @ misses)
        offsets, (by_vs, by_thickness) = misses.mean(axis=0) - middle @ slopes, np.split(slopes, 2)

        def solve(batch: LayeredModel) -> list[FloatArray]:
            values = self._solve(batch, edges) + offsets
            values += batch.vs @ by_vs + batch.thickness @ by_thickness
            return [values[:, first:end] for first, end in pairwise(self._ends)]

        return solve
