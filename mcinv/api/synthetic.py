"""From a known model: a noisy station, and the demonstration."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from mcinv.data.station import Station, inverted_bands, remarks_of
from mcinv.errors import InputError, numbers_within, require_whole
from mcinv.formats.earth.models import write_model
from mcinv.formats.files import PathLike, write_json
from mcinv.formats.results.outputs import Output
from mcinv.formats.results.stored import FORMAT_VERSION
from mcinv.formats.stations.reader import as_station
from mcinv.formats.stations.writer import write_station
from mcinv.forward import LayeredModel, Tilt
from mcinv.priors import named_prior, prior_names
from mcinv.priors.catalogue import default_prior
from mcinv.simulation.like import Found, synthetic_curve, synthetic_events, synthetic_waveform
from mcinv.simulation.stations import (
    coda_correlations,
    demo_model,
    noisy_amplification,
    noisy_events,
    other_curves,
    simulate,
)

from .inversion import invert
from .posterior import Posterior
from .prediction import as_model, quantities_of

_log = logging.getLogger("mcinv")


def _everything(
    model: LayeredModel, seed: int, events: int, noise: float
) -> tuple[Station, Station]:
    """The data that the station file uses, and those that it names but leaves switched off."""
    station = simulate(model, seed, events, noise, reflections=bool(model.vs[0]))
    rng = np.random.default_rng([seed, 1])
    curves = other_curves(model, noise, rng) if model.vs[1:].all() else ()
    if not model.vs[0]:
        at_sea = replace(
            station, prior=named_prior("ocean"), elevation_m=-1000 * float(model.thickness[0])
        )
        return at_sea, Station(station.name, dispersion=curves)
    if model.vsh is not None and not model.ground:  # only Love waves show it
        used_curves, curves = (*station.dispersion, *curves[:1]), curves[1:]
        station = replace(station, dispersion=used_curves, prior=named_prior("anisotropic"))
    codas = coda_correlations(model, events, noise, rng)
    if model.ground:  # ice rings too much for anything but a fit of the whole waveform
        prior = named_prior("ice" if model.vs.all() else "ice-shelf")
        used = codas if model.vs.all() else codas[:1]
        return replace(station, receiver_functions=(), autocorrelations=used, prior=prior), replace(
            station, dispersion=curves, autocorrelations=codas[len(used) :]
        )
    return station, Station(station.name, dispersion=curves, autocorrelations=codas)


def _like(model: LayeredModel, real: Station, seed: int) -> Station:
    """The real station is inverted first, for its gains and for what no model fits."""
    if (
        real.autocorrelations
        or real.constraints
        or real.other_waveforms
        or real.receiver_functions[1:]
    ):
        _log.warning(
            "%s: only its dispersion, its widest band of P and its events of S are copied",
            real.name,
        )
    record, rng = invert(real, seed=seed)._record, np.random.default_rng([seed, 3])
    fits = {fit.name: fit for fit in record.fits()}
    gains = [
        fits[name].attrs["gain"] if name in fits else 1.0 for name in ("rf_waveform", "hk_energy")
    ]
    # A huge stated error would give an impossible velocity, so none exceeds the largest real misfit.
    largest = {name: np.abs(fit.observed - fit.predicted).max() for name, fit in fits.items()}
    noise = {
        name: np.clip(rng.choice(fit.noise), -largest[name], largest[name])
        for name, fit in fits.items()
        if fit.noise is not None
    }
    found = Found(
        record.mean_model(), (gains[0], gains[1]), record.summary.settings["window"], noise
    )
    curves = {curve.name: curve for curve in real.dispersion[::-1]}
    if len(curves) < len(real.dispersion):
        _log.warning("%s: of the curves of one kind, only the first is copied", real.name)
    return replace(
        real,
        name=f"like {real.name}",
        dispersion=tuple(
            synthetic_curve(curve, model, found, real.options) for curve in [*curves.values()][::-1]
        ),
        receiver_functions=tuple(
            synthetic_events(band, model, found, rng) for band in inverted_bands(real)[-1:]
        ),
        s_receiver_functions=tuple(
            synthetic_events(band, model, found, rng) for band in real.s_receiver_functions[:1]
        ),
        waveform=real.waveform and synthetic_waveform(real.waveform, model, found, rng),
        autocorrelations=(),
        prior=real.prior if real.prior.name in prior_names() else default_prior(),
        bounds=real.bounds if real.prior.name in prior_names() else {},
    )


def synthesize(
    model: LayeredModel | PathLike,
    output: PathLike,
    *,
    seed: int = 0,
    events: int = 30,
    noise: float = 1.0,
    phase: str = "P",
    rotation: str = "ZR",
    reference: LayeredModel | PathLike | None = None,
    like: Station | PathLike | None = None,
    dip: tuple[float, float] | None = None,
    anisotropy: tuple[float, float, float] | None = None,
) -> Path:
    """Write a noisy station folder for a model, and return the path of its station file.

    Parameters
    ----------
    model : LayeredModel or path
        One model, or its file.
    output : path
        The folder for the results.
    seed : int
        The same seed gives the same result.
    events : int
        The number of earthquakes.
    noise : float
        Scales all errors from those of a good permanent station.
    phase : {"P", "S"}
        S adds its receiver functions to those of P.
    rotation : {"ZR", "LQ"}
        Of the receiver functions.
    reference : LayeredModel or path, optional
        The model that an amplification is relative to.
    like : Station or path, optional
        A real station whose periods, errors, rays and noise are copied. It is inverted first.
    dip : (float, float), optional
        Of the Moho, and the azimuth in which it deepens, in degrees.
    anisotropy : (float, float, float), optional
        Of the crystalline crust, in per cent; and the trend and the plunge of its axis, in degrees.

    Examples
    --------
    >>> mcinv.synthesize("out/demo/mean_model.txt", "out/synthetic", events=20).name
    'station.toml'
    """
    model, source = as_model(model)
    require_whole(seed=seed, events=events)
    if dip or anisotropy:
        numbers_within("the dip", dip[0] if dip else 0, (), 0, 30)
        numbers_within("the anisotropy", anisotropy[0] if anisotropy else 0, (), -20, 20)
        for angle in (*(dip or ())[1:], *(anisotropy or ())[1:]):
            numbers_within("an azimuth or a plunge", angle, (), -360, 360)
        model = replace(model, tilt=Tilt(*(dip or (0, 0)), *(anisotropy or ())))
    if model.tilt and (like or rotation != "ZR" or not model.moho):
        raise InputError(
            f"{source}: a dip or anisotropy needs a Moho and the rotation ZR, and excludes like"
        )
    if not 0 <= noise <= 20:
        raise InputError(f"noise must be between 0 and 20, not {noise}")
    if phase not in ("P", "S") or rotation not in ("ZR", "LQ"):
        raise InputError(f"phase must be P or S, and rotation ZR or LQ, not {phase} and {rotation}")
    base, other = (None, source) if reference is None else as_model(reference)
    real, rng = None if like is None else as_station(like), np.random.default_rng([seed, 2])
    if real and (events, noise, phase, rotation, reference) != (30, 1, "P", "ZR", None):
        raise InputError(
            "like takes the events, the noise and the kinds of data from that station, so give none"
        )
    claim = Output(
        output,
        "synthetic",
        [Path(source), Path(other), *(remarks_of(real).sources if real else ())],
    )
    try:
        station, optional = (
            (_like(model, real, seed), Station(""))
            if real
            else _everything(model, seed, events, noise)
        )
        if rotation == "LQ" and station.receiver_functions:
            station = replace(
                station,
                receiver_functions=(noisy_events(model, events, noise, rng, "P", rotation),),
            )
        if phase == "S":
            station = replace(
                station,
                s_receiver_functions=(noisy_events(model, events, noise, rng, "S", rotation),),
            )
        if base:
            station = replace(
                station,
                dispersion=(*station.dispersion, noisy_amplification(model, base, noise, rng)),
            )
    except ValueError as error:
        raise InputError(f"{source}: {error}") from None
    with claim.staged() as scratch:
        write_station(
            station,
            scratch,
            f"A synthetic station, with seed {seed}. The truth is in truth.json.",
            optional,
            is_screened=real is not None,
        )
        write_model(scratch / "true_model.txt", model)
        write_json(
            scratch / "truth.json", {"format_version": FORMAT_VERSION, **quantities_of(model)}
        )
    return claim.folder / "station.toml"


def demo(
    output: PathLike,
    *,
    seed: int = 0,
    jobs: int | None = None,
    report: bool = True,
    progress: bool = False,
) -> tuple[Posterior, dict[str, float]]:
    """Make a synthetic station in ``output/station`` and invert it. Returns the truth too.

    Parameters
    ----------
    output : path
        The folder for the results.
    seed : int
        The same seed gives the same result.
    jobs : int, optional
        The number of processes. The default is all cores on Linux, and one elsewhere.
    report : bool
        Whether to write report.html and its figures.
    progress : bool
        Whether to show progress.

    Examples
    --------
    >>> posterior, truth = mcinv.demo("out/trial", report=False)
    >>> posterior.reliable
    True
    """
    model = demo_model()
    require_whole(jobs=jobs)
    Output(output, "posterior", report=report)
    station = synthesize(model, Path(output) / "station", seed=seed)
    return invert(
        station, seed=seed, jobs=jobs, output=output, report=report, progress=progress
    ), quantities_of(model)
