"""Cuts one earthquake's P or S wave from the archive, as vertical, radial and transverse motion."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import obspy
from obspy.geodetics import gps2dist_azimuth, locations2degrees
from scipy.fft import next_fast_len

from mcinv.data.filters import band_passed, detrended, ramp, running_mean, tapered
from mcinv.formats.traces.conventions import first_arrival
from mcinv.forward.model import FloatArray
from mcinv.numerics.interpolation import resample

from . import archive
from .archive import Piece, UnusableError
from .catalogue import Event
from .health import P_BAND, motion_fault, sample_fault, unpadded
from .orientation import UNSTATED, Epoch
from .presets import RfRecipe, Selection
from .site import Site, directions

_BEFORE, _AFTER = 2.0, 20.0  # s about P that a record must cover
_COVERED = {"P": (-_BEFORE, _AFTER), "S": (-20.0, 15.0)}
_LONGEST_PRECUT = 200.0  # s; a SAC record up to this long is taken as already cut around P
_LONGEST_PICKED = 600.0  # s; with no origin time, P is looked for in a record up to this long
_LEAD = 30.0  # s of noise ahead of P, for the quality checks
_PICK_MISS = 15.0  # s from ak135; a header's pick that is further off is stale


@dataclass(frozen=True, eq=False)
class Record:
    """``motion`` maps Z, R and T, in that order, to samples at ``time``, in s after the direct wave."""

    event: Event
    distance: float
    back_azimuth: float
    slowness: float
    time: FloatArray
    motion: dict[str, FloatArray]
    is_picked: bool  # whether P had to be found in the samples
    nyquist: float  # of the raw samples, or of these if that is lower
    setting: str  # the sensor and its stated axes
    doubt: str  # about the headers
    onset: float  # in POSIX seconds
    channels: dict[str, FloatArray]  # the three that were rotated, by code, in the band of P
    fault: str  # why it is not ground motion, if it is not

    @property
    def step(self) -> float:
        return float(self.time[1] - self.time[0])

    def window(self, span: tuple[float, float]) -> dict[str, FloatArray]:
        inside = (self.time >= span[0]) & (self.time <= span[1])
        ease = min(5, -self.time[inside][0] / 2) / self.step
        return {name: tapered(detrended(data[inside]), ease) for name, data in self.motion.items()}

    def cropped(self, window: tuple[float, float]) -> "Record":
        """To a window, and the noise ahead of it that the checks need."""
        inside = (self.time >= min(window[0], -_LEAD)) & (self.time < window[1] - 1e-6)
        motion, channels = (
            {k: v[inside] for k, v in d.items()} for d in (self.motion, self.channels)
        )
        cropped = replace(self, time=self.time[inside], motion=motion, channels=channels)
        return self if self.is_picked else cropped

    @property
    def header(self) -> dict[str, Any]:
        event = self.event
        return {
            "kevnm": event.name,
            "evla": event.latitude,
            "evlo": event.longitude,
            "evdp": event.depth,
            "mag": event.magnitude,
            "gcarc": self.distance,
            "baz": self.back_azimuth,
        }


def _geometry(event: Event, site: Site, key: str) -> float:
    """The distance, ``gcarc``, or the back-azimuth, ``baz``, in degrees."""
    if site.latitude is not None and np.isfinite(event.latitude + event.longitude):
        ends = site.latitude, site.longitude, event.latitude, event.longitude
        return float(locations2degrees(*ends) if key == "gcarc" else gps2dist_azimuth(*ends)[1])
    sac = event.pieces[0].sac if event.pieces else {}
    if "gcarc" not in sac or "baz" not in sac:
        raise UnusableError("no epicentre")
    return float(sac[key])


def with_origin(event: Event, site: Site, phase: str) -> Event:
    """SAC's reference time is the origin of an event that names none, if its record then holds P or S."""
    first = event.pieces[0] if event.pieces else None
    if np.isfinite(event.time) or not first or not float(first.sac.get("b", 0)) > 0:
        return event
    reference, arrival = first.start - float(first.sac["b"]), None
    with suppress(UnusableError):
        arrival = first_arrival(_geometry(event, site, "gcarc"), max(event.depth, 0), phase)
    is_inside = arrival and first.start < reference + arrival[0] < first.end
    return replace(event, time=reference) if is_inside else event


