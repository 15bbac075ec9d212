"""The figures of one inversion, after figures 4 to 6 of Wu et al. (2024)."""

from typing import Any

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from mcinv.forward.model import FloatArray
from mcinv.posterior.layers import interface_chances
from mcinv.posterior.record import Record
from mcinv.posterior.text import label
from mcinv.priors.prior import partitions_of
from mcinv.sampling.diagnostics import is_free

from .directions import directions_figure
from .fits import fits_figure, residuals_figure, sensitivity_figure
from .sections import marked_events
from .style import (
    BLUE,
    CYCLE,
    GREY,
    PROFILE_LABELS,
    RED,
    Panel,
    grid,
    legend,
    literal,
    new_figure,
    ruled,
    staircase,
    titled,
)

TRADE_OFFS = (
    ("moho_depth", "crust_vpvs"),
    ("moho_depth", "lowermost_crust_vs"),
    ("crust_vpvs", "lowermost_crust_vs"),
    ("moho_depth", "uppermost_mantle_vs"),
    ("moho_depth", "crust_vp"),
    ("moho_depth", "sediment_thickness"),
)


def free_names(record: Record) -> list[str]:
    return [name for name in record.summary.parameters if is_free(record[name])]


def plot_band(
    record: Record, ax: Any, quantity: str, bottom: float, colour: Any, name: str | None
) -> Any:
    """The median, in a band that holds 90% of the models and lets what is under it show."""
    depths = np.linspace(0, bottom, 400)
    low, middle, high = np.quantile(
        record.models(800).at(quantity, depths), [0.05, 0.5, 0.95], axis=0
    )
    (line,) = ax.plot(middle, depths, color=colour, lw=1.2, label=name and literal(name))
    ax.fill_betweenx(depths, low, high, color=line.get_color(), alpha=0.2, lw=0)
    ax.set(xlabel=PROFILE_LABELS[quantity], ylabel="Depth (km)", ylim=(bottom, 0))
    return ax


def plot_profile(record: Record, ax: Any, quantity: str = "vs", bottom: float | None = None) -> Any:
    bottom = bottom or float(np.quantile(record["moho_depth"], 0.99)) + 25
    depths = np.linspace(0, bottom, 300)
    values = record.models(1500).at(quantity, depths)
    before = record.prior.models(record.arrays.prior["parameters"].values[0, :500]).at(
        quantity, depths
    )
    low, high = np.quantile(values, [0.002, 1]) + np.array([-0.15, 0.25])
    edges = np.linspace(low, high, 160)
    cells = np.clip((values - low) / (edges[1] - low) + 1, 0, edges.size - 1).astype(int)
    counts = np.bincount(
        (cells + edges.size * np.arange(depths.size)).ravel(), minlength=edges.size * depths.size
    )
    density = counts.reshape(depths.size, -1)[:, 1:] / len(values)
    norm = PowerNorm(0.6, 0, np.quantile(density.max(axis=1), 0.8))
    ax.imshow(
        density,
        "Blues",
        norm,
        aspect="auto",
        extent=(low, high, bottom, 0),
        interpolation="nearest",
    )
    ax.plot(
        *staircase(record.mean_model(), quantity, bottom), color=RED, lw=1.2, label="Mean model"
    )
    lines = ax.plot(
        np.quantile(before, [0.01, 0.99], axis=0).T, depths, color=GREY, lw=0.8, ls="--"
    )
    lines[0].set_label("Prior, 1% and 99%")
    ax.set(xlabel=PROFILE_LABELS[quantity], ylabel="Depth (km)", xlim=(low, high), ylim=(bottom, 0))
    ax.legend(loc="lower left", fontsize=8)
    return ax


def _profile(record: Record) -> Figure:
    figure, (vs, vp, deep) = grid(3, height=5)
    plot_profile(record, vs).get_legend().remove()
    legend(figure, vs)
    plot_profile(record, vp, "vp").get_legend().remove()
    plot_profile(record, deep, "vs", 200).get_legend().remove()
    return ruled(figure)


