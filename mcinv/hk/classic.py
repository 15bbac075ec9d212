"""The H-κ stack of Zhu & Kanamori (2000), with its errors and a verdict."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from mcinv.data.arrays import Variable
from mcinv.data.observations import EventReceiverFunctions, Traces
from mcinv.data.resonance import measure_resonance
from mcinv.errors import Flag
from mcinv.forward.model import FloatArray
from mcinv.forward.travel_times import MohoTimes
from mcinv.reduction.coherence import mean_trace
from mcinv.reduction.energy import LEAST_OVER_CODA, WU_WEIGHTS, coda_level, event_variables, signed

from .search import (
    Estimate,
    Nodes,
    Summand,
    bootstrap,
    mesh,
    on_edge,
    spread,
    stacked,
    standard_error,
)

# Ogden et al. (2019): beyond these, in km and in Vp/Vs, a stack does not resolve the crust.
DEPTH_LIMIT, RATIO_LIMIT = 2.5, 0.042
TRY_INVERT = "mcinv invert, with a dispersion curve, may do better."
_CONTOUR = 0.95
_RIVAL = 0.85  # of the peak
_LEAST_SIGNIFICANCE = 4.0  # standard errors
_FEWEST_EVENTS = 5
_RINGING = 0.3  # r₀ of Yu et al. (2015)
_LATE_P = 0.35  # s; the first peak is then the sediment's Ps, not direct P


@dataclass(frozen=True)
class Settings:
    """``depths`` and ``ratios`` are the grid's axes."""

    depths: FloatArray
    ratios: FloatArray
    vp: float = 6.3
    weights: tuple[float, ...] = WU_WEIGHTS
    phase_weighted: bool = False
    resamples: int = 500


def contour_errors(stack: FloatArray, peak: tuple[int, ...]) -> FloatArray:
    """Half the extent along each axis, in grid steps, of the 95% contour around the peak."""
    labels = ndimage.label(stack >= min(_CONTOUR * stack[peak], stack[peak]), np.ones((3, 3)))[0]
    return (np.ptp(np.argwhere(labels == labels[peak]), axis=0) + 1) / 2


def _rival(stack: FloatArray, peak: tuple[int, ...], settings: Settings) -> Iterator[Flag]:
    """Another hill that is nearly as high, and far enough away to matter."""
    labels = ndimage.label(stack >= _RIVAL * stack[peak], np.ones((3, 3)))[0]
    far = np.abs(settings.depths - settings.depths[peak[0]])[:, None] > DEPTH_LIMIT
    others = np.where((labels > 0) & (labels != labels[peak]) & far, stack, 0)
    if others.max() > 0:
        i, j = np.unravel_index(others.argmax(), stack.shape)
        yield Flag(
            "rival_mohos",
            f"A second peak at {settings.depths[i]:.1f} km and Vp/Vs {settings.ratios[j]:.2f} is "
            f"{others[i, j] / stack[peak]:.0%} as high.",
            "Quote both.",
        )


def first_peak(events: Traces, latest: float = 3.0) -> float:
    """The time of the largest early peak of the mean trace."""
    early = (events.time > -0.5) & (events.time < latest)
    return float(events.time[early][np.argmax(mean_trace(events.amplitude[:, early]))])


def sediment_rings(events: EventReceiverFunctions) -> Iterator[Flag]:
    resonance, delay = measure_resonance(events.time, events.amplitude), first_peak(events)
    if resonance.strength > _RINGING or delay > _LATE_P:
        yield Flag(
            "masked",
            f"Sediment or ice rings: the first peak is at {delay:.2f} s, and each echo is "
            f"{resonance.strength:.0%} of the one "
            f"{resonance.delay:.1f} s before. That shifts or hides the Moho phases.",
            "Try --method sequential.",
        )


def too_few(events: Traces) -> list[Flag]:
    text = f"There are too few events ({len(events)}) to judge the errors."
    return [Flag("too_few_events", text, "Add events.")] * (len(events) < _FEWEST_EVENTS)


