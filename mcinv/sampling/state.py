"""The state of a run of chains, and the orders in which its draws are read."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from .target import FloatArray

_STORED_AS, _TUNING = {"repeats": "lingered"}, ("weights", "means", "factors", "knots")


def _empty() -> FloatArray:
    return np.zeros(0)


@dataclass
class State:
    """All that a run needs to carry on."""

    round: int = 0
    effort: int = 0
    is_searching: bool = True
    epoch: int = 0
    proposals: int = 0
    finished: bool = False
    settled: bool = False
    positions: FloatArray = field(default_factory=_empty)  # [time, chain, walker, parameter]
    log_likelihood: FloatArray = field(default_factory=_empty)  # [time, chain, walker]
    current: FloatArray = field(default_factory=_empty)  # [chain, walker, parameter]
    annealed: FloatArray = field(default_factory=_empty)  # [chain, walker, parameter]
    step: FloatArray = field(default_factory=_empty)  # [chain]
    tuning: dict[str, FloatArray] = field(default_factory=dict)  # the kernel's
    log_bias: FloatArray = field(default_factory=_empty)  # of the umbrella, if there is one
    ess: float = 0.0
    r_hat: float = np.inf
    repeats: int = 0  # of the last warm-up epoch
    carried: int = 0  # of the times in ``positions``, those that earlier epochs made
    uses_surrogate: bool = True  # whether the target's surrogate is good enough to walk on

    def to_arrays(self) -> dict[str, Any]:
        """As format version 1 stores it, in numbers and arrays."""
        values = {_STORED_AS.get(name, name): value for name, value in vars(self).items()}
        epoch = -1 if values.pop("is_searching") else self.epoch
        return values.pop("tuning") | values | {"epoch": epoch}

    @classmethod
    def from_arrays(cls, stored: dict[str, Any]) -> Self:
        names = {old: name for name, old in _STORED_AS.items()} | {"is_rough": "uses_surrogate"}
        values = {names.get(key, key): value for key, value in stored.items()}
        tuning = {key: v for key in _TUNING if (v := values.pop(key, _empty())).size}
        epoch = values.pop("epoch")
        return cls(is_searching=epoch < 0, epoch=max(epoch, 0), tuning=tuning, **values)


def by_walker(values: FloatArray) -> FloatArray:
    """``[time, chain, walker, ...]`` as ``[chain, draw, ...]``, one walker after another.

    In this order a walker that stays put shows as autocorrelation, and lowers the ESS.
    """
    return np.moveaxis(values, 0, 2).reshape(values.shape[1], -1, *values.shape[3:])


def by_time(values: FloatArray) -> FloatArray:
    """The same, one time after another."""
    return np.moveaxis(values, 0, 1).reshape(values.shape[1], -1, *values.shape[3:])
