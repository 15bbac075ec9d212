"""Commands that show and compare priors."""

from pathlib import Path
from typing import Annotated, Any

import typer

import mcinv

from .app import Figures, Jobs, Output, Report, Seed, StationFile, app, cores, written


@app.command()
def priors(
    prior: Annotated[str | None, typer.Argument(metavar="[NAME_OR_FILE]")] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", help="Draw the prior in this folder, and say what it implies."
        ),
    ] = None,
    full: Annotated[
        bool, typer.Option("--full", help="Print every unit, inherited ones too.")
    ] = False,
    centre: Annotated[Path | None, typer.Option(help="Centre it on this model file.")] = None,
    crust1: Annotated[
        Path | None, typer.Option(help="Centre it on CRUST1.0, from this folder.")
    ] = None,
    at: Annotated[
        tuple[float, float] | None, typer.Option(metavar="LAT LON", help="Where, for --crust1.")
    ] = None,
) -> None:
    """List the named priors, print one as a file to copy and edit, or draw one."""
    from mcinv.posterior.text import aligned
    from mcinv.priors.catalogue import named_prior, prior_names, prior_text

    if prior is None:
        print("\n".join(aligned([[name, named_prior(name).description] for name in prior_names()])))
        return
    view = mcinv.view_prior(prior, centre=centre, crust1=crust1, position=at)
    if output:
        view.save(output)
        print(f"{view}\nThe figure is {output / 'prior.png'}")
    else:
        is_plain = prior in prior_names() and not (full or centre or crust1)
        print(prior_text(prior) if is_plain else view.to_toml(), end="")


@app.command()
def compare(
    station: StationFile,
    output: Output,
    prior: Annotated[
        list[str] | None, typer.Option(metavar="NAME_OR_FILE", help="Give two or more.")
    ] = None,
    without: Annotated[
        list[str] | None,
        typer.Option(
            metavar="dispersion|waveform|energy|autocorrelation", help="Or leave these out in turn."
        ),
    ] = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    report: Report = True,
    figures: Figures = None,
) -> None:
    """Invert a station under several priors and rank them, or show what each kind of data adds."""
    options: dict[str, Any] = {
        "seed": seed,
        "jobs": cores(jobs),
        "output": output,
        "report": report,
        "figures": figures,
    }
    print(mcinv.compare(station, prior or (), without=without or (), progress=True, **options))
    written(output, report)
