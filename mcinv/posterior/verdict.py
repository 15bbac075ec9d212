"""Reasons why a result should not be used as it stands, in a seismologist's words."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from mcinv.forward.model import FloatArray, LayeredModel
from mcinv.forward.quantities import QUANTITIES
from mcinv.forward.receiver_functions import ReceiverFunctions
from mcinv.forward.travel_times import moho_times
from mcinv.likelihood.term import Fit
from mcinv.priors import Prior
from mcinv.sampling.diagnostics import ESS_LIMIT, R_HAT_LIMIT, is_free
from mcinv.stacking.reflections import SIGNIFICANT

from .statistics import describe, period_bins

# A data set is unfitted if it is missed both by more than its errors and by more than any layered
# model misses real data. Stated errors alone would condemn every station whose errors are tiny.
_TIMES_ERRORS = 2.5
_DISPERSION_MISS = 0.05  # km/s, rms
_ELLIPTICITY_MISS, _AMPLIFICATION_MISS = 0.15, 0.08
_DISCREPANCY = 0.005, 2.0  # Love over Rayleigh waves' mean miss: as a share, and over its error
_ODDS = 10.0  # at which the data ask for a drop in the mantle
_WAVEFORM_MISS = 0.35  # of the waveform's own rms
_AUTOCORRELATION_MISS = 0.75  # the same; sources and scattering leave much that no model fits
_CONSTRAINT_MISS = 3.5  # standard deviations
_IMPOSSIBLE_MISS = 0.12  # R/Z, rms; about twice the whole coda of an ordinary crust
# In log-likelihood: more than a search gains from noise, and under what a real Moho gives.
_MOHO_GAIN, _CODA_GAIN = 5.0, 10.0
_GUIDED = 2.0  # less is asked where surface waves leave a seventh of the depths to search
_CLEAR_REFLECTION = 4.5  # times the noise; noise alone reaches it once in a thousand
_NARROWED, _WIDEST = 0.75, 8.0  # the Moho's sd: as a share of the prior's, and in km
_SLOWEST_MANTLE = 4.15  # km/s; gabbro and mafic granulite reach about this
_DEEPEST = 75.0  # km; a Moho that runs past this is lost, not deep
_RIVAL = 0.05  # the probability at which a second Moho matters
_LOW_ENERGY = 0.6  # of the best classic stack
_CLEAR_MULTIPLES = 0.5  # correlation of the observed with the synthetic multiples
_MASKING = 1.0  # amplitude of the cover's reverberations around Ps, over the amplitude of Ps

# A 3-D model tells these reasons from the rest by their words, which stored results hold too.
# The first say that the data are fitted but leave a choice, and the second that they show nothing.
AMBIGUOUS = (
    "allow rival Mohos",
    "did not narrow the Moho",
    "piles against",
    "mask the Moho phases",
    "energy at the solution is low",
    "top of a fast lower crust",
)
UNINFORMED = "The data show no ", "No data bear on", "The autocorrelations are fitted"


def unconverged(parameters: Mapping[str, Mapping[str, float]]) -> list[str]:
    """The quantities whose R̂ or ESS fails the limits."""
    return [
        f"{name} (R̂ {item['r_hat']:.3f}, ESS {item['ess_bulk']:.0f})"
        for name, item in parameters.items()
        if item["sd"] > 0 and not (item["r_hat"] < R_HAT_LIMIT and item["ess_bulk"] >= ESS_LIMIT)
    ]


def misfit(fit: Fit) -> tuple[float, float]:
    """The rms of what the mean prediction misses, and of the stated errors.

    Picks at nearby periods are averaged first, since no model can fit their scatter.
    """
    residual, weights = fit.observed - fit.predicted.mean(axis=0), fit.sigma**-2.0
    if fit.attrs.get("kind") == "dispersion":
        bins = period_bins(fit.x)
        residual = np.bincount(bins, weights * residual) / np.bincount(bins, weights).astype(float)
        weights = np.bincount(bins, weights).astype(float)
    return float(np.sqrt(np.average(residual**2, weights=weights))), float(np.mean(weights) ** -0.5)


def unfitted(fits: Sequence[Fit]) -> Iterator[str]:
    for fit in fits:
        kind, title = fit.attrs.get("kind"), fit.attrs.get("title", fit.name)
        if kind == "constraint":
            means = fit.predicted.mean(axis=0)
            for name, mean, wanted, sd in zip(
                fit.attrs["quantities"].split(), means, fit.observed, fit.sigma, strict=True
            ):
                if abs(mean - wanted) > _CONSTRAINT_MISS * sd:
                    yield f"The constraint {name} = {wanted:g} ± {sd:g} is not fitted: the result is {mean:.3g}."
            continue
        if kind == "reflection":
            if (
                fit.attrs["clearest"] >= SIGNIFICANT
                and fit.attrs["height"] < _LOW_ENERGY * fit.attrs["clearest"]
            ):
                yield (
                    f"{title} is not at the clearest trough ({fit.attrs['lag']:.2f} s). That may be "
                    "another reflector or cycle, or the polarity or phase shift may be wrong."
                )
            continue
        miss, errors = misfit(fit)
        size = np.sqrt(np.average(fit.observed**2, weights=fit.sigma**-2.0))
        limits = {
            "dispersion": _DISPERSION_MISS,
            "ellipticity": _ELLIPTICITY_MISS,
            "amplification": _AMPLIFICATION_MISS,
            "waveform": _WAVEFORM_MISS * size,
            "s_waveform": _AUTOCORRELATION_MISS * size,  # it has no direct pulse to fit
            "autocorrelation": _AUTOCORRELATION_MISS * size,
        }
        if kind in ("waveform", "s_waveform") and miss > max(_IMPOSSIBLE_MISS, limits[kind]):
            yield (
                f"The amplitudes are impossible: no layered earth comes within {miss:.2f} rms of "
                "the receiver function."
            )
        elif miss > max(limits.get(str(kind), np.inf), _TIMES_ERRORS * errors):
            yield (
                f"{title} is not fitted: the models miss it by {miss:.3f} rms, against errors of "
                f"{errors:.3f}. Check the data and their units, or try a freer prior."
            )


def discrepancy(fits: Sequence[Fit]) -> Iterator[str]:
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
        yield (
            f"No isotropic model fits both Rayleigh and Love waves: the Love waves are {abs(gap):.1%} too "
            f"{'fast' if gap > 0 else 'slow'} beside the Rayleigh waves. Try the prior anisotropic."
        )


def lithosphere(prior: Prior, points: FloatArray, depth: FloatArray) -> dict[str, Any]:
    """Whether the data ask for the prior's drop in Vs, and its size and depth where there is one."""
    name = next(f"{unit.name}_drop" for unit in prior.units if unit.drop)
    drops = [
        p[..., prior.names.index(name)].ravel()
        if name in prior.names
        else np.full(p[..., 0].size, prior.ranges[name].low)
        for p in (points, prior.draw(4000))
    ]
    chance, before = (float(np.mean(values > 0)) for values in drops)
    if not 0 < before < 1:
        return {"text": "The prior leaves no choice of whether Vs drops in the mantle."}
    bounded = min(chance, 0.995)  # the draws cannot show more
    factor = bounded / (1 - bounded) * (1 - before) / before
    found: dict[str, Any] = {
        "probability": chance,
        "bayes_factor": factor,
        "asked_for": factor >= _ODDS,
    }
    odds = f"its probability goes from {before:.0%} to {chance:.0%}"
    if factor < _ODDS:
        return found | {
            "text": f"The data do not ask for a drop in the mantle's Vs: {odds}. Do not quote its depth."
        }
    size, there = (describe(values[drops[0] > 0]) for values in (drops[0], depth.ravel()))
    text = (
        f"The data ask for a drop in the mantle's Vs: {odds}. It is {size['mean']:.2f} ± "
        f"{size['sd']:.2f} km/s, at {there['q05']:.0f} to {there['q95']:.0f} km (90%)."
    )
    return found | {"drop": size, "depth": there, "text": text}


