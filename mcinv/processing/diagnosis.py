"""Faults of a station that only its records together show: a wrong clock, a dead channel, swapped cables.

The limits here are chosen. docs/validation.md says what they find at real stations.
"""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from itertools import groupby
from typing import NamedTuple

import numpy as np

from mcinv.data.filters import band_passed, running_mean
from mcinv.forward.model import FloatArray

from .records import Record

# s about ak135. A thick crust and an emergent source make P seem late, but nothing makes it much early.
_ON_TIME = -2.5, 6.0
_PRECURSOR = 0.5  # s by which the filters bring a sharp onset forward
_AGREEING = 1.5  # s between onsets that one clock explains
# Clear onsets that set a record's clock, and how many of them must agree.
_NEIGHBOURS, _FEWEST = 5, 3
_RISES = 2.0  # times its own noise; under that a channel shows no P
_SILENT = 0.05  # of the loudest channel's P; scattering puts more on any channel that works


class Symptoms(NamedTuple):
    """What one record shows of its sensor. The arrays have an entry for each of the ``channels``."""

    event: str
    date: float
    back_azimuth: float
    onset: float  # s after the predicted P, or NaN if it is not clear
    channels: tuple[str, ...]  # empty unless there are three that nobody has rotated
    noise: FloatArray  # rms
    signal: FloatArray
    covariance: FloatArray  # of the first seconds of P


class Finding(NamedTuple):
    """The ``events`` that a fault spoils, their ``reason`` for rejection, and the station's ``warning``."""

    events: list[str]
    reason: str
    warning: str


def _onset(record: Record) -> float:
    """When the vertical first reaches a fifth of its peak, if the noise ahead is far under that."""
    time, power = record.time, band_passed(record.motion["Z"], record.step, (0.4, 2.0), 2) ** 2
    power = running_mean(power, 0.25 / record.step)
    limit = 0.04 * power[time < 45].max()
    onset = time[np.argmax(power > limit)]
    # Noise that rises out of a taper is no onset. It comes at the very start, and never dies away.
    noise = power[(time > time[0] + min(8, -time[0] / 4)) & (time < onset - 1)]
    is_clear = noise.size * record.step > 2 and np.mean(noise < limit / 15) > 0.5
    is_clear = is_clear and np.mean(power[time > onset] < limit) > 0.25
    return float(onset + _PRECURSOR) if is_clear and not record.is_picked else np.nan


def symptoms(record: Record) -> Symptoms:
    time, channels = record.time, record.channels
    motion = np.array([*channels.values()] or [time])
    ahead = (time < -min(5, -time[0] / 3)) & (time > time[0] + min(2, -time[0] / 6))
    spans = ahead, (time > -1) & (time < 15)
    noise, signal = (motion.compress(span, axis=1).std(axis=1) for span in spans)
    first = motion[:, (time > -2) & (time < 5)]
    where = record.event.name, record.onset, record.back_azimuth, _onset(record)
    return Symptoms(*where, tuple(channels), noise, signal, first @ first.T)


def _span(records: Sequence[Symptoms]) -> str:
    first, last = (datetime.fromtimestamp(records[i].date, UTC) for i in (0, -1))
    return f"{len(records)} records from {first:%Y-%m-%d} to {last:%Y-%m-%d}"


def clock_errors(records: Sequence[Symptoms]) -> tuple[dict[str, float], str]:
    """By how many seconds each event's P is off its predicted time, where a clock explains it; and a warning.

    A record takes the median of the clear onsets that are nearest in date, so a clock may drift or jump.
    """
    dates, onsets = np.reshape(
        [(r.date, r.onset) for r in records if r.onset == r.onset], (-1, 2)
    ).T
    shifts = {}
    for record in records if onsets.size >= _FEWEST else ():
        near = onsets[np.argsort(np.abs(dates - record.date))[:_NEIGHBOURS]]
        # A record's own onset says on which side of a jump it lies.
        centre = np.median(near) if np.isnan(record.onset) else record.onset
        if np.sum(np.abs(near - centre) < _AGREEING) < _FEWEST:
            centre = np.median(near)
        agreeing = near[np.abs(near - centre) < _AGREEING]
        if agreeing.size >= _FEWEST and not _ON_TIME[0] < np.median(agreeing) < _ON_TIME[1]:
            shifts[record.event] = float(np.median(agreeing))
    if not shifts:
        return {}, ""
    typical = float(np.median(list(shifts.values())))
    return shifts, (
        f"P comes {abs(typical):.0f} s {'early' if typical < 0 else 'late'} in "
        f"{_span([r for r in records if r.event in shifts])}, so the clock or the origin times "
        "may be wrong; they are cut about the P that they show"
    )


