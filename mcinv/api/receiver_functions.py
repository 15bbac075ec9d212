"""Receiver functions from earthquake records."""

import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from obspy import Catalog, Inventory

from mcinv.data.observations import LOWEST_LAND, EventReceiverFunctions
from mcinv.data.resonance import measure_resonance
from mcinv.errors import InputError
from mcinv.formats.files import PathLike
from mcinv.formats.frames import Frame
from mcinv.formats.purposes import EVENT
from mcinv.formats.receiver_functions import FILTERED, time_axis, write_event
from mcinv.processing.earthquakes import all_events, columns
from mcinv.processing.holdings import Waveforms
from mcinv.processing.presets import RF_PRESETS, recipe_from
from mcinv.processing.receiver_functions import alike, deconvolve, sampling_rate
from mcinv.processing.run import Run

from .processed import Processed, finish


def compute_receiver_functions(
    waveforms: Waveforms,
    output: PathLike,
    *,
    events: PathLike | Catalog | None = None,
    inventory: PathLike | Inventory | None = None,
    latitude: float | None = None,
    longitude: float | None = None,
    select: str | None = None,
    dispersion: PathLike | None = None,
    preset: str = "default",
    jobs: int | None = None,
    progress: bool = False,
    **settings: Any,
) -> Processed:
    """Write output/radial/*.sac, a table of rejections, a figure, and a station file to invert.

    ``settings`` change those of the preset; docs/processing.md lists them, ``phase`` and
    ``rotation`` among them. ``dispersion`` is a
    curve to name in the station file as well.
    """
    from mcinv.report.sections import receiver_function_figure

    recipe = recipe_from(RF_PRESETS, preset, settings)
    if dispersion is not None and not Path(dispersion).is_file():
        raise InputError(f"{dispersion}: no such file")
    frame = Frame(recipe.phase, recipe.rotation)
    is_s = frame.phase == "S"
    run = Run(
        "s_rf" if is_s else "rf",
        waveforms,
        output,
        inventory,
        (latitude, longitude),
        select,
        recipe,
        [events, dispersion],
    )
    if preset == "default" and (run.site.elevation_m or 0) < LOWEST_LAND:
        run.recipe = recipe = recipe_from(RF_PRESETS, "ocean", settings)
        run.remarks.notes.append("the station lies far below sea level, so the preset is ocean")
    results, unlike = alike(
        all_events(run, events, sampling_rate(recipe), "ZR", deconvolve, jobs, progress), recipe
    )
    run.rejections += unlike
    is_unclear = any(r.reason.startswith(("direct P", "energy before P")) for r in run.rejections)
    run.require_some(len(results), "; on the sea floor, use --preset ocean" * is_unclear)
    time = time_axis(recipe.gauss)
    amplitude, slowness, back_azimuth = columns(results, frame.response)
    radial = EventReceiverFunctions(
        time, amplitude, slowness, back_azimuth, recipe.gauss, phase=frame.phase
    )
    header: dict[str, Any] = run.site.header | {"kcmpnm": frame.response}
    if recipe.resonance:
        resonance = measure_resonance(time, radial.amplitude)
        run.remarks.notes.append(
            f"resonance filter: r₀ = {resonance.strength:.2f}, Δt = {resonance.delay:.2f} s"
        )
        header |= {"kuser1": FILTERED, "user6": resonance.strength, "user7": resonance.delay}
        radial = replace(radial, amplitude=resonance.removed(time, radial.amplitude))
    ending = ".S.sac" if is_s else ".sac"
    keys = {"path": f"radial/{EVENT}{ending}", "phase": "S" if is_s else None}
    tables = [("[receiver_functions]", keys)]
    if recipe.sea_floor:
        tables.append(("[prior]", {"name": "ocean"}))
    if dispersion is not None:
        path = os.path.relpath(os.path.realpath(dispersion), run.folder.resolve())
        tables.append(("[[dispersion]]", {"path": Path(path).as_posix()}))
    with run.output.staged() as scratch:
        for result, trace in zip(results, radial.amplitude, strict=True):
            write = partial(
                write_event,
                time=time,
                gauss=recipe.gauss,
                slowness=result.slowness,
                **result.header,
            )
            write(path=scratch / "radial" / f"{result.name}{ending}", data=trace, **header)
            if "T" in result.traces:
                write(
                    path=scratch / "transverse" / f"{result.name}.sac",
                    data=result.traces["T"],
                    kcmpnm="T",
                    **run.site.header,
                )
        figure = receiver_function_figure(radial, run.site.name, str(frame))
        figure.savefig(scratch / f"{'s_' * is_s}receiver_functions.png")
        return finish(run, scratch, [result.name for result in results], tables, {})
