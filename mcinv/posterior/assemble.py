"""Turns a sampler's draws into the stored result."""

from collections import Counter
from dataclasses import replace
from importlib.metadata import version
from platform import python_version
from typing import Any

import numpy as np

from mcinv.data.arrays import Group, Variable
from mcinv.data.observations import EventReceiverFunctions, Station
from mcinv.errors import Remarks
from mcinv.formats.stored import Summary
from mcinv.forward.model import FloatArray, LayeredModel
from mcinv.forward.quantities import QUANTITIES
from mcinv.forward.travel_times import moho_times
from mcinv.likelihood.energy import EventTimes
from mcinv.likelihood.joint import LogPosterior
from mcinv.likelihood.term import Fit
from mcinv.likelihood.waveform import WaveformFit
from mcinv.priors import Prior
from mcinv.sampling.target import Draws
from mcinv.stacking.azimuthal import FEWEST, azimuthal
from mcinv.stacking.core import Reader, event_variables, layer_times, reference_energy
from mcinv.stacking.halves import disagreements

from . import verdict
from .layers import quantities_of
from .parts import conflicts, moho_gain
from .record import Arrays, Record
from .statistics import describe, describe_families, diagnose, mean_model, moho_families

_PREDICTED = 250  # draws of each chain whose predictions are stored
_PRIOR_DRAWS = 2000
_SAMPLE = ("chain", "draw")
_RECIPE_WARNING = (
    "This is the selected ensemble of Wu et al. (2024), not a posterior: its spread reflects the "
    "selection thresholds and is no calibrated error."
)


def _draws_group(prior: Prior, points: FloatArray) -> Group:
    shape = points.shape[:2]
    group = {
        name: Variable((name,), np.arange(size)) for name, size in zip(_SAMPLE, shape, strict=True)
    }
    for name, values in quantities_of(
        prior, prior.models(points.reshape(-1, points.shape[2]))
    ).items():
        attrs = {"units": QUANTITIES[name].units, "long_name": QUANTITIES[name].label}
        group[name] = Variable(_SAMPLE, values.reshape(shape), attrs)
    group["parameter"] = Variable(("parameter",), np.array(prior.names))
    group["parameters"] = Variable((*_SAMPLE, "parameter"), points)
    return group


def _fit_groups(fits: list[Fit], chains: int, draws: np.ndarray) -> dict[str, Group]:
    axes = {"chain": Variable(("chain",), np.arange(chains)), "draw": Variable(("draw",), draws)}
    observed, constant, predicted, pointwise = Group(), Group(), dict(axes), dict(axes)
    for fit in fits:
        axis, shape = f"{fit.name}_x", (chains, draws.size)
        observed[axis] = constant[axis] = predicted[axis] = Variable((axis,), fit.x)
        observed[fit.name] = Variable((axis,), fit.observed, fit.attrs)
        constant[f"{fit.name}_sigma"] = Variable((axis,), fit.sigma)
        predicted[fit.name] = Variable(
            (*_SAMPLE, axis), fit.predicted.reshape(*shape, -1).astype(np.float32)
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
    times = EventTimes(events.slowness)(model.batch)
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
        read.energy(layer_times(events.slowness, depths, vp, vp / r)).mean(axis=0) for r in ratios
    ]
    return {
        **event_variables(events, times),
        "moho_depth": Variable(("moho_depth",), depths, {"units": "km"}),
        "vpvs": Variable(("vpvs",), ratios),
        "stack": Variable(("vpvs", "moho_depth"), np.array(stack), {"vp": vp}),
    }


def _energy(
    events: EventReceiverFunctions, models: LayeredModel, fits: list[Fit]
) -> dict[str, float]:
    reference = reference_energy(events)
    energy = Reader(events).energy(EventTimes(events.slowness)(models)).mean(axis=0)
    relative = float(np.quantile(energy, 0.75) / reference) if reference > 0 else 0.0
    return {
        "reference": reference,
        "relative": relative,
        "multiples_correlation": verdict.multiples_match(fits),
    }


def _named_apart(fits: list[Fit]) -> list[Fit]:
    seen: Counter[str] = Counter()
    for i, fit in enumerate(fits):
        seen[fit.name] += 1
        if seen[fit.name] > 1:
            fits[i] = replace(fit, name=f"{fit.name}_{seen[fit.name]}")
    return fits


