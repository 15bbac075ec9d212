"""The stations and the earthquakes of a download."""

from collections.abc import Iterator, Sequence
from fnmatch import fnmatch
from functools import partial
from typing import Any, NamedTuple

import obspy
from obspy import Catalog, Inventory, UTCDateTime

from mcinv.errors import InputError

from .centre import Centre, FetchError, TooLargeError

_YEARS = 3 * 365.25 * 86_400  # s of catalogue in one request
_STATIONS = 40  # whose responses are asked for at once
_read_stations = partial(obspy.read_inventory, format="STATIONXML")


class Held(NamedTuple):
    """A station's epochs, with their network and the centre that lists them."""

    centre: Centre
    network: Any
    epochs: list[Any]


def _responses(
    centre: Centre, network: str, codes: list[str], keys: dict[str, Any], warnings: list[str]
) -> Iterator[Any]:
    try:
        if len(codes) > _STATIONS:
            raise TooLargeError
        asked = {"network": network, "station": ",".join(codes), "level": "response"}
        yield from centre.ask("get_stations", _read_stations, **asked, **keys) or ()
    except TooLargeError as error:
        if len(codes) == 1:
            warnings.append(f"{network}.{codes[0]} is left out: {error}")
        for half in (codes[::2], codes[1::2]) if codes[1:] else ():
            yield from _responses(centre, network, half, keys, warnings)


def _hold(
    held: dict[str, Held], centre: Centre, network: Any, epoch: Any, warnings: list[str]
) -> None:
    """Temporary networks' codes are used again, for other stations. Of those, the latest is taken."""
    name = f"{network.code}.{epoch.code}"
    item = held.setdefault(name, Held(centre, network, []))
    if item.network.start_date == network.start_date or not is_temporary(network):
        item.epochs.append(epoch)
        return
    earlier, later = sorted(
        [item, Held(centre, network, [epoch])], key=lambda each: each.network.start_date
    )
    held[name] = later
    warnings.append(
        f"{name} of {earlier.network.start_date.year} is another station than that of {later.network.start_date.year}, "
        "and is left out; fetch it into a folder of its own, with --start and --end"
    )


def is_temporary(network: Any) -> bool:
    return network.code[0] in "XYZ0123456789" and bool(network.start_date)


def find_stations(
    centres: Sequence[Centre],
    codes: Sequence[str],
    box: Sequence[float] | None,
    warnings: list[str],
    channel: str,
    **span: Any,
) -> dict[str, Held]:
    """Each station, from the first centre that lists it. A code that none knows is refused."""
    corners = dict(
        zip(("minlatitude", "maxlatitude", "minlongitude", "maxlongitude"), box or (), strict=False)
    )
    keys, held, failures = (span | {"channel": channel}, dict[str, Held](), dict[str, FetchError]())
    for code in codes:
        count, (network, station) = len(held), code.split(".")
        for centre in (centre for centre in centres if centre.name not in failures):
            if code in held:
                break
            try:
                asked = {"network": network, "station": station, "level": "station"}
                for listed in (
                    centre.ask("get_stations", _read_stations, **asked, **corners, **keys) or ()
                ):
                    names = sorted(
                        {s.code for s in listed if f"{listed.code}.{s.code}" not in held}
                    )
                    for found in (
                        _responses(centre, listed.code, names, keys, warnings) if names else ()
                    ):
                        for epoch in (
                            s for s in found if s.code in names and found.code == listed.code
                        ):
                            _hold(held, centre, found, epoch, warnings)
            except FetchError as error:
                failures[centre.name] = error
        if len(held) == count and not any(fnmatch(name, code) for name in held):
            if causes := [*failures.values(), *warnings]:
                raise FetchError(f"{code} is not found, but {causes[0]}")
            where = ", ".join(centre.name for centre in centres)
            raise InputError(
                f"{code}: no such station with a seismometer{' in that box' * bool(box)}"
                f"{' at those dates' * bool(span)} is known to {where}"
            )
    warnings += [f"{error}; stations that only it lists are missing" for error in failures.values()]
    warnings[:] = dict.fromkeys(warnings)
    return held


def find_events(
    centre: Centre, start: UTCDateTime, end: UTCDateTime, magnitude: float
) -> Iterator[Any]:
    try:
        if end - start > _YEARS:
            raise TooLargeError
        read, keys = partial(obspy.read_events, format="QUAKEML"), {"minmagnitude": magnitude}
        yield from centre.ask("get_events", read, starttime=start, endtime=end, **keys) or ()
    except TooLargeError:
        if end - start < 86_400:
            raise
        middle = start + (end - start) / 2
        yield from (
            *find_events(centre, start, middle, magnitude),
            *find_events(centre, middle, end, magnitude),
        )


def origin_of(event: Any) -> Any:
    origin = event.preferred_origin() or next(iter(event.origins), None)
    return (
        origin if origin and None not in (origin.time, origin.latitude, origin.longitude) else None
    )


def merged_catalogue(earlier: Catalog, new: Sequence[Any]) -> Catalog:
    """Each earthquake once. One that is stored keeps its origin, by which its files are named."""
    events: dict[object, Any] = {}
    times = set()
    for event in filter(origin_of, (*earlier, *new)):
        if (
            event.resource_id.id not in events
            and (time := int(origin_of(event).time.timestamp)) not in times
        ):
            events[event.resource_id.id] = event
            times.add(time)
    return Catalog(sorted(events.values(), key=lambda event: origin_of(event).time))


def merged_inventory(earlier: Inventory, held: dict[str, Held]) -> Inventory:
    """With every epoch of a channel that either has."""
    for network, station in ((n, s) for n in earlier for s in n if is_temporary(n)):
        item = held.get(name := f"{network.code}.{station.code}")
        if (
            item
            and item.network.start_date
            and item.network.start_date.year != network.start_date.year
        ):
            raise InputError(
                f"stations.xml holds {name} of {network.start_date.year}, which is another station; use another folder"
            )
    networks: dict[tuple[str, str], Any] = {}
    pairs = [(item.network, epoch) for item in held.values() for epoch in item.epochs]
    seen: set[tuple[str, ...]] = set()
    for network, epoch in [*pairs, *((n, s) for n in earlier for s in n)]:
        keys = {
            (network.code, epoch.code, c.location_code, c.code, str(c.start_date)): c for c in epoch
        }
        if fresh := [channel for key, channel in keys.items() if key not in seen]:
            if (key := (network.code, str(network.start_date))) not in networks:
                networks[key] = network.select(station="", keep_empty=True)
            epoch.channels = fresh
            networks[key].stations.append(epoch)
            seen |= set(keys)
    return Inventory(list(networks.values()), source="mcinv fetch")


def citations(inventory: Inventory, used: set[str]) -> str:
    lines = [
        "The networks that these data come from. Please cite each; its page gives the wording.\n"
    ]
    for network in (n for n in inventory if any(f"{n.code}.{s.code}" in used for s in n)):
        page = network.code + (f"_{network.start_date.year}" if is_temporary(network) else "")
        links = [*(network.identifiers or ()), f"https://www.fdsn.org/networks/detail/{page}/"]
        lines.append(
            f"{network.code}: {network.description or 'no description'}. {' '.join(links)}"
        )
    return "\n".join(lines) + "\n"
