"""The results of many stations, as a crust that can be read anywhere among them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from mcinv.errors import InputError
from mcinv.formats.stored import Profile, Summary
from mcinv.forward.model import FloatArray
from mcinv.posterior.record import Record

from .kriging import Field, Neighbourhoods
from .outcomes import Row, read_rows
from .profiles import profile
from .sphere import points

_FEWEST = 3
_PLACES_AT_ONCE = 8000


@dataclass(frozen=True, eq=False)
class Member:
    """A station's result. ``values`` maps names to mean and sd; ``reason`` says why it is left out."""

    name: str
    folder: Path
    latitude: float
    longitude: float
    values: dict[str, list[float]]
    reason: str = ""
    recipe: str = ""  # its prior and its model of errors


def _member(folder: Path, row: Row) -> Member:
    name, place = row.get("station", folder.name), row
    values, reason, recipe = {}, "", ""
    try:
        if row.get("status", "done") != "done":
            raise InputError(row.get("reason") or row["status"])
        info = Summary.read(folder / "summary.json")
        place = info.location or {}
        recipe = f"{info.settings.get('prior', 'an unnamed prior')} with {info.errors} errors"
        if not info.reliable:
            raise InputError(" ".join(info.reasons or info.warnings))
        if None in (place.get("latitude"), place.get("longitude")):
            raise InputError("its station file gives no latitude and longitude")
        stored = Profile.of(folder, info)
        values = stored.values if stored else profile(Record.read(folder / "posterior.nc"))
        values |= {key: [item["mean"], item["sd"]] for key, item in info.parameters.items()}
    except InputError as error:
        reason = str(error)
    latitude, longitude = np.array([place.get("latitude"), place.get("longitude")], float).tolist()
    return Member(name, folder, latitude, longitude, values, reason, recipe)


def read_members(survey: Path) -> list[Member]:
    """Every station that stations.csv lists, or that has a folder."""
    if not ((survey / "stations").is_dir() or read_rows(survey)):
        raise InputError(f"{survey}: holds no stations folder; give the output of mcinv survey")
    rows = {p.name: Row() for p in survey.glob("stations/*") if p.is_dir()} | read_rows(survey)
    return [_member(survey / "stations" / name, rows[name]) for name in sorted(rows)]


class Volume:
    """``reach`` is how far from a station, in km, the crust counts as known."""

    def __init__(self, members: list[Member], source: object, reach: float | None = None) -> None:
        self.members, self.used = members, [member for member in members if not member.reason]
        if len(self.used) < _FEWEST:
            first = next((f"; for instance {m.name}: {m.reason}" for m in members if m.reason), "")
            raise InputError(
                f"{source}: only {len(self.used)} of {len(members)} stations are usable, and a "
                f"model needs {_FEWEST}{first}"
            )
        self.latitude, self.longitude = np.array([(m.latitude, m.longitude) for m in self.used]).T
        self.tree = KDTree(points(self.latitude, self.longitude))
        own = Neighbourhoods(self.tree)
        self.spacing = float(np.median(own.distance[:, :3][:, -1]))
        if self.spacing < 0.01:
            raise InputError(f"{source}: the stations are all in one place")
        self.reach = reach or 1.5 * self.spacing
        self.known: dict[str, FloatArray] = {}  # [mean or sd, station]
        for name in dict.fromkeys(name for member in self.used for name in member.values):
            absent = [0.0, 0.0] if name.endswith("_thickness") else [np.nan, np.nan]
            self.known[name] = np.array([member.values.get(name, absent) for member in self.used]).T
        self.fields = {name: Field(self.tree, own, *values) for name, values in self.known.items()}

    def at(self, places: FloatArray) -> tuple[np.ndarray, dict[str, tuple[FloatArray, FloatArray]]]:
        """Which places are within reach, and each field with its sd at those."""
        inside = self.tree.query(places)[0] <= self.reach
        found = {name: np.zeros((2, inside.sum())) for name in self.fields}
        for start in range(0, inside.sum(), _PLACES_AT_ONCE):
            part = slice(start, start + _PLACES_AT_ONCE)
            near = Neighbourhoods(self.tree, places[inside][part])
            for name, field in self.fields.items():
                found[name][:, part] = field.at(near)
        return inside, {name: (np.maximum(mean, 0), sd) for name, (mean, sd) in found.items()}

    def leave_one_out(self, name: str) -> dict[str, Any]:
        """How well each station is predicted from the others."""
        field = self.fields[name]
        misses = field.loo[0] - self.known[name][0]
        return {
            "rms": float(np.sqrt(np.nanmean(misses**2))),
            "within_90": float(np.mean(~(np.abs(misses) > 1.645 * field.loo[1]))),
            "length_km": field.length,
        }
