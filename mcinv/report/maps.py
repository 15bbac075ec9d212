"""Maps, depth slices and sections of a 3-D model, after figures 7 to 9 of Wu et al. (2024)."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mcinv.data.arrays import Group
from mcinv.data.observations import KM_PER_DEGREE
from mcinv.forward.model import FloatArray
from mcinv.forward.quantities import OF_THE_TILT, QUANTITIES
from mcinv.numerics.circular import unwrapped
from mcinv.posterior.text import label
from mcinv.posterior.tilt import SURE
from mcinv.survey.section import Section
from mcinv.survey.volume import Volume, from_datum

from . import coasts
from .style import RED, Panel, grid

Subject = tuple[Volume, Group, Group]

_SLICES = 2, 10, 20, 30, 45, 80  # km
_DEPTH_COLOURS, _VELOCITY_COLOURS = "viridis_r", "RdYlBu"


def _is_polar(maps: Group) -> bool:
    return bool(np.abs(maps["latitude"].values).max() >= 90)


def _projected(
    maps: Group, latitude: FloatArray, longitude: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Degrees on the grid's own range, or km from the pole if the grid reaches one."""
    if _is_polar(maps):
        sign = np.sign(maps["latitude"].values.mean())
        radius, angle = (90 - sign * latitude) * KM_PER_DEGREE, np.radians(longitude)
        return radius * np.sin(angle), -sign * radius * np.cos(angle)
    middle = maps["longitude"].values.mean()
    return unwrapped(longitude, 360, middle) + 0 * latitude, latitude + 0 * longitude


def _stretch(maps: Group) -> float:
    return 1.0 if _is_polar(maps) else float(1 / np.cos(np.radians(maps["latitude"].values.mean())))


def _panels(maps: Group, count: int, columns: int) -> tuple[Figure, list[Any]]:
    x, y = _projected(maps, maps["latitude"].values[:, None], maps["longitude"].values)
    width = 10.5 / max(columns, 1.5)
    return grid(
        count,
        columns,
        width,
        0.9 + 0.72 * width * float(np.clip(np.ptp(y) * _stretch(maps) / np.ptp(x), 0.4, 1.3)),
    )


def _map(
    ax: Any,
    volume: Volume,
    maps: Group,
    values: FloatArray,
    title: str,
    colours: str,
    stations: FloatArray | None = None,
    centred: bool = False,
    least: float = 0.0,
) -> None:
    """The colours span at least ``least``, so that noise does not look like structure."""
    low, high = np.nanquantile(values, [0.005, 0.995])
    floor = 0 if low >= 0 else -np.inf  # a thickness stays one
    low, high = max(min(low, (low + high - least) / 2), floor), max(high, (low + high + least) / 2)
    style = {
        "cmap": colours,
        "vmin": -max(high, -low) if centred else low,
        "vmax": max(high, -low) if centred else high,
    }
    lat, lon = (
        np.concatenate([a[:1], (a[1:] + a[:-1]) / 2, a[-1:]])
        for a in (maps["latitude"].values, maps["longitude"].values)
    )
    corners = _projected(maps, lat[:, None], lon) if _is_polar(maps) else (lon, lat)
    ax.figure.colorbar(
        ax.pcolormesh(*corners, values, rasterized=True, **style), shrink=0.85, pad=0.02
    )
    size = min(22, 2500 / len(volume.used))
    places = _projected(maps, volume.latitude, volume.longitude)
    if stations is None:
        ax.scatter(*places, size / 6, "k", lw=0)
    else:
        ax.scatter(*places, size, stations, edgecolors="k", linewidths=size / 50, **style)
    ax.autoscale(False)
    for kind, line in zip(coasts.KINDS, ("-", "--"), strict=True):
        for north, east in coasts.lines_within(
            kind, maps["latitude"].values, maps["longitude"].values
        ):
            ax.plot(*_projected(maps, north, east), line, color="0.25", lw=0.6)
    ax.set_aspect(_stretch(maps))
    ax.set_title(title, fontsize=10)
    ax.tick_params(labelsize=8)
    ax.locator_params(nbins=4)
    ax.set_xlabel("km from the pole" if _is_polar(maps) else "Longitude (°)", fontsize=8)
    ax.set_ylabel("" if _is_polar(maps) else "Latitude (°)", fontsize=8)


def _tilts(ax: Any, volume: Volume, maps: Group) -> None:
    """Each dip that a station is sure of as an arrow down the dip, and each fast axis as a bar."""
    bars = {"headwidth": 1, "headlength": 0, "headaxislength": 0, "pivot": "middle", "color": RED}
    styles: dict[str, tuple[float, str, dict[str, Any]]] = {
        "dip": (10, "10° dip", {"color": "k"}),
        "anisotropy": (0.5, "0.5 s split", bars),
    }
    for i, (kind, (unit, text, style)) in enumerate(styles.items()):
        if sure := [m for m in volume.used if m.probabilities.get(kind, 0) > SURE]:
            size, azimuth = np.array(
                [[m.alone[name][0] for m in sure] for name in OF_THE_TILT[kind]]
            )
            north, east = np.array([(m.latitude, m.longitude) for m in sure]).T
            turn = np.radians(azimuth - _is_polar(maps) * east * np.sign(north))
            arrows = size * np.sin(turn), size * np.cos(turn)
            drawn = ax.quiver(
                *_projected(maps, north, east),
                *arrows,
                units="inches",
                scale=4 * unit,
                width=0.022,
                **style,
            )
            ax.quiverkey(
                drawn, 0.12, 0.04 + 0.05 * i, unit, text, labelpos="E", fontproperties={"size": 8}
            )


