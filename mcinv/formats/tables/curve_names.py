"""Tells a curve's wave, kind and mode from its table's headings, its title and its file's name."""

import re
from pathlib import Path
from typing import Any

from mcinv.data.observations import DispersionCurve
from mcinv.errors import InputError, some_of

from .headings import has, words
from .table import Table, number

SET_COLUMNS = 'set columns, as in ["skip", "period", "velocity", "sigma"]'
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
SURF96: dict[str, Any] = {"R": "rayleigh", "L": "love", "C": "phase", "U": "group"}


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


def curve_identity(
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
            f"its title speaks of slowness, weights or variance; if a column holds them, {SET_COLUMNS}"
        )
    return {key: found.get(key, getattr(DispersionCurve, key)) for key in ("wave", "kind", "mode")}


def row_labels(table: Table, column: int, key: str) -> list[Any]:
    """A column that names each row's wave, kind or mode."""
    labels = []
    for row, cell in enumerate(table.text(column)):
        values = (
            [int(value)]
            if key == "mode" and (value := number(cell)) is not None and value in range(100)
            else _said(SURF96.get(cell.upper(), cell), _SAYS)[key]
        )
        if len(values) != 1:
            raise table.error(row, f"{cell!r} is no {key}; to pass over its column, {SET_COLUMNS}")
        labels.append(values[0])
    return labels
