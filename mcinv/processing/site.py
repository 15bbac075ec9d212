"""Where a station is, how its channels point, and how they respond."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import obspy

from mcinv.data.observations import DEEPEST_VAULT
from mcinv.errors import ArrayError, InputError, Remarks, some_of
from mcinv.formats.files import PathLike
from mcinv.formats.tables.site_lists import read_inventory
from mcinv.forward.model import FloatArray

from .archive import Piece, UnusableError
from .orientation import UNSTATED
from .places import (
    ONE_SITE,
    PLACEHOLDER,
    Place,
    header_place,
    in_force,
    listed_place,
    sites,
    station_epochs,
)

Axes = dict[str, tuple[float, float]]  # azimuth and dip of each component, in degrees; -90 is up

_GUESSES = {"1": 0.0, "2": 90.0, "X": 90.0, "Y": 0.0}
_SAME_GAIN = 0.05  # chosen: gains that differ by less are one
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
    guesses_azimuth: bool = False  # whether horizontals with no azimuth are taken as N and E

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
        return in_force(self.epochs(trace.id), time)

    def axes(self, traces: Mapping[str, obspy.Trace]) -> tuple[Axes, str]:
        """From the inventory, the SAC headers, or the channels' names; and any doubt about them."""
        listed = {name: self.channel(trace) for name, trace in traces.items()}
        if all(c and _direction(c) for c in listed.values()):
            axes = {name: _direction(c) for name, c in listed.items()}
            if not _is_independent(axes):
                raise UnusableError(
                    f"bad orientation: the inventory's azimuths and dips, {axes}, are not independent"
                )
            return axes, ""
        headers = {name: trace.stats.get("sac", {}) for name, trace in traces.items()}
        for use_azimuth, dip_of, doubt in _READINGS:
            axes = {}
            for name, sac in headers.items():
                azimuth, dip = _NOMINAL.get(name, (np.nan, 0.0 if name in _GUESSES else np.nan))
                azimuth = float(sac.get("cmpaz", azimuth)) if use_azimuth else azimuth
                if (c := listed[name]) and c.azimuth is not None:
                    azimuth = float(c.azimuth)
                dip = dip_of(float(sac["cmpinc"])) if dip_of and "cmpinc" in sac else dip
                axes[name] = azimuth, float(c.dip) if c and c.dip else dip
            is_as_named = all(
                (abs(axes[name][1]) > 45) == (name == "Z") for name in axes if name in "ZNE"
            )
            if is_as_named and _is_independent(axes):
                return axes, doubt
        unknown = [name for name in traces if name not in "ZNE"]
        is_pair = len(set(unknown) & set(_GUESSES)) == 2
        if is_pair and self.guesses_azimuth:
            return {n: (_GUESSES[n], 0.0) if n in _GUESSES else axes[n] for n in axes}, UNSTATED
        raise UnusableError(
            f"no azimuth: give that of {', '.join(traces[name].stats.channel for name in unknown)} "
            f"with --inventory, or in cmpaz and cmpinc{'; or pass --reorient' * is_pair}"
        )

    def to_velocity(self, trace: obspy.Trace, frequency: FloatArray) -> np.ndarray:
        """What turns a spectrum in counts into ground velocity, by the inventory or else by the file's gain."""
        if (response := self._response(trace)) is None:
            # ObsPy takes SAC's scale for calib, but programs disagree on whether it multiplies or divides.
            is_stated = trace.stats.calib and "scale" not in trace.stats.get("sac", {})
            return np.full(frequency.size, trace.stats.calib if is_stated else 1)
        return _inverse(response, trace.stats.channel, frequency)

    def _response(self, trace: obspy.Trace) -> Any:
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


def _direction(channel: Any) -> Any:
    """An inventory's azimuth and dip, or None. A vertical needs no azimuth."""
    if channel.dip is None or (channel.azimuth is None and abs(channel.dip) != 90):
        return None
    return float(channel.azimuth or 0), float(channel.dip)


