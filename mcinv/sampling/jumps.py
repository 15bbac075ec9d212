"""Reversible jumps, for a target that holds functions that are constant between cuts.

Such a target has ``partitions``, each the places in a point of a count, of the cuts, and of
``values[quantity, layer]``. Layers beyond the count change nothing, and all have the same,
independent priors. ``slot(column)`` gives a likely value under a prior, with its log density
there, and the prior's sd. ``spans(points)`` gives the two ends of each partition, between which its cuts
run from 0 to 1. Of the other parameters, those that are ``tied`` trade off with the layers' values.

No mixture of Gaussians is like such a posterior. So the walkers split, merge and move single layers, and the
layers drift together along the difference between two earlier walkers (ter Braak & Vrugt 2008). The parameters
that stand apart from the layers are few, and a mixture does lead those from mode to mode. While they move the cuts
are held in place, since the data fix where an interface is, and not its share of a span.
"""

from typing import Any

import numpy as np

from ._layers import BINS, DRIFT, bin_means, recut
from .kernel import Kernel, Leg, Tuning, Walkers, replace_rows
from .mixture import fit_mixture
from .space import Space
from .target import FloatArray, Target

_ODDS = np.array([3, 3, 2, 3, 1.5, 1.5, 1])  # how often each move of ``_layers`` is made
_TOGETHER = 0.28  # of the moves of layers, the share that drift together
# The shares of steps that move the layers, one other parameter, and all those apart. The rest redraw those.
_STEPS = np.cumsum([0.8, 0.05, 0.05])
_COMPONENTS, _ARCHIVE = 4, 400


class TransdimensionalSpace(Space):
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
        self.tied: np.ndarray = target.tied
        self.apart, self._spans = np.setdiff1d(self.others, self.tied), target.spans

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

    def _mapped(self, positions: FloatArray) -> tuple[FloatArray, FloatArray]:
        return positions, np.zeros(positions.shape[:-1])

    def points(self, positions: FloatArray) -> FloatArray:
        return positions

    def hold_cuts(self, before: FloatArray, after: FloatArray) -> FloatArray:
        """Puts the cuts of ``after`` back where they were, though its spans differ. Returns the log Jacobian."""
        total, spans = np.zeros(len(before)), map(self._spans, (before, after))
        for (count, edges, _), old, new in zip(self.partitions, *spans, strict=True):
            length = np.maximum(new[1] - new[0], 1e-9)
            scale, cuts = (old[1] - old[0]) / length, before[:, edges].T
            after[:, edges] = np.where(cuts < 1, scale * cuts + (old[0] - new[0]) / length, 1).T
            total += (before[:, count] - 1) * np.log(scale)
        return total

    def share(self, positions: FloatArray, axis: int) -> FloatArray:
        return (positions[..., axis] - self._low[axis]) / self._width[axis]


