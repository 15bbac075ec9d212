"""The transition kernel: how a batch of walkers moves, and what it learns from earlier draws.

Its steps are mostly taken on a cheap surrogate of the target. Those between two kept draws are
reversible with respect to the surrogate. So taken together they are one proposal, which is accepted on
the ratio of the target to its surrogate. This is delayed acceptance (Liu 2001, surrogate transitions).
The draws are then exactly the target's, however poor the surrogate is.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from .space import Space
from .target import FloatArray

Walkers = list[FloatArray]  # their positions, their log-likelihoods, and what else a mover keeps
Tuning = dict[str, FloatArray]  # all that a kernel has learnt, as a checkpoint stores it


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


class Leg(NamedTuple):
    """So many ``steps``, of which every ``thin`` is kept."""

    steps: int
    thin: int


class Kernel(ABC):
    """``space`` holds the target. ``epochs`` are the legs between its fits to the draws, warm-up first.

    A *proposal* is whatever the kernel makes its moves from. It is fixed within an epoch.
    ``mover(space, proposal, rng, step, tune, beta)`` moves on prior × likelihood^beta, and with ``tune`` the
    length of its step adapts.
    """

    space: Space
    epochs: tuple[Leg, ...]
    mover: Callable[[Any, Any, np.random.Generator, float, bool, float], Mover]
    walkers = 64  # in a chain
    stride = 1  # steps that it needs to change the whole point
    crosses_modes = True  # whether one step can lead from any mode to any other
    _last: tuple[FloatArray, Any] = np.zeros(0), None

    @abstractmethod
    def fitted(
        self, pool: FloatArray, components: int, rng: np.random.Generator, **how: Any
    ) -> Any:
        """A proposal like these positions."""

    @abstractmethod
    def tuned(
        self, proposal: Any, pool: FloatArray, density: FloatArray, chains: np.ndarray
    ) -> Tuning:
        """For all the chains, from the pool's log ``density`` and the chain of each of its positions."""

    @abstractmethod
    def proposal(self, tuning: Tuning, chain: int) -> Any:
        """That of one chain."""

    @abstractmethod
    def examples(self, proposal: Any) -> FloatArray:
        """Positions at which a surrogate must be good. They depend on no walker."""

    def surrogate(self, examples: FloatArray) -> Space:
        """The last one is kept, since all the chains of an epoch share it."""
        if not np.array_equal(examples, self._last[0]):
            self._last = examples, self.space.surrogate(examples)
        return self._last[1]

    def __getstate__(self) -> dict[str, Any]:
        """A worker may be spawned late, and a surrogate need not pickle."""
        return vars(self) | {"_last": Kernel._last}

    def walk(
        self,
        space: Space,
        surrogate: Space,
        proposal: Any,
        start: FloatArray,
        rng: np.random.Generator,
        step: float,
        leg: Leg,
        is_warm_up: bool,
    ) -> Walk:
        """A warm-up keeps to the surrogate."""
        exact = None if surrogate.target is space.target or is_warm_up else space
        mover = self.mover(surrogate, proposal, rng, step, is_warm_up, 1.0)
        return walk(mover, start, rng, *leg, exact)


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
