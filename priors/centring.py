"""Ranges that centre a prior on a known model."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mcinv.forward.model import LayeredModel

from ._layout import parameter_names
from .ranges import PriorError
from .units import PARAMETER_KEYS, Unit

# Standard deviations, about as large as the errors of a global model. A length gets a share too.
_SD = {"vs": 0.25, "vp": 0.4, "vpvs": 0.08, "poisson": 0.03, "thickness": 1.0, "bottom": 5.0}
_SHARE = {"thickness": 0.4, "bottom": 0.12}


def _spans(units: Sequence[Unit], model: LayeredModel) -> dict[str, tuple[float, float]]:
    """The depths in the model of each unit. Units of one role share its depths equally."""
    ground, basement, moho = model.depths[[model.ground, model.basement, model.moho_index]]
    ice = float(np.sum(model.thickness[: model.ground] * (model.vs[: model.ground] > 0)))
    roles = {
        "ice": (0, ice),
        "water": (ice, ground),
        "sediment": (ground, basement),
        "crust": (basement, moho),
        "mantle": (moho, 200),
    }
    spans: dict[str, tuple[float, float]] = {}
    for role, (top, base) in roles.items():
        names = [
            u.name
            for u in units
            if u.role == role and any(r.free for k in PARAMETER_KEYS for r in u.ranges(k))
        ]
        edges = np.linspace(top, base, len(names) + 1)
        spans |= {name: (edges[i], edges[i + 1]) for i, name in enumerate(names)}
    return spans


def centred_ranges(units: Sequence[Unit], model: LayeredModel) -> dict[str, Any]:
    """A Gaussian about the model's value for each free parameter, inside its present bounds."""
    if model.moho is None or model.vs.ndim > 1:
        raise PriorError("a prior can be centred only on one model that has a Moho")
    spans, ranges, sea = _spans(units, model), {}, 0.0
    # It starts at the sea floor.
    if units[0].role == "water" and units[0].thickness and model.vs.all():
        sea = float(units[0].thickness.quantile(np.array(0.5)))
        spans.pop(units[0].name, None)
    spans = {
        name: span for name, span in spans.items() if name not in (u.name for u in units if u.drop)
    }
    for unit in (unit for unit in units if unit.name in spans):
        top, base = spans[unit.name]
        for key in _SD if base > top else ("thickness",):
            count = len(unit.ranges(key))
            # One value is the unit's mean; several are its values from top to base.
            depths = top + (base - top) * np.linspace(0.001, 0.999, count if count > 1 else 50)
            vp, vs = model.at("vp", depths), model.at("vs", depths)
            ratio = vp / np.maximum(vs, 1e-9)
            known = {"vp": vp, "vs": vs, "vpvs": ratio, "poisson": 0.5 - 0.5 / (ratio**2 - 1)}
            values = np.atleast_1d((known | {"thickness": base - top, "bottom": base + sea})[key])
            names = parameter_names(units, unit, key)
            for name, item, value in zip(
                names, unit.ranges(key), values if count > 1 else [values.mean()], strict=False
            ):
                if item.free:
                    sd = max(_SD[key], _SHARE.get(key, 0) * value)
                    ranges[name] = {
                        "mean": round(float(np.clip(value, item.low, item.high)), 3),
                        "sd": round(float(min(sd, item.sd)), 3),
                    }
    return ranges
