"""From a station's reduced data to the terms of its likelihood."""

from collections.abc import Iterator

from mcinv.data.settings import Settings
from mcinv.data.station import Station
from mcinv.errors import Remarks
from mcinv.reduction.station import Reduction

from .autocorrelation import AutocorrelationTerm
from .constraints import Constraints
from .dispersion import Dispersion
from .energy import PAPER_WEIGHT, PaperEnergy
from .operator import Setting
from .reflections import Reflection, ReflectionEnergy
from .sectors import SectorsTerm
from .term import Term
from .waveform import WaveformTerm


def station_terms(
    station: Station, reduction: Reduction, settings: Settings, remarks: Remarks
) -> Iterator[Term]:
    """One term for each kind of data that the settings leave on."""
    errors = settings.error_model
    for key in dict.fromkeys((curve.wave, curve.mode) for curve in station.dispersion):
        curves = [curve for curve in station.dispersion if (curve.wave, curve.mode) == key]
        yield Dispersion(curves, settings.options, errors)
    setting = Setting((station.sensor_depth_m or 0) / 1000, settings.spherical)
    yield from (WaveformTerm(stack, errors, setting) for stack in reduction.stacks)
    yield from (SectorsTerm(stacks, errors, setting) for stacks in reduction.by_sector)
    for band in reduction.bands if settings.energy == "paper" else ():
        weight = (settings.energy_weight or PAPER_WEIGHT) / len(reduction.bands)
        yield (term := PaperEnergy(band.events, weight))
        remarks.notes.append(
            f"H-κ energy in the paper's form: a = {weight:g}, E_ref = {term.reference:.4f}"
        )
    shaped = [traces for traces in station.autocorrelations if traces.fit == "waveform"]
    for filtering in dict.fromkeys(traces.filtering for traces in shaped):
        yield AutocorrelationTerm([t for t in shaped if t.filtering == filtering], errors)
    if found := [Reflection(t, errors) for t in station.autocorrelations if t.fit == "energy"]:
        remarks.notes += [
            f"{item.title}: its clearest trough, at {item.lag:.2f} s, is {item.height:.1f} times the noise"
            for item in found
        ]
        yield ReflectionEnergy(found)
    if station.constraints:
        yield Constraints(station.constraints)
