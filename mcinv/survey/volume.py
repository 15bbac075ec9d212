"""The results of many stations, as a crust that can be read anywhere among them."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from mcinv.data.observations import KM_PER_DEGREE
from mcinv.data.sphere import points
from mcinv.errors import InputError, some_of
from mcinv.forward.model import FloatArray
from mcinv.forward.quantities import OF_THE_TILT, QUANTITIES

from .fields import DRAWS, Patches, Places
from .followers import plain_field
from .hierarchy import Marginals
from .members import Member
from .outcomes import Row
from .peaks import PAIR
from .region import Fields, Region

_SAME_SITE = 0.01  # km
_RIVAL = 0.05  # the share at which a Moho counts
_FEWEST = 3  # stations that must resolve a quantity for it to be checked and drawn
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


def _absent(name: str, count: int) -> FloatArray:
    """The mean and sd where no station has a value. There is then no such layer."""
    return np.full((2, count), 0.0 if name.endswith("_thickness") else np.nan)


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
        "reliable": not (member.reason or member.verdict),
        "flags": "" if member.reason else member.verdict,
    }


class Volume:
    """``reach`` is how far from a station, in km, the crust counts as known.

    ``known`` holds each value given the array as ``[mean or sd, station]``. Of the quantities that are ``mapped``,
    ``alone`` holds those that several stations resolve, as each has them by itself.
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
        # Several sensors may share a site, so the spacing is that of the sites.
        twins = self.tree.query_pairs(_SAME_SITE, output_type="ndarray")
        sites = np.delete(self.tree.data, twins[:, 1], axis=0)
        if len(sites) < 2:
            raise InputError(f"{source}: the stations are all in one place")
        self.spacing = float(np.median(KDTree(sites).query(sites, min(len(sites), 4))[0][:, -1]))
        self.reach = reach or 1.5 * self.spacing
        # The Moho may rise by 20 km from the land to the sea, so neither may overrule the other.
        self._at_sea = np.array([member.is_at_sea for member in self.used])
        self._regions, self.known, found = (
            {},
            dict[str, FloatArray](),
            dict[int, tuple[Marginals, bool]](),
        )
        for at_sea in np.unique(self._at_sea):
            index = np.flatnonzero(self._at_sea == at_sea)
            region = Region([self.used[i] for i in index], self.tree.data[index], self.spacing)
            self._regions[at_sea] = region
            found |= zip(
                index.tolist(), zip(region.marginals, region.is_reached, strict=True), strict=True
            )
            for name, values in region.known.items():
                self.known.setdefault(name, _absent(name, self.tree.n))[:, index] = values
        self._found, patches = (
            [found[i] for i in range(self.tree.n)],
            Patches(self.tree.data, self.spacing),
        )
        self.mapped = [
            q
            for q in QUANTITIES
            if q in self.known and np.isfinite(self.known[q][0]).sum() >= _FEWEST
        ]
        self.alone: dict[str, FloatArray] = {}
        for name in self.mapped:
            alone = np.array(
                [m.alone[name] if name in m.resolved else [np.nan] * 2 for m in self.used]
            ).T
            if np.isfinite(alone[0]).sum() >= _FEWEST:
                self.alone[name] = alone
        if "lab_depth" in self.mapped and "lab_depth" not in self.alone:  # the data ask for no lid
            self.mapped.remove("lab_depth")
        if from_sea_level:
            self.known["elevation"] = self._elevations(source)
            self._ground = patches, plain_field(patches, self.known["elevation"])
        self.checks = {name: plain_field(patches, values) for name, values in self.alone.items()}
        self.varying = [name for name, field in self.checks.items() if not field.is_constant]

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

    def drawn(self, places: FloatArray) -> tuple[Fields, dict[str, FloatArray]]:
        """Each field, and the draws ``[place, draw]`` of those that are mapped. Give a few thousand places at a time.

        A place is on the land or at sea as its nearest station is.
        """
        fields = {name: _absent(name, len(places)) for name in self.known}
        draws = {
            name: np.repeat(fields[name][0, :, None], DRAWS, 1).astype(np.float32)
            for name in self.mapped
        }
        at_sea = self._at_sea[self.tree.query(places)[1]]
        for group in np.unique(at_sea):
            own, some = self._regions[group].at(places[inside := at_sea == group])
            for name, values in own.items():
                fields[name][:, inside] = values
            for name in set(some) & set(draws):
                draws[name][inside] = some[name]
        for name in self.mapped:  # a quantity reaches only as far as the stations that have it
            if not (has := np.isfinite(self.known[name][0])).all():
                beyond = KDTree(self.tree.data[has]).query(places)[0] > self.reach
                fields[name][:, beyond], draws[name][beyond] = np.nan, np.nan
        if "elevation" in fields:
            patches, ground = self._ground
            none = np.zeros((2, len(places), DRAWS)), np.zeros((2, self.tree.n, DRAWS))
            fields["elevation"][:] = ground.at(Places(patches, places), *none, None)[:2]
            fields["elevation"][1] **= 0.5
        signed = "anisotropy", "elevation"
        return {
            n: (mean if n.endswith(signed) else np.maximum(mean, 0), sd)
            for n, (mean, sd) in fields.items()
        }, draws

    def at(self, places: FloatArray) -> tuple[np.ndarray, Fields]:
        """Which places are within reach, and each field at those."""
        inside = self.tree.query(places)[0] <= self.reach
        return inside, self.drawn(places[inside])[0]

    def _pair(self, places: FloatArray) -> FloatArray:
        """``[Moho or Vp/Vs, mean or sd, place]``."""
        found, at_sea = np.zeros((2, 2, len(places))), self._at_sea[self.tree.query(places)[1]]
        for group in np.unique(at_sea):
            mean, variance, *_ = self._regions[group].pair_at(places[at_sea == group])
            found[..., at_sea == group] = np.stack([mean, variance**0.5], axis=1)
        return found

    def _slopes(self, members: list[Member]) -> Iterator[Row]:
        """Of the array's own Moho under stations, over their spacing to each side, beside their own dips."""
        north, east = (
            np.array([(m.latitude, m.longitude) for m in members]).reshape(-1, 2).T[..., None]
        )
        step = self.spacing / KM_PER_DEGREE * np.array([[1, -1, 0, 0], [0, 0, 1, -1]])
        places = points(north + step[0], east + step[1] / np.cos(np.radians(north))).reshape(-1, 3)
        depths = np.concatenate(
            [self._pair(some)[0, 0] for some in np.array_split(places, len(places) // 3000 + 1)]
        )
        slopes = depths.reshape(-1, 4) @ [1, -1, 1j, -1j] / (2 * self.spacing)
        for member, slope in zip(members, slopes, strict=True):
            own = {f"{kind}_probability": member.probabilities[kind] for kind in OF_THE_TILT}
            for name in (name for names in OF_THE_TILT.values() for name in names):
                own[name], own[f"{name}_sd"] = member.alone[name]
            yield own | {
                "array_dip": np.degrees(np.arctan(abs(slope))),
                "array_dip_direction": np.angle(slope, True) % 360,
            }

    @cached_property
    def rows(self) -> list[Row]:
        """Each station alone, and given its neighbours. One that is left out has the map's values."""
        rows = {member: station_row(member) for member in self.members}
        for i, (member, (found, is_reached)) in enumerate(zip(self.used, self._found, strict=True)):
            row, shares = rows[member], np.bincount(found.family + 1) / found.family.size
            for name in set(PAIR) & set(self.known):
                row[name], row[f"{name}_sd"] = (float(v[i]) for v in from_datum(self.known, name))
            is_apart = np.mean(found.departs | (found.family < 0)) > 0.5
            row["mohos"] = max(int(np.sum(shares[1:] >= _RIVAL)), 1 + int(is_apart))
            if is_apart:
                row |= {"status": "stands apart", "reason": _APART}
            elif not is_reached:
                row["reason"] = _BEYOND
        out = [m for m in self.members if m.reason and np.isfinite(m.latitude + m.longitude)]
        places = points([m.latitude for m in out], [m.longitude for m in out])
        is_near, pairs = self.tree.query(places)[0] <= self.reach, self._pair(places)
        for i in np.flatnonzero(is_near).tolist():
            for name in set(PAIR) & set(self.known):
                rows[out[i]][name], rows[out[i]][f"{name}_sd"] = pairs[
                    PAIR.index(name), :, i
                ].tolist()
        for member in self.members if "elevation" in self.known else ():
            height = 0 if member.is_at_sea else member.elevation
            rows[member]["moho_depth_alone"] -= height
            rows[member]["moho_depth"] -= height if member.reason else 0
        tilted = [member for member in self.used if "moho_dip" in member.alone]
        for member, more in zip(tilted, self._slopes(tilted), strict=True) if tilted else ():
            rows[member] |= more
        blank = {key: np.nan for row in rows.values() for key in row}
        return [blank | row for row in rows.values()]

    def leave_one_out(self, name: str) -> dict[str, Any]:
        """How well each station's own result is predicted from the others'."""
        field, known = self.checks[name], np.isfinite(self.alone[name][0])
        misses = (field.loo[0] - self.alone[name][0])[known]
        return {
            "rms": float(np.sqrt(np.mean(misses**2))),
            "within_90": float(np.mean(np.abs(misses) <= 1.645 * field.loo[1][known])),
            "length_km": float(field.length),
            "stations": int(known.sum()),
        }
