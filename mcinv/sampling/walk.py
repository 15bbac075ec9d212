"""A batch of walkers' steps, most of them on a cheap surrogate of the target.

The steps between two kept draws are reversible with respect to the surrogate. So taken together they
are one proposal, which is accepted on the ratio of the target to its surrogate. This is delayed
acceptance (Liu 2001, surrogate transitions). The draws are then exactly the target's, however poor the surrogate is.
"""

from typing import NamedTuple, Protocol

import numpy as np

from .space import Space
from .target import FloatArray

Walkers = list[FloatArray]  # their positions, their log-likelihoods, and what else a mover keeps


class Walk(NamedTuple):
    """``positions[time, walker]`` with their log-likelihoods, and the step length reached."""

    positions: FloatArray
    log_likelihood: FloatArray
    step: float


class Mover(Protocol):
    step: float

    def placed(self, positions: FloatArray) -> Walkers:
        """Walkers at these positions."""

    def advance(self, walkers: Walkers) -> None:
        """One reversible step of each."""


def replace_rows(walkers: Walkers, others: Walkers, chosen: np.ndarray) -> None:
    rows = chosen.nonzero()[0]
    for own, other in zip(walkers, others, strict=True):
        own[rows] = other.take(rows, axis=0)


def walk(
    mover: Mover,
    start: FloatArray,
    rng: np.random.Generator,
    steps: int,
    thin: int,
    exact: Space | None = None,
) -> Walk:
    """``exact`` is the target, where the mover has only a surrogate of it."""
    walkers, kept = mover.placed(start.copy()), []
    likelihood = exact.evaluate(start)[1] if exact else walkers[1]
    for _ in range(steps // thin):
        before = [values.copy() for values in walkers] if exact else walkers
        for _ in range(thin):
            mover.advance(walkers)
        if exact:
            moved, found = (walkers[0] != before[0]).any(axis=1), likelihood.copy()
            found[moved] = exact.evaluate(walkers[0][moved])[1]
            allowed = rng.standard_exponential(len(start))
            refused = ~(found + before[1] > likelihood + walkers[1] - allowed)
            replace_rows(walkers, before, refused)
            likelihood = np.where(refused, likelihood, found)
        kept.append((walkers[0].copy(), likelihood.copy()))
    return Walk(np.array([p for p, _ in kept]), np.array([value for _, value in kept]), mover.step)
