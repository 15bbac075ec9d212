"""The part of a verdict that rests on the draws alone: what they resolve, and what they leave open."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from mcinv.errors import Flag
from mcinv.formats.results.stored import Estimates
from mcinv.forward.model import FloatArray
from mcinv.forward.quantities import OF_THE_MOHO, OF_THE_SEDIMENT, OF_THE_TILT, QUANTITIES
from mcinv.priors import Prior
from mcinv.priors.prior import partitions_of
from mcinv.sampling.diagnostics import ESS_LIMIT, R_HAT_LIMIT, is_free

from .statistics import describe, modes

# Those whose bounds, where they cut the posterior, move the Moho.
_MOVE_THE_MOHO = (
    "moho_depth",
    "crust_vpvs",
    "crust_vp",
    "sediment_thickness",
    "ice_thickness",
    "water_thickness",
)
_MAY_BE_NONE = "moho_width", *OF_THE_SEDIMENT

# All of these are chosen.
_NARROWED, _WIDEST = 0.75, 8.0  # a resolved quantity's sd over the prior's; and the Moho's, in km
_FIRM = 0.4  # the same share, under which it is the data that push a quantity against a bound
_SLOWEST_MANTLE = 4.15  # km/s; gabbro and mafic granulite reach about this
_DEEPEST = 75.0  # km; a Moho that runs past this is lost, not deep
# The probability at which a second Moho matters, and twice that for other quantities.
_SECOND_MODE = 0.05
_BLUR = 0.05  # of the prior's sd: modes that are closer than a few times this are one
_ODDS = 10.0  # at which the data ask for a drop in the mantle


def has_converged(item: Mapping[str, float]) -> bool:
    return item["sd"] == 0 or (item["r_hat"] < R_HAT_LIMIT and item["ess_bulk"] >= ESS_LIMIT)


def unconverged(parameters: Estimates, unsettled: Collection[str]) -> Flag:
    """``unsettled`` are the quantities that fall short of the sampler's own, stricter rule for stopping.

    Walkers that are slow to cross between modes of the sediment or the tilt cast no doubt on a Moho that meets it.
    """
    slow = [
        f"{name} (R̂ {item['r_hat']:.3f}, ESS {item['ess_bulk']:.0f})"
        for name, item in parameters.items()
        if not has_converged(item)
    ]
    parts = {"the sediment": OF_THE_SEDIMENT, "dip and anisotropy": sum(OF_THE_TILT.values(), ())}
    parts = {part: names for part, names in parts.items() if set(names) & set(unsettled)}
    only = sum(parts.values(), ())
    is_apart = bool(unsettled) and set(unsettled) <= set(only)
    fully = f"fully{(' for ' + ', '.join(parts)) * is_apart}: the walkers still drift or move too slowly"
    which = f"for {', '.join(slow)}" if slow else fully
    return Flag(
        "not_converged",
        f"Sampling reached its cap and the chains have not converged {which}.",
        "Raise --max-steps, or use a prior with fewer parameters.",
        only if is_apart else None,
    )


def _listed(
    shares: Sequence[float], items: Sequence[Mapping[str, float]], form: str, unit: str
) -> str:
    return ", ".join(
        f"{item['mean']:{form}} ± {item['sd']:{form}}{unit} ({share:.0%})"
        for share, item in zip(shares, items, strict=True)
    )


def moho_modes(families: Sequence[Mapping[str, Any]]) -> Iterator[Flag]:
    shares = [family["probability"] for family in families]
    if 1 - shares[0] >= _SECOND_MODE:
        listed = _listed(shares, [f["parameters"]["moho_depth"] for f in families], ".1f", " km")
        advice = "Quote these modes, not the mean between them."
        yield Flag("rival_mohos", f"The Moho has several modes: {listed}.", advice, OF_THE_MOHO)


def slight_mode(families: Sequence[Mapping[str, Any]], moho: FloatArray) -> Iterator[Flag]:
    """A few distant draws may make most of the Moho's sd. That is no fault, and bears on nothing."""
    low, middle, high = np.quantile(moho, [0.16, 0.5, 0.84])
    is_far = np.abs(moho - middle) > 2.5 * (high - low)
    if 1 - families[0]["probability"] < _SECOND_MODE and moho.std() > 2**0.5 * moho[~is_far].std():
        text = (
            f"Most of the Moho's sd comes from {is_far.mean():.1%} of the draws, "
            f"near {np.median(moho[is_far]):.0f} km. "
            f"The rest give {moho[~is_far].mean():.2f} ± {moho[~is_far].std():.2f} km."
        )
        yield Flag("slight_mode", text, "Quote the 90% interval.", ())


