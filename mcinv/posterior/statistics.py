"""Summaries of draws, and the modes of the Moho."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from mcinv.forward.model import FloatArray, LayeredModel, per_model
from mcinv.forward.quantities import QUANTITIES
from mcinv.numerics.circular import circular_mean, unwrapped
from mcinv.numerics.interpolation import smooth
from mcinv.numerics.labels import by_size
from mcinv.priors import Prior
from mcinv.priors.prior import partitions_of
from mcinv.sampling import diagnostics

from .layers import in_common_layers

_LEAST_MODE = 0.02  # probability; a smaller mode counts as part of its neighbour
_VALLEY = 0.4  # two modes are separate if the density between falls under this share of the lower
_RESOLUTION = 0.35  # km; the least smoothing of the Moho's density
_DEPTH_PER_DELAY = 8.0  # km for each second of Ps
_LEAST_PULSE = 0.25  # chosen; a less likely Ps only skews the depth, whose interval covers it


def describe(values: FloatArray, period: float = 0.0) -> dict[str, float]:
    """The interval of an azimuth runs clockwise, and its sd is that about the circular mean."""
    if period:
        found = describe(unwrapped(values, period)) | {"mean": circular_mean(values, period)}
        return {key: value if key == "sd" else value % period for key, value in found.items()}
    quantiles = np.quantile(values, [0.05, 0.5, 0.95])
    sd = float(values.std(ddof=1)) if diagnostics.is_free(values) else 0.0
    return {"mean": float(values.mean()), "sd": sd} | dict(
        zip(("q05", "q50", "q95"), quantiles.tolist(), strict=True)
    )


def diagnose(values: FloatArray, period: float = 0.0) -> dict[str, float]:
    """``describe``, with R̂ and ESS of ``values[chain, draw]``. A fixed quantity has nothing to mix."""
    found, values = describe(values, period), unwrapped(values, period)
    if not diagnostics.is_free(values):
        return found | {"r_hat": 1.0, "ess_bulk": float(values.size)}
    return found | {"r_hat": diagnostics.r_hat(values), "ess_bulk": diagnostics.ess_bulk(values)}


def modes(values: FloatArray, resolution: float = _RESOLUTION) -> np.ndarray:
    """A label for each draw: 0 for the likeliest mode of their density, 1 for the next, and so on."""
    step = max(resolution / 7, float(np.ptp(values)) / 5000)
    edges = np.arange(values.min() - step, values.max() + 2 * step, step)
    counts = np.histogram(values, edges)[0].astype(float)
    density = smooth(np.pad(counts, 100), max(resolution, 0.12 * values.std()) / step)[100:-100]
    inner = density[1:-1]
    cuts = [0, *(1 + np.flatnonzero((inner < density[:-2]) & (inner <= density[2:]))), density.size]
    while len(cuts) > 2:  # close the shallowest valley, until those left are real
        heights = [density[a:b].max() for a, b in pairwise(cuts)]
        masses = [counts[a:b].sum() / values.size for a, b in pairwise(cuts)]
        depths = [
            density[cut] / max(min(pair), 1e-300)
            for cut, pair in zip(cuts[1:-1], pairwise(heights), strict=True)
        ]
        small = int(np.argmin(masses))
        if max(depths) > _VALLEY:
            del cuts[1 + int(np.argmax(depths))]
        elif masses[small] < _LEAST_MODE:
            sides = [i for i in (small - 1, small) if 0 <= i < len(depths)]
            del cuts[1 + max(sides, key=depths.__getitem__)]
        else:
            break
    return by_size(np.searchsorted(edges[cuts[1:-1]], values))


def moho_modes(quantities: Mapping[str, FloatArray]) -> np.ndarray:
    """The ``modes`` of the depth. Vp/Vs can smear two Ps pulses into one of those, and then they are of ``ps_time``."""
    by_depth = modes(quantities["moho_depth"])
    if by_depth.any():
        return by_depth
    by_time = modes(quantities["ps_time"], _RESOLUTION / _DEPTH_PER_DELAY)
    return by_time if np.mean(by_time > 0) >= _LEAST_PULSE else by_depth


def describe_modes(
    quantities: Mapping[str, FloatArray], labels: np.ndarray
) -> list[dict[str, Any]]:
    return [
        {
            "probability": float(np.mean(labels == label)),
            "parameters": {
                name: describe(values[labels == label], QUANTITIES[name].period)
                for name, values in quantities.items()
            },
        }
        for label in range(labels.max() + 1)
    ]


def mean_model(prior: Prior, points: FloatArray) -> LayeredModel:
    """Averaged layer by layer, not depth by depth, so that the interfaces stay sharp. It is flat."""
    models = replace(prior.models(points), tilt=None)
    if partitions_of(prior):
        models = in_common_layers(models[:: len(points) // 1000 + 1])
    return replace(models, **{name: v.mean(axis=0) for name, v in per_model(models).items()})
