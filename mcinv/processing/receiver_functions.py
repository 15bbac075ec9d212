"""From cut records to receiver functions that have passed their checks."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mcinv.data import quality
from mcinv.data.filters import band_passed
from mcinv.formats.receiver_functions import SPAN, time_axis
from mcinv.forward.model import FloatArray

from .archive import Rejection, UnusableError
from .deconvolution import Deconvolution
from .presets import RfRecipe
from .records import Record


@dataclass(frozen=True, eq=False)
class Result:
    """One earthquake's traces by component, with their SAC headers."""

    name: str
    slowness: float
    traces: dict[str, FloatArray]
    header: dict[str, Any]
    is_picked: bool


def sampling_rate(recipe: RfRecipe) -> float:
    return round(1 / np.diff(time_axis(recipe.gauss))[0])


def deconvolve(record: Record, recipe: RfRecipe) -> Result:
    """R/Z and T/Z. They are NaN at lags that the record does not reach."""
    step, time = record.step, time_axis(recipe.gauss)
    if recipe.gauss > 2 * record.nyquist:
        raise UnusableError(
            f"sampling rate: {2 * record.nyquist:g} Hz is too low for a = {recipe.gauss:g}"
        )
    motion = {
        name: band_passed(data, step, (recipe.high_pass, 10 / step), 2)
        for name, data in record.window(recipe.window).items()
    }
    source, reached = motion.pop("Z"), time <= min(SPAN[1], recipe.window[1], record.time[-1])
    solver = Deconvolution(
        source.size, step, recipe.gauss, np.round(time[reached] / step).astype(int)
    )
    traces = {}
    for name, response in motion.items():
        if recipe.method == "iterative":
            found = solver.iterative(response, source)
        elif recipe.method == "waterlevel":
            found = solver.water_level(response, source, recipe.water_level)
        else:
            found = solver.multitaper(
                response, source, record.motion["Z"][record.time < max(-5, record.time[0] / 3)]
            )
        traces[name] = np.append(found, np.full(time.size - found.size, np.nan))
    radial = traces["R"][reached]
    fit = solver.fit(radial, motion["R"], source)
    if recipe.min_fit and not fit >= recipe.min_fit:
        raise UnusableError(f"fit: {fit:.1f}% is under {recipe.min_fit:g}%")
    near = radial[(time[reached] > -0.6) & (time[reached] < 2)]
    if not abs(near[: near.size // 2].min()) < near.max() < quality.LARGEST_P:
        raise UnusableError(
            f"direct P: {near[np.argmax(np.abs(near))]:.2f} is negative or too large; check orientation and gains"
        )
    before = quality.before_p(time[reached], radial, recipe.gauss) / near.max()
    if before > recipe.max_before_p:
        raise UnusableError(
            f"energy before P: {before:.2f} of direct P is over {recipe.max_before_p:g}"
        )
    return Result(
        record.event.name, record.slowness, traces, record.header | {"user5": fit}, record.is_picked
    )


def alike(results: list[Result], recipe: RfRecipe) -> tuple[list[Result], list[Rejection]]:
    """Those whose first 10 s correlate with the station's median trace, and the rest."""
    if len(results) < quality.FEWEST_FOR_LIKENESS:
        return results, []
    likeness = quality.likeness(time_axis(recipe.gauss), np.array([r.traces["R"] for r in results]))
    pairs = list(zip(results, likeness, strict=True))
    return [r for r, x in pairs if x >= recipe.min_likeness], [
        Rejection(r.name, f"likeness to the stack: {x:.2f} is under {recipe.min_likeness:g}")
        for r, x in pairs
        if x < recipe.min_likeness
    ]
