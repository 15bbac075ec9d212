"""Finds the rows, headings and titles of a text table, in whatever dialect it was saved."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice, product, zip_longest
from pathlib import Path
from typing import NamedTuple

from mcinv.errors import InputError, Remarks, some_of
from mcinv.formats.files import read_text, require_at_most

from .headings import NAMES, has, unit_of, words

MAX_COLUMNS = 200
_SPARE_LINES, _LONGEST_LINE = 2000, 50_000

NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([ed][+-]?\d+)?", re.IGNORECASE)
MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "\\n", "?"}
_VALUE = re.compile(NUMBER.pattern + "°? ?[NSEW]?", re.IGNORECASE)
_ERROR = r"N/A|[A-Z]+(?:/0)?[!?]"  # a spreadsheet's #DIV/0! or #NAME? starts no comment
_COMMENT = re.compile(
    rf"^[\s\"]*(#(?!{_ERROR})|%|!|//|sep=.$|(mantle|moho|(outer|inner)-core)\s*$)"
)
_PUNCTUATION = re.compile("[\"',]")
_WORDS = re.compile(r"[^\s,;|\"=_*+:`-]")  # a line with none only rules off a table
_REMARK = re.compile(rf"\s[#!](?!{_ERROR}|\d+[^\d\s]).*")  # at the end of a row
_LOOKALIKES = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u200b": ""}
)
_DELIMITERS = ("|", ";", "\t", " ", ",")  # a tie goes to the first; " " is any white space
_SUMMARY = re.compile(r"((grand|sub) ?)?totals?|sum|mean|average", re.IGNORECASE)
_QUALIFIERS = "phase|group|love|rayleigh|wave|standard|origin|shear|layer"

Line = tuple[int, str]


class Parsed(NamedTuple):
    """``prose`` has the titles and comments, with their line numbers."""

    rows: list[list[str]]
    lines: list[int]
    headings: list[str]
    prose: list[Line]


def _within_limits(path: Path, remarks: Remarks, most: int) -> str:
    """The text of a file that is seen, without parsing it, to hold about ``most`` rows at most."""
    lines = most + _SPARE_LINES
    text = read_text(path, remarks)
    if text.count("\n") > lines:  # only those that hold a digit count, up to a point
        require_at_most(text.count("\n"), 10 * lines, f"lines, for at most {most:,} rows,", path)
        if next(islice(re.finditer(r"\d.*", text), lines, None), None):
            require_at_most(lines, most, "rows", path)
    require_at_most(max(map(len, text.split("\n"))), _LONGEST_LINE, "letters in a line", path)
    return text


def _records(text: str) -> Iterator[Line]:
    """The lines, except that a quoted cell may run over a few."""
    lines, i = text.translate(_LOOKALIKES).split("\n"), 0
    while i < len(lines):
        end = i
        if lines[i].count('"') % 2 and re.search(r'(^|[,;|\t]) *"[^"]*$', lines[i]):
            later = range(i + 1, min(i + 20, len(lines)))
            closing = next((j for j in later if '"' in lines[j]), i)
            end = closing if re.match(r'([^"]|"")*" *([,;|\t]|$)', lines[closing]) else i
        yield i + 1, " ".join(lines[i : end + 1])
        i = end + 1


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " " and not _PUNCTUATION.search(line):
        return line.split()
    if delimiter == " ":
        parts = re.findall(r'"[^"]*"(?!\S)|\S+', line) if '"' in line else line.split()
        cells = [cell.strip("\"'") for cell in parts]
        return [f"{cell} " if cell.endswith(",") else cell for cell in cells]  # "8, 3.1" is CSV
    if '"' in line and len(line) < csv.field_size_limit():
        parts = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        parts = line.split(delimiter)
    cells = [
        re.sub(r'^="(.*)"$', r"\1", cell) if cell[:1] == "=" else cell.strip().strip("'")
        for cell in parts
    ]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _values_in(cells: Sequence[str]) -> int:
    return sum(bool(_VALUE.fullmatch(cell)) for cell in cells)


def _first_row(rows: list[list[str]]) -> int | None:
    """The first that could be data, judged by the columns in which most rows have numbers."""
    sample = [row for row in rows[:200] + rows[-200:] if _values_in(row) >= 2]
    counts = Counter(i for row in sample for i, cell in enumerate(row) if _VALUE.fullmatch(cell))
    numeric = [i for i, count in counts.items() if 2 * count >= len(sample)]
    for index, row in enumerate(rows):
        cells = [row[i] for i in sorted(numeric) if i < len(row)]
        wordy = sum(not re.match(r"[+-]?[.,]?\d", c) and c.lower() not in MISSING for c in cells)
        values = _values_in(cells)
        is_tie = values == wordy > 0 and (_values_in(cells[:1]) or cells[0].startswith("#"))
        if (values > wordy or is_tie) and len(row) > 1:
            return index
    return None


def _spaced(line: str) -> Iterator[list[str]]:
    """Ways to read headings that only spaces divide."""
    joined = re.sub(r"(?<=[^\s)\]])\s*([(\[][^)\]]*[)\]])", lambda m: m[1].replace(" ", "_"), line)
    yield _split(joined, " ")
    yield re.split(r"\s{2,}|\t", line.strip())
    cells: list[str] = []
    for cell in joined.split():
        if cells and (
            unit_of(f"x {cell}") == words(cell)
            or re.search(rf"\b({_QUALIFIERS})$", words(cells[-1]))
        ):
            cell = f"{cells.pop()} {cell}"
        cells.append(cell)
    yield cells


def _headings(
    above: list[Line], delimiter: str, least: int, most: int
) -> tuple[list[str], list[int]]:
    """The nearest line above the data, be it a comment, with a name for each column; and its lines."""
    units, used = list[str](), list[int]()
    for number, line in reversed(above):
        line = _COMMENT.sub("", line)
        ways = [_split(line, delimiter)] * (delimiter != " ") + [*_spaced(line), _split(line, ",")]
        for way, cells in enumerate(ways):
            is_own = way == 0 and delimiter != " "
            if (
                (least <= len(cells) if is_own else len(cells) == most)
                and not _values_in(cells)
                and words(line)
            ):
                if not units and all(unit_of(f"({c})") == words(c) for c in cells):
                    units, used = [*cells, *[""] * MAX_COLUMNS], [number]
                    break
                named = [
                    f"{c} ({u.strip('()[]')})" if u else c
                    for c, u in zip(cells, units or [""] * len(cells), strict=False)
                ]
                if (
                    is_own
                    or any(has("|".join(NAMES.values()), c) for c in cells)
                    or number == above[-1][0]
                ):
                    return named, [number, *used]
    return ([f"({u})" for u in units[:most]], used) if units else ([], [])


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


def _evened(rows: list[list[str]], has_one_time: bool) -> list[list[str]]:
    """Rows that spaces divide, with a closing phrase as one cell, and a date with its time if asked."""
    if has_one_time:
        rows = [re.sub(r"(?<=\d)\t(?=\d\d?:\d\d)", " ", "\t".join(row)).split("\t") for row in rows]
    last = 1 + max(
        (i for i in range(min(map(len, rows))) if all(_VALUE.fullmatch(row[i]) for row in rows)),
        default=0,
    )
    if last > 1 and all(len(row) > last and not _VALUE.fullmatch(row[last]) for row in rows):
        return [[*row[:last], " ".join(row[last:])] for row in rows]
    return rows


def _ungrouped(rows: list[list[str]], path: Path, remarks: Remarks) -> list[list[str]]:
    """1,310 is a thousand and more only in a table whose other numbers have decimal points."""
    text = "\n".join(cell for row in rows for cell in row)
    marks = [
        m
        for m in ".,"
        if re.search(rf"^[+-]?(\d+\{m}(\d\d?|\d{{4,}})|(0|\d{{4,}})\{m}\d+)$", text, re.M)
    ]
    other = " '" + ("" if len(marks) != 1 else "," if marks == ["."] else ".")
    grouped = re.compile(rf"^[+-]?[1-9]\d{{0,2}}([{other}]\d{{3}})+((?![{other}])[.,]\d+)?$", re.M)
    if not (found := grouped.search(text)):
        return rows
    remarks.notes.append(f"{path.name}: took the mark in {found[0]} as one of thousands")
    return [[re.sub(f"[{other}]", "", c) if grouped.match(c) else c for c in row] for row in rows]


def _without_totals(
    rows: list[tuple[int, list[str]]], path: Path, remarks: Remarks
) -> list[tuple[int, list[str]]]:
    """Without a spreadsheet's closing sums. A whole row of capitals may be a station named MEAN."""
    while len(rows) > 1:
        line, cells = rows[-1]
        label = next(filter(None, cells), "").rstrip(":")
        is_whole = sum(map(bool, cells)) >= sum(map(bool, rows[0][1]))
        if not _SUMMARY.fullmatch(label) or (label.isupper() and label != "TOTAL" and is_whole):
            break
        remarks.warnings.append(f"{path.name}: left out line {line}, as a row of totals ({label})")
        rows = rows[:-1]
    return rows