def directions(axes: Axes) -> FloatArray:
    """``[component, up or north or east]``."""
    azimuth, dip = np.radians(list(axes.values())).T
    return np.column_stack(
        [-np.sin(dip), np.cos(dip) * np.cos(azimuth), np.cos(dip) * np.sin(azimuth)]
    )


def _is_independent(axes: Axes) -> bool:
    rows = directions(axes)
    return bool(np.isfinite(rows).all() and np.linalg.det(rows @ rows.T) > 0.05)


def _calibration(channel: Any) -> tuple[Any, ...]:
    sensitivity = channel.response and channel.response.instrument_sensitivity
    return channel.azimuth, channel.dip, sensitivity.value if sensitivity else None


def _mismatches(site: Site, pieces: Sequence[Piece], codes: set[str]) -> Iterator[str]:
    """Where the inventory, whose channels have these ``codes``, is not as the records are."""
    recorded = {piece.seed_id.split(".")[3] for piece in pieces}
    for piece in pieces:
        location, code = piece.seed_id.split(".")[2:]
        epochs, named = (
            site.epochs(piece.seed_id),
            sorted({c.location_code for c in site.channels if c.code == code}),
        )
        if not named:
            theirs, ours = (
                " and ".join(sorted(c for c in a - b if c[:-1] == code[:-1]))
                for a, b in ((codes, recorded), (recorded, codes))
            )
            fault = (
                f"has {theirs} where the records have {ours}"
                if theirs
                else f"has no channel {ours}"
            )
            yield fault + (
                "; give them the same names, so that each has its response"
                if any(_is_known(c.response) for c in site.channels)
                else "; the records' own headers or names give their orientation"
            )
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
        time = obspy.UTCDateTime((piece.start + piece.end) / 2)
        if len({_calibration(c) for c in epochs if c.is_active(time)}) > 1:
            yield (
                f"has epochs of {code} that overlap and differ; the later one is used from its "
                f"start, {str(in_force(epochs, time).start_date)[:10]}"
            )
        if epochs and not in_force(epochs, time):
            spans = some_of(
                [f"{str(c.start_date)[:10]} to {str(c.end_date or 'now')[:10]}" for c in epochs]
            )
            yield f"has no epoch of {code[:-1]}? for some records, only {spans}; they are taken to point as named"


def _is_known(response: Any) -> bool:
    return bool(response and (response.response_stages or response.instrument_sensitivity))


def _inverse(response: Any, name: str, frequency: FloatArray) -> np.ndarray:
    """Of a response to velocity, which is floored 60 dB under its peak."""
    if not response.response_stages:
        if not 0 < abs((sensitivity := response.instrument_sensitivity.value) or 0) < np.inf:
            raise UnusableError(f"bad response: the sensitivity of {name} is {sensitivity}")
        return np.full(frequency.size, 1 / sensitivity)
    try:
        gain = response.get_evalresp_response_for_frequencies(
            frequency, output="VEL", hide_sensitivity_mismatch_warning=True
        )
    except Exception as error:  # evalresp raises anything
        raise UnusableError(f"bad response: {error}") from None
    if not 0 < (size := np.abs(gain)).max() < np.inf:
        raise UnusableError(
            f"bad response: that of {name} is zero or undefined; check its normalisation factor and gains"
        )
    return np.exp(-1j * np.angle(gain)) / np.maximum(size, 1e-3 * size.max())


def _sensor_depth(site: Site, pieces: Sequence[Piece], remarks: Remarks) -> float:
    """In m, over the records: the inventory's, else that of the header stdp."""
    epochs = {name: site.epochs(name) for name in {piece.seed_id for piece in pieces}}
    used = (in_force(epochs[p.seed_id], obspy.UTCDateTime((p.start + p.end) / 2)) for p in pieces)
    stated = [float(c.depth) for c in used if c and c.depth != PLACEHOLDER]
    stated = stated or [float(piece.sac["stdp"]) for piece in pieces if "stdp" in piece.sac]
    if max(stated, default=0) - min(stated, default=0) > DEEPEST_VAULT:
        remarks.warnings.append(
            f"the sensor's depth varies from {min(stated):g} to {max(stated):g} m; the median is taken"
        )
    if (depth := float(np.median(stated or [0]))) <= DEEPEST_VAULT:
        return 0.0
    remarks.notes.append(f"the sensor is at a depth of {depth:g} m, as in a borehole")
    return depth


