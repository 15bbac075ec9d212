"""Sensitivity kernels: how a prediction changes with each layer."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .model import FloatArray, LayeredModel
from .surface_waves import Kind, Wave, dispersion

_STEP = 0.004  # of each value, to either side


def by_layer(
    predict: Callable[[LayeredModel], FloatArray], model: LayeredModel, parameter: str
) -> FloatArray:
    """``[value, layer]``: the derivative of what ``predict`` gives for a batch, by central differences."""
    if parameter not in ("vs", "vp", "density") or model.vs.ndim > 1:
        raise ValueError("give one model, and vs, vp or density as the parameter")
    count, values = model.layers, getattr(model, parameter)
    batch, factors = (
        model.batch[np.zeros(2 * count, int)],
        1 + _STEP * np.kron([[1], [-1]], np.eye(count)),
    )
    changes: dict[str, Any] = {parameter: values * factors}
    if parameter == "vs" and batch.vsh is not None:
        changes["vsh"] = batch.vsh * factors
    more, less = np.split(predict(replace(batch, **changes)), 2)
    return (more - less).T / np.where(values > 0, 2 * _STEP * values, np.inf)


def sensitivity(
    model: LayeredModel,
    periods: ArrayLike,
    wave: Wave = "rayleigh",
    kind: Kind = "phase",
    mode: int = 0,
    *,
    parameter: Literal["vs", "vp", "density"] = "vs",
    spherical: bool = True,
    attenuation: bool = True,
) -> FloatArray:
    """The sensitivity kernels of a surface wave, as ``[period, layer]``.

    Each value is the derivative with respect to one whole layer, in km/s for each km/s or g/cm³.
    Divide by the layers' thicknesses to draw it against depth.

    Parameters
    ----------
    model : LayeredModel
        One model.
    periods : array
        In s.
    wave, kind, mode, spherical, attenuation
        As for ``dispersion``.
    parameter : {"vs", "vp", "density"}
        What is varied, with the others held fixed.

    Examples
    --------
    >>> crust = LayeredModel([30, 0], [6.2, 8.0], [3.55, 4.5], [2.75, 3.3])
    >>> sensitivity(crust, [5, 60]).argmax(axis=1)
    array([0, 1])
    """
    earth: dict[str, Any] = {"spherical": spherical, "attenuation": attenuation}
    return by_layer(
        lambda batch: dispersion(batch, np.ravel(periods), wave, kind, mode, **earth),
        model,
        parameter,
    )