def named_rows(path: Path, remarks: Remarks, needed: Sequence[str]) -> list[dict[str, str]]:
    """The rows of a table that mcinv wrote, by heading, however it has been saved since."""
    lines = [pair for pair in _records(read_text(path, remarks)) if _WORDS.search(pair[1])]
    for (start, (_, line)), delimiter in product(enumerate(lines[:20], 1), _DELIMITERS):
        if set(needed) <= set(headings := [cell.lower() for cell in _split(line, delimiter)]):
            rows = [(n, _split(row, delimiter)) for n, row in lines[start:]]
            return [
                dict(zip_longest(headings, cells[: len(headings)], fillvalue=""))
                for _, cells in _without_totals(rows, path, remarks)
            ]
    raise InputError(
        f"{path}: no longer has the columns {', '.join(needed)}; restore them, or move the file away"
    )


def parse(path: Path, remarks: Remarks, most: int, skip: int = 0) -> Parsed:
    """The table after ``skip`` lines. A line is passed over only if it could not be one of its rows."""
    text = _within_limits(path, remarks, most)
    # A large map of bare numbers needs none of the rest.
    if not skip and not re.search(r"[^0-9. \t\r\n-]", text):
        bare = [line.split() for line in text.rstrip().splitlines()]
        if (
            1000 < len(bare) <= most
            and len(set(map(len, bare))) == 1
            and 2 < len(bare[0]) <= MAX_COLUMNS
        ):
            return Parsed(bare, list(range(1, len(bare) + 1)), [], [])
    lines = [(n, line) for n, line in _records(text) if n > skip and _WORDS.search(line)]
    body = [
        (n, line if '"' in line else _REMARK.sub("", line))
        for n, line in lines
        if not _COMMENT.match(line)
    ]
    sample = [line[:10_000] for _, line in body[-200:]]
    scores = {
        d: sum(n for s in sample if (n := _values_in(_split(s, d))) >= 2) for d in _DELIMITERS
    }
    delimiter = max(
        scores,
        key=lambda d: (
            scores[d] * (0.5 if d == " " and 2 * len(sample) <= 1.2 * scores["\t"] else 1)
        ),
    )
    rows = [_split(line, delimiter) for _, line in body]
    if not scores[delimiter] or (first := _first_row(rows)) is None:
        raise InputError(f"{path}: found no row with two or more numbers")
    size_line = [body[first][0]] * _is_size_line(rows[first], rows[first + 1 :], path)
    first += len(size_line)
    above = [pair for pair in lines if pair[0] < body[first][0] and pair[0] not in size_line]
    lengths = Counter(map(len, rows[first:]))
    usual = lengths.most_common(1)[0][0]
    if delimiter == " ":
        headings, used = _headings(above, " ", usual, usual)
        for has_one_time in (False, True) if above and (not headings or len(lengths) > 1) else ():
            evened = _evened(rows[first:], has_one_time)
            if (found := _headings(above, " ", len(evened[0]), len(evened[0])))[0]:
                (headings, used), rows[first:] = found, evened
                break
    else:
        # Rows may run on past their headings, as the ISC's do with further magnitudes.
        values = [i for i, cell in enumerate(rows[first]) if _VALUE.fullmatch(cell)]
        headings, used = _headings(above, delimiter, min(usual, max(len(values), 2)), usual)
        # Under the headings, a row that has lost all its numbers is still a row.
        while used and first and body[first - 1][0] > max(used) and delimiter in body[first - 1][1]:
            first -= 1
    prose = dict(pair for pair in lines if pair[0] not in (*used, *size_line))
    heading_rows = [_split(_COMMENT.sub("", line), delimiter) for n, line in above if n in used]
    kept = [
        (n, row)
        for (n, _), row in zip(body[first:], rows[first:], strict=True)
        if row not in heading_rows
    ]
    kept = _without_totals(kept, path, remarks)
    numbers, cells = [n for n, _ in kept], [row for _, row in kept]
    for n, _ in body[first:]:
        del prose[n]
    if titles := [n for n, _ in body[:first] if n in prose]:
        remarks.notes.append(f"{path.name}: took line {some_of(titles)} as a title")
    while not any(row and row[0] for row in cells):  # a spreadsheet's empty first column
        cells, headings = [row[1:] for row in cells], headings[1:]
    require_at_most(max(map(len, cells)), MAX_COLUMNS, "columns", path)
    require_at_most(len(cells), most, "rows", path)
    if delimiter == " " and cells[0][0].upper() not in ("SURF96", "MFT96"):
        usual = Counter(map(len, cells)).most_common(1)[0][0]
        for n, row in kept:
            if len(row) != usual:
                raise InputError(
                    f"{path} line {n}: {len(row)} columns, where other rows have {usual}"
                )
    return Parsed(
        _ungrouped(cells, path, remarks),
        numbers,
        headings,
        [(n, _COMMENT.sub("", line).strip()) for n, line in prose.items()],
    )
