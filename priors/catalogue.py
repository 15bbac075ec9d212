"""Priors as data: the tables of a prior file, and the named priors that ship as such files."""

import tomllib
from collections.abc import Mapping
from dataclasses import replace
from importlib import resources
from typing import Any

import numpy as np

from .prior import Prior
from .ranges import PriorError
from .units import Unit, parse_unit, unknown

_LEAST_Q = 3  # under this, the dispersion of a constant Q has no meaning
_SETTINGS = ("name", "description", "base", "stack", "below", "errors", "tilt")
DEFAULT_PRIOR, TILTED_PRIOR = "continental", "azimuthal"

# Periods beyond 60 s feel the mantle under 200 km. Velocities of ak135 (Kennett et al. 1995),
# with the density and Q of PREM (Dziewonski & Anderson 1981), coarsely layered.
_DEEP = {"role": "mantle", "qs": 143, "qp": 365}
_AK135: dict[str, dict[str, Any]] = {
    "deep_mantle": {
        "shape": "bridge",
        "bottom": 410,
        "vs": 4.87,
        "vpvs": 1.83,
        "density": 3.48,
        "layers": 4,
    },
    "transition_zone": {"bottom": 660, "vs": 5.34, "vpvs": 1.83, "density": 3.88},
    "lower_mantle": {"vs": 5.96, "vpvs": 1.81, "density": 4.38},
}


def prior_names() -> list[str]:
    """The names of the priors that come with mcinv.

    Examples
    --------
    >>> "continental" in prior_names()
    True
    """
    files = resources.files("mcinv.priors.named").iterdir()
    return sorted(file.name.removesuffix(".toml") for file in files if file.name.endswith(".toml"))


def prior_text(name: str) -> str:
    """The TOML file of a named prior."""
    if name not in prior_names():
        raise PriorError(unknown("prior", name, prior_names()))
    return resources.files("mcinv.priors.named").joinpath(f"{name}.toml").read_text("utf-8")


def named_prior(name: str) -> Prior:
    """One of ``prior_names()``.

    Parameters
    ----------
    name : str
        Such as ``"continental"``.

    Examples
    --------
    >>> named_prior("wu2024").ranges["moho_depth"].high
    80
    """
    return parse_prior(tomllib.loads(prior_text(name)), name)


def default_prior() -> Prior:
    """For a station that names none."""
    prior = named_prior(DEFAULT_PRIOR)
    prior._is_unnamed = True
    return prior


def with_tilt(prior: Prior) -> Prior:
    """The prior azimuthal, with the bounds that the default has been given."""
    tables = tomllib.loads(prior_text(TILTED_PRIOR))
    return Prior(prior.units, TILTED_PRIOR, tables["description"], tilt=tables["tilt"])


def _with_base(tables: Mapping[str, Any]) -> dict[str, Any]:
    if "base" not in tables:
        return dict(tables)
    merged = _with_base(tomllib.loads(prior_text(tables["base"])))
    for key, value in tables.items():
        if isinstance(value, dict) and isinstance(inherited := merged.get(key), dict):
            for rivals in {"thickness", "bottom"}, {"vs", "vp"}, {"vpvs", "poisson"}:
                if rivals & set(value):
                    inherited = {k: v for k, v in inherited.items() if k not in rivals}
            if "vpvs" in value or "poisson" in value:  # these varied a ratio that is now replaced
                inherited = {
                    k: v for k, v in inherited.items() if k not in ("vp_factor", "vpvs_gradient")
                }
            if value.get("shape", inherited.get("shape")) != inherited.get("shape") == "partition":
                inherited = {k: v for k, v in inherited.items() if k != "layers"}
            value = inherited | value
        merged[key] = value
    return merged


def parse_prior(tables: Mapping[str, Any], name: str) -> Prior:
    """From the tables of a prior file; docs/priors.md describes them.

    Parameters
    ----------
    tables : mapping
        As ``tomllib`` reads them.
    name : str
        Unless the tables give one.

    Examples
    --------
    >>> prior = parse_prior({"base": "wu2024", "crust": {"bottom": [25, 45]}}, "mine")
    >>> prior.ranges["moho_depth"].high
    45
    """
    prior = stored_prior(tables, name)
    for unit in prior.units:
        if np.min(np.append(unit.qs, unit.qp)) < _LEAST_Q:
            raise PriorError(
                f"unit {unit.name!r}: qs and qp must be at least {_LEAST_Q}; give Q, not 1/Q"
            )
    return prior


def stored_prior(tables: Mapping[str, Any], name: str) -> Prior:
    """The same without the checks that earlier releases lacked, so that their results open."""
    merged = _with_base(tables)
    stack, below = merged.get("stack"), merged.get("below", "ak135")
    if not isinstance(stack, list) or not all(isinstance(item, str) for item in stack):
        raise PriorError('list the units from the top down, as in stack = ["crust", "mantle"]')
    for key in tables:
        if key not in (*_SETTINGS, *stack):
            raise PriorError(unknown("key or unit", key, [*_SETTINGS, *stack]))
    if below not in ("ak135", "half-space"):
        raise PriorError(unknown("value of below", below, ["ak135", "half-space"]))
    units: list[Unit] = []
    for key in stack:
        if not isinstance(merged.get(key), dict) or not key.isidentifier():
            raise PriorError(f"the stack names {key!r}, so it needs a table [{key}]")
        units.append(parse_unit(key, merged[key]))
    if units and (units[-1].thickness or units[-1].bottom):
        deep = [parse_unit(key, _DEEP | table) for key, table in _AK135.items()]
        if below == "half-space":
            raise PriorError(f"unit {units[-1].name!r} is the half-space, so it takes no extent")
        if not units[-1].vs or units[-1].poisson:  # nothing to bridge from
            deep[0] = replace(deep[0], shape="constant", layers=1)
        units += deep
    name, description = str(tables.get("name", name)), str(tables.get("description", ""))
    tilt = None if "tilt" in stack else merged.get("tilt")
    if not isinstance(tilt, dict | None):
        raise PriorError("tilt must be a table, as in the prior azimuthal")
    errors = tables.get("errors")  # which is not inherited
    return Prior(units, name, description, errors=errors, tilt=tilt)