def _remark_on_gains(site: Site, pieces: Sequence[Piece], remarks: Remarks) -> None:
    if any(_is_known(channel.response) for channel in site.channels):
        remarks.notes.append("the instrument response is removed, to velocity")
        return
    stated = [p for p in pieces if "scale" not in p.sac and p.calibration not in (0, 1)]
    remarks.notes.append(
        "no instrument response is known, so the components are taken to share one"
        + ", but for the calibration factors in their headers, which are applied" * bool(stated)
    )
    scales = {p.seed_id[-3:]: abs(float(p.sac["scale"])) for p in pieces if p.sac.get("scale")}
    if scales and max(scales.values()) > (1 + _SAME_GAIN) * min(scales.values()):
        listed = ", ".join(f"{value:g} for {name}" for name, value in scales.items())
        remarks.warnings.append(
            f"the header scale differs between the channels ({listed}) and is not applied, since "
            "it may or may not have been; if the samples are counts, give the responses with --inventory"
        )


def _one_site(
    found: Mapping[Place | None, list[Piece]], given: Place | None, remarks: Remarks
) -> tuple[Place | None, list[Piece]]:
    """Of a code that was used at several places, the records of the one that is ``given``."""
    (first, pieces), *others = found.items()
    if not others:
        return first, pieces
    places = [place for place in found if place]
    fault = f"{pieces[0].station} is the code of {len(found)} stations, at {' and '.join(map(str, places))}"
    if not given or (nearest := min(places, key=given.km_from)).km_from(given) > ONE_SITE:
        raise ArrayError(
            f"{pieces[0].path.parent}: {fault}; choose one with --latitude and --longitude, or use process_array"
        )
    remarks.warnings.append(f"{fault}; these are the records of that at {nearest}")
    return nearest, found[nearest]


def find_site(
    pieces: Sequence[Piece],
    inventory: PathLike | obspy.Inventory | None,
    latitude: float | None,
    longitude: float | None,
    remarks: Remarks,
) -> tuple[Site, list[Piece]]:
    """And its records. The position is the given one, else the inventory's, else that of the SAC headers."""
    if (latitude is None) != (longitude is None) or not (
        abs(latitude or 0) <= 90 and abs(longitude or 0) <= 360
    ):
        raise InputError("give both latitude and longitude, in degrees")
    given = None if latitude is None or longitude is None else Place(latitude, longitude)
    epochs, source = [], Path("the Inventory")
    if inventory is not None:
        if not isinstance(inventory, obspy.Inventory):
            inventory = read_inventory(source := Path(inventory))
        if not (epochs := station_epochs(inventory, pieces[0])):
            raise InputError(f"{source}: holds no station {pieces[0].station}")
    place, own = _one_site(sites(pieces, epochs), given, remarks)
    listed, stated = listed_place(epochs, own[0]), header_place(own[0])
    if epochs and not listed:
        remarks.notes.append(f"{source.name} gives no position for the station")
    elif listed and stated and not given and listed.km_from(stated) > ONE_SITE:
        remarks.warnings.append(
            f"{source.name} puts the station at {listed}, and the headers at {stated}; the first is taken"
        )
    position = (given or place or (None, None))[:2]
    codes = {piece.seed_id.split(".")[3] for piece in own}
    channels = [c for s in epochs for c in s]
    used = tuple(channel for channel in channels if channel.code in codes)
    site = Site(
        own[0].station, position[0], position[1], place.elevation_m if place else None, used
    )
    _remark_on_gains(site, own, remarks)
    site = replace(site, sensor_depth_m=_sensor_depth(site, own, remarks))
    if channels:
        unrotated = [piece for piece in own if piece.component not in "RT"]
        mismatches = _mismatches(site, unrotated, {channel.code for channel in channels})
        remarks.warnings += [f"{source.name} {text}" for text in dict.fromkeys(mismatches)]
    return site, own
