"""Receiver functions from earthquake records."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from obspy import Catalog, Inventory

from mcinv.data.observations import LOWEST_LAND, EventReceiverFunctions
from mcinv.data.quality import FEWEST_FOR_MEDIAN, before_p, direct_p
from mcinv.data.resonance import measure_resonance
from mcinv.data.spectra import deconvolved
from mcinv.errors import InputError, Remarks
from mcinv.formats.earth.maps import map_tables
from mcinv.formats.files import PathLike
from mcinv.formats.results.purposes import EVENT
from mcinv.formats.traces.exclusions import exclusion_text
from mcinv.formats.traces.frames import Frame
from mcinv.formats.traces.receiver_functions import time_axis, write_event
from mcinv.formats.traces.rf_headers import FILTERED
from mcinv.formats.traces.spectra import NAME as SPECTRA, write_spectra
from mcinv.processing.earthquakes import all_events, columns
from mcinv.processing.holdings import Waveforms, with_fetched
from mcinv.processing.presets import RF_PRESETS, recipe_from
from mcinv.processing.receiver_functions import Result, alike, deconvolve, sampling_rate
from mcinv.processing.run import Run

from .processed import Processed, finish


def _write_singles(
    run: Run, results: list[Result], frame: Frame, scratch: Path
) -> EventReceiverFunctions:
    gauss, time = run.recipe.gauss, time_axis(run.recipe.gauss)
    radial = EventReceiverFunctions(
        time, *columns(results, frame.response), gauss, phase=frame.phase
    )
    header: dict[str, Any] = run.site.header | {"kcmpnm": frame.response}
    if run.recipe.resonance:
        resonance = measure_resonance(time, radial.amplitude)
        run.remarks.notes.append(
            f"resonance filter: r₀ = {resonance.strength:.2f}, Δt = {resonance.delay:.2f} s"
        )
        header |= {"kuser1": FILTERED, "user6": resonance.strength, "user7": resonance.delay}
        radial = replace(radial, amplitude=resonance.removed(time, radial.amplitude))
    for result, trace in zip(results, radial.amplitude, strict=True):
        name = f"{result.name}{'.S' * (frame.phase == 'S')}.sac"
        write = partial(
            write_event, time=time, gauss=gauss, slowness=result.slowness, **result.header
        )
        write(path=scratch / "radial" / name, data=trace, **header)
        for component, place in ("T", "transverse"), ("Z", "vertical"):
            if component in result.traces and component != frame.response:
                write(
                    path=scratch / place / name,
                    data=result.traces[component],
                    kcmpnm=component,
                    **run.site.header,
                )
    return radial


def _remark_on_joint(run: Run, joint: EventReceiverFunctions) -> None:
    assert joint.names is not None
    used = set(joint.names.tolist())
    run.rejections = [
        row._replace(reason=f"{row.reason}; used in the joint deconvolution")
        if row.item in used and not row.reason.startswith("a repeat")
        else row
        for row in run.rejections
    ]
    run.remarks.notes.append(
        f"{len(used)} records are deconvolved together for an inversion, each weighted by its "
        "noise. The checks below only choose the single traces, for stacks and figures."
    )


def _shows_direct_p(joint: EventReceiverFunctions) -> bool:
    """Whether it stands out of all that comes before it or, since a narrow band rings, of its error."""
    stack = joint.shares @ joint.amplitude
    least = 2 * before_p(joint.time, stack, joint.gauss)
    if 1 / (joint.shares @ joint.shares) >= FEWEST_FOR_MEDIAN:
        least = min(least, 6 * np.sqrt(np.mean(joint.shares**2 @ (joint.amplitude - stack) ** 2)))
    return bool(direct_p(joint.time, stack) > least)


def _write_page(
    run: Run, joint: EventReceiverFunctions | None, frame: Frame, scratch: Path
) -> None:
    """The excluded records are shown with the weight that they would have."""
    from mcinv.report.events import write_events

    gauss, is_s = run.recipe.gauss, frame.phase == "S"
    if run.excluded and run.sound_spectra:
        joint = deconvolved(run.sound_spectra, time_axis(gauss), gauss)
    write_events(
        scratch / f"{'s_' * is_s}events.html",
        run.site.name,
        frame,
        time_axis(gauss),
        run.previews,
        joint,
        run.rejections,
        run.excluded,
        exclusion_text(run.folder, Remarks()),
    )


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
    maps: PathLike | Sequence[PathLike] = (),
    preset: str = "default",
    jobs: int | None = None,
    progress: bool = False,
    **settings: Any,
) -> Processed:
    """Write ``output/radial/*.sac``, a table of rejections, a page of the events, and a station file to invert.

    The events that ``output/excluded.txt`` lists are left out, and so are those whose traces you have deleted.

    Parameters
    ----------
    waveforms : paths or Stream
        Files, folders or globs that ObsPy reads, a folder that ``fetch`` wrote, or a Stream.
    output : path
        The folder for the results.
    events : path or Catalog, optional
        The earthquakes. The default is the SAC headers.
    inventory : path or Inventory, optional
        The station's position, orientations and responses.
    latitude : float, optional
        Of the station in degrees, where no file says.
    longitude : float, optional
        Likewise.
    select : str, optional
        A pattern for the channels, such as ``"*.00.BH?"``.
    dispersion : path, optional
        A curve to name in the station file too.
    maps : paths
        Maps of Rayleigh phase velocity, to name there too.
    preset : str
        The name of a set of settings.
    jobs : int, optional
        The number of processes. The default is all cores on Linux, and one elsewhere.
    progress : bool
        Whether to show progress.
    **settings
        Changes to the preset, ``phase`` and ``rotation`` among them. The page on processing lists them.

    Examples
    --------
    >>> done = mcinv.compute_receiver_functions("raw/*.mseed", "out/site", events="events.csv", inventory="station.xml")
    >>> done.station_file.name
    'station.toml'
    """
    from mcinv.report.sections import receiver_function_figure

    recipe = recipe_from(RF_PRESETS, preset, settings)
    if dispersion is not None and not Path(dispersion).is_file():
        raise InputError(f"{dispersion}: no such file")
    waveforms, events, inventory = with_fetched(waveforms, events, inventory)
    named = map_tables(maps, Path(output))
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
    time, accepted = time_axis(recipe.gauss), [result.name for result in results]
    joint = deconvolved(run.spectra, time, recipe.gauss) if run.spectra else None
    if joint:
        _remark_on_joint(run, joint)
    is_unclear = any(r.reason.startswith(("direct P", "energy before P")) for r in run.rejections)
    may_be_at_sea = run.site.latitude is None or (run.site.elevation_m or 0) < 0
    hint = "; on the sea floor, use --preset ocean" * (is_unclear and may_be_at_sea)
    run.require_some(len(results) or bool(joint and _shows_direct_p(joint)), hint)
    pattern = f"radial/{EVENT}{'.S' * is_s}.sac" if results else SPECTRA
    tables = [("[receiver_functions]", {"path": pattern, "phase": "S" if is_s else None})]
    if recipe.sea_floor:
        tables.append(("[prior]", {"name": "ocean"}))
    if dispersion is not None:
        path = os.path.relpath(os.path.realpath(dispersion), run.folder.resolve())
        tables.append(("[[dispersion]]", {"path": Path(path).as_posix()}))
    tables += [("[[maps]]", keys) for keys in named]
    with run.output.staged() as scratch:
        singles = _write_singles(run, results, frame, scratch) if results else None
        if run.spectra and joint:
            write_spectra(scratch / SPECTRA, run.spectra, recipe.gauss, accepted)
        _write_page(run, joint, frame, scratch)
        figure = receiver_function_figure(singles, joint, run.site.name, str(frame))
        figure.savefig(
            scratch / f"{'s_' * is_s}receiver_functions.png", pil_kwargs={"compress_level": 2}
        )
        return finish(run, scratch, accepted, tables, {})
