"""Local polynomial interpolation. scipy's takes half a second to import."""

import numpy as np

from mcinv.forward.jit import kernel
from mcinv.forward.model import FloatArray


@kernel
def _lagrange(nodes: FloatArray, index: np.ndarray, x: FloatArray) -> FloatArray:
    weights = np.empty(index.shape)
    for i in range(len(index)):
        for k in range(x.size):
            above = below = 1.0
            for j in range(len(index)):
                if i != j:
                    above *= x[k] - nodes[index[j, k]]
                    below *= nodes[index[i, k]] - nodes[index[j, k]]
            weights[i, k] = above / below
    return weights


def interpolate(
    nodes: FloatArray, values: FloatArray, x: FloatArray, points: int = 6
) -> FloatArray:
    """``values``, whose last axis lies on ascending ``nodes``, at ``x``; NaN beyond the nodes."""
    nodes, x, points = np.array(nodes, float), np.array(x, float, ndmin=1), min(points, nodes.size)
    first = np.clip(np.searchsorted(nodes, x) - points // 2, 0, nodes.size - points)
    index = first + np.arange(points)[:, None]
    weights = _lagrange(nodes, index, x)
    slack = 1e-3 * (nodes[-1] - nodes[0]) / nodes.size
    inside = (x >= nodes[0] - slack) & (x <= nodes[-1] + slack)
    return np.where(inside, (values[..., index] * weights).sum(axis=-2), np.nan)


def smooth(values: FloatArray, width: float) -> FloatArray:
    """A Gaussian running mean of the known values, with a standard deviation in samples."""
    reach = int(np.ceil(4 * width))
    bell = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
    known = np.isfinite(values)
    total, weight = (
        np.convolve(series, bell)[reach : reach + values.size]
        for series in (np.where(known, values, 0), known)
    )
    return np.where(known, total / np.maximum(weight, 1e-300), np.nan)