def multiples_match(fits: Sequence[Fit]) -> float:
    """The best correlation of observed with synthetic multiples; zero if they are not fitted."""
    pairs = [
        (f.observed / f.sigma, f.predicted.mean(axis=0) / f.sigma)
        for f in fits
        if f.attrs.get("kind") == "energy"
    ]
    return max((float(a @ b / np.sqrt((a @ a) * (b @ b) + 1e-300)) for a, b in pairs), default=0.0)


def low_energy(relative: float, match: float) -> Iterator[str]:
    """Sediment can spoil the classic energy of a true model, so matched multiples excuse it."""
    if relative < _LOW_ENERGY and match < _CLEAR_MULTIPLES:
        yield (
            f"The H-κ energy at the solution is low, {relative:.0%} of the best stack's: the "
            "receiver functions do not show this Moho's multiples."
        )


def is_seen(gain: float | None) -> bool:
    return gain is not None and gain >= _MOHO_GAIN


def unseen(fits: Sequence[Fit], gain: float | None) -> Iterator[str]:
    """No waveform is fitted exactly, and a Moho that is not seen settles where it does the least harm."""
    kinds = {fit.attrs.get("kind") for fit in fits}
    heights = [fit.attrs["height"] for fit in fits if fit.attrs.get("kind") == "reflection"]
    is_coda = not kinds & {"waveform", "s_waveform", "energy"}
    if max(heights, default=0) > _CLEAR_REFLECTION:
        return
    least = _CODA_GAIN if is_coda else _MOHO_GAIN - _GUIDED * ("dispersion" in kinds)
    if gain is not None and gain < least:
        yield (
            f"The data show no Moho: the {'autocorrelations' if is_coda else 'receiver functions'} are fitted "
            "about as well with no Moho at all. They may show the layers on top, but not the Moho's depth."
        )
    elif gain is None and heights:
        yield (
            f"The data show no clear Moho: its reflection is only {max(heights):.1f} times the "
            "noise, as noise itself can be."
        )


