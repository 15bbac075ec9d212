"""What each station of a survey's folder brings to a 3-D model."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mcinv.data.error_model import ErrorModel, stored_errors
from mcinv.data.observations import REFERENCE_SLOWNESS
from mcinv.data.sphere import points
from mcinv.errors import InputError, some_of
from mcinv.formats.earth.global_maps import CREDIT
from mcinv.formats.results.stored import Profile, Summary
from mcinv.forward.model import FloatArray
from mcinv.forward.quantities import OF_THE_SEDIMENT
from mcinv.forward.travel_times import vertical_slowness
from mcinv.posterior.layers import quantities_of
from mcinv.posterior.record import Record
from mcinv.priors import Prior
from mcinv.priors.catalogue import DEFAULT_PRIOR, TILTED_PRIOR

from .hierarchy import Marginals
from .outcomes import Row, read_rows
from .peaks import PAIR, Peaks, divided, fitted_peaks, gaussian_peak
from .profiles import node_values

# These are never below zero, and are mapped through their square roots.
ROOTED = *OF_THE_SEDIMENT, "moho_width"
Values = dict[str, list[float]]  # by name, the mean and the sd

# Flags under which the data are fitted but leave a choice; and those under which they show little.
_AMBIGUOUS = {"rival_mohos", "unresolved", "on_bound", "masked", "low_energy", "slow_mantle"}
_FAINT = {"no_moho", "no_data", "data_disagree"}
_MODELS, _FEWEST = 300, 8  # draws of each family that are used, and under which it is dropped
_PRIOR_DRAWS = 3000
_UNSHAPED = 0.8  # chosen: the share of the prior's sd from which a Moho is much as the prior has it
_PS_SHARE = 0.55  # about that of the sediment's S time in the delay of Ps
_FARTHEST = 3.0  # sd from a family's centre, beyond which too few of its draws are left
_GLOBAL_CELL = 3.0  # chosen, so that it reaches across a cell of the global maps
_NEVER_FAR = 100.0  # chosen: km from an array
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

    ``prior`` and ``dispersion`` are the means and precisions of the two Gaussians that its ``posterior``
    owes to no datum of its own. ``before`` is its prior's regression of each value.
    ``velocity_error`` is the Moho's error from that of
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
    before: tuple[Sequence[str], Family] | None = None
    dispersion: tuple[float, float] | None = None
    velocity_error: float = 0.0
    reason: str = ""
    is_faint: bool = False
    recipe: str = ""  # its prior and its model of errors
    map_cell: float = 1.0  # how many times further than usual its dispersion is shared
    verdict: str = ""  # why it is not reliable by itself
    probabilities: dict[str, float] = field(default_factory=dict)

    @property
    def is_at_sea(self) -> bool:
        return "water_thickness" in self.names and "ice_thickness" not in self.names

    def likelihood(self, sharers: float) -> tuple[Peaks, float]:
        """That of its own data, and the part of the Moho's sd that its neighbours share.

        Of the dispersion that so many stations share, it keeps only its part.
        """
        assert self.posterior
        (centre, precision), peaks = np.array(self.prior, float), self.posterior
        if self.dispersion and sharers > 1:  # what the surface waves say has the prior in it
            others = np.array([(1 - 1 / sharers) * self.dispersion[1], 0])
            peaks = divided(peaks, np.array([self.dispersion[0], 0]), others, is_prior=False)
            precision[0] /= sharers
        peaks = divided(peaks, centre, precision)
        at_fixed_ratio = np.linalg.inv(peaks.covariance)[:, 0, 0] ** -0.5
        shared = min(self.velocity_error, 0.9 * at_fixed_ratio.min())
        return peaks._replace(covariance=peaks.covariance - np.diag([shared**2, 0])), shared

    def given(self, found: Marginals) -> tuple[dict[str, FloatArray], bool]:
        """Its values given the array, and whether its own draws reach as far as that.

        Each has its mean, its sd at a fixed Moho and Vp/Vs, its slopes by those, and its whole sd. Then come the
        first four of those under its prior. All of its modes count, by the array's chances of them.
        """
        centre, sd, tables = (
            np.array(v)[np.maximum(found.family, 0)] for v in zip(*self.families, strict=True)
        )
        shift, slopes = found.mean - centre, tables[..., 2:]
        reached = np.clip(shift, -_FARTHEST * sd, _FARTHEST * sd)
        mean = tables[..., 0] + np.einsum("svi,si->sv", slopes, reached)
        variance = np.mean(tables[..., 1] ** 2, axis=0) + mean.var(axis=0)
        whole = variance + np.sum(slopes @ found.covariance * slopes, axis=-1).mean(axis=0)
        prior = np.full((len(self.names), 4), np.nan)
        if self.before:
            names, (middle, _, table) = self.before
            prior = table[[names.index(name) for name in self.names]]
            prior[:, 0] += prior[:, 2:] @ (found.mean.mean(axis=0) - middle)
        rows = np.column_stack(
            [mean.mean(axis=0), variance**0.5, slopes.mean(axis=0), whole**0.5, prior]
        )
        is_reached = np.mean((shift != reached)[sd > 1e-9]) < 0.25 if np.any(sd > 1e-9) else True
        return dict(zip(self.names, rows, strict=True)), bool(is_reached)


def crustal_ps(values: Mapping[str, Any]) -> FloatArray:
    """About the delay of Ps, in s, from the other quantities. What is left of it is mapped as ``ps_excess``."""
    thickness = values["moho_depth"] - values["sediment_thickness"] - values["cover_thickness"]
    vp, vs = values["crust_vp"], values["crust_vp"] / values["crust_vpvs"]
    per_km = vertical_slowness(vs, REFERENCE_SLOWNESS) - vertical_slowness(vp, REFERENCE_SLOWNESS)
    return thickness * per_km + _PS_SHARE * values["sediment_time"]


def _regressions(prior: Prior, draws: FloatArray) -> tuple[list[str], Family]:
    """A unit that is absent from all of these models has no velocities."""
    values = node_values(models := replace(prior.models(draws), tilt=None)) | quantities_of(
        prior, models
    )
    values["ps_excess"] = values.pop("ps_time") - crustal_ps(values)
    values |= {name: np.sqrt(values[name]) for name in ROOTED if name in values}
    pair, table = (
        np.column_stack([values[name] for name in PAIR]),
        np.array(list(values.values())).T,
    )
    centre, sd = pair.mean(axis=0), pair.std(axis=0)
    slopes = np.linalg.lstsq(offsets := (pair - centre) * (sd > 1e-9), table - table.mean(axis=0))[
        0
    ]
    rows = np.column_stack([table.mean(axis=0), (table - offsets @ slopes).std(axis=0), slopes.T])
    return list(values), Family(centre, sd, rows)


@lru_cache(4)  # the stations of a survey mostly have the same one
def _of_prior(prior: Prior) -> tuple[list[str], Family]:
    return _regressions(prior, prior.draw(_PRIOR_DRAWS))


def from_values(values: Values) -> dict[str, Any]:
    """The fields of a member of which only means and sds are known."""
    mean, sd = np.array([values.get(name, [1.75, 0]) for name in PAIR]).T
    table = np.pad(np.array(list(values.values()), float), ((0, 0), (0, 2)))
    for row in (row for name, row in zip(values, table, strict=True) if name in ROOTED):
        low, high = np.sqrt(np.maximum([row[0] - row[1], row[0] + row[1]], 0))
        row[:2] = (high + low) / 2, (high - low) / 2
    posterior = gaussian_peak(mean, np.where(sd > 1e-9, sd, [0, _UNKNOWN_RATIO]))
    return {"posterior": posterior, "names": list(values), "families": [Family(mean, sd, table)]}


def from_draws(record: Record) -> dict[str, Any]:
    """The fields of a member that follow from its posterior."""
    family, pair = record.family.ravel(), np.column_stack([record[name].ravel() for name in PAIR])
    is_kept = np.bincount(family)[family] >= _FEWEST
    draws = record["parameters"].reshape(family.size, -1)[is_kept]
    family, pair = np.unique(family[is_kept], return_inverse=True)[1], pair[is_kept]
    families, tables, before = [], [], _of_prior(record.prior)
    for label in range(family.max() + 1):
        own = np.flatnonzero(family == label)
        names, found = _regressions(record.prior, draws[own[:: own.size // _MODELS + 1]])
        tables.append(
            {name: row for name, row in zip(names, found.table, strict=True) if name in before[0]}
        )
        families.append(
            found._replace(table=np.array([(tables[0] | tables[-1])[name] for name in tables[0]]))
        )
    centre, sd, _ = before[1]
    peaks = fitted_peaks(pair, family, _UNSHAPED * sd[0])
    if pair[:, 1].std() < 1e-9:
        peaks.covariance[:, 1, 1] = _UNKNOWN_RATIO**2
    # A uniform range of depth is no part of a peak within it. Any other prior is taken as the Gaussian of its draws.
    depths = record.prior.ranges.get("moho_depth")
    is_flat = depths is not None and np.isinf(depths.sd) and pair[:, 0].std() < _UNSHAPED * sd[0]
    precision = np.where((sd > 1e-9) & np.array([not is_flat, True]), 1 / (sd**2 + 1e-30), 0)
    speed, error = tables[0]["crust_vp"][:2]
    return {
        "posterior": peaks,
        "names": list(tables[0]),
        "families": families,
        "prior": (centre, precision),
        "before": before,
        "velocity_error": families[0].centre[0]
        * np.hypot(error, tables[0]["crust_vp"][2] * families[0].sd[0])
        / speed,
    }


def _resolved(info: Summary) -> frozenset[str]:
    """Neighbours may settle whatever hangs on the Moho, so only the other flags count."""
    flags = [f for f in info.verdict if not f.bears_on("moho_depth") and f.code != "rival_values"]
    names = {name for name in info.parameters if not any(flag.bears_on(name) for flag in flags)}
    is_asked_for = info.extras.get("lithosphere", {}).get("asked_for", True)
    return frozenset((names | set(PAIR)) - (set() if is_asked_for else {"lab_depth"}))


def _recipe(info: Summary) -> str:
    """Its prior and its error model. Both defaults have changed between releases, under one name."""
    recipe = f"{info.settings.get('prior', 'an unnamed prior')} with {info.errors} errors"
    recipe = recipe.replace(TILTED_PRIOR, DEFAULT_PRIOR)  # they mix, since one contains the other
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
            "verdict": reasons,
            "map_cell": _GLOBAL_CELL if any(CREDIT in note for note in info.notes) else 1.0,
            "probabilities": info.probabilities or {},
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


def _misplaced(members: list[Member]) -> Iterator[Member]:
    """The members, with a reason for each that lies far from the array, at a place that tells of a slip."""
    placed = [m for m in members if not m.reason]
    north, east = np.array([(m.latitude, m.longitude) for m in placed]).reshape(-1, 2).T
    places = points(north, east)
    distance = np.linalg.norm(
        places - (middle := np.median(places, axis=0) if placed else 0), axis=1
    )
    extent, reasons = np.quantile(distance, 0.7) if len(placed) > 3 else np.inf, {}
    for i in np.flatnonzero(distance > 3 * extent + _NEVER_FAR):
        slips = {
            "its position is missing, and written as 0°, 0°": north[i] == east[i] == 0,
            **{
                slip: np.linalg.norm(points(*place) - middle) < 3 * extent + _NEVER_FAR / 2
                for slip, place in {
                    "the sign of its longitude is wrong": (north[i], -east[i]),
                    "the sign of its latitude is wrong": (-north[i], east[i]),
                    "its latitude and longitude are swapped": (east[i], north[i]),
                }.items()
            },
            "its position is wrong; else grid it apart": distance[i]
            > 20 * extent + 10 * _NEVER_FAR,
        }
        for slip in [slip for slip, fits in slips.items() if fits][:1]:
            where = (
                f"{north[i]:g}°, {east[i]:g}°, {distance[i]:.0f} km from the middle of the array"
            )
            reasons[placed[i]] = f"It lies at {where}. Perhaps {slip}."
    return (replace(m, reason=reasons[m], latitude=np.nan) if m in reasons else m for m in members)


def read_members(survey: Path) -> list[Member]:
    """Every station that stations.csv lists, or that has a folder."""
    if not ((survey / "stations").is_dir() or read_rows(survey)):
        raise InputError(f"{survey}: holds no stations folder; give the output of mcinv survey")
    rows = {p.name: Row() for p in survey.glob("stations/*") if p.is_dir()} | read_rows(survey)
    return list(
        _misplaced([_member(survey / "stations" / name, rows[name]) for name in sorted(rows)])
    )
