"""The results of many stations, as a crust that can be read anywhere among them."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from mcinv.data.sphere import points
from mcinv.errors import InputError, some_of
from mcinv.forward.model import FloatArray
from mcinv.forward.quantities import QUANTITIES

from .hierarchy import SHARED_KM, Hierarchy, Marginals, sharing
from .kriging import Field, Neighbourhoods
from .members import Member
from .outcomes import Row
from .peaks import PAIR

Fields = dict[str, tuple[FloatArray, FloatArray]]  # by name, the value and its sd at some places

_SAME_SITE = 0.01  # km
_RIVAL = 0.05  # the share at which a Moho counts
_FEWEST = 3  # stations that must resolve a quantity for it to be mapped
_APART = "Its Moho is unlike its neighbours', so it counts little in the maps."
_BEYOND = "Too few of its own draws lie at this Moho, so its other quantities are extrapolated."


def shortage(members: list[Member]) -> str:
    """Why no model can be made, if that is so."""
    if (count := sum(not member.reason for member in members)) < 3:
        return f"only {count} of {len(members)} stations are usable, and a model needs 3"
    return ""


def from_datum(fields: Mapping[str, Any], name: str) -> tuple[FloatArray, FloatArray]:
    """A value and its sd. With a field of elevation, the depth of an interface is below sea level."""
    mean, sd = fields[name]
    return mean - (
        fields["elevation"][0] if "elevation" in fields and name.endswith("_depth") else 0
    ), sd


def station_row(member: Member) -> Row:
    """A row of MODEL_stations.csv, with what the station knows by itself."""
    mean, sd = member.alone.get("moho_depth", (np.nan, np.nan))
    return {
        "station": member.name,
        **dict.fromkeys(["moho_depth", "moho_depth_sd", "mohos"], np.nan),
        "moho_depth_alone": mean,
        "moho_depth_alone_sd": sd,
        "status": "left out" if member.reason else "used",
        "reason": member.reason,
        **dict.fromkeys(["crust_vpvs", "crust_vpvs_sd"], np.nan),
    }


class Volume:
    """``reach`` is how far from a station, in km, the crust counts as known.

    ``known`` holds each value given the array as ``[mean or sd, station]``, and ``alone`` the
    quantities that are mapped, as each station that resolves them has them by itself.
    """

    def __init__(
        self,
        members: list[Member],
        source: object,
        reach: float | None = None,
        from_sea_level: bool = False,
    ) -> None:
        self.members, self.used = members, [member for member in members if not member.reason]
        self.latitude, self.longitude = np.array([(m.latitude, m.longitude) for m in self.used]).T
        self.tree = KDTree(points(self.latitude, self.longitude))
        own = Neighbourhoods(self.tree)
        # Several sensors may share a site, so the spacing is that of the sites.
        twins = self.tree.query_pairs(_SAME_SITE, output_type="ndarray")
        sites = np.delete(self.tree.data, twins[:, 1], axis=0)
        if len(sites) < 2:
            raise InputError(f"{source}: the stations are all in one place")
        self.spacing = float(np.median(KDTree(sites).query(sites, min(len(sites), 4))[0][:, -1]))
        self.reach = reach or 1.5 * self.spacing
        # The Moho may rise by 20 km from the land to the sea, so neither may overrule the other.
        self._at_sea = np.array([member.is_at_sea for member in self.used])
        self._solve()
        self.alone = {}
        for name in QUANTITIES:
            alone = np.array(
                [m.alone[name] if name in m.resolved else self._absent(name, m) for m in self.used]
            ).T
            if name in self.known and np.isfinite(alone[0]).sum() >= _FEWEST:
                self.alone[name] = alone
        # The layers need a thickness of sediment everywhere, resolved or not.
        self.known["sediment_extent"] = self.known.get(
            "sediment_thickness", np.zeros((2, self.tree.n))
        )
        for name in set(self.known) & set(QUANTITIES):
            self.known[name] = self.known[name] + 0 * self.alone.get(name, np.nan)
        if from_sea_level:
            self.known["elevation"] = self._elevations(source)
        self._fields = {
            name: Field(self.tree, own, *values)
            for name, values in self.known.items()
            if name not in self._solved and np.isfinite(values).any()
        }
        self.checks = {name: Field(self.tree, own, *values) for name, values in self.alone.items()}
        self.varying = [name for name, field in self.checks.items() if not field.is_constant]

    @staticmethod
    def _absent(name: str, member: Member) -> list[float]:
        is_none = name.endswith("_thickness") and name not in member.names
        return [0.0, 0.0] if is_none else [np.nan, np.nan]

    def _solve(self) -> None:
        places, self._models, found = self.tree.data, {}, dict[int, Marginals]()
        for at_sea in np.unique(self._at_sea):
            index = np.flatnonzero(self._at_sea == at_sea)
            near = self.tree.query_ball_point(places[index], 3 * SHARED_KM)
            likelihoods, shared = zip(
                *(
                    self.used[i].likelihood(
                        sharing(np.linalg.norm(places[j] - places[i], axis=1)).sum()
                    )
                    for i, j in zip(index, near, strict=True)
                ),
                strict=True,
            )
            self._models[at_sea] = model = Hierarchy(places[index], likelihoods, np.array(shared))
            found |= {index[k]: marginals for k, marginals in model.marginals.items()}
        self.marginals = [found[i] for i in range(len(places))]
        values, self._is_reached = zip(*map(Member.given, self.used, self.marginals), strict=True)
        self.known: dict[str, FloatArray] = {
            name: np.array(
                [v.get(name, self._absent(name, m)) for v, m in zip(values, self.used, strict=True)]
            ).T
            for name in dict.fromkeys(name for own in values for name in own)
        }
        self._solved = [
            name for name in PAIR if name in self.known and self.known[name][1].max() > 1e-9
        ]

    def _elevations(self, source: object) -> FloatArray:
        """At sea, depths are below sea level already."""
        heights = np.where(self._at_sea, 0, [member.elevation for member in self.used])
        if missing := [
            m.name for m, height in zip(self.used, heights, strict=True) if np.isnan(height)
        ]:
            raise InputError(
                f"{source}: depths below sea level need each station's elevation_m, which {some_of(missing)} lack"
            )
        return np.array([heights, np.full(heights.size, 0.01)])

    def _pair(self, places: FloatArray) -> FloatArray:
        """``[field, mean or sd, place]``, from the land or the sea as the nearest station has it."""
        found, at_sea = np.zeros((2, 2, len(places))), self._at_sea[self.tree.query(places)[1]]
        for group in np.unique(at_sea):
            found[..., at_sea == group] = self._models[group].at(
                places[at_sea == group], self.spacing
            )
        return found

    def at(self, places: FloatArray) -> tuple[np.ndarray, Fields]:
        """Which places are within reach, and each field at those. Give a few thousand at a time."""
        distance, nearest = self.tree.query(places)
        inside = distance <= self.reach
        places, nearest = places[inside], nearest[inside]
        near = Neighbourhoods(self.tree, places)
        found = {name: np.array(field.at(near)) for name, field in self._fields.items()}
        found |= {n: v for n, v in zip(PAIR, self._pair(places), strict=True) if n in self._solved}
        for name in ("cover_thickness", "water_thickness") * ("water_thickness" in found):
            found[name][0] *= self.known[name][0, nearest] > 0  # the sea stays off the land
        for name, alone in self.alone.items():
            # A quantity reaches only as far as the stations that resolve it, and not across a coast.
            resolves = np.isfinite(alone[0])[near.index] & (near.distance <= self.reach)
            resolves &= self._at_sea[near.index] == self._at_sea[nearest, None]
            found[name][:, ~resolves.any(axis=1)] = np.nan
        return inside, {
            name: (mean if name.endswith(("anisotropy", "elevation")) else np.maximum(mean, 0), sd)
            for name, (mean, sd) in found.items()
        }

    @cached_property
    def rows(self) -> list[Row]:
        """Each station alone, and given its neighbours. One that is left out has the map's values."""
        rows = {member: station_row(member) for member in self.members}
        for i, (member, found) in enumerate(zip(self.used, self.marginals, strict=True)):
            row, shares = rows[member], np.bincount(found.family + 1) / found.family.size
            for name in set(PAIR) & set(self.known):
                row[name], row[f"{name}_sd"] = (float(v[i]) for v in from_datum(self.known, name))
            is_apart = np.mean(found.departs | (found.family < 0)) > 0.5
            row["mohos"] = max(int(np.sum(shares[1:] >= _RIVAL)), 1 + int(is_apart))
            if is_apart:
                row |= {"status": "stands apart", "reason": _APART}
            elif not self._is_reached[i]:
                row["reason"] = _BEYOND
        out = [m for m in self.members if m.reason and np.isfinite(m.latitude + m.longitude)]
        places = points([m.latitude for m in out], [m.longitude for m in out])
        is_near, pairs = self.tree.query(places)[0] <= self.reach, self._pair(places)
        for i in np.flatnonzero(is_near).tolist():
            for name in self._solved:
                rows[out[i]][name], rows[out[i]][f"{name}_sd"] = pairs[
                    PAIR.index(name), :, i
                ].tolist()
        for member in self.members if "elevation" in self.known else ():
            height = 0 if member.is_at_sea else member.elevation
            rows[member]["moho_depth_alone"] -= height
            rows[member]["moho_depth"] -= height if member.reason else 0
        return list(rows.values())

    def leave_one_out(self, name: str) -> dict[str, Any]:
        """How well each station's own result is predicted from the others'."""
        field, known = self.checks[name], np.isfinite(self.alone[name][0])
        misses = (field.loo[0] - self.alone[name][0])[known]
        return {
            "rms": float(np.sqrt(np.mean(misses**2))),
            "within_90": float(np.mean(np.abs(misses) <= 1.645 * field.loo[1][known])),
            "length_km": field.length,
        }
