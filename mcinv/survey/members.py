"""What each station of a survey's folder brings to a 3-D model."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mcinv.data.error_model import ErrorModel, stored_errors
from mcinv.errors import InputError, some_of
from mcinv.formats.results.stored import Profile, Summary
from mcinv.forward.model import FloatArray
from mcinv.posterior.layers import quantities_of
from mcinv.posterior.record import Record

from .hierarchy import Marginals
from .outcomes import Row, read_rows
from .peaks import PAIR, Peaks, divided, fitted_peaks, gaussian_peak
from .profiles import node_values

Values = dict[str, list[float]]  # by name, the mean and the sd

# Flags under which the data are fitted but leave a choice; and those under which they show little.
_AMBIGUOUS = {"rival_mohos", "unresolved", "on_bound", "masked", "low_energy", "slow_mantle"}
_FAINT = {"no_moho", "no_data", "data_disagree"}
_MODELS, _FEWEST = 300, 8  # draws of each family that are used, and under which it is dropped
_FARTHEST = 3.0  # sd from a family's centre, beyond which too few of its draws are left
_UNKNOWN_RATIO = 0.3  # the sd that stands for a Vp/Vs that the prior fixed


class Family(NamedTuple):
    """Values as linear functions of the Moho depth and Vp/Vs, fitted to the draws under one Moho.

    Following them is reweighting the draws, with no noise from the few that are left.
    """

    centre: FloatArray
    sd: FloatArray
    table: FloatArray  # [value, its mean or its residual sd or one of its two slopes]


@dataclass(frozen=True, eq=False)
class Member:
    """``alone`` holds the station's own results, and ``resolved`` names those that it may map.

    ``prior`` and ``dispersion`` are the means and precisions of the two Gaussians that its
    ``posterior`` owes to no datum of its own. ``velocity_error`` is the Moho's error from that of
    the crust's velocity, in km. ``reason`` says why it is left out.
    """

    name: str
    folder: Path
    latitude: float
    longitude: float
    elevation: float = np.nan  # km
    alone: Values = field(default_factory=dict)
    resolved: frozenset[str] = frozenset()
    posterior: Peaks | None = None
    names: Sequence[str] = ()
    families: Sequence[Family] = ()
    prior: tuple[Sequence[float], Sequence[float]] = (0, 0), (0, 0)
    dispersion: tuple[float, float] | None = None
    velocity_error: float = 0.0
    reason: str = ""
    is_faint: bool = False
    recipe: str = ""  # its prior and its model of errors

    @property
    def is_at_sea(self) -> bool:
        return "water_thickness" in self.names and "ice_thickness" not in self.names

    def likelihood(self, sharers: float) -> tuple[Peaks, float]:
        """That of its own data, and the part of the Moho's sd that its neighbours share.

        Of the dispersion that so many stations share, it keeps only its part.
        """
        assert self.posterior
        centre, precision = np.array(self.prior, float)
        if self.dispersion:
            parts = np.array([precision[0], (sharers - 1) * self.dispersion[1]]) / sharers
            centre[0] = parts @ [centre[0], self.dispersion[0]] / (parts.sum() + 1e-300)
            precision[0] = parts.sum()
        peaks = divided(self.posterior, centre, precision)
        at_fixed_ratio = np.linalg.inv(peaks.covariance)[:, 0, 0] ** -0.5
        shared = min(self.velocity_error, 0.9 * at_fixed_ratio.min())
        return peaks._replace(covariance=peaks.covariance - np.diag([shared**2, 0])), shared

    def given(self, found: Marginals) -> tuple[Values, bool]:
        """Its values given the array, and whether its own draws reach as far as that."""
        centre, sd, tables = (
            np.array(v)[np.maximum(found.family, 0)] for v in zip(*self.families, strict=True)
        )
        shift, slopes = found.mean - centre, tables[..., 2:]
        reached = np.clip(shift, -_FARTHEST * sd, _FARTHEST * sd)
        mean = tables[..., 0] + np.einsum("svi,si->sv", slopes, reached)
        variance = tables[..., 1] ** 2 + np.sum(slopes @ found.covariance * slopes, axis=-1)
        for k, name in enumerate(PAIR):
            if sd[0, k] > 1e-9:
                column = self.names.index(name)
                mean[:, column], variance[:, column] = found.mean[:, k], found.covariance[:, k, k]
        pairs = np.column_stack(
            [mean.mean(axis=0), np.sqrt(variance.mean(axis=0) + mean.var(axis=0))]
        )
        is_reached = np.mean((shift != reached)[sd > 1e-9]) < 0.25 if np.any(sd > 1e-9) else True
        return dict(zip(self.names, pairs.tolist(), strict=True)), bool(is_reached)


def from_values(values: Values) -> dict[str, Any]:
    """The fields of a member of which only means and sds are known."""
    mean, sd = np.array([values.get(name, [1.75, 0]) for name in PAIR]).T
    table = np.pad(np.array(list(values.values())), ((0, 0), (0, 2)))
    posterior = gaussian_peak(mean, np.where(sd > 1e-9, sd, [0, _UNKNOWN_RATIO]))
    return {"posterior": posterior, "names": list(values), "families": [Family(mean, sd, table)]}


def from_draws(record: Record) -> dict[str, Any]:
    """The fields of a member that follow from its posterior."""
    family, pair = record.family.ravel(), np.column_stack([record[name].ravel() for name in PAIR])
    is_kept = np.bincount(family)[family] >= _FEWEST
    points = record["parameters"].reshape(family.size, -1)[is_kept]
    family, pair = np.unique(family[is_kept], return_inverse=True)[1], pair[is_kept]
    families, tables = [], []
    for label in range(family.max() + 1):
        own = np.flatnonzero(family == label)
        own = own[:: own.size // _MODELS + 1]
        models = record.prior.models(points[own])
        # A unit that is absent under one of the Mohos has no velocities there.
        values = node_values(models) | quantities_of(record.prior, models)
        centre, sd, table = (
            pair[own].mean(axis=0),
            pair[own].std(axis=0),
            np.array(list(values.values())).T,
        )
        offsets = (pair[own] - centre) * (sd > 1e-9)
        slopes = np.linalg.lstsq(offsets, table - table.mean(axis=0))[0]
        rows = np.column_stack(
            [table.mean(axis=0), (table - offsets @ slopes).std(axis=0), slopes.T]
        )
        tables.append(dict(zip(values, rows, strict=True)))
        rows = np.array([(tables[0] | tables[-1])[name] for name in tables[0]])
        families.append(Family(centre, sd, rows))
    peaks = fitted_peaks(pair, family)
    if pair[:, 1].std() < 1e-9:
        peaks.covariance[:, 1, 1] = _UNKNOWN_RATIO**2
    ranges = [record.prior.ranges.get(name) for name in PAIR]
    prior = [(r.mean, r.sd**-2) if r and np.isfinite(r.sd) else (0, 0) for r in ranges]
    speed, error = tables[0]["crust_vp"][:2]
    return {
        "posterior": peaks,
        "names": list(tables[0]),
        "families": families,
        "prior": tuple(zip(*prior, strict=True)),
        "velocity_error": families[0].centre[0]
        * np.hypot(error, tables[0]["crust_vp"][2] * families[0].sd[0])
        / speed,
    }


def _resolved(info: Summary) -> frozenset[str]:
    """Neighbours may settle whatever hangs on the Moho, so only the other flags count."""
    flags = [flag for flag in info.verdict if not flag.bears_on("moho_depth")]
    names = {name for name in info.parameters if not any(flag.bears_on(name) for flag in flags)}
    is_asked_for = info.extras.get("lithosphere", {}).get("asked_for", True)
    return frozenset((names | set(PAIR)) - (set() if is_asked_for else {"lab_depth"}))


def _recipe(info: Summary) -> str:
    """Its prior and its error model. Both defaults have changed between releases, under one name."""
    recipe = f"{info.settings.get('prior', 'an unnamed prior')} with {info.errors} errors"
    if info.errors == "independent" or not set(info.fits or ()) - {"constraints"}:
        return recipe
    if not (values := info.settings.get("error_model")):
        return f"{recipe} of an earlier release"
    usual, values = asdict(ErrorModel()), asdict(stored_errors(values))
    changes = [f"{k} = {v}" for k, v in values.items() if v != usual.get(k) and k != "model_error"]
    return recipe + f" and {some_of(changes, 3)}" * bool(changes)


def _member(folder: Path, row: Row) -> Member:
    place, found = row, dict[str, Any]()
    try:
        if row.get("status", "done") != "done":
            raise InputError(row.get("reason") or row["status"])
        info = Summary.read(folder / "summary.json")
        if info.method:
            raise InputError("it is an H-κ stack; grid takes the inversions of mcinv survey")
        flags = [flag for flag in info.verdict if flag.bears_on("moho_depth")]
        reasons, codes = " ".join(flag.text for flag in flags), {flag.code for flag in flags}
        place, alone = info.location or {}, info.extras.get("dispersion_moho")
        found |= {
            "alone": {key: [item["mean"], item["sd"]] for key, item in info.parameters.items()},
            "resolved": _resolved(info),
            "recipe": _recipe(info),
            "is_faint": bool(codes & (_FAINT | {"unresolved"})),
            "dispersion": alone and (alone["mean"], alone["sd"] ** -2),
        }
        # Without knowing what its dispersion said, a faint station cannot be kept from repeating it.
        has_curves = any(name.startswith(("rayleigh", "love")) for name in info.fits or ())
        is_repeating = found["is_faint"] and has_curves and not alone
        if codes - _AMBIGUOUS - _FAINT or "no_data" in codes or is_repeating:
            raise InputError(reasons)
        if None in (place.get("latitude"), place.get("longitude")):
            raise InputError("its station file gives no latitude and longitude")
        path = folder / "posterior.nc"
        if info.reliable and not path.exists() and (stored := Profile.of(folder, info)):
            found |= from_values(stored.values | found["alone"])
        else:
            found |= from_draws(Record.read(path, draws_only=True))
    except InputError as error:
        found["reason"] = str(error)
    numbers = np.array([place.get(key) for key in ("latitude", "longitude", "elevation_m")], float)
    return Member(
        row.get("station", folder.name), folder, *(numbers / [1, 1, 1000]).tolist(), **found
    )


def read_members(survey: Path) -> list[Member]:
    """Every station that stations.csv lists, or that has a folder."""
    if not ((survey / "stations").is_dir() or read_rows(survey)):
        raise InputError(f"{survey}: holds no stations folder; give the output of mcinv survey")
    rows = {p.name: Row() for p in survey.glob("stations/*") if p.is_dir()} | read_rows(survey)
    return [_member(survey / "stations" / name, rows[name]) for name in sorted(rows)]
