"""Whether independent halves of a station's events show the same Moho."""

from collections.abc import Iterator

import numpy as np

from mcinv.data.observations import EventReceiverFunctions
from mcinv.errors import Flag
from mcinv.forward.model import FloatArray

from .energy import Reader, layer_times
from .moveout import low_passed

_FEWEST = 4  # events in a half
_APART = 0.12  # of the depth; a dip of 10° parts the two sides by less
_CLEAR = 4.0  # standard errors


def _split(keys: FloatArray, is_circular: bool) -> np.ndarray:
    """True for one half. Directions are cut across the widest gap between them."""
    if is_circular:
        ordered = np.sort(keys % 360)
        keys = (
            keys - ordered[(np.diff(ordered, append=ordered[0] + 360).argmax() + 1) % keys.size]
        ) % 360
    return keys <= np.median(keys)


def halves(events: EventReceiverFunctions) -> Iterator[tuple[str, np.ndarray]]:
    for name, keys in ("back-azimuth", events.back_azimuth), ("date", events.dates):
        if keys is not None and np.isfinite(keys).all():
            first = _split(keys, name == "back-azimuth")
            if min(first.sum(), (~first).sum()) >= _FEWEST:
                yield name, first


def disagreements(events: EventReceiverFunctions, is_tilted: bool = False) -> Iterator[Flag]:
    """Each half must clearly prefer its own peak of the classic stack, and see little near the other's.

    Where the crust ``is_tilted``, directions are meant to differ, and only dates are compared.
    """
    events, depths = low_passed(events, 1.5), np.arange(15, 80, 0.5)
    read = Reader(events)
    energy = np.hstack(
        [
            read.energy(layer_times(events.slowness, depths, 6.3, 6.3 / r))
            for r in np.arange(1.6, 1.96, 0.025)
        ]
    )
    depth = np.resize(depths, energy.shape[1])
    for name, first in halves(events):
        if is_tilted and name == "back-azimuth":
            continue
        # Scaled so, each side's plain mean is its weighted one.
        sides = [
            energy[own] * events.subset(own).shares[:, None] * own.sum() for own in (first, ~first)
        ]
        peaks = [int(side.mean(axis=0).argmax()) for side in sides]
        is_clear = []
        for side, own, other in zip(sides, peaks, peaks[::-1], strict=True):
            near = np.flatnonzero(np.abs(depth / depth[other] - 1) < _APART / 2)
            excess = side[:, own] - side[:, near[side[:, near].mean(axis=0).argmax()]]
            error = excess.std(ddof=1) / np.sqrt(excess.size)
            is_clear.append(excess.mean() > max(_CLEAR * error, 0.4 * side[:, own].mean()))
        if all(is_clear) and np.ptp(np.log(depth[peaks])) > _APART:
            yield Flag(
                "events_disagree",
                f"The events disagree: halved by {name}, they put the Moho near {depth[peaks[0]]:.0f} "
                f"and near {depth[peaks[1]]:.0f} km.",
                "Select each half in the station file, and invert it.",
            )
