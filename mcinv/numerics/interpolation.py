"""Local polynomial interpolation. scipy's takes half a second to import."""

import numpy as np

from mcinv.forward.model import FloatArray


def _stencil(nodes: FloatArray, x: FloatArray, points: int) -> tuple[np.ndarray, FloatArray]:
    """The nodes around each x, and their Lagrange weights."""
    points = min(points, nodes.size)
    first = np.clip(np.searchsorted(nodes, x) - points // 2, 0, nodes.size - points)
    index = first + np.arange(points)[:, None]
    near, weights = nodes[index], np.ones(index.shape)
    for i in range(points):
        for j in range(points):
            if i != j:
                weights[i] *= (x - near[j]) / (near[i] - near[j])
    return index, weights


def interpolate(
    nodes: FloatArray, values: FloatArray, x: FloatArray, points: int = 6
) -> FloatArray:
    """``values``, whose last axis lies on ascending ``nodes``, at ``x``; NaN beyond the nodes."""
    index, weights = _stencil(nodes, x, points)
    slack = 1e-3 * (nodes[-1] - nodes[0]) / nodes.size
    inside = (x >= nodes[0] - slack) & (x <= nodes[-1] + slack)
    return np.where(inside, (values[..., index] * weights).sum(axis=-2), np.nan)


def smooth(values: FloatArray, width: float) -> FloatArray:
    """A Gaussian running mean of the known values, with a standard deviation in samples."""
    reach = int(np.ceil(4 * width))
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
    known = np.isfinite(values)
    total, weight = (
        np.convolve(series, kernel)[reach : reach + values.size]
        for series in (np.where(known, values, 0), known)
    )
    return np.where(known, total / np.maximum(weight, 1e-300), np.nan)
