"""Takes each earthquake of a run through one process, across cores."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from obspy import Catalog

from mcinv.errors import InputError, require_whole
from mcinv.formats.files import PathLike
from mcinv.runtime.progress import progress_bar
from mcinv.runtime.workers import default_jobs, workers

from .archive import Rejection, UnusableError
from .catalogue import Event, find_events
from .cross_spectra import SPAN, cross_spectra, gathered
from .orientation import Epoch, epochs, polarisations
from .receiver_functions import Result
from .records import Record, cut, require_signal, with_origin
from .run import Run


class Outcome(NamedTuple):
    """What came of one earthquake. ``spectra`` are its part in a joint deconvolution."""

    result: Result | Rejection
    # Where it can orient the sensor: its spectra, and the sensor's setting.
    polarised: tuple[dict[str, Any], str] | None = None
    doubt: str = ""
    spectra: dict[str, Any] | None = None


Steps = tuple[Callable[..., Record], Callable[..., Result], Any, list[Event]]


def _one_event(steps: Steps, index: int, turns: list[Epoch]) -> Outcome:
    read, process, recipe, events = steps
    read, whole, found = partial(read, events[index], turns=turns), None, Outcome(Rejection("", ""))
    try:
        if is_joint := getattr(recipe, "joint", False):
            with suppress(UnusableError):  # a gap may lie outside the usual window
                window = min(SPAN[0], recipe.window[0]), max(SPAN[1], recipe.window[1])
                whole = read(selection=replace(recipe, window=window))
        record = whole.cropped(recipe.window) if whole else read(selection=recipe)
        if is_joint:
            found = found._replace(spectra=cross_spectra(whole or record, 1.8 * recipe.gauss))
        require_signal(record, recipe)
        found = found._replace(doubt=record.doubt)
        if "T" in record.motion and getattr(recipe, "phase", "P") == "P":
            row = found.spectra or cross_spectra(record, 1.5)
            found = found._replace(polarised=(row, record.setting))
        return found._replace(result=process(record, recipe))
    except UnusableError as error:
        return found._replace(result=Rejection(events[index].name, str(error)))


def _orientation(found: list[tuple[dict[str, Any], str]]) -> list[Epoch]:
    if not found:
        return []
    rows, settings = zip(*found, strict=True)
    return epochs(polarisations(gathered(rows, ()), settings))


def _events(run: Run, catalogue: PathLike | Catalog | None) -> list[Event]:
    named, rejections = find_events(catalogue, run.pieces, run.remarks)
    run.rejections += rejections
    if run.site.latitude is None and not any("gcarc" in piece.sac for piece in run.pieces):
        raise InputError(
            f"{run.pieces[0].path}: does not say where the station is; give --inventory, or --latitude and --longitude"
        )
    phase = getattr(run.recipe, "phase", "P")
    events = [with_origin(event, run.site, phase) for event in named]
    if count := sum(new is not old for new, old in zip(events, named, strict=True)):
        run.remarks.notes.append(
            f"header o is unset in {count} records; took their reference time as the origin, "
            f"since it puts {phase} inside them"
        )
    return events


def all_events(
    run: Run,
    catalogue: PathLike | Catalog | None,
    rate: float,
    needed: str,
    process: Callable[..., Result],
    jobs: int | None,
    progress: bool,
) -> list[Result]:
    """The results that pass their checks. ``run`` gets the rejections, the orientation and any spectra."""
    require_whole(jobs=jobs)
    events = _events(run, catalogue)
    read = partial(cut, pieces=run.pieces, site=run.site, rate=rate, needed=needed)
    steps = read, process, run.recipe, events
    with workers(steps, jobs or default_jobs()) as each, progress_bar(progress, True) as show:

        def all_with(turns: list[Epoch]) -> Iterator[Outcome]:
            for i, found in enumerate(
                each(_one_event, [(i, turns) for i in range(len(events))]), 1
            ):
                show(f"Processing {len(events)} earthquakes", i / len(events))
                yield found

        outcomes, polarised, doubts, spectra = zip(*all_with([]), strict=True)
        run.orientation = _orientation([p for p in polarised if p])
        wrong = [epoch for epoch in run.orientation if epoch.is_wrong]
        if wrong and run.recipe.reorient:
            outcomes = tuple(found.result for found in all_with(wrong))
    if rows := [row for row in spectra if row]:
        run.spectra = gathered(rows, run.orientation)
    run.remarks.warnings += filter(None, dict.fromkeys(doubts))
    run.remarks.notes += [
        str(epoch) for epoch in run.orientation if not epoch.is_wrong and epoch.events > 2
    ]
    ending = (
        "this is corrected" if run.recipe.reorient else "correct the metadata, or pass --reorient"
    )
    if run.spectra and not run.recipe.reorient:
        ending = f"the joint deconvolution allows for that, but for the single traces {ending}"
    run.remarks.warnings += [f"{epoch}; {ending}" for epoch in wrong]
    results = [outcome for outcome in outcomes if isinstance(outcome, Result)]
    run.rejections += [outcome for outcome in outcomes if not isinstance(outcome, Result)]
    if picked := sum(result.is_picked for result in results):
        run.remarks.warnings.append(
            f"the headers of {picked} records give no origin time or put P outside them, so "
            "they were taken as cut around P, which was picked"
        )
    return results


def columns(results: list[Result], component: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Amplitudes, slownesses and back-azimuths."""
    rows = [(r.traces[component], r.slowness, r.header["baz"]) for r in results]
    amplitude, slowness, back_azimuth = map(np.array, zip(*rows, strict=True))
    return amplitude, slowness, back_azimuth
