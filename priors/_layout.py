"""Turns a stack of units into tables, so that a batch of models costs one matrix product.

A *form* is a row of weights on the parameters: ``parameters @ form`` is some length or velocity.
"""

from collections.abc import Sequence
from itertools import cycle, pairwise

import numpy as np

from mcinv.forward.model import FloatArray, LayeredModel

from ._partitions import Partition
from ._rock import Points, match_ratio, vsh_over_vsv
from .ranges import PriorError, Range
from .rules import BODY_QS, DENSITY_RULES, QP_OVER_QS, VP_RULES
from .shapes import rough_modes, weights
from .units import MAX_LAYERS, PARAMETER_KEYS, ROLES, SINGLE_KEYS, Unit

_SHARE = Range(0.1, 1)  # so one free layer is at most ten times as thick as another
_TOP = Range(0, 1)
_MODE = Range(-4, 4, 0, 1)
_SLACK = 1e-9  # lets a constraint hold with equality, as for a thickness fixed at zero


def parameter_names(units: Sequence[Unit], unit: Unit, key: str) -> list[str]:
    """The names of the parameters under one key of one unit."""
    count = len(unit.ranges(key))
    if key == "bottom" and count and unit is [u for u in units if u.role == "crust"][-1]:
        return ["moho_depth"]
    stem = f"{unit.name}_{key}"
    return [stem] if count == 1 else [f"{stem}_{i + 1}" for i in range(count)]


def _floor(name: str) -> float:
    return 0 if name.endswith(("_thickness", "_drop")) else -np.inf


def _check_stack(units: Sequence[Unit]) -> None:
    roles = [unit.role for unit in units]
    if "crust" not in roles or "mantle" not in roles or roles != sorted(roles, key=ROLES.index):
        raise PriorError(f"units must include crust and mantle, in the order {', '.join(ROLES)}")
    if len({unit.name for unit in units}) < len(units):
        raise PriorError("two units have the same name")
    for unit in units:
        if bool(unit.thickness or unit.bottom) == (unit is units[-1]):
            raise PriorError(
                f"unit {unit.name!r}: each unit but the last, the half-space, "
                "needs a thickness or a bottom"
            )
    for i, unit in enumerate(units):
        if unit.shape == "bridge":
            ends = [
                *units[max(i - 1, 0) : i],
                *(units[i + 1 : i + 2] if not unit.velocity else [unit]),
            ]
            if len(ends) < 2 or not all(end.vs and not end.poisson for end in ends):
                raise PriorError(
                    f"unit {unit.name!r}: a bridge joins two units given by vs and vpvs"
                )
    if roles.count("water") > 1 or roles.count("moho") > 1:
        raise PriorError("a prior takes at most one unit of water and one Moho transition")
    if sum(bool(unit.drop) for unit in units) > 1:
        raise PriorError("a prior takes at most one drop")


