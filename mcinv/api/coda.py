"""Autocorrelations of the P coda, from earthquake records."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from obspy import Catalog, Inventory

from mcinv.data.observations import Autocorrelations
from mcinv.formats.files import PathLike
from mcinv.formats.results.purposes import EVENT
from mcinv.formats.tables.table import write_csv
from mcinv.formats.traces.autocorrelations import write_autocorrelation
from mcinv.processing import coda
from mcinv.processing.earthquakes import all_events, columns
from mcinv.processing.holdings import Waveforms, with_fetched
from mcinv.processing.presets import CODA_PRESETS, CodaRecipe, recipe_from
from mcinv.processing.receiver_functions import Result
from mcinv.processing.run import Run
from mcinv.reduction.coherence import PWS_POWER, mean_trace
from mcinv.reduction.reflections import at_vertical

from .processed import Processed, finish, write_stacks


def autocorrelate_coda(
    waveforms: Waveforms,
    output: PathLike,
    *,
    events: PathLike | Catalog | None = None,
    inventory: PathLike | Inventory | None = None,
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
    preset : str
        The name of a set of settings.
    jobs : int, optional
        The number of processes. The default is all cores on Linux, and one elsewhere.
    progress : bool
        Whether to show progress.
    **settings
        Changes to the preset, in s, Hz and degrees.

    Examples
    --------
    >>> done = mcinv.autocorrelate_coda("raw/*.mseed", "out/site", events="events.csv", inventory="station.xml")
    >>> pmp_time = done.reflections["Z"]["time"]
    """
    recipe = recipe_from(CODA_PRESETS, preset or "delph", settings)
    waveforms, events, inventory = with_fetched(waveforms, events, inventory)
    start = partial(Run, "coda", waveforms, output, inventory, (latitude, longitude), select)
    start = partial(start, other_input=[events])
    run = start(recipe)

    def correlated(run: Run) -> list[Result]:
        needed = "ZR" if run.recipe.surface_velocities else "Z"
        results = all_events(run, events, run.recipe.rate, needed, coda.correlate, jobs, progress)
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
                "ones may be its multiples; --mute 0.8 --band 0.5 3 resolves it"
            )
    for component in "Z", "R", "T", "ZR":
        if having := [result for result in results if component in result.traces]:
            amplitude, slowness, back_azimuth = columns(having, component)
            members[component] = having
            how = component, "coda", recipe.mute, 0.0, coda.filtering_of(recipe)
            sets[component] = Autocorrelations(
                coda.lags(recipe), amplitude, slowness, back_azimuth, *how
            )
    used = ("Z", "R", "ZR") if recipe.fit == "waveform" else ("Z",)
    tables = [
        ("[[autocorrelation]]", {"path": f"{c}/{EVENT}.sac", "fit": recipe.fit})
        for c in used
        if c in sets
    ]
    if recipe.moveout_velocities == CODA_PRESETS["ice"].moveout_velocities:
        tables.append(("[prior]", {"name": "ice"}))
    with run.output.staged() as scratch:
        for component, traces in sets.items():
            for result, data in zip(members[component], traces.amplitude, strict=True):
                path, header = (
                    scratch / component / f"{result.name}.sac",
                    result.header | run.site.header,
                )
                write_autocorrelation(path, traces, data, result.slowness, **header)
        found = write_stacks(run, sets, recipe.moveout_velocities, scratch)
        if recipe.families:
            labels = coda.families(at_vertical(sets["Z"], recipe.moveout_velocities))
            family = dict(zip(results, labels.tolist(), strict=True))
            rows = [(result.name, label) for result, label in family.items()]
            write_csv(scratch / "families.csv", ["event", "family"], rows)
            _write_families(
                run, sets, {c: np.array([family[r] for r in members[c]]) for c in sets}, scratch
            )
        return finish(run, scratch, [result.name for result in results], tables, found)


def _rings_early(results: list[Result], recipe: CodaRecipe) -> bool:
    stack = mean_trace(columns(results, "Z")[0], PWS_POWER)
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
