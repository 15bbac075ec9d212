"""Tells a dipping interface from anisotropy, by how P and Ps change with back-azimuth φ.

Under a Moho that dips towards φ₀, Ps grows on R as cos(φ − φ₀), and direct P shows on T as
sin(φ − φ₀). In a crust with a level fast axis φ₀, Ps comes early on R as cos 2(φ − φ₀), and its
derivative shows on T as sin 2(φ − φ₀). T is 90° clockwise from R.
"""

from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from mcinv.data.arrays import Group, Variable
from mcinv.data.error_model import ErrorModel
from mcinv.data.observations import EventReceiverFunctions
from mcinv.forward.model import FloatArray
from mcinv.forward.travel_times import MohoTimes
from mcinv.numerics.interpolation import smooth

from .harmonics import harmonic_terms, scatter
from .sectors import FEWEST, TURNED_UNTIL, Sectors

# All chosen on the tuning seeds of `tilted_earths`. At each lag a harmonic is present with the first chance, or
# the second near the Moho's phases, and is then this many standard errors large.
_CHANCES, _SIZE = (0.02, 0.2), 2.0
_WIDE = 0.1  # R/Z: the sd of a harmonic's prior, which matters only where back-azimuths are missing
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


def _squares(sectors: Sectors) -> FloatArray:
    """``[degree, time]``: χ², with two degrees of freedom, of the harmonic that R and T have together."""
    every = np.hstack([sectors.pattern(degree, sense) for degree in (1, 2) for sense in (1, -1)])
    terms, covariance = sectors.fitted(every, _WIDE)
    left = sectors.traces - np.hstack([sectors.constants, every]) @ terms
    freedom = len(left) - len(terms) + np.diag(covariance)[-every.shape[1] :].sum() / _WIDE**2
    level = np.sum(left * np.linalg.solve(sectors.covariance, left), axis=0) / max(freedom, 1)
    # Scattering comes and goes with the lag, but the events' own noise stays.
    least = max(float(np.median(sectors.noise / np.diag(sectors.covariance))), 0.4)
    level = np.maximum(smooth(level, 0.7 / np.diff(sectors.time[:2]).item()), least)
    fits = [sectors.fitted(sectors.pattern(k), _WIDE, own) for own in (True, False) for k in (1, 2)]
    squares = [np.sum(t[-2:] * np.linalg.solve(c[-2:, -2:], t[-2:]), axis=0) for t, c in fits]
    return np.where(sectors.time < TURNED_UNTIL, squares[:2], squares[2:]) / level


def _harmonic(spans: Sequence[Sectors], phases: MohoTimes) -> dict[str, Any]:
    """The log odds that one degree is present at some lags, and its clearest lag."""
    time, squares = np.concatenate([s.time for s in spans]), np.hstack([_squares(s) for s in spans])
    # The independent lags that each sample stands for.
    lags = np.concatenate([np.gradient(s.time) * s.gauss / 1.25 for s in spans]) * (time > -0.3)
    delays = np.array([[0.0], phases.ps, phases.ppps, phases.psps])
    is_near = np.abs(time - delays) < np.array([[0.3], [0.5], [1.5], [1.5]])
    chance = np.where([is_near.any(axis=0), is_near[1:].any(axis=0)], *_CHANCES[::-1])
    factor = squares / 2 * _SIZE**2 / (1 + _SIZE**2) - np.log1p(_SIZE**2)
    odds = np.logaddexp(np.log1p(-chance), np.log(chance) + factor) @ lags
    row = int(np.argmax(odds))
    lag, size = (
        float(time[np.argmax(squares[row] * (lags > 0))]),
        float(np.max(squares[row] * (lags > 0)) ** 0.5),
    )
    text = f"the receiver functions change with back-azimuth in {'2' * row}φ"
    text += f", by {size:.1f} standard errors at {lag:.1f} s"
    found = {"degree": row + 1, "lag": lag, "significance": size, "log_odds": float(odds[row])}
    return found | {"stands_out": bool(odds[row] > 0), "text": text}


