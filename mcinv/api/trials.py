"""Quick trials behind a verdict's advice: other bounds, and a free scale. Each is one short annealing."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mcinv.data.station import inverted_bands, stacks_of
from mcinv.errors import Flag, InputError
from mcinv.formats.results.stored import verdict_fields
from mcinv.forward.quantities import QUANTITIES
from mcinv.likelihood.joint import LogPosterior
from mcinv.likelihood.term import Term
from mcinv.posterior.record import Record
from mcinv.posterior.text import number
from mcinv.priors import PriorError
from mcinv.sampling.search import rough_draws

from .problem import Problem, prepare

# All chosen. A scale is tried if the gain is off by the first share, or there is sediment of so many s of S time.
_SUSPECT_GAIN, _SUSPECT_SEDIMENT = 0.1, 0.3
# It is wrong if a gain off by this factor adds so much to the log-likelihood.
_WRONG_GAIN, _BETTER = 1.3, 5.0


def _beyond(flag: Flag, target: LogPosterior, record: Record, rng: np.random.Generator) -> Flag:
    """The flag of a bound, with advice that has been tried."""
    name = next(
        name
        for name, quantity in QUANTITIES.items()
        if flag.text.startswith(f"{quantity.label} piles")
    )
    is_lower = "lower bound" in flag.text
    if not (item := target.prior.ranges.get(name)) or not item.free or (is_lower and item.low <= 0):
        return flag
    reach = (item.high - item.low) / 3
    low, high = (
        (max(item.low - reach, 0.4 * item.low), item.high)
        if is_lower
        else (item.low, item.high + reach)
    )
    low, high = float(f"{low:.3g}"), float(f"{high:.3g}")
    try:
        wider = target.prior.with_bounds({name: replace(item, low=low, high=high)})
    except PriorError:
        return flag
    values = rough_draws(LogPosterior(wider, target.terms), rng)[..., wider.names.index(name)]
    first, middle, last = np.quantile(values, [0.05, 0.5, 0.95])
    tried = f"A trial with {name} = [{low:g}, {high:g}]"
    if min(first - low, high - last) < 0.04 * (high - low):
        return replace(
            flag,
            advice=f"{tried} runs on to that bound too, so other bounds would not help: add data.",
        )
    found = f"{number(name, middle)}, or {number(name, first)} to {number(name, last)}"
    return replace(flag, advice=f"{tried} gives {found}. Put that line under [prior].")


def _scale(
    problem: Problem, terms: Sequence[Term], record: Record, rng: np.random.Generator
) -> Iterator[Flag]:
    """For another program's traces. Sediment weakens direct P, and so can stand in for a scale that is too small."""
    station, info = problem.station, record.summary
    traces, fit = (
        stacks_of(station, "P") or inverted_bands(station),
        (info.fits or {}).get("rf_waveform"),
    )
    if (
        not fit
        or any(t.scale or getattr(t, "names", None) is not None for t in traces)
        or info.errors != "shared"
    ):
        return
    if (
        abs(fit["gain"] - 1) < _SUSPECT_GAIN
        and info.parameters["sediment_time"]["q50"] < _SUSPECT_SEDIMENT
    ):
        return
    freed = replace(
        station,
        waveform=station.waveform and replace(station.waveform, scale="free"),
        receiver_functions=tuple(replace(band, scale="free") for band in inverted_bands(station)),
    )
    try:
        target = prepare(freed, problem.target.prior, terms).target
    except InputError:
        return
    points = rough_draws(target, rng)[-1]
    before = np.median(record.arrays.sample_stats["total_log_likelihood"].values)
    if np.median(target.log_likelihood(points)) > before + _BETTER:
        models = target.prior.models(points)
        gain = next(
            f.attrs["gain"]
            for t in target.terms
            for f in t.fits(models, rng)
            if f.name == "rf_waveform"
        )
        if not 1 / _WRONG_GAIN < gain < _WRONG_GAIN:
            yield Flag(
                "wrong_scale",
                f"The receiver functions are fitted far better at {gain:.2f} of the scale that is stated. At that one, "
                "false layers may make up the difference.",
                'Check their scale, or set amplitude = "free".',
            )


def tried(problem: Problem, terms: Sequence[Term], record: Record) -> Record:
    """The record, with what the trials add to its verdict."""
    info, rng = record.summary, np.random.default_rng([record.summary.settings["seed"], 2**30])
    if info.settings["sampler"] == "wu2024":
        return record
    flags = [
        _beyond(flag, problem.target, record, rng)
        if flag.code == "on_bound" and flag.bears_on("moho_depth")
        else flag
        for flag in info.verdict
    ]
    flags = [*_scale(problem, terms, record, rng), *flags]
    if flags == info.verdict:
        return record
    return replace(
        record,
        summary=replace(info, **verdict_fields(flags, info.parameters, problem.station.warnings)),
    )
