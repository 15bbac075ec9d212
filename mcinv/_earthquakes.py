"""Receiver functions and coda autocorrelations from earthquake records."""

import os
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mcinv._inversion import require_whole
from mcinv._processed import Processed, Run, write_stacks
from mcinv._progress import progress_bar
from mcinv.data.autocorrelations import write_autocorrelation
from mcinv.data.files import PathLike, find_files, staged
from mcinv.data.observations import Autocorrelations, EventReceiverFunctions
from mcinv.data.receiver_functions import FILTERED, time_axis, write_event
from mcinv.data.resonance import measure_resonance
from mcinv.data.table import write_csv
from mcinv.errors import InputError
from mcinv.processing import coda
from mcinv.processing.archive import Rejection, UnusableError
from mcinv.processing.catalogue import Event, find_events
from mcinv.processing.presets import CODA_PRESETS, RF_PRESETS, CodaRecipe, recipe_from
from mcinv.processing.receiver_functions import Result, alike, deconvolve, sampling_rate
from mcinv.processing.records import Record, cut
from mcinv.sampling.workers import default_jobs, workers
from mcinv.stacking.coherence import PWS_POWER, mean_trace
from mcinv.stacking.reflections import at_vertical

Steps = tuple[Callable[[Event], Record], Callable[[Record], Result], list[Event]]


def _one_event(steps: Steps, index: int) -> Result | Rejection:
    read, process, events = steps
    try:
        return process(read(events[index]))
    except UnusableError as error:
        return Rejection(events[index].name, str(error))


def _all_events(
    run: Run,
    catalogue: PathLike | None,
    rate: float,
    needed: str,
    process: Callable[..., Result],
    jobs: int | None,
    progress: bool,
) -> list[Result]:
    require_whole("jobs", jobs, 1)
    events, rejections = find_events(
        None if catalogue is None else Path(catalogue), run.pieces, run.remarks
    )
    run.rejections += rejections
    if run.site.latitude is None and not any("gcarc" in piece.sac for piece in run.pieces):
        raise InputError(
            f"{run.pieces[0].path}: does not say where the station is; give --inventory, or --latitude and --longitude"
        )
    read = partial(
        cut, pieces=run.pieces, site=run.site, selection=run.recipe, rate=rate, needed=needed
    )
    steps, results = (read, partial(process, recipe=run.recipe), events), []
    with workers(steps, jobs or default_jobs()) as each, progress_bar(progress, True) as show:
        for i, outcome in enumerate(each(_one_event, [(i,) for i in range(len(events))])):
            show(f"Processing {len(events)} earthquakes", (i + 1) / len(events))
            if isinstance(outcome, Result):
                results.append(outcome)
            else:
                run.rejections.append(outcome)
    if picked := sum(result.is_picked for result in results):
        run.remarks.warnings.append(
            f"the headers of {picked} records put P outside them, so they were taken as cut around P, which was picked"
        )
    return results


def _columns(results: list[Result], component: str) -> tuple[np.ndarray, ...]:
    """Amplitudes, slownesses and back-azimuths."""
    return tuple(
        map(
            np.array,
            zip(
                *((r.traces[component], r.slowness, r.header["baz"]) for r in results), strict=True
            ),
        )
    )