def _onset(event: Event, predicted: float, phase: str) -> float | None:
    """In POSIX seconds: a header's pick, else ak135's. None if neither lies in a cut record."""
    if not event.pieces or not (first := event.pieces[0]).sac:
        return predicted
    sac, start, end = first.sac, first.start, max(piece.end for piece in event.pieces)
    keys = [
        k
        for k in ("a", *(f"t{i}" for i in range(10)))
        if k in sac
        and str(sac.get(f"k{k}", "P" * (k == "a"))).strip("IE ").upper()[:2]
        in (phase, f"{phase}U", f"{phase}D")
    ]
    picks = [start + float(sac[key]) - float(sac["b"]) for key in keys]
    if start < predicted < end:
        return next((pick for pick in picks if abs(pick - predicted) < _PICK_MISS), predicted)
    if inside := [pick for pick in picks if start < pick < end]:
        return inside[0]
    if phase == "S":  # it is too unclear to be picked
        raise UnusableError("no record: S does not lie in its files, or there is no origin time")
    if np.isnan(predicted) and end - start > _LONGEST_PICKED:
        raise UnusableError("no origin time: set header o or pick P in header a, or give --events")
    if np.isfinite(predicted) and end - start > _LONGEST_PRECUT:
        raise UnusableError("no record: P does not lie in its files")
    return None


