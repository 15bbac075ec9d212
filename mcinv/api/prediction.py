"""Every prediction for one layered model."""

import logging
from functools import partial
from pathlib import Path

import numpy as np

from mcinv.data.observations import Filtering
from mcinv.data.rotation import usual_incidence
from mcinv.errors import InputError, Remarks
from mcinv.formats.earth.models import parse_model
from mcinv.formats.files import PathLike, write_json
from mcinv.formats.results.outputs import Output
from mcinv.formats.results.stored import FORMAT_VERSION
from mcinv.formats.tables.table import write_table
from mcinv.forward import (
    LayeredModel,
    dispersion,
    moho_times,
    receiver_function,
    reported_quantities,
)
from mcinv.forward.model import FloatArray
from mcinv.forward.plane_wave import Incident
from mcinv.forward.surface_waves import Kind, Wave
from mcinv.simulation.coda import CodaSynthetics
from mcinv.simulation.stations import GAUSS, LAGS, PERIODS, RF_TIMES, S_GAUSS

Tables = dict[str, dict[str, FloatArray]]

_SLOWNESSES = np.array([0.04, 0.06, 0.08])
_S_SLOWNESSES = np.array([0.1, 0.115])
_log = logging.getLogger("mcinv")


def as_model(model: LayeredModel | PathLike) -> tuple[LayeredModel, str]:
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


def quantities_of(model: LayeredModel) -> dict[str, float]:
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
    return columns | (
        {"rayleigh_ellipticity": predict(kind="ellipticity")} if model.vs[1:].all() else {}
    )


def _receiver_functions(
    model: LayeredModel, gauss: float, phase: Incident, **rotations: str
) -> dict[str, FloatArray]:
    """Columns that are named after the keys of ``rotations``, and the slowness."""
    slowness, columns = _SLOWNESSES if phase == "P" else _S_SLOWNESSES, {"time_s": RF_TIMES}
    for name, rotation in rotations.items():
        angles = usual_incidence(phase, slowness) * (rotation == "LQ")
        traces = receiver_function(model, RF_TIMES, slowness, gauss, phase=phase, incidence=angles)
        columns |= {f"{name}_p{p:g}": trace for p, trace in zip(slowness, traces, strict=True)}
    return columns


def predict(
    model: LayeredModel | PathLike,
    output: PathLike | None = None,
    *,
    gauss: float = GAUSS,
    spherical: bool = True,
    attenuation: bool = True,
    reference: LayeredModel | PathLike | None = None,
) -> Tables:
    """Every prediction for one model, as tables of named columns.

    With ``output``, each table is written there as NAME.txt, beside a figure of them all. With a
    ``reference`` model there is the amplification too.

    Parameters
    ----------
    model : LayeredModel or path
        One model, or its file.
    output : path, optional
        The folder to save in. By default nothing is written.
    gauss : float
        The Gaussian width a of receiver functions, in 1/s.
    spherical : bool
        Whether the earth is spherical or flat.
    attenuation : bool
        Whether to allow for the model's Q.
    reference : LayeredModel or path, optional
        The model that an amplification is relative to.

    Examples
    --------
    >>> written = mcinv.predict("out/demo/mean_model.txt", "out/predicted")
    """
    model, source = as_model(model)
    if not 0.3 <= gauss <= 12:
        raise InputError(f"gauss must be between 0.3 and 12, not {gauss}")
    base, other = (None, source) if reference is None else as_model(reference)
    claim = None if output is None else Output(output, "prediction", [Path(source), Path(other)])
    tables: Tables = {}
    try:
        tables["dispersion"] = _surface_waves(model, spherical, attenuation)
    except ValueError as error:
        _log.warning("%s: %s", source, error)
    try:
        tables["receiver_function"] = _receiver_functions(model, gauss, "P", rf="ZR")
        tables["receiver_function_lq"] = _receiver_functions(model, gauss, "P", rf="LQ")
        if base:
            values = dispersion(
                model,
                PERIODS,
                kind="amplification",
                spherical=spherical,
                attenuation=attenuation,
                reference=base,
            )
            tables["amplification"] = {"period_s": PERIODS, "amplification": values}
    except ValueError as error:
        raise InputError(f"{source}: {error}") from None
    try:
        tables["s_receiver_function"] = _receiver_functions(model, S_GAUSS, "S", zr="ZR", lq="LQ")
    except ValueError as error:
        _log.warning("%s: %s", source, error)
    coda = CodaSynthetics(Filtering(), LAGS)
    correlations = coda(model, _SLOWNESSES[1])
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
                scratch / "quantities.json",
                {"format_version": FORMAT_VERSION, **quantities_of(model)},
            )
            predictions_figure(model, tables).savefig(scratch / "predictions.png")
    return tables