def assemble(
    station: Station, target: LogPosterior, draws: Draws, settings: dict[str, Any], remarks: Remarks
) -> Record:
    prior, rng = target.prior, np.random.default_rng([settings["seed"], 2**31])
    posterior = _draws_group(prior, draws.points)
    before = _draws_group(prior, prior.draw(_PRIOR_DRAWS, rng)[None])
    quantities = {name: v.values for name, v in posterior.items() if name in QUANTITIES}
    labels = moho_families(quantities["moho_depth"])
    model = mean_model(prior, draws.points[labels == 0])

    chains, length, size = draws.points.shape
    some = np.linspace(0, length - 1, min(length, _PREDICTED)).astype(int)
    models = prior.models(draws.points[:, some].reshape(-1, size))
    fits = _named_apart([fit for term in target.terms for fit in term.fits(models, rng)])
    groups = {"posterior": posterior, "prior": before, **_fit_groups(fits, chains, some)}
    groups["sample_stats"] = {name: posterior[name] for name in _SAMPLE} | {
        "total_log_likelihood": Variable(_SAMPLE, draws.log_likelihood),
        "family": Variable(_SAMPLE, labels.astype(np.int8)),
    }

    parameters = {name: diagnose(values) for name, values in quantities.items()}
    families, slow = describe_families(quantities, labels), verdict.unconverged(parameters)
    reasons = []
    if settings["sampler"] == "wu2024":
        reasons.append(_RECIPE_WARNING)
    elif slow or draws.stats["stopped_by"] == "cap":
        which = (
            f"for {', '.join(slow)}"
            if slow
            else "fully: the walkers still drift or move too slowly"
        )
        reasons.append(f"Sampling reached its cap and the chains have not converged {which}.")
    if not target.terms:
        reasons.append("No data bear on this result: it is the prior.")
    few, energy, extras = models[:: max(1, len(models.vs) // 200)], None, dict[str, Any]()
    if (gain := moho_gain(target.terms, few)) is not None:
        extras["moho_gain"] = gain
    faults = [*remarks.doubts, *verdict.unfitted(fits), *verdict.unseen(fits, gain)]
    faults += (
        verdict.unnarrowed(quantities["moho_depth"], before["moho_depth"].values)
        if target.terms
        else ()
    )
    main = {name: values[labels == 0] for name, values in quantities.items()}
    faults += conflicts(
        target, draws.points[labels == 0], before["parameters"].values[0], main["moho_depth"]
    )
    piles = list(
        verdict.piled(main, {name: before[name].values for name in quantities}, not faults)
    )
    reasons += [
        *faults,
        *verdict.rivals(families),
        *piles,
        *verdict.too_slow(main["uppermost_mantle_vs"]),
    ]
    if models.vsh is None:
        reasons += (apart := list(verdict.discrepancy(fits)))
        if len({curve.wave for curve in station.dispersion}) > 1 and not (apart or station._traces):
            remarks.warnings.append(
                "With only Love and Rayleigh waves, radial anisotropy can pass for a low Vp/Vs or a shallow "
                "Moho. Compare with the prior anisotropic."
            )
    if "lab_depth" in quantities:
        extras["lithosphere"] = verdict.lithosphere(prior, draws.points, quantities["lab_depth"])
    if not model.vs[0]:
        extras["depth_datum"] = "the sea surface"
    patterns = None
    if station.receiver_functions:
        events = max(station.receiver_functions, key=lambda band: band.gauss)
        groups["events"] = _event_group(events, model, before["moho_depth"].values)
        energy = _energy(events, few, fits)
        if station.options.energy != "off":
            reasons += verdict.low_energy(energy["relative"], energy["multiples_correlation"])
        reasons += disagreements(events)
        if np.isfinite(events.back_azimuth).sum() >= FEWEST:
            groups["directions"], patterns = azimuthal(events, float(moho_times(model, 0.06).ps))
    if widths := [band.gauss for band in station._traces if band.phase == "P"]:
        seeing = [
            term for term in target.terms if isinstance(term, WaveformFit) and term.phase == "S"
        ]
        masked = list(verdict.masked(model, max(widths)))
        if masked and verdict.is_seen(moho_gain(seeing, few)):
            remarks.warnings.append(
                "The cover rings. S receiver functions see the Moho ahead of that, but the error bars "
                "of the cover itself may be too narrow."
            )
        else:
            reasons += masked

    summary = Summary(
        station=station.name,
        converged=not slow and draws.stats["stopped_by"] != "cap",
        reliable=not reasons,
        warnings=list(
            dict.fromkeys([*reasons, *verdict.crowded(prior, draws.points), *remarks.warnings])
        ),
        parameters=parameters,
        families=families,
        reasons=reasons,
        fits={
            fit.name: {"rms_misfit": verdict.misfit(fit)[0]}
            | ({} if fit.noise_scale is None else {"noise_scale": describe(fit.noise_scale)})
            for fit in fits
        },
        energy=energy,
        directions=patterns,
        extras=extras,
        location={key: getattr(station, key) for key in ("latitude", "longitude", "elevation_m")},
        notes=[*remarks.notes, *(fit.attrs["note"] for fit in fits if "note" in fit.attrs)],
        settings=settings,
        sampling=draws.stats,
        versions={"python": python_version()}
        | {name: version(name) for name in ("mcinv", "numpy", "scipy", "numba", "disba", "emcee")},
    )
    return Record(Arrays(**groups), summary, prior.spelled())
