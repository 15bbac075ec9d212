"""The arithmetic of a Metropolis step, compiled, since numpy's overhead on so small a batch is large."""

import numpy as np

from mcinv.forward.jit import helper, kernel

from .target import FloatArray


@kernel
def into_box(
    positions: FloatArray, low: FloatArray, width: FloatArray, softness: float
) -> tuple[FloatArray, FloatArray]:
    """The points, and the log of how much the walls squeeze the space there."""
    points, squeeze = np.empty_like(positions), np.zeros(len(positions))
    for i in range(len(positions)):
        for j in range(low.size):
            x, push = positions[i, j], 0.0
            beyond = (abs(x - 0.5) - 0.5) / softness  # only the nearer wall matters
            if beyond > -16:
                small = np.exp(-abs(beyond))
                push = max(beyond, 0.0) + (
                    small - small**2 / 2 if small < 1e-3 else np.log(1 + small)
                )
            squeeze[i] += push
            points[i, j] = low[j] + width[j] * (x - np.copysign(softness * push, x - 0.5))
    return points, squeeze


@helper
def _chosen(weights: FloatArray, chance: float) -> int:
    for k in range(weights.size - 1):
        chance -= weights[k]
        if chance < 0:
            return k
    return int(weights.size - 1)


@kernel
def proposals(
    freedom: float,
    weights: FloatArray,
    means: FloatArray,
    columns: FloatArray,
    white: FloatArray,
    shares: FloatArray,
    variates: FloatArray,
    lengths: FloatArray,
    normal: FloatArray,
    may_switch: np.ndarray,
    blocks: np.ndarray,
) -> FloatArray:
    """A Crank-Nicolson step for each walker, in its own component or, where it ``may_switch``, into any.

    ``columns`` are the transposed Cholesky factors. ``variates`` has three rows: uniform numbers
    that pick the walker's own component and the one that it switches to, and a chi-square for the scale.
    ``blocks`` has rows of the first whitened coordinate that moves, and the one after the last.
    """
    count, size = normal.shape
    proposed = np.empty((count, size))
    for i in range(count):
        own = _chosen(shares[i], variates[0, i])
        k = _chosen(weights, variates[1, i]) if may_switch[i] else own
        # A Student t is a Gaussian of random scale; this draws that scale given the offset.
        distance, length = freedom, min(lengths[i], 1.0)
        for j in range(size):
            distance += white[i, own, j] ** 2
            proposed[i, j] = means[k, j]
        keep, add = np.sqrt(1 - length**2), length * np.sqrt(distance / variates[2, i])
        for j in range(size):
            offset = white[i, own, j]
            if blocks[0, i] <= j < blocks[1, i]:
                offset = keep * offset + add * normal[i, j]
            for row in range(size):
                proposed[i, row] += columns[k, j, row] * offset
    return proposed
