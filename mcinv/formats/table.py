"""The one reader of text tables, in whatever dialect they were saved, and its writer."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from mcinv.errors import InputError, Remarks, some_of
from mcinv.forward.model import FloatArray

from .files import MAX_TEXT_BYTES, read_text, require_at_most, write_file

MAX_ROWS, MAX_COLUMNS = 200_000, 200
_SPARE_LINES, _BYTES_A_ROW, _LONGEST_LINE = 2000, 1000, 50_000
SIGMA_WORDS = r"sigma|σ|sig|sd|std|stdev|stddev|err|errors?|unc|uncert\w*|deviation|dc|du|dv|se"
LATITUDE, LONGITUDE = "lat|latitude|stla", "lon|long|longitude|stlo"

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([ed][+-]?\d+)?", re.IGNORECASE)
_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--"}
_MISSING_NUMBERS = (-1234.0, -12345.0)  # GeoInverse and SAC
_ERROR = r"N/A|[A-Z]+(?:/0)?[!?]"  # a spreadsheet's #DIV/0! or #NAME? starts no comment
_COMMENT = re.compile(rf"^[\s\"]*(#(?!{_ERROR})|%|!|//)")
_UNITS = re.compile(r"\s*[(\[]([^)\]]*)[)\]]")
_LOOKALIKES = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u200b": ""}
)
_DELIMITERS = ("|", ";", "\t", " ", ",")  # a tie goes to the first; " " is any white space


def number(cell: str) -> float | None:
    """The value of a cell: NaN if it marks a missing value, and None if it is not a number."""
    if cell.lower() in _MISSING:
        return np.nan
    if not _NUMBER.fullmatch(cell):
        return None
    value = float(cell.lower().replace(",", ".").replace("d", "e"))
    return np.nan if value in _MISSING_NUMBERS else value if np.isfinite(value) else None


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        cells = [cell.strip("\"'") for cell in line.split()]
        return [f"{cell} " if cell.endswith(",") else cell for cell in cells]  # "8, 3.1" is CSV
    if '"' in line and len(line) < csv.field_size_limit():
        parts = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        parts = line.split(delimiter)
    cells = [cell.strip().strip("'") for cell in parts]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _numbers_in(cells: Sequence[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)


def _words(heading: str) -> list[str]:
    return re.findall(r"[^\W_]+", heading.lower())


@dataclass(frozen=True)
class Table:
    """Rows of cells with their line numbers, and the headings above them, if any."""

    path: Path
    rows: list[list[str]]
    lines: list[int]
    headings: list[str]

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.path} line {self.lines[row]}: {message}")

    def require(self, good: np.ndarray, values: FloatArray, message: str) -> None:
        """Refuse the first row that is not ``good``. ``{}`` in the message is its value."""
        if not good.all():
            row = int(np.argmin(good))
            raise self.error(row, message.format(f"{values[row]:g}"))

    @property
    def width(self) -> int:
        return max(map(len, self.rows))

    def text(self, column: int) -> list[str]:
        return [row[column] if column < len(row) else "" for row in self.rows]

    def numbers(self, column: int) -> FloatArray:
        cells = self.text(column)
        values = [number(cell) for cell in cells]
        if None in values:
            row = values.index(None)
            raise self.error(row, f"{cells[row][:40]!r} in column {column + 1} is not a number")
        return np.array(values, dtype=float)

    def heading(self, column: int | None) -> str:
        """The lower-case words of a column's heading, with a space on each side of each."""
        known = column is not None and column < len(self.headings)
        return f" {' '.join(_words(self.headings[column or 0]))} " if known else ""

    def locate(self, names: Mapping[str, str], order: Sequence[str], needed: int) -> dict[str, int]:
        """The column of each name: by heading if there are headings, and else by ``order``.

        ``names`` maps each name to a pattern for a word of its heading. The first name to fit a
        heading takes it, so list ``sigma`` before the value that it is the sigma of.
        """
        found: dict[str, int] = {}
        for column in range(len(self.headings)):
            fits = [
                n for n, words in names.items() if re.search(f" ({words}) ", self.heading(column))
            ]
            if fits and fits[0] in found:
                twins = f"{self.headings[found[fits[0]]]!r} and {self.headings[column]!r}"
                raise InputError(f"{self.path}: the columns {twins} could each be the {fits[0]}")
            found |= dict.fromkeys(fits[:1], column)
        if all(name in order and order.index(name) == column for name, column in found.items()):
            if len(found) < needed or self.width <= len(order):
                found = dict(zip(order, range(self.width), strict=False))
        elif len(found) == self.width - 1 and set(found) <= set(order):  # one heading is unknown
            spare = next(column for column in range(self.width) if column not in found.values())
            found |= dict.fromkeys(
                [name for name in order[:needed] if name not in found][:1], spare
            )
        return found

    def complete(self, columns: Iterable[int], remarks: Remarks) -> "Table":
        """Without the rows that lack a value in one of these columns, which are named."""
        good = np.all([np.isfinite(self.numbers(column)) for column in columns], axis=0)
        if not good.any():
            raise InputError(f"{self.path}: every row lacks a value")
        if not good.all():
            lines = some_of(np.array(self.lines)[~good].tolist())
            remarks.warnings.append(f"{self.path.name}: left out line {lines}, for a missing value")
        keep = np.flatnonzero(good)
        rows, numbers = [self.rows[i] for i in keep], [self.lines[i] for i in keep]
        return Table(self.path, rows, numbers, self.headings)


