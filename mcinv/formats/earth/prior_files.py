"""Finds the prior that a user asks for, by name or as a file."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mcinv.data.observations import LOWEST_LAND
from mcinv.data.station import Station
from mcinv.errors import InputError, Remarks
from mcinv.formats.files import PathLike, read_toml
from mcinv.forward.model import LayeredModel
from mcinv.priors import Prior, PriorError, named_prior, parse_prior, prior_names

from .crust1 import crust1_model
from .models import parse_model


@contextmanager
def _blaming(source: object) -> Iterator[None]:
    try:
        yield
    except PriorError as error:
        raise InputError(f"{source}: {error}") from None


def find_prior(name: PathLike, remarks: Remarks, folder: Path = Path()) -> Prior:
    """A named prior, or the one in a TOML file relative to ``folder``."""
    path = folder / name
    if str(name) not in prior_names() and (path.is_file() or path.suffix):
        with _blaming(path):
            return parse_prior(read_toml(path, remarks), path.stem)
    with _blaming("prior"):
        return named_prior(str(name))


def find_centre(
    settings: Mapping[str, Any],
    folder: Path,
    position: tuple[float | None, float | None],
    source: object,
    remarks: Remarks,
) -> LayeredModel | None:
    """The model that the key ``centre`` or ``crust1`` names, if either is set."""
    centre, crust1 = settings.get("centre"), settings.get("crust1")
    if centre is not None and crust1 is not None:
        raise InputError(f"{source}: give centre or crust1, not both")
    if centre is not None:
        remarks.notes.append(f"the prior is centred on {centre}")
        return parse_model(folder / str(centre), remarks)
    if crust1 is None:
        return None
    if position[0] is None or position[1] is None or not abs(position[0]) <= 90:
        raise InputError(f"{source}: crust1 needs a latitude and a longitude")
    model = crust1_model(folder / str(crust1), position[0], position[1])
    remarks.notes.append(
        f"the prior is centred on CRUST1.0, whose Moho is at {model.depths[-1]:.1f} km"
    )
    return model


def is_at_sea(prior: Prior) -> bool:
    return prior.units[0].role == "water"


def under_water(prior: Prior, elevation_m: float | None, source: object) -> Prior:
    """With the water of the prior ocean as deep as the station lies. A user's own range stays."""
    if not (is_at_sea(prior) and elevation_m and elevation_m < 0):
        return prior
    if prior.ranges.get("water_thickness") != named_prior("ocean").ranges["water_thickness"]:
        return prior
    with _blaming(source):
        return prior.with_bounds({"water_thickness": -elevation_m / 1000})


def remark_on_water(prior: Prior, elevation_m: float | None, remarks: Remarks) -> None:
    """Say where depths are measured from, and whether the prior suits the station's elevation."""
    if is_at_sea(prior):
        water = prior.units[0].thickness or prior.units[0].ranges("bottom")[0]
        how = "is free" if water.free else f"is {water.low:g} km deep"
        remarks.notes.append(
            f"the station is under water, which {how}; depths are below the sea surface"
        )
        if elevation_m and elevation_m > 0:
            remarks.warnings.append(
                f"the prior {prior.name} puts the station under water, but its elevation is "
                f"{elevation_m:+g} m; a depth of water is a negative elevation_m"
            )
    elif elevation_m and elevation_m < LOWEST_LAND and all(u.role != "water" for u in prior.units):
        remarks.warnings.append(
            f"the station is {-elevation_m:g} m below sea level, but the prior {prior.name} has no water; "
            "on the sea floor, use the prior ocean"
        )


def centred(prior: Prior, model: LayeredModel | None, source: object) -> Prior:
    with _blaming(source):
        return prior if model is None else prior.centred_on(model)


def adjusted(prior: Prior, settings: Mapping[str, Any], source: object, remarks: Remarks) -> Prior:
    """The prior with the rest of a station file's ``[prior]`` table applied."""
    if not settings:
        return prior
    before = prior.names
    with _blaming(f"{source}: [prior]"):
        prior = prior.with_bounds(settings)
    if "soft_thickness" in set(before) - set(prior.names):
        settings = {"soft_thickness": 0, **settings}
    remarks.notes.append(
        f"prior {prior.name}: " + ", ".join(f"{k} = {v}" for k, v in settings.items())
    )
    return prior


def other_prior(choice: PathLike | Prior, station: Station, remarks: Remarks) -> Prior:
    """A prior in place of the station file's own.

    A Prior object stays as it is. One given by name or file takes the station file's centre and bounds on
    the parameters that it leaves free, so that ``fixed-vpvs`` keeps its ratio fixed.
    """
    if isinstance(choice, Prior):
        return choice
    prior, bounds = find_prior(choice, remarks), station.bounds
    if "water_thickness" not in bounds:
        prior = under_water(prior, station.elevation_m, choice)
    prior = centred(prior, station.centre, choice)
    free = {name for name, item in prior.ranges.items() if item.free}
    free |= {name.rpartition("_")[0] for name in prior.names}
    if skipped := [name for name in bounds if name not in free]:
        remarks.warnings.append(
            f"the prior {prior.name} has no free {', '.join(skipped)}, so the station file's "
            "bounds on that do not apply"
        )
    return adjusted(prior, {k: v for k, v in bounds.items() if k in free}, choice, remarks)
