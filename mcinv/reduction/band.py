"""One band of a station's P receiver functions, and all that is measured from it, each thing once."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mcinv.data.arrays import Group
from mcinv.data.error_model import ErrorModel
from mcinv.data.observations import REFERENCE_SLOWNESS, EventReceiverFunctions, Waveform
from mcinv.forward.travel_times import MohoTimes
from mcinv.numerics.interpolation import interpolate

from .azimuthal import azimuthal
from .directions import shared_stack
from .energy import classic_peak, layer_times
from .moveout import Phase, aligned, as_seen, harmonics, low_passed, stack
from .sectors import FEWEST, Sectors
from .time_shifts import TimeShift, time_shifts

# Both chosen: the a at which Ps is timed, and the last lag in s at which harmonics are looked for.
_SHARPEST, _LAST_LAG = 2.5, 30.0


class Band:
    """Stacks its events at 0.06 s/km, with the errors that ``errors`` allows for.

    With ``sees_moho`` each event is first shifted in time, so that the Moho's phases line up.
    """

    def __init__(
        self, events: EventReceiverFunctions, errors: ErrorModel, sees_moho: bool = True
    ) -> None:
        self.events, self._errors, self._sees_moho = events, errors, sees_moho
        self._aligned: dict[tuple[Phase, float], EventReceiverFunctions] = {}

    def aligned(self, phase: Phase, gauss: float = np.inf) -> EventReceiverFunctions:
        """The events, low-passed to at most this a, with the moveout of ``phase`` corrected."""
        key = phase, min(gauss, self.events.gauss)
        if key not in self._aligned:
            self._aligned[key] = aligned(low_passed(self.events, gauss), phase)
        return self._aligned[key]

    @cached_property
    def moho_times(self) -> MohoTimes:
        """At 0.06 s/km, for the peak of the classic stack. No prior has a part in them."""
        _, depth, ratio = classic_peak(low_passed(self.events, self._errors.multiples_gauss))
        return layer_times(np.array([REFERENCE_SLOWNESS]), depth, 6.3, 6.3 / ratio)

    @property
    def has_sectors(self) -> bool:
        """Whether enough events have a back-azimuth, and not all the same one."""
        angles = self.events.back_azimuth[np.isfinite(self.events.back_azimuth)]
        return bool(angles.size >= FEWEST and np.ptp(angles) > 0)

    def sectors(self, phase: Phase, span: tuple[float, float], gauss: float = np.inf) -> Sectors:
        return Sectors(self.aligned(phase, gauss), phase, span, self._errors)

    @cached_property
    def directions(self) -> tuple[Group, dict[str, Any]] | None:
        """How the events change with back-azimuth, if they can show it."""
        ps, errors, end = float(self.moho_times.ps[0]), self._errors, self._errors.waveform_end
        if not self.has_sectors or ps > self.events.time[-1] - 2:
            return None
        spans = [self.sectors("ps", (-2, end), _SHARPEST)]
        if (
            np.isfinite(self.events.amplitude[:, self.events.time > end + 8]).any(axis=1).mean()
            > 0.5
        ):
            spans.append(self.sectors("multiples", (end, _LAST_LAG), errors.multiples_gauss))
        return azimuthal(self.aligned("ps", _SHARPEST), spans, self.moho_times, errors)

    @cached_property
    def shifts(self) -> dict[Phase, TimeShift]:
        """Of Ps and of the multiples."""
        errors = self._errors
        if not (self._sees_moho and errors.by_direction):
            none = TimeShift(np.zeros(len(self.events)), 0.0, errors.stack_stretch)
            return {"ps": none, "multiples": none}
        bands = self.aligned("ps", _SHARPEST), self.aligned("multiples", errors.multiples_gauss)
        split = self.directions and self.directions[1]["anisotropy"]
        return time_shifts(*bands, self.moho_times, split, errors)

    def described(self, by_sector: bool) -> str:
        if by_sector and self.has_sectors:
            count, across = np.isfinite(self.events.back_azimuth).sum(), self.events.transverse
            parts = (
                "R"
                if across is None or np.isfinite(across).any(axis=1).sum() < FEWEST / 2
                else "R and T"
            )
            lost = f"; {len(self.events) - count} with no back-azimuth are left out" * int(
                count < len(self.events)
            )
            return (
                f"{parts} of {count} events, fitted in sectors of back-azimuth and slowness{lost}"
            )
        if self._errors.by_direction:
            how = (
                f"with errors shared by direction; the stack's times are good to {self.shifts['ps'].error:.1%} "
                f"for Ps, and {self.shifts['multiples'].error:.1%} for the multiples"
            )
        elif order := harmonics(self.events.back_azimuth).shape[1] // 2:
            how = f"stripped of harmonics to order {order}"
        else:
            how = "in a plain mean, as the back-azimuths resolve no harmonic"
        return f"{len(self.events)} events at 0.06 s/km, {how}"

    def stack(
        self, phase: Phase, span: tuple[float, float], gauss: float = np.inf, shifted: bool = True
    ) -> Waveform:
        """Over a span in s, as far as a third of the events reach."""
        events = self.aligned(phase, gauss)
        if not self._errors.by_direction:
            mean, weights = stack(events, events.amplitude, *span)
            return as_seen(mean, events, phase, weights)
        time, shift = events.time, self.shifts[phase]
        rows = zip(events.amplitude, shift.event * shifted, strict=True)
        traces = np.array([interpolate(time, row, time * (1 + share), 4) for row, share in rows])
        mean, weights = shared_stack(replace(events, amplitude=traces), *span, self._errors)
        return as_seen(replace(mean, timing=shift.error), events, phase, weights)
