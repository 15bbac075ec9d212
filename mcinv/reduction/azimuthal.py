"""Tells a dipping interface from anisotropy, by how P and Ps change with back-azimuth φ.

Under a Moho that dips towards φ₀, Ps grows on R as cos(φ − φ₀), and direct P shows on T as
sin(φ − φ₀). In a crust with a level fast axis φ₀, Ps comes early on R as cos 2(φ − φ₀), and its
derivative shows on T as sin 2(φ − φ₀). T is 90° clockwise from R.
"""

from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from mcinv.data.arrays import Group, Variable
from mcinv.data.error_model import ErrorModel
from mcinv.data.observations import EventReceiverFunctions
from mcinv.forward.model import FloatArray

from .harmonics import ORDERS, harmonic_terms, regression, scatter

FEWEST = 8  # events
_CLEAR = 3.5  # standard errors; chance gives two coefficients this large once in 450 times
_SHOWN = -2.0, 20.0  # s


class Pattern(NamedTuple):
    """The azimuth of a harmonic with its error, in degrees; its size; and that over its error."""

    azimuth: float
    error: float
    size: float
    significance: float


def _pattern(
    order: int, back_azimuth: FloatArray, scores: list[tuple[FloatArray, FloatArray, float]]
) -> Pattern:
    """``scores`` are R's and any T's, each with its variance between events and between directions."""
    angle, others = order * np.radians(back_azimuth), harmonic_terms(back_azimuth)
    precision, total = np.eye(2) * 1e-6, np.zeros(2)
    shapes = (np.cos(angle), np.sin(angle)), (np.sin(angle), -np.cos(angle))
    for (values, noise, coherent), shape in zip(scores, shapes, strict=False):
        has = np.isfinite(values)
        # R's mean is unknown, and so is T's, which a turned sensor makes.
        terms = np.column_stack([*shape, np.ones(angle.size), others])[has]
        whole = terms.T / noise @ terms + np.diag([0, 0, 1e-6, *[1 / coherent] * others.shape[1]])
        projection = np.hstack([np.eye(2), -whole[:2, 2:] @ np.linalg.inv(whole[2:, 2:])])
        precision += projection @ whole[:, :2]
        total += projection @ terms.T @ (values[has] / noise)
    best = np.linalg.solve(precision, total)
    size = float(np.hypot(*best)) + 1e-12
    across = np.array([-best[1], best[0]]) / size
    error = np.degrees(np.sqrt(across @ np.linalg.solve(precision, across)) / size) / order
    azimuth = np.degrees(np.arctan2(best[1], best[0])) % 360 / order
    return Pattern(float(azimuth), float(error), size, float(np.sqrt(best @ total)))


def azimuthal(
    events: EventReceiverFunctions, ps: float, errors: ErrorModel
) -> tuple[Group, dict[str, Any]]:
    """What a report draws, and what it says, of events that are aligned on a Ps of delay ``ps``."""
    events = events.subset(np.isfinite(events.back_azimuth))
    shown = (events.time >= _SHOWN[0]) & (events.time <= _SHOWN[1])
    time, angles, gauss = events.time[shown], events.back_azimuth, events.gauss
    parts = {"radial": events.amplitude[:, shown]}
    if events.transverse is not None and np.isfinite(events.transverse).any(axis=1).sum() >= FEWEST:
        parts["transverse"] = events.transverse[:, shown]
    group = {
        "time": Variable(("time",), time[::2], {"units": "s"}),
        "back_azimuth": Variable(("event",), angles, {"units": "degrees"}),
    }
    direct, pulse = (np.exp(-((gauss * (time - t)) ** 2)) for t in (0, ps))
    height = max(
        float(events.shares @ np.nan_to_num(parts["radial"]) @ pulse / (pulse @ pulse)), 0.03
    )
    slope = height * np.gradient(pulse, time)
    # What each would add to R and to T: a dip of about 10°, and 1 s between the fast and the slow S.
    templates = {
        "dip": (0.03 * pulse, 0.05 * direct - 0.04 * pulse),
        "anisotropy": (slope / 2, -slope),
    }
    scores: dict[str, list[tuple[FloatArray, FloatArray, float]]] = {name: [] for name in templates}
    for i, (name, traces) in enumerate(parts.items()):
        has, whole = np.isfinite(traces).sum(axis=1) > 0, np.nan_to_num(traces)
        noise, coherent = scatter(whole[has], events.subset(has), errors)
        terms = (
            regression(harmonic_terms(angles[has]), noise, whole[has], np.sqrt(coherent)).operator
            @ whole[has]
        )
        terms = (terms * np.sqrt([1, *coherent * np.tile(ORDERS, 2)])[:, None])[[0, 1, 5, 2, 6]]
        group[name] = Variable(("event", "time"), traces[:, ::2].astype(np.float32))
        group[f"{name}_harmonics"] = Variable(
            ("term", "time"), terms[:, ::2], {"terms": "1 cos sin cos2 sin2"}
        )
        quiet = (np.abs(time - ps) > 1) & (time > 1) & (time < ps + 6)
        noise, coherent = scatter(whole[has][:, quiet], events.subset(has), errors)
        for kind, pair in templates.items():
            power = pair[i] @ pair[i]
            share = 1.8 / (
                gauss * events.step * power
            )  # of a trace's variance that a template keeps
            scores[kind].append(
                (
                    np.where(has, whole @ pair[i] / power, np.nan),
                    share * noise,
                    share * coherent,
                )
            )
    dip, fast = _pattern(1, angles, scores["dip"]), _pattern(2, angles, scores["anisotropy"])
    seen = (
        "The radial and transverse"
        if len(parts) > 1
        else "The radial, with no transverse to confirm it,"
    )
    found = [
        f"an interface that dips towards {dip.azimuth:.0f} ± {dip.error:.0f}°",
        f"anisotropy with a fast axis at {fast.azimuth:.0f} ± {fast.error:.0f}°",
    ]
    strongest = max(dip.significance, fast.significance)
    suggested = [p.significance > max(_CLEAR, strongest / 2) for p in (dip, fast)]
    if any(suggested):
        text = (
            f"{seen} suggest{'s' * (len(parts) == 1)} {' and '.join(compress(found, suggested))}."
        )
    else:
        text = "Neither dip nor anisotropy stands out from the noise, as far as these back-azimuths can show."
    patterns = {"dip": dip._asdict(), "anisotropy": fast._asdict()}
    return group, {"text": text, "suggests": list(compress(patterns, suggested)), **patterns}
