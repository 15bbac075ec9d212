"""Writes a 3-D model's files or, where none can be made, the page that says why."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mcinv.data.arrays import Group
from mcinv.formats.files import write_file, write_json
from mcinv.formats.results.netcdf import write_groups
from mcinv.formats.results.outputs import Output
from mcinv.formats.results.stored import GridSummary
from mcinv.formats.tables.table import write_csv
from mcinv.survey.members import Member
from mcinv.survey.outcomes import Row
from mcinv.survey.section import Section
from mcinv.survey.volume import Volume, station_row


def _write_stations(path: Path, rows: Sequence[Row]) -> None:
    cells = (["" if value != value else value for value in row.values()] for row in rows)
    write_csv(path, list(rows[0]), cells)


def _write_left_out_in_turn(path: Path, volume: Volume, names: list[str]) -> None:
    values = np.column_stack(
        [v for q in names for v in (volume.alone[q][0], *volume.checks[q].loo)]
    )
    headings = [
        "station",
        *(q + end for q in names for end in ("", "_predicted", "_difference_sd")),
    ]
    write_csv(
        path,
        headings,
        ([m.name, *row] for m, row in zip(volume.used, values.tolist(), strict=True)),
    )


def save_model(
    claim: Output,
    path: Path,
    volume: Volume,
    groups: Mapping[str, Group],
    headers: Mapping[str, Mapping[str, Any]],
    summary: GridSummary,
    sections: list[Section] | None,
    table: list[list[str]],
) -> None:
    """``groups`` and their ``headers`` go by what their file adds to the name. No ``sections``, no page."""
    cube, maps, stem, rows = groups[""], groups["_maps"], path.stem, volume.rows
    with claim.staged() as scratch:
        for end, group in groups.items():
            write_groups(scratch / f"{stem}{end}.nc", {"": group}, headers[end], classic=True)
        write_json(scratch / f"{stem}_summary.json", summary.content())
        _write_stations(scratch / f"{stem}_stations.csv", rows)
        _write_left_out_in_turn(
            scratch / f"{stem}_leave_one_out.csv", volume, list(summary.leave_one_out)
        )
        if sections is not None:
            from mcinv.report import explorer, pages
            from mcinv.report.maps import figures_of, section_panels
            from mcinv.report.methods import write_methods

            panels = section_panels(sections) | figures_of(volume)
            figures = pages.save_figures(panels, (volume, cube, maps), scratch / f"{stem}_figures")
            shown = explorer.explorer(
                volume.members,
                rows,
                path.with_suffix(".html"),
                (volume, cube, maps),
                [cut.ends for cut in sections],
            )
            page = pages.render(
                "model", name=stem, notes=summary.notes, rows=table, figures=figures, **shown
            )
            write_file(scratch / f"{stem}.html", page)
            recipes, has_global = (
                Counter(m.recipe for m in volume.used),
                any(m.map_cell > 1 for m in volume.used),
            )
            write_methods(
                "model",
                scratch,
                summary,
                recipes,
                table,
                "_ccp" in groups,
                has_global,
                stem=f"{stem}_",
            )


def save_failure(claim: Output, path: Path, members: list[Member], why: str, report: bool) -> Path:
    """The stations' table and map. Returns the one to look at."""
    rows = [station_row(member) for member in members]
    table, page = f"{path.stem}_stations.csv", f"{path.stem}.html"
    with claim.staged(adding=True) as scratch:
        _write_stations(scratch / table, rows)
        if report:
            from mcinv.report import explorer, pages

            shown = explorer.explorer(members, rows, path.with_suffix(".html"))
            write_file(
                scratch / page,
                pages.render("model", name=path.stem, notes=[why], rows=[], figures=[], **shown),
            )
    return path.with_name(page if report else table)
