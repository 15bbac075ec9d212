"""A sensor's orientation from the polarisation of P (as in Niu & Li 2011).

P moves up and away from the earthquake together. So the horizontal motion that goes with the
vertical points along the path, and any angle between the two is the sensor's.
"""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from mcinv.data.spectra import PERIOD, Spectra, inverse_filter
from mcinv.forward.model import FloatArray

UNSTATED = "unstated"  # marks the axes of horizontals whose azimuth is left to the P waves
# All chosen, on the tuning seeds of `raw_earths` and the tuning stations of `nodal`. Scattering turns the
# high frequencies, so the axis is read at the first a. Soft sediment delays the first large pulse of R, and a narrow
# band puts a broad side lobe in its place, so the sign is read at the second.
_GAUSSES = 2.0, 3.5
_DELAYS, _DECAY = np.arange(0, 2.6, 0.1), 3.0  # s; later pulses count less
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
    is_stated: bool = True  # whether the metadata give an azimuth at all

    @property
    def is_wrong(self) -> bool:
        is_turned = abs(self.angle) > max(_WORTH_A_WARNING, 3 * self.error)
        is_known = self.events >= _FEWEST - 1 and self.error < _WORTH_A_WARNING
        return is_known and (self.mirrored or is_turned or not self.is_stated)

    def corrected(self, level: np.ndarray) -> np.ndarray:
        """Motion as north plus i times east."""
        return (level.conj() if self.mirrored else level) * np.exp(1j * np.radians(self.angle))

    def __str__(self) -> str:
        span = " to ".join(
            f"{datetime.fromtimestamp(t, UTC):%Y-%m-%d}" for t in (self.start, self.end)
        )
        angle, quarter = f"{self.angle:.0f} ± {max(self.error, 1):.0f}°", round(self.angle / 90) % 4
        is_square = bool(abs(_wrapped(self.angle - 90 * quarter)) < 15)
        if not self.is_stated:
            side = "anticlockwise" if self.mirrored else "clockwise"
            what = f"channel 1 or Y points to {angle}, and the other 90° {side} of it"
        elif self.mirrored:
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


def nearest_epoch(epochs: Sequence[Epoch], time: float) -> Epoch | None:
    return min(epochs, key=lambda epoch: max(epoch.start - time, time - epoch.end), default=None)


def _wrapped(degrees: FloatArray | float) -> FloatArray:
    return (np.asarray(degrees) + 180) % 360 - 180


def _first_seconds(spectra: Spectra, gauss: float) -> np.ndarray:
    """Each event's part in the joint deconvolution of R plus i times T, as ``[event, delay]``."""
    frequency = np.arange(spectra.radial.shape[1]) / PERIOD
    synthesis = np.exp(2j * np.pi * np.outer(frequency, _DELAYS))
    synthesis *= inverse_filter(spectra.vertical.sum(axis=0), gauss)[:, None]
    return (spectra.radial @ synthesis).real + 1j * (spectra.transverse @ synthesis).real


def polarisations(spectra: Spectra, settings: Sequence[str]) -> list[Polarisation]:
    """The direction in which each event best matches the station's own waveform.

    That waveform is the stack along its principal axis, with its largest sharp pulse upward.
    """
    smooth, sharp = (_first_seconds(spectra, gauss) for gauss in _GAUSSES)
    away = spectra.back_azimuth + 180
    # The events of a turned sensor add up as they are, and those of a mirrored one once they are turned back.
    ways = np.ones(away.size), np.exp(2j * np.radians(away))
    way = max(ways, key=lambda factors: np.linalg.norm(factors @ smooth))
    way = way * np.exp(-0.5j * np.angle(np.sum((way @ smooth) ** 2)))
    way *= np.sign(way.real.sum()) or 1  # as near the stated direction as may be
    pulses = (way @ sharp).real * np.exp(-_DELAYS / _DECAY)
    sign = -1 if -pulses.min() > _BENEFIT * pulses.max() else 1
    turns = np.degrees(np.angle(smooth @ (sign * way @ smooth).real))
    return list(map(Polarisation, spectra.dates.tolist(), settings, away, away + turns))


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
            not events[0].setting.startswith(UNSTATED),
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
