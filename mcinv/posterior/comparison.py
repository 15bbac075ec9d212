"""Sets the results of several priors side by side."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mcinv.formats.results.stored import Ranking
from mcinv.forward.model import FloatArray
from mcinv.forward.quantities import QUANTITIES
from mcinv.likelihood.misfit import period_bins

from .record import Record
from .statistics import describe
from .text import cells, estimate, label, number

_TIE = 2.0  # Monte Carlo errors
_STRENGTHS = ((5, "very strong"), (3, "strong"), (1, "positive"), (0, "weak"))  # Kass & Raftery
_LITTLE_NARROWED = 0.75  # posterior sd over prior sd
_BAD_PARETO_K = 0.7


def independent_units(record: Record) -> FloatArray | None:
    """Log-likelihoods ``[chain, draw, unit]`` of pieces of data whose errors are independent.

    A waveform's samples are not, so its units are the whitened ones. Picks of one dispersion
    curve within 10% in period share their errors, and make one unit.
    """
    parts = []
    for fit in record.fits():
        if stored := record.arrays.log_likelihood.get(fit.name):
            values = stored.values * fit.attrs.get("weight", 1.0)
            if fit.attrs.get("x_label") == "Period (s)":
                bins = period_bins(fit.x)
                values = values @ np.eye(bins.max() + 1)[bins]
            parts.append(values)
    return np.concatenate(parts, axis=-1) if parts else None


def _predictive_fit(records: Mapping[str, Record]) -> dict[str, dict[str, float] | None]:
    from .arviz import loo

    found = {
        name: loo(units)
        for name, r in records.items()
        if (units := independent_units(r)) is not None
    }
    if not found:
        return dict.fromkeys(records)
    best = max((values for values, _ in found.values()), key=np.sum)
    return {
        name: {
            "elpd": float(values.sum()),
            "difference": float(np.sum(values - best)),
            "difference_sd": float(np.std(values - best) * np.sqrt(values.size)),
            "units": values.size,
            "doubtful_units": int(np.sum(k > _BAD_PARETO_K)),
        }
        for name, (values, k) in found.items()
    }


def _ranking_words(priors: Mapping[str, Mapping[str, Any]]) -> Iterator[str]:
    (best, top), *others = priors.items()
    for name, item in others:
        gap = top["log_evidence"] - item["log_evidence"]
        error = np.hypot(top["log_evidence_sd"], item["log_evidence_sd"])
        if item["tied_with_best"]:
            yield (
                f"{best} and {name} tie: their log evidence differs by {gap:.2f}, within the "
                f"Monte Carlo error of {error:.2f}."
            )
        else:
            strength = next(word for least, word in _STRENGTHS if gap >= least)
            yield (
                f"The data prefer {best} to {name} by {gap:.1f} ± {error:.2f} in log evidence, "
                f"which is {strength} support."
            )


def _conclusion(quantity: str, priors: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """A conclusion holds if each prior's mean lies within two sd of every other's."""
    items = {name: item["parameters"][quantity] for name, item in priors.items()}
    low, high = (pick(items, key=lambda name: items[name]["mean"]) for pick in (min, max))
    shift, units = items[high]["mean"] - items[low]["mean"], QUANTITIES[quantity].units
    agree = all(
        abs(a["mean"] - b["mean"]) <= 2 * a["sd"] or not a["sd"]
        for a in items.values()
        for b in items.values()
    )
    ratios = [
        item["narrowing"][quantity]
        for item in priors.values()
        if item["narrowing"][quantity] is not None
    ]
    span = f"{estimate(quantity, items[low])} under {low} to {estimate(quantity, items[high])} under {high}"
    moved = f"{number(quantity, shift)}{f' {units}' * (units != '1')}"
    if not ratios and np.isclose(shift, 0):
        holds, text = False, f"is fixed at {number(quantity, items[low]['mean'])} by every prior."
    elif not ratios or min(ratios) > _LITTLE_NARROWED:
        holds, text = False, f"is set by the priors, not by the data: from {span}."
    elif doubted := [name for name, item in items.items() if not item.get("resolved", True)]:
        holds, text = False, f"depends on the prior, which moves it by {moved}. It " * (not agree)
        text += f"is unresolved or flagged under {', '.join(doubted)}, so no mean of it should be quoted."
    elif agree:
        holds, text = True, f"holds under every prior: from {span}."
    else:
        holds, text = False, f"depends on the prior, which moves it by {moved}: from {span}."
    return {"holds": holds, "shift": shift, "text": f"{label(quantity)} {text}"}


def compared(records: Mapping[str, Record], evidence: Mapping[str, tuple[float, float]]) -> Ranking:
    names = sorted(records, key=lambda name: -evidence[name][0])
    (top, top_error), first = evidence[names[0]], records[names[0]]
    odds = np.exp([evidence[name][0] - top for name in names])
    shared = [
        q
        for q in first.summary.parameters
        if not QUANTITIES[q].period  # each prior's own report has its azimuths
        and all(q in r.summary.parameters for r in records.values())
    ]
    fits, priors = _predictive_fit(records), {}
    for name, weight in zip(names, odds / odds.sum(), strict=True):
        (value, error), info = evidence[name], records[name].summary
        before = records[name].arrays.prior
        priors[name] = {
            "log_evidence": value,
            "log_evidence_sd": error,
            "weight": float(weight),
            "tied_with_best": bool(
                name != names[0] and top - value < _TIE * np.hypot(error, top_error)
            ),
            **{
                key: getattr(info, key)
                for key in ("converged", "reliable", "reasons", "parameters")
            },
            "loo": fits[name],
            "shown": {q: cells(q, item, info.verdict)[0] for q, item in info.parameters.items()},
            "narrowing": {
                q: item["sd"] / float(before[q].values.std()) if item["sd"] else None
                for q, item in info.parameters.items()
            },
            "description": records[name].prior.description,
        }
    average = {}
    for quantity in shared:  # evenly spaced quantiles of each posterior, as many as its weight
        counts = {name: round(20_000 * priors[name]["weight"]) for name in names}
        average[quantity] = describe(
            np.concatenate(
                [
                    np.quantile(records[name][quantity], (np.arange(n) + 0.5) / max(n, 1))
                    for name, n in counts.items()
                ]
            )
        )
    flags = {
        name: [f for f in records[name].summary.verdict if f.code != "unresolved"] for name in names
    }
    own = {
        name: dict.fromkeys([*priors[name]["reasons"], *map(str, flags[name])]) for name in names
    }
    warnings = [f"{name}: {warning}" for name in names for warning in own[name]]
    warnings += [
        f"{name} has not converged, so its evidence may be wrong by more than its error."
        for name in names
        if not priors[name]["converged"]
    ]
    return Ranking(
        station=first.summary.station,
        priors=priors,
        ranking=list(_ranking_words(priors)),
        average=average,
        conclusions={quantity: _conclusion(quantity, priors) for quantity in shared},
        warnings=warnings + [w for w in first.summary.warnings if w not in own[names[0]]],
        extras={"data": [fit.attrs.get("title", fit.name) for fit in first.fits()]},
        energy=first.summary.settings["energy"] if first.summary.energy else "off",
    )


def ranking_rows(info: Ranking) -> list[list[str]]:
    rows = [["Prior", "Log evidence", "Weight", "LOO, from the best", "Doubtful LOO units"]]
    for name, item in info.priors.items():
        fit = item["loo"]
        loo = (
            [
                f"{fit['difference']:.1f} ± {fit['difference_sd']:.1f}",
                f"{fit['doubtful_units']} of {fit['units']}",
            ]
            if fit
            else ["", ""]
        )
        rows.append(
            [
                name,
                f"{item['log_evidence']:.2f} ± {item['log_evidence_sd']:.2f}"
                + " (tie)" * item["tied_with_best"],
                f"{item['weight']:.0%}",
                *loo,
            ]
        )
    return rows


def estimate_rows(info: Ranking) -> list[list[str]]:
    """The average is left out where any prior does not resolve the quantity."""
    columns = [item["shown"] for item in info.priors.values()]
    is_sound = {
        q: all("±" in c[q] and "flagged" not in c[q] for c in columns) for q in info.average
    }
    columns.append({q: estimate(q, item) for q, item in info.average.items() if is_sound[q]})
    names = dict.fromkeys(q for column in (info.average, *columns) for q in column)
    return [
        ["", *info.priors, "Weighted average"],
        *([label(q), *(c.get(q, "") for c in columns)] for q in names),
    ]


def narrowing_rows(info: Ranking) -> list[list[str]]:
    def cell(ratio: float | None) -> str:
        return "fixed" if ratio is None else f"{ratio:.0%}"

    return [
        ["", *info.priors],
        *(
            [label(q), *(cell(item["narrowing"][q]) for item in info.priors.values())]
            for q in info.average
        ),
    ]
