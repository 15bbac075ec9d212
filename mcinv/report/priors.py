"""The figures of a prior, and of a comparison of priors."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from mcinv.forward import LayeredModel, reported_quantities
from mcinv.posterior.record import Record
from mcinv.posterior.text import label
from mcinv.sampling.diagnostics import is_free

from .inversion import TRADE_OFFS, free_names, histogram, plot_band
from .style import (
    BLUE,
    CYCLE,
    GREY,
    PROFILE_LABELS,
    Panel,
    grid,
    legend,
    literal,
    new_figure,
    staircase,
    titled,
)


def prior_figure(models: LayeredModel) -> Figure:
    quantities = {name: v for name, v in reported_quantities(models).items() if is_free(v)}
    figure = new_figure(11, 5.5)
    left, right = figure.subfigures(1, 2, squeeze=False)[0]
    bottom = float(models.depths[:, models.moho_index].max()) + 20
    depths = np.linspace(0, bottom, 200)
    for ax, quantity in zip(left.subplots(1, 2, sharey=True), ("vs", "vp"), strict=True):
        band = np.quantile(models[:1000].at(quantity, depths), [0.05, 0.95], axis=0)
        ax.fill_betweenx(depths, *band, color=GREY, alpha=0.4, lw=0, label="90% of the models")
        for i in range(12):
            ax.plot(*staircase(models[i], quantity, bottom), color=BLUE, lw=0.6)
        ax.set(xlabel=PROFILE_LABELS[quantity], ylim=(bottom, 0), xlim=(None, band.max() + 0.3))
    left.axes[0].set_ylabel("Depth (km)")
    left.axes[0].legend(fontsize=8, loc="lower left")
    for i, (name, values) in enumerate(quantities.items(), 1):
        ax = right.add_subplot(-(-len(quantities) // 2), 2, i)
        histogram(ax, values, color=BLUE, fill=True)
        ax.set(xlabel=label(name), yticks=[])
    return figure


def _profiles(records: Mapping[str, Record]) -> Figure:
    figure, panels = grid(2, width=5.25, height=5.5)
    bottom = max(float(np.quantile(r["moho_depth"], 0.95)) for r in records.values()) + 25
    for i, (name, record) in enumerate(records.items()):
        for ax, quantity in zip(panels, ("vs", "vp"), strict=True):
            plot_band(record, ax, quantity, bottom, CYCLE[i % len(CYCLE)], name)
    legend(figure, panels[0])
    return figure


def _tradeoffs(records: Mapping[str, Record]) -> Figure | None:
    """The counterpart of figure 6 of Wu et al. (2024). The widest cloud is drawn first."""
    free = {name for record in records.values() for name in free_names(record)}
    if not (pairs := [pair for pair in TRADE_OFFS if set(pair) <= free]):
        return None
    figure, panels = grid(len(pairs))
    for i, (name, record) in enumerate(records.items()):
        style = {
            "color": CYCLE[i % len(CYCLE)],
            "label": literal(name),
            "zorder": 1 / (1 + record["moho_depth"].std()),
        }
        for ax, pair in zip(panels, pairs, strict=True):
            x, y = (record[q].ravel()[:: record[q].size // 1500 + 1] for q in pair)
            ax.scatter(x, y, 4, alpha=0.35, lw=0, **style)
            ax.set(xlabel=label(pair[0]), ylabel=label(pair[1]))
    legend(figure, panels[0], markerscale=4)
    return figure


def _marginals(records: Mapping[str, Record]) -> Figure:
    names = list(
        dict.fromkeys(
            name
            for record in records.values()
            for name in record.summary.parameters
            if is_free(record[name])
        )
    )
    figure, panels = grid(len(names), height=2.3)
    for ax, name in zip(panels, names, strict=True):
        for i, (prior, record) in enumerate(records.items()):
            style = {"color": CYCLE[i % len(CYCLE)], "label": literal(prior)}
            if name in record.summary.parameters and is_free(record[name]):
                histogram(ax, record[name], **style, lw=1.3)
            elif name in record.summary.parameters:
                ax.axvline(record[name].mean(), **style, ls="--")
        ax.set(xlabel=label(name), yticks=[])
    legend(figure, panels[0])
    return figure


_COMPARISON = {
    "profiles": Panel(
        "Profiles", "The median at each depth, in a band that holds 90% of the models.", _profiles
    ),
    "marginals": Panel(
        "Reported quantities",
        "Each is scaled to the same height. A dashed line is a fixed value.",
        _marginals,
    ),
    "tradeoffs": Panel("Trade-offs", "Each dot is a draw.", _tradeoffs),
}
COMPARISON = titled(_COMPARISON, lambda records: next(iter(records.values())).summary.station)
