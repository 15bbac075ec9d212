"""The part of a verdict that rests on the fit: whether the models explain the data, and need a Moho to."""

from collections.abc import Iterator, Sequence

import numpy as np

from mcinv.errors import Flag
from mcinv.formats.stored import Estimates
from mcinv.forward.model import LayeredModel
from mcinv.forward.quantities import OF_THE_COVER
from mcinv.forward.receiver_functions import ReceiverFunctions
from mcinv.forward.travel_times import moho_times
from mcinv.likelihood.term import Fit
from mcinv.stacking.core import LEAST_OVER_CODA

from .parts import Support
from .resolution import OF_THE_MOHO
from .statistics import period_bins

# All of these limits are chosen.
# A data set is unfitted if it is missed both by more than its errors and by more than any layered
# model misses real data. Stated errors alone would condemn every station whose errors are tiny.
_TIMES_ERRORS = 2.5
_MISS = {
    "dispersion": 0.05,
    "ellipticity": 0.15,
    "amplification": 0.08,
}  # rms, in km/s or as a ratio
# Of a trace's own rms. With no direct pulse, much is left that no model fits.
_MISS |= {"waveform": 0.35, "s_waveform": 0.75, "autocorrelation": 0.75}
# In km/s: about a wavelength for each second of period. A surface wave feels next to nothing deeper.
_DEPTH_PER_PERIOD = 4.0
_SHALLOW = *OF_THE_COVER, "crust_vp"
_DISCREPANCY = 0.005, 2.0  # Love over Rayleigh waves' mean miss: as a share, and over its error
_CONSTRAINT_MISS = 3.5  # standard deviations
_IMPOSSIBLE_MISS = 0.12  # R/Z, rms; about twice the whole coda of an ordinary crust
# The least log Bayes factor for a Moho: "positive" evidence on the scale of Kass & Raftery (1995).
# At the tuning seeds of `raw_earths`, 3% of crusts with no Moho pass it and every other flag.
_POSITIVE = 1.0
# With no surface waves to hold it, a Moho can stand in for whatever else the layers miss. It must then
# also gain this much in log-likelihood: more than a search gains from noise, and under what a real Moho gives.
_MOHO_GAIN, _CODA_GAIN = 5.0, 10.0
_CLEAR_REFLECTION = 4.5  # times the noise; noise alone reaches it once in a thousand
_LOW_ENERGY = 0.6  # of the best classic stack
_CLEAR_MULTIPLES = 0.5  # correlation of the observed with the synthetic multiples
_COVERED = 0.5  # s of S time
_MASKING = 1.0  # amplitude of the cover's reverberations around Ps, over the amplitude of Ps


def misfit(fit: Fit, first: float = -np.inf) -> tuple[float, float]:
    """The rms of what the mean prediction misses, and of the stated errors.

    Picks at nearby periods are averaged first, since no model can fit their scatter.
    Only periods or times from ``first`` on count.
    """
    used = fit.x >= first
    residual, weights = (fit.observed - fit.predicted.mean(axis=0))[used], fit.sigma[used] ** -2.0
    if fit.attrs.get("kind") == "dispersion":
        bins = period_bins(fit.x[used])
        residual = np.bincount(bins, weights * residual) / np.bincount(bins, weights).astype(float)
        weights = np.bincount(bins, weights).astype(float)
    return float(np.sqrt(np.average(residual**2, weights=weights))), float(np.mean(weights) ** -0.5)


def _unfitted_constraints(fit: Fit) -> Iterator[Flag]:
    rows = fit.attrs["quantities"].split(), fit.predicted.mean(axis=0), fit.observed, fit.sigma
    for name, mean, wanted, sd in zip(*rows, strict=True):
        if abs(mean - wanted) > _CONSTRAINT_MISS * sd:
            text = f"The constraint {name} = {wanted:g} ± {sd:g} is not fitted: the result is {mean:.3g}."
            yield Flag("not_fitted", text, "Check it against the other data and the prior.")


def _missed(fit: Fit, limit: float, moho: float) -> Iterator[Flag]:
    """A map averages the cover over tens of km, so under a basin its short periods may fit no one model."""
    (miss, errors), first = misfit(fit), moho / _DEPTH_PER_PERIOD
    text = f"{fit.attrs.get('title', fit.name)} is not fitted"
    sizes = f"the models miss it by {miss:.3f} rms, against errors of {errors:.3f}."
    if fit.attrs.get("kind") == "dispersion" and np.mean(fit.x >= first) >= 0.5:
        miss, errors = misfit(fit, first)
        if miss < max(limit, errors):
            advice = "Those periods do not reach the Moho. Check them, or leave them out."
            yield Flag("not_fitted", f"{text} under {first:.0f} s: {sizes}", advice, _SHALLOW)
            return
    yield Flag(
        "not_fitted", f"{text}: {sizes}", "Check the data and their units, or try a freer prior."
    )


