"""Where each record was made. A code that was used again somewhere else is another station."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import obspy

from mcinv.data.sphere import points

from .archive import Piece

ONE_SITE = 10.0  # km; chosen. A sensor that is moved less far stands on about the same crust.
PLACEHOLDER = 123456.0  # ObsPy's elevation and depth for a file that has none, such as RESP


class Place(NamedTuple):
    """In degrees and m. An elevation may be unknown."""

    latitude: float
    longitude: float
    elevation_m: float | None = None

    def km_from(self, other: "Place") -> float:
        return float(np.linalg.norm(points(*self[:2]) - points(*other[:2])))

    def __str__(self) -> str:
        return f"{self.latitude:g}°, {self.longitude:g}°"


def station_epochs(inventory: obspy.Inventory, piece: Piece) -> list[Any]:
    network, code = piece.seed_id.split(".")[:2]
    return [s for n in inventory if network in ("", n.code) for s in n if s.code == code]


def in_force(epochs: Sequence[Any], time: obspy.UTCDateTime) -> Any:
    """The epoch at this time, or None. One that was never closed ends where the next begins."""
    active = [epoch for epoch in epochs if epoch.is_active(time)]
    return max(
        active, key=lambda e: e.start_date.timestamp if e.start_date else -np.inf, default=None
    )


def header_place(piece: Piece) -> Place | None:
    values = [
        float(str(piece.sac[k])) if k in piece.sac else None for k in ("stla", "stlo", "stel")
    ]
    return (
        None if values[0] is None or values[1] is None else Place(values[0], values[1], values[2])
    )


def listed_place(epochs: Sequence[Any], piece: Piece) -> Place | None:
    """That of the inventory's epoch for this record, or of the nearest in time. None if it is a placeholder."""
    if not epochs:
        return None
    time = obspy.UTCDateTime(piece.start)
    if (epoch := in_force(epochs, time)) is None:
        epoch = min(
            epochs, key=lambda e: min(abs(time - t) for t in (e.start_date, e.end_date) if t)
        )
    elevation = None if epoch.elevation == PLACEHOLDER else float(epoch.elevation)
    place, stated = (
        Place(float(epoch.latitude), float(epoch.longitude), elevation),
        header_place(piece),
    )
    is_null = place[:2] == (0, 0) and (elevation is None or (stated and stated[:2] != (0, 0)))
    return None if is_null else place


def sites(pieces: Sequence[Piece], epochs: Sequence[Any]) -> dict[Place | None, list[Piece]]:
    """The records of one station code by the place where they were made, the earliest first.

    A header that is at odds with those before and after it is corrupt, and makes no site of its own.
    """
    found: dict[Place, list[Piece]] = {}
    nearest: dict[Place, Place] = {}
    is_listed = False
    for piece in sorted(pieces, key=lambda piece: piece.start):
        is_listed |= bool(place := listed_place(epochs, piece))
        if (place := place or header_place(piece)) and place not in nearest:
            nearest[place] = next((p for p in found if p.km_from(place) < ONE_SITE), place)
        if place:
            found.setdefault(nearest[place], []).append(piece)
    main = max(found, key=lambda place: len(found[place]), default=None)

    def is_site(own: list[Piece], others: list[Piece]) -> bool:
        is_apart = own[0].start > others[-1].start or own[-1].start < others[0].start
        return is_listed or (is_apart and own[-1].start > own[0].end)

    apart = {p: own for p, own in found.items() if main and p != main and is_site(own, found[main])}
    elsewhere = {piece for own in apart.values() for piece in own}
    grouped = [(main, [piece for piece in pieces if piece not in elsewhere]), *apart.items()]
    return dict(sorted(grouped, key=lambda item: min(p.start for p in item[1])))