def unresolved(name: str, posterior: FloatArray, prior: FloatArray) -> Iterator[Flag]:
    """A quantity that the data hardly narrow or, the Moho aside, leave with several modes."""
    if not is_free(posterior):
        return
    label, sd = QUANTITIES[name].label, posterior.std()
    if name != "moho_depth" and name not in ("crust_layers", "moho_width"):
        labels = modes(posterior, _BLUR * prior.std())
        if 1 - (shares := np.bincount(labels.ravel()) / labels.size)[0] >= 2 * _SECOND_MODE:
            unit = f" {QUANTITIES[name].units}".replace(" 1", "")
            items = [describe(posterior[labels == i]) for i in range(shares.size)]
            text = f"{label} has several modes: {_listed(shares.tolist(), items, '.3g', unit)}."
            yield Flag("rival_values", text, "Quote these, not the mean between them.", (name,))
            return
    if name == "moho_depth" and sd > min(_NARROWED * prior.std(), _WIDEST):
        text = f"The data did not narrow the Moho: its sd is {sd:.1f} km, against the prior's {prior.std():.1f} km."
        yield Flag("unresolved", text, "Add receiver functions or dispersion.", (name, "ps_time"))
    elif sd > _NARROWED * prior.std() and abs(posterior.mean() - prior.mean()) < prior.std():
        text = (
            f"{label} is much as the prior has it: its sd is {sd / prior.std():.0%} of the prior's."
        )
        yield Flag("unresolved", text, "Do not quote it as a measurement.", (name,))


def on_bound(name: str, posterior: FloatArray, prior: FloatArray, is_sound: bool) -> Iterator[Flag]:
    """A posterior that is cut off, near its peak, at an end of the prior.

    An inversion then tries wider ones, where they bear on the Moho. They help only a result that ``is_sound``
    otherwise, and whose data hold the quantity.
    """
    share = posterior.std() / (prior.std() + 1e-300)
    if name in ("crust_layers", "lab_depth") or not is_free(posterior) or share > _NARROWED:
        return
    for sign, end in (1, "lower"), (-1, "upper"):
        edge, near = np.quantile(sign * posterior, [0, 0.05])
        # For a Gaussian that is cut at its peak, near - edge is 0.10 standard deviations.
        is_cut = near - edge < 0.15 * posterior.std() and edge <= np.quantile(sign * prior, 0.02)
        if is_cut and not (name in _MAY_BE_NONE and sign == 1 and edge < 0.05):
            is_firm = share < _FIRM or name == "moho_depth"
            advice = "The data want a value beyond it. Widen the bound under [prior]."
            if not (is_sound and is_firm) or (name == "moho_depth" and sign * edge > _DEEPEST):
                advice = "The data hardly hold it: add data."
            text = f"{QUANTITIES[name].label} piles against the prior's {end} bound, at {sign * edge:.3g}."
            moved = OF_THE_MOHO if is_firm and name in _MOVE_THE_MOHO else ()
            yield Flag("on_bound", text, advice, (name, *moved))


def slow_mantle(mantle_vs: FloatArray) -> Iterator[Flag]:
    if is_free(mantle_vs) and np.quantile(mantle_vs, 0.75) < _SLOWEST_MANTLE:
        text = (
            f"The rock under this interface has a Vs of only {mantle_vs.mean():.2f} km/s. Unless the mantle "
            "is unusually hot, this is the top of a fast lower crust, and the Moho lies deeper."
        )
        yield Flag("slow_mantle", text, "Compare with a deeper range of moho_depth.", OF_THE_MOHO)


def crowded(prior: Prior, points: FloatArray) -> Iterator[Flag]:
    """More layers would add detail rather than move the Moho."""
    for name, (count, edges, _) in partitions_of(prior).items():
        shares = np.bincount(points[..., count].round().astype(int).ravel()) / points[..., 0].size
        least = 2 / (prior.high - prior.low)[count]
        if shares.size == edges.size + 2 and shares[-1] == shares.max() > least:
            text = f"The {name} is likeliest to have the most layers that the prior allows, {edges.size + 1}."
            yield Flag(
                "most_layers", text, f"Raise {name}_layers under [prior].", (f"{name}_layers",)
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
