"""Where a station is, how its channels point, and how they respond."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import obspy

from mcinv.data.observations import DEEPEST_VAULT
from mcinv.errors import InputError, Remarks, some_of
from mcinv.formats.files import PathLike
from mcinv.formats.site_lists import read_inventory
from mcinv.forward.model import FloatArray

from .archive import Piece, UnusableError

Axes = dict[str, tuple[float, float]]  # azimuth and dip of each component, in degrees; -90 is up

_NOMINAL = {"Z": (0.0, -90.0), "3": (0.0, -90.0), "N": (0.0, 0.0), "E": (90.0, 0.0)}


@dataclass(frozen=True, eq=False)
class Site:
    """``channels`` are the epochs that a StationXML file holds for the sensor in use."""

    name: str
    latitude: float | None
    longitude: float | None
    elevation_m: float | None
    channels: tuple[Any, ...] = ()
    sensor_depth_m: float = 0.0

    @property
    def header(self) -> dict[str, Any]:
        """As SAC headers."""
        network, _, code = self.name.rpartition(".")
        return {
            "knetwk": network or None,
            "kstnm": code or None,
            "stla": self.latitude,
            "stlo": self.longitude,
            "stel": self.elevation_m,
            "stdp": self.sensor_depth_m or None,
        }

    def epochs(self, seed_id: str) -> list[Any]:
        """Of one channel: at its own location or, if that has none, at the only other."""
        location, code = seed_id.split(".")[2:]
        named = [c for c in self.channels if c.code == code]
        own = [c for c in named if c.location_code.strip("-") == location.strip("-")]
        return own or named * (len({c.location_code for c in named}) == 1)

    def channel(self, trace: obspy.Trace) -> Any:
        time = trace.stats.starttime + (trace.stats.endtime - trace.stats.starttime) / 2
        return next((c for c in self.epochs(trace.id) if c.is_active(time)), None)

    def axes(self, traces: Mapping[str, obspy.Trace]) -> tuple[Axes, str]:
        """From the inventory, the SAC headers, or the channels' names; and any doubt about them."""
        listed = {name: self.channel(trace) for name, trace in traces.items()}
        if all(c and c.azimuth is not None and c.dip is not None for c in listed.values()):
            axes = {name: (float(c.azimuth), float(c.dip)) for name, c in listed.items()}
            if not _is_independent(axes):
                raise UnusableError(
                    f"bad orientation: the inventory's azimuths and dips, {axes}, are not independent"
                )
            return axes, ""
        headers = {name: trace.stats.get("sac", {}) for name, trace in traces.items()}
        for use_azimuth, dip_of, doubt in _READINGS:
            axes = {}
            for name, sac in headers.items():
                azimuth, dip = _NOMINAL.get(name, (np.nan, 0.0 if name in "12" else np.nan))
                azimuth = float(sac.get("cmpaz", azimuth)) if use_azimuth else azimuth
                if (c := listed[name]) and c.azimuth is not None:
                    azimuth = float(c.azimuth)
                axes[name] = (
                    azimuth,
                    dip_of(float(sac["cmpinc"])) if dip_of and "cmpinc" in sac else dip,
                )
            is_as_named = all(
                (abs(axes[name][1]) > 45) == (name == "Z") for name in axes if name in "ZNE"
            )
            if is_as_named and _is_independent(axes):
                return axes, doubt
        unknown = ", ".join(traces[name].stats.channel for name in traces if name not in "ZNE")
        raise UnusableError(
            f"no azimuth for {unknown}: give it with --inventory, or in cmpaz and cmpinc"
        )

    def response(self, trace: obspy.Trace) -> Any:
        """None if the inventory has no responses at all."""
        if not any(_is_known(c.response) for c in self.channels):
            return None
        channel = self.channel(trace)
        if not (channel and _is_known(channel.response)):
            raise UnusableError(f"no response: none for {trace.stats.channel} at this time")
        return channel.response


# Ways to read SAC's angles, until one makes sense: whether cmpaz counts, the dip from cmpinc, the doubt.
_READINGS: tuple[tuple[bool, Any, str], ...] = (
    (True, lambda cmpinc: abs(cmpinc) - 90, ""),
    (
        True,
        lambda cmpinc: -abs(cmpinc),
        "cmpinc is not measured from up, as SAC defines it; took it from level, with Z up",
    ),
    (True, None, "cmpinc makes no sense, so the dips are taken from the channels' names"),
    (
        False,
        None,
        "cmpaz and cmpinc make no sense, so the directions are taken from the channels' names",
    ),
)


def directions(axes: Axes) -> FloatArray:
    """``[component, up or north or east]``."""
    azimuth, dip = np.radians(list(axes.values())).T
    return np.column_stack(
        [-np.sin(dip), np.cos(dip) * np.cos(azimuth), np.cos(dip) * np.sin(azimuth)]
    )


def _is_independent(axes: Axes) -> bool:
    rows = directions(axes)
    return bool(np.isfinite(rows).all() and np.linalg.det(rows @ rows.T) > 0.05)


