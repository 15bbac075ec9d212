"""Chooses between a flat and a tilted crust where no prior is named, by a quick fit of R and T.

Harmonics alone cannot choose. Shallow scattering makes clear ones at most real stations, which no tilt explains,
while a gentle dip makes none that is clear at any one lag. So a crust of one layer under sediment is fitted at
every lag, with the tilts of the prior azimuthal. Here the basement too may be level.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logit, softmax
from threadpoolctl import threadpool_limits

from mcinv.data.settings import Settings, settled
from mcinv.data.station import Station, inverted_bands, stacks_of
from mcinv.errors import Remarks
from mcinv.likelihood.joint import LogPosterior
from mcinv.likelihood.operator import Setting
from mcinv.likelihood.sectors import SectorsTerm
from mcinv.priors import Prior, parse_prior
from mcinv.priors.catalogue import TILTED_PRIOR, with_tilt
from mcinv.priors.prior import is_unnamed
from mcinv.reduction.band import Band
from mcinv.reduction.station import reduced
from mcinv.sampling.search import quick_draws

_LIKELY = 0.75  # chosen: the probability of a tilt, from even odds, over which azimuthal is taken
_PRIOR_ODDS = 7  # of any tilt, since each of three is present half of the time
# Measured at real nodes: the sd of the log odds that one annealing gives, near that limit.
_SCATTER, _MOST_ANNEALINGS = 1.0, 12
_SIMPLE: dict[str, Any] = {
    "stack": ["sediment", "crust", "mantle"],
    "below": "half-space",
    "sediment": {
        "thickness": {"knee": 0.3, "bounds": [-1, 8]},
        "vs": [0.8, 3.0],
        "vpvs": "brocher",
        "loss_factor": 1,
    },
    "crust": {
        "bottom": [15, 80],
        "vs": {"mean": 3.6, "sd": 0.15, "bounds": [3.1, 4.1]},
        "vpvs": {"mean": 1.76, "sd": 0.065, "bounds": [1.55, 2.0]},
    },
    "mantle": {"vs": [4.2, 4.7], "vpvs": 1.79},
}


class Choice(NamedTuple):
    """With the station's ``inverted_bands``, and the probability of a tilt if there was a choice to make."""

    prior: Prior
    bands: list[Band]
    tilt_probability: float | None = None


def _annealed_probability(target: LogPosterior, rng: np.random.Generator) -> float:
    """Annealings are added until it is two Monte Carlo errors from the limit.

    One that misses a narrow tilt also finds less evidence, so each is weighted by its own.
    """
    shares, log_evidences = [], []
    for count in range(1, _MOST_ANNEALINGS + 1):
        points, log_evidence = quick_draws(target, rng)
        tilt = target.prior.models(points).tilt
        assert tilt
        shares.append(np.mean(np.any([tilt.dip, tilt.anisotropy, tilt.basement_dip], axis=0)))
        log_evidences.append(log_evidence)
        share = min(float(softmax(log_evidences) @ shares), 1.0)
        chance = share / (share + _PRIOR_ODDS * (1 - share))
        if abs(logit(chance) - logit(_LIKELY)) > 2 * _SCATTER / np.sqrt(count):
            break
    return chance


def _tilt_probability(
    station: Station, prior: Prior, band: Band, settings: Settings
) -> float | None:
    """That the Moho or the basement dips, or that there is anisotropy; None if the traces are too short."""
    settings = replace(settings, sectors=True, high_band=False)
    if not (stacks := reduced(station, [band], settings, Remarks()).by_sector):
        return None
    bounds = {"moho_depth": prior.ranges["moho_depth"], "basement_dip": [0, 25]}
    simple = with_tilt(parse_prior(_SIMPLE, TILTED_PRIOR)).with_bounds(bounds)
    setting = Setting((station.sensor_depth_m or 0) / 1000)
    target = LogPosterior(simple, [SectorsTerm(stacks[0], settings.error_model, setting)])
    target.validate(station.name)
    with threadpool_limits(1):  # so that the choice is the same wherever it is made
        return _annealed_probability(target, np.random.default_rng(0))


def chosen_prior(station: Station, prior: Prior, remarks: Remarks) -> Choice:
    """A prior that nobody named becomes azimuthal if a tilt is likely. A note says why."""
    settings = settled(station, [prior])
    bands = [Band(events, settings.error_model) for events in inverted_bands(station)]
    is_usual = (
        settings.error_model.by_direction and settings.waveform and settings.energy != "paper"
    )
    is_open = (
        is_unnamed(prior) and station.options.sectors is not False and not stacks_of(station, "P")
    )
    if not (is_usual and is_open and bands and (directions := bands[-1].directions)):
        return Choice(prior, bands)
    if (chance := _tilt_probability(station, prior, bands[-1], settings)) is None:
        return Choice(prior, bands)
    prior, harmonic = with_tilt(prior) if chance > _LIKELY else prior, directions[1]["harmonic"]
    why = f"a quick fit by back-azimuth gives a tilt a rough probability of {chance:.2f}"
    why += f"; {harmonic['text']}" * harmonic["stands_out"]
    remarks.notes.append(f"no prior is named, and {prior.name} is taken: {why}")
    return Choice(prior, bands, chance)
