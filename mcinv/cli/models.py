"""Commands that work on one layered model."""

from pathlib import Path
from typing import Annotated

import typer

import mcinv

from .app import Output, Seed, app

Model = Annotated[
    Path, typer.Argument(help="model96, or a table of thickness, Vp, Vs and density.")
]

Reference = Annotated[
    Path | None, typer.Option(metavar="MODEL", help="Adds the amplification over this model's.")
]


@app.command()
def forward(
    model: Model,
    output: Output,
    gauss: Annotated[float, typer.Option(help="Gaussian width of the receiver functions.")] = 2.5,
    spherical: Annotated[
        bool, typer.Option("--spherical/--flat", help="The earth of the surface waves.")
    ] = True,
    attenuation: Annotated[bool, typer.Option(help="Correct dispersion for the model's Q.")] = True,
    reference: Reference = None,
) -> None:
    """Write every prediction for one layered model."""
    tables = mcinv.predict(
        model,
        output,
        gauss=gauss,
        spherical=spherical,
        attenuation=attenuation,
        reference=reference,
    )
    print(f"Wrote {', '.join(f'{name}.txt' for name in tables)} and predictions.png in {output}")


@app.command()
def synth(
    model: Model,
    output: Output,
    seed: Seed = 0,
    events: Annotated[int, typer.Option(help="The number of earthquakes.")] = 30,
    noise: Annotated[
        float, typer.Option(help="Scales all errors; 1 is a good permanent station.")
    ] = 1.0,
    phase: Annotated[
        str, typer.Option(metavar="P|S", help="S adds its receiver functions to P's.")
    ] = "P",
    rotation: Annotated[
        str, typer.Option(metavar="ZR|LQ", help="Of the receiver functions.")
    ] = "ZR",
    reference: Reference = None,
    like: Annotated[
        Path | None,
        typer.Option(
            metavar="STATION.toml", help="Copy this station's periods, errors, rays and noise."
        ),
    ] = None,
    dip: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="DIP AZIMUTH", help="Of the Moho, in degrees, and where it deepens."),
    ] = None,
    anisotropy: Annotated[
        tuple[float, float, float] | None,
        typer.Option(metavar="PERCENT TREND PLUNGE", help="Of the crust, about a fast axis."),
    ] = None,
) -> None:
    """Write a noisy station folder for a model, for resolution tests."""
    print(f"Wrote {mcinv.synthesize(**locals())}")
