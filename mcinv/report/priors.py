"""The figures of a prior, and of a comparison of priors."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from mcinv.forward import LayeredModel, reported_quantities
from mcinv.posterior.record import Record
from mcinv.posterior.text import label
from mcinv.sampling.diagnostics import is_free

from .inversion import histogram
from .style import (
    BLUE,
    CYCLE,
    GREY,
    PROFILE_LABELS,
    Panel,
    grid,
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
    depths = np.linspace(
        0, max(np.quantile(r["moho_depth"], 0.95) for r in records.values()) + 25, 400
    )
    for i, (name, record) in enumerate(records.items()):
        models, colour = record.models(800), CYCLE[i % len(CYCLE)]
        for ax, quantity in zip(panels, ("vs", "vp"), strict=True):
            low, middle, high = np.quantile(models.at(quantity, depths), [0.05, 0.5, 0.95], axis=0)
            ax.fill_betweenx(depths, low, high, color=colour, alpha=0.2, lw=0)
            ax.plot(middle, depths, color=colour, lw=1.2, label=literal(name))
            ax.set(xlabel=PROFILE_LABELS[quantity], ylabel="Depth (km)", ylim=(depths[-1], 0))
    panels[0].legend(loc="lower left")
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
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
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
}
COMPARISON = titled(_COMPARISON, lambda records: next(iter(records.values())).summary.station)
