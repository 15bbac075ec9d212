"""Where a station is, how its channels point, and how they respond."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import obspy

from mcinv.errors import InputError, Remarks
from mcinv.formats.site_lists import read_inventory
from mcinv.forward.model import FloatArray

from .archive import Piece, UnusableError

_NOMINAL = {"Z": (0.0, -90.0), "3": (0.0, -90.0), "N": (0.0, 0.0), "E": (90.0, 0.0)}


@dataclass(frozen=True, eq=False)
class Site:
    """``channels`` are the epochs that a StationXML file holds for the sensor in use."""

    name: str
    latitude: float | None
    longitude: float | None
    elevation_m: float | None
    channels: tuple[Any, ...] = ()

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
        }

    def channel(self, trace: obspy.Trace) -> Any:
        time = trace.stats.starttime + (trace.stats.endtime - trace.stats.starttime) / 2
        return next(
            (c for c in self.channels if c.code == trace.stats.channel and c.is_active(time)), None
        )

    def orientation(self, trace: obspy.Trace) -> tuple[float, float]:
        """Azimuth and dip in degrees: from the inventory, the SAC header, or the channel's name."""
        channel, sac = self.channel(trace), trace.stats.get("sac", {})
        if channel and channel.azimuth is not None and channel.dip is not None:
            return float(channel.azimuth), float(channel.dip)
        nominal = _NOMINAL.get(trace.id[-1].upper())
        if "cmpaz" in sac and "cmpinc" in sac:
            dip = float(sac.cmpinc) - 90
            # Some converters put the dip itself in cmpinc.
            is_dip = sac.cmpinc < 0 or (abs(dip) > 45) != (nominal is not None and nominal[1] != 0)
            return float(sac.cmpaz), float(sac.cmpinc) if is_dip else dip
        if nominal is None:
            raise UnusableError(f"no azimuth for {trace.stats.channel}: give it with --inventory")
        return nominal

    def response(self, trace: obspy.Trace) -> Any:
        """None if the inventory has no responses at all."""
        if not any(_is_known(c.response) for c in self.channels):
            return None
        channel = self.channel(trace)
        if not (channel and _is_known(channel.response)):
            raise UnusableError(f"no response: none for {trace.stats.channel} at this time")
        return channel.response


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


def find_site(
    pieces: Sequence[Piece],
    inventory: Path | None,
    latitude: float | None,
    longitude: float | None,
    remarks: Remarks,
) -> Site:
    """The position is the given one, else the inventory's, else that of the SAC headers."""
    if (latitude is None) != (longitude is None) or not (
        abs(latitude or 0) <= 90 and abs(longitude or 0) <= 360
    ):
        raise InputError("give both latitude and longitude, in degrees")
    network, code, location = pieces[0].seed_id.split(".")[:3]
    sac = next((piece.sac for piece in pieces if "stla" in piece.sac), {})
    position = [float(str(sac[key])) if key in sac else None for key in ("stla", "stlo", "stel")]
    channels = []
    if inventory:
        epochs = [
            s
            for n in read_inventory(inventory)
            if network in ("", n.code)
            for s in n
            if s.code == code
        ]
        if not epochs:
            raise InputError(f"{inventory}: holds no station {pieces[0].station}")
        now = next(
            (s for s in epochs if s.is_active(obspy.UTCDateTime(pieces[0].start))), epochs[-1]
        )
        position = [float(now.latitude), float(now.longitude), float(now.elevation)]
        channels = [
            c
            for s in epochs
            for c in s
            if c.location_code.strip("-") == location and pieces[0].sensor.endswith(c.code[:-1])
        ]
    if latitude is not None:
        position[:2] = latitude, longitude
    if any(_is_known(channel.response) for channel in channels):
        remarks.notes.append("the instrument response is removed, to velocity")
    else:
        remarks.notes.append(
            "no instrument response is known, so the components are taken to share one"
        )
    return Site(pieces[0].station, position[0], position[1], position[2], tuple(channels))
