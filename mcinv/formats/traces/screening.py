"""Which of a station's traces are used. Each one that is left out is named, with the reason."""

import os
from collections.abc import Mapping
from datetime import UTC, date, datetime, time
from typing import Any

import numpy as np

from mcinv.data import quality
from mcinv.data.observations import EventReceiverFunctions
from mcinv.errors import Flag, InputError, Remarks, some_of
from mcinv.formats.files import common_folder
from mcinv.forward.model import FloatArray

_SHORTEST = 8.0  # s after direct P; a shorter trace may not even hold Ps
_MULTIPLES_END = 25.0  # s; about where PsPs+PpSs arrives from a 45 km crust
_FEWEST = 10  # traces that the usual limit on the fit must leave, or half of them
_FROM_RECORDS = "If you have the raw records, run mcinv rf on them."
_OUTLYING = 2.5  # times the noise of the station's good traces
_LEAST_CORRELATION = 0.45  # median correlation, under which the traces are mostly noise


class Screen:
    """``keep`` says which of the ``names`` are still in."""

    def __init__(self, source: str, names: list[str], remarks: Remarks) -> None:
        self.source, self.folder, self.remarks = source, common_folder(names), remarks
        self.names = [os.path.relpath(name, self.folder) for name in names]
        self.keep = np.ones(len(names), dtype=bool)

    def drop(self, found: np.ndarray, fault: str, key: str = "", is_asked: bool = False) -> None:
        """``key`` is the one in the station file that sets the limit."""
        if not (culprits := [self.names[i] for i in np.flatnonzero(found & self.keep)]):
            return
        self.keep &= ~found
        what = f"{fault}{f' (set by {key})' * bool(key)}: {some_of(culprits)}"
        if not self.keep.any():
            raise InputError(f"{self.source}: no usable trace is left after those {what}")
        (self.remarks.notes if is_asked else self.remarks.warnings).append(
            f"left out {len(culprits)} traces {what}"
        )

    def select(
        self,
        distance: FloatArray,
        back_azimuth: FloatArray,
        dates: FloatArray,
        keys: Mapping[str, Any],
    ) -> None:
        """By the station file's ranges. A trace whose header does not say is out."""
        if span := keys.get("distance"):
            self.drop(
                ~((distance >= span[0]) & (distance <= span[1])),
                f"not known to be {span[0]:g} to {span[1]:g}° away",
                "distance",
                True,
            )
        if span := keys.get("back_azimuth"):
            inside = (back_azimuth - span[0]) % 360 <= ((span[1] - span[0]) % 360 or 360)
            self.drop(
                ~inside, f"not known to come from {span[0]:g} to {span[1]:g}°", "back_azimuth", True
            )
        if span := keys.get("dates"):
            inside = (dates >= _posix(span[0])) & (dates < _posix(span[1]) + 86_400)
            self.drop(~inside, f"not known to date from {span[0]} to {span[1]}", "dates", True)

    def drop_unusable(self, events: EventReceiverFunctions) -> bool:
        """Returns whether the traces are alike enough for their stack to show what they are."""
        time, data = events.time, events.amplitude
        ends = np.where(np.isfinite(data), time, -np.inf).max(axis=1)
        first_of = {
            trace.tobytes(): i for i, trace in reversed(list(enumerate(data))) if self.keep[i]
        }
        self.drop(ends < _SHORTEST, f"ending under {_SHORTEST:g} s after direct {events.phase}")
        self.drop(np.count_nonzero(np.nan_to_num(data), axis=1) == 0, "holding only zeros")
        self.drop(~np.isin(np.arange(len(data)), list(first_of.values())), "that repeat another")
        if events.weights is not None:
            self.drop(events.weights == 0, "with a weight of 0", is_asked=True)
        is_short = self.keep & (ends < _MULTIPLES_END) & (events.phase == "P")
        if short := [self.names[i] for i in np.flatnonzero(is_short)]:
            self.remarks.warnings.append(
                f"{len(short)} traces end before {_MULTIPLES_END:g} s, too short for some Moho "
                f"multiples, and count only as far as they go: {some_of(short)}"
            )
        return bool(
            np.median(quality.correlation_with_median(time, data[self.keep]))
            > quality.MIN_CORRELATION
        )

    def drop_poor(
        self, events: EventReceiverFunctions, fit: FloatArray, limits: Mapping[str, Any]
    ) -> None:
        """The checks of ``mcinv rf``, on scaled traces. ``limits`` are those that the user has set.

        A usual limit gives way where it would take traces that are no worse than the station's
        good ones, since a stack of equally noisy traces needs them all.
        """
        time, data = events.time, events.amplitude
        peaks = np.array([quality.direct_p(time, trace) for trace in data])
        sizes = np.nan_to_num(np.abs(data)).max(axis=1)
        self.drop(peaks <= 0, "with negative direct P (flipped polarity?)")
        self.drop(sizes > 5 * np.median(sizes[self.keep]), "over five times as large as the others")
        if np.mean(peaks[self.keep] > quality.LARGEST_P) > 0.25:
            self.remarks.doubts.append(
                Flag(
                    "impossible_amplitudes",
                    "The amplitudes are impossible: many traces are far too large for R/Z.",
                    "Check the channels' gains.",
                )
            )
        self.drop(peaks > quality.LARGEST_P, "far too large for R/Z")
        self.drop(
            peaks < 0.15 * np.median(peaks[self.keep]),
            "with next to no direct P (Q/L or transverse?)",
        )
        self._drop_unfitted(fit, limits.get("min_fit"))

        swing, limit = quality.before_p(time, data, events.gauss), limits.get("max_before_p")
        is_noisy = swing > (quality.MAX_BEFORE_P if limit is None else limit) * peaks
        if limit is None and self.keep.sum() >= quality.FEWEST_FOR_MEDIAN:
            good = swing[self.keep & ~is_noisy]
            usual = np.median(good) if good.size > 2 else np.quantile(swing[self.keep], 0.25)
            is_noisy &= swing > _OUTLYING * usual
        if limit is not None or not is_noisy[self.keep].all():
            self.drop(is_noisy, "with too much energy before P", "max_before_p")
        if self.keep.sum() < quality.FEWEST_FOR_MEDIAN:
            return
        alike = np.ones(len(data))
        alike[self.keep] = quality.correlation_with_median(time, data[self.keep])
        least = limits.get(
            "min_likeness", min(quality.MIN_CORRELATION, np.quantile(alike[self.keep], 0.75) - 0.3)
        )
        self.drop(
            alike < least, f"that correlate with the stack at under {least:.2f}", "min_likeness"
        )
        if (typical := np.median(alike[self.keep])) < _LEAST_CORRELATION:
            self.remarks.doubts.append(
                Flag(
                    "noisy_traces",
                    "The receiver functions have little in common: they correlate "
                    f"with their stack at only {typical:.2f}.",
                    _FROM_RECORDS,
                )
            )
        if "min_likeness" not in limits:
            coda = np.nan_to_num(data[:, (time > 0) & (time < 30)])
            scatter = (coda - np.median(coda[self.keep], axis=0)).std(axis=1)
            usual = max(
                _OUTLYING * np.median(scatter[self.keep]), 0.15 * np.median(peaks[self.keep])
            )
            self.drop(scatter > usual, "far noisier after P than the others", "min_likeness")

    def drop_noisy(self, events: EventReceiverFunctions) -> None:
        """For S and for the sea floor, which have no direct pulse to be judged by."""
        sizes = quality.s_size(events.time, events.amplitude)
        if events.phase == "S" and (typical := np.median(sizes[self.keep])) > quality.LARGEST_S / 2:
            self.remarks.doubts.append(
                Flag(
                    "noisy_traces",
                    f"The S receiver functions are mostly noise, or wrongly scaled: their rms is {typical:.2f}.",
                    "Check amplitude, or leave them out.",
                )
            )
        self.drop(sizes > _OUTLYING * np.median(sizes[self.keep]), "far noisier than the others")

    def _drop_unfitted(self, fit: FloatArray, limit: float | None) -> None:
        passing = np.sum(self.keep & ~(fit < quality.MIN_FIT))
        if limit is None and passing < min(_FEWEST, self.keep.sum() / 2):
            ranked = np.sort(np.nan_to_num(fit[self.keep], nan=100))
            limit = float(np.floor(ranked[-min(max(_FEWEST, ranked.size // 3), ranked.size)]))
            self.remarks.doubts.append(
                Flag(
                    "noisy_traces",
                    f"Only {passing} of the receiver functions fit the records to the usual {quality.MIN_FIT}%, so "
                    f"those down to {limit:g}% are used. They are largely noise; min_fit sets the limit.",
                    _FROM_RECORDS,
                )
            )
        limit = quality.MIN_FIT if limit is None else limit
        self.drop(fit < limit, f"that fit their records to under {limit:g}%", "min_fit")


def _posix(day: date) -> float:
    return datetime.combine(day, time(), UTC).timestamp()
