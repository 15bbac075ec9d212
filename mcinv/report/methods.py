"""Methods in words for a paper, with their references. methods.md has the wording."""

import re
from collections.abc import Sequence
from dataclasses import asdict
from functools import cache
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from mcinv.data.error_model import stored_errors
from mcinv.formats.earth.global_maps import CREDIT
from mcinv.formats.files import write_file
from mcinv.formats.results.stored import Summary
from mcinv.likelihood.term import Fit
from mcinv.posterior import text
from mcinv.priors.ranges import Range


def _in_words(fit: Fit) -> str:
    title, kind = fit.attrs.get("title", fit.name), fit.attrs.get("kind")
    span = f"{fit.x.min() + 0.0:.3g} to {fit.x.max():.3g} s"
    if kind == "constraint":
        rows = zip(fit.attrs["quantities"].split(), fit.observed, fit.sigma, strict=True)
        return "outside estimates of " + ", ".join(
            f"{name} ({mean:g} ± {sd:g})" for name, mean, sd in rows
        )
    if kind in ("reflection", "autocorrelation"):
        return f"autocorrelations ({title}) [@delph2019; @mroczek2021]"
    if kind == "energy":
        return f"the Moho's multiples, as in H-κ stacking [@zhu2000] ({span}, {title.rpartition(', ')[2]})"
    is_named = title.startswith(("Rayleigh", "Love", "S ", "P "))
    return f"{title if is_named else title[0].lower() + title[1:]} ({span})"


def _range_in_words(item: Range) -> str:
    shape = f", Gaussian {item.mean:g} ± {item.sd:g}" if np.isfinite(item.sd) else ""
    return f"{item.low:g} to {item.high:g}{shape}" + f", log-uniform over {item.knee:g}" * bool(
        np.isfinite(item.knee)
    )


def _changed_errors(info: Summary) -> dict[str, Any]:
    values = info.settings.get("error_model") or {}
    usual = asdict(stored_errors({"by_direction": values.get("by_direction", False)}))
    return {name: value for name, value in values.items() if value != usual.get(name, value)}


def _plain(line: str) -> str:
    """Users' text, kept from being read as Markdown, HTML or a citation."""
    return re.sub(r"([\\`*<>\[\]|@$])", r"\\\1", text.without_folders(line))


def _table(rows: Sequence[Sequence[str]]) -> str:
    lines = [rows[0], ["---"] * len(rows[0]), *rows[1:]]
    return "\n".join(f"| {' | '.join(map(_plain, line))} |" for line in lines)


@cache
def _macros() -> Any:
    loader = jinja2.PackageLoader("mcinv.report", ".")
    environment = jinja2.Environment(
        loader=loader, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    environment.globals |= {
        "text": text,
        "changed_errors": _changed_errors,
        "version": version("mcinv"),
    }
    environment.filters |= {"g": "{:g}".format, "plain": _plain, "table": _table}
    environment.filters |= {"in_words": _in_words, "range_in_words": _range_in_words}
    environment.tests |= {
        "is_global": lambda note: CREDIT in note,
        "is_advice": lambda note: "--attribute" in note,
    }
    return environment.get_template("methods.md").module


def write_methods(kind: str, folder: Path, *values: Any, stem: str = "") -> None:
    """methods.md and references.bib, for an inversion, a comparison or a model."""
    words = re.sub(r"\n{3,}", "\n\n", getattr(_macros(), kind)(*values))
    cited = set(re.findall(r"(?<!\\)@(\w+)", words))
    entries = (files(__package__) / "references.bib").read_text("utf-8").split("\n\n")
    write_file(folder / f"{stem}methods.md", words.strip() + "\n")
    used = [
        entry.strip() for entry in entries if entry.partition("{")[2].partition(",")[0] in cited
    ]
    write_file(folder / f"{stem}references.bib", "\n\n".join(used) + "\n")
