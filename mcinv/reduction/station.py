"""A station's receiver functions, reduced once to the stacks that its likelihood fits."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from mcinv.data.observations import Waveform
from mcinv.data.settings import Settings
from mcinv.data.station import Station, inverted_bands, stacks_of, traces_of
from mcinv.errors import Remarks

from .band import Band
from .moveout import Phase
from .s_waves import s_stack

Kind = Literal["waveform", "s_waveform", "energy", "cover"]  # as stored results name them


class Stack(NamedTuple):
    """A waveform, the ``span`` in s over which it is fitted, and the ``weight`` of its log-likelihood."""

    waveform: Waveform
    span: tuple[float, float]
    weight: float = 1.0
    kind: Kind = "waveform"


@dataclass(frozen=True, eq=False)
class Reduction:
    """What the terms, the verdict and the report read.

    ``bands`` run from the narrowest to the widest. The P waveform is fitted for ``window`` seconds.
    """

    bands: list[Band]
    stacks: list[Stack]
    window: float


def _s_stacks(station: Station, settings: Settings, remarks: Remarks) -> list[Waveform]:
    errors = settings.error_model
    if given := stacks_of(station, "S"):
        if station.s_receiver_functions:
            remarks.warnings.append(
                "the single events of S are not used, since [rf_waveform] has their stack"
            )
        return given
    stacks = [
        s_stack(events, 0, errors.s_window, errors) for events in station.s_receiver_functions
    ]
    for events, stack in zip(station.s_receiver_functions, stacks, strict=True):
        remarks.notes.append(
            f"{len(events)} events of S, moved out to {stack.slowness:.3f} s/km and fitted to "
            f"{stack.time[-1]:.3g} s before direct S"
        )
    return stacks


def _waveforms(
    station: Station, bands: list[Band], window: float, settings: Settings, remarks: Remarks
) -> Iterator[Stack]:
    """Bands are the same earthquakes through different filters, so they share one weight."""
    errors, given = settings.error_model, stacks_of(station, "P")
    if any(traces.phase == "P" for traces in traces_of(station)):
        remarks.notes.append(f"the P waveform is fitted to {window:g} s")
    stacks = given or [band.stack("ps", (0, window)) for band in bands]
    yield from (Stack(stack, (0, window), 1 / len(stacks)) for stack in stacks)
    highs = [band.events.high_band for band in bands if band.events.high_band]
    for events in highs if settings.high_band and not given else ():
        span = -0.2, errors.high_band_end
        remarks.notes.append(
            f"the sediment is fitted to {span[1]:g} s in a higher band, at a = {events.gauss:g}"
        )
        stack = Band(events, errors, sees_moho=False).stack("ps", span)
        yield Stack(stack, span, 1 / len(highs), "cover")
    stacks = _s_stacks(station, settings, remarks)
    yield from (Stack(s, (0, errors.s_window), 1 / len(stacks), "s_waveform") for s in stacks)


def _energies(
    bands: list[Band], start: float, settings: Settings, remarks: Remarks
) -> Iterator[Stack]:
    """The multiples from ``start`` on; and Ps too, if no waveform has used it."""
    errors = settings.error_model
    spans: dict[Phase, tuple[float, float]] = {"ps": (errors.direct_p_end, start)}
    spans = ({} if settings.waveform else spans) | {"multiples": (start, errors.multiples_end)}
    for band in bands:
        for phase, span in spans.items():
            stack = band.stack(phase, span, errors.multiples_gauss)
            if stack.time.size < 2 or np.ptp(stack.time) < 4 / stack.gauss:
                remarks.warnings.append(
                    f"no H-κ energy after {span[0]:g} s: too little of the traces is left"
                )
                continue
            remarks.notes.append(
                f"H-κ energy of {len(band.events)} events, matched to the synthetic from "
                f"{stack.time[0]:.3g} to {stack.time[-1]:.3g} s at a = {stack.gauss:.3g}"
            )
            yield Stack(stack, span, (settings.energy_weight or 1) / len(bands), "energy")


def reduced(station: Station, settings: Settings, remarks: Remarks) -> Reduction:
    errors = settings.error_model
    bands = [Band(events, errors) for events in inverted_bands(station)]
    remarks.notes += map(str, bands)
    # A deep Moho must not hide its Ps among the multiples.
    is_thin = any(band.shifts["multiples"].delay <= errors.thick_crust_ppps for band in bands)
    is_usual = is_thin or settings.errors == "independent"
    window = settings.window or (errors.waveform_end if is_usual else errors.latest_ps)
    stacks = (
        list(_waveforms(station, bands, window, settings, remarks)) if settings.waveform else []
    )
    if settings.energy == "matched":
        end = max((stack.time[-1] for stack in stacks_of(station, "P")), default=np.inf)
        stacks += _energies(bands, min(window, end), settings, remarks)
    return Reduction(bands, stacks, window)
