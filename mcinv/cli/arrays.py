"""Commands that work on many stations."""

from pathlib import Path
from typing import Annotated, Any

import typer

import mcinv
from mcinv.errors import InputError

from .app import Jobs, MaxSteps, Output, Report, Scheduler, Seed, app, show_survey


@app.command()
def survey(
    survey: Annotated[Path, typer.Argument(metavar="SURVEY.toml")],
    output: Output,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    maps: Annotated[
        list[str] | None,
        typer.Option(
            metavar="GLOB", help="Maps of Rayleigh phase velocity, or global, beside the file's."
        ),
    ] = None,
    seed: Seed = 0,
    max_steps: MaxSteps = None,
    report: Report = True,
) -> None:
    """Invert many stations. A rerun does only what is missing or changed."""
    maps = maps or []
    show_survey(mcinv.run_survey(**locals(), progress=True), survey, output / "stations.csv")


@app.command()
def grid(
    survey: Annotated[Path, typer.Argument(metavar="OUT", help="The folder that survey wrote.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="MODEL.nc")],
    spacing: Annotated[float | None, typer.Option(help="Of the cells, in degrees.")] = None,
    max_distance: Annotated[
        float | None, typer.Option(help="Mask cells this many km from any station.")
    ] = None,
    crust1: Annotated[
        Path | None, typer.Option(help="The folder of CRUST1.0, to compare with.")
    ] = None,
    section: Annotated[
        list[str] | None,
        typer.Option(metavar="LAT,LON,LAT,LON", help="Draw this section; may be repeated."),
    ] = None,
    migrated: Annotated[
        bool,
        typer.Option("--migrated", help="Stack by common conversion point, and draw that too."),
    ] = False,
    datum: Annotated[
        str, typer.Option(help="Depths are below the surface, or sea-level.")
    ] = "surface",
    versus: Annotated[
        Path | None,
        typer.Option(metavar="OTHER.nc", help="An EMC model to subtract from this one."),
    ] = None,
    attribute: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=TEXT", help="For the netCDF files, such as author_name=..."),
    ] = None,
    report: Report = True,
) -> None:
    """Turn a survey's results into a 3-D model, with maps and sections."""
    try:
        sections = [[float(word) for word in line.split(",")] for line in section or ()]
        attributes = dict(line.split("=", 1) for line in attribute or ())
        if any(len(ends) != 4 for ends in sections):
            raise ValueError
    except ValueError:
        raise InputError("write --section as LAT,LON,LAT,LON and --attribute as KEY=TEXT") from None
    cells: dict[str, Any] = {"spacing": spacing, "max_distance": max_distance, "crust1": crust1}
    cells |= {"datum": datum, "versus": versus}
    page: dict[str, Any] = {"sections": sections, "migrated": migrated, "report": report}
    print(mcinv.grid_survey(survey, output, attributes=attributes, **cells, **page))
    print(f"Wrote {output}" + f"; open {output.with_suffix('.html')}" * report)
