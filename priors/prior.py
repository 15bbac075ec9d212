"""A prior: a stack of units, as a probability distribution over layered models."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcinv.forward.jit import kernel
from mcinv.forward.model import FloatArray, LayeredModel

from ._layout import Layout, parameter_names
from ._partitions import Partition, arrange
from ._tilt import TiltPrior
from .centring import centred_ranges
from .ranges import PriorError, Range, parse_range
from .units import PARAMETER_KEYS, SINGLE_KEYS, Unit, counts, unknown

_TRIAL = 20_000  # draws between the bounds, to learn what share the constraints allow
_BATCH = 2500  # of draws, at most
_LEAST_SHARE = 2e-4  # under this share a prior counts as nearly empty


@kernel
def _floored(points: FloatArray, floor: FloatArray) -> FloatArray:
    values = np.ones((len(points), floor.size + 1))
    for i in range(len(points)):
        for j in range(floor.size):
            values[i, j] = max(points[i, j], floor[j])
    return values


@kernel
def _log_density(points: FloatArray, ranges: FloatArray, holds: np.ndarray) -> FloatArray:
    """Unscaled. The rows of ``ranges`` are the lows, the highs, the means, and one over the sds and the knees."""
    density = np.empty(len(points))
    for i in range(len(points)):
        total, product, is_inside = 0.0, 1.0, True
        for j in range(ranges.shape[1]):
            total -= 0.5 * ((points[i, j] - ranges[2, j]) * ranges[3, j]) ** 2
            product *= 1 + (points[i, j] * ranges[4, j]) ** 2
            is_inside &= ranges[0, j] <= points[i, j] <= ranges[1, j]
        for j in range(holds.shape[1]):
            is_inside &= holds[i, j]
        density[i] = total - 0.5 * np.log(product) if is_inside else -np.inf
    return density


class Prior:
    """Independent ranges for the parameters of ``units``, cut by the units' constraints.

    A point is a row with one value for each of ``names``, the free parameters.

    Parameters
    ----------
    units : sequence
        From the top down, as ``parse_prior`` makes them.
    name : str
        By which results name it.
    description : str
        One line on what it allows.
    errors : {"shared", "independent"}
        The likelihood's errors, unless the station file says.
    tilt : mapping, optional
        The table ``[tilt]`` of a prior file, which frees a dip and an azimuthal anisotropy.

    Examples
    --------
    >>> from mcinv.priors import named_prior
    >>> prior = named_prior("wu2024").with_bounds({"moho_depth": [30, 40]})
    >>> models = prior.models(prior.draw(100, seed=1))
    >>> bool(models.depths[:, models.moho].max() < 40)
    True
    """

    _is_unnamed = False  # so that the data may choose between continental and azimuthal

    def __init__(
        self,
        units: Sequence[Unit],
        name: str = "custom",
        description: str = "",
        *,
        errors: str | None = None,
        tilt: Mapping[str, Any] | None = None,
    ) -> None:
        # A stored prior need not state them, and the paper's must keep its meaning.
        errors = errors or ("independent" if name == "wu2024" else "shared")
        if errors not in ("shared", "independent"):
            raise PriorError(unknown("value of errors", errors, ["shared", "independent"]))
        self.units, self.name, self.description, self.errors = (
            tuple(units),
            name,
            description,
            errors,
        )
        self._layout = Layout(self.units)
        self.ranges: dict[str, Range] = self._layout.ranges
        self.names = tuple(self._layout.free)
        self._tilt = None if tilt is None else TiltPrior(tilt)
        if self._tilt:
            self.ranges = self.ranges | self._tilt.ranges | self._tilt.sampled
            self.names += tuple(self._tilt.sampled)
        if not self.names:
            raise PriorError("every parameter is fixed, so there is nothing to sample")
        free = [self.ranges[name] for name in self.names]
        self._table = np.array(
            [(r.low, r.high, r.mean, 1 / r.sd, 1 / r.knee) for r in free]
        ).T.copy()
        self.low, self.high = self._table[:2]
        self._log_volume = sum(item.log_volume for item in free)
        self._refuse_if_empty()

    def __repr__(self) -> str:
        return f"<Prior {self.name!r} with {len(self.names)} free parameters>"

    def _rows(self, points: ArrayLike) -> FloatArray:
        rows = np.array(points, float, order="C", ndmin=2)
        if rows.shape[1:] != self.low.shape:
            raise ValueError(f"a point of the prior {self.name!r} has {self.low.size} values")
        return rows

    def _values(self, points: FloatArray) -> FloatArray:
        values = _floored(points, self._layout.floor)
        for partition in self._layout.partitions.values():
            arrange(values, *partition)
        return values

    def _scales(self, points: FloatArray) -> FloatArray:
        """Vp/Vs in the place of each free layer's Vp, and else 1. Data hold Vs far more firmly than Vp."""
        scales = np.ones(points.shape)
        for vp, ratio, is_poisson in self._layout.paired:
            values = points[..., ratio]
            scales[..., vp] = np.sqrt(1 + 1 / (1 - 2 * values)) if is_poisson else values
        return scales

    def _unconstrained(self, count: int, rng: np.random.Generator) -> tuple[FloatArray, np.ndarray]:
        """Draws between the bounds, and which constraints each one meets."""
        columns = [self.ranges[name].quantile(rng.random(count)) for name in self.names]
        points = np.column_stack(columns)
        return points, self._layout.holds(self._values(points))

    def _refuse_if_empty(self) -> None:
        rng = np.random.default_rng(0)
        holds = self._unconstrained(_TRIAL // 10, rng)[1]
        if holds.all(axis=1).sum() >= 10:
            return
        holds = self._unconstrained(5 * _TRIAL, rng)[1]
        if holds.all(axis=1).mean() < _LEAST_SHARE:
            names = np.array(self._layout.constraints)
            shares = {name: holds[:, names == name].all(axis=1).mean() for name in names}
            worst = min(shares, key=shares.__getitem__)
            raise PriorError(
                f"the prior is empty or nearly so: the constraint '{worst}' holds for "
                f"{shares[worst]:.3%} of the models within the bounds; widen them, or drop it"
            )

    def draw(self, count: int, seed: int | np.random.Generator = 0) -> FloatArray:
        """Exact, independent points from the constrained prior, by rejection."""
        rng, kept, found = np.random.default_rng(seed), list[FloatArray](), 0
        while not kept or found < count:
            points, holds = self._unconstrained(min(20 * count, _BATCH), rng)
            kept.append(points[holds.all(axis=1)])
            found += len(kept[-1])
        return np.concatenate(kept)[:count]

    def log_density(self, points: ArrayLike) -> FloatArray:
        """For each point; -inf outside the prior. Subtract ``log_share`` to normalise it."""
        holds = self._layout.holds(self._values(points := self._rows(points)))
        return _log_density(points, self._table, holds) - self._log_volume

    @cached_property
    def log_share(self) -> tuple[float, float]:
        """The log of the share of the bounded space that the constraints allow, and its error."""
        rng, allowed, tried = np.random.default_rng(1), 0, 0
        while allowed < 10_000 and tried < 5_000_000:
            allowed += int(self._unconstrained(_TRIAL, rng)[1].all(axis=1).sum())
            tried += _TRIAL
        return float(np.log(allowed / tried)), float(np.sqrt(1 / allowed - 1 / tried))

    def models(self, points: ArrayLike) -> LayeredModel:
        """The batch of layered models for these points."""
        models = self._layout.models(self._values(points := self._rows(points)))
        return (
            self._tilt.applied(models, points[:, len(self._layout.free) :])
            if self._tilt
            else models
        )

    def with_bounds(self, bounds: Mapping[str, Any]) -> "Prior":
        """A copy with new ranges: a number, ``[low, high]`` or ``{"mean": ..., "sd": ...}`` each.

        A stem such as ``crust_vs`` sets all of ``crust_vs_1``, ``crust_vs_2`` and so on.
        ``sediment_thickness`` is that of all the sediment, so it takes away the unit ``soft`` unless
        that is given bounds too.
        """
        is_named = any(name.startswith("soft_") for name in bounds)
        if "sediment_thickness" in bounds and "soft_thickness" in self.names and not is_named:
            bounds = {**bounds, "soft_thickness": 0}
        tilt = dict(self._tilt.ranges) if self._tilt else None
        for key in set(tilt or ()) & set(bounds):
            tilt = (tilt or {}) | {key: parse_range(bounds[key], self.ranges[key])}
        units, known = [], set(tilt or ())
        for unit in self.units:
            changes: dict[str, Any] = {}
            for key in PARAMETER_KEYS:
                names, stem = parameter_names(self.units, unit, key), f"{unit.name}_{key}"
                ranges = list(unit.ranges(key))
                if key == "vpvs" and isinstance(unit.vpvs, str):  # a ratio may replace a rule
                    names, ranges = [stem], [Range(0, 0)]
                for i, name in enumerate(names):
                    known |= {name, stem}
                    if (given := name if name in bounds else stem) in bounds:
                        try:
                            ranges[i] = parse_range(bounds[given], ranges[i])
                        except PriorError as error:
                            raise PriorError(f"{given}: {error}") from None
                        changes[key] = ranges[0] if key in SINGLE_KEYS else tuple(ranges)
            if unit.fewest:
                known.add(name := f"{unit.name}_layers")
                changes |= counts(bounds[name]) if name in bounds else {}
            if "vpvs" in changes and unit.vp_factor:  # it varied the rule that is now replaced
                changes["vp_factor"] = None
            units.append(replace(unit, **changes))
        for name in sorted(set(bounds) - known):
            raise PriorError(unknown(f"parameter of the prior {self.name!r},", name, sorted(known)))
        changed = Prior(units, self.name, self.description, errors=self.errors, tilt=tilt)
        changed._is_unnamed = self._is_unnamed
        return changed

    def centred_on(self, model: LayeredModel) -> "Prior":
        """A copy whose free parameters are Gaussians about the values in ``model``."""
        return self.with_bounds(centred_ranges(self.units, model))

    def to_dict(self) -> dict[str, Any]:
        """The whole prior as the tables of a prior file."""
        tables = {unit.name: unit.to_dict() for unit in self.units}
        head = {"name": self.name, "description": self.description, "stack": list(tables)}
        if self._tilt:
            tables["tilt"] = {key: item.to_dict() for key, item in self._tilt.ranges.items()}
        return head | {"below": "half-space", "errors": self.errors} | tables

    spelled = to_dict  # its name in earlier releases


def is_tilted(prior: Prior) -> bool:
    """Whether it has a table ``[tilt]``."""
    return prior._tilt is not None


def is_unnamed(prior: Prior) -> bool:
    """Whether it is the default, at most with other bounds, and nobody asked for it by name."""
    return prior._is_unnamed


def partitions_of(prior: Prior) -> dict[str, Partition]:
    """The units whose number of layers is free, by name."""
    return prior._layout.partitions


def interface_depths(prior: Prior) -> np.ndarray:
    """The places in a point of the parameters that are depths of interfaces."""
    return prior._layout.depths


def spans_of(prior: Prior, points: FloatArray) -> FloatArray:
    """The depths of the top and the base of each of those units, as ``[unit, 2, point]``."""
    return prior._layout.spans @ _floored(points, prior._layout.floor).T


def vp_scales(prior: Prior) -> Callable[[FloatArray], FloatArray] | None:
    """What reparameterises free layers of Vp by their Vs, if the prior has any."""
    return prior._scales if prior._layout.paired else None
