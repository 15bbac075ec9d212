"""What all figures share. They are made without pyplot, so they need no screen and leak nothing."""

import io
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import AutoLocator

from mcinv.forward.model import FloatArray, LayeredModel

# From the palette of Okabe and Ito, which reads under colour blindness.
BLUE, RED, GREEN = "#0072b2", "#d55e00", "#009e73"
ORANGE, PINK, SKY = "#e69f00", "#cc79a7", "#56b4e9"
GREY = "#9a9a9a"
CYCLE = (BLUE, RED, GREEN, ORANGE, PINK, SKY, "#000000", GREY)
PHASE_NAMES = {"ps": "Ps", "ppps": "PpPs", "psps": "PsPs+PpSs", "pmp": "PmP", "sms": "SmS"}
PROFILE_LABELS = {"vs": "Vs (km/s)", "vp": "Vp (km/s)", "density": "Density (g/cm³)"}
_TITLE = 0.35  # inches


Size = float | tuple[float, float] | None  # in inches: a width, or a width and a height
_WIDTH: ContextVar[float | None] = ContextVar("width", default=None)  # of a figure for print
_PRINT_FONT = 7.0  # points


class _Figure(Figure):
    def savefig(self, *arguments: Any, **options: Any) -> None:
        """With TrueType fonts, since journals refuse Type 3. Hinting them would take a tenth of the time."""
        with rc_context({"pdf.fonttype": 42, "ps.fonttype": 42, "text.hinting": "no_hinting"}):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        """Lets Jupyter show it even though pyplot has never been imported."""
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=80)
        return picture.getvalue()


class Panel(NamedTuple):
    """A figure of a page. ``draw`` returns None where the result has nothing to show."""

    heading: str
    caption: str
    draw: Callable[[Any], Figure | None]


def new_figure(width: float, height: float) -> Figure:
    scale = (_WIDTH.get() or width) / width
    return _Figure((width * scale, height * scale**0.5), dpi=100, layout="constrained")


def drawn(panels: Mapping[str, Panel], name: str, subject: Any, size: Size, what: str) -> Figure:
    """One figure of ``what``. With a ``size`` it is laid out anew for print, where a caption replaces its title."""
    width, height = size if isinstance(size, tuple | list) else (size, None)
    token = _WIDTH.set(width and float(width))
    try:
        figure = panels[name].draw(subject) if name in panels else None
    finally:
        _WIDTH.reset(token)
    if figure is None:
        raise ValueError(f"{what} has no figure {name!r}; there are {', '.join(panels)}")
    if width:
        figure.set_size_inches(width, height or figure.get_figheight())
        for item in figure.findobj(Text):
            item.set_fontsize(min(_PRINT_FONT, item.get_fontsize()))
        for ax in figure.axes:
            ax.tick_params(labelsize=_PRINT_FONT - 1)
    return figure


def legend(figure: Figure, ax: Any, **style: Any) -> None:
    """Of these axes, under all of the figure's, where it covers nothing. ``ruled`` leaves it room."""
    handles, labels = ax.get_legend_handles_labels()
    entry = 0.5 + 0.055 * max(map(len, labels), default=0)  # inches, about
    columns = int(np.clip(figure.get_figwidth() // entry, 1, 4))
    if handles:
        figure.legend(
            handles, labels, loc="outside lower center", ncols=columns, frameon=False, **style
        )


def grid(
    count: int, columns: int = 3, width: float = 3.5, height: float = 2.8
) -> tuple[Figure, list[Any]]:
    """A figure with ``count`` axes, each of the given size in inches."""
    columns = min(columns, count)
    if whole := _WIDTH.get():  # panels may be half as wide as on a screen
        columns = int(np.clip(whole // (0.45 * width), 1, columns))
        width, height = whole / columns, height * max(whole / columns / width, 0.4) ** 0.7
    rows = -(-count // columns)
    figure = new_figure(width * columns, height * rows)
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def ruled(
    figure: Figure,
    left: float = 0.72,
    bottom: float = 0.5,
    top: float = 0.1,
    right: float = 0.15,
    gap: float | None = None,
) -> Figure:
    """The figure with these margins around each of its axes, in inches, and room for a title.

    Measuring the labels instead would take longer than drawing them. Rows that share their
    labels need only a ``gap`` between them.
    """
    if _WIDTH.get():
        return figure
    with rc_context({"figure.constrained_layout.use": False, "figure.autolayout": False}):
        figure.set_layout_engine(None)
    width, height = figure.get_size_inches()
    cells: Any = figure.axes[0].get_gridspec()
    rows, columns = cells.get_geometry()
    figure.subplots_adjust(
        left / width,
        (bottom + _TITLE * bool(figure.legends)) / height,
        1 - right / width,
        1 - (top + _TITLE) / height,
        1 / (width / columns / (left + right) - 1),
        1 / ((height - _TITLE) / rows / (gap or top + bottom) - 1),
    )
    for ax in figure.axes:
        across, down = np.multiply(ax.get_position().size, (width, height))
        ax.xaxis.set_label_coords(0.5, -0.27 / down)
        ax.yaxis.set_label_coords((0.25 - left) / across, 0.5)
        ax.set_title(ax.get_title(), y=1.0, fontsize=10)
        for axis in ax.xaxis, ax.yaxis:  # ticks are most of the cost of a figure
            if isinstance(locator := axis.get_major_locator(), AutoLocator):
                locator.set_params(nbins=5 if max(across, down) > 4 else 4)
    return figure


def titled(panels: Mapping[str, Panel], name: Callable[[Any], str]) -> dict[str, Panel]:
    """The same panels, each under the station's name, so that it can stand alone in a talk."""

    def draw(panel: Panel, subject: Any) -> Figure | None:
        if (figure := panel.draw(subject)) is not None and not _WIDTH.get():
            text = literal(f"{name(subject)}: {panel.heading[0].lower()}{panel.heading[1:]}")
            figure.suptitle(text, fontsize=11, fontweight="bold")
        return figure

    return {key: panel._replace(draw=partial(draw, panel)) for key, panel in panels.items()}


def axes(ax: Any, size: tuple[float, float]) -> Any:
    """The user's axes, or new ones that ``pyplot.show`` will show."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size, layout="constrained")[1]


def literal(text: str) -> str:
    """Text from a file, kept from being parsed as mathematics."""
    return text.replace("$", r"\$")


def staircase(model: LayeredModel, quantity: str, bottom: float) -> tuple[FloatArray, FloatArray]:
    """Values and depths that draw one model as steps."""
    edges = np.append(model.depths, max(bottom, model.depths[-1]))
    return np.repeat(getattr(model, quantity), 2), np.repeat(edges, 2)[1:-1]


def section(
    ax: Any, time: FloatArray, traces: FloatArray, keys: FloatArray, label: str, limit: float
) -> np.ndarray:
    """Traces as coloured rows in the order of their keys. Returns that order."""
    order = np.argsort(keys, kind="stable")
    extent = time[0], time[-1], -0.5, len(order) - 0.5
    ax.imshow(
        traces[order],
        "RdBu_r",
        vmin=-limit,
        vmax=limit,
        aspect="auto",
        origin="lower",
        extent=extent,
        interpolation="nearest",
    )
    ticks = np.unique(np.linspace(0, len(order) - 1, 6).round().astype(int))
    digits = 0 if np.nanmax(keys, initial=0) > 1 else 3
    ax.set_yticks(ticks, [f"{key:.{digits}f}" for key in keys[order][ticks]])
    ax.set_ylabel(label)
    return order
