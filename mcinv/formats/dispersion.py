"""Reads curves of dispersion, ellipticity and amplification: plain tables, SURF96 and MFT96."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mcinv.data.observations import DispersionCurve, checked
from mcinv.errors import InputError, Remarks, some_of
from mcinv.forward.model import FloatArray
from mcinv.forward.surface_waves import RATIOS

from .headings import factor, has, meaning, unit_of, words
from .table import Table, number, read_table

MAX_POINTS = 20_000

_NAMES = (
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
_SET_COLUMNS = 'set columns, as in ["skip", "period", "velocity", "sigma"]'
_SAYS = {
    "wave": {"rayleigh": "rayleigh|[cuv] ?r", "love": "love|[cuv] ?l"},
    "kind": {
        "phase": r"phase\w*|pvel|ph?v|v ?ph\w*",
        "group": r"group\w*|grp|gvel|gr?v|v ?g(r|rp|roup)?|u|u[rl]",
        "ellipticity": r"h ?v|ellip\w*",
        "amplification": "amplification",
    },
}
# In running text, a letter or two could be anything.
_PROSE_SAYS = {
    "wave": {"rayleigh": "rayleigh", "love": "love"},
    "kind": {
        "phase": "phase",
        "group": "group (vel|speed|disp|slow)\\w*|(love|rayleigh|waves?) group|^group|grp|vg",
        "ellipticity": r"h ?v|ellip\w*",
        "amplification": "amplification",
    },
}
# In a file's name. NoisePy's TT is a transverse correlation, and BayHunter's ldispgr Love group.
_NAME_SAYS = {
    "wave": {"rayleigh": r"rayleigh\w*|zz|rdisp\w*", "love": r"love(?![a-z]{2})\w*|tt|ldisp\w*"},
    "kind": _PROSE_SAYS["kind"]
    | {"phase": "phase|[rl]dispph", "group": r"group\d*|grp\d*|[rl]dispgr"},
}
_ORDINALS = "fundamental", "first|1st", "second|2nd", "third|3rd"
_SURF96: dict[str, Any] = {"R": "rayleigh", "L": "love", "C": "phase", "U": "group"}
_LARGE_SIGMA = 0.15  # of the value; no measured velocity is so poor
_VELOCITIES = 0.05, 7.0  # km/s
PERIODS = 0.05, 1000.0  # s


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
        what + f"; check the column order, or {_SET_COLUMNS}",
    )
    inside = (period >= PERIODS[0]) & (period <= PERIODS[1])
    table.require(
        inside,
        period,
        f"period {{}} s is outside {PERIODS[0]} to {PERIODS[1]:g} s; {_SET_COLUMNS}",
    )
    if is_velocity and period.max() > 15 and value.max() < 1.6:
        raise InputError(
            f"{table.path}: no crust is as slow as {value.max():.3g} km/s at {period.max():g} s; for H/V set "
            'kind = "ellipticity", and for slowness set columns = ["period", "slowness"]'
        )


def _sigma(table: Table, column: int) -> FloatArray | None:
    sigma = table.numbers(column)
    if not np.any(np.abs(sigma) > 0):  # a column of placeholders
        return None
    table.require(
        sigma > 0, sigma, "σ is {}; give a positive one, or set sigma in the station file"
    )
    return sigma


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
    table = table.complete([mode + 1, mode + 2])
    period, value = table.numbers(mode + 1), table.numbers(mode + 2)
    check_ranges(table, period, value, True)
    keys = [
        (_SURF96[row[1].upper()], _SURF96[row[2].upper()], int(row[mode])) for row in table.rows
    ]
    return _curves(
        table, keys, given, period, value, _sigma(table, mode + 3) if own_sigma else None
    )


def _said(text: str, vocabulary: dict[str, dict[str, str]]) -> dict[str, list[Any]]:
    """The waves, kinds and modes that a text names."""
    said: dict[str, list[Any]] = {
        key: [value for value, pattern in values.items() if has(pattern, text)]
        for key, values in vocabulary.items()
    }
    modes = {int(n) for n in re.findall(r"\b(?:mode|overtone) ?(\d)\b", words(text))}
    modes |= {
        n for n, word in enumerate(_ORDINALS) if has(f"({word}) (mode|overtone|higher)", text)
    }
    return said | {"mode": sorted(modes)}


def named_by(path: Path) -> dict[str, list[Any]]:
    """The waves, kinds and modes in a file's name, or else in a folder named for nothing else."""
    is_label = re.fullmatch(
        r"((love|rayleigh|phase|group|velocity|maps?) ?)+", words(path.parent.name)
    )
    in_folder = _said(path.parent.name * bool(is_label), _NAME_SAYS)
    return {key: said or in_folder[key] for key, said in _said(path.stem, _NAME_SAYS).items()}


