"""Record sections of receiver functions and autocorrelations, with their stacks."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from mcinv.data.error_model import ErrorModel
from mcinv.data.observations import Autocorrelations, EventReceiverFunctions, Traces
from mcinv.forward.model import FloatArray
from mcinv.reduction.coherence import PWS_POWER, SLOWNESS_BINS, bin_members, convergence, mean_trace
from mcinv.reduction.moveout import representative
from mcinv.reduction.reflections import Reflections
from mcinv.reduction.s_waves import s_stack

from .style import BLUE, CYCLE, GREY, PHASE_NAMES, RED, literal, new_figure, ruled, section

_AZIMUTH_BINS = 20.0, 0.0


def _binned(
    ax: Any,
    traces: Traces,
    data: FloatArray,
    keys: FloatArray,
    bins: tuple[float, float],
    power: float,
    label: str,
    size: float = 0.0,
) -> None:
    """A wiggle for each bin, with its number of traces. An amplitude of ``size`` fills a bin."""
    groups = bin_members(keys, *bins)
    stacks = [mean_trace(data[members], power) for members in groups]
    scale = 0.9 * bins[0] / (size or np.quantile(np.abs(stacks), 0.995) + 1e-300) if groups else 1
    bases = [(np.floor((keys[m[0]] - bins[1]) / bins[0]) + 0.5) * bins[0] + bins[1] for m in groups]
    swings = [
        np.clip(scale * np.nan_to_num(stack), -1.5 * bins[0], 1.5 * bins[0]) for stack in stacks
    ]
    time = np.pad(traces.time, 1, "edge")

    def outlines(low: float, high: float) -> list[FloatArray]:
        return [
            np.column_stack([time, base + np.pad(swing.clip(low, high), 1)])
            for base, swing in zip(bases, swings, strict=True)
        ]

    ax.add_collection(PolyCollection(outlines(0, np.inf), color=RED, lw=0))
    ax.add_collection(PolyCollection(outlines(-np.inf, 0), color=BLUE, lw=0))
    ax.add_collection(LineCollection(outlines(-np.inf, np.inf), color="k", lw=0.4))
    ax.autoscale_view()
    for members, base in zip(groups, bases, strict=True):
        ax.annotate(
            f" {members.size}",
            (1, base),
            xycoords=("axes fraction", "data"),
            va="center",
            fontsize=7,
            color="#555",
        )
    ax.set_ylabel(label)


def _sections(axes: Sequence[Any], traces: Traces, by_azimuth: FloatArray, power: float) -> None:
    _binned(
        axes[0], traces, traces.amplitude, traces.slowness, SLOWNESS_BINS, power, "Slowness (s/km)"
    )
    _binned(
        axes[1], traces, by_azimuth, traces.back_azimuth, _AZIMUTH_BINS, power, "Back-azimuth (°)"
    )


def receiver_function_figure(
    singles: EventReceiverFunctions | None,
    joint: EventReceiverFunctions | None,
    station: str,
    kind: str,
) -> Figure:
    """The stack of each, over sections of the single traces or, if there are none, of the best others."""
    figure = new_figure(9, 9)
    top, *rest = figure.subplots(3, sharex=True, height_ratios=(1.2, 2, 2.5))
    drawn = [(singles, "k", "single traces"), (joint, RED, "records, deconvolved together")]
    for events, colour, label in drawn:
        if events:
            is_p, errors = events.phase == "P", ErrorModel.independent()
            stack = (
                representative(events, "ps", -5, 35) if is_p else s_stack(events, -5, 35, errors)
            )
            top.plot(
                stack.time, stack.amplitude, color=colour, lw=1, label=f"{len(events)} {label}"
            )
            if stack.sigma is not None:
                band = stack.amplitude + np.outer([-2, 2], stack.sigma)
                top.fill_between(stack.time, *band, color=colour, alpha=0.15, lw=0)
    events = singles or (joint and joint.subset(joint.shares >= joint.shares.mean() / 2))
    assert events
    top.legend(loc="upper right", fontsize=8)
    top.set(
        ylabel=f"Stack at {0.06 if is_p else stack.slowness:.3g} s/km",
        xlim=(-5, 35),
        title=f"{literal(station)}: receiver functions, {kind}, a = {events.gauss:g}",
    )
    _sections(rest, events, events.amplitude, 0)
    rest[-1].set_xlabel("Time after direct P (s)" if is_p else "Time before direct S (s)")
    return ruled(figure, left=0.85, right=0.4, bottom=0.5, top=0.0, gap=0.15)


def autocorrelation_figure(
    sets: Sequence[tuple[Autocorrelations, FloatArray, Reflections, FloatArray, float | None]],
    station: str,
) -> Figure:
    """A column for each of: traces, those at vertical incidence, their two stacks, and any pick."""
    figure = new_figure(max(8, 4.6 * len(sets)), 9)
    columns = figure.subplots(3, len(sets), squeeze=False, height_ratios=(1.2, 2, 2)).T
    for (top, middle, bottom), (traces, aligned, stack, weighted, pick) in zip(
        columns, sets, strict=True
    ):
        top.fill_between(
            stack.time,
            -2 * stack.sigma,
            2 * stack.sigma,
            color=GREY,
            alpha=0.35,
            lw=0,
            label="Twice the noise",
        )
        top.plot(stack.time, stack.amplitude, "k", lw=0.8, label="Linear")
        top.plot(
            traces.time,
            weighted * np.abs(stack.amplitude).max() / (np.abs(weighted).max() + 1e-300),
            color=RED,
            lw=0.8,
            label="Phase-weighted, rescaled",
        )
        top.axvspan(0, traces.mute, color="k", alpha=0.1, lw=0)
        if pick:
            top.axvline(pick, color=BLUE, ls="--", lw=1)
        top.set_title(
            f"{traces.component}: {len(traces)} traces"
            + (f"; reflection at {pick:.2f} s" if pick else ""),
            fontsize=10,
        )
        if traces.kind == "coda":
            _sections((middle, bottom), traces, aligned, PWS_POWER)
        else:
            section(
                middle,
                traces.time,
                aligned,
                np.arange(1.0, len(traces) + 1),
                "Day",
                np.abs(aligned).max() * 0.7,
            )
            correlation = convergence(aligned[:, (traces.time > traces.mute) & (traces.time < 30)])
            bottom.set_xlim(0, len(traces) + 1)
            bottom.plot(2 + 2 * np.arange(correlation.size), correlation, ".-", color=BLUE)
            bottom.set(
                xlabel="Days stacked",
                ylabel="Correlation of odd with even days",
                ylim=(min(0, correlation.min(initial=0)), 1),
            )
        for ax in (top, middle, bottom)[: 3 if traces.kind == "coda" else 2]:
            ax.set(xlim=(0, min(stack.time[-1], 30)), xlabel="Lag (s)")
    columns[0][0].set_ylabel("Stack at vertical incidence")
    figure.legend(
        *columns[0][0].get_legend_handles_labels(), loc="outside lower center", ncols=3, fontsize=8
    )
    figure.suptitle(f"{literal(station)}: a rise in impedance makes a trough (blue)")
    return figure


def families_figure(time: FloatArray, stacks: Mapping[str, FloatArray]) -> Figure:
    """The last of the stacks is that of all events."""
    figure = new_figure(8, 4)
    ax = figure.subplots()
    *families, (name, whole) = stacks.items()
    for (label, stack), colour in zip(families, CYCLE[:6], strict=False):
        ax.plot(time, stack, color=colour, lw=0.8, label=label)
    ax.plot(time, whole, "k", lw=1.6, label=name)
    ax.set(xlabel="Lag (s)", ylabel="Z autocorrelation", xlim=(0, time[-1]))
    ax.legend(fontsize=8)
    return figure


def marked_events(ax: Any, events: Mapping[str, FloatArray]) -> None:
    """Receiver functions by slowness, with the times of Ps and its multiples marked."""
    time, traces = events["time"], events["amplitude"]
    limit = np.nanquantile(np.abs(traces[:, time > 2]), 0.99)
    order = section(ax, time, traces, events["slowness"], "Slowness (s/km)", limit)
    for phase in "ps", "ppps", "psps":
        ax.plot(
            events[phase][order],
            np.arange(order.size),
            "|",
            color="k",
            ms=min(8, 200 / order.size),
            mew=1.2,
        )
        ax.annotate(
            PHASE_NAMES[phase],
            (events[phase].mean(), 1.01),
            xycoords=("data", "axes fraction"),
            ha="center",
            fontsize=8,
            rotation=90 * (ax.figure.get_figwidth() < 5),
            va="bottom",
        )
    ax.set(xlabel="Time after direct P (s)", xlim=(-2, min(time[-1], events["psps"].max() + 8)))
