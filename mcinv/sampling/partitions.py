"""Reversible jumps, for a target that holds functions that are constant between cuts.

Such a target has ``partitions``, each the places in a point of a count, of the cuts, and of
``values[quantity, layer]``. Layers beyond the count change nothing, and all have the same,
independent priors. ``slot(column)`` gives a likely value under a prior, with its log density
there, and the prior's sd.

No mixture of Gaussians is like such a posterior. So the walkers split, merge and move single layers,
and all parameters drift together along the difference between two earlier walkers (ter Braak & Vrugt 2008).
"""

from typing import Any, Self

import numpy as np

from ._cuts import BINS, DRIFT, bin_means, recut
from .space import Space
from .target import FloatArray, evaluate
from .walk import Walkers, replace_rows

_ODDS = np.array([3, 3, 2, 3, 1.5, 1.5, 1])  # how often each move of ``_cuts`` is made
_TOGETHER, _SINGLE = 0.25, 0.12  # the shares of moves of everything, and of one other parameter


class Cut(Space):
    """Positions are points whose layers are in order, and whose unused layers are idle."""

    def __init__(self, target: Any) -> None:
        super().__init__(target)
        self.partitions = [tuple(partition) for partition in target.partitions]
        self.slots = [
            np.array([target.slot(row[0]) for row in values]).T.copy()
            for _, _, values in self.partitions
        ]
        inside = np.concatenate([[c, *edges, *v.ravel()] for c, edges, v in self.partitions])
        self.others = np.setdiff1d(np.arange(self._low.size), inside)

    def surrogate(self, positions: FloatArray) -> Self:
        """From a few. Given many, a term may regress on the layers, which differ in meaning between cuts."""
        return super().surrogate(positions[:32])

    def positions(self, points: FloatArray) -> FloatArray:
        positions = points.copy()
        for (count, edges, values), (idle, _, _) in zip(self.partitions, self.slots, strict=True):
            positions[:, count] = points[:, count].round()
            is_idle = np.arange(1, edges.size + 1) >= positions[:, [count]]
            order = np.argsort(tops := np.where(is_idle, 1, points[:, edges]), axis=1)
            positions[:, edges] = np.take_along_axis(tops, order, 1)
            for row, value in zip(values[:, 1:], idle, strict=True):
                ordered = np.take_along_axis(points[:, row], order, 1)
                positions[:, row] = np.where(is_idle, value, ordered)
        return positions

    def points(self, positions: FloatArray) -> FloatArray:
        return positions

    def share(self, positions: FloatArray, axis: int) -> FloatArray:
        return (positions[..., axis] - self._low[axis]) / self._width[axis]

    def _evaluate(self, positions: FloatArray) -> tuple[FloatArray, FloatArray]:
        return evaluate(self.target, positions)


class Jumps:
    """Metropolis-Hastings steps on prior × likelihood^beta. ``archive`` holds earlier positions."""

    step = 0.0

    def __init__(
        self, space: Cut, archive: FloatArray, rng: np.random.Generator, beta: float
    ) -> None:
        self._space, self._rng, self._beta = space, rng, beta
        # A move's number is 7 times its partition plus its kind; the last two are of no one partition.
        sizes = np.array([values.shape[1] for _, _, values in space.partitions])
        own = np.outer(sizes, _ODDS) / sizes.sum() / _ODDS.sum() * (1 - _TOGETHER - _SINGLE)
        self._odds = np.cumsum([*own.ravel(), _TOGETHER])
        means = [bin_means(archive, *partition) for partition in space.partitions]
        self._features = [archive[:, space.others], *means]

    def placed(self, positions: FloatArray) -> Walkers:
        prior, likelihood = self._space.evaluate(positions)
        return [positions, likelihood, prior + self._beta * likelihood]

    def advance(self, walkers: Walkers) -> None:
        proposed, log_odds = self._proposed(walkers[0])
        found = self.placed(proposed)
        allowed = self._rng.standard_exponential(log_odds.size)
        replace_rows(walkers, found, walkers[2] - allowed < found[2] + log_odds)

    def _proposed(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """With the logs of their Hastings ratios."""
        space, rng, count = self._space, self._rng, len(points)
        drawn = uniform, normal = rng.random((count, 5)), rng.standard_normal((count, 3))
        moves, last = self._odds.searchsorted(uniform[:, 3]), self._odds.size - 1
        first, second = rng.integers(len(self._features[0]), size=(2, count))
        length = np.where(uniform[:, 4] < 0.05, 1, 0.7 * 0.12 ** uniform[:, 4])
        others, *drifts = (
            (f.take(first, axis=0) - f.take(second, axis=0)).reshape(count, -1) * length[:, None]
            for f in self._features
        )
        proposed, log_odds = points.copy(), np.zeros(count)
        proposed[:, space.others] += others * (moves == last)[:, None]
        if space.others.size:
            rows = (moves > last).nonzero()[0]
            columns = space.others[(uniform[rows, 2] * space.others.size).astype(int)]
            size = 0.4 * (space.target.high - space.target.low)[columns] * 0.01 ** uniform[rows, 0]
            proposed[rows, columns] += size * normal[rows, 0]
        for i, (idle, log_idle, sds) in enumerate(space.slots):
            own = np.where(moves == last, DRIFT, np.where(moves // 7 == i, moves % 7, -1))
            prior, drift = (idle, log_idle.sum(), sds), drifts[i].reshape(count, -1, BINS)
            recut(proposed, log_odds, own, space.partitions[i], *prior, *drawn, drift)
        proposed[log_odds == -np.inf, 0] = np.nan  # so that no model is computed
        return proposed, log_odds
