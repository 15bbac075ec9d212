"""Reads a trace that is given as a table."""

from pathlib import Path

import numpy as np

from mcinv.errors import InputError, Remarks, some_of
from mcinv.forward.model import FloatArray

from .table import SIGMA_WORDS, read_table

_HEADINGS = {
    "sigma": SIGMA_WORDS,
    "time": r"t|time\w*|lag|delay",
    "amplitude": r"amp\w*|rf|value|data|stack",
}


def read_series(path: Path, remarks: Remarks) -> tuple[FloatArray, FloatArray, FloatArray | None]:
    """Time, amplitude and any σ from a table, in order of time."""
    table = read_table(path, remarks)
    where = table.locate(_HEADINGS, ["time", "amplitude", "sigma"], 2)
    if "time" not in where or "amplitude" not in where:
        raise InputError(f"{path}: cannot tell which columns hold time and amplitude")
    if unused := sorted(set(range(table.width)) - set(where.values())):
        remarks.warnings.append(
            f"{path.name}: column {some_of([c + 1 for c in unused])} is not used"
        )
    time, data = table.numbers(where["time"]), table.numbers(where["amplitude"])
    table.require(np.isfinite(time + data), time, "a value is missing at time {}")
    order = np.argsort(time, kind="stable")
    repeated = np.zeros(time.size, dtype=bool)
    repeated[order[1:]] = np.diff(time[order]) == 0
    table.require(~repeated, time, "time {} comes twice")
    if time.size < 8 or np.diff(time[order]).max() > 5 * np.median(np.diff(time[order])):
        raise InputError(f"{path}: the trace has a gap, or too few samples")
    sigma = table.numbers(where["sigma"]) if "sigma" in where else None
    if sigma is not None and np.any(np.abs(sigma) > 0):
        table.require(sigma >= 0, sigma, "σ is {}; it cannot be negative or missing")
        return time[order], data[order], sigma[order]
    return time[order], data[order], None
