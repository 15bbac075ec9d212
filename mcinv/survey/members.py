"""What each station of a survey's folder brings to a 3-D model."""

from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np

from mcinv.data.error_model import ErrorModel
from mcinv.errors import InputError, some_of
from mcinv.formats.stored import Profile, Summary
from mcinv.forward.model import FloatArray
from mcinv.forward.quantities import reported_quantities
from mcinv.posterior.record import Record

from .neighbours import FAMILIES, SILENT, Draws, gaussian_draws, resampled
from .outcomes import Row, read_rows
from .profiles import node_values, profile

Values = dict[str, list[float]]  # by name, the mean and the sd

# Flags under which the data are fitted but leave a choice; and those under which they show nothing.
_AMBIGUOUS = {"rival_mohos", "unresolved", "on_bound", "masked", "low_energy", "slow_mantle"}
_UNINFORMED = {"no_moho", "no_data"}
_NARROW = 1.5  # km; a single peak with a smaller sd is a Gaussian that no prior has moved
_MODELS = 400  # of each family
_FARTHEST = 3.0  # sd of a Gaussian prior, beyond which its few draws are not weighed up further


@dataclass(frozen=True, eq=False)
class Member:
    """``families`` holds the values under each of its Mohos, and ``alone`` the Moho's mean and sd.

    ``reason`` says why it is left out. It ``is_silent`` if that is only for showing no Moho.
    """

    name: str
    folder: Path
    latitude: float
    longitude: float
    families: list[Values] = field(default_factory=list)
    draws: Draws | None = None
    alone: tuple[float, float] = (np.nan, np.nan)
    reason: str = ""
    is_silent: bool = False
    recipe: str = ""  # its prior and its model of errors

    @property
    def is_at_sea(self) -> bool:
        return "water_thickness" in self.families[0] and "ice_thickness" not in self.families[0]

    def values(self, shares: FloatArray) -> Values:
        """Over its families, in these shares."""
        if len(self.families) == 1:
            return self.families[0]
        names, shares = list(self.families[0]), shares[: len(self.families)]
        mean, sd = np.array([[f[name] for name in names] for f in self.families]).transpose(2, 0, 1)
        spread = np.sqrt(shares @ (sd**2 + (mean - shares @ mean) ** 2))
        return dict(zip(names, np.column_stack([shares @ mean, spread]).tolist(), strict=True))


def _divided_by_prior(record: Record) -> tuple[list[Values], Draws]:
    depth, family = record["moho_depth"].ravel(), np.minimum(record.family.ravel(), FAMILIES - 1)
    weights = np.ones(depth.size)
    if prior := record.prior.ranges.get("moho_depth"):
        weights = np.exp(np.minimum(np.abs(depth - prior.mean) / prior.sd, _FARTHEST) ** 2 / 2)
    points, families = record["parameters"].reshape(depth.size, -1), []
    for label in range(family.max() + 1):
        own = np.flatnonzero(family == label)
        own = own[:: own.size // _MODELS + 1]
        models = record.prior.models(points[own])
        values = node_values(models) | reported_quantities(models)
        table = np.array(list(values.values()))
        mean = np.average(table, 1, weights[own])
        sd = np.sqrt(np.average((table - mean[:, None]) ** 2, 1, weights[own]))
        families.append(dict(zip(values, np.column_stack([mean, sd]).tolist(), strict=True)))
    # A unit that is absent under one of the Mohos has no velocities there.
    return [families[0] | values for values in families], resampled(depth, family, weights)


def _result(folder: Path, info: Summary) -> tuple[list[Values], Draws]:
    moho, path = info.parameters["moho_depth"], folder / "posterior.nc"
    is_plain = len(info.families) < 2 and moho["sd"] < _NARROW
    if not info.reliable or not (is_plain or not path.exists()):
        return _divided_by_prior(Record.read(path, draws_only=True))
    stored = Profile.of(folder, info)
    values = stored.values if stored else profile(Record.read(path))
    values |= {key: [item["mean"], item["sd"]] for key, item in info.parameters.items()}
    return [values], gaussian_draws(moho["mean"], moho["sd"])


def _is_silent(info: Summary, codes: set[str]) -> bool:
    is_wide = info.parameters["moho_depth"]["sd"] > SILENT or "unresolved" in codes
    return bool(codes & _UNINFORMED) or (is_wide and len(info.families) < 2)


def _recipe(info: Summary) -> str:
    """Its prior and its error model. Both defaults have changed between releases, under one name."""
    recipe = f"{info.settings.get('prior', 'an unnamed prior')} with {info.errors} errors"
    if info.errors == "independent" or not set(info.fits or ()) - {"constraints"}:
        return recipe
    if not (values := info.settings.get("error_model")):
        return f"{recipe} of an earlier release"
    usual = asdict(ErrorModel())
    changes = [f"{k} = {v}" for k, v in values.items() if v != usual.get(k) and k != "model_error"]
    return recipe + f" and {some_of(changes, 3)}" * bool(changes)


def _member(folder: Path, row: Row) -> Member:
    place, found = row, dict[str, object]()
    try:
        if row.get("status", "done") != "done":
            raise InputError(row.get("reason") or row["status"])
        info = Summary.read(folder / "summary.json")
        if info.method:
            raise InputError("it is an H-κ stack; grid takes the inversions of mcinv survey")
        place, moho = info.location or {}, info.parameters["moho_depth"]
        found["alone"] = moho["mean"], moho["sd"]
        found["recipe"] = _recipe(info)
        flags = [flag for flag in info.verdict if flag.bears_on("moho_depth")]
        reasons, codes = [flag.text for flag in flags], {flag.code for flag in flags}
        if codes - _AMBIGUOUS - _UNINFORMED:
            raise InputError(" ".join(reasons))
        if None in (place.get("latitude"), place.get("longitude")):
            raise InputError("its station file gives no latitude and longitude")
        if _is_silent(info, codes):
            found["is_silent"] = True
            raise InputError(" ".join(reasons) or "its Moho is too uncertain")
        found["families"], found["draws"] = _result(folder, info)
    except InputError as error:
        found["reason"] = str(error)
    latitude, longitude = np.array([place.get("latitude"), place.get("longitude")], float).tolist()
    return Member(row.get("station", folder.name), folder, latitude, longitude, **found)  # type: ignore[arg-type]


def read_members(survey: Path) -> list[Member]:
    """Every station that stations.csv lists, or that has a folder."""
    if not ((survey / "stations").is_dir() or read_rows(survey)):
        raise InputError(f"{survey}: holds no stations folder; give the output of mcinv survey")
    rows = {p.name: Row() for p in survey.glob("stations/*") if p.is_dir()} | read_rows(survey)
    return [_member(survey / "stations" / name, rows[name]) for name in sorted(rows)]
