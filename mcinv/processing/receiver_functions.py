"""From cut records to receiver functions that have passed their checks."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mcinv.data import quality
from mcinv.data.filters import band_passed
from mcinv.data.rotation import usual_incidence
from mcinv.formats.traces.frames import Frame
from mcinv.formats.traces.receiver_functions import time_axis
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


class Preview(NamedTuple):
    """A record and its receiver function, whether sound or not, for the user to look at."""

    name: str
    header: dict[str, Any]
    slowness: float
    time: FloatArray  # s about the direct wave
    motion: dict[str, FloatArray]
    trace: FloatArray  # on the time axis of receiver functions


def sampling_rate(recipe: RfRecipe) -> float:
    return round(1 / np.diff(time_axis(recipe.gauss))[0])


def _divider(
    record: Record, recipe: RfRecipe, source: FloatArray, lags: FloatArray
) -> tuple[Callable[[FloatArray], FloatArray], Deconvolution]:
    """What gives a component over the source at the lags, and its solver."""
    solver = Deconvolution(source, record.step, recipe.gauss, np.round(lags / record.step))
    noise = record.motion["Z" if recipe.phase == "P" else "R"][
        record.time < max(-5, record.time[0] / 3)
    ]
    methods: dict[str, Callable[[FloatArray], FloatArray]] = {
        "iterative": solver.iterative,
        "waterlevel": partial(solver.water_level, level=recipe.water_level),
        "multitaper": partial(solver.multitaper, noise=noise),
    }
    return methods[recipe.method], solver


def _rotated(motion: dict[str, FloatArray], angle: float) -> dict[str, FloatArray]:
    """With L in the place of Z, and Q in that of R."""
    turned = (motion["Z"] + 1j * motion["R"]) * np.exp(-1j * np.radians(angle))
    return motion | {"Z": turned.real, "R": turned.imag}


def _require_direct_p(lags: FloatArray, radial: FloatArray, recipe: RfRecipe) -> None:
    near = radial[(lags > -0.6) & (lags < 2)]
    if not abs(near[: near.size // 2].min()) < near.max() < quality.LARGEST_P:
        raise UnusableError(
            f"direct P: {near[np.argmax(np.abs(near))]:.2f} is negative or too large; check orientation and gains"
        )
    before = quality.before_p(lags, radial, recipe.gauss) / near.max()
    if before > recipe.max_before_p:
        raise UnusableError(
            f"energy before P: {before:.2f} of direct P is over {recipe.max_before_p:g}"
        )


def _unchecked(
    record: Record, recipe: RfRecipe, motion: dict[str, FloatArray], angle: float, lags: FloatArray
) -> tuple[dict[str, FloatArray], dict[str, Any]]:
    """R/Z or Q/L alone."""
    motion = _rotated(motion, angle)
    return {"Q" if angle else "R": _divider(record, recipe, motion["Z"], lags)[0](motion["R"])}, {}


def _of_p(
    record: Record, recipe: RfRecipe, motion: dict[str, FloatArray], angle: float, lags: FloatArray
) -> tuple[dict[str, FloatArray], dict[str, Any]]:
    """An event is judged by its R/Z in either frame, since Q/L has no direct P to judge by."""
    divided, solver = _divider(record, recipe, motion["Z"], lags)
    traces = {"R": divided(motion["R"])}
    fit = solver.fit(traces["R"], motion["R"])
    if recipe.min_fit and not fit >= recipe.min_fit:
        raise UnusableError(f"fit: {fit:.1f}% is under {recipe.min_fit:g}%")
    if not recipe.sea_floor:
        _require_direct_p(lags, traces["R"], recipe)
    if angle:
        motion = _rotated(motion, angle)
        divided = _divider(record, recipe, motion["Z"], lags)[0]
        traces["Q"] = divided(motion["R"])
    elif recipe.method != "iterative":  # which alone turns the source itself into the Gaussian
        traces["Z"] = divided(motion["Z"])
    if "T" in motion:
        traces["T"] = divided(motion["T"])
    return traces, {"user5": fit}


def _of_s(
    record: Record, recipe: RfRecipe, motion: dict[str, FloatArray], angle: float, lags: FloatArray
) -> tuple[dict[str, FloatArray], dict[str, Any]]:
    """With the records' time and sign reversed, Sp comes where Ps would."""
    motion = _rotated(motion, angle)
    # Multiples come at negative lags, and noise at all, and they must have room there.
    ahead = -max(recipe.window[0], record.time[0])
    every = np.arange(1 - motion["R"].size, round(ahead / record.step) + 1) * record.step
    divided = _divider(record, recipe, motion["R"][::-1], every)[0]
    trace = np.interp(lags, every, divided(-motion["Z"][::-1]))
    if not (size := quality.s_size(lags, trace)) < recipe.max_noise:
        raise UnusableError(f"noise before S: an rms of {size:.2f} is over {recipe.max_noise:g}")
    return {"L" if angle else "Z": trace}, {"ka": "S", "a": 0.0}


