"""Reads the columns that dispersion curves and maps share, into s and km/s."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from mcinv.errors import InputError
from mcinv.forward.model import FloatArray
from mcinv.forward.surface_waves import RATIOS

from .curve_names import SET_COLUMNS, curve_identity, row_labels
from .headings import factor, has, unit_of, words
from .table import Table

COLUMN_NAMES = (
    "sigma",
    "variance",
    "weight",
    "mode",
    "wave",
    "kind",
    "frequency",
    "period",
    "slowness",
    "velocity",
    "value",
)
_VELOCITIES = 0.05, 7.0  # km/s
PERIODS = 0.05, 1000.0  # s


def check_ranges(table: Table, period: FloatArray, value: FloatArray, is_velocity: bool) -> None:
    low, high = _VELOCITIES if is_velocity else (0.01, 100)
    what = (
        "velocity {} is neither km/s nor m/s"
        if is_velocity
        else "{} is not an H/V ratio or an amplification"
    )
    table.require(
        (value >= low) & (value <= high),
        value,
        what + f"; check the column order, or {SET_COLUMNS}",
    )
    inside = (period >= PERIODS[0]) & (period <= PERIODS[1])
    table.require(
        inside, period, f"period {{}} s is outside {PERIODS[0]} to {PERIODS[1]:g} s; {SET_COLUMNS}"
    )
    if is_velocity and period.max() > 15 and value.max() < 1.6:
        raise InputError(
            f"{table.path}: no crust is as slow as {value.max():.3g} km/s at {period.max():g} s; for H/V set "
            'kind = "ellipticity", and for slowness set columns = ["period", "slowness"]'
        )


def sigma_column(table: Table, column: int) -> FloatArray | None:
    sigma = table.numbers(column)
    if not np.any(np.abs(sigma) > 0):  # a column of placeholders
        return None
    table.require(
        sigma > 0, sigma, "σ is {}; give a positive one, or set sigma in the station file"
    )
    return sigma


def read_periods(
    table: Table, where: dict[str, int], is_named: bool, velocity: FloatArray | None
) -> FloatArray:
    column = where.get("period", where.get("frequency", 0))
    unit = unit_of(table.heading(column))
    is_frequency = "period" not in where or factor(unit, "frequency") is not None
    x = table.measures(column, "frequency" if is_frequency else "time")
    if is_frequency or (not (is_named or unit) and _is_frequency(table, x, velocity)):
        table.require(x > 0, x, "frequency {} is not positive")
        (table.note if is_frequency else table.warn)(
            f"took column {column + 1} as frequency, and turned it into period"
        )
        return 1 / x
    return x


def _velocities(
    table: Table, where: dict[str, int], sigma: FloatArray | None
) -> tuple[FloatArray, FloatArray | None]:
    """In km/s, with their σ, from velocity or slowness in any unit."""
    column = where.get("velocity", where.get("slowness", 0))
    value = table.numbers(column)
    size = float(np.median(value))
    is_slowness = (
        "velocity" not in where or factor(unit_of(table.heading(column)), "slowness") is not None
    )
    if not is_slowness and 1.4e-4 < size < 0.01 and not table.heading(column):
        is_slowness = True
        table.warn(f"took column {column + 1} as slowness in s/m")
    kind = "slowness" if is_slowness else "speed"
    usual = (
        (1e3 if size < 0.01 else 1) if is_slowness else 1e-3 if size > 1000 * _VELOCITIES[0] else 1
    )
    scale = table.unit(column, kind) or usual
    if scale != 1:
        table.note(f"multiplied the {kind} by {scale:g} for its unit")
    if sigma is not None:
        is_own = "sigma" in where and "percent" not in words(table.heading(where["sigma"]))
        stated = table.unit(where["sigma"], kind) if is_own else None
        if scale == 1e-3 and not stated and np.median(sigma) < 0.5:
            raise InputError(
                f"{table.path}: velocities are in m/s, but σ of {np.median(sigma):g} looks like "
                "km/s; use one unit for both"
            )
        sigma = sigma * (stated or scale)
    if not is_slowness:
        return value * scale, sigma
    table.require(value > 0, value, "slowness {} is not positive")
    table.note("turned slowness into velocity")
    return 1 / (value * scale), None if sigma is None else sigma / (value * scale) ** 2


def locate_measurements(
    table: Table, more: Sequence[str] = (), order: Sequence[str] = ()
) -> dict[str, int]:
    """The columns that curves and maps share, and ``more``. With no headings they are in ``order``."""
    where = table.locate([*COLUMN_NAMES[:3], *more, *COLUMN_NAMES[3:]], order, 2, SET_COLUMNS)
    if "value" in where and not {"velocity", "slowness"} & set(where):
        where["velocity"] = where["value"]
    for first, second in ("period", "frequency"), ("velocity", "slowness"), ("sigma", "variance"):
        where.pop(second if first in where else "", None)
    return {key: column for key, column in where.items() if key not in ("weight", "value")}


def _stated_sigma(table: Table, where: dict[str, int], value: FloatArray) -> FloatArray | None:
    """In the unit of the values."""
    if "sigma" in where and (sigma := sigma_column(table, where["sigma"])) is not None:
        heading = table.heading(where["sigma"])
        if has("percent|pct|rel|relative", heading):
            sigma = sigma * value / (100 if has("percent|pct", heading) else 1)
            table.note("turned σ from a share of the value")
        if times := re.match(r"([23]) ?(sigma|σ|sd|std)", words(heading)):
            sigma = sigma / int(times[1])
            table.note(f"divided {heading!r} by {times[1]}")
        return sigma
    if "variance" in where and (variance := sigma_column(table, where["variance"])) is not None:
        table.note("took σ as the root of the variance")
        return np.sqrt(variance)
    return None


def measurements(
    table: Table,
    where: dict[str, int],
    given: dict[str, Any],
    own_sigma: bool,
    trusts_name: bool = False,
) -> tuple[list[tuple[Any, ...]], FloatArray, FloatArray | None]:
    """Each row's wave, kind and mode; its value, in km/s if it is a velocity; and its σ."""
    column = where.get("velocity", where.get("slowness", 0))
    per_row: dict[str, list[Any]] = {
        key: row_labels(table, where[key], key) for key in ("wave", "kind", "mode") if key in where
    }
    identity = curve_identity(table, table.heading(column), given, set(per_row), trusts_name)
    value = table.numbers(column)
    sigma = _stated_sigma(table, where, value) if own_sigma else None
    if identity["kind"] not in RATIOS:
        value, sigma = _velocities(table, where, sigma)
    labels = (per_row.get(key, [one] * value.size) for key, one in identity.items())
    return list(zip(*labels, strict=True)), value, sigma


def _is_frequency(table: Table, x: FloatArray, value: FloatArray | None) -> bool:
    """An unnamed first column is frequency if it is small and velocity falls as it grows."""
    if np.median(x) >= 1:
        return False
    if value is not None and x.max() <= 1 and value[np.argmin(x)] > max(value[np.argmax(x)], 2.5):
        return True
    raise InputError(
        f"{table.path}: the first column, {x.min():g} to {x.max():g}, could be period or "
        'frequency; set columns = ["period", "velocity"] or ["frequency", "velocity"]'
    )
