"""Reads a trace that is given as a table."""

from pathlib import Path

import numpy as np

from mcinv.errors import InputError, Remarks
from mcinv.forward.model import FloatArray

from .table import Table, read_table


def read_series(path: Path, remarks: Remarks) -> tuple[FloatArray, FloatArray, FloatArray | None]:
    """Time, amplitude and any σ from a table, in order of time."""
    return series_from(read_table(path, remarks))


def series_from(table: Table) -> tuple[FloatArray, FloatArray, FloatArray | None]:
    path = table.path
    where = table.locate(
        ["sigma", "variance", "lag", "amplitude", "value"], ["lag", "amplitude", "sigma"], 2
    )
    if "amplitude" not in where and "value" in where:
        where["amplitude"] = where.pop("value")
    if "lag" not in where or "amplitude" not in where:
        raise InputError(f"{path}: cannot tell which columns hold time and amplitude; head them so")
    table.name_unused(where)
    time, data = table.measures(where["lag"], "time"), table.numbers(where["amplitude"])
    table.require(np.isfinite(time + data), time, "a value is missing at time {}")
    order = np.argsort(time, kind="stable")
    repeated = np.zeros(time.size, dtype=bool)
    repeated[order[1:]] = np.diff(time[order]) == 0
    table.require(~repeated, time, "time {} comes twice")
    if time.size < 8 or np.diff(time[order]).max() > 5 * np.median(np.diff(time[order])):
        raise InputError(f"{path}: the trace has a gap, or too few samples")
    sigma = table.numbers(where["sigma"]) if "sigma" in where else None
    if sigma is None and "variance" in where:
        sigma = np.sqrt(np.abs(table.numbers(where["variance"])))
        table.note("took σ as the root of the variance")
    if sigma is not None and np.any(np.abs(sigma) > 0):
        table.require(sigma >= 0, sigma, "σ is {}; it cannot be negative or missing")
        return time[order], data[order], sigma[order]
    return time[order], data[order], None
