"""Local polynomial interpolation. scipy's takes half a second to import."""

import numpy as np

from mcinv.forward.jit import kernel
from mcinv.forward.model import FloatArray


@kernel
def _lagrange(
    nodes: FloatArray, rows: FloatArray, x: FloatArray, first: np.ndarray, points: int
) -> FloatArray:
    """``[x, row]``, each from the nodes that start at ``first``."""
    found = np.zeros((x.size, len(rows)))
    for k in range(x.size):
        for i in range(first[k], first[k] + points):
            above = below = 1.0
            for j in range(first[k], first[k] + points):
                if i != j:
                    above *= x[k] - nodes[j]
                    below *= nodes[i] - nodes[j]
            for row in range(len(rows)):
                found[k, row] += above / below * rows[row, i]
    return found


def interpolate(
    nodes: FloatArray, values: FloatArray, x: FloatArray, points: int = 6
) -> FloatArray:
    """``values``, whose last axis lies on ascending ``nodes``, at ``x``; NaN beyond the nodes."""
    nodes, x, points = np.array(nodes, float), np.array(x, float, ndmin=1), min(points, nodes.size)
    first = np.clip(np.searchsorted(nodes, x) - points // 2, 0, nodes.size - points)
    found = _lagrange(
        nodes, np.array(values, float, order="C").reshape(-1, nodes.size), x, first, points
    )
    slack = 1e-3 * (nodes[-1] - nodes[0]) / nodes.size
    found[~((x >= nodes[0] - slack) & (x <= nodes[-1] + slack))] = np.nan
    return found.T.reshape(*np.shape(values)[:-1], x.size)


@kernel
def resample(values: FloatArray, first: float, stride: float, count: int) -> FloatArray:
    """As ``interpolate`` from one even axis to another, whose start and step are in samples."""
    found = np.empty(count)
    for k in range(count):
        i = min(max(int(first + k * stride) - 2, 0), values.size - 6)
        x, y = first + k * stride - i, values[i : i + 6]
        low, high = x * (x - 1) * (x - 2), (x - 3) * (x - 4) * (x - 5)
        left = (5 * x * y[1] - (x - 1) * y[0]) * (x - 2) - 10 * x * (x - 1) * y[2]
        right = ((x - 4) * y[5] - 5 * (x - 5) * y[4]) * (x - 3) + 10 * (x - 4) * (x - 5) * y[3]
        found[k] = (high * left + low * right) / 120
    return found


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
