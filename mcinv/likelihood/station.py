"""From a station's data and its options to the terms of its likelihood."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mcinv.data.error_model import RINGING_ERROR, ErrorModel, changed
from mcinv.data.observations import Waveform
from mcinv.data.station import Options, Station, inverted_bands, stacks_of, traces_of
from mcinv.errors import Remarks
from mcinv.priors import Prior
from mcinv.stacking.directions import Stacker
from mcinv.stacking.moveout import Phase, low_passed
from mcinv.stacking.s_waves import s_stack

from .autocorrelation import AutocorrelationTerm
from .constraints import Constraints
from .dispersion import Dispersion
from .energy import PAPER_WEIGHT, PaperEnergy
from .operator import Setting
from .reflections import Reflection, ReflectionEnergy
from .term import Term
from .waveform import WaveformTerm

# In s. PsPs+PpSs of an 80 km crust comes before the first, and that of a 70 km one before the second.
_MULTIPLES_END = {"shared": 46.0, "independent": 40.0}
_MULTIPLES_GAUSS = 1.5  # chosen: multiples cross the crust three times, and lose high frequencies
_AFTER_DIRECT_P = 2.0  # s
# In s. The waveform is as long as in Wu et al. (2024), if the multiples show a crust whose PpPs comes
# before the second. Else it runs to the third, lest a deep Moho hide its Ps among the multiples.
_USUAL_WINDOW, _THICK, _LATEST_PS = 10.0, 22.0, 13.5
_RINGING = 0.065  # chosen: twice the rms of a P stack after direct P, over little sediment
_COVER_SPAN = -0.2, 2.5  # s; chosen
_S_WINDOW = 25.0  # s; Sp from 200 km


def _leaves_the_moho_to_s(station: Station) -> bool:
    """Whether there are S receiver functions, which P ones that ring would overrule."""
    sizes = [
        np.sqrt(np.mean(np.median(np.atleast_2d(np.nan_to_num(t.amplitude)), axis=0)[late] ** 2))
        for t in traces_of(station)
        if t.phase == "P" and (late := (t.time > _AFTER_DIRECT_P) & (t.time < 12)).any()
    ]
    return any(t.phase == "S" for t in traces_of(station)) and max(sizes, default=0) > _RINGING


def with_errors(station: Station, priors: Sequence[Prior]) -> tuple[Options, ErrorModel]:
    """The station's options with its error model settled, for any of these priors; and that model.

    Unless the options say, errors are shared, but for the paper's prior by itself.
    """
    options, given = station.options, station.options.error_model
    if isinstance(given, ErrorModel):
        errors = given
    else:
        is_papers = all(prior.name == "wu2024" for prior in priors)
        is_shared = options.errors == "shared" or not (options.errors or is_papers)
        errors = ErrorModel() if is_shared else ErrorModel.independent()
        is_at_sea = any(prior.units[0].role == "water" for prior in priors)
        if is_at_sea or (is_shared and _leaves_the_moho_to_s(station)):
            errors = replace(errors, model_error=RINGING_ERROR)
        errors = changed(errors, given or {})
    if options.model_error is not None:
        errors = replace(errors, model_error=options.model_error)
    if options.high_band is None:  # only a cover that attenuates can predict it
        options = replace(
            options, high_band=all(any(u.loss_factor for u in p.units) for p in priors)
        )
    name = options.errors or ("shared" if errors.by_direction else "independent")
    return replace(options, errors=name, model_error=errors.model_error, error_model=errors), errors


def _energy_terms(
    stacker: Stacker,
    spans: dict[Phase, tuple[float, float]],
    term_of: Callable[..., Term],
    weight: float,
    remarks: Remarks,
) -> Iterator[Term]:
    events = low_passed(stacker.events, _MULTIPLES_GAUSS)
    for phase, span in spans.items():
        stack = stacker.stack(events, phase, *span)
        if stack.time.size < 2 or np.ptp(stack.time) < 4 / events.gauss:
            remarks.warnings.append(
                f"no H-κ energy after {span[0]:g} s: too little of the traces is left"
            )
            continue
        remarks.notes.append(
            f"H-κ energy of {len(events)} events, matched to the synthetic from "
            f"{stack.time[0]:.3g} to {stack.time[-1]:.3g} s at a = {events.gauss:.3g}"
        )
        yield term_of(stack, span, weight=weight, kind="energy")


def _s_stacks(station: Station, errors: ErrorModel, remarks: Remarks) -> list[Waveform]:
    if given := stacks_of(station, "S"):
        if station.s_receiver_functions:
            remarks.warnings.append(
                "the single events of S are not used, since [rf_waveform] has their stack"
            )
        return given
    stacks = [s_stack(events, 0, _S_WINDOW, errors) for events in station.s_receiver_functions]
    for events, stack in zip(station.s_receiver_functions, stacks, strict=True):
        remarks.notes.append(
            f"{len(events)} events of S, moved out to {stack.slowness:.3f} s/km and fitted to "
            f"{stack.time[-1]:.3g} s before direct S"
        )
    return stacks


def _receiver_function_terms(
    station: Station, stackers: list[Stacker], errors: ErrorModel, remarks: Remarks
) -> Iterator[Term]:
    """Bands are the same earthquakes through different filters, so they share one weight."""
    options, given = station.options, stacks_of(station, "P")
    window = options.window or _USUAL_WINDOW
    setting = Setting((station.sensor_depth_m or 0) / 1000, options.spherical)
    term_of = partial(WaveformTerm, errors=errors, setting=setting)
    if options.waveform:
        stacks = given or [s.stack(s.events, "ps", 0, window) for s in stackers]
        yield from (term_of(stack, (0, window), weight=1 / len(stacks)) for stack in stacks)
        highs = [
            s.events.high_band
            for s in stackers
            if s.events.high_band and options.high_band and not given
        ]
        for events in highs:
            stack = Stacker(events, errors, is_aligned=False).stack(events, "ps", *_COVER_SPAN)
            remarks.notes.append(
                f"the cover is fitted to {_COVER_SPAN[1]:g} s in a higher band, at a = {events.gauss:g}"
            )
            yield term_of(stack, _COVER_SPAN, weight=1 / len(highs), kind="cover")
        stacks = _s_stacks(station, errors, remarks)
        yield from (term_of(stack, (0, _S_WINDOW), weight=1 / len(stacks)) for stack in stacks)
    # The waveform has already used Ps and all else up to its end, so the energy starts there.
    start = min(window, max((stack.time[-1] for stack in given), default=np.inf))
    spans: dict[Phase, tuple[float, float]] = (
        {} if options.waveform else {"ps": (_AFTER_DIRECT_P, start)}
    )
    spans["multiples"] = start, _MULTIPLES_END[str(options.errors)]
    for stacker in stackers:
        if options.energy == "paper":
            term = PaperEnergy(
                stacker.events, (options.energy_weight or PAPER_WEIGHT) / len(stackers)
            )
            remarks.notes.append(
                f"H-κ energy in the paper's form: a = {term.weight:g}, E_ref = {term.reference:.4f}"
            )
            yield term
        elif options.energy == "matched":
            weight = (options.energy_weight or 1) / len(stackers)
            yield from _energy_terms(stacker, spans, term_of, weight, remarks)


def _autocorrelation_terms(
    station: Station, errors: ErrorModel, remarks: Remarks
) -> Iterator[Term]:
    shaped = [traces for traces in station.autocorrelations if traces.fit == "waveform"]
    for filtering in dict.fromkeys(traces.filtering for traces in shaped):
        yield AutocorrelationTerm([t for t in shaped if t.filtering == filtering], errors)
    if found := [Reflection(t, errors) for t in station.autocorrelations if t.fit == "energy"]:
        remarks.notes += [
            f"{item.title}: its clearest trough, at {item.lag:.2f} s, is {item.height:.1f} times the noise"
            for item in found
        ]
        yield ReflectionEnergy(found)


def station_terms(station: Station, prior: Prior, remarks: Remarks) -> tuple[list[Term], Options]:
    """One term for each kind of data that the options leave on; and those options, as they were used."""
    options, errors = with_errors(station, [prior])
    stackers = [Stacker(events, errors) for events in inverted_bands(station)]
    remarks.notes += map(str, stackers)
    may_be_thick = options.errors == "shared" and all(s.ppps_delay > _THICK for s in stackers)
    window = options.window or (_LATEST_PS if may_be_thick else _USUAL_WINDOW)
    station, terms = replace(station, options=replace(options, window=window)), list[Term]()
    for key in dict.fromkeys((curve.wave, curve.mode) for curve in station.dispersion):
        curves = [curve for curve in station.dispersion if (curve.wave, curve.mode) == key]
        terms.append(Dispersion(curves, options, errors))
    remarks.warnings += [
        f"{curve.name} has no σ: the noise is inferred, starting from {errors.dispersion_sigma}"
        for curve in station.dispersion
        if curve.sigma is None
    ]
    if options.waveform and any(traces.phase == "P" for traces in traces_of(station)):
        remarks.notes.append(f"the P waveform is fitted to {window:g} s")
    terms += _receiver_function_terms(station, stackers, errors, remarks)
    terms += _autocorrelation_terms(station, errors, remarks)
    if station.constraints:
        terms.append(Constraints(station.constraints))
    return terms, station.options