def unnarrowed(posterior: FloatArray, prior: FloatArray) -> Iterator[str]:
    if is_free(posterior) and posterior.std() > min(_NARROWED * prior.std(), _WIDEST):
        yield (
            f"The data did not narrow the Moho: its sd is {posterior.std():.1f} km, against the "
            f"prior's {prior.std():.1f} km."
        )


def too_slow(mantle_vs: FloatArray) -> Iterator[str]:
    if is_free(mantle_vs) and np.quantile(mantle_vs, 0.75) < _SLOWEST_MANTLE:
        yield (
            f"The rock under this interface has a Vs of only {mantle_vs.mean():.2f} km/s. Unless the mantle "
            "is unusually hot, this is the top of a fast lower crust, and the Moho lies deeper."
        )


def rivals(families: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    if 1 - families[0]["probability"] >= _RIVAL:
        listed = ", ".join(
            f"{f['parameters']['moho_depth']['mean']:.1f} ± {f['parameters']['moho_depth']['sd']:.1f} km "
            f"({f['probability']:.0%})"
            for f in families
        )
        yield f"The data allow rival Mohos: {listed}. Quote these families, not the mean between them."


def piled(
    posterior: Mapping[str, FloatArray], prior: Mapping[str, FloatArray], is_sound: bool
) -> Iterator[str]:
    """Quantities whose posterior is cut off, near its peak, at an end of the prior.

    Wider bounds help only a result that ``is_sound`` otherwise.
    """
    for name, values in posterior.items():
        if (
            name in ("crust_layers", "lab_depth")
            or not is_free(values)
            or values.std() > 0.75 * prior[name].std()
        ):
            continue  # the data say little, so the posterior just fills the prior
        for sign, end in (1, "lower"), (-1, "upper"):
            edge, near = np.quantile(sign * values, [0, 0.05])
            is_bare_rock = (
                name in ("sediment_thickness", "moho_width") and sign == 1 and edge < 0.05
            )
            # For a Gaussian that is cut at its peak, near - edge is 0.10 standard deviations.
            is_cut = near - edge < 0.15 * values.std()
            if is_cut and not is_bare_rock and edge <= np.quantile(sign * prior[name], 0.02):
                is_lost = not is_sound or (name == "moho_depth" and sign * edge > _DEEPEST)
                yield (
                    f"{QUANTITIES[name].label} piles against the prior's {end} bound, at "
                    f"{sign * edge:.3g}: "
                    + (
                        "nothing in the data holds it, and other bounds would not help."
                        if is_lost
                        else "the data want a value beyond it. Widen the bound under [prior]."
                    )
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


def masked(model: LayeredModel, gauss: float) -> Iterator[str]:
    if (ratio := masking(model, gauss)) > _MASKING:
        cover = "Water and sediment" if not model.vs[0] else "Ice" if model.ground else "Sediment"
        yield (
            f"{cover} reverberations mask the Moho phases: when Ps arrives they are {ratio:.1f} "
            "times its size, so the Moho hangs on how well they are modelled."
        )


def crowded(prior: Prior, points: FloatArray) -> Iterator[str]:
    """A mild warning, since more layers would add detail rather than move the Moho."""
    for name, (count, edges, _) in prior._counted.items():
        shares = np.bincount(points[..., count].round().astype(int).ravel()) / points[..., 0].size
        least = 2 / (prior.high - prior.low)[count]
        if shares.size == edges.size + 2 and shares[-1] == shares.max() > least:
            yield (
                f"The {name} is likeliest to have the most layers that the prior allows, {edges.size + 1}. "
                f"Raise {name}_layers under [prior]."
            )
