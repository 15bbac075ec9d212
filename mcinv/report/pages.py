"""Self-contained HTML pages. Jinja escapes every value, so text from a file stays text."""

import base64
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from mcinv.formats.files import write_file
from mcinv.forward.quantities import QUANTITIES
from mcinv.numerics.circular import unwrapped
from mcinv.posterior import text
from mcinv.posterior.record import Record
from mcinv.sampling.diagnostics import error_of_mean, ess_tail

from .methods import write_methods
from .paper import write_tables
from .style import Panel


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("mcinv.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        finalize=lambda value: (
            text.without_folders(value) if type(value) is str and len(value) < 5000 else value
        ),
    )
    environment.globals["text"] = text
    return environment


def render(template: str, **values: Any) -> str:
    return _templates().get_template(f"{template}.html").render(**values)


def save_figures(
    panels: Mapping[str, Panel], subject: Any, folder: Path, also: str | None = None
) -> list[dict[str, str]]:
    """Write each figure as folder/NAME.png, and in the format ``also``. Returns what a page needs to embed them."""
    folder.mkdir(exist_ok=True)
    figures = []
    for name, panel in panels.items():
        if (figure := panel.draw(subject)) is not None:
            path = folder / f"{name}.png"
            figure.savefig(path, pil_kwargs={"compress_level": 1})
            if also:
                figure.savefig(path.with_suffix(f".{also}"))
            figures.append(
                {
                    "name": name,
                    "heading": panel.heading,
                    "caption": panel.caption,
                    "png": base64.b64encode(path.read_bytes()).decode(),
                }
            )
    return figures


def write_page(
    template: str,
    panels: Mapping[str, Panel],
    subject: Any,
    folder: Path,
    also: str | None = None,
    **values: Any,
) -> None:
    """folder/report.html, with the figures that the panels draw of ``subject``."""
    figures = save_figures(panels, subject, folder / "figures", also)
    write_file(folder / "report.html", render(template, figures=figures, **values))


def write_inversion(record: Record, folder: Path, also: str | None = None) -> None:
    from .inversion import FIGURES, free_names

    checks = {
        name: record.summary.parameters[name]
        | {"ess_tail": ess_tail(values), "mcse_mean": error_of_mean(values)}
        for name in free_names(record)
        for values in [unwrapped(record[name], QUANTITIES[name].period)]
    }
    write_page("inversion", FIGURES, record, folder, also, info=record.summary, diagnostics=checks)
    write_tables(record, folder)
    write_methods("inversion", folder, record)
