"""The arithmetic of a Metropolis step, compiled, since numpy's overhead on so small a batch is large."""

import numpy as np

from mcinv.forward.jit import helper, kernel

from .target import FloatArray

# Of the proposals: those drawn afresh from the whole mixture, and those that carry a step into any component.
_JUMP_SHARE, _SWITCH_SHARE = 0.3, 0.4
_SWITCH_LENGTH = 0.7  # of the usual step
# Where the mixture fits poorly, up to these shares of the jumps and of the other proposals move only a block.
_BLOCK_SHARES = 0.8, 0.3
# The share of the coordinates in a block, and the length of its step.
_BLOCK, _BLOCK_LENGTH = 0.25, 0.5


@kernel
def into_box(
    positions: FloatArray, low: FloatArray, width: FloatArray, softness: float, jacobian: FloatArray
) -> FloatArray:
    """The points. The log of how much the walls squeeze the space there is taken off ``jacobian``."""
    points = np.empty_like(positions)
    for i in range(len(positions)):
        for j in range(low.size):
            x, push = positions[i, j], 0.0
            beyond = (abs(x - 0.5) - 0.5) / softness  # only the nearer wall matters
            if beyond > -16:
                small = np.exp(-abs(beyond))
                push = max(beyond, 0.0) + (
                    small - small**2 / 2 if small < 1e-3 else np.log(1 + small)
                )
            jacobian[i] -= push
            points[i, j] = low[j] + width[j] * (x - np.copysign(softness * push, x - 0.5))
    return points


@helper
def _kind(uniform: FloatArray, factor: float, step: float) -> tuple[bool, bool, float]:
    """Whether a step may switch components, whether it moves only a block, and its length."""
    is_jump, may_switch = uniform[0] < _JUMP_SHARE, uniform[0] < _JUMP_SHARE + _SWITCH_SHARE
    poorness = min(max(2 - 4 * step, 0), 1)  # of the mixture, as a short step shows it
    if uniform[1] < poorness * _BLOCK_SHARES[0 if is_jump else 1]:
        return False, True, _BLOCK_LENGTH * factor
    length = step * factor * (_SWITCH_LENGTH if may_switch else 1.0)
    return may_switch, False, 1.0 if is_jump else length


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
    uniform: FloatArray,
    normal: FloatArray,
    chi_square: FloatArray,
    step: float,
    is_plain: np.ndarray,
) -> FloatArray:
    """A Crank-Nicolson step for each walker. ``is_plain`` is set for plain ones within its own component.

    ``columns`` are the transposed Cholesky factors. Each walker has five ``uniform`` numbers, and one ``normal``
    number more than it has coordinates.
    """
    count, size = len(white), means.shape[1]
    proposed = np.empty((count, size))
    for i in range(count):
        may_switch, is_block, length = _kind(uniform[i], np.exp(0.5 * normal[i, size]), step)
        own, is_plain[i] = _chosen(shares[i], uniform[i, 2]), not (may_switch or is_block)
        k = _chosen(weights, uniform[i, 3]) if may_switch else own
        middle, reach = size * uniform[i, 4], size * (_BLOCK / 2 if is_block else 1.0)
        first, end = np.rint(middle - reach), np.rint(middle + reach)
        # A Student t is a Gaussian of random scale; this draws that scale given the offset.
        distance, length = freedom, min(length, 1.0)
        for j in range(size):
            distance += white[i, own, j] ** 2
            proposed[i, j] = means[k, j]
        keep, add = np.sqrt(1 - length**2), length * np.sqrt(distance / chi_square[i])
        for j in range(size):
            offset = white[i, own, j]
            if first <= j < end:
                offset = keep * offset + add * normal[i, j]
            for row in range(size):
                proposed[i, row] += columns[k, j, row] * offset
    return proposed