def _mismatches(site: Site, pieces: Sequence[Piece]) -> Iterator[str]:
    """Where the inventory has a channel, but not as the records have it."""
    for piece in pieces:
        location, code = piece.seed_id.split(".")[2:]
        epochs, named = (
            site.epochs(piece.seed_id),
            sorted({c.location_code for c in site.channels if c.code == code}),
        )
        if not named:
            yield f"has no channel {code[:-1]}?, so its orientation is taken from its header or name"
        elif location.strip("-") not in [name.strip("-") for name in named]:
            taken = (
                "that is taken"
                if epochs
                else "none is taken, and the channels are taken to point as named"
            )
            yield (
                f"has {code[:-1]}? under the location code {' and '.join(map(repr, named))}, but "
                f"the records have {location!r}; {taken}"
            )
        if epochs and not any(
            c.is_active(obspy.UTCDateTime((piece.start + piece.end) / 2)) for c in epochs
        ):
            spans = some_of(
                [f"{str(c.start_date)[:10]} to {str(c.end_date or 'now')[:10]}" for c in epochs]
            )
            yield f"has no epoch of {code[:-1]}? for some records, only {spans}; they are taken to point as named"


def _is_known(response: Any) -> bool:
    return bool(response and (response.response_stages or response.instrument_sensitivity))


def to_velocity(response: Any, frequency: FloatArray) -> np.ndarray:
    """What turns a spectrum in counts into m/s. The response is floored 60 dB under its peak."""
    if response is None or not response.response_stages:
        return np.full(frequency.size, 1 / response.instrument_sensitivity.value if response else 1)
    try:
        gain = response.get_evalresp_response_for_frequencies(
            frequency, output="VEL", hide_sensitivity_mismatch_warning=True
        )
    except Exception as error:  # evalresp raises anything
        raise UnusableError(f"bad response: {error}") from None
    size = np.abs(gain)
    return np.exp(-1j * np.angle(gain)) / np.maximum(size, 1e-3 * size.max())


def _sensor_depth(site: Site, pieces: Sequence[Piece], remarks: Remarks) -> float:
    """In m: the inventory's, else that of the header stdp."""
    stated = [float(c.depth) for name in {p.seed_id for p in pieces} for c in site.epochs(name)]
    stated = stated or [float(piece.sac["stdp"]) for piece in pieces if "stdp" in piece.sac]
    if max(stated, default=0) - min(stated, default=0) > DEEPEST_VAULT:
        remarks.warnings.append(
            f"the sensor's depth varies from {min(stated):g} to {max(stated):g} m; the median is taken"
        )
    if (depth := float(np.median(stated or [0]))) <= DEEPEST_VAULT:
        return 0.0
    remarks.notes.append(f"the sensor is at a depth of {depth:g} m, as in a borehole")
    return depth


def find_site(
    pieces: Sequence[Piece],
    inventory: PathLike | obspy.Inventory | None,
    latitude: float | None,
    longitude: float | None,
    remarks: Remarks,
) -> Site:
    """The position is the given one, else the inventory's, else that of the SAC headers."""
    if (latitude is None) != (longitude is None) or not (
        abs(latitude or 0) <= 90 and abs(longitude or 0) <= 360
    ):
        raise InputError("give both latitude and longitude, in degrees")
    network, code = pieces[0].seed_id.split(".")[:2]
    sac = next((piece.sac for piece in pieces if "stla" in piece.sac), {})
    position = [float(str(sac[key])) if key in sac else None for key in ("stla", "stlo", "stel")]
    channels, epochs, source = [], [], Path("the Inventory")
    if inventory is not None:
        if not isinstance(inventory, obspy.Inventory):
            inventory = read_inventory(source := Path(inventory))
        epochs = [s for n in inventory if network in ("", n.code) for s in n if s.code == code]
        if not epochs:
            raise InputError(f"{source}: holds no station {pieces[0].station}")
        now = next(
            (s for s in epochs if s.is_active(obspy.UTCDateTime(pieces[0].start))), epochs[-1]
        )
        position = [float(now.latitude), float(now.longitude), float(now.elevation)]
        codes = {piece.seed_id.split(".")[3] for piece in pieces}
        channels = [c for s in epochs for c in s if c.code in codes]
    if latitude is not None:
        position[:2] = latitude, longitude
    if any(_is_known(channel.response) for channel in channels):
        remarks.notes.append("the instrument response is removed, to velocity")
    else:
        remarks.notes.append(
            "no instrument response is known, so the components are taken to share one"
        )
    site = Site(pieces[0].station, position[0], position[1], position[2], tuple(channels))
    site = replace(site, sensor_depth_m=_sensor_depth(site, pieces, remarks))
    if any(epoch.channels for epoch in epochs):
        unrotated = [piece for piece in pieces if piece.component not in "RT"]
        remarks.warnings += [
            f"{source.name} {text}" for text in dict.fromkeys(_mismatches(site, unrotated))
        ]
    return site