def _maps(subject: Subject, names: Sequence[str] = ()) -> Figure:
    volume, _, maps = subject
    names = names or volume.varying
    figure, panels = _panels(maps, 2 * len(names), 2)
    for name, left, right in zip(names, panels[::2], panels[1::2], strict=True):
        colours = _VELOCITY_COLOURS if QUANTITIES[name].units == "km/s" else _DEPTH_COLOURS
        stations, sd = from_datum(volume.known, name)[0], maps[f"{name}_sd"].values
        usual = float(np.nanmedian(sd))
        title = (
            f"{label(name)}, from {np.isfinite(volume.alone.get(name, [np.nan])[0]).sum()} stations"
        )
        _map(left, volume, maps, maps[name].values, title, colours, stations, least=4 * usual)
        if name == "moho_depth":
            _tilts(left, volume, maps)
        _map(right, volume, maps, sd, "Its standard deviation", "magma_r", least=usual / 2)
    return figure


def _slices(subject: Subject, name: str = "vs") -> Figure | None:
    volume, cube, maps = subject
    if name not in cube:
        return None
    levels = {depth: np.searchsorted(cube["depth"].values, depth) for depth in _SLICES}
    levels = {depth: k for depth, k in levels.items() if np.isfinite(cube[name].values[k]).any()}
    figure, panels = _panels(maps, max(len(levels), 1), 2)
    for ax, (depth, level) in zip(panels, levels.items(), strict=False):
        title = f"{'Vs' if name == 'vs' else 'Difference in Vs'} at {depth} km (km/s)"
        style = {
            "centred": name != "vs",
            "least": max(4 * np.nanmedian(cube["vs_sd"].values[level]), 0.1),
        }
        _map(ax, volume, maps, cube[name].values[level], title, _VELOCITY_COLOURS, **style)
    return figure


def _crust1(subject: Subject) -> Figure | None:
    volume, _, maps = subject
    if not (difference := maps.get("moho_depth_minus_crust1")):
        return None
    figure, (left, right) = _panels(maps, 2, 2)
    _map(
        left,
        volume,
        maps,
        maps["moho_depth"].values - difference.values,
        "Moho of CRUST1.0 (km)",
        _DEPTH_COLOURS,
    )
    _map(
        right,
        volume,
        maps,
        difference.values,
        "This model minus CRUST1.0 (km)",
        "RdBu",
        centred=True,
    )
    return figure


def section_figure(section: Section, _: Any = None) -> Figure:
    figure, panels = grid(1 + len(section.stacks), 1, 10.5, 3.4)
    mesh = panels[0].pcolormesh(
        section.distance,
        section.depths,
        section.vs,
        cmap=_VELOCITY_COLOURS,
        vmin=2.8,
        vmax=4.8,
        rasterized=True,
    )
    figure.colorbar(mesh, label="Vs (km/s)", pad=0.01, extend="both")
    for side, name, end in zip(("left", "right"), ("A", "A′"), section.ends, strict=True):
        panels[0].set_title(f"{name}  {end[0]:.2f}°, {end[1]:.2f}°", loc=side, fontsize=10)
    for ax, (kind, (mean, error, _hits)) in zip(panels[1:], section.stacks.items(), strict=True):
        deep = np.abs(mean[section.stack_depths > 20])
        size = np.quantile(deep[np.isfinite(deep)], 0.99) if np.isfinite(deep).any() else 1
        shown = mean * np.where(np.abs(mean) < error, 0.4, 1)
        style = {"cmap": "RdBu_r", "vmin": -size, "vmax": size, "rasterized": True}
        mesh = ax.pcolormesh(section.distance, section.stack_depths, shown, **style)
        figure.colorbar(mesh, label="Amplitude", pad=0.01, extend="both")
        ax.set_title(
            f"{kind}, stacked by common conversion point; paler within their error", fontsize=10
        )
    moho, sd = section.moho
    for ax in panels:
        ax.fill_between(
            section.distance, moho - 1.645 * sd, moho + 1.645 * sd, color="k", alpha=0.15, lw=0
        )
        ax.plot(section.distance, moho, "k", lw=1)
        ax.errorbar(*section.stations.T, fmt="o", color="k", mfc="w", ms=4, capsize=2, lw=1)
        ax.set(
            ylabel="Depth (km)",
            ylim=section.depths[[-1, 0]],
            xlim=section.distance[-1] * np.array([-0.03, 1.03]),
        )
    panels[-1].set_xlabel("Distance (km)")
    return figure


def section_panels(sections: Sequence[Section]) -> dict[str, Panel]:
    caption = "The Moho with its 90% band. Circles are the stations near the line, given the array, with one sd."
    return {
        f"section{i}": Panel(f"Section {i}", caption, partial(section_figure, section))
        for i, section in enumerate(sections, 1)
    }


def figures_of(volume: Volume) -> dict[str, Panel]:
    caption = "Circles are the stations, given the array. The colours span at least four times the usual sd."
    return {
        f"map_{name}": Panel(label(name), caption, partial(_maps, names=[name]))
        for name in volume.varying
    } | {
        "slices": Panel("Depth slices", "Each has its own colour scale.", _slices),
        "versus": Panel(
            "Against the other model",
            "This model minus that one.",
            partial(_slices, name="vs_difference"),
        ),
        "crust1": Panel(
            "Against CRUST1.0", "Both Mohos are measured from the same datum.", _crust1
        ),
    }


ALL_MAPS = {"maps": Panel("Maps", "", _maps)}