def compute_receiver_functions(
    waveforms: PathLike | Iterable[PathLike],
    output: PathLike,
    *,
    events: PathLike | None = None,
    inventory: PathLike | None = None,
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

    ``settings`` change those of the preset; docs/processing.md lists them. ``dispersion`` is a
    curve to name in the station file as well.
    """
    from mcinv.report.sections import receiver_function_figure

    recipe = recipe_from(RF_PRESETS, preset, settings)
    if dispersion is not None and not Path(dispersion).is_file():
        raise InputError(f"{dispersion}: no such file")
    run = Run("rf", waveforms, output, inventory, (latitude, longitude), select, recipe)
    results, unlike = alike(
        _all_events(run, events, sampling_rate(recipe), "ZR", deconvolve, jobs, progress), recipe
    )
    run.rejections += unlike
    run.require_some(len(results))
    time = time_axis(recipe.gauss)
    amplitude, slowness, back_azimuth = _columns(results, "R")
    radial = EventReceiverFunctions(time, amplitude, slowness, back_azimuth, recipe.gauss)
    header = run.site.header
    if recipe.resonance:
        resonance = measure_resonance(time, radial.amplitude)
        run.remarks.notes.append(
            f"resonance filter: r₀ = {resonance.strength:.2f}, Δt = {resonance.delay:.2f} s"
        )
        header |= {"kuser1": FILTERED, "user6": resonance.strength, "user7": resonance.delay}
        radial = replace(radial, amplitude=resonance.removed(time, radial.amplitude))
    tables = [("[receiver_functions]", {"path": "radial/*.sac"})]
    if dispersion is not None:
        tables.append(
            (
                "[[dispersion]]",
                {
                    "path": Path(
                        os.path.relpath(os.path.realpath(dispersion), run.folder.resolve())
                    ).as_posix()
                },
            )
        )
    with staged(run.folder, ["radial/*.sac", "transverse/*.sac"]) as scratch:
        for result, trace in zip(results, radial.amplitude, strict=True):
            write = partial(
                write_event,
                time=time,
                gauss=recipe.gauss,
                slowness=result.slowness,
                **result.header,
            )
            write(path=scratch / "radial" / f"{result.name}.sac", data=trace, **header)
            if "T" in result.traces:
                write(
                    path=scratch / "transverse" / f"{result.name}.sac",
                    data=result.traces["T"],
                    kcmpnm="T",
                    **run.site.header,
                )
        receiver_function_figure(radial, run.site.name).savefig(scratch / "receiver_functions.png")
        return run.finish(scratch, [result.name for result in results], tables)


def autocorrelate_coda(
    waveforms: PathLike | Iterable[PathLike],
    output: PathLike,
    *,
    events: PathLike | None = None,
    inventory: PathLike | None = None,
    latitude: float | None = None,
    longitude: float | None = None,
    select: str | None = None,
    preset: str | None = None,
    jobs: int | None = None,
    progress: bool = False,
    **settings: Any,
) -> Processed:
    """Write the autocorrelation of each P coda, their stacks, figures and a station file.

    ``settings`` change those of the preset; docs/processing.md lists them. With no preset it is
    "delph", or "ice" at a station in Antarctica or Greenland that shows a shallow reflector.
    """
    recipe = recipe_from(CODA_PRESETS, preset or "delph", settings)
    start = partial(
        Run, "coda", find_files(waveforms), output, inventory, (latitude, longitude), select
    )
    run = start(recipe)

    def correlated(run: Run) -> list[Result]:
        needed = "ZR" if run.recipe.surface_velocities else "Z"
        results = _all_events(run, events, run.recipe.rate, needed, coda.correlate, jobs, progress)
        run.require_some(len(results))
        return results

    results = correlated(run)
    sets, members = {}, {}
    if _rings_early(results, recipe):
        latitude, longitude = run.site.latitude or 0, run.site.longitude or 0
        if not preset and (latitude < -65 or (latitude > 60 and 295 < longitude % 360 < 340)):
            run = start(recipe_from(CODA_PRESETS, "ice", settings))
            run.remarks.warnings.append(
                "the station seems to stand on ice, so the preset ice is used; name a preset to choose"
            )
            recipe, results = run.recipe, correlated(run)
        else:
            run.remarks.warnings.append(
                "the deepest trough lies in the muted lags, as under sediment or ice, so later "
                "ones may be its multiples; the preset ice resolves such a cover"
            )
    for component in "Z", "R", "T", "ZR":
        if having := [result for result in results if component in result.traces]:
            amplitude, slowness, back_azimuth = _columns(having, component)
            members[component] = having
            sets[component] = Autocorrelations(
                coda.lags(recipe),
                amplitude,
                slowness,
                back_azimuth,
                component,
                "coda",
                recipe.mute,
                0.0,
                coda.filtering_of(recipe),
            )
    used = ("Z", "R", "ZR") if recipe.fit == "waveform" else ("Z",)
    tables = [
        ("[[autocorrelation]]", {"path": f"{c}/*.sac", "fit": recipe.fit})
        for c in used
        if c in sets
    ]
    with staged(run.folder, run.owned) as scratch:
        for component, traces in sets.items():
            for result, data in zip(members[component], traces.amplitude, strict=True):
                write_autocorrelation(
                    scratch / component / f"{result.name}.sac",
                    traces,
                    data,
                    result.slowness,
                    **result.header,
                    **run.site.header,
                )
        found = write_stacks(run, sets, recipe.moveout_velocities, scratch)
        if recipe.families:
            family = dict(
                zip(
                    results,
                    coda.families(at_vertical(sets["Z"], recipe.moveout_velocities)).tolist(),
                    strict=True,
                )
            )
            write_csv(
                scratch / "families.csv",
                ["event", "family"],
                [(r.name, n) for r, n in family.items()],
            )
            _write_families(
                run, sets, {c: np.array([family[r] for r in members[c]]) for c in sets}, scratch
            )
        return run.finish(scratch, [result.name for result in results], tables, found)


def _rings_early(results: list[Result], recipe: CodaRecipe) -> bool:
    stack = mean_trace(_columns(results, "Z")[0], PWS_POWER)
    return bool(recipe.mute / 4 < coda.lags(recipe)[np.argmin(stack)] < recipe.mute)


def _write_families(
    run: Run, sets: dict[str, Autocorrelations], labels: dict[str, np.ndarray], folder: Path
) -> None:
    """Each family's stacks, at its mean slowness."""
    from mcinv.report.sections import families_figure

    stacks = {}
    for component, traces in sets.items():
        for label in sorted(set(labels[component]) - {0}):
            family = traces.subset(labels[component] == label)
            slowness = float(family.slowness.mean())
            mean = mean_trace(at_vertical(family, run.recipe.moveout_velocities, slowness))
            write_autocorrelation(
                folder / "families" / f"{label}.{component}.sac",
                traces,
                mean,
                slowness,
                **run.site.header,
            )
            if component == "Z":
                stacks[f"Family {label}: {len(family)} events"] = mean
    run.remarks.notes.append("; ".join(stacks) or "no three events are alike enough for a family")
    stacks["All events"] = mean_trace(
        at_vertical(sets["Z"], run.recipe.moveout_velocities, float(sets["Z"].slowness.mean()))
    )
    families_figure(sets["Z"].time, stacks).savefig(folder / "families.png")
