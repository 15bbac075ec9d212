"""The one reader of text tables: their columns by name, in mcinv's units. And their writers."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Self

import numpy as np

from mcinv.errors import InputError, Remarks, some_of
from mcinv.formats.files import write_file
from mcinv.forward.model import FloatArray

from .dialects import MISSING, NUMBER, Line, parse
from .headings import NAMES, factor, has, meaning, unit_of

MAX_ROWS = 200_000
_MISSING_NUMBERS = (-1234.0, -12345.0)  # GeoInverse and SAC
# These could be an elevation or a longitude, but no velocity and no error.
_FILL_VALUES = (
    -99,
    -99.9,
    -99.99,
    -999,
    -999.9,
    -999.25,
    -999.99,
    -9999,
    -32767,
    -32768,
    -99999,
    9999,
    99999,
)


def number(cell: str) -> float | None:
    """The value of a cell: NaN if it marks a missing value, and None if it is not a number."""
    if cell.lower() in MISSING:
        return np.nan
    if not NUMBER.fullmatch(cell):
        return None
    value = float(cell.lower().replace(",", ".").replace("d", "e"))
    return np.nan if value in _MISSING_NUMBERS else value if np.isfinite(value) else None


def _plain_numbers(cells: list[str]) -> FloatArray | None:
    """All at once, as a large map needs; None unless every cell is an ordinary decimal."""
    with suppress(ValueError):
        if not re.search(r"[^0-9.-]", "".join(cells)):
            values = np.array(cells, dtype=float)
            if np.isfinite(values).all() and not np.isin(values, _MISSING_NUMBERS).any():
                return values
    return None


@dataclass(frozen=True)
class Table:
    """Rows of cells with their line numbers, the headings if any, and the titles and comments."""

    path: Path
    remarks: Remarks
    rows: list[list[str]]
    lines: list[int]
    headings: list[str]
    prose: list[Line]

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.path} line {self.lines[row]}: {message}")

    def note(self, message: str) -> None:
        self.remarks.notes.append(f"{self.path.name}: {message}")

    def warn(self, message: str) -> None:
        self.remarks.warnings.append(f"{self.path.name}: {message}")

    def require(self, good: np.ndarray, values: FloatArray, message: str) -> None:
        """Refuse the first row that is not ``good``. ``{}`` in the message is its value."""
        if not good.all():
            row = int(np.argmin(good))
            raise self.error(row, message.format(f"{values[row]:g}"))

    @cached_property
    def _plain(self) -> Callable[[int], FloatArray | None]:
        """``_plain_numbers`` of a column, each parsed once."""
        rows = self.rows
        return cache(
            lambda column: _plain_numbers(
                [row[column] if column < len(row) else "" for row in rows]
            )
        )

    @cached_property
    def width(self) -> int:
        return max(map(len, self.rows))

    def heading(self, column: int) -> str:
        return self.headings[column] if column < len(self.headings) else ""

    def text(self, column: int) -> list[str]:
        return [row[column] if column < len(row) else "" for row in self.rows]

    def numbers(self, column: int, cells: list[str] | None = None) -> FloatArray:
        if (plain := _plain_numbers(cells) if cells else self._plain(column)) is not None:
            return plain.copy()
        cells = cells or self.text(column)
        values = [number(cell) for cell in cells]
        if None in values:
            row = values.index(None)
            raise self.error(row, f"{cells[row][:40]!r} in column {column + 1} is not a number")
        return np.array(values, dtype=float)

    def unit(self, column: int, kind: str) -> float | None:
        """The factor to mcinv's unit of this kind; None if the heading states none."""
        heading = self.heading(column)
        if not (unit := unit_of(heading)):
            aside = re.search(r"[(\[](.*?[a-z].*?)[)\]]", heading, re.I)
            if aside and not has("|".join(NAMES.values()), aside[1]):
                self.warn(f"{aside[0]} in the heading {heading!r} is not understood as a unit")
            return None
        if (value := factor(unit, kind)) is None:
            raise InputError(f"{self.path}: the heading {heading!r} has no unit of {kind}")
        return value

    def measures(self, column: int, kind: str, unstated: float = 1.0) -> FloatArray:
        """The column in mcinv's unit. With no unit in its heading, the factor is ``unstated``."""
        scale = self.unit(column, kind) or unstated
        if scale != 1:
            self.note(
                f"multiplied {self.heading(column) or f'column {column + 1}'} by {scale:.6g} for its unit"
            )
        if kind not in ("north", "east") or self._plain(column) is not None:
            return self.numbers(column) * scale
        ends = "NS" if kind == "north" else "EW"
        cells = [re.sub(rf"(?<=\d)°? ?[{ends}]?$", "", cell) for cell in self.text(column)]
        signs = [-1 if cell.endswith(ends[1]) else scale for cell in self.text(column)]
        return self.numbers(column, cells) * signs

    def locate(
        self,
        names: Sequence[str],
        order: Sequence[str] = (),
        needed: int = 0,
        way_out: str = "rename one",
    ) -> dict[str, int]:
        """The column of each of the ``names`` that is there; an earlier name has first pick.

        With no headings, the columns are in ``order``. Under a heading that is not understood,
        only one of the first ``needed`` in that order is assumed, and with a warning.
        """
        if not self.headings:
            for line, text in self.prose if order else ():
                if line < self.lines[0] and sum(has(NAMES[name], text) for name in names) > 2:
                    self.warn(
                        f"line {line} may be headings, but has no name for each column; took "
                        f"them as {', '.join(order[: self.width])}"
                    )
            return dict(zip(order, range(self.width), strict=False))
        claims: dict[str, list[tuple[bool, int]]] = {}
        for column, heading in enumerate(self.headings):
            if found := meaning(heading, list(names)):
                claims.setdefault(found[0], []).append((not found[1], column))
        where = {}
        for name, columns in claims.items():
            (is_loose, where[name]), *others = sorted(columns)
            if others and (others[0][0] == is_loose or name == "velocity") and name != "magnitude":
                twins = f"{self.headings[where[name]]!r} and {self.headings[others[0][1]]!r}"
                raise InputError(
                    f"{self.path}: the columns {twins} could each be the {name}; {way_out}"
                )
        spare = [column for column in range(self.width) if column not in where.values()]
        for place, name in enumerate(order[:needed]):
            if name not in where and (place in spare or len(spare) == 1) and len(where) < needed:
                where[name] = spare.pop(spare.index(place) if place in spare else 0)
                self.warn(
                    f"the heading {self.heading(where[name])!r} is not understood; took it as {name}"
                )
        return where

    def name_unused(
        self, where: Mapping[str, int], is_usual: bool = False, advice: str = ""
    ) -> None:
        """Say which columns with anything in them are not used: in a warning, unless that is usual."""
        unused = [
            repr(self.heading(column)) if self.heading(column) else column + 1
            for column in sorted(set(range(self.width)) - set(where.values()))
            if set(self.text(column)) - {"", "-1234"}
        ]
        if unused:
            (self.note if is_usual else self.warn)(
                f"column {some_of(unused, 8)} is not used" + f"; to use it, {advice}" * bool(advice)
            )

    def only(self, good: np.ndarray) -> Self:
        keep = np.flatnonzero(good)
        return replace(self, rows=[self.rows[i] for i in keep], lines=[self.lines[i] for i in keep])

    def complete(self, columns: Iterable[int]) -> Self:
        """Without the rows that lack a value in one of these columns, which are named."""
        good = np.ones(len(self.rows), bool)
        for column in columns:
            if self._plain(column) is None:
                good &= [number(cell) == number(cell) for cell in self.text(column)]
        if not good.any():
            raise InputError(f"{self.path}: every row lacks a value")
        if not good.all():
            self.warn(
                f"left out line {some_of(np.array(self.lines)[~good].tolist())}, for a missing value"
            )
        return self if good.all() else self.only(good)

    def without_fill(self, column: int, zero: bool = True) -> Self:
        """Without the rows in which a fill value stands for a missing one. With ``zero``, 0 is one."""
        values = self.numbers(column)
        is_fill = np.isin(values, _FILL_VALUES) | (np.abs(values) > 1e9)
        is_fill |= np.isin(values, (0, -1, -9, -9.9, -9.99, -9.999)) & zero
        if is_fill.any():
            held = some_of([f"{value:g}" for value in np.unique(values[is_fill])])
            if is_fill.all():
                raise InputError(f"{self.path}: every row holds {held} in column {column + 1}")
            lines = some_of(np.array(self.lines)[is_fill].tolist())
            self.warn(
                f"left out {is_fill.sum()} rows that hold {held}, as missing values: line {lines}"
            )
        return self.only(~is_fill) if is_fill.any() else self


def read_table(path: Path, remarks: Remarks, most: int = MAX_ROWS, skip: int = 0) -> Table:
    """At most ``most`` rows, after ``skip`` lines."""
    return Table(path, remarks, *parse(path, remarks, most, skip))


def write_table(path: Path, columns: Mapping[str, FloatArray], comment: str = "") -> None:
    """Columns of numbers under a commented header."""
    text = io.StringIO()
    header = (f"{comment}\n" if comment else "") + " ".join(columns)
    np.savetxt(text, np.column_stack(list(columns.values())), "%.7g", header=header)
    write_file(path, text.getvalue())


def write_csv(path: Path, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def cell(value: object) -> object:
        if isinstance(value, str):
            return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
        return f"{value:.6g}" if isinstance(value, float) else value

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([headings, *(map(cell, row) for row in rows)])
    write_file(path, text.getvalue())