def _drawn(spans: Sequence[Sectors]) -> Group:
    """Each component's sectors with their noise, and its harmonics with their errors."""
    first, time = spans[0], np.concatenate([sectors.time[:-1:2] for sectors in spans])
    attrs = {
        "units": "s",
        "multiples_from": first.time[-1],
        "gauss": first.gauss,
        "late_gauss": spans[-1].gauss,
    }
    group = {
        "time": Variable(("time",), time, attrs),
        "slowness": Variable(("event",), first.rays[0], {"units": "s/km"}),
        "back_azimuth": Variable(("event",), first.rays[1], {"units": "degrees"}),
    }
    for side, name in enumerate(
        ("radial", "transverse")[: min(s.constants.shape[1] for s in spans)]
    ):
        traces, terms, errors = [], [], []
        for sectors in spans:
            own, angle = sectors.is_transverse == side, np.radians(sectors.rays[1, sectors.sector])
            design = np.column_stack([f(k * angle) * own for k in (1, 2) for f in (np.cos, np.sin)])
            (values, covariance), wanted = sectors.fitted(design, _WIDE), [side, -4, -3, -2, -1]
            terms.append(values[wanted, :-1:2])
            errors.append(np.sqrt(np.diag(covariance))[wanted, None] + 0 * terms[-1])
            traces.append(np.full((first.rays.shape[1], terms[-1].shape[1]), np.nan))
            traces[-1][sectors.sector[own]] = sectors.traces[own, :-1:2]
        group[name] = Variable(("event", "time"), np.hstack(traces).astype(np.float32))
        group[f"{name}_harmonics"] = Variable(
            ("term", "time"), np.hstack(terms), {"terms": "1 cos sin cos2 sin2"}
        )
        group[f"{name}_harmonics_sd"] = Variable(("term", "time"), np.hstack(errors))
    group["noise"] = Variable(("event",), np.sqrt(first.noise[~first.is_transverse]))
    return group


def azimuthal(
    events: EventReceiverFunctions, spans: Sequence[Sectors], phases: MohoTimes, errors: ErrorModel
) -> tuple[Group, dict[str, Any]]:
    """What a report draws of these ``spans``, and what it says of events that are aligned on Ps."""
    ps, harmonic = float(phases.ps[0]), _harmonic(spans, phases)
    events = events.subset(np.isfinite(events.back_azimuth))
    shown = (events.time >= _SHOWN[0]) & (events.time <= _SHOWN[1])
    time, angles, gauss = events.time[shown], events.back_azimuth, events.gauss
    parts = {"radial": events.amplitude[:, shown]}
    if events.transverse is not None and np.isfinite(events.transverse).any(axis=1).sum() >= FEWEST:
        parts["transverse"] = events.transverse[:, shown]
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
    for i, traces in enumerate(parts.values()):
        has, whole = np.isfinite(traces).sum(axis=1) > 0, np.nan_to_num(traces)
        quiet = (np.abs(time - ps) > 1) & (time > 1) & (time < ps + 6)
        noise, coherent = scatter(whole[has][:, quiet], events.subset(has), errors)
        for kind, pair in templates.items():
            power = pair[i] @ pair[i]
            # The share of a trace's variance that a template keeps.
            share = 1.8 / (gauss * events.step * power)
            scores[kind].append(
                (np.where(has, whole @ pair[i] / power, np.nan), share * noise, share * coherent)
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
    texts = [f"T{harmonic['text'][1:]}."] * harmonic["stands_out"]
    if any(suggested):
        texts.append(
            f"{seen} suggest{'s' * (len(parts) == 1)} {' and '.join(compress(found, suggested))}."
        )
    nothing = "Neither dip nor anisotropy stands out from the noise, as far as these back-azimuths can show."
    patterns = {"dip": dip._asdict(), "anisotropy": fast._asdict()}
    said = {
        "text": " ".join(texts) or nothing,
        "suggests": list(compress(patterns, suggested)),
        "harmonic": harmonic,
    }
    return _drawn(spans), said | patterns
