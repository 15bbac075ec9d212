"""Commands that work on raw seismograms."""

from collections.abc import Callable
from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

import mcinv
from mcinv.errors import ArrayError, InputError

from .app import Jobs, Output, Scheduler, app, cores, show_survey

Waveforms = Annotated[
    list[Path],
    typer.Argument(
        metavar="WAVEFORMS...", help="Files, folders or globs in any format that ObsPy reads."
    ),
]
Events = Annotated[Path | None, typer.Option(help="QuakeML or CSV.  [default: the SAC headers]")]
Inventory = Annotated[
    Path | None, typer.Option(help="StationXML: position, orientations and responses.")
]
Degrees = Annotated[float | None, typer.Option(help="Of the station, where no file says.")]
Select = Annotated[str | None, typer.Option(help="A pattern for the channels, such as '*.00.BH?'.")]
Reorient = Annotated[
    bool | None,
    typer.Option("--reorient", help="Correct the horizontals by the polarisation of P."),
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Any other setting of the preset, such as min_snr=3 or distance=30,90.",
    ),
]


class Source(StrEnum):
    coda = "coda"
    noise = "noise"


def _process(kind: Any, run: Callable[..., Any], given: dict[str, Any]) -> None:
    """Call ``run`` with a command's arguments, among them those of ``--set``; or else the array's."""
    import tomllib

    parsed = {key: value for key, value in given.items() if value is not None}
    settings, scheduler = parsed.pop("settings", ()), parsed.pop("scheduler", None)
    for setting in settings:
        key, equals, text = setting.partition("=")
        key = key.strip().replace("-", "_")
        if not equals or key in ("waveforms", "output", "progress", "jobs", "kind", "scheduler"):
            raise InputError(f"--set {setting}: write a setting of the preset as KEY=VALUE")
        try:
            values = tomllib.loads(f"values = [{text.strip('[]')}]")["values"]
        except tomllib.TOMLDecodeError:
            values = [text]
        parsed[key] = values[0] if len(values) == 1 else values
    parsed |= {"jobs": cores(given["jobs"]), "progress": True}
    output = given["output"]
    with suppress(ArrayError):
        if not scheduler:
            result = run(**parsed)
            print(f"{result}\nResults are in {output}; invert and hk read {result.station_file}")
            return
    survey = mcinv.process_array(kind, scheduler=scheduler, **parsed)
    show_survey(survey, given["waveforms"][0], output / f"{kind}_stations.csv")
    print(f"survey and hk read {output / 'survey.toml'}")


@app.command()
def fetch(
    output: Output,
    codes: Annotated[
        list[str] | None,
        typer.Argument(metavar="NET.STA...", help="Station codes; * and ? are wildcards."),
    ] = None,
    server: Annotated[
        str | None,
        typer.Option(
            metavar="NAME_OR_URL", help="The data centre.  [default: the first that lists it]"
        ),
    ] = None,
    start: Annotated[str | None, typer.Option(metavar="DATE", help="The first day.")] = None,
    end: Annotated[str | None, typer.Option(metavar="DATE", help="The last day.")] = None,
    box: Annotated[
        tuple[float, float, float, float] | None,
        typer.Option(
            metavar="SOUTH NORTH WEST EAST", help="Only the stations within these degrees."
        ),
    ] = None,
    phase: Annotated[str, typer.Option(metavar="P|S")] = "P",
    min_magnitude: float = 5.5,
    event_server: Annotated[
        str | None,
        typer.Option(
            metavar="NAME_OR_URL", help="The catalogue.  [default: USGS, or a --server URL]"
        ),
    ] = None,
    timeout: Annotated[float, typer.Option(help="Seconds that a reply may stall.")] = 120,
    retry: Annotated[
        bool, typer.Option("--retry", help="Ask again where the answer was no data.")
    ] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say how much there is.")] = False,
    channel: Annotated[
        str | None, typer.Option(metavar="CODES", help="Sensors to take, as HH?,BH?.")
    ] = None,
    location: Annotated[
        str | None, typer.Option(metavar="CODES", help="Their locations; -- is blank.")
    ] = None,
    token: Annotated[
        Path | None, typer.Option(metavar="FILE", help="An EIDA token, for --server.")
    ] = None,
) -> None:
    """Download earthquake records from a data centre. A rerun asks only for what is missing."""
    codes = codes or []
    result = mcinv.fetch(**locals(), progress=True)
    if not dry_run:
        print(
            f"{result}\nNext: mcinv rf {output} -o FOLDER --maps global"
            + " --phase S" * (phase.upper() == "S")
        )


@app.command()
def rf(
    waveforms: Waveforms,
    output: Output,
    events: Events = None,
    inventory: Inventory = None,
    latitude: Degrees = None,
    longitude: Degrees = None,
    select: Select = None,
    preset: Annotated[str, typer.Option(metavar="default|delph|ogden|baker|ocean")] = "default",
    method: Annotated[str | None, typer.Option(metavar="iterative|waterlevel|multitaper")] = None,
    phase: Annotated[str | None, typer.Option(metavar="P|S", help="[default: P]")] = None,
    rotation: Annotated[
        str | None, typer.Option(metavar="ZR|LQ", help="[default: ZR for P, LQ for S]")
    ] = None,
    gauss: Annotated[
        float | None, typer.Option(help="Gaussian width a.  [default: 2.5 for P, 1 for S]")
    ] = None,
    resonance: Annotated[
        bool | None, typer.Option(help="Filter out the ringing of sediment or ice.")
    ] = None,
    dispersion: Annotated[
        Path | None, typer.Option(help="A curve to name in OUT/station.toml too.")
    ] = None,
    maps: Annotated[
        list[str] | None,
        typer.Option(
            metavar="GLOB", help="Maps of Rayleigh phase velocity, or global, to name there too."
        ),
    ] = None,
    reorient: Reorient = None,
    settings: Settings = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Turn earthquake records into receiver functions."""
    _process("rf", mcinv.compute_receiver_functions, locals())


@app.command()
def autocorr(
    source: Annotated[Source, typer.Argument(metavar="coda|noise")],
    waveforms: Waveforms,
    output: Output,
    events: Events = None,
    inventory: Inventory = None,
    latitude: Degrees = None,
    longitude: Degrees = None,
    select: Select = None,
    preset: Annotated[
        str | None,
        typer.Option(
            help="For coda: delph (the default, off the ice sheets), baker or ice. For noise: mroczek."
        ),
    ] = None,
    band: Annotated[
        tuple[float, float] | None, typer.Option(metavar="LOW HIGH", help="In Hz.")
    ] = None,
    mute: Annotated[
        float | None, typer.Option(help="Seconds around zero lag to taper away.")
    ] = None,
    phase_shift: Annotated[
        float | None,
        typer.Option(
            help="For noise: 90 if it is diffuse (the default), 0 if it comes from below."
        ),
    ] = None,
    reorient: Reorient = None,
    settings: Settings = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Autocorrelate P codas or continuous noise."""
    if source == "noise" and events:
        raise InputError(f"{events}: noise autocorrelation uses no earthquakes; leave --events out")
    run = mcinv.autocorrelate_coda if source == "coda" else mcinv.autocorrelate_noise
    _process(source.value, run, locals() | {"source": None, "run": None})