def _differ_in_line(records: Sequence[Symptoms]) -> bool:
    """Whether the waves come along lines so different that no axis is square to them all."""
    angles = np.radians([record.back_azimuth for record in records])
    return bool(np.abs(np.sin(np.subtract.outer(angles, angles))).max() > 0.5)


def _dead(records: Sequence[Symptoms], i: int) -> Iterator[Finding]:
    """Spells in which channel ``i`` never shows the P that the others do."""

    def is_alive(record: Symptoms) -> bool:
        return bool(record.signal[i] > _RISES * record.noise[i])

    def is_silent(record: Symptoms) -> bool:
        is_clear = np.max(record.signal / (record.noise + 1e-300)) > 2 * _RISES
        return bool(is_clear and record.signal[i] < _SILENT * record.signal.max())

    for has_p, spell in ((key, list(group)) for key, group in groupby(records, is_alive)):
        if has_p or not (silent := list(filter(is_silent, spell))):
            continue
        is_quiet = any(r.noise[i] < 0.25 * np.delete(r.noise, i).min() for r in silent)
        if is_quiet or _differ_in_line(silent):
            level, name = 2 * max(r.signal[i] for r in silent), spell[0].channels[i]
            dead = [record for record in spell if record.signal[i] < level]
            yield Finding(
                [record.event for record in dead],
                f"dead channel: {name}",
                f"{name} is dead in {_span(dead)}: it shows none of the P that the other channels do",
            )


def _swapped(records: Sequence[Symptoms]) -> Iterator[Finding]:
    """The true vertical has most of P, and the motion that goes with it turns with the back-azimuth."""
    clear = [r for r in records if np.max(r.signal / (r.noise + 1e-300)) > 2 * _RISES]
    stated = next((i for i, name in enumerate(records[0].channels) if name.endswith("Z")), None)
    if stated is None or len(clear) < 4 or not _differ_in_line(clear):
        return
    covariance = np.array([record.covariance for record in clear])
    away = np.exp(1j * np.radians([record.back_azimuth for record in clear]))

    def coherence(i: int) -> float:
        level = np.exp(1j * np.angle(np.delete(covariance[:, i], i, axis=1) @ [1, 1j]))
        return float(max(abs(np.mean(level * way)) for way in (away, away.conj())))

    votes = np.bincount(np.einsum("nii->ni", covariance).argmax(axis=1), minlength=3)
    loudest = int(votes.argmax())
    if votes[loudest] >= 0.8 * len(clear) and coherence(loudest) > max(
        0.85, coherence(stated) + 0.02
    ):
        named, true = (records[0].channels[i] for i in (stated, loudest))
        yield Finding(
            [record.event for record in records],
            f"channels swapped: {named} is not the vertical",
            f"{named} does not seem to be the vertical in {_span(records)}: P from every side is "
            f"largest on {true}. If their cables were swapped, swap the channels' names",
        )


def sensor_faults(records: Sequence[Symptoms]) -> Iterator[Finding]:
    """``records`` are in order of date."""
    for channels, group in groupby(records, lambda record: record.channels):
        own = list(group)
        dead = [finding for i in range(len(channels)) for finding in _dead(own, i)]
        spoiled = {event for finding in dead for event in finding.events}
        yield from dead
        if channels and (rest := [record for record in own if record.event not in spoiled]):
            yield from _swapped(rest)
