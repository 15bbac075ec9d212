"""Commands that work on one station file."""

from pathlib import Path
from typing import Annotated

import typer

import mcinv

from .app import (
    AnyFile,
    Figures,
    Jobs,
    MaxSteps,
    Output,
    Report,
    Scheduler,
    Seed,
    StationFile,
    app,
    cores,
    is_array,
    show_survey,
    written,
)


@app.command()
def demo(
    output: Annotated[Path, typer.Argument(metavar="OUT")],
    seed: Seed = 0,
    jobs: Jobs = None,
    report: Report = True,
) -> None:
    """Make a synthetic station, invert it, and print truth beside estimate."""
    from mcinv.api.posterior import beside_truth

    posterior, truth = mcinv.demo(output, seed=seed, jobs=cores(jobs), report=report, progress=True)
    print(beside_truth(posterior, truth))
    written(output, report)


@app.command()
def init(
    folder: Path,
    maps: Annotated[
        list[str] | None,
        typer.Option(metavar="GLOB", help="Maps of Rayleigh phase velocity, or global."),
    ] = None,
) -> None:
    """Write a commented station.toml for the files in a folder, or survey.toml for an array."""
    path = mcinv.init_station(folder, maps=maps or ())
    print(f"{path.read_text('utf-8')}\nWrote {path}; read it through, then run mcinv check on it")


@app.command()
def check(station: AnyFile, jobs: Jobs = None, scheduler: Scheduler = None) -> None:
    """Read everything and say what was understood and assumed. Runs nothing."""
    if is_array(station, scheduler):
        show_survey(mcinv.check_survey(station, jobs=jobs, scheduler=scheduler), station, None)
    else:
        print(mcinv.check(station))


@app.command()
def invert(
    station: StationFile,
    output: Output,
    sampler: Annotated[str, typer.Option(metavar="metropolis|emcee|wu2024")] = "metropolis",
    prior: Annotated[
        str | None, typer.Option(metavar="NAME_OR_FILE", help="Replaces the station file's prior.")
    ] = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    chains: Annotated[int, typer.Option(help="Independent chains; at least 4.")] = 4,
    max_steps: MaxSteps = None,
    report: Report = True,
    figures: Figures = None,
) -> None:
    """Sample the posterior of a station. After an interruption it carries on."""
    jobs = cores(jobs)
    print(mcinv.invert(**locals(), progress=True))
    written(output, report)


Pair = tuple[float, float] | None


@app.command()
def hk(
    station: AnyFile,
    output: Output,
    method: Annotated[
        str, typer.Option(metavar="classic|sequential|vp|vpvs|reliability")
    ] = "classic",
    vp: Annotated[
        float | None,
        typer.Option(help="Crustal Vp in km/s, for classic and sequential.  [default: 6.3]"),
    ] = None,
    weights: Annotated[
        tuple[float, float, float] | None,
        typer.Option(help="Of Ps, PpPs and PsPs+PpSs; for vp, of Ps, PpPs and PmP."),
    ] = None,
    depth: Annotated[
        Pair, typer.Option(metavar="LOW HIGH", help="Moho depths to search, in km.")
    ] = None,
    vpvs: Annotated[Pair, typer.Option(metavar="LOW HIGH", help="Vp/Vs ratios to search.")] = None,
    phase_weighted: Annotated[
        bool, typer.Option("--phase-weighted", help="For classic and sequential.")
    ] = False,
    sediment_vp: Annotated[
        float | None, typer.Option(help="For sequential.  [default: from its Vp/Vs]")
    ] = None,
    resonance: Annotated[
        bool | None,
        typer.Option(help="For sequential: filter out the ringing.  [default: if it rings]"),
    ] = None,
    resamples: Annotated[
        int | None, typer.Option(help="Bootstraps, or repeats for reliability.")
    ] = None,
    seed: Seed = 0,
    report: Report = True,
    figures: Figures = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Stack receiver functions for Moho depth and Vp/Vs, and judge the result."""
    options = {k: v for k, v in locals().items() if k not in ("station", "jobs", "scheduler")}
    if is_array(station, scheduler):
        result = mcinv.hk_survey(station, jobs=jobs, scheduler=scheduler, progress=True, **options)
        show_survey(result, station, output / "stations.csv")
    else:
        print(mcinv.hk_stack(station, **options))
        written(output, report)
