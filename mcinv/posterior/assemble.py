"""Turns a sampler's draws into the stored result."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from importlib.metadata import version
from platform import python_version
from typing import Any

import numpy as np
from scipy.special import expit

from mcinv.data.arrays import Group, Variable
from mcinv.data.observations import EventReceiverFunctions
from mcinv.data.station import Station, remarks_of, traces_of
from mcinv.errors import Flag
from mcinv.formats.results.stored import Summary, verdict_fields
from mcinv.forward.model import FloatArray, LayeredModel
from mcinv.forward.quantities import QUANTITIES
from mcinv.likelihood.energy import EventTimes
from mcinv.likelihood.joint import LogPosterior
from mcinv.likelihood.term import MOHO_GAIN, Fit
from mcinv.priors import Prior
from mcinv.reduction.energy import (
    Reader,
    coda_level,
    event_variables,
    layer_times,
    reference_energy,
)
from mcinv.reduction.halves import disagreements
from mcinv.reduction.station import Reduction
from mcinv.sampling.target import Draws

from . import resolution, tilt, verdict
from .layers import quantities_at
from .moho import Support, gains, moho_support
from .parts import conflicts, dispersion_moho
from .record import Arrays, Record
from .statistics import describe, describe_modes, diagnose, mean_model, moho_modes

_PREDICTED = 250  # draws of each chain whose predictions are stored
_PRIOR_DRAWS = 2000
_SHOWN = 0.5  # of the mean weight; a weaker record is too noisy to be drawn alone
_JUDGED = 200  # models on which a verdict's measures are taken
_SAMPLE = ("chain", "draw")
_RECIPE = Flag(
    "recipe",
    "This is the selected ensemble of Wu et al. (2024), not a posterior: its spread reflects the "
    "selection thresholds and is no calibrated error.",
    "For error bars, use the sampler metropolis.",
)


def _draws_group(prior: Prior, points: FloatArray) -> Group:
    shape = points.shape[:2]
    group = {
        name: Variable((name,), np.arange(size)) for name, size in zip(_SAMPLE, shape, strict=True)
    }
    for name, values in quantities_at(prior, points.reshape(-1, points.shape[2])).items():
        attrs = {"units": QUANTITIES[name].units, "long_name": QUANTITIES[name].label}
        group[name] = Variable(_SAMPLE, values.reshape(shape), attrs)
    group["parameter"] = Variable(("parameter",), np.array(prior.names))
    group["parameters"] = Variable((*_SAMPLE, "parameter"), points)
    return group


def _fit_groups(
    fits: list[Fit], chains: int, draws: np.ndarray, rng: np.random.Generator
) -> dict[str, Group]:
    """The predictive group holds replicates of the data, and as NAME_clean the same without noise."""
    axes = {"chain": Variable(("chain",), np.arange(chains)), "draw": Variable(("draw",), draws)}
    observed, constant, predicted, pointwise = Group(), Group(), dict(axes), dict(axes)
    for fit in fits:
        axis, shape = f"{fit.name}_x", (chains, draws.size)
        observed[axis] = constant[axis] = predicted[axis] = Variable((axis,), fit.x)
        observed[fit.name] = Variable((axis,), fit.observed, fit.attrs)
        constant[f"{fit.name}_sigma"] = Variable((axis,), fit.sigma)
        noise = rng.normal(0, fit.sigma, fit.predicted.shape) if fit.noise is None else fit.noise
        for name, values in (fit.name, fit.predicted + noise), (f"{fit.name}_clean", fit.predicted):
            predicted[name] = Variable(
                (*_SAMPLE, axis), values.reshape(*shape, -1).astype(np.float32)
            )
        if fit.noise_scale is not None:
            predicted[f"{fit.name}_noise_scale"] = Variable(_SAMPLE, fit.noise_scale.reshape(shape))
        if fit.pointwise is not None:
            values = fit.pointwise.reshape(*shape, -1).astype(np.float32)
            pointwise[fit.name] = Variable((*_SAMPLE, f"{fit.name}_unit"), values)
    return {
        "observed_data": observed,
        "constant_data": constant,
        "posterior_predictive": predicted,
        "log_likelihood": pointwise,
    }


def _event_group(events: EventReceiverFunctions, model: LayeredModel, allowed: FloatArray) -> Group:
    """The single events, their predicted times, and their classic H-κ stack over the ``allowed`` depths."""
    shown = events.subset(events.shares >= _SHOWN * events.shares.mean())
    # The stack's one layer gets the mean Vp of all that lies above the Moho.
    above = slice(model.moho_index)
    vp = model.thickness[above].sum() / (model.thickness[above] / model.vp[above]).sum()
    moho = model.depths[model.moho_index]
    depths, ratios = (
        np.arange(max(min(moho - 8, allowed.min()), 5), max(moho + 8, allowed.max()), 0.4),
        np.arange(1.5, 2.051, 0.01),
    )
    read = Reader(events)
    stack = [
        events.shares @ read.energy(layer_times(events.slowness, depths, vp, vp / r))
        for r in ratios
    ]
    return {
        **event_variables(shown, EventTimes(shown.slowness)(model.batch)),
        "weight": Variable(("event",), shown.shares),
        "moho_depth": Variable(("moho_depth",), depths, {"units": "km"}),
        "vpvs": Variable(("vpvs",), ratios),
        "stack": Variable(("vpvs", "moho_depth"), np.array(stack), {"vp": vp}),
    }


def _energy(
    events: EventReceiverFunctions, models: LayeredModel, fits: list[Fit]
) -> dict[str, float]:
    reference = reference_energy(events)
    energy = events.shares @ Reader(events).energy(EventTimes(events.slowness)(models))
    relative = float(np.quantile(energy, 0.9) / reference) if reference > 0 else 0.0
    return {
        "reference": reference,
        "relative": relative,
        "over_coda": reference / (coda_level(events) + 1e-12),
        "multiples_correlation": max(
            (fit.attrs.get("multiples_correlation", 0.0) for fit in fits), default=0.0
        ),
    }


def _named_apart(fits: list[Fit], seen: Counter[str]) -> list[Fit]:
    for i, fit in enumerate(fits):
        seen[fit.name] += 1
        if seen[fit.name] > 1:
            fits[i] = replace(fit, name=f"{fit.name}_{seen[fit.name]}")
    return fits


def _masking_flags(
    station: Station, target: LogPosterior, record: Record, is_seen: bool
) -> list[Flag]:
    """A Moho that ``is_seen`` through sediment whose ringing is modelled, or allowed for, is not masked."""
    model = record.mean_model()
    widths = [band.gauss for band in traces_of(station) if band.phase == "P"]
    if not widths or (is_seen and (model.s_loss is not None or station.options.model_error)):
        return []
    masked = list(verdict.masked(model, max(widths)))
    of_s = [t for t in target.terms if t.sees_through_sediment]
    if not (masked and of_s and np.median(gains(of_s, record.models(_JUDGED))) >= MOHO_GAIN):
        return masked
    text = (
        "The sediment rings. S receiver functions see the Moho ahead of that, but "
        "the error bars of the sediment itself may be too narrow."
    )
    return [Flag("masked", text, "Compare priors.", ("sediment_thickness", "ice_thickness"))]


def _flags(
    station: Station,
    target: LogPosterior,
    reduction: Reduction,
    record: Record,
    fitted: verdict.Fitted,
    unsettled: list[str],
) -> Iterator[Flag]:
    """The whole verdict, with the gravest findings first."""
    info, points, is_main = record.summary, record["parameters"], record.family == 0
    before = {name: v.values for name, v in record.arrays.prior.items()}
    if info.settings["sampler"] == "wu2024":
        yield _RECIPE
    elif not info.converged:
        yield resolution.unconverged(info.parameters, unsettled)
    if not target.terms:
        yield Flag("no_data", "No data bear on this result: it is the prior.", "Add data.")
    support = info.extras.get("moho_support")
    unseen = list(verdict.unseen(fitted, support and Support(**support)))
    faults = [
        *remarks_of(station).doubts,
        *verdict.unfitted(fitted, float(record["moho_depth"].mean())),
        *unseen,
        *resolution.unresolved("moho_depth", record["moho_depth"], before["moho_depth"]),
        *conflicts(info.extras.get("dispersion_moho"), record["moho_depth"][is_main]),
    ]
    yield from faults
    yield from resolution.moho_modes(info.families)
    if not faults:
        yield from resolution.slight_mode(info.families, record["moho_depth"])
    yield from tilt.unresolved(record)
    for name in (name for name in info.parameters if name not in tilt.NAMES):
        yield from resolution.on_bound(name, record[name][is_main], before[name], not faults)
        if name != "moho_depth":
            yield from resolution.unresolved(name, record[name][is_main], before[name])
    yield from resolution.slow_mantle(record["uppermost_mantle_vs"][is_main])
    yield from resolution.crowded(target.prior, points)
    if "crust_anisotropy" not in info.parameters:
        yield from verdict.discrepancy(fitted)
    # The classic stack, which the next two checks use, assumes no tilt.
    is_tilted = tilt.is_found(info)
    is_plain = not (is_tilted or verdict.has_thick_sediment(info.parameters))
    if info.energy and station.options.energy != "off" and is_plain:
        yield from verdict.low_energy(
            *(info.energy[key] for key in ("relative", "multiples_correlation", "over_coda"))
        )
    if reduction.bands:
        yield from disagreements(reduction.bands[-1].events, is_tilted)
    if not (drop := info.extras.get("lithosphere", {})).get("asked_for", True):
        yield Flag("unresolved", drop["text"], "Add S receiver functions.", ("lab_depth",))
    yield from _masking_flags(station, target, record, bool(support) and not unseen)


def _findings(
    reduction: Reduction,
    target: LogPosterior,
    groups: dict[str, Group],
    model: LayeredModel,
    models: LayeredModel,
    fits: list[Fit],
    rng: np.random.Generator,
) -> dict[str, Any]:
    """The fields of the summary that only some data or priors have. Their arrays join ``groups``."""
    extras: dict[str, Any] = {} if model.vs[0] else {"depth_datum": "the sea surface"}
    points, before = (groups[name]["parameters"].values for name in ("posterior", "prior"))
    chances = tilt.probabilities(groups["posterior"]) if models.tilt else {}
    if support := moho_support(target, points, rng):
        extras["moho_support"], chances = (
            support._asdict(),
            {"moho": float(expit(support.log_bayes_factor)), **chances},
        )
    if any(fit.attrs.get("weight", 1) != 1 for fit in fits):
        extras["tempered"] = True
    is_main = groups["sample_stats"]["family"].values == 0
    if alone := dispersion_moho(target, points[is_main], before[0]):
        extras["dispersion_moho"] = alone
    if lab := groups["posterior"].get("lab_depth"):
        extras["lithosphere"] = resolution.lithosphere(target.prior, points, lab.values)
    found: dict[str, Any] = {"extras": extras, "probabilities": chances or None}
    if models.tilt:
        extras["tilt"] = {"text": tilt.described(groups["posterior"], fits)}
    if reduction.bands:
        events, directions = reduction.bands[-1].events, reduction.bands[-1].directions
        groups["events"] = _event_group(events, model, groups["prior"]["moho_depth"].values)
        found["energy"] = _energy(events, models[:: len(models.vs) // _JUDGED or 1], fits)
        if directions:
            groups["directions"], found["directions"] = directions
    return found


def assemble(
    target: LogPosterior,
    station: Station,
    reduction: Reduction,
    draws: Draws,
    settings: dict[str, Any],
) -> Record:
    prior, rng = target.prior, np.random.default_rng([settings["seed"], 2**31])
    posterior = _draws_group(prior, draws.points)
    before = _draws_group(prior, prior.draw(_PRIOR_DRAWS, rng)[None])
    quantities = {name: v.values for name, v in posterior.items() if name in QUANTITIES}
    labels, (chains, length, size) = moho_modes(quantities), draws.points.shape
    some = np.linspace(0, length - 1, min(length, _PREDICTED)).astype(int)
    models = prior.models(draws.points[:, some].reshape(-1, size))
    seen = Counter[str]()
    fitted = [(term, _named_apart(term.fits(models, rng), seen)) for term in target.terms]
    fits = [fit for _, own in fitted for fit in own]
    groups = {"posterior": posterior, "prior": before, **_fit_groups(fits, chains, some, rng)}
    groups["sample_stats"] = {name: posterior[name] for name in _SAMPLE} | {
        "total_log_likelihood": Variable(_SAMPLE, draws.log_likelihood),
        "family": Variable(_SAMPLE, labels.astype(np.int8)),
    }
    model = mean_model(prior, draws.points[labels == 0])
    parameters = {
        name: diagnose(values, QUANTITIES[name].period) for name, values in quantities.items()
    }
    summary = Summary(
        station=station.name,
        converged=draws.stats["stopped_by"] != "cap"
        and all(map(resolution.has_converged, parameters.values())),
        reliable=False,
        parameters=parameters,
        families=describe_modes(quantities, labels),
        fits={
            fit.name: {"rms_misfit": term.rms_misfit(fit)[0]}
            | {key: fit.attrs[key] for key in ("gain", "gain_sd") if key in fit.attrs}
            | ({} if fit.noise_scale is None else {"noise_scale": describe(fit.noise_scale)})
            for term, own in fitted
            for fit in own
        },
        location={key: getattr(station, key) for key in ("latitude", "longitude", "elevation_m")},
        notes=[*station.notes, *(fit.attrs["note"] for fit in fits if "note" in fit.attrs)],
        settings=settings,
        sampling=draws.stats,
        versions={"python": python_version()}
        | {name: version(name) for name in ("mcinv", "numpy", "scipy", "numba", "disba", "emcee")},
        **_findings(reduction, target, groups, model, models, fits, rng),
    )
    record = Record(Arrays(**groups), summary, prior.to_dict())
    unsettled = [name for i, name in enumerate(parameters) if i in draws.unsettled]
    judged = verdict_fields(
        list(_flags(station, target, reduction, record, fitted, unsettled)),
        parameters,
        station.warnings,
    )
    return replace(record, summary=replace(summary, **judged))
