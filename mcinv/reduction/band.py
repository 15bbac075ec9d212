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

from .azimuthal import FEWEST, azimuthal
from .directions import shared_stack
from .energy import classic_peak, layer_times
from .moveout import Phase, aligned, as_seen, harmonics, low_passed, stack
from .time_shifts import TimeShift, time_shifts

_SHARPEST = 2.5  # chosen: the a at which Ps is timed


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

    @cached_property
    def directions(self) -> tuple[Group, dict[str, Any]] | None:
        """How the events change with back-azimuth, if enough of them have one."""
        ps = float(self.moho_times.ps[0])
        if np.isfinite(self.events.back_azimuth).sum() < FEWEST or ps > self.events.time[-1] - 2:
            return None
        return azimuthal(self.aligned("ps", _SHARPEST), ps, self._errors)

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

    def __str__(self) -> str:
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

    def stack(self, phase: Phase, span: tuple[float, float], gauss: float = np.inf) -> Waveform:
        """Over a span in s, as far as a third of the events reach."""
        events = self.aligned(phase, gauss)
        if not self._errors.by_direction:
            mean, weights = stack(events, events.amplitude, *span)
            return as_seen(mean, events, phase, weights)
        time, shift = events.time, self.shifts[phase]
        rows = zip(events.amplitude, shift.event, strict=True)
        traces = np.array([interpolate(time, row, time * (1 + share), 4) for row, share in rows])
        mean, weights = shared_stack(replace(events, amplitude=traces), *span, self._errors)
        return as_seen(replace(mean, timing=shift.error), events, phase, weights)