def _pick(vertical: FloatArray, step: float) -> int:
    """The sample at which the variance changes most, ahead of the largest swing (Maeda 1985)."""
    power = band_passed(vertical, step, (0.4, 2.0), 2) ** 2
    skip = round(_BEFORE / step) + 1
    total = np.cumsum(power[: max(int(np.argmax(power)), skip) + skip]) + 1e-30 * power.max()
    k = np.arange(skip, total.size - skip // 2)
    rest = total.size - k - 1
    return int(
        k[
            np.argmin(
                k * np.log(total[k] / k) + rest * np.log((total[-1] - total[k]) / rest + 1e-300)
            )
        ]
    )


@lru_cache(8)
def _pass_band(size: int, delta: float, top: float) -> tuple[FloatArray, FloatArray]:
    """Frequencies, and a gain that is flat from 50 s to 80% of ``top``."""
    frequency = np.fft.rfftfreq(size, delta)
    return frequency, ramp(frequency, top, 0.8 * top) * ramp(frequency, 0.01, 0.02)


def _ground_motion(trace: obspy.Trace, site: Site, times: FloatArray, origin: float) -> FloatArray:
    """Resampled at ``times`` after ``origin``, without the instrument."""
    name, delta = trace.stats.channel, trace.stats.delta
    if np.ma.is_masked(trace.data):
        raise UnusableError(f"gap: in {name}")
    if not np.isfinite(trace.data).all():
        raise UnusableError(f"bad samples: NaN or infinite in {name}")
    data = detrended(np.asarray(trace.data))
    if np.ptp(data) <= 1e-9 * np.abs(trace.data).max():
        raise UnusableError(f"dead channel: {name}")
    size = 2 * next_fast_len(data.size)
    step = (times[-1] - times[0]) / (times.size - 1)
    frequency, gain = _pass_band(size, delta, 0.5 / max(delta, round(step, 9)))
    spectrum = np.fft.rfft(tapered(data, min(2 / delta, 0.03 * data.size)), size)
    spectrum *= site.to_velocity(trace, frequency) * gain
    fine = np.fft.irfft(spectrum, 2 * size)  # twice as dense, so that interpolation is exact enough
    first = times[0] - (trace.stats.starttime.timestamp - origin)
    return resample(fine, 2 * first / delta, 2 * step / delta, times.size)


def _three(traces: dict[str, obspy.Trace]) -> dict[str, obspy.Trace]:
    """Three components that are not yet rotated, or none."""
    usual = next((c for c in ("ZNE", "Z12", "123", "UVW") if set(c) <= set(traces)), None)
    names = usual or [name for name in traces if name not in "RT"]
    return {name: traces[name] for name in names} if len(names) == 3 and "R" not in traces else {}


def _upright(
    traces: dict[str, obspy.Trace], motion: dict[str, FloatArray], site: Site, away: complex
) -> tuple[FloatArray, np.ndarray | None, str, str]:
    """The motion upward, and north plus i times east; the axes that gave them, and any doubt."""
    three = _three(traces)
    axes, doubt = site.axes(three or {c: traces[c] for c in "Z3" if c in traces})
    setting = f"{next(iter(traces.values())).id[:-1]} {sorted(axes.items())}"
    if doubt == UNSTATED:
        setting, doubt = f"{UNSTATED} {setting}", ""
    if three:
        up, north, east = np.linalg.inv(directions(axes)) @ [motion[name] for name in axes]
        return up, north + 1j * east, setting, doubt
    name, (_, dip) = next(iter(axes.items()))
    if abs(dip) < 80:
        raise UnusableError(
            f"missing component: {name} is not vertical, and cannot be rotated alone"
        )
    level = (motion["R"] + 1j * motion.get("T", 0)) * away if "R" in motion else None
    return -np.sign(dip) * motion[name], level, setting, doubt


def _phase(selection: Selection) -> str:
    return selection.phase if isinstance(selection, RfRecipe) else "P"


def _ray(event: Event, site: Site, selection: Selection) -> tuple[float, float, float]:
    """The distance, travel time and slowness of an event that is in range."""
    distance = _geometry(event, site, "gcarc")
    if not selection.distance[0] <= distance <= selection.distance[1]:
        raise UnusableError(
            f"distance: {distance:.1f}° is outside {selection.distance[0]:g} to {selection.distance[1]:g}°"
        )
    if event.magnitude < selection.min_magnitude:
        raise UnusableError(f"magnitude: {event.magnitude:g} is under {selection.min_magnitude:g}")
    if not np.isfinite(event.depth):
        raise UnusableError("no depth for the earthquake")
    phase = _phase(selection)
    if isinstance(selection, RfRecipe) and event.depth > selection.max_depth:
        raise UnusableError(f"depth: {event.depth:g} km is over {selection.max_depth:g} km")
    if (arrival := first_arrival(distance, max(event.depth, 0), phase)) is None:
        raise UnusableError(
            f"no direct {phase}: at {distance:.1f}° from a depth of {event.depth:g} km"
        )
    return distance, *arrival


def cut(
    event: Event,
    pieces: Sequence[Piece],
    site: Site,
    selection: Selection,
    rate: float,
    needed: str,
    turns: Sequence[Epoch] = (),
    clock: float = 0.0,
) -> Record:
    """Raises ``UnusableError`` if the event is out of range or lacks a ``needed`` component.

    ``turns`` are the epochs in which the horizontals are to be corrected. The wave comes ``clock``
    seconds after its stated time.
    """
    phase, (distance, travel_time, slowness) = _phase(selection), _ray(event, site, selection)
    onset = _onset(event, event.time + travel_time, phase)
    origin = event.pieces[0].start if onset is None else onset + clock
    span = (
        (0, _LONGEST_PICKED)
        if onset is None
        else (min(selection.window[0], -_LEAD), selection.window[1])
    )
    traces = archive.read(event.pieces or pieces, origin + span[0] - 3, origin + span[1] + 3)
    if not traces:
        raise UnusableError(f"no record at the time of {phase}")
    if not (_three(traces) or (set("Z3") & set(traces) and ("R" in traces or "R" not in needed))):
        raise UnusableError(f"missing component: there is only {', '.join(sorted(traces))}")
    traces = {name: unpadded(t, np.inf if onset is None else origin) for name, t in traces.items()}
    first = max(span[0], *(t.stats.starttime.timestamp - origin for t in traces.values()))
    last = min(span[1], *(t.stats.endtime.timestamp - origin for t in traces.values()))
    if last - first < _BEFORE + _AFTER or (
        onset is not None and (first > _COVERED[phase][0] or last < _COVERED[phase][1])
    ):
        raise UnusableError(
            f"too short: the components share only {first:.0f} to {last:.0f} s about {phase}"
        )
    time = np.arange(np.ceil(first * rate), np.floor(last * rate)) / rate
    motion = {name: _ground_motion(trace, site, time, origin) for name, trace in traces.items()}
    back_azimuth = _geometry(event, site, "baz")
    away = np.exp(1j * np.radians(back_azimuth + 180))
    up, level, setting, doubt = _upright(traces, motion, site, away)
    if onset is None:
        time = time - time[_pick(up, 1 / rate)]
        if time[-1] < _AFTER / 2:
            raise UnusableError(f"too short: it ends {time[-1]:.0f} s after P")
    parts = {"Z": up}
    if level is not None and ("T" in motion or "R" not in motion):
        for epoch in (epoch for epoch in turns if epoch.start <= origin <= epoch.end):
            level = epoch.corrected(level)
        parts |= {"R": (level / away).real, "T": (level / away).imag}
    elif level is not None:
        parts["R"] = motion["R"]
    nyquist = min(rate, *(trace.stats.sampling_rate for trace in traces.values())) / 2
    geometry = distance, back_azimuth, slowness
    own = (three := _three(traces)) or traces
    codes, rows = [t.stats.channel for t in own.values()], np.array([*map(motion.get, own), up])
    filtered = band_passed(rows, 1 / rate, P_BAND, 2)
    fault = next(filter(None, map(sample_fault, own.values())), "")
    fault = fault or motion_fault(codes, rows, filtered) * (phase == "P")
    health = dict(zip(codes, filtered, strict=False)) if three else {}, fault
    return Record(
        event, *geometry, time, parts, onset is None, nyquist, setting, doubt, origin, *health
    )


def require_signal(record: Record, selection: Selection) -> None:
    """Raises ``UnusableError`` unless the direct wave stands out of the noise."""
    (_require_p if _phase(selection) == "P" else _require_s)(record, selection)


def _require_s(record: Record, selection: Selection) -> None:
    """The radial S wave, against the P coda ahead of it, at the long periods where S is strong."""
    time, power = record.time, band_passed(record.motion["R"], record.step, (0.02, 0.1), 2) ** 2
    ratio = np.sqrt(power[(time > -2) & (time < 20)].mean() / (power[time < -8].mean() + 1e-300))
    if ratio < selection.min_snr:
        raise UnusableError(f"signal to noise: {ratio:.2f} is under {selection.min_snr:g}")


def _require_p(record: Record, selection: Selection) -> None:
    """Both tests set the vertical P wave against the noise ahead of it."""
    time, step = record.time, record.step
    noise = (time < -min(5, -time[0] / 3)) & (time > time[0] + min(2, -time[0] / 6))
    power = band_passed(record.motion["Z"], step, (0.1, 1.5), 2) ** 2
    ratio = np.sqrt(power[(time > -1) & (time < 15)].mean() / (power[noise].mean() + 1e-300))
    if ratio < selection.min_snr:
        raise UnusableError(f"signal to noise: {ratio:.2f} is under {selection.min_snr:g}")
    power = band_passed(record.motion["Z"], step, (0.4, 1.5), 2) ** 2  # Baker's trigger band
    ratio = running_mean(power, 1 / step)[(time > -5) & (time < 10)].max() / (
        power[noise].mean() + 1e-300
    )
    if ratio < selection.min_sta_lta:
        raise UnusableError(f"STA/LTA: {ratio:.1f} is under {selection.min_sta_lta:g}")
