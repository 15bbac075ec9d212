"""The figures of the H-κ stacks."""

from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from mcinv.data.arrays import Group
from mcinv.formats.results.stored import Summary
from mcinv.hk.classic import DEPTH_LIMIT, RATIO_LIMIT
from mcinv.posterior.text import label

from .sections import marked_events
from .style import BLUE, CYCLE, GREY, RED, Panel, grid, new_figure, titled

Subject = tuple[Group, Summary]

_AXES = {
    "moho_depth": "Moho depth (km)",
    "vpvs": "Vp/Vs",
    "vp": "Vp (km/s)",
    "vs": "Vs (km/s)",
    "sediment_thickness": "Sediment thickness (km)",
    "sediment_vpvs": "Sediment Vp/Vs",
}


def _plane(ax: Any, group: Group, names: tuple[str, ...], stack: np.ndarray) -> None:
    x, y = (group[name].values for name in names)
    stack = np.nan_to_num(stack.T / np.nanmax(stack))
    mesh = ax.pcolormesh(x, y, stack, cmap="Greys", vmin=0, vmax=1.15, rasterized=True)
    ax.contour(x, y, stack, [0.95], colors="w", linewidths=0.8)
    ax.figure.colorbar(mesh, ticks=[0, 0.5, 1], pad=0.01)
    ax.set(xlabel=_AXES[names[0]], ylabel=_AXES[names[1]], xlim=x[[0, -1]], ylim=y[[0, -1]])


def _on_axes(values: dict[str, Any]) -> dict[str, Any]:
    """Reported quantities under the names of the grid's axes."""
    found = {"moho_depth": values["moho_depth"], "vpvs": values["crust_vpvs"]}
    if "crust_vp" in values:
        found |= {"vp": values["crust_vp"], "vs": values["crust_vp"] / values["crust_vpvs"]}
    return found


def _colours(group: Group) -> np.ndarray:
    labels = group["sample_family"].values if "sample_family" in group else np.zeros(1, int)
    return np.array(CYCLE)[labels % len(CYCLE)]


def _stack(subject: Subject) -> Figure:
    group, info = subject
    stack, has_sediment = group["stack"], "sediment_stack" in group
    pairs = list(combinations(stack.dims, 2))
    count = len(pairs) + has_sediment
    figure, panels = grid(count, width=7 if count == 1 else 10.5 / count, height=4.6 - 0.45 * count)
    samples = _on_axes(
        {name[7:]: v.values for name, v in group.items() if name.startswith("sample_")}
    )
    best = _on_axes({name: item["mean"] for name, item in info.parameters.items()})
    if has_sediment:
        _plane(panels[0], group, group["sediment_stack"].dims, group["sediment_stack"].values)
        panels[0].plot(
            info.parameters["sediment_thickness"]["mean"],
            info.extras["sediment"]["vpvs"]["mean"],
            "+",
            color=RED,
            ms=14,
            mew=2,
        )
    for ax, (x, y) in zip(panels[has_sediment:], pairs, strict=True):
        others = tuple(i for i, name in enumerate(stack.dims) if name not in (x, y))
        _plane(ax, group, (x, y), np.nan_to_num(stack.values).max(axis=others))
        ax.scatter(samples[x], samples[y], 7 if count < 3 else 2, _colours(group), alpha=0.5, lw=0)
        ax.plot(best[x], best[y], "+", color=RED, ms=14, mew=2)
    return figure


def _events(subject: Subject) -> Figure:
    figure = new_figure(9, 4.4)
    marked_events(figure.subplots(), {name: v.values for name, v in subject[0].items()})
    return figure


def _solutions(subject: Subject) -> Figure | None:
    group, info = subject
    if "sample_crust_vp" not in group:
        return None
    names = "moho_depth", "crust_vp", "crust_vpvs"
    values = np.column_stack([group[f"sample_{name}"].values[:600] for name in names])
    best = np.array([info.parameters[name]["mean"] for name in names])
    low = np.minimum(values.min(axis=0), best) - 1e-6
    high = np.maximum(values.max(axis=0), best) + 1e-6
    figure = new_figure(10.5, 4)
    mosaic = figure.subplot_mosaic("LA;LB;LC", width_ratios=(2, 1))
    ax, lines = mosaic["L"], [list(enumerate(row)) for row in (values - low) / (high - low)]
    ax.add_collection(
        LineCollection(lines, colors=_colours(group)[:600].tolist(), lw=0.5, alpha=0.25)
    )
    ax.plot((best - low) / (high - low), "k", lw=2)
    for i, (name, key) in enumerate(zip(names, "ABC", strict=True)):
        ax.axvline(i, color=GREY)
        ax.text(i, -0.02, f"{low[i]:.4g}", ha="center", va="top", backgroundcolor="w")
        ax.text(i, 1.02, f"{high[i]:.4g}", ha="center", va="bottom", backgroundcolor="w")
        mosaic[key].hist(group[f"sample_{name}"].values, 30, color=BLUE)
        mosaic[key].axvline(best[i], color="k")
        mosaic[key].set(xlabel=label(name), yticks=[])
    ax.set_xticks(range(3), list(map(label, names)))
    ax.set(yticks=[], xlim=(-0.25, 2.25), ylim=(-0.12, 1.12))
    return figure


def _repeats(subject: Subject) -> Figure | None:
    group, info = subject
    if "sample_frequency" not in group:
        return None
    figure, panels = grid(8, 4, 2.65, 2.6)
    choices = {
        "frequency": "Highest frequency (Hz)",
        "vp": "Vp (km/s)",
        "ps_weight": "Weight of Ps",
    }
    is_weighted = group["sample_phase_weighted"].values.astype(bool)
    for row, (name, limit) in enumerate((("moho_depth", DEPTH_LIMIT), ("crust_vpvs", RATIO_LIMIT))):
        values, best = group[f"sample_{name}"].values, info.parameters[name]["mean"]
        *others, last = panels[4 * row : 4 * row + 4]
        for ax, (key, text) in zip(others, choices.items(), strict=True):
            ax.scatter(
                group[f"sample_{key}"].values + 0.03 * is_weighted - 0.015,
                values,
                6,
                np.where(is_weighted, RED, BLUE),
                alpha=0.3,
                lw=0,
            )
            ax.set_xlabel(text)
        last.hist(
            [values[~is_weighted], values[is_weighted]],
            30,
            color=[BLUE, RED],
            stacked=True,
            orientation="horizontal",
            label=["Linear", "Phase-weighted"],
        )
        last.set_xlabel("Repeats")
        for ax in (*others, last):
            ax.axhspan(best - limit, best + limit, color=GREY, alpha=0.2, lw=0)
        others[0].set_ylabel(label(name))
    panels[3].legend(fontsize=7)
    return figure


_PANELS = {
    "stack": Panel(
        "The stack",
        "Scaled to a peak of one, with its 95% contour. The cross is the preferred solution, "
        "and dots are the solutions behind its errors, coloured by mode. A 3-D stack shows "
        "its largest value along the hidden axis.",
        _stack,
    ),
    "events": Panel(
        "Single events",
        "Receiver functions by slowness (red is positive), with the solution's times marked.",
        _events,
    ),
    "solutions": Panel(
        "The solutions",
        "Left: each line is one solution, coloured by mode, and the black one is preferred.",
        _solutions,
    ),
    "repeats": Panel(
        "What the choices change",
        "Each dot is one repeat. The grey band is 2.5 km or 0.042 about the preferred solution.",
        _repeats,
    ),
}
FIGURES = titled(_PANELS, lambda subject: subject[1].station)
