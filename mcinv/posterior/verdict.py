"""The part of a verdict that rests on the fit: whether the models explain the data, and need a Moho to.

It asks each term what it is, and knows no particular observable.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import expit

from mcinv.errors import Flag
from mcinv.formats.results.stored import Estimates
from mcinv.forward.model import LayeredModel
from mcinv.forward.quantities import OF_THE_MOHO
from mcinv.forward.receiver_functions import ReceiverFunctions
from mcinv.forward.travel_times import moho_times
from mcinv.likelihood.term import CLEAR_SIGNAL, MOHO_GAIN, Fit, Term
from mcinv.reduction.energy import LEAST_OVER_CODA

from .moho import Support

Fitted = Sequence[tuple[Term, Sequence[Fit]]]  # each term with its fits

# All of these limits are chosen.
_DISCREPANCY = 0.005, 2.0  # Love over Rayleigh waves' mean miss: as a share, and over its error
# The least probability of a Moho, from even odds: "positive" evidence (Kass & Raftery 1995). `raw_earths` checks it.
LIKELY = 0.75
_LOW_ENERGY = 0.6  # of the best classic stack
_CLEAR_MULTIPLES = 0.5  # correlation of the observed with the synthetic multiples
_THICK_SEDIMENT = 0.5  # s of S time
_MASKING = 1.0  # amplitude of the sediment's reverberations around Ps, over the amplitude of Ps


def unfitted(fitted: Fitted, moho: float = 0.0) -> Iterator[Flag]:
    """``moho`` is its depth in km."""
    return (flag for term, fits in fitted for fit in fits for flag in term.unfitted(fit, moho))


def discrepancy(fitted: Fitted) -> Iterator[Flag]:
    """For an isotropic prior: whether it misses Love and Rayleigh waves on opposite sides."""
    found, is_missed = [], False
    for wave in "love", "rayleigh":
        own = [(t, f) for t, fits in fitted for f in fits if f.attrs.get("velocity_of") == wave]
        if not own:
            return
        shares = np.concatenate([f.observed / f.predicted.mean(axis=0) - 1 for _, f in own])
        errors = np.concatenate([f.sigma / f.observed for _, f in own])
        is_missed |= any(unfitted([(term, [fit]) for term, fit in own]))
        # Errors are shared between periods, so a curve counts as four values.
        found.append((np.average(shares, weights=errors**-2.0), np.median(errors) / 2))
    (love, love_error), (rayleigh, error) = found
    least = max(_DISCREPANCY[0], _DISCREPANCY[1] * np.hypot(love_error, error))
    if abs(gap := love - rayleigh) > least or is_missed:
        yield Flag(
            "anisotropic",
            f"No isotropic model fits both Rayleigh and Love waves: the Love waves are {abs(gap):.1%} too "
            f"{'fast' if gap > 0 else 'slow'} beside the Rayleigh waves.",
            "Try the prior anisotropic.",
        )


def low_energy(relative: float, match: float, over_coda: float) -> Iterator[Flag]:
    """Whether the solution passes over a classic peak that stands ``over_coda``.

    Sediment can spoil the classic energy of a true model, so matched multiples excuse it.
    """
    if relative < _LOW_ENERGY and match < _CLEAR_MULTIPLES and over_coda > LEAST_OVER_CODA:
        yield Flag(
            "low_energy",
            f"The H-κ energy at the solution is low, {relative:.0%} of the best stack's: the "
            "receiver functions do not show this Moho's multiples.",
            "Look at the events, and run hk --method reliability.",
            OF_THE_MOHO,
        )


def has_thick_sediment(parameters: Estimates) -> bool:
    """Whether there is so much that its own phases may make the classic stack's peak."""
    return parameters["sediment_time"]["q50"] > _THICK_SEDIMENT


def is_seen(support: Support | None, least_gain: float = MOHO_GAIN) -> bool:
    return bool(
        support and support.gain >= least_gain and expit(support.log_bayes_factor) >= LIKELY
    )


def unseen(fitted: Fitted, support: Support | None) -> Iterator[Flag]:
    """No waveform is fitted exactly, and a Moho that is not seen settles where it does the least harm."""
    heights = [f.attrs["height"] for _, fits in fitted for f in fits if "height" in f.attrs]
    if max(heights, default=0) > CLEAR_SIGNAL:
        return
    is_held = any(term.holds_moho for term, _ in fitted)
    seeing = [(term.least_gain(is_held), term.data_name) for term, _ in fitted if term.sees_moho]
    if support and not is_seen(support, min(seeing)[0]):
        yield Flag(
            "no_moho",
            f"The data show no Moho: the {min(seeing)[1]} are fitted about as well with no Moho at all. "
            f"One adds {support.gain:.1f} to the log-likelihood.",
            "Use only what they show of the layers on top, or add data.",
            OF_THE_MOHO,
        )
    elif not support and heights:
        yield Flag(
            "no_moho",
            f"The data show no clear Moho: its reflection is only {max(heights):.1f} times the "
            "noise, as noise itself can be.",
            "Stack more records, or add receiver functions.",
            OF_THE_MOHO,
        )


def masking(model: LayeredModel, gauss: float) -> float:
    """How strongly the near-surface layers ring when the Moho's Ps arrives, relative to that Ps."""
    if not model.basement:
        return 0.0
    ps = float(moho_times(model, 0.06).ps)
    synthetic = ReceiverFunctions(ps + np.linspace(-1.5, 1.5, 61), gauss, "quick")
    ringing = synthetic(model.above(model.depths[[model.basement]] + 1e-6), 0.06)[0]
    return float(
        np.sqrt(2 * np.mean(ringing**2)) / (np.max(synthetic(model, 0.06)[0] - ringing) + 1e-9)
    )


def masked(model: LayeredModel, gauss: float) -> Iterator[Flag]:
    if (ratio := masking(model, gauss)) > _MASKING:
        layers = "Water and sediment" if not model.vs[0] else "Ice" if model.ground else "Sediment"
        yield Flag(
            "masked",
            f"{layers} reverberations mask the Moho phases: when Ps arrives they are {ratio:.1f} "
            "times its size, so the Moho hangs on how well they are modelled.",
            "Compare priors, and add a narrower band or S receiver functions.",
        )
