"""A sensor's orientation from the polarisation of P (as in Niu & Li 2011).

P moves up and away from the earthquake together. So the horizontal motion that goes with the
vertical points along the path, and any angle between the two is the sensor's.
"""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from mcinv.data.filters import gaussian
from mcinv.data.spectra import PERIOD
from mcinv.forward.model import FloatArray

# All chosen, on the tuning seeds of `raw_earths`. Soft cover delays the first large pulse of R, and a narrow
# band puts a side lobe in its place. So the delay is sought, in s; later ones count less, by a decay time in s.
_GAUSS, _DELAYS, _DECAY = 2.0, np.arange(0, 2.6, 0.1), 8.0
_BENEFIT = 1.3  # by which a pulse against the stated direction must beat one along it
_FEWEST = 4  # earthquakes
_WORTH_A_WARNING = 10.0  # degrees; dipping structure can turn P by about this much


class Polarisation(NamedTuple):
    """The azimuth in degrees that P should move along, and the one that it seems to."""

    time: float
    setting: str  # the sensor and its stated axes; a change starts an epoch
    expected: float
    seen: float


class Epoch(NamedTuple):
    """A true azimuth is ``angle`` plus the one seen or, if ``mirrored``, minus it."""

    start: float
    end: float
    events: int
    angle: float
    error: float
    mirrored: bool

    @property
    def is_wrong(self) -> bool:
        is_turned = abs(self.angle) > max(_WORTH_A_WARNING, 3 * self.error)
        is_known = self.events >= _FEWEST - 1 and self.error < _WORTH_A_WARNING
        return is_known and (self.mirrored or is_turned)

    def corrected(self, level: np.ndarray) -> np.ndarray:
        """Motion as north plus i times east."""
        return (level.conj() if self.mirrored else level) * np.exp(1j * np.radians(self.angle))

    def __str__(self) -> str:
        span = " to ".join(
            f"{datetime.fromtimestamp(t, UTC):%Y-%m-%d}" for t in (self.start, self.end)
        )
        angle, quarter = f"{self.angle:.0f} ± {max(self.error, 1):.0f}°", round(self.angle / 90) % 4
        is_square = bool(abs(_wrapped(self.angle - 90 * quarter)) < 15)
        if self.mirrored:
            faults = (
                "east is reversed",
                "north and east are swapped",
                "north is reversed",
                "north and east are swapped and reversed",
            )
            what = (
                f"the horizontals are mirrored, with north at {angle}"
                + f", as if {faults[quarter]}" * is_square
            )
        else:
            what = f"the horizontals point {angle} clockwise of what the metadata say"
            what += ", as if Z, or both of them, were reversed" * (is_square and quarter == 2)
        return f"orientation from the P waves of {self.events} earthquakes, {span}: {what}"


def _wrapped(degrees: FloatArray | float) -> FloatArray:
    return (np.asarray(degrees) + 180) % 360 - 180


def first_pulses(radial: np.ndarray, transverse: np.ndarray) -> np.ndarray:
    """R plus i times T over the first seconds, from their weighted cross-spectra with Z."""
    frequency = np.arange(radial.size) / PERIOD
    synthesis = gaussian(frequency, _GAUSS) * np.exp(2j * np.pi * np.outer(_DELAYS, frequency))
    return (synthesis @ radial).real + 1j * (synthesis @ transverse).real


def seen_turns(pulses: np.ndarray) -> FloatArray:
    """For each event's ``first_pulses``, the angle from R towards T in degrees, at the station's largest pulse."""
    pulses = pulses / np.sqrt(np.abs(pulses).max(axis=1, keepdims=True) + 1e-300)
    sizes = np.abs(pulses).sum(axis=0) * np.where(pulses.real.sum(axis=0) > 0, _BENEFIT, 1)
    return np.degrees(np.angle(pulses[:, np.argmax(sizes * np.exp(-_DELAYS / _DECAY))]))


def _fitted(events: Sequence[Polarisation]) -> tuple[Epoch, float]:
    """The better of a turn and a mirror, and its misfit, which outliers add little to."""
    expected, seen = np.array([(event.expected, event.seen) for event in events]).T
    found = []
    for mirrored in False, True:
        angles = expected + seen if mirrored else expected - seen
        centre = np.degrees(np.angle(np.exp(1j * np.radians(angles)).sum()))
        centre += np.median(_wrapped(angles - centre))
        misses = _wrapped(angles - centre)
        spread = max(1.4826 * float(np.median(np.abs(misses))), 1.0)
        near = misses[np.abs(misses) < 3 * spread]
        error = spread / np.sqrt(max(near.size - 1, 0.01))
        epoch = Epoch(
            events[0].time,
            events[-1].time,
            len(events),
            float(_wrapped(centre + near.mean())),
            float(error),
            mirrored,
        )
        # From one direction a mirror looks like a turn, so it must be clearly the better.
        found.append(
            (
                epoch,
                float(np.minimum((misses / 30) ** 2, 1).sum())
                + mirrored * max(1.5, 0.05 * len(events)),
            )
        )
    return min(found, key=lambda pair: pair[1])


def _divided(events: Sequence[Polarisation]) -> Iterator[Epoch]:
    """Split where the sensor was turned and the metadata do not say."""
    whole, misfit = _fitted(events)
    cuts = range(_FEWEST, len(events) - _FEWEST + 1)
    halves = {
        cut: (_fitted(events[:cut]), _fitted(events[cut:])) for cut in cuts[:: len(cuts) // 300 + 1]
    }
    if halves:
        cut = min(halves, key=lambda cut: halves[cut][0][1] + halves[cut][1][1])
        (early, first), (late, second) = halves[cut]
        least = max(1.5 * _WORTH_A_WARNING, 5 * np.hypot(early.error, late.error))
        differ = early.mirrored != late.mirrored or abs(_wrapped(early.angle - late.angle)) > least
        if differ and first + second < 0.6 * misfit:
            yield from (*_divided(events[:cut]), *_divided(events[cut:]))
            return
    yield whole


def epochs(events: Sequence[Polarisation]) -> list[Epoch]:
    runs: list[list[Polarisation]] = []
    for event in sorted(events):
        if not runs or runs[-1][-1].setting != event.setting:
            runs.append([])
        runs[-1].append(event)
    return [epoch for run in runs for epoch in _divided(run)]
