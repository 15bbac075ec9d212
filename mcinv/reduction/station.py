"""A station's receiver functions, reduced once to the stacks that its likelihood fits."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from mcinv.data.observations import Made, Waveform
from mcinv.data.settings import Settings
from mcinv.data.station import Station, stacks_of, traces_of
from mcinv.errors import Remarks

from .band import Band
from .moveout import Phase
from .s_waves import s_stack
from .sectors import FEWEST, Sectors

Kind = Literal["waveform", "s_waveform", "energy", "cover"]  # as stored results name them


class Stack(NamedTuple):
    """A waveform, the ``span`` in s over which it is fitted, and the ``weight`` of its log-likelihood."""

    waveform: Waveform
    span: tuple[float, float]
    weight: float = 1.0
    kind: Kind = "waveform"
    sectors: tuple[
        Sectors, ...
    ] = ()  # that are fitted in its place, over one span of time after another


@dataclass(frozen=True, eq=False)
class Reduction:
    """What the terms, the verdict and the report read.

    ``bands`` run from the narrowest to the widest. The P waveform is fitted for ``window`` seconds.
    ``by_sector`` has, for each band, the stacks whose sectors are fitted. Those are not among ``stacks``.
    """

    bands: list[Band]
    stacks: list[Stack]
    window: float
    by_sector: list[list[Stack]]


def _within(span: tuple[float, float], traces: Made) -> tuple[float, float]:
    first, last = traces.window or span
    return max(span[0], first), min(span[1], last)


def _stack(
    band: Band, phase: Phase, span: tuple[float, float], gauss: float, settings: Settings
) -> Stack:
    """Direct P and the sediment have a span of their own, since shallow structure makes most of their pattern."""
    by_sector, early = settings.sectors and band.has_sectors, settings.error_model.direct_p_end
    stack = band.stack(phase, span := _within(span, band.events), gauss, shifted=not by_sector)
    if not by_sector or stack.time.size < 2:
        return Stack(stack, span)
    first, last = stack.time[[0, -1]]
    edges = [first, early, last] if first < early - 1 and last > 2 * early else [first, last]
    return Stack(
        stack, span, sectors=tuple(band.sectors(phase, own, gauss) for own in pairwise(edges))
    )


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
    made = [Stack(s, _within((0, window), s)) for s in given] or [
        _stack(b, "ps", (0, window), np.inf, settings) for b in bands
    ]
    yield from (stack._replace(weight=1 / len(made)) for stack in made)
    highs = [band.events.high_band for band in bands if band.events.high_band]
    for events in highs if settings.high_band and not given else ():
        span = -0.2, errors.high_band_end
        remarks.notes.append(
            f"the sediment is fitted to {span[1]:g} s in a higher band, at a = {events.gauss:g}"
        )
        stack = Band(events, errors, sees_moho=False).stack("ps", span)
        yield Stack(stack, span, 1 / len(highs), "cover")
    stacks = _s_stacks(station, settings, remarks)
    yield from (
        Stack(s, _within((0, errors.s_window), s), 1 / len(stacks), "s_waveform") for s in stacks
    )


def _energies(
    bands: list[Band], start: float, settings: Settings, remarks: Remarks
) -> Iterator[Stack]:
    """The multiples from ``start`` on; and Ps too, if no waveform has used it."""
    errors = settings.error_model
    spans: dict[Phase, tuple[float, float]] = {"ps": (errors.direct_p_end, start)}
    spans = ({} if settings.waveform else spans) | {"multiples": (start, errors.multiples_end)}
    for band in bands:
        for phase, span in spans.items():
            stack = (made := _stack(band, phase, span, errors.multiples_gauss, settings)).waveform
            if stack.time.size < 2 or np.ptp(stack.time) < 4 / stack.gauss:
                remarks.warnings.append(
                    f"no H-κ energy after {span[0]:g} s: too little of the traces is left"
                )
                continue
            remarks.notes.append(
                f"H-κ energy of {len(band.events)} events, matched to the synthetic from "
                f"{stack.time[0]:.3g} to {stack.time[-1]:.3g} s at a = {stack.gauss:.3g}"
            )
            yield made._replace(weight=(settings.energy_weight or 1) / len(bands), kind="energy")


def reduced(station: Station, bands: list[Band], settings: Settings, remarks: Remarks) -> Reduction:
    """``bands`` are those of its ``inverted_bands``."""
    errors = settings.error_model
    remarks.notes += [band.described(settings.sectors) for band in bands]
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
    by_band: dict[bytes, list[Stack]] = {}
    for stack in (stack for stack in stacks if stack.sectors):
        by_band.setdefault(stack.sectors[0].rays.tobytes(), []).append(stack)
    if settings.sectors and not by_band:
        remarks.warnings.append(
            f"dip and anisotropy need {FEWEST} single P receiver functions with back-azimuths, so no data bear on them"
        )
    return Reduction(
        bands, [stack for stack in stacks if not stack.sectors], window, list(by_band.values())
    )
