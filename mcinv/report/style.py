"""What all figures share. They are made without pyplot, so they need no screen and leak nothing."""

import io
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from mcinv.forward.model import FloatArray, LayeredModel

# From the palette of Okabe and Ito, which reads under colour blindness.
BLUE, RED, GREEN = "#0072b2", "#d55e00", "#009e73"
ORANGE, PINK, SKY = "#e69f00", "#cc79a7", "#56b4e9"
GREY = "#9a9a9a"
CYCLE = (BLUE, RED, GREEN, ORANGE, PINK, SKY, "#000000", GREY)
PHASE_NAMES = {"ps": "Ps", "ppps": "PpPs", "psps": "PsPs+PpSs", "pmp": "PmP", "sms": "SmS"}
PROFILE_LABELS = {"vs": "Vs (km/s)", "vp": "Vp (km/s)", "density": "Density (g/cm³)"}


class _Figure(Figure):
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
    return _Figure((width, height), dpi=100, layout="constrained")


def grid(
    count: int, columns: int = 3, width: float = 3.5, height: float = 2.8
) -> tuple[Figure, list[Any]]:
    """A figure with ``count`` axes, each of the given size in inches."""
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = new_figure(width * columns, height * rows)
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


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
