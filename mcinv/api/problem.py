"""The road from a station to its posterior density: settle the options, reduce the events, make the terms."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from mcinv.data.settings import Settings, settled
from mcinv.data.station import (
    Station,
    remarks_of,
    traces_of,
    with_remarks,
)
from mcinv.errors import InputError, Remarks
from mcinv.formats.earth.global_maps import ADD_MAPS
from mcinv.formats.earth.prior_files import is_at_sea, other_prior, remark_on_water
from mcinv.formats.files import PathLike
from mcinv.forward.surface_waves import RATIOS
from mcinv.likelihood.joint import LogPosterior
from mcinv.likelihood.station import station_terms
from mcinv.likelihood.term import Term
from mcinv.priors import Prior
from mcinv.reduction.station import Reduction, reduced

from .choice import chosen_prior


class Problem(NamedTuple):
    """``station`` has the options that were used, and all the remarks. ``tilt_probability`` is what chose the prior."""

    target: LogPosterior
    station: Station
    reduction: Reduction
    tilt_probability: float | None


def prepare(station: Station, prior: PathLike | Prior | None, terms: Sequence[Term]) -> Problem:
    """The density is tried out once, so that bad input is found before any sampling."""
    remarks = remarks_of(station)
    chosen = station.prior if prior is None else other_prior(prior, station, remarks)
    chosen, bands, tilt_probability = chosen_prior(station, chosen, remarks)
    settings = settled(station, [chosen])
    reduction = reduced(station, bands, settings, remarks)
    target = LogPosterior(chosen, [*station_terms(station, reduction, settings, remarks), *terms])
    if not target.terms and traces_of(station):
        raise InputError(f"{station.name}: [likelihood] turns off all the data that there are")
    _note_assumptions(station, chosen, settings, remarks)
    _warn_of_limits(station, chosen, settings, remarks)
    target.validate(station.name)
    station = replace(station, options=replace(settings.options, window=reduction.window))
    return Problem(target, with_remarks(station, remarks), reduction, tilt_probability)


def _note_assumptions(station: Station, prior: Prior, settings: Settings, remarks: Remarks) -> None:
    moho = prior.ranges.get("moho_depth")
    remarks.notes.append(
        f"prior {prior.name}: {len(prior.names)} free parameters"
        + (f"; Moho between {moho.low:g} and {moho.high:g} km" if moho else "")
    )
    remark_on_water(prior, station.elevation_m, remarks)
    if settings.model_error and traces_of(station):
        remarks.notes.append(
            f"{settings.model_error:.0%} of a P receiver function's size is added to its errors, for what layers miss"
        )
    if settings.errors == "independent":
        remarks.notes.append(
            "errors are taken as independent, so the error bars hold only for an earth that the prior "
            'can represent; errors = "shared" under [likelihood] allows for more'
        )
    if depth := station.sensor_depth_m:
        remarks.notes.append(
            f"receiver functions are predicted for a sensor at a depth of {depth:g} m"
        )
    if not station.dispersion and traces_of(station):
        remarks.notes.append(
            f"there is no dispersion, so the velocities come mostly from the prior. {ADD_MAPS}"
        )
    if station.dispersion:
        earth = "spherical" if settings.spherical else "flat"
        remarks.notes.append(
            f"surface waves on a {earth} earth, with{'out' * (not settings.attenuation)} attenuation"
        )


def _warn_of_limits(station: Station, prior: Prior, settings: Settings, remarks: Remarks) -> None:
    remarks.warnings += [
        f"{curve.name} has no σ: the noise is inferred, starting from {settings.error_model.dispersion_sigma}"
        for curve in station.dispersion
        if curve.sigma is None
    ]
    if is_at_sea(prior) and any(t.fit == "energy" for t in station.autocorrelations):
        remarks.warnings.append(
            'the reflection energy takes no account of the water\'s echoes; on the sea floor, set fit = "waveform"'
        )
    has_ratios = any(curve.kind in RATIOS for curve in station.dispersion)
    if station.sensor_depth_m and (
        station.autocorrelations or has_ratios or settings.energy == "paper"
    ):
        remarks.warnings.append(
            "autocorrelations, H/V, amplification and the paper's energy take the sensor as at the surface"
        )
    is_isotropic = not any(unit.anisotropy for unit in prior.units)
    if is_isotropic and len({c.wave for c in station.dispersion}) > 1 and not traces_of(station):
        remarks.warnings.append(
            "With only Love and Rayleigh waves, radial anisotropy can pass for a low Vp/Vs or a shallow "
            "Moho. Compare with the prior anisotropic."
        )