class _Jumps:
    """Metropolis-Hastings steps on prior × likelihood^beta. ``archive`` holds earlier positions. Nothing is tuned."""

    def __init__(
        self,
        space: TransdimensionalSpace,
        archive: FloatArray,
        rng: np.random.Generator,
        step: float,
        tune: bool,
        beta: float,
    ) -> None:
        self._space, self._rng, self._beta, self.step = space, rng, beta, step
        # A move's number is 7 times its partition plus its kind; the last is of no one partition.
        sizes = np.array([values.shape[1] for _, _, values in space.partitions])
        own = np.outer(sizes, _ODDS) / sizes.sum() / _ODDS.sum() * (1 - _TOGETHER)
        self._odds = np.cumsum(own)
        means = [bin_means(archive, *partition) for partition in space.partitions]
        self._apart, self._features = archive[:, space.apart], [archive[:, space.tied], *means]
        self._kinds = [self._of_layers, self._of_one, self._of_apart, self._redrawn]
        if space.apart.size:
            self._mixture = fit_mixture(self._apart, _COMPONENTS, rng)

    def placed(self, positions: FloatArray) -> Walkers:
        prior, likelihood = self._space.evaluate(positions)
        return [positions, likelihood, prior + self._beta * likelihood]

    def advance(self, walkers: Walkers) -> None:
        kind = _STEPS.searchsorted(self._rng.random()) if self._space.apart.size else 0
        proposed = walkers[0].copy()
        log_odds = self._kinds[kind](proposed)
        if kind:
            log_odds += self._space.hold_cuts(walkers[0], proposed)
        found = self.placed(proposed)
        allowed = self._rng.standard_exponential(log_odds.size)
        replace_rows(walkers, found, walkers[2] - allowed < found[2] + log_odds)

    # Each of these changes the points into proposals, and returns the logs of their Hastings ratios.

    def _of_one(self, points: FloatArray) -> FloatArray:
        rng, count, target = self._rng, len(points), self._space.target
        columns = rng.choice(self._space.others, count)
        size = 0.4 * (target.high - target.low)[columns] * 0.01 ** rng.random(count)
        points[np.arange(count), columns] += size * rng.standard_normal(count)
        return np.zeros(count)

    def _of_apart(self, points: FloatArray) -> FloatArray:
        points[:, self._space.apart] += self._differences([self._apart], len(points))[0]
        return np.zeros(len(points))

    def _redrawn(self, points: FloatArray) -> FloatArray:
        apart, fresh = self._space.apart, self._mixture.draw(len(points), self._rng)
        before, after = (self._mixture.locate(p)[2] for p in (points[:, apart], fresh))
        points[:, apart] = fresh
        return before - after

    def _differences(self, features: list[FloatArray], count: int) -> list[FloatArray]:
        first, second = self._rng.integers(len(features[0]), size=(2, count))
        share = self._rng.random((count, 1))
        length = np.where(share < 0.05, 1, 0.7 * 0.12**share)
        return [
            (f.take(first, axis=0) - f.take(second, axis=0)).reshape(count, -1) * length
            for f in features
        ]

    def _of_layers(self, points: FloatArray) -> FloatArray:
        space, rng, count = self._space, self._rng, len(points)
        drawn = uniform, _ = rng.random((count, 4)), rng.standard_normal((count, 3))
        moves, log_odds = self._odds.searchsorted(uniform[:, 3]), np.zeros(count)
        is_drift = moves == self._odds.size
        tied, *drifts = self._differences(self._features, count)
        points[:, space.tied] += tied * is_drift[:, None]
        for i, (idle, log_idle, sds) in enumerate(space.slots):
            own = np.where(is_drift, DRIFT, np.where(moves // 7 == i, moves % 7, -1))
            prior, drift = (idle, log_idle.sum(), sds), drifts[i].reshape(count, -1, BINS)
            recut(points, log_odds, own, space.partitions[i], *prior, *drawn, drift)
        points[log_odds == -np.inf, 0] = np.nan  # so that no model is computed
        return log_odds


class ReversibleJumps(Kernel):
    """Its proposal is an archive of earlier positions, which all the chains share."""

    space: TransdimensionalSpace
    epochs = tuple(map(Leg, (200, 300, 480, 8000, 20000), (20, 25, 40, 40, 100)))
    mover, stride, crosses_modes = _Jumps, 6, False

    def __init__(self, target: Target) -> None:
        self.space = TransdimensionalSpace(target)

    def fitted(
        self, pool: FloatArray, components: int, rng: np.random.Generator, **how: Any
    ) -> FloatArray:
        return rng.permutation(pool)[:_ARCHIVE]

    def tuned(
        self, proposal: FloatArray, pool: FloatArray, density: FloatArray, chains: np.ndarray
    ) -> Tuning:
        return {"means": proposal}

    def proposal(self, tuning: Tuning, chain: int) -> FloatArray:
        return tuning["means"]

    def examples(self, proposal: FloatArray) -> FloatArray:
        return proposal