def _identity(
    table: Table, heading: str, given: dict[str, Any], per_row: set[str], trusts_name: bool
) -> dict[str, Any]:
    """Wave, kind and mode: the station file's, the heading's, or the title's. They must agree."""
    found, title = dict(given), " \n ".join(text for _, text in table.prose)
    for key, values in _said(heading, _SAYS).items():
        if values and found.setdefault(key, values[0]) not in values:
            raise InputError(
                f"{table.path}: the heading says {values[0]}, but {key} is {given[key]!r}"
            )
    later = _said(
        " ".join(text for n, text in table.prose if table.lines[0] < n < table.lines[-1]),
        _PROSE_SAYS,
    )
    from_title = [_said(text, _PROSE_SAYS) for _, text in table.prose]
    for key, in_name in named_by(table.path).items():
        values, usual = (
            sorted({v for said in from_title for v in said[key]}),
            getattr(DispersionCurve, key),
        )
        if key in per_row:
            continue
        if len(values) > 1 and later[key]:
            raise InputError(
                f"{table.path}: its comments divide it by {key} ({some_of(values)}); give each curve a file of its own"
            )
        if len(values) == 1 and key not in found:
            found[key] = values[0]
            table.note(f"took {key} = {values[0]!r} from its title")
        elif values and (key not in found or found[key] not in values):
            table.warn(
                f"its title names {some_of(values)}, but {key} = {found.get(key, usual)!r} is "
                f"taken; set {key} to be sure"
            )
        elif len(in_name) == 1 and key not in found and in_name[0] != usual:
            found[key] = in_name[0] if trusts_name else usual
            table.warn(
                f"its name suggests {in_name[0]!r}, {'so' if trusts_name else 'but'} {key} = "
                f"{found[key]!r} is taken; set {key} to be sure"
            )
    if not table.headings and has("slowness|weights?|variance", title):
        table.warn(
            f"its title speaks of slowness, weights or variance; if a column holds them, {_SET_COLUMNS}"
        )
    return {key: found.get(key, getattr(DispersionCurve, key)) for key in ("wave", "kind", "mode")}


def _labels(table: Table, column: int, key: str) -> list[Any]:
    """A column that names each row's wave, kind or mode."""
    labels = []
    for row, cell in enumerate(table.text(column)):
        values = (
            [int(cell)]
            if key == "mode" and cell.isdecimal()
            else _said(_SURF96.get(cell.upper(), cell), _SAYS)[key]
        )
        if len(values) != 1:
            raise table.error(row, f"{cell!r} is no {key}; to pass over its column, {_SET_COLUMNS}")
        labels.append(values[0])
    return labels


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
    where = table.locate([*_NAMES[:3], *more, *_NAMES[3:]], order, 2, _SET_COLUMNS)
    if "value" in where and not {"velocity", "slowness"} & set(where):
        where["velocity"] = where["value"]
    for first, second in ("period", "frequency"), ("velocity", "slowness"), ("sigma", "variance"):
        where.pop(second if first in where else "", None)
    return {key: column for key, column in where.items() if key not in ("weight", "value")}


def _stated_sigma(table: Table, where: dict[str, int], value: FloatArray) -> FloatArray | None:
    """In the unit of the values."""
    if "sigma" in where and (sigma := _sigma(table, where["sigma"])) is not None:
        heading = table.heading(where["sigma"])
        if has("percent|pct|rel|relative", heading):
            sigma = sigma * value / (100 if has("percent|pct", heading) else 1)
            table.note("turned σ from a share of the value")
        if times := re.match(r"([23]) ?(sigma|σ|sd|std)", words(heading)):
            sigma = sigma / int(times[1])
            table.note(f"divided {heading!r} by {times[1]}")
        return sigma
    if "variance" in where and (variance := _sigma(table, where["variance"])) is not None:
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
        key: _labels(table, where[key], key) for key in ("wave", "kind", "mode") if key in where
    }
    identity = _identity(table, table.heading(column), given, set(per_row), trusts_name)
    value = table.numbers(column)
    sigma = _stated_sigma(table, where, value) if own_sigma else None
    if identity["kind"] not in RATIOS:
        value, sigma = _velocities(table, where, sigma)
    labels = (per_row.get(key, [one] * value.size) for key, one in identity.items())
    return list(zip(*labels, strict=True)), value, sigma


def _curve_columns(table: Table, columns: Sequence[str] | None) -> dict[str, int]:
    if columns:
        return {key: i for i, key in enumerate(columns) if key != "skip"}
    where = locate_measurements(table, order=["period", "velocity", "sigma"])
    # Under headings in a language that is not understood, a small third column is still σ.
    is_foreign = not any(meaning(table.heading(i), list(_NAMES)) for i in (1, 2))
    if is_foreign and table.width == 3 and sorted(where.values()) == [0, 1]:
        shares = [(number(row[-1]) or np.nan) / (number(row[1]) or np.nan) for row in table.rows]
        if all(0 < share < _LARGE_SIGMA for share in shares):
            where["sigma"] = 2
            table.warn(f"the heading {table.heading(2)!r} is not understood; took it as σ")
    table.name_unused(where, advice=_SET_COLUMNS)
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
            f"{table.path}: cannot tell which columns hold period and velocity; {_SET_COLUMNS}"
        )
    table = table.complete([across, down])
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
            f"σ is typically {np.median(sigma):g} km/s; if that column holds weights, {_SET_COLUMNS}"
        )
    return _curves(table, keys, given, period, value, sigma)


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
