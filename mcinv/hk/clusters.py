"""Picks one of many H-κ solutions by cluster analysis (Ogden et al. 2019, appendix A)."""

import numpy as np
from scipy.cluster import hierarchy

from mcinv.forward.model import FloatArray

_MOST_CLUSTERS = 7
_SMALLEST = 16
_CRITICAL = 3.20  # for Duda's test (Milligan & Cooper 1985)


def _scatter(points: FloatArray) -> float:
    """The sum of squares about the mean. Each point is as wide as a cell of the grid."""
    return float(np.sum((points - points.mean(axis=0)) ** 2) + 2 * len(points) / 99**2)


def cluster(points: FloatArray) -> np.ndarray:
    """A label for each point, whose coordinates run from 0 to 1 over the grid.

    The count is the larger of those of Caliński & Harabasz (1974) and Duda et al. (1973).
    """
    if len(points) <= _MOST_CLUSTERS:
        return np.zeros(len(points), dtype=int)
    groups, levels = [hierarchy.to_tree(hierarchy.linkage(points, "centroid"))], []
    scores, duda, members = [0.0], 1, [np.arange(len(points))]
    levels.append(list(members))
    for count in range(2, _MOST_CLUSTERS + 1):  # undo the merges, the last one first
        last = max(range(len(groups)), key=lambda i: groups[i].id)
        parent, merged = groups.pop(last), members.pop(last)
        groups += [parent.left, parent.right]
        members += [np.array(child.pre_order()) for child in groups[-2:]]
        levels.append(list(members))
        within = sum(_scatter(points[m]) for m in members)
        scores.append((len(points) - count) * (_scatter(points) - within) / ((count - 1) * within))
        kept = sum(_scatter(points[m]) for m in members[-2:]) / _scatter(points[merged])
        if (1 - kept - 1 / np.pi) * np.sqrt(merged.size / (1 - 4 / np.pi**2)) > _CRITICAL:
            duda = count
    labels = np.zeros(len(points), dtype=int)
    chosen = levels[max(duda, 1 + int(np.argmax(np.round(scores, 6)))) - 1]
    for label, inside in enumerate(sorted(chosen, key=len, reverse=True)):
        labels[inside] = label
    return labels


def best_solution(points: FloatArray, errors: FloatArray, labels: np.ndarray) -> int:
    """The point of least error in the cluster whose larger variance, of scatter or error, is least."""

    def variance(inside: np.ndarray) -> float:
        scatter = points[inside].var(axis=0).sum()
        return float(max(scatter, np.sum(1 / np.sum(errors[inside] ** -2.0, axis=0))))

    clusters = [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]
    inside = min([c for c in clusters if c.size >= _SMALLEST] or clusters[:1], key=variance)
    offset = np.linalg.norm(points[inside] - points[inside].mean(axis=0), axis=1)
    return int(inside[np.lexsort((offset, np.linalg.norm(errors[inside], axis=1).round(9)))[0]])
