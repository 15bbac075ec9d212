"""Reads dispersion and ellipticity curves: plain tables and SURF96."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mcinv.data.observations import DispersionCurve
from mcinv.errors import InputError, Remarks
from mcinv.forward.model import FloatArray

from .table import SIGMA_WORDS, Table, read_table

MAX_POINTS = 20_000

_HEADINGS = {
    "sigma": SIGMA_WORDS,
    "frequency": r"f|freq\w*|hz",
    "period": r"t|per|period\w*",
    "velocity": r"c|u|v|[pg]?vel\w*|\w*velocity|phase\w*|group\w*|ph?v|gr?v|speed|hv|h v|ellip\w*",
}
_HEADING_SAYS = {
    "wave": {"rayleigh": "rayleigh", "love": "love"},
    "kind": {
        "phase": r"phase\w*|pvel",
        "group": r"group\w*|gvel|u",
        "ellipticity": r"hv|h v|ellip\w*",
    },
}
_SURF96: dict[str, Any] = {"R": "rayleigh", "L": "love", "C": "phase", "U": "group"}
_VELOCITIES = 0.05, 7.0  # km/s
_PERIODS = 0.05, 1000.0  # s


def read_dispersion(
    path: Path, remarks: Remarks, columns: Sequence[str] | None = None, **given: Any
) -> list[DispersionCurve]:
    """The curves in a file. ``given`` holds any of wave, kind, mode and sigma from the user."""
    table = read_table(path, remarks, MAX_POINTS)
    sigma = given.pop("sigma", None)
    if table.rows[0][0].upper() == "SURF96":
        curves = _surf96(table, remarks, given, sigma is None)
    else:
        curves = [_plain(table, remarks, columns, given, sigma is None)]
    for i, curve in enumerate(curves):
        errors = curve.sigma if sigma is None else np.full(curve.period.size, sigma)
        order = np.lexsort((curve.value, curve.period))
        curves[i] = replace(
            curve,
            period=curve.period[order],
            value=curve.value[order],
            sigma=None if errors is None else errors[order],
        )
        if curve.wave == "love" and curve.kind == "ellipticity":
            raise InputError(f"{path}: only Rayleigh waves have an ellipticity")
        repeats = curve.period.size - np.unique(curve.period).size
        remarks.notes.append(
            f"{path.name}: {curve.wave.capitalize()} {curve.kind}, mode {curve.mode}: "
            f"{curve.period.size} values from {curve.period.min():g} to {curve.period.max():g} s"
            + (f" ({repeats} at repeated periods, all kept)" if repeats else "")
            + ("" if errors is None else f", median σ {np.median(errors):.3g}")
        )
    return curves


def _check(table: Table, period: FloatArray, value: FloatArray, is_velocity: bool) -> None:
    low, high = _VELOCITIES if is_velocity else (0.01, 100)
    what = "velocity {} is neither km/s nor m/s" if is_velocity else "{} is not an H/V ratio"
    table.require((value >= low) & (value <= high), value, what + "; check the column order")
    inside = (period >= _PERIODS[0]) & (period <= _PERIODS[1])
    table.require(inside, period, f"period {{}} s is outside {_PERIODS[0]} to {_PERIODS[1]:g} s")


def _sigma(table: Table, column: int) -> FloatArray | None:
    sigma = table.numbers(column)
    if not np.any(np.abs(sigma) > 0):  # a column of placeholders
        return None
    table.require(
        sigma > 0, sigma, "σ is {}; give a positive one, or set sigma in the station file"
    )
    return sigma


def _surf96(
    table: Table, remarks: Remarks, given: dict[str, Any], own_sigma: bool
) -> list[DispersionCurve]:
    for i, row in enumerate(table.rows):
        code = "".join(row[:3]).upper()
        if len(row) < 8 or not re.fullmatch("SURF96[RL][CU]", code) or not row[4].isdecimal():
            raise table.error(
                i, "expected SURF96, R or L, C or U, a flag, mode, period, value, error"
            )
    table = table.complete([5, 6], remarks)
    period, value = table.numbers(5), table.numbers(6)
    sigma = _sigma(table, 7) if own_sigma else None
    _check(table, period, value, True)
    keys = [(_SURF96[row[1].upper()], _SURF96[row[2].upper()], int(row[4])) for row in table.rows]
    curves = []
    for key in sorted(set(keys)):
        rows = np.array([other == key for other in keys])
        curve = DispersionCurve(
            period[rows], value[rows], None if sigma is None else sigma[rows], *key
        )
        if all(getattr(curve, name) == wanted for name, wanted in given.items()):
            curves.append(curve)
        else:
            remarks.warnings.append(
                f"{table.path.name}: left out {curve.name}, as only {given} is asked for"
            )
    if not curves:
        raise InputError(f"{table.path}: holds no curve with {given}")
    return curves


def _plain(
    table: Table,
    remarks: Remarks,
    columns: Sequence[str] | None,
    given: dict[str, Any],
    own_sigma: bool,
) -> DispersionCurve:
    name = table.path.name
    if columns:
        where = {key: i for i, key in enumerate(columns) if key != "skip"}
    else:
        where = table.locate(_HEADINGS, ["period", "velocity", "sigma"], 2)
    across = where.get("period", where.get("frequency"))
    if across is None or "velocity" not in where or max(where.values()) >= table.width:
        raise InputError(
            f"{table.path}: cannot tell which columns hold period and velocity; "
            'set columns = ["period", "velocity", "sigma"] in their order'
        )
    for column in sorted(set(range(table.width)) - set(where.values())):
        if not columns and any(cell not in ("", "-1234") for cell in table.text(column)):
            remarks.warnings.append(f"{name}: column {column + 1} is not used")
    table = table.complete([across, where["velocity"]], remarks)
    heading = table.heading(where["velocity"])
    for key, meanings in _HEADING_SAYS.items():
        for meaning, words in meanings.items():
            if re.search(f" ({words}) ", heading) and given.setdefault(key, meaning) != meaning:
                raise InputError(
                    f"{table.path}: the heading says {meaning}, but {key} is {given[key]!r}"
                )
    period, value = table.numbers(across), table.numbers(where["velocity"])
    sigma = _sigma(table, where["sigma"]) if own_sigma and "sigma" in where else None
    is_velocity = given.get("kind") != "ellipticity"
    named = bool(columns) or re.search(f" ({_HEADINGS['period']}) ", table.heading(across))
    if "period" not in where or (not named and _is_frequency(table, period, value, is_velocity)):
        table.require(period > 0, period, "frequency {} is not positive")
        period = (1000 if " mhz " in table.heading(across) else 1) / period
        said = remarks.warnings if "period" in where else remarks.notes
        said.append(f"{name}: took column {across + 1} as frequency, and turned it into period")
    if (
        sigma is not None
        and "sigma" in where
        and re.search("%|percent", "".join(table.headings[where["sigma"] :][:1]).lower())
    ):
        sigma = sigma * value / 100
        remarks.notes.append(f"{name}: turned σ from percent")
    if is_velocity:
        in_metres = np.median(value) > 1000 * _VELOCITIES[0]
        if in_metres:
            value = value / 1000
            remarks.notes.append(f"{name}: turned velocities from m/s into km/s")
        if sigma is not None:
            units = table.heading(where["sigma"])
            if " m s " in units or (in_metres and " km " not in units and np.median(sigma) >= 0.5):
                sigma = sigma / 1000
            elif in_metres and " km " not in units:
                raise InputError(
                    f"{table.path}: velocities are in m/s, but σ of {np.median(sigma):g} looks like km/s; "
                    "use one unit for both"
                )
    _check(table, period, value, is_velocity)
    if sigma is not None and np.median(sigma / value) > 0.5:
        raise InputError(
            f"{table.path}: σ is typically {np.median(sigma):g}, over half of the value; "
            "check the column order and the units, or set columns"
        )
    return DispersionCurve(period, value, sigma, **given)


def _is_frequency(table: Table, x: FloatArray, value: FloatArray, is_velocity: bool) -> bool:
    """An unnamed first column is frequency if it is small and velocity falls as it grows."""
    if np.median(x) >= 1:
        return False
    if is_velocity and x.max() <= 1 and value[np.argmin(x)] > max(value[np.argmax(x)], 2.5):
        return True
    raise InputError(
        f"{table.path}: the first column, {x.min():g} to {x.max():g}, could be period or "
        'frequency; set columns = ["period", "velocity"] or ["frequency", "velocity"]'
    )