class Layout:
    """The parameters of a stack of units, its models, and its constraints.

    Methods take ``values``: the free parameters, with partitions arranged and a column of ones appended.
    """

    def __init__(self, units: Sequence[Unit]) -> None:
        _check_stack(units)
        self._units = units
        self.ranges = {"1": Range(1, 1)}
        for unit in units:
            for key in PARAMETER_KEYS:
                self.ranges |= zip(self._names(unit, key), cycle(unit.ranges(key)))
            if unit.fewest:
                self.ranges[f"{unit.name}_layers"] = Range(unit.fewest - 0.5, unit.layers + 0.5)
            self.ranges |= dict.fromkeys(self._shares(unit), _TOP if unit.fewest else _SHARE)
            self.ranges |= dict.fromkeys(self._modes(unit), _MODE)
        self._form = dict(zip(self.ranges, np.eye(len(self.ranges)), strict=True))
        self.free = [name for name, item in self.ranges.items() if item.free]
        constants = [
            0 if item.free else max(item.low, _floor(name)) for name, item in self.ranges.items()
        ]
        self._to_free = np.column_stack([*(self._form[name] for name in self.free), constants])
        del self.ranges["1"]
        self.floor = np.array([_floor(name) for name in self.free])
        self._rising: list[tuple[str, FloatArray]] = []  # forms that must not be negative
        self._lay_out_layers()
        self._lay_out_constraints()
        self.partitions = {u.name: self._partition(u) for u in units if u.fewest}
        self.depths = self._places(*(name for u in units for name in self._names(u, "bottom")))
        ends = list(pairwise(np.dot(self._interfaces(), self._to_free)))
        # The forms of the top and the base of each partition.
        self.spans = np.array([pair for pair, u in zip(ends, units, strict=True) if u.fewest])
        # The places of each free layer's Vp and its ratio, and whether that is Poisson's.
        self.paired = [
            (*table, bool(u.poisson))
            for u in units
            if u.shape == "layers" and u.vp and len(table := self._values(u, len(u.vp))) == 2
        ]

    @staticmethod
    def _shares(unit: Unit) -> list[str]:
        """Free layers divide their unit's thickness in proportion to these, and a partition at these."""
        if unit.shape == "partition":
            return [f"{unit.name}_top_{i + 1}" for i in range(1, unit.layers)]
        return [
            f"{unit.name}_share_{i + 1}"
            for i in range(len(unit.velocity))
            if unit.shape == "layers"
        ]

    def _names(self, unit: Unit, key: str) -> list[str]:
        """A partition has a parameter for every layer that it may have."""
        names = parameter_names(self._units, unit, key)
        if unit.shape != "partition" or key in SINGLE_KEYS:
            return names
        return [f"{stem}_{i + 1}" for stem in names for i in range(unit.layers)]

    def _places(self, *names: str) -> np.ndarray:
        return np.array([self.free.index(name) for name in names if name in self.free], int)

    def _values(self, unit: Unit, layers: int) -> np.ndarray:
        """The places of the velocities and of the ratios, if every layer has a free one."""
        keys = ("vs", "vp"), ("vpvs", "poisson")
        rows = [self._places(*self._names(unit, a), *self._names(unit, b)) for a, b in keys]
        return np.array([row for row in rows if row.size == layers], int).reshape(-1, layers)

    def _partition(self, unit: Unit) -> Partition:
        count = self.free.index(f"{unit.name}_layers")
        return Partition(count, self._places(*self._shares(unit)), self._values(unit, unit.layers))

    @staticmethod
    def _modes(unit: Unit) -> list[str]:
        return [f"{unit.name}_mode_{i + 1}" for i in range(unit.modes or 0) if unit.roughness]

    def _forms(self, unit: Unit, *keys: str) -> FloatArray:
        names = [name for key in keys for name in self._names(unit, key)]
        return np.reshape([self._form[name] for name in names], (len(names), len(self._form)))

    def _column(self, index: int, position: FloatArray) -> dict[str, FloatArray]:
        """Forms and rules at positions from 0 to 1 down one unit."""
        unit, rows = self._units[index], np.ones((position.size, 1))
        if unit.shape == "bridge" and not unit.velocity:
            above, below = self._column(index - 1, np.ones(1)), self._column(index + 1, np.zeros(1))
            share = position[:, None]
            return {key: (1 - share) * above[key] + share * below[key] for key in above}
        values, ratios = self._forms(unit, "vs", "vp"), self._forms(unit, "vpvs", "poisson")
        if unit.shape == "bridge":
            start = self._column(index - 1, np.ones(1))["velocity"]
            values = np.vstack([start - self._forms(unit, "drop").sum(axis=0), values])
        if not len(ratios):
            ratios = self._form["1"][None] * (unit.role == "water")
        density = DENSITY_RULES[unit.density] if isinstance(unit.density, str) else None
        velocity, ratio = (weights(unit.shape, len(v), position) @ v for v in (values, ratios))
        if modes := [self._form[name] for name in self._modes(unit)]:
            velocity = velocity + (unit.roughness or 0) * rough_modes(len(modes), position) @ modes
        if unit.vpvs_gradient:
            ratio = ratio + (position[:, None] - 0.5) * self._forms(unit, "vpvs_gradient")
        return {
            "velocity": velocity,
            "ratio": ratio,
            "factor": rows
            * (self._forms(unit, "vp_factor") if unit.vp_factor else self._form["1"]),
            "anisotropy": rows * self._forms(unit, "anisotropy").sum(axis=0),
            "loss": rows * self._forms(unit, "loss_factor").sum(axis=0),
            "vp": rows * (VP_RULES[unit.vpvs] if isinstance(unit.vpvs, str) else np.zeros(5)),
            "density": rows * np.array(density or (unit.density, 0, 0, 0, 0)),
            "is_p": rows * bool(unit.vp),
            "is_poisson": rows * bool(unit.poisson),
            "is_water": rows * (unit.role == "water"),
        }

    def _interfaces(self) -> list[FloatArray]:
        depths = [0 * self._form["1"]]
        for unit in self._units[:-1]:
            extent = self._forms(unit, "thickness", "bottom")[0]
            if unit.role == "moho":
                depths[-1] = depths[-1] - extent / 2
            depths.append(extent if unit.bottom else depths[-1] + extent)
        return [*depths, depths[-1]]

    def _lay_out_layers(self) -> None:
        one = self._form["1"]
        extents, shares, columns, owners, qualities = [], [], [], [], []
        for i, (top, base) in enumerate(pairwise(self._interfaces())):
            unit = self._units[i]
            if unit.shape == "layers":
                edges = np.linspace(0, 1, len(unit.velocity) + 1)
                share = np.array([self._form[name] for name in self._shares(unit)])
            elif unit.shape == "partition":  # by then its tops have been turned into shares
                edges = np.linspace(0, 1, unit.layers + 1)
                lower = [self._form[name] for name in self._shares(unit)]
                share = np.array([one - sum(lower), *lower])
            else:
                edges = np.linspace(0, 1, unit.layers + 1) ** unit.grading
                share = np.outer(np.diff(edges), one)
            self._rising.append((f"the base of {unit.name} lies below its top", base - top))
            if unit.thinnest:
                rule = f"{unit.name} is at least {unit.thinnest:g} km thick"
                self._rising.append((rule, base - top - unit.thinnest * one))
            extents += [base - top] * len(share)
            shares += list(share)
            columns.append(self._column(i, middles := (edges[:-1] + edges[1:]) / 2))
            parts = (np.ravel(q) for q in (unit.qp, unit.qs))
            qualities.append([q[(middles * q.size).astype(int)] for q in parts])
            owners += [unit] * len(share)
        if len(owners) > MAX_LAYERS:
            raise PriorError(f"{len(owners)} layers are more than the limit of {MAX_LAYERS}")
        self._extent, self._share = (np.dot(forms, self._to_free).T for forms in (extents, shares))
        is_free = any(unit.shape == "layers" for unit in self._units)
        self._same_unit = (
            np.array([[a is b for a in owners] for b in owners], float) if is_free else None
        )
        self._layers = Points(columns, self._to_free)
        forms = (np.vstack([column["anisotropy"] for column in columns]) @ self._to_free).T
        self._anisotropy = forms / 100 if any(u.anisotropy for u in self._units) else None
        self._lid = next((i for i, unit in enumerate(owners) if unit.drop), None)
        self._qp, self._qs = np.hstack(qualities).astype(float)
        forms = (np.vstack([column["loss"] for column in columns]) @ self._to_free).T
        self._loss = forms if any(unit.loss_factor for unit in self._units) else None
        above = {role: sum(ROLES.index(u.role) < i for u in owners) for i, role in enumerate(ROLES)}
        self._ground, self._basement = above["sediment"], above["crust"]
        self._moho = (above["moho"] + above["mantle"]) // 2
        self._transition = self._moho - above["moho"]
        self._graded = []  # the layers of each unit with a gradient in Vp/Vs, and the form of its mean
        for unit in (unit for unit in self._units if unit.vpvs_gradient):
            first, count = owners.index(unit), owners.count(unit)
            end = self._moho if first + count == above["moho"] else first + count
            self._graded.append((first, end, self._forms(unit, "vpvs")[0] @ self._to_free))

    def _lay_out_constraints(self) -> None:
        sides, self._jumps = [], []
        for i, unit in enumerate(self._units):
            if unit.increasing:
                steps = np.diff(self._forms(unit, "vs", "vp"), axis=0)
                self._rising += [(f"velocity increases down {unit.name}", row) for row in steps]
            if unit.jump and i > 0:
                j = i - 2 if self._units[i - 1].role == "moho" else i - 1
                sides += [self._column(j, np.ones(1)), self._column(i, np.zeros(1))]
                self._jumps.append(
                    f"Vs and density jump upward from {self._units[j].name} to {unit.name}"
                )
        self._sides = Points(sides, self._to_free) if sides else None
        self.constraints = [name for name, _ in self._rising] + self._jumps
        self._margins = np.dot([form for _, form in self._rising], self._to_free).T

    def models(self, values: FloatArray) -> LayeredModel:
        share = values @ self._share
        thickness = (values @ self._extent) * share
        if self._same_unit is not None:
            thickness /= share @ self._same_unit
        markers = self._moho, self._basement, self._ground, self._transition
        vp, vs, density = self._layers(values)
        for first, end, ratio in self._graded:
            match_ratio(thickness, vp, vs, values @ ratio, first, end)
        vsh = None if self._anisotropy is None else vs * vsh_over_vsv(values @ self._anisotropy)
        loss = None if self._loss is None else values @ self._loss / (BODY_QS[0] + BODY_QS[1] * vs)
        losses = None if loss is None else loss / QP_OVER_QS, loss
        return LayeredModel(
            thickness, vp, vs, density, self._qp, self._qs, *markers, vsh, self._lid, *losses
        )

    def holds(self, values: FloatArray) -> np.ndarray:
        """``[model, constraint]``: whether each of ``constraints`` is met."""
        margins = values @ self._margins
        if self._sides:
            _, vs, density = self._sides(values)
            jumps = np.minimum(vs[:, 1::2] - vs[:, ::2], density[:, 1::2] - density[:, ::2])
            margins = np.concatenate([margins, jumps], axis=1)
        return margins > -_SLACK
