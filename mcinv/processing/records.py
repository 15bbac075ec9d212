"""Cuts one earthquake's P wave from the archive, as vertical, radial and transverse motion."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import obspy
from obspy.geodetics import gps2dist_azimuth, locations2degrees
from scipy.fft import next_fast_len

from mcinv.data.filters import band_passed, detrended, ramp, running_mean, tapered
from mcinv.formats.conventions import first_p
from mcinv.forward.model import FloatArray
from mcinv.numerics.interpolation import interpolate

from . import archive
from .archive import Piece, UnusableError
from .catalogue import Event
from .presets import Selection
from .site import Site, to_velocity

_BEFORE, _AFTER = 2.0, 20.0  # s about P that a record must cover
_LONGEST_PRECUT = 200.0  # s; a SAC record up to this long is taken as already cut around P
_LEAD = 30.0  # s of noise ahead of P, for the quality checks
_PICK_MISS = 15.0  # s from ak135; a header's pick that is further off is stale


@dataclass(frozen=True, eq=False)
class Record:
    """``motion`` maps Z, R and T to samples at ``time``, in s after P."""

    event: Event
    distance: float
    back_azimuth: float
    slowness: float
    time: FloatArray
    motion: dict[str, FloatArray]
    is_picked: bool  # whether P had to be found in the samples
    nyquist: float  # of the raw samples, or of these if that is lower

    @property
    def step(self) -> float:
        return float(self.time[1] - self.time[0])

    def window(self, span: tuple[float, float]) -> dict[str, FloatArray]:
        inside = (self.time >= span[0]) & (self.time <= span[1])
        ease = min(5, -self.time[inside][0] / 2) / self.step
        return {name: tapered(detrended(data[inside]), ease) for name, data in self.motion.items()}

    @property
    def header(self) -> dict[str, Any]:
        event = self.event
        return {
            "evla": event.latitude,
            "evlo": event.longitude,
            "evdp": event.depth,
            "mag": event.magnitude,
            "gcarc": self.distance,
            "baz": self.back_azimuth,
        }


def _geometry(event: Event, site: Site) -> tuple[float, float]:
    """Distance and back-azimuth, in degrees."""
    if site.latitude is not None and np.isfinite(event.latitude + event.longitude):
        ends = site.latitude, site.longitude, event.latitude, event.longitude
        return float(locations2degrees(*ends)), float(gps2dist_azimuth(*ends)[1])
    sac = event.pieces[0].sac if event.pieces else {}
    if "gcarc" not in sac or "baz" not in sac:
        raise UnusableError("no epicentre")
    return float(sac["gcarc"]), float(sac["baz"])


def _onset(event: Event, predicted: float) -> float | None:
    """P in POSIX seconds: a header's pick, else ak135's. None if neither lies in a cut record."""
    if not event.pieces or not (first := event.pieces[0]).sac:
        return predicted
    sac, start, end = first.sac, first.start, max(piece.end for piece in event.pieces)
    keys = [
        k
        for k in ("a", *(f"t{i}" for i in range(10)))
        if k in sac
        and str(sac.get(f"k{k}", "P" * (k == "a"))).strip("IE ").upper()[:2] in ("P", "PU", "PD")
    ]
    picks = [start + float(sac[key]) - float(sac["b"]) for key in keys]
    if start < predicted < end:
        return next((pick for pick in picks if abs(pick - predicted) < _PICK_MISS), predicted)
    if inside := [pick for pick in picks if start < pick < end]:
        return inside[0]
    if end - start > _LONGEST_PRECUT:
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
    frequency, step = np.fft.rfftfreq(size, delta), times[1] - times[0]
    spectrum = np.fft.rfft(tapered(data, min(2 / delta, 0.03 * data.size)), size)
    top = 0.5 / max(delta, step)
    spectrum *= (
        to_velocity(site.response(trace), frequency)
        * ramp(frequency, top, 0.8 * top)
        * ramp(frequency, 0.01, 0.02)
    )
    fine = np.fft.irfft(spectrum, 2 * size)  # twice as dense, so that interpolation is exact enough
    return interpolate(
        trace.stats.starttime.timestamp - origin + np.arange(fine.size) * delta / 2, fine, times
    )


def _rotated(
    traces: dict[str, obspy.Trace], motion: dict[str, FloatArray], site: Site, back_azimuth: float
) -> dict[str, FloatArray]:
    from obspy.signal.rotate import rotate2zne, rotate_ne_rt

    up = "Z" if "Z" in traces else "3"
    if "R" not in traces and (pair := next((p for p in ("NE", "12") if set(p) <= set(traces)), "")):
        try:
            z, north, east = rotate2zne(
                *(v for c in up + pair for v in (motion[c], *site.orientation(traces[c])))
            )
        except ValueError:
            raise UnusableError(
                "bad orientation: the channels do not span three directions"
            ) from None
        return dict(zip("ZRT", (z, *rotate_ne_rt(north, east, back_azimuth % 360)), strict=True))
    return {"Z": -np.sign(site.orientation(traces[up])[1]) * motion[up]} | {
        c: motion[c] for c in "RT" if c in motion
    }


def cut(
    event: Event,
    pieces: Sequence[Piece],
    site: Site,
    selection: Selection,
    rate: float,
    needed: str,
) -> Record:
    """Raises ``UnusableError`` if the event is out of range or lacks a ``needed`` component."""
    distance, back_azimuth = _geometry(event, site)
    if not selection.distance[0] <= distance <= selection.distance[1]:
        raise UnusableError(
            f"distance: {distance:.1f}° is outside {selection.distance[0]:g} to {selection.distance[1]:g}°"
        )
    if event.magnitude < selection.min_magnitude:
        raise UnusableError(f"magnitude: {event.magnitude:g} is under {selection.min_magnitude:g}")
    if not np.isfinite(event.depth):
        raise UnusableError("no depth for the earthquake")
    if (arrival := first_p(distance, max(event.depth, 0))) is None:
        raise UnusableError(f"no direct P: at {distance:.1f}° from a depth of {event.depth:g} km")
    onset = _onset(event, event.time + arrival[0])
    origin = event.pieces[0].start if onset is None else onset
    span = (
        (0, _LONGEST_PRECUT)
        if onset is None
        else (min(selection.window[0], -_LEAD), selection.window[1])
    )
    traces = archive.read(event.pieces or pieces, origin + span[0] - 3, origin + span[1] + 3)
    if not traces:
        raise UnusableError("no record at the time of P")
    has = {
        "Z": bool(set("Z3") & set(traces)),
        "R": any(set(p) <= set(traces) for p in ("R", "NE", "12")),
    }
    if not all(has[component] for component in needed):
        raise UnusableError(f"missing component: there is only {', '.join(sorted(traces))}")
    first = max(span[0], *(t.stats.starttime.timestamp - origin for t in traces.values()))
    last = min(span[1], *(t.stats.endtime.timestamp - origin for t in traces.values()))
    if last - first < _BEFORE + _AFTER or (
        onset is not None and (first > -_BEFORE or last < _AFTER)
    ):
        raise UnusableError(
            f"too short: the components share only {first:.0f} to {last:.0f} s about P"
        )
    time = np.arange(np.ceil(first * rate), np.floor(last * rate)) / rate
    motion = {name: _ground_motion(trace, site, time, origin) for name, trace in traces.items()}
    motion = _rotated(traces, motion, site, back_azimuth)
    if onset is None:
        time = time - time[_pick(motion["Z"], 1 / rate)]
        if time[-1] < _AFTER / 2:
            raise UnusableError(f"too short: it ends {time[-1]:.0f} s after P")
    nyquist = min(rate, *(trace.stats.sampling_rate for trace in traces.values())) / 2
    record = Record(event, distance, back_azimuth, arrival[1], time, motion, onset is None, nyquist)
    _require_signal(record, selection)
    return record


def _require_signal(record: Record, selection: Selection) -> None:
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