def _layers(record: Record) -> Figure | None:
    if not (counted := partitions_of(record.prior)):
        return None
    figure, (*counts, near, deep) = grid(len(counted) + 2, 4, 2.7, 4)
    for ax, name in zip(counts, counted, strict=True):
        allowed = record.prior.ranges[f"{name}_layers"]
        numbers = np.arange(allowed.low + 0.5, allowed.high)
        shares = np.mean(record[f"{name}_layers"].reshape(-1, 1) == numbers, axis=0)
        ax.bar(numbers, shares, color=BLUE, label="Posterior")
        ax.axhline(1 / numbers.size, color=GREY, ls="--", lw=0.8, label="Prior")
        ax.set(
            xlabel=f"Layers in the {name}",
            ylabel="Probability",
            xticks=numbers[:: numbers.size // 8 + 1],
        )
    legend(figure, counts[0])
    models = record.models(3000)
    before = record.prior.models(record.arrays.prior["parameters"].values[0])
    bottom = float(np.quantile(record["moho_depth"], 0.99)) + 15
    for ax, edges in (near, np.arange(0, bottom, 1.0)), (deep, np.arange(0, 200, 5.0)):
        for drawn, style in (
            (models, {"color": BLUE, "fill": True}),
            (before, {"color": GREY, "ls": "--"}),
        ):
            ax.stairs(interface_chances(drawn, edges), edges, orientation="horizontal", **style)
        ax.set(
            xlabel=f"Interface within {edges[1]:g} km",
            ylabel="Depth (km)",
            xlim=(0, 1),
            ylim=edges[[-1, 0]],
        )
    return ruled(figure)


def _events(record: Record) -> Figure | None:
    if not (group := record.arrays.events):
        return None
    events = {name: variable.values for name, variable in group.items()}
    figure = new_figure(10.5, 4.4)
    left, right = figure.subplots(1, 2, width_ratios=(3, 2))
    marked_events(left, events)
    extent = *events["moho_depth"][[0, -1]], *events["vpvs"][[0, -1]]
    mesh = right.imshow(events["stack"], "Greys", aspect="auto", origin="lower", extent=extent)
    models = record.models(400)
    above = np.s_[:, : models.moho_index]
    solid = np.where(models.vs > 0, models.vs, models.vp)
    p_time, s_time = ((models.thickness[above] / v[above]).sum(axis=1) for v in (models.vp, solid))
    right.plot(
        models.depths[:, models.moho_index],
        s_time / p_time,
        ".",
        color=RED,
        ms=2,
        alpha=0.5,
        label="Posterior",
        scalex=False,
        scaley=False,
    )
    right.set(xlabel="Moho depth (km)", ylabel="Vp/Vs above the Moho")
    right.set_title(f"Classic stack at Vp {group['stack'].attrs['vp']:.2f} km/s", fontsize=10)
    legend(figure, right, markerscale=4)
    ruled(figure, left=0.75, top=0.25, right=0.5).colorbar(mesh, label="H-κ energy")
    return figure


def histogram(ax: Any, values: FloatArray, **style: Any) -> None:
    """Scaled to a peak of one, so that a narrow and a wide distribution both show."""
    counts, edges = np.histogram(values, 40)
    ax.stairs(counts / counts.max(), edges, **style)


def _marginals(record: Record) -> Figure:
    names = [name for name in free_names(record) if name != "crust_layers"]
    figure, panels = grid(len(names), height=2.3)
    for ax, name in zip(panels, names, strict=True):
        histogram(
            ax, record.arrays.prior[name].values, color=GREY, alpha=0.5, fill=True, label="Prior"
        )
        histogram(ax, record[name], color=BLUE, fill=True, alpha=0.85, label="Posterior")
        ax.set(xlabel=label(name), yticks=[])
    legend(figure, panels[0])
    return ruled(figure, left=0.15)


def _tradeoffs(record: Record) -> Figure | None:
    free = free_names(record)
    if not (pairs := [pair for pair in TRADE_OFFS if set(pair) <= set(free)]):
        return None
    figure, panels = grid(len(pairs))
    colours = np.array(CYCLE)[record.family.ravel()[::3] % len(CYCLE)]
    for ax, (x, y) in zip(panels, pairs, strict=True):
        ax.scatter(record[x].ravel()[::3], record[y].ravel()[::3], 3, colours, alpha=0.3, lw=0)
        ax.set(xlabel=label(x), ylabel=label(y))
    return ruled(figure, left=0.85)


def _chains(record: Record) -> Figure:
    names = free_names(record)
    figure, (ax,) = grid(1, width=10.5, height=1 + 0.55 * len(names))
    for row, name in enumerate(names):
        values = record[name]
        order = np.lexsort([np.random.default_rng(0).random(values.size), values.ravel()])
        ranks = order.argsort().reshape(values.shape) / values.size  # with ties in random order
        for i, chain in enumerate(ranks):
            counts, edges = np.histogram(chain, 15, (0, 1), density=True)
            ax.plot(
                np.repeat(edges, 2)[1:-1],
                np.repeat(counts - 1, 2) / 2 - row,
                color=CYCLE[i % len(CYCLE)],
                lw=1,
            )
    ax.set_yticks(-np.arange(len(names)), [label(name) for name in names])
    ax.set(xlabel="Rank among all draws", xlim=(0, 1))
    return figure


_PANELS = {
    "profile": Panel(
        "Velocity profile",
        "Shading is the posterior density at each depth. The mean model is that of the likeliest mode.",
        _profile,
    ),
    "layers": Panel(
        "Number of layers, and interfaces",
        "Left: how many layers the data ask for. Right: the probability of an interface in each range of "
        "depth, the basement and the Moho included. Dashed lines are the prior. A gradient shows as "
        "several steps of no fixed depth.",
        _layers,
    ),
    "fits": Panel(
        "Fit to the data",
        "Error bars and grey bands are one standard deviation, times the inferred noise scale. "
        "Red bands hold 90% of the predictions.",
        fits_figure,
    ),
    "residuals": Panel(
        "Residuals",
        "Observed minus predicted. The band holds 90% of the replicates, which are predictions with "
        "the inferred noise added. Long runs on one side show what no model fits.",
        residuals_figure,
    ),
    "sensitivity": Panel(
        "Sensitivity of each data set",
        "From the sensitivity kernels of the mean model, with Vp held fixed. It takes the errors as "
        "independent and ignores trade-offs, so it shows the depths that are felt, not those that are resolved.",
        sensitivity_figure,
    ),
    "events": Panel(
        "Single events and the H-κ stack",
        "Left: receiver functions by slowness (red is positive), with the mean model's times marked. "
        "Right: the posterior on the classic stack.",
        _events,
    ),
    "directions": Panel(
        "Dip and anisotropy",
        "Top: sectors of back-azimuth φ, corrected for moveout; noisier ones are paler. Bottom: their harmonics, "
        "within two standard errors. Red lines are predictions. A dip shows in φ, and on the transverse at time "
        "zero. Anisotropy shows in 2φ. On the compasses, each dot is a draw that has a dip or anisotropy.",
        directions_figure,
    ),
    "marginals": Panel(
        "Prior and posterior",
        "Each is scaled to the same height. Where they look alike, the data say little.",
        _marginals,
    ),
    "tradeoffs": Panel("Trade-offs", "Each dot is a draw, coloured by its mode.", _tradeoffs),
    "chains": Panel(
        "Agreement of the chains",
        "A rank plot, with one line for each chain. Chains that agree are flat and overlap.",
        _chains,
    ),
}
FIGURES = titled(_PANELS, lambda record: record.summary.station)
