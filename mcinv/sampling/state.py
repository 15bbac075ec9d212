"""The state of a run of chains, and the orders in which its draws are read."""

from dataclasses import dataclass, field

import numpy as np

from .mixture import Mixture
from .target import FloatArray


def _empty() -> FloatArray:
    return np.zeros(0)


@dataclass
class State:
    """All that a run needs to carry on. Every field is a number or an array."""

    round: int = 0
    effort: int = 0
    epoch: int = -1  # -1 while annealing
    proposals: int = 0
    finished: bool = False
    settled: bool = False
    positions: FloatArray = field(default_factory=_empty)  # [time, chain, walker, parameter]
    log_likelihood: FloatArray = field(default_factory=_empty)  # [time, chain, walker]
    current: FloatArray = field(default_factory=_empty)  # [chain, walker, parameter]
    annealed: FloatArray = field(default_factory=_empty)  # [chain, walker, parameter]
    step: FloatArray = field(default_factory=_empty)  # [chain]
    weights: FloatArray = field(default_factory=_empty)
    means: FloatArray = field(default_factory=_empty)
    factors: FloatArray = field(default_factory=_empty)
    knots: FloatArray = field(default_factory=_empty)
    log_bias: FloatArray = field(default_factory=_empty)  # of the umbrella, if there is one
    ess: float = 0.0
    r_hat: float = np.inf
    lingered: int = 0  # repeats of the last warm-up epoch
    carried: int = 0  # of the times in ``positions``, those that earlier epochs made
    uses_surrogate: bool = True  # whether the target's surrogate is good enough to walk on

    def mixture(self, chain: int) -> Mixture:
        """What this chain's proposals are made from. One may serve all."""
        own = chain if self.means.ndim == 3 else ...
        return Mixture(self.weights, self.means[own], self.factors[own], self.knots)


def by_walker(values: FloatArray) -> FloatArray:
    """``[time, chain, walker, ...]`` as ``[chain, draw, ...]``, one walker after another.

    In this order a walker that stays put shows as autocorrelation, and lowers the ESS.
    """
    return np.moveaxis(values, 0, 2).reshape(values.shape[1], -1, *values.shape[3:])


def by_time(values: FloatArray) -> FloatArray:
    """The same, one time after another."""
    return np.moveaxis(values, 0, 1).reshape(values.shape[1], -1, *values.shape[3:])
