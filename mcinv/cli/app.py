"""The application object, and the arguments that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

import mcinv
from mcinv.errors import InputError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

StationFile = Annotated[Path, typer.Argument(metavar="STATION.toml", help="The station file.")]
Output = Annotated[Path, typer.Option("--output", "-o", help="The folder for the results.")]
Figures = Annotated[str | None, typer.Option(metavar="pdf|svg", help="Write the figures so too.")]
Seed = Annotated[int, typer.Option(help="The same seed gives the same result.")]
Jobs = Annotated[int | None, typer.Option(help="Processes to use.  [default: all cores]")]
Scheduler = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS",
        help="For an array: join this dask scheduler instead of starting workers.",
    ),
]
AnyFile = Annotated[
    Path, typer.Argument(metavar="STATION.toml", help="A station file, or a survey file.")
]
MaxSteps = Annotated[int | None, typer.Option(help="The cap on the kept steps of each walker.")]
Report = Annotated[bool, typer.Option(help="Write report.html and the figures.")]


def cores(jobs: int | None) -> int:
    from mcinv.runtime.workers import usable_cores

    return usable_cores() if jobs is None else jobs


def written(output: Path, report: bool) -> None:
    print(f"Results are in {output}" + (f"; open {output / 'report.html'}" if report else ""))


def is_array(path: Path, scheduler: str | None) -> bool:
    from mcinv.survey.plan import is_survey

    if not (found := is_survey(path)) and scheduler:
        raise InputError(f"{path}: is one station, so it needs no --scheduler")
    return found


def show_survey(result: Any, source: object, table: Path | None) -> None:
    from mcinv.api.survey import require_some_done

    print(f"{result}" + f"\nThey are listed in {table}" * bool(table))
    require_some_done(result, source)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"mcinv {mcinv.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version."),
    ] = False,
) -> None:
    """Bayesian joint inversion for the crust beneath a seismic station."""
