"""A station's options, settled once for the priors under which it is inverted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from mcinv.priors import Prior
from mcinv.priors.prior import is_tilted

from .error_model import ErrorModel, changed
from .station import Options, Station, traces_of


@dataclass(frozen=True)
class Settings:
    """``Options`` with nothing left open, but for a ``window`` and an ``energy_weight`` that the data set."""

    spherical: bool
    attenuation: bool
    backend: Literal["numba", "disba"]
    waveform: bool
    window: float | None
    energy: Literal["matched", "paper", "off"]
    energy_weight: float | None
    errors: Literal["shared", "independent"]
    model_error: float
    high_band: bool
    error_model: ErrorModel
    sectors: (
        bool  # whether R and T are fitted by back-azimuth and slowness, in place of their stack
    )

    @property
    def options(self) -> Options:
        """Those that give these settings again, under any prior."""
        return Options(**vars(self))


def _rings_over_s(station: Station, errors: ErrorModel) -> bool:
    """Whether there are S receiver functions, which P ones that ring would overrule."""
    sizes = [
        np.sqrt(np.mean(np.median(np.atleast_2d(np.nan_to_num(t.amplitude)), axis=0)[late] ** 2))
        for t in traces_of(station)
        if t.phase == "P" and (late := (t.time > errors.direct_p_end) & (t.time < 12)).any()
    ]
    has_s = any(traces.phase == "S" for traces in traces_of(station))
    return has_s and max(sizes, default=0) > errors.ringing_rms


def _error_model(station: Station, priors: Sequence[Prior]) -> ErrorModel:
    """Unless the options say, errors are shared if any of the priors takes them so."""
    given = station.options.error_model
    if isinstance(given, ErrorModel):
        return given
    asked = [station.options.errors or prior.errors for prior in priors]
    errors = changed(ErrorModel() if "shared" in asked else ErrorModel.independent(), given or {})
    is_at_sea = any(prior.units[0].role == "water" for prior in priors)
    rings = is_at_sea or ("shared" in asked and _rings_over_s(station, errors))
    is_stated = "model_error" in (given or {})
    return replace(errors, model_error=errors.ringing_error) if rings and not is_stated else errors


def settled(station: Station, priors: Sequence[Prior]) -> Settings:
    """One set for all of the priors, so that each is given the same data."""
    options, errors = station.options, _error_model(station, priors)
    if options.model_error is not None:
        errors = replace(errors, model_error=options.model_error)
    # Only sediment that attenuates can predict the high band.
    attenuates = all(any(unit.loss_factor for unit in prior.units) for prior in priors)
    open_ones: dict[str, Any] = {
        "errors": options.errors or ("shared" if errors.by_direction else "independent"),
        "model_error": errors.model_error,
        "high_band": attenuates if options.high_band is None else options.high_band,
        "error_model": errors,
        "sectors": any(map(is_tilted, priors)) if options.sectors is None else options.sectors,
    }
    return Settings(**vars(options) | open_ones)
