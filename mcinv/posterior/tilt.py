"""What a posterior says of the Moho's dip and of azimuthal anisotropy."""

from collections.abc import Iterator, Sequence

import numpy as np

from mcinv.data.arrays import Group
from mcinv.errors import Flag
from mcinv.formats.results.stored import Summary
from mcinv.forward.quantities import OF_THE_TILT, QUANTITIES
from mcinv.likelihood.term import Fit

from .record import Record
from .statistics import describe

NAMES = sum(OF_THE_TILT.values(), ())
SURE = 0.9  # chosen: the probability from which a dip or an anisotropy is taken as found
# Chosen. An azimuth's sd, and a size's, are resolved under these shares of the prior's.
_POINTED, _NARROWED = 0.5, 0.75
_WORDS = {
    "dip": ("A dip of the Moho", "{mean:.0f} ± {sd:.0f}° towards"),
    "anisotropy": ("Anisotropy", "a split time of {mean:.2f} ± {sd:.2f} s, with the fast axis at"),
}


def probabilities(draws: Group) -> dict[str, float]:
    """Of each, as the share of the draws that have it."""
    return {kind: float(np.mean(draws[size].values > 0)) for kind, (size, _) in OF_THE_TILT.items()}


def is_found(info: Summary) -> bool:
    return any((info.probabilities or {}).get(kind, 0) > SURE for kind in OF_THE_TILT)


def described(draws: Group, fits: Sequence[Fit]) -> str:
    sentences = []
    for kind, chance in probabilities(draws).items():
        size, azimuth = (describe(draws[n].values, QUANTITIES[n].period) for n in OF_THE_TILT[kind])
        found = f": {_WORDS[kind][1].format(**size)} {azimuth['mean']:.0f} ± {azimuth['sd']:.0f}°"
        sentences.append(
            f"{_WORDS[kind][0]} has a probability of {chance:.2f}{found * (chance > SURE)}."
        )
    for attrs in [fit.attrs for fit in fits if "harmonics_rms" in fit.attrs][:1]:
        share = max(1 - (attrs["unexplained_rms"] / attrs["harmonics_rms"]) ** 2, 0)
        sentences.append(
            f"They explain {share:.0%} of the variance of the conversions' harmonics. The rest, "
            f"{attrs['unexplained_rms']:.3f} rms in R/Z, is other structure or scattering, and counts as noise."
        )
    return " ".join(sentences)


def unresolved(record: Record) -> Iterator[Flag]:
    """A size may be resolved to be none. An azimuth then means nothing."""
    for kind, names in OF_THE_TILT.items() if "moho_dip" in record.summary.parameters else ():
        for name, limit in zip(names, (_NARROWED, _POINTED), strict=True):
            period, chance = QUANTITIES[name].period, (record.summary.probabilities or {})[kind]
            before = describe(record.arrays.prior[name].values, period)["sd"]
            if record.summary.parameters[name]["sd"] > limit * before and (period or chance < SURE):
                text = f"{QUANTITIES[name].label} is not resolved."
                yield Flag("unresolved", text, "Add events from other back-azimuths.", (name,))
