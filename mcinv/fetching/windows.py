"""Which stretches of which channels are wanted, and whether a reply holds them."""

from collections.abc import Iterator, Sequence
from fnmatch import fnmatch
from typing import Any, NamedTuple

from obspy import Stream, UTCDateTime
from obspy.geodetics import locations2degrees

from mcinv.data.observations import KM_PER_DEGREE
from mcinv.formats.files import safe_name
from mcinv.formats.traces.conventions import first_arrival

# For each phase: degrees, the deepest source in km, and s about the arrival. They hold every preset's.
PHASES = {"P": ((30, 95), 800, (-75, 135)), "S": ((50, 85), 300, (-135, 75))}
_BANDS = "BHMSECDFG"  # SEED codes, the best for teleseisms first
_INSTRUMENTS = "HLP"  # seismometers of high and low gain, and geophones
_SLOWEST = 4.0  # samples a second
_BYTES = 1.6  # of a compressed sample, about
_SLACK = 2.0  # s that a channel may lack at the window's ends


class Window(NamedTuple):
    station: str
    event: str  # with .S at the end for that phase
    channels: tuple[str, ...]  # SEED identifiers
    start: UTCDateTime
    end: UTCDateTime
    rate: float
    is_restricted: bool = False
    spares: tuple["Window", ...] = ()  # the same of the station's other sensors, the best first

    @property
    def file(self) -> str:
        return f"waveforms/{safe_name(self.station)}/{self.event}.mseed"

    @property
    def size(self) -> float:
        return 3 * (self.end - self.start) * self.rate * _BYTES

    def lines(self) -> list[tuple[Any, ...]]:
        return [
            (*(code or "--" for code in name.split(".")), self.start, self.end)
            for name in self.channels
        ]

    def cut(self, stream: Stream) -> Stream:
        own = Stream([trace for trace in stream if trace.id in self.channels])
        return own.slice(self.start, self.end).copy().merge(-1)

    def lack(self, own: Stream) -> str:
        """What its own traces are short of, in words."""
        faults = []
        for name in self.channels:
            spans = [trace.stats.npts * trace.stats.delta for trace in own if trace.id == name]
            if (missing := self.end - self.start - sum(spans)) > _SLACK or len(spans) > 1:
                gap = f"lacks {missing:.0f} s" if missing > _SLACK else "has a gap or an overlap"
                faults.append(f"{name.rpartition('.')[2]} {gap if spans else 'is absent'}")
        return "; ".join(faults)


def _is_chosen(channel: Any, channels: str | None, locations: str | None) -> bool:
    """Each is a list of patterns with commas. By default any seismometer is. HL is an accelerometer's code."""
    if locations is not None and not any(
        fnmatch(channel.location_code or "--", p or "--") for p in locations.split(",")
    ):
        return False
    if channels:
        return any(
            fnmatch(channel.code[:2], pattern.strip().upper()[:2])
            for pattern in channels.split(",")
        )
    units = (
        channel.response
        and channel.response.instrument_sensitivity
        and channel.response.instrument_sensitivity.input_units
    )
    is_seismometer = channel.code[:2] not in ("HL", "BL") and "**2" not in (units or "")
    return channel.code[0] in _BANDS and channel.code[1] in _INSTRUMENTS and is_seismometer


def sensors_of(epochs: Sequence[Any], time: UTCDateTime, *choice: str | None) -> list[list[Any]]:
    """The three channels of each fit sensor that a station had then, the best first."""
    sensors: dict[tuple[str, str], dict[str, Any]] = {}
    for channel in (c for epoch in epochs for c in epoch if c.is_active(time) and len(c.code) == 3):
        is_fast = (channel.sample_rate or _SLOWEST) >= _SLOWEST
        if is_fast and _is_chosen(channel, *choice):
            sensors.setdefault((channel.code[:2], channel.location_code), {})[channel.code[2]] = (
                channel
            )
    ranked = []
    for (code, location), own in sensors.items():
        if axes := next(
            (axes for axes in ("ZNE", "Z12", "123", "UVW") if set(axes) <= set(own)), ""
        ):
            is_short = code[0] not in "BHCF"
            rank = (
                is_short,
                _INSTRUMENTS.find(code[1]) % 9,
                _BANDS.find(code[0]) % 99,
                own[axes[0]].depth or 0,
            )
            ranked.append(((*rank, location), [own[axis] for axis in axes]))
    return [sensor for _, sensor in sorted(ranked, key=lambda pair: pair[0])]


def _arrival(distance: float, depth: float, phase: str) -> float | None:
    """To about 3 s, from a coarse table that serves a whole array."""
    node = 2 * (distance // 2)
    found = first_arrival(node, 50 * round(depth / 50), phase)
    return found and found[0] + found[1] * KM_PER_DEGREE * (distance - node)


def windows(
    name: str, epochs: Sequence[Any], origins: Sequence[Any], phase: str, *choice: str | None
) -> Iterator[Window]:
    """One for each earthquake that suits the phase, while the station had a sensor of the ``choice`` of
    channels and locations."""
    (nearest, farthest), deepest, (before, after) = PHASES[phase]
    for origin in origins:
        if not (sensors := sensors_of(epochs, origin.time, *choice)):
            continue
        sensor = sensors[0]
        distance = locations2degrees(
            sensor[0].latitude, sensor[0].longitude, origin.latitude, origin.longitude
        )
        depth = max(origin.depth or 0, 0) / 1000
        if (
            nearest <= distance <= farthest
            and depth <= deepest
            and (delay := _arrival(distance, depth, phase))
        ):
            onset = UTCDateTime(round((origin.time + delay).timestamp))
            event = origin.time.strftime("%Y%m%dT%H%M%S") + ".S" * (phase == "S")
            best, *others = (
                Window(
                    name,
                    event,
                    tuple(f"{name}.{c.location_code}.{c.code}" for c in own),
                    onset + before,
                    onset + after,
                    own[0].sample_rate or 40,
                    any(item.restricted_status == "closed" for item in (*own, *epochs)),
                )
                for own in sensors
            )
            yield best._replace(spares=tuple(others))