def deconvolve(record: Record, recipe: RfRecipe, of_p: Callable[..., Any] = _of_p) -> Result:
    """The receiver functions by component. They are NaN at lags that the record does not reach."""
    step, time = record.step, time_axis(recipe.gauss)
    if recipe.gauss > 2 * record.nyquist:
        raise UnusableError(
            f"sampling rate: {2 * record.nyquist:g} Hz is too low for a = {recipe.gauss:g}"
        )
    rows = np.array([*record.window(recipe.window).values()])
    rows = band_passed(rows, step, (recipe.high_pass, 10 / step), 2)
    motion = dict(zip(record.motion, rows, strict=True))
    angle = float(usual_incidence(recipe.phase, record.slowness)) * (recipe.rotation == "LQ")
    if recipe.phase == "P":
        lags = time[time <= min(recipe.window[1], record.time[-1])]
    else:
        lags = time[time <= -max(recipe.window[0], record.time[0])]
    traces, header = (of_p if recipe.phase == "P" else _of_s)(record, recipe, motion, angle, lags)
    traces = {name: np.append(t, np.full(time.size - t.size, np.nan)) for name, t in traces.items()}
    header |= record.header | {"user8": angle or None}
    return Result(record.event.name, record.slowness, traces, header, record.is_picked)


def preview(record: Record, recipe: RfRecipe, result: Result | Rejection) -> Preview:
    """One that was rejected gets the quickest deconvolution, and no check."""
    trace = time_axis(recipe.gauss) * np.nan
    if isinstance(result, Rejection):
        quick = replace(recipe, method="waterlevel", max_noise=np.inf)
        with suppress(UnusableError):
            in_plane = {name: data for name, data in record.motion.items() if name != "T"}
            result = deconvolve(replace(record, motion=in_plane), quick, _unchecked)
    if isinstance(result, Result):
        trace = result.traces[Frame(recipe.phase, recipe.rotation).response]
    time = np.arange(*(-15, 35) if recipe.phase == "P" else (-60, 30), 0.4 / recipe.gauss)
    motion = band_passed(
        np.array([*record.motion.values()]), record.step, (0.05, recipe.gauss / 2.5), 2
    )
    shown = {
        name: np.interp(time, record.time, row, np.nan, np.nan)
        for name, row in zip(record.motion, motion, strict=True)
    }
    return Preview(record.event.name, record.header, record.slowness, time, shown, trace)


def alike(results: list[Result], recipe: RfRecipe) -> tuple[list[Result], list[Rejection]]:
    """Those whose first 10 s correlate with the station's median trace, and the rest."""
    if len(results) < quality.FEWEST_FOR_MEDIAN or recipe.phase == "S":
        return results, []
    correlation = quality.correlation_with_median(
        time_axis(recipe.gauss), np.array([r.traces["R"] for r in results])
    )
    pairs = list(zip(results, correlation, strict=True))
    return [r for r, x in pairs if x >= recipe.min_likeness], [
        Rejection(r.name, f"correlation with the median: {x:.2f} is under {recipe.min_likeness:g}")
        for r, x in pairs
        if x < recipe.min_likeness
    ]
