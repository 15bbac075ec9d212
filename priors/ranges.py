"""What one parameter may be: fixed, uniform, Gaussian or log-uniform."""

from dataclasses import dataclass, replace
from math import isfinite
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from mcinv.forward.model import FloatArray

_GAUSSIAN_REACH = 5.0  # standard deviations, where a Gaussian is given no bounds


class PriorError(ValueError):
    """A prior that is malformed, or that allows next to no model.

    Examples
    --------
    >>> from mcinv.priors import named_prior
    >>> try:
    ...     named_prior("wu2024").with_bounds({"moho_depth": [40, 30]})
    ... except PriorError as error:
    ...     print(error)
    moho_depth: the bounds [40, 30] must be finite, lowest first
    """


@dataclass(frozen=True)
class Range:
    """Uniform from ``low`` to ``high``; fixed if they are equal; a cut Gaussian given ``sd``.

    Given a ``knee``, the density is 1/√(x² + knee²): uniform near zero, and log-uniform far from it.
    """

    low: float
    high: float
    mean: float = 0.0
    sd: float = np.inf
    knee: float = np.inf

    def __post_init__(self) -> None:
        if not (isfinite(self.low) and isfinite(self.high) and self.low <= self.high):
            raise PriorError(
                f"the bounds [{self.low:g}, {self.high:g}] must be finite, lowest first"
            )
        if not (self.sd > 0 and isfinite(self.mean)):
            raise PriorError(f"a Gaussian needs a finite mean and a positive sd, not {self.sd:g}")
        if not self.knee > 0:
            raise PriorError(f"a knee must be positive, not {self.knee:g}")
        if self.free and isfinite(self.sd) and np.ptp(self._cut()) < 1e-9:
            raise PriorError(
                f"a Gaussian about {self.mean:g} lies outside its bounds "
                f"[{self.low:g}, {self.high:g}]; give it bounds = [low, high]"
            )

    @property
    def free(self) -> bool:
        return self.high > self.low

    def _cut(self) -> FloatArray:
        return ndtr((np.array([self.low, self.high]) - self.mean) / self.sd)

    def _ends(self) -> FloatArray:
        return np.arcsinh(np.array([self.low, self.high]) / self.knee)

    def log_density(self, value: float) -> float:
        """Between the bounds."""
        squares = ((value - self.mean) / self.sd) ** 2 + np.log1p((value / self.knee) ** 2)
        return float(-squares / 2 - self.log_volume)

    @property
    def log_volume(self) -> float:
        """The logarithm of the integral between the bounds, of the density with a peak of 1."""
        if isfinite(self.knee):
            return float(np.log(np.ptp(self._ends()) * self.knee))
        if isfinite(self.sd):
            return float(np.log(np.ptp(self._cut()) * self.sd * np.sqrt(2 * np.pi)))
        return float(np.log(self.high - self.low))

    def quantile(self, fraction: FloatArray) -> FloatArray:
        if isfinite(self.knee):
            low, high = self._ends()
            return np.clip(self.knee * np.sinh(low + fraction * (high - low)), self.low, self.high)
        if not isfinite(self.sd):
            return self.low + fraction * (self.high - self.low)
        low, high = self._cut()
        return np.clip(
            self.mean + self.sd * ndtri(low + fraction * (high - low)), self.low, self.high
        )

    def to_dict(self) -> Any:
        """As a TOML value."""
        if not self.free:
            return float(self.low)
        bounds = [float(self.low), float(self.high)]
        if isfinite(self.knee):
            return {"knee": float(self.knee), "bounds": bounds}
        if isfinite(self.sd):
            return {"mean": float(self.mean), "sd": float(self.sd), "bounds": bounds}
        return bounds


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def parse_range(value: Any, replaces: Range | None = None) -> Range:
    """From a number, ``[low, high]``, ``{knee, bounds}``, or ``{mean, sd}`` with optional ``bounds``.

    A Gaussian without bounds keeps those of the range that it replaces.
    """
    match value:
        case Range():
            return value
        case _ if is_number(value):
            return Range(value, value)
        case [low, high] if is_number(low) and is_number(high):
            return Range(low, high)
        case {"knee": knee, "bounds": [_, _] as bounds, **rest} if is_number(knee) and not rest:
            return replace(parse_range(bounds), knee=knee)
        case {"mean": mean, "sd": sd, **rest} if (
            is_number(mean) and is_number(sd) and set(rest) <= {"bounds"}
        ):
            if rest:
                cut = parse_range(rest["bounds"])
            elif replaces and replaces.free:
                cut = replaces
            else:
                reach = _GAUSSIAN_REACH * abs(sd)
                cut = Range(max(mean - reach, 0), mean + reach)
            return Range(cut.low, cut.high, mean, sd)
    raise PriorError(
        f"{value!r} is not a number, [low, high], {{mean = ..., sd = ...}} or {{knee = ..., bounds = [low, high]}}"
    )