def _headings(above: Sequence[str], delimiter: str, width: int, slots: int) -> list[str]:
    """The nearest line above the data, be it a comment, that has one name for each column.

    ``slots`` counts any last columns that are empty throughout too.
    """
    units: list[str] = []
    for line in reversed(above):
        line = _COMMENT.sub("", line)
        if delimiter == " ":
            line = re.sub(
                r"(?<=[^\s)\]])" + _UNITS.pattern, lambda m: "_" + m[1].replace(" ", "_"), line
            )
        for attempt in (delimiter, " ", ","):
            cells = _split(line, attempt)
            if attempt == " " and len(cells) != width:
                cells = re.split(r"\s{2,}|\t", line.strip())
            if attempt == delimiter != " " and len(cells) <= slots:
                cells = cells[:width]
            if len(cells) == width and not _numbers_in(cells) and any(map(_words, cells)):
                if units or not all(
                    re.fullmatch(r"[(\[]?(k?m/s(ec)?|s|sec|hz|k?m|g/cm.)?[)\]]?", c.lower())
                    for c in cells
                ):
                    return [
                        f"{c} {u}".strip()
                        for c, u in zip(cells, units or [""] * width, strict=True)
                    ]
                units = cells
                break
    return []


def _within_limits(path: Path, remarks: Remarks, most: int) -> str:
    """The text of a file that is seen, without parsing it, to hold about ``most`` rows at most."""
    lines = most + _SPARE_LINES
    text = read_text(path, remarks, min(_BYTES_A_ROW * lines, MAX_TEXT_BYTES))
    if text.count("\n") > lines:  # only those that hold a digit count, up to a point
        require_at_most(text.count("\n"), 10 * lines, f"lines, for at most {most:,} rows,", path)
        if next(islice(re.finditer(r"\d.*", text), lines, None), None):
            require_at_most(lines, most, "rows", path)
    require_at_most(max(map(len, text.split("\n"))), _LONGEST_LINE, "letters in a line", path)
    return text


def read_table(path: Path, remarks: Remarks, most: int = MAX_ROWS, skip: int = 0) -> Table:
    """The rows of a table after ``skip`` lines. A row holds at least two numbers."""
    lines = _within_limits(path, remarks, most).translate(_LOOKALIKES).split("\n")
    body = [
        (n, re.sub(rf"\s[#!](?!{_ERROR}).*", "", line) if '"' not in line else line)
        for n, line in enumerate(lines, 1)
        if n > skip and re.search(r"[^\s,;|\"=_*+:`-]", line) and not _COMMENT.match(line)
    ]
    sample = [line[:10_000] for _, line in body[-200:]]
    delimiter = max(_DELIMITERS, key=lambda d: sum(_numbers_in(_split(s, d)) >= 2 for s in sample))
    rows = [(n, _split(line, delimiter)) for n, line in body]
    counts = [_numbers_in(cells) for _, cells in rows]
    usual = int(np.median([count for count in counts if count >= 2] or [0]))
    if not usual:
        raise InputError(f"{path}: found no row with two or more numbers")

    # A title may hold a number or two, but a row that is mostly numbers is data, perhaps mistyped.
    def is_data(i: int) -> bool:
        cells, after = rows[i][1], rows[min(i + 1, len(rows) - 1)][1]
        alike = len(cells) == len(after) and counts[i] >= max(usual - 1, 1)
        alike |= delimiter != " " and counts[i] >= usual  # its last cells may be empty
        return (counts[i] >= 2 and counts[i] >= len(cells) - 1) or (
            alike
            and _numbers_in(after) >= usual
            and (counts[i] >= 2 or _numbers_in(cells[:1]) == 1)
        )

    first = next((i for i in range(len(rows)) if is_data(i)), None)
    if first is None:
        raise InputError(f"{path}: found no rows of data")
    if _is_size_line(rows[first][1], [cells for _, cells in rows[first + 1 :]], path):
        first += 1
    numbers, cells = [n for n, _ in rows[first:]], [cells for _, cells in rows[first:]]
    while not any(row[0] for row in cells):  # a spreadsheet's empty first column
        cells = [row[1:] for row in cells]
        lines = [line.removeprefix(delimiter) for line in lines]
    width = max(map(len, cells))
    require_at_most(width, MAX_COLUMNS, "columns", path)
    require_at_most(len(cells), most, "rows", path)
    slots = lines[numbers[0] - 1].count(delimiter) + 1
    headings = _headings(lines[skip : numbers[0] - 1], delimiter, width, slots)
    # A line of headings needs no remark, but any other line that is passed over does.
    if titles := [n for n, _ in rows[: first - bool(headings and first and not counts[first - 1])]]:
        remarks.notes.append(f"{path.name}: took line {some_of(titles)} as a title or header")
    table = Table(path, cells, numbers, headings)
    if (
        delimiter == " "
        and len(set(lengths := [len(row) for row in cells])) > 1
        and cells[0][0] != "SURF96"
    ):
        common = int(np.bincount(lengths).argmax())
        row = next(i for i, length in enumerate(lengths) if length != common)
        raise table.error(row, f"{lengths[row]} columns, where other rows have {common}")
    return table


def _is_size_line(cells: list[str], rest: list[list[str]], path: Path) -> bool:
    """GeoInverse starts a table with its numbers of rows and columns."""
    if len(cells) != 2 or not all(cell.isdecimal() for cell in cells) or not rest:
        return False
    rows, columns = map(int, cells)
    if columns != len(rest[0]) or (columns == 2 and rows != len(rest)):
        return False
    if rows != len(rest):
        raise InputError(f"{path}: the first line announces {rows} rows, but {len(rest)} follow")
    return True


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