def layer_stack(
    events: Traces,
    settings: Settings,
    rng: np.random.Generator,
    overburden: MohoTimes | None = None,
) -> Estimate:
    """The best single layer under ``overburden``. The errors leave out that of the assumed Vp."""
    depths, ratios = settings.depths, settings.ratios
    thickness, ratio = mesh(depths, ratios)
    nodes = Nodes(thickness, np.broadcast_to(settings.vp, ratio.shape), settings.vp / ratio)
    summand = Summand(events, signed(settings.weights), settings.phase_weighted, overburden)
    values = stacked(summand, nodes)
    stack, best = values.reshape(depths.size, -1), int(values.argmax())
    peak = tuple(map(int, np.unravel_index(best, stack.shape)))
    top = nodes.at([best])
    error = float(standard_error([summand], top)[0])
    significance = float(summand.each(top).mean() / error) if error > 0 else np.inf
    # A node that is eight standard errors under the peak wins no resample.
    near = np.flatnonzero(
        values >= values[best] - (np.inf if settings.phase_weighted else 8 * error)
    )
    draws = near[bootstrap([summand], nodes.at(near), settings.resamples, rng)]
    steps = depths[1] - depths[0], ratios[1] - ratios[0]
    parameters = {
        name: spread(column[best], column[draws], step) | {"contour": float(half * step)}
        for name, column, step, half in zip(
            ("moho_depth", "crust_vpvs"),
            (thickness, ratio),
            steps,
            contour_errors(stack, peak),
            strict=True,
        )
    }
    flags = [
        *on_edge(peak, {"depth": depths, "Vp/Vs": ratios}),
        *_rival(stack, peak, settings),
        *too_few(events),
    ]
    sds = [item["sd"] for item in parameters.values()]
    if sds[0] > DEPTH_LIMIT or sds[1] > 1.5 * RATIO_LIMIT:
        text = (
            f"Resampling the events scatters the peak by {sds[0]:.1f} km and {sds[1]:.3f} in Vp/Vs."
        )
        flags.append(Flag("scattered", text, TRY_INVERT))
    if not significance > _LEAST_SIGNIFICANCE:
        text = f"The data show no Moho: the peak is only {significance:.1f} standard errors high."
        flags.append(Flag("no_moho", text, TRY_INVERT))
    elif (over := values[best] / (coda_level(events, settings.weights) + 1e-12)) < LEAST_OVER_CODA:
        text = f"The data show no Moho: the peak is only {over:.1f} times what their coda gives anywhere."
        flags.append(Flag("within_coda", text, TRY_INVERT))
    times = summand.times(top)
    ends = np.where(np.isfinite(events.amplitude), events.time, 0).max(axis=1)
    if np.mean(ends > times.ppps[:, 0]) < 0.5:
        text = "Most traces end before PpPs, and Ps alone cannot part depth from Vp/Vs."
        flags.append(Flag("short_traces", text, "Cut the records longer."))
    grid = {
        "moho_depth": Variable(("moho_depth",), depths, {"units": "km"}),
        "vpvs": Variable(("vpvs",), ratios),
        "stack": Variable(("moho_depth", "vpvs"), stack),
        "sample_moho_depth": Variable(("sample",), thickness[draws]),
        "sample_crust_vpvs": Variable(("sample",), ratio[draws]),
    } | event_variables(events, times)
    return Estimate(parameters, grid, flags, extras={"peak_significance": significance})


def classic(
    events: EventReceiverFunctions, settings: Settings, rng: np.random.Generator
) -> Estimate:
    estimate = layer_stack(events, settings, rng)
    estimate.flags += sediment_rings(events)
    squared = float(np.mean(events.slowness**2)) * settings.vp**2
    shift = 0.1 * estimate.parameters["moho_depth"]["mean"] / settings.vp / (1 - squared)
    estimate.notes.append(
        f"Vp = {settings.vp:g} km/s is assumed, and is not in the errors: 0.1 km/s more deepens "
        f"the Moho by {shift:.1f} km"
    )
    return estimate
