"""Proposals for functions that are constant between cuts, compiled. One is made for each walker.

A split keeps the function's mean, and a merge undoes it (Green 1995). So the data that see only
means, as most do, object to neither. Both maps have a Jacobian of one.
"""

import numpy as np

from mcinv.forward.jit import helper, kernel

from .target import FloatArray

SPLIT, MERGE, RELOCATE, SLIDE, CONTRAST, VALUE, DRIFT = range(7)
BINS = 4  # in which a function's means are taken
# The sds of a new contrast in the leading quantity, and in the others, over the prior's.
_SLIGHT, _MARKED, _FOLLOWING = 0.35, 1.2, 1.2


@helper
def _unpacked(
    point: FloatArray, count: int, edges: np.ndarray, values: np.ndarray, work: FloatArray
) -> int:
    """Row 0 of ``work`` gets the cuts from 0 to 1, and the others the values. Returns their number."""
    used = int(point[count] + 0.5)
    work[0, 0] = 0.0
    for i in range(used):
        work[0, i + 1] = point[edges[i]] if i < used - 1 else 1.0
        for row in range(len(values)):
            work[row + 1, i] = point[values[row, i]]
    return used


@helper
def _log_contrast(contrast: float, row: int, sd: float) -> float:
    z = contrast / sd
    if row:
        density = np.exp(-0.5 * (z / _FOLLOWING) ** 2) / _FOLLOWING
    else:
        slight = np.exp(-0.5 * (z / _SLIGHT) ** 2) / _SLIGHT
        density = 0.5 * (slight + np.exp(-0.5 * (z / _MARKED) ** 2) / _MARKED)
    return float(np.log(density / (sd * np.sqrt(2 * np.pi))))


@helper
def _split(
    work: FloatArray, used: int, sds: FloatArray, uniform: FloatArray, normal: FloatArray
) -> float:
    """Returns the log density of the contrasts that it drew."""
    place, i, total = uniform[0], 0, 0.0
    while work[0, i + 1] <= place:
        i += 1
    for row in range(len(work)):
        for j in range(used, i - 1 if row else i, -1):
            work[row, j + 1] = work[row, j]
    work[0, i + 1] = place
    upper = (place - work[0, i]) / (work[0, i + 2] - work[0, i])
    for row in range(sds.size):
        size = _FOLLOWING if row else _SLIGHT if uniform[1] < 0.5 else _MARKED
        contrast = size * sds[row] * normal[row]
        work[row + 1, i] -= (1 - upper) * contrast
        work[row + 1, i + 1] += upper * contrast
        total += _log_contrast(contrast, row, sds[row])
    return total


@helper
def _merge(work: FloatArray, used: int, sds: FloatArray, i: int) -> float:
    """Of layers i and i + 1. Returns the log density of the contrasts that it lost."""
    upper, total = (work[0, i + 1] - work[0, i]) / (work[0, i + 2] - work[0, i]), 0.0
    for row in range(sds.size):
        contrast = work[row + 1, i + 1] - work[row + 1, i]
        work[row + 1, i] += (1 - upper) * contrast
        total += _log_contrast(contrast, row, sds[row])
    for row in range(len(work)):
        for j in range(i + 1, used):
            work[row, j] = work[row, j + 1]
    return total


@helper
def _overlap(work: FloatArray, i: int, part: int) -> float:
    return float(max(min(work[0, i + 1], (part + 1) / BINS) - max(work[0, i], part / BINS), 0.0))


@kernel
def bin_means(points: FloatArray, count: int, edges: np.ndarray, values: np.ndarray) -> FloatArray:
    """``[point, quantity, bin]``."""
    means = np.zeros((len(points), len(values), BINS))
    work = np.zeros((len(values) + 1, values.shape[1] + 2))
    for n in range(len(points)):
        for i in range(_unpacked(points[n], count, edges, values, work)):
            for row in range(len(values)):
                for part in range(BINS):
                    means[n, row, part] += BINS * _overlap(work, i, part) * work[row + 1, i]
    return means


@kernel
def recut(
    points: FloatArray,
    log_odds: FloatArray,
    moves: np.ndarray,
    partition: tuple[int, np.ndarray, np.ndarray],
    idle: FloatArray,
    log_idle: float,
    sds: FloatArray,
    uniform: FloatArray,
    normal: FloatArray,
    drifts: FloatArray,
) -> None:
    """Makes each point's move, if it has one, and adds the log of its Hastings ratio to ``log_odds``.

    A layer out of use holds the ``idle`` values, whose log prior density is ``log_idle``. ``drifts``
    are ``[point, quantity, bin]``.
    """
    count, edges, values = partition
    most, work = values.shape[1], np.zeros((len(values) + 1, values.shape[1] + 2))
    for n in range(len(points)):
        point, move, u, z = points[n], moves[n], uniform[n], normal[n]
        if move < 0:
            continue
        used = _unpacked(point, count, edges, values, work)
        layer, cut = int(u[2] * used), int(u[2] * (used - 1))
        size, row = z[2] * 0.03 ** u[0], 1 + (u[1] < 0.3) * (sds.size - 1)
        if (move == SPLIT and used == most) or (MERGE <= move <= CONTRAST and used == 1):
            log_odds[n] = -np.inf
            continue
        if move in (MERGE, RELOCATE):
            log_odds[n] += _merge(work, used, sds, cut) - log_idle
            used -= 1
        if move in (SPLIT, RELOCATE):
            log_odds[n] += log_idle - _split(work, used, sds, u, z)
            used += 1
        if move in (SLIDE, CONTRAST):
            top, span = work[0, cut], work[0, cut + 2] - work[0, cut]
            upper = (work[0, cut + 1] - top) / span
            if move == CONTRAST:
                work[row, cut] -= (1 - upper) * 1.5 * size * sds[row - 1]
                work[row, cut + 1] += upper * 1.5 * size * sds[row - 1]
            elif 0 < upper + 0.5 * size < 1:
                work[0, cut + 1] += 0.5 * size * span
                for row in range(1, len(work) if u[1] < 0.7 else 0):  # the mean stays
                    change = 0.5 * size * (work[row, cut + 1] - work[row, cut])
                    work[row, cut] += change
                    work[row, cut + 1] += change
            else:
                log_odds[n] = -np.inf
        elif move == VALUE:
            work[row, layer] += 1.5 * size * sds[row - 1]
        for i in range(used if move == DRIFT else 0):
            for part in range(BINS):
                share = _overlap(work, i, part) / (work[0, i + 1] - work[0, i])
                for row in range(sds.size):
                    work[row + 1, i] += share * drifts[n, row, part]
        point[count] = used
        for i in range(most):
            for row in range(sds.size):
                point[values[row, i]] = work[row + 1, i] if i < used else idle[row]
            if i:
                point[edges[i - 1]] = work[0, i] if i < used else 1.0
