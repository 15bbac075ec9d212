"""A result in plain words, for the terminal and for ``repr``."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from mcinv.errors import Flag
from mcinv.formats.results.stored import Estimates, Summary
from mcinv.forward.quantities import QUANTITIES

_NOISY = 3.0  # chosen: the noise scale that deserves a sentence


def label(name: str) -> str:
    quantity = QUANTITIES[name]
    return quantity.label + ("" if quantity.units == "1" else f" ({quantity.units})")


def number(name: str, value: float) -> str:
    digits = {"km": 2, "s": 2, "%": 1, "°": 1}.get(
        QUANTITIES[name].units, 1 if name == "crust_layers" else 3
    )
    return f"{value:.{digits}f}"


def estimate(name: str, item: Mapping[str, float]) -> str:
    return f"{number(name, item['mean'])} ± {number(name, item['sd'])}"


def interval(name: str, item: Mapping[str, float]) -> str:
    return f"{number(name, item['q05'])} to {number(name, item['q95'])}"


def aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def cells(name: str, item: Mapping[str, float], flags: Sequence[Flag]) -> list[str]:
    """The estimate, unless it would mislead, and the interval."""
    codes = {flag.code for flag in flags if flag.quantities and flag.bears_on(name)}
    if codes & {"no_moho", "unresolved", "rival_values"}:
        return ["several modes" if "rival_values" in codes else "unresolved", interval(name, item)]
    return [estimate(name, item) + " (flagged)" * bool(codes), interval(name, item)]


def answer_rows(
    parameters: Estimates,
    families: Sequence[Mapping[str, Any]] = (),
    flags: Sequence[Flag] = (),
    truth: Mapping[str, float] | None = None,
) -> list[list[str]]:
    """The table of the answer, headings first. The Moho's modes get a column each, and no mean."""
    if len(families) > 1 and not any(flag.code == "no_moho" for flag in flags):
        rows = [["", *(f"Mode {i} ({f['probability']:.0%})" for i, f in enumerate(families, 1))]]
        for name in parameters:
            items = (family["parameters"].get(name) for family in families)
            own = (
                cells(name, item, flags)[0].removesuffix(" (flagged)") if item else ""
                for item in items
            )
            rows.append([label(name), *own])
    else:
        rows = [["", "Estimate", "90% interval"]]
        rows += [[label(name), *cells(name, item, flags)] for name, item in parameters.items()]
    if truth:
        for row, cell in zip(
            rows, ["Truth", *(number(n, truth.get(n, 0)) for n in parameters)], strict=True
        ):
            row.insert(1, cell)
    return rows


def moho_text(info: Summary) -> str:
    """The probability that the data show a Moho, if the result has one."""
    if "moho" not in (info.probabilities or {}):
        return ""
    (_, value, error), chance = (
        info.extras["moho_support"].values(),
        (info.probabilities or {})["moho"],
    )
    shown = (
        "over 0.999"
        if chance > 0.999
        else f"{chance:.2f} (ln Bayes factor {value:.1f} ± {error:.1f})"
    )
    score = " Some data are weighted, so the posterior is a tempered one and that is only a score."
    return f"The probability that the data show a Moho is {shown}." + score * (
        "tempered" in info.extras
    )


def noise_remarks(info: Summary) -> list[str]:
    """A sentence for each data set that scatters far more than its errors say."""
    scales = {
        name: fit["noise_scale"]["q50"]
        for name, fit in (info.fits or {}).items()
        if "noise_scale" in fit
    }
    return [
        f"The data {name} scatter about the models {scale:.0f} times as much as their stated errors. "
        "Those errors are too small, or leave out what no layered model fits. The data are weighed by "
        "the scatter, so the error bars allow for it."
        for name, scale in scales.items()
        if scale > _NOISY
    ]


def without_folders(note: str) -> str:
    """Absolute paths cut down to their last part, for a page that will be passed on."""
    return re.sub(r"(?<![\w/.*)\]])(?:[A-Za-z]:\\|/)(?:[^\s/\\:]+[/\\])+(?=\S)", "", note)


def criteria_rows(criteria: Sequence[Mapping[str, Any]]) -> list[list[str]]:
    rows = [
        [f"{c['number']}. {c['criterion']}", "passed" if c["passed"] else "FAILED", c["value"]]
        for c in criteria
    ]
    return [["Criterion", "Verdict", "Value"], *rows]


def status(info: Summary) -> str:
    words = ["reliable" if info.reliable else "NOT reliable"]
    if info.settings.get("sampler") == "wu2024":
        words.insert(0, "a selected ensemble, not a posterior")
    elif info.converged is not None:
        words.insert(0, "converged" if info.converged else "NOT converged")
    if "criteria_passed" in info.extras:
        words.append(f"{info.extras['criteria_passed']} of 10 criteria passed")
    return "; ".join(words)


def directions_text(info: Summary, always: bool = True) -> str:
    """What changes with back-azimuth, and what explains it. Unless ``always``, nothing where nothing stands out."""
    found = info.directions or {"text": "", "suggests": []}
    harmonic = found.get("harmonic", {"stands_out": False})
    if "tilt" in info.extras:
        seen = (
            [f"{harmonic['text'][0].upper()}{harmonic['text'][1:]}."]
            if harmonic["stands_out"]
            else []
        )
        return " ".join([*seen, info.extras["tilt"]["text"]])
    if harmonic["stands_out"] or found["suggests"]:
        if "quick_fit" not in info.extras:
            return f"{found['text']} Here that counts as noise; the prior azimuthal would try to fit it."
        return (
            f"{found['text']} A quick fit finds no dip or anisotropy that explains that, so it counts as noise. "
            "The prior azimuthal searches further."
        )
    return found["text"] * always


def describe_result(info: Summary, truth: Mapping[str, float] | None = None) -> str:
    rows = answer_rows(info.parameters, info.families, info.verdict, truth)
    lines = [f"{info.station}: {status(info)}", *aligned(rows)]
    scales = [
        f"{name} {fit['noise_scale']['q50']:.1f}"
        for name, fit in (info.fits or {}).items()
        if "noise_scale" in fit
    ]
    lines += (
        [f"Depths are below {info.extras['depth_datum']}."] if "depth_datum" in info.extras else []
    )
    lines += [info.extras["lithosphere"]["text"]] if "lithosphere" in info.extras else []
    lines += [f"Noise over stated errors: {', '.join(scales)}"] * bool(scales)
    lines += noise_remarks(info)
    lines += aligned(criteria_rows(info.extras.get("criteria", []))[1:])
    lines += filter(None, [moho_text(info), directions_text(info, always=False)])
    lines += (
        info.notes
        if info.method
        else [f"T{n[1:]}" for n in info.notes if n.startswith("there is no dispersion")]
    )
    return "\n".join([*lines, *(f"Warning: {warning}" for warning in info.warnings)])
