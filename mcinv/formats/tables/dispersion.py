"""Reads curves of dispersion, ellipticity and amplification: plain tables, SURF96 and MFT96."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mcinv.data.observations import DispersionCurve, checked
from mcinv.errors import InputError, Remarks
from mcinv.forward.model import FloatArray
from mcinv.forward.surface_waves import RATIOS

from .curve_names import SET_COLUMNS, SURF96
from .headings import has, meaning
from .measurements import (
    COLUMN_NAMES,
    check_ranges,
    locate_measurements,
    measurements,
    read_periods,
    sigma_column,
)
from .table import Table, number, read_table

MAX_POINTS = 20_000
_LARGE_SIGMA = 0.15  # of the value; no measured velocity is so poor


def read_dispersion(
    path: Path, remarks: Remarks, columns: Sequence[str] | None = None, **given: Any
) -> list[DispersionCurve]:
    """The curves in a file. ``given`` holds any of wave, kind, mode and sigma from the user."""
    return curves_from(read_table(path, remarks, MAX_POINTS), columns, **given)


def curves_from(
    table: Table, columns: Sequence[str] | None = None, **given: Any
) -> list[DispersionCurve]:
    path, remarks = table.path, table.remarks
    sigma = given.pop("sigma", None)
    if table.rows[0][0].upper() in ("SURF96", "MFT96"):
        curves = _herrmann(table, given, sigma is None)
    else:
        curves = _plain(table, columns, given, sigma is None)
    for i, curve in enumerate(curves):
        errors = curve.sigma if sigma is None else np.full(curve.period.size, sigma)
        order = np.lexsort((curve.value, curve.period))
        curves[i] = replace(
            curve,
            period=curve.period[order],
            value=curve.value[order],
            sigma=None if errors is None else errors[order],
        )
        if curve.wave == "love" and curve.kind in RATIOS:
            raise InputError(f"{path}: only Rayleigh waves have an {curve.kind}")
        repeats = curve.period.size - np.unique(curve.period).size
        remarks.notes.append(
            f"{path.name}: {curve.wave.capitalize()} {curve.kind}, mode {curve.mode}: "
            f"{curve.period.size} values from {curve.period.min():g} to {curve.period.max():g} s"
            + (f" ({repeats} at repeated periods, all kept)" if repeats else "")
            + ("" if errors is None else f", median σ {np.median(errors):.3g}")
        )
    return list(map(checked, curves))


def _curves(
    table: Table, keys: list[tuple[Any, ...]], given: dict[str, Any], *columns: FloatArray | None
) -> list[DispersionCurve]:
    """One for each wave, kind and mode among the rows' ``keys``, from period, value and σ."""
    curves = []
    for key in sorted(set(keys)):
        rows = np.array([other == key for other in keys])
        parts: list[Any] = [None if values is None else values[rows] for values in columns]
        curve = DispersionCurve(*parts, *key)
        if all(getattr(curve, name) == wanted for name, wanted in given.items()):
            curves.append(curve)
        else:
            table.warn(f"left out {curve.name}, as only {given} is asked for")
    if not curves:
        raise InputError(f"{table.path}: holds no curve with {given}")
    return curves


def _herrmann(table: Table, given: dict[str, Any], own_sigma: bool) -> list[DispersionCurve]:
    """The rows of Computer Programs in Seismology. SURF96 has a flag before the mode."""
    name = table.rows[0][0].upper()
    mode = 4 if name == "SURF96" else 3
    for i, row in enumerate(table.rows):
        if len(row) < mode + 4 or not re.fullmatch(
            rf"{name}[RL][CU]\d+", "".join([*row[:3], row[mode]]).upper()
        ):
            raise table.error(
                i,
                f"expected {name}, R or L, C or U, {'a flag, ' * (mode == 4)}mode, period, value, error",
            )
    table = table.complete([mode + 1, mode + 2]).without_fill(mode + 2)
    period, value = table.numbers(mode + 1), table.numbers(mode + 2)
    check_ranges(table, period, value, True)
    keys = [(SURF96[row[1].upper()], SURF96[row[2].upper()], int(row[mode])) for row in table.rows]
    return _curves(
        table, keys, given, period, value, sigma_column(table, mode + 3) if own_sigma else None
    )


def _mode_column(table: Table) -> int | None:
    """In a table with no headings: small whole numbers from 0, under which periods recur as velocity rises."""
    for column in range(2, table.width):
        labels = np.array([number(cell) for cell in table.text(column)], float)
        if not (np.isin(labels, range(6)).all() and labels.min() == 0 < labels.max()):
            continue
        period, value = table.numbers(0), table.numbers(1)
        _, *pairs = np.intersect1d(period[labels == 0], period[labels > 0], return_indices=True)
        if (
            pairs[0].size
            and np.mean(value[labels > 0][pairs[1]] > value[labels == 0][pairs[0]]) > 0.5
        ):
            table.warn(f"took column {column + 1} as the number of the mode; else {SET_COLUMNS}")
            return column
        table.warn(
            f'column {column + 1} looks like a mode; if it is one, name it "mode" in columns'
        )
    return None


def _curve_columns(table: Table, columns: Sequence[str] | None) -> dict[str, int]:
    if columns:
        return {key: i for i, key in enumerate(columns) if key != "skip"}
    where = locate_measurements(table, order=["period", "velocity", "sigma"])
    if not table.headings and (mode := _mode_column(table)):
        where = {key: i + (i >= mode) for key, i in where.items() if i + (i >= mode) < table.width}
        where["mode"] = mode
    # Under headings in a language that is not understood, a small third column is still σ.
    is_foreign = not any(meaning(table.heading(i), list(COLUMN_NAMES)) for i in (1, 2))
    if is_foreign and table.width == 3 and sorted(where.values()) == [0, 1]:
        shares = [(number(row[-1]) or np.nan) / (number(row[1]) or np.nan) for row in table.rows]
        if all(0 < share < _LARGE_SIGMA for share in shares):
            where["sigma"] = 2
            table.warn(f"the heading {table.heading(2)!r} is not understood; took it as σ")
    table.name_unused(where, advice=SET_COLUMNS)
    return where


def _plain(
    table: Table, columns: Sequence[str] | None, given: dict[str, Any], own_sigma: bool
) -> list[DispersionCurve]:
    where = _curve_columns(table, columns)
    across = where.get("period", where.get("frequency"))
    down = where.get("velocity", where.get("slowness"))
    if (
        across is None
        or down is None
        or max(where.values()) >= max(table.width, len(table.headings) * (not columns))
    ):
        raise InputError(
            f"{table.path}: cannot tell which columns hold period and velocity; {SET_COLUMNS}"
        )
    table = table.complete([across, down]).without_fill(down)
    keys, value, sigma = measurements(table, where, given, own_sigma)
    is_velocity = keys[0][1] not in RATIOS
    is_named = bool(columns) or has("t|per|period\\w*", table.heading(across))
    period = read_periods(table, where, is_named, value if is_velocity else None)
    check_ranges(table, period, value, is_velocity)
    if sigma is not None and np.median(sigma / value) > 0.5:
        raise InputError(
            f"{table.path}: σ is typically {np.median(sigma):g}, over half of the value; "
            "check the column order and the units, or set columns"
        )
    if sigma is not None and is_velocity and np.median(sigma / value) > _LARGE_SIGMA:
        table.warn(
            f"σ is typically {np.median(sigma):g} km/s; if that column holds weights, {SET_COLUMNS}"
        )
    return _curves(table, keys, given, period, value, sigma)