def unfitted(fits: Sequence[Fit], moho: float = 0.0) -> Iterator[Flag]:
    """``moho`` is its depth in km."""
    for fit in fits:
        kind, title = str(fit.attrs.get("kind")), fit.attrs.get("title", fit.name)
        miss, errors = misfit(fit)
        size = np.sqrt(np.average(fit.observed**2, weights=fit.sigma**-2.0))
        limit = _MISS.get(kind, np.inf) * (size if "waveform" in kind or "correl" in kind else 1)
        if kind == "constraint":
            yield from _unfitted_constraints(fit)
        elif kind == "reflection":
            clearest = fit.attrs["clearest"]
            if clearest >= _CLEAR_REFLECTION and fit.attrs["height"] < _LOW_ENERGY * clearest:
                text = (
                    f"{title} is not at the clearest trough ({fit.attrs['lag']:.2f} "
                    "s), which may be another reflector or cycle."
                )
                yield Flag(
                    "other_trough", text, "Check polarity, phase_shift and mute.", OF_THE_MOHO
                )
        elif "waveform" in kind and miss > max(_IMPOSSIBLE_MISS, limit, _TIMES_ERRORS * errors):
            text = (
                "The amplitudes are impossible: no layered earth comes within "
                f"{miss:.2f} rms of the receiver function."
            )
            yield Flag(
                "impossible_amplitudes",
                text,
                "Check its scale, its components and its deconvolution.",
            )
        elif miss > max(limit, _TIMES_ERRORS * errors):
            yield from _missed(fit, limit, moho)


def discrepancy(fits: Sequence[Fit]) -> Iterator[Flag]:
    """For an isotropic prior: whether it misses Love and Rayleigh waves on opposite sides."""
    found, is_missed = [], False
    for wave in "love", "rayleigh":
        if not (
            own := [
                f for f in fits if f.name.startswith(wave) and f.attrs.get("kind") == "dispersion"
            ]
        ):
            return
        shares = np.concatenate([f.observed / f.predicted.mean(axis=0) - 1 for f in own])
        errors = np.concatenate([f.sigma / f.observed for f in own])
        is_missed |= any(unfitted(own))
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


def multiples_match(fits: Sequence[Fit]) -> float:
    """The best correlation of observed with synthetic multiples; zero if they are not fitted."""
    pairs = [
        (f.observed / f.sigma, f.predicted.mean(axis=0) / f.sigma)
        for f in fits
        if f.attrs.get("kind") == "energy"
    ]
    return max((float(a @ b / np.sqrt((a @ a) * (b @ b) + 1e-300)) for a, b in pairs), default=0.0)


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


def is_covered(parameters: Estimates) -> bool:
    """Whether there is so much sediment that its own phases may make the classic stack's peak."""
    return parameters["sediment_time"]["q50"] > _COVERED


def is_seen(support: Support | None, least_gain: float = _MOHO_GAIN) -> bool:
    return bool(support and support.gain >= least_gain and support.log_bayes_factor >= _POSITIVE)


def unseen(fits: Sequence[Fit], support: Support | None) -> Iterator[Flag]:
    """No waveform is fitted exactly, and a Moho that is not seen settles where it does the least harm."""
    kinds = {fit.attrs.get("kind") for fit in fits}
    heights = [fit.attrs["height"] for fit in fits if fit.attrs.get("kind") == "reflection"]
    is_coda = not kinds & {"waveform", "s_waveform", "energy"}
    if max(heights, default=0) > _CLEAR_REFLECTION:
        return
    least = _CODA_GAIN if is_coda else 0.0 if "dispersion" in kinds else _MOHO_GAIN
    if support and not is_seen(support, least):
        yield Flag(
            "no_moho",
            f"The data show no Moho: the {'autocorrelations' if is_coda else 'receiver functions'} are fitted "
            "about as well with no Moho at all.",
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
    """How strongly the cover rings when the Moho's Ps arrives, relative to that Ps."""
    if not model.basement:
        return 0.0
    ps = float(moho_times(model, 0.06).ps)
    synthetic = ReceiverFunctions(ps + np.linspace(-1.5, 1.5, 61), gauss, "quick")
    cover = synthetic(model.above(model.depths[[model.basement]] + 1e-6), 0.06)[0]
    return float(
        np.sqrt(2 * np.mean(cover**2)) / (np.max(synthetic(model, 0.06)[0] - cover) + 1e-9)
    )


def masked(model: LayeredModel, gauss: float) -> Iterator[Flag]:
    if (ratio := masking(model, gauss)) > _MASKING:
        cover = "Water and sediment" if not model.vs[0] else "Ice" if model.ground else "Sediment"
        yield Flag(
            "masked",
            f"{cover} reverberations mask the Moho phases: when Ps arrives they are {ratio:.1f} "
            "times its size, so the Moho hangs on how well they are modelled.",
            "Compare priors, and add a narrower band or S receiver functions.",
        )
