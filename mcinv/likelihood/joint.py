"""The terms for a station's data, and the posterior density that they make with a prior."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from mcinv.data.observations import (
    RINGING_ERROR,
    EventReceiverFunctions,
    Options,
    Station,
    Waveform,
)
from mcinv.errors import InputError, Remarks
from mcinv.forward.model import FloatArray
from mcinv.priors import Prior
from mcinv.stacking.directions import by_direction
from mcinv.stacking.moveout import Phase, harmonics, low_passed, representative
from mcinv.stacking.s_waves import s_stack
from mcinv.stacking.stretches import stretches

from . import dispersion, waveform
from .autocorrelation import AutocorrelationFit
from .constraints import Constraints
from .energy import MATCHED_WEIGHT, PAPER_WEIGHT, MatchedEnergy, PaperEnergy
from .loose import LooseMultiples, LooseWaveform
from .reflections import LEAST_HEIGHT, Reflection, ReflectionEnergy
from .term import Term

# In s. PsPs+PpSs of an 80 km crust comes before the first, and that of a 70 km one before the second.
_MULTIPLES_END = {"shared": 46.0, "independent": 40.0}
# Multiples cross the crust three times and lose their high frequencies, so they are matched in
# a band no wider than this.
_MULTIPLES_GAUSS = 1.5
_AFTER_DIRECT_P = 2.0  # s
# Unless the multiples show a crust whose PpPs comes before the first, the waveform's usual window
# is drawn out to the second. Otherwise a deep Moho could hide its Ps among the looser multiples.
_THICK, _LATEST_PS = 22.0, 13.5
_RINGING = 0.065  # rms of a P stack after direct P: twice that of a crust with little sediment
_S_WINDOW = 25.0  # s; Sp from 200 km


Stacker = Callable[[EventReceiverFunctions, Phase, float, float], Waveform]


def _stacker(
    events: EventReceiverFunctions, options: Options, remarks: Remarks
) -> tuple[Stacker, float]:
    """And the delay of PpPs, where the events show it."""
    if options.errors != "shared":
        order = harmonics(events.back_azimuth).shape[1] // 2
        how = (
            f"stripped of harmonics to order {order}"
            if order
            else "in a plain mean, as the back-azimuths resolve no harmonic"
        )
        remarks.notes.append(f"{len(events)} events at 0.06 s/km, {how}")
        return representative, np.inf
    found = stretches(events)
    remarks.notes.append(
        f"{len(events)} events at 0.06 s/km, with errors shared by direction; the stack's times are good to "
        f"{found['ps'].error:.1%} for Ps, and {found['multiples'].error:.1%} for the multiples"
    )
    return (
        lambda band, phase, start, end: by_direction(band, phase, start, end, found[phase])
    ), found["multiples"].delay


def _energy_terms(
    events: EventReceiverFunctions,
    stacked: Stacker,
    station: Station,
    share: float,
    remarks: Remarks,
) -> list[Term]:
    options = station.options
    if options.energy == "paper":
        term = PaperEnergy(events, share * (options.energy_weight or PAPER_WEIGHT))
        remarks.notes.append(
            f"H-κ energy in the paper's form: a = {term.weight:g}, E_ref = {term.reference:.4f}"
        )
        return [term]
    # The waveform term has already used Ps and all else up to its end, so that is left out here.
    start = min(options.window, max((w.time[-1] for w in station._stacks("P")), default=np.inf))
    spans: list[tuple[Phase, float, float]] = [
        ("multiples", start, _MULTIPLES_END[options.errors or "independent"])
    ]
    fitted = LooseMultiples if options.errors == "shared" else MatchedEnergy
    if not options.waveform:
        spans.insert(0, ("ps", _AFTER_DIRECT_P, start))
    terms: list[Term] = []
    events = low_passed(events, _MULTIPLES_GAUSS)
    for phase, first, last in spans:
        stack = stacked(events, phase, first, last)
        if stack.time.size < 2 or np.ptp(stack.time) < 4 / events.gauss:
            remarks.warnings.append(
                f"no H-κ energy after {first:g} s: too little of the traces is left"
            )
            continue
        stack = waveform.with_model_error(stack, options.model_error)
        terms.append(fitted(stack, first, last, share * (options.energy_weight or MATCHED_WEIGHT)))
        remarks.notes.append(
            f"H-κ energy of {len(events)} events, matched to the synthetic from "
            f"{stack.time[0]:.3g} to {stack.time[-1]:.3g} s at a = {events.gauss:.3g}"
        )
    return terms


def _s_stacks(station: Station, remarks: Remarks) -> list[Waveform]:
    if given := station._stacks("S"):
        if station.s_receiver_functions:
            remarks.warnings.append(
                "the single events of S are not used, since [rf_waveform] has their stack"
            )
        return given
    stacks = []
    for events in station.s_receiver_functions:
        stacks.append(s_stack(events, 0, _S_WINDOW, station.options.errors == "shared"))
        remarks.notes.append(
            f"{len(events)} events of S, moved out to {stacks[-1].slowness:.3f} s/km and fitted to "
            f"{stacks[-1].time[-1]:.3g} s before direct S"
        )
    return stacks


def _leaves_the_moho_to_s(station: Station) -> bool:
    """Whether there are S receiver functions, which P ones that ring would overrule."""
    sizes = [
        np.sqrt(np.mean(np.atleast_2d(np.nan_to_num(t.amplitude)).mean(axis=0)[late] ** 2))
        for t in station._traces
        if t.phase == "P" and (late := (t.time > _AFTER_DIRECT_P) & (t.time < 12)).any()
    ]
    has_s = any(traces.phase == "S" for traces in station._traces)
    return has_s and station.options.errors == "shared" and max(sizes, default=0) > _RINGING


def _autocorrelation_terms(station: Station, remarks: Remarks) -> list[Term]:
    terms: list[Term] = []
    shaped = [traces for traces in station.autocorrelations if traces.fit == "waveform"]
    for filtering in dict.fromkeys(traces.filtering for traces in shaped):
        terms.append(AutocorrelationFit([t for t in shaped if t.filtering == filtering]))
    clear = []
    for traces in station.autocorrelations:
        if traces.fit == "energy":
            found = Reflection(traces)
            where = (
                f"its clearest trough, at {found.lag:.2f} s, is {found.height:.1f} times the noise"
            )
            if found.height < LEAST_HEIGHT:
                remarks.warnings.append(
                    f"the {traces.component} autocorrelation shows no reflection, so it is not used: {where}"
                )
            else:
                remarks.notes.append(f"{found.title}: {where}")
                clear.append(found)
    return [*terms, ReflectionEnergy(clear)] if clear else terms


def station_terms(station: Station, remarks: Remarks) -> list[Term]:
    """One term for each kind of data that the station has and its options leave on."""
    options, terms = station.options, list[Term]()
    for key in dict.fromkeys((curve.wave, curve.mode) for curve in station.dispersion):
        curves = [curve for curve in station.dispersion if (curve.wave, curve.mode) == key]
        terms.append(dispersion.Dispersion(curves, options))
    for curve in station.dispersion:
        if curve.sigma is None:
            remarks.warnings.append(
                f"{curve.name} has no σ: the noise is inferred, starting from {dispersion.USUAL_SIGMA}"
            )

    # Bands are the same earthquakes through different filters, so they share one weight.
    bands = station.receiver_functions
    share = 1 / max(len(bands), 1)
    stackers = [_stacker(events, options, remarks) for events in bands]
    if options.model_error is None and _leaves_the_moho_to_s(station):
        options = replace(options, model_error=RINGING_ERROR)
    if (
        options.errors == "shared"
        and options.window == Options.window
        and all(ppps > _THICK for _, ppps in stackers)
    ):
        options = replace(options, window=_LATEST_PS)
    station = replace(station, options=options)
    kind = LooseWaveform if options.errors == "shared" else waveform.WaveformFit

    def fitted(stack: Waveform, end: float, weight: float) -> Term:
        return kind(waveform.with_model_error(stack, options.model_error), 0, end, weight)

    if options.model_error and station._traces:
        remarks.notes.append(
            f"{options.model_error:.0%} of a P receiver function's size is added to its errors, for what layers miss"
        )
    if options.waveform:
        stacks = station._stacks("P")
        terms += [fitted(stack, options.window, 1 / len(stacks)) for stack in stacks]
        stacks = _s_stacks(station, remarks)
        terms += [fitted(stack, _S_WINDOW, 1 / len(stacks)) for stack in stacks]
    for events, (stacked, _) in zip(bands, stackers, strict=True):
        if options.waveform and not station._stacks("P"):
            terms.append(fitted(stacked(events, "ps", 0, options.window), options.window, share))
        if options.energy != "off":
            terms += _energy_terms(events, stacked, station, share, remarks)
    terms += _autocorrelation_terms(station, remarks)
    if station.constraints:
        terms.append(Constraints(station.constraints))
    return terms


class LogPosterior:
    """The posterior density over a prior's free parameters, for any sampler.

    Call it on one point, or on a batch ``(n, parameters)``, which is far cheaper a point.
    ``names``, ``low`` and ``high`` describe the parameters, and ``draw`` gives starting points.
    """

    def __init__(self, prior: Prior, terms: Sequence[Term]) -> None:
        self.prior, self.terms = prior, tuple(terms)
        self.names, self.low, self.high = prior.names, prior.low, prior.high
        self.draw, self.log_prior = prior.draw, prior.log_density
        self._scales = prior._scales if prior._layout.paired else None
        self._partitions = list(prior._counted.values())

    def _slot(self, column: int) -> tuple[float, float, float]:
        """The middle of a parameter's range, its log density there, and its sd."""
        item = self.prior.ranges[self.names[column]]
        low, middle, high = item.quantile(np.array([0.16, 0.5, 0.84]))
        return (
            middle,
            -0.5 * ((middle - item.mean) / item.sd) ** 2 - item.log_volume,
            (high - low) / 2,
        )

    def log_likelihood(self, points: FloatArray) -> FloatArray:
        """For points inside the prior."""
        models, total = self.prior.models(points), np.zeros(len(points))
        for term in self.terms:
            total += term.log_likelihood(models)
        return np.fmax(total, -np.inf)  # NaN rules a model out

    def rough(self, points: FloatArray) -> "LogPosterior":
        """A cheaper likeness, good near these points."""
        models = self.prior.models(points)
        return LogPosterior(self.prior, [term._rough(models) for term in self.terms])

    def __call__(self, points: ArrayLike) -> FloatArray:
        batch = np.atleast_2d(np.asarray(points, dtype=float))
        density = self.log_prior(batch)
        if (inside := np.isfinite(density)).any():
            density[inside] += self.log_likelihood(batch[inside])
        return density if np.ndim(points) == 2 else density[0]

    def rehearse(self, source: str) -> None:
        """Evaluate a few models. This finds bad input before sampling, and compiles the kernels."""
        try:
            values = self.log_likelihood(self.draw(16))
        except ValueError as error:
            raise InputError(f"{source}: with the prior {self.prior.name}, {error}") from None
        if (
            not np.isfinite(values).any()
            and not np.isfinite(self.log_likelihood(self.draw(200))).any()
        ):
            raise InputError(
                f"{source}: no model of the prior {self.prior.name} predicts all the data; "
                "does each mode exist at the periods given?"
            )
