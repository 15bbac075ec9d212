"""The figure of dip and anisotropy: R and T by back-azimuth, their harmonics, and the posterior on a compass."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mcinv.data.observations import REFERENCE_SLOWNESS
from mcinv.forward import azimuthal_receiver_functions
from mcinv.forward.model import FloatArray
from mcinv.forward.quantities import OF_THE_TILT
from mcinv.posterior.record import Record
from mcinv.posterior.text import label
from mcinv.reduction.moveout import Phase, moveout_factor, slowness_gain

from .style import BLUE, GREY, RED, new_figure

_HEIGHT = 16.0  # degrees of back-azimuth that the usual peak of a sector takes


def _predicted(record: Record) -> FloatArray:
    """``[R or T, sector, time]``: the mean of a few draws, with the moveout, filters and gains of the data."""
    group, fits, models = record.arrays.directions, record.summary.fits or {}, record.models(6)
    time, slowness, angles = (group[name].values for name in ("time", "slowness", "back_azimuth"))
    attrs, found = group["time"].attrs, np.zeros((2, slowness.size, time.size))
    late = time >= attrs["multiples_from"]
    spans: list[tuple[Phase, Any, float, str]] = [
        ("ps", ~late, attrs["gauss"], "rf_waveform"),
        ("multiples", late, attrs["late_gauss"], "hk_energy"),
    ]
    for phase, inside, gauss, name in (span for span in spans if span[1].any()):
        times = np.outer(moveout_factor(phase, slowness, REFERENCE_SLOWNESS), time[inside])
        fine, each = (
            np.arange(times.min(), times.max() + 0.1, 0.1),
            np.repeat(np.arange(6), slowness.size),
        )
        traces = azimuthal_receiver_functions(
            models[each], fine, np.tile(slowness, 6), np.tile(angles, 6), gauss
        )
        means = np.reshape(traces, (2, 6, slowness.size, -1)).mean(axis=1)
        gains = slowness_gain(slowness, REFERENCE_SLOWNESS) * fits.get(name, {}).get("gain", 1.0)
        for side, i in np.ndindex(2, slowness.size):
            found[side, i, inside] = gains[i] * np.interp(times[i], fine, means[side, i])
    return found


def _compass(ax: Any, record: Record, kind: str) -> None:
    size, azimuth = (record[name].ravel()[::4] for name in OF_THE_TILT[kind])
    for turn in (0,) if kind == "dip" else (0, 180):
        ax.plot(
            np.radians(azimuth[size > 0] + turn), size[size > 0], ".", color=BLUE, ms=2, alpha=0.4
        )
    ax.set(
        theta_zero_location="N",
        theta_direction=-1,
        ylim=(0, 25 if kind == "dip" else max(size.max(), 1)),
    )
    ax.set_thetagrids([0, 90, 180, 270], "NESW")
    ax.set_yticks(ax.get_yticks()[1:-1:2])
    ax.tick_params(labelsize=8, pad=0)
    ax.set_title(
        f"{label(OF_THE_TILT[kind][0])}\nprobability {np.mean(record[OF_THE_TILT[kind][0]] > 0):.2f}",
        size=10,
    )


def directions_figure(record: Record) -> Figure | None:
    """A result may hold single events in place of sectors, and harmonics with no errors."""
    if not (group := record.arrays.directions):
        return None
    names = [name for name in ("radial", "transverse") if name in group]
    time, angles = group["time"].values, group["back_azimuth"].values
    is_tilted = "moho_dip" in record.summary.parameters and "slowness" in group
    predicted = _predicted(record) if is_tilted else None
    noise = group["noise"].values if "noise" in group else np.ones(angles.size)
    strengths = np.clip(np.quantile(noise, 0.25) / noise, 0.15, 1) * min(1, 15 / angles.size) ** 0.5
    size = np.nanmedian(np.nanmax(np.abs(group["radial"].values[:, time > 1.5]), axis=1))
    figure = new_figure(4.2 * len(names) + 2.1 * is_tilted + 1.5 * (len(names) == 1), 7.5)
    cells = figure.add_gridspec(
        2,
        len(names) + is_tilted,
        height_ratios=(3, 2),
        width_ratios=[2] * len(names) + [1] * is_tilted,
    )
    for side, name in enumerate(names):
        top, bottom = figure.add_subplot(cells[0, side]), figure.add_subplot(cells[1, side])
        for i, (angle, strength) in enumerate(zip(angles, strengths, strict=True)):
            seen = angle + _HEIGHT * np.clip(group[name].values[i] / size, -2, 2)
            top.plot(time, seen, "k", lw=0.8, alpha=strength)
            if predicted is not None:
                top.plot(
                    time,
                    angle + _HEIGHT * np.clip(predicted[side, i] / size, -2, 2),
                    color=RED,
                    lw=0.7,
                )
        top.set(
            title=name.capitalize(), xlim=time[[0, -1]], ylim=(-25, 395), yticks=range(0, 361, 90)
        )
        top.set_ylabel("Back-azimuth (°)")
        terms = group[f"{name}_harmonics"].values
        errors = group[f"{name}_harmonics_sd"].values if "noise" in group else 0 * terms
        for i, curves in enumerate(
            np.clip(np.stack([terms - 2 * errors, terms, terms + 2 * errors], 1) / size, -1, 1)
        ):
            bottom.axhline(-i, color=GREY, lw=0.5)
            bottom.fill_between(time, curves[0] - i, curves[2] - i, color=BLUE, alpha=0.25, lw=0)
            bottom.plot(time, curves[1] - i, "k", lw=0.8)
        bottom.set_yticks(-np.arange(5), ["Mean", "cos φ", "sin φ", "cos 2φ", "sin 2φ"])
        bottom.set(xlabel="Time after direct P (s)", xlim=time[[0, -1]], ylim=(-5, 1.1))
        bottom.set_title(f"Rows are {size:.2f} apart", size=9, loc="right")
    for row, kind in enumerate(OF_THE_TILT if is_tilted else ()):
        _compass(figure.add_subplot(cells[row, -1], projection="polar"), record, kind)
    return figure
