"""The results of many stations, as a crust that can be read anywhere among them."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from mcinv.data.sphere import points
from mcinv.errors import InputError
from mcinv.forward.model import FloatArray

from .kriging import Field, Neighbourhoods
from .members import Member
from .neighbours import Draws, agree_in_groups
from .outcomes import Row

_PLACES_AT_ONCE = 8000
_SAME_SITE = 0.01  # km


def shortage(members: list[Member]) -> str:
    """Why no model can be made, if that is so."""
    if (count := sum(not member.reason for member in members)) < 3:
        return f"only {count} of {len(members)} stations are usable, and a model needs 3"
    return ""


def station_row(member: Member) -> Row:
    """A row of MODEL_stations.csv, with what the station knows by itself."""
    status = "adds nothing" if member.is_silent else "left out" if member.reason else "used"
    return {
        "station": member.name,
        **dict.fromkeys(["moho_depth", "moho_depth_sd", "mohos"], np.nan),
        "moho_depth_alone": member.alone[0],
        "moho_depth_alone_sd": member.alone[1],
        "status": status,
        "reason": member.reason,
    }


class Volume:
    """``reach`` is how far from a station, in km, the crust counts as known."""

    def __init__(self, members: list[Member], source: object, reach: float | None = None) -> None:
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
        depth, family = zip(*(member.draws for member in self.used if member.draws), strict=True)
        draws = Draws(np.array(depth), np.array(family))
        # The Moho may rise by 20 km from the land to the sea, so neither may overrule the other.
        at_sea = np.array([member.is_at_sea for member in self.used])
        self.agreement = agree_in_groups(self.tree.data, draws, at_sea)
        found = [
            m.values(shares) for m, shares in zip(self.used, self.agreement.shares, strict=True)
        ]
        self.known: dict[str, FloatArray] = {}  # [mean or sd, station]
        for name in dict.fromkeys(name for values in found for name in values):
            absent = [0.0, 0.0] if name.endswith("_thickness") else [np.nan, np.nan]
            self.known[name] = np.array([values.get(name, absent) for values in found]).T
        self.fields = {
            name: Field(self.tree, own, mean, sd * self.agreement.slack)
            for name, (mean, sd) in self.known.items()
        }

    def at(self, places: FloatArray) -> tuple[np.ndarray, dict[str, tuple[FloatArray, FloatArray]]]:
        """Which places are within reach, and each field with its sd at those."""
        distance, nearest = self.tree.query(places)
        inside = distance <= self.reach
        found = {name: np.zeros((2, inside.sum())) for name in self.fields}
        for start in range(0, inside.sum(), _PLACES_AT_ONCE):
            part = slice(start, start + _PLACES_AT_ONCE)
            near = Neighbourhoods(self.tree, places[inside][part])
            for name, field in self.fields.items():
                found[name][:, part] = field.at(near)
        for name in ("cover_thickness", "water_thickness") * ("water_thickness" in found):
            found[name][0] *= self.known[name][0, nearest[inside]] > 0  # the sea stays off the land
        return inside, {
            name: (mean if name.endswith("anisotropy") else np.maximum(mean, 0), sd)
            for name, (mean, sd) in found.items()
        }

    def rows(self) -> list[Row]:
        """Each station alone, and given its neighbours."""
        rows, found = {member: station_row(member) for member in self.members}, self.agreement
        for member, mean, sd, mohos, apart in zip(
            self.used, found.mean, found.sd, found.mohos, found.apart, strict=True
        ):
            rows[member] |= {
                "moho_depth": float(mean),
                "moho_depth_sd": float(sd),
                "mohos": int(mohos),
            }
            if apart > 0.5:
                rows[member] |= {
                    "status": "stands apart",
                    "reason": "Its Moho is unlike its neighbours', so it counts little in the maps.",
                }
        if silent := [member for member in self.members if member.is_silent]:
            places = points(*np.array([(m.latitude, m.longitude) for m in silent]).T)
            predicted = self.fields["moho_depth"].at(Neighbourhoods(self.tree, places))
            for member, mean, sd in zip(silent, *predicted, strict=True):
                rows[member] |= {"moho_depth": float(mean), "moho_depth_sd": float(sd), "mohos": 1}
        return list(rows.values())

    def leave_one_out(self, name: str) -> dict[str, Any]:
        """How well each station is predicted from the others."""
        field = self.fields[name]
        misses = field.loo[0] - self.known[name][0]
        return {
            "rms": float(np.sqrt(np.nanmean(misses**2))),
            "within_90": float(np.mean(~(np.abs(misses) > 1.645 * field.loo[1]))),
            "length_km": field.length,
        }
