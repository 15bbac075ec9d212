"""A station's posterior as values at fixed places between its interfaces, which can be mapped."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import ndtr

from mcinv.forward.model import FloatArray, LayeredModel
from mcinv.posterior.record import Record

BOTTOM = 150.0  # km
PROPERTIES = "vs", "vp", "density"
# Shares of the way down each unit. The cover is ice and water.
NODES = {
    "cover": np.linspace(0, 1, 3),
    "sediment": np.linspace(0, 1, 3),
    "crust": np.linspace(0, 1, 9),
    "mantle": np.linspace(0, 1, 8) ** 1.5,
}


def node_names(unit: str, quantity: str) -> list[str]:
    return [f"{unit}_{quantity}_node{i}" for i in range(NODES[unit].size)]


def node_values(models: LayeredModel) -> dict[str, FloatArray]:
    """A unit that the models lack has none."""
    tops = models.depths
    edges = [
        0 * tops[:, 0],
        *(tops[:, i] for i in (models.ground, models.basement, models.moho_index)),
        np.full(len(tops), BOTTOM),
    ]
    values: dict[str, Any] = {"cover_thickness": edges[1]}
    for (unit, shares), top, base in zip(NODES.items(), edges, edges[1:], strict=False):
        if np.any(base > top):
            depths = top[:, None] + (base - top)[:, None] * np.clip(shares, 1e-6, 1 - 1e-6)
            layers = np.sum(tops[:, None, 1:] <= depths[..., None], axis=-1)
            for quantity in PROPERTIES:
                values |= zip(
                    node_names(unit, quantity),
                    np.take_along_axis(getattr(models, quantity), layers, 1).T,
                    strict=True,
                )
    return values


def profile(record: Record) -> dict[str, list[float]]:
    """The mean and sd of each value."""
    return {
        name: [float(draws.mean()), float(draws.std())]
        for name, draws in node_values(record.models(600)).items()
    }


def columns(
    fields: Mapping[str, tuple[FloatArray, FloatArray]], depths: FloatArray
) -> dict[str, tuple[FloatArray, FloatArray]]:
    """Each property and its sd as ``[depth, place]``, from the fields at those places.

    The interfaces stay sharp. Their own uncertainty goes into the sd, as the chance of lying on
    the other side times the square of the jump. With a field of elevation, ``depths`` are below sea level.
    """
    (cover, cover_sd), (sediment, sediment_sd), (moho, moho_sd) = (
        fields[name] for name in ("cover_thickness", "sediment_thickness", "moho_depth")
    )
    edges = np.maximum.accumulate([0 * moho, cover, cover + sediment, moho, 0 * moho + BOTTOM])
    errors = {"sediment": cover_sd, "crust": np.hypot(cover_sd, sediment_sd), "mantle": moho_sd}
    z, result = depths[:, None] + fields.get("elevation", (0.0,))[0], {}
    for quantity in PROPERTIES:
        value, variance, doubt = np.zeros((3, depths.size, moho.size), np.float32)
        above = None
        for (unit, shares), top, base in zip(NODES.items(), edges, edges[1:], strict=False):
            if (names := node_names(unit, quantity))[0] not in fields:
                continue
            nodes = np.array([fields[name] for name in names])  # [node, mean or sd, place]
            position = np.interp(
                (z - top) / np.maximum(base - top, 1e-9), shares, np.arange(shares.size)
            )
            left = np.minimum(position.astype(int), shares.size - 2)
            for target, column in (value, nodes[:, 0]), (variance, nodes[:, 1] ** 2):
                first, second = (np.take_along_axis(column, left + i, 0) for i in (0, 1))
                np.copyto(
                    target,
                    first + (position - left) * (second - first),
                    where=(z >= top) | (above is None),
                )
            if above is not None:
                doubt += ndtr(-np.abs(z - top) / (errors[unit] + 1e-9)) * (nodes[0, 0] - above) ** 2
            above = nodes[-1, 0]
        in_air = np.where(z < 0, np.float32(np.nan), np.float32(0))
        result[quantity] = value + in_air, np.sqrt(variance + doubt) + in_air
    return result
