"""From a known model: its predictions, a noisy station, and the demonstration."""

import logging
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from mcinv.data.observations import Filtering, Station
from mcinv.errors import InputError, Remarks, require_whole
from mcinv.formats.files import PathLike, write_json
from mcinv.formats.models import parse_model, write_model
from mcinv.formats.outputs import Output
from mcinv.formats.station_writer import write_station
from mcinv.formats.stored import FORMAT_VERSION
from mcinv.formats.table import write_table
from mcinv.forward import (
    LayeredModel,
    dispersion,
    moho_times,
    receiver_function,
    reported_quantities,
)
from mcinv.forward.model import FloatArray
from mcinv.forward.surface_waves import Kind, Wave
from mcinv.priors import named_prior
from mcinv.simulation.coda import CodaSynthetics
from mcinv.simulation.stations import (
    GAUSS,
    LAGS,
    PERIODS,
    RF_TIMES,
    coda_correlations,
    demo_model,
    other_curves,
    simulate,
)

from .inversion import invert
from .posterior import Posterior

Tables = dict[str, dict[str, FloatArray]]

_SLOWNESSES = np.array([0.04, 0.06, 0.08])
_log = logging.getLogger("mcinv")


def _as_model(model: LayeredModel | PathLike) -> tuple[LayeredModel, str]:
    """The model, and its name in messages."""
    if isinstance(model, LayeredModel):
        if model.vs.ndim > 1:
            raise InputError("model: give one model, not a batch")
        return model, "model"
    remarks = Remarks()
    parsed = parse_model(Path(model), remarks)
    for line in remarks.notes + remarks.warnings:
        _log.info(line)
    return parsed, str(model)


def _truth(model: LayeredModel) -> dict[str, float]:
    quantities = reported_quantities(model) if model.moho else {}
    return {name: float(value) for name, value in quantities.items()}


def _surface_waves(
    model: LayeredModel, spherical: bool, attenuation: bool
) -> dict[str, FloatArray]:
    waves: tuple[Wave, ...] = "rayleigh", "love"
    kinds: tuple[Kind, ...] = "phase", "group"
    columns = {"period_s": PERIODS}
    for wave in waves:
        for kind in kinds:
            columns[f"{wave}_{kind}_km_s"] = dispersion(
                model, PERIODS, wave, kind, spherical=spherical, attenuation=attenuation
            )
    predict = partial(dispersion, model, PERIODS, spherical=spherical, attenuation=attenuation)
    columns |= {f"{wave}_phase_mode1_km_s": predict(wave, mode=1) for wave in waves}
    return columns | ({"rayleigh_ellipticity": predict(kind="ellipticity")} if model.vs[0] else {})


def predict(
    model: LayeredModel | PathLike,
    output: PathLike | None = None,
    *,
    gauss: float = GAUSS,
    spherical: bool = True,
    attenuation: bool = True,
) -> Tables:
    """Every prediction for one model, as tables of named columns.

    With ``output``, each table is written there as NAME.txt, beside a figure of them all.
    """
    model, source = _as_model(model)
    if not 0.3 <= gauss <= 12:
        raise InputError(f"gauss must be between 0.3 and 12, not {gauss}")
    claim = None if output is None else Output(output, "prediction", [Path(source)])
    tables: Tables = {}
    try:
        tables["dispersion"] = _surface_waves(model, spherical, attenuation)
    except ValueError as error:
        _log.warning("%s: %s", source, error)
    try:
        traces = receiver_function(model, RF_TIMES, _SLOWNESSES, gauss)
    except ValueError as error:
        raise InputError(f"{source}: {error}") from None
    tables["receiver_function"] = {"time_s": RF_TIMES} | {
        f"rf_p{p:g}": trace for p, trace in zip(_SLOWNESSES, traces, strict=True)
    }
    coda = CodaSynthetics(Filtering(), LAGS)
    correlations = coda(model, _SLOWNESSES[1]) if model.vs[0] else {}
    tables["autocorrelation"] = {"lag_s": LAGS, "zz_p0": coda(model, 0.0)["Z"][0]} | {
        f"{(2 * name)[:2].lower()}_p0.06": values[0] for name, values in correlations.items()
    }
    if model.moho:
        slowness = np.append(0, _SLOWNESSES)
        times = moho_times(model, slowness)
        tables["times"] = {"slowness_s_km": slowness} | {
            f"{phase}_s": getattr(times, phase) for phase in ("ps", "ppps", "psps", "pmp", "sms")
        }
    if claim:
        from mcinv.report.predictions import predictions_figure

        with claim.staged() as scratch:
            for name, columns in tables.items():
                write_table(scratch / f"{name}.txt", columns)
            write_json(
                scratch / "quantities.json", {"format_version": FORMAT_VERSION, **_truth(model)}
            )
            predictions_figure(model, tables).savefig(scratch / "predictions.png")
    return tables


def _everything(
    model: LayeredModel, seed: int, events: int, noise: float
) -> tuple[Station, Station]:
    """The data that the station file uses, and those that it names but leaves switched off."""
    if not model.vs[0]:
        raise ValueError("a station cannot stand on open water; take the water layer away")
    station = simulate(model, seed, events, noise, reflections=True)
    rng = np.random.default_rng([seed, 1])
    curves = other_curves(model, noise, rng) if model.vs.all() else ()
    codas = coda_correlations(model, events, noise, rng)
    if model.ground:  # ice rings too much for anything but a fit of the whole waveform
        prior = named_prior("ice" if model.vs.all() else "ice-shelf")
        used = codas if model.vs.all() else codas[:1]
        return replace(station, receiver_functions=(), autocorrelations=used, prior=prior), replace(
            station, dispersion=curves, autocorrelations=codas[len(used) :]
        )
    return station, Station(station.name, dispersion=curves, autocorrelations=codas)


def synthesize(
    model: LayeredModel | PathLike,
    output: PathLike,
    *,
    seed: int = 0,
    events: int = 30,
    noise: float = 1.0,
) -> Path:
    """Write a noisy station folder for a model, and return the path of its station file.

    ``noise`` scales all errors from those of a good permanent station.
    """
    model, source = _as_model(model)
    require_whole(seed=seed, events=events)
    if not 0 <= noise <= 20:
        raise InputError(f"noise must be between 0 and 20, not {noise}")
    claim = Output(output, "synthetic", [Path(source)])
    try:
        station, optional = _everything(model, seed, events, noise)
    except ValueError as error:
        raise InputError(f"{source}: {error}") from None
    with claim.staged() as scratch:
        write_station(
            station,
            scratch,
            f"A synthetic station, with seed {seed}. The truth is in truth.json.",
            optional,
        )
        write_model(scratch / "true_model.txt", model)
        write_json(scratch / "truth.json", {"format_version": FORMAT_VERSION, **_truth(model)})
    return claim.folder / "station.toml"


def demo(
    output: PathLike,
    *,
    seed: int = 0,
    jobs: int | None = None,
    report: bool = True,
    progress: bool = False,
) -> tuple[Posterior, dict[str, float]]:
    """Make a synthetic station in ``output/station`` and invert it. Returns the truth too."""
    model = demo_model()
    require_whole(jobs=jobs)
    Output(output, "posterior", report=report)
    station = synthesize(model, Path(output) / "station", seed=seed)
    return invert(
        station, seed=seed, jobs=jobs, output=output, report=report, progress=progress
    ), _truth(model)
