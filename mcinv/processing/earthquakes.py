"""Takes each earthquake of a run through one process, across cores."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from obspy import Catalog

from mcinv.errors import InputError, require_whole
from mcinv.formats.files import PathLike
from mcinv.runtime.progress import progress_bar
from mcinv.runtime.workers import default_jobs, workers

from .archive import Rejection, UnusableError
from .catalogue import Event, find_events
from .orientation import Epoch, Polarisation, epochs
from .receiver_functions import Result
from .records import Record, cut, with_origin
from .run import Run

Steps = tuple[Callable[..., Record], Callable[[Record], Result], list[Event]]


def _one_event(
    steps: Steps, index: int, turns: list[Epoch]
) -> tuple[Result | Rejection, Polarisation | None, str]:
    read, process, events = steps
    record = None
    try:
        outcome: Result | Rejection = process(record := read(events[index], turns=turns))
    except UnusableError as error:
        outcome = Rejection(events[index].name, str(error))
    return outcome, record.polarisation if record else None, record.doubt if record else ""


def all_events(
    run: Run,
    catalogue: PathLike | Catalog | None,
    rate: float,
    needed: str,
    process: Callable[..., Result],
    jobs: int | None,
    progress: bool,
) -> list[Result]:
    require_whole(jobs=jobs)
    events, rejections = find_events(catalogue, run.pieces, run.remarks)
    run.rejections += rejections
    if run.site.latitude is None and not any("gcarc" in piece.sac for piece in run.pieces):
        raise InputError(
            f"{run.pieces[0].path}: does not say where the station is; give --inventory, or --latitude and --longitude"
        )
    named, phase = events, getattr(run.recipe, "phase", "P")
    events = [with_origin(event, run.site, phase) for event in named]
    if count := sum(new is not old for new, old in zip(events, named, strict=True)):
        run.remarks.notes.append(
            f"header o is unset in {count} records; took their reference time as the origin, "
            f"since it puts {phase} inside them"
        )
    read = partial(
        cut, pieces=run.pieces, site=run.site, selection=run.recipe, rate=rate, needed=needed
    )
    steps = read, partial(process, recipe=run.recipe), events
    with workers(steps, jobs or default_jobs()) as each, progress_bar(progress, True) as show:

        def all_with(turns: list[Epoch]) -> Iterator[Any]:
            for i, found in enumerate(
                each(_one_event, [(i, turns) for i in range(len(events))]), 1
            ):
                show(f"Processing {len(events)} earthquakes", i / len(events))
                yield found

        outcomes, polarisations, doubts = zip(*all_with([]), strict=True)
        run.orientation = epochs([p for p in polarisations if p])
        if (
            wrong := [epoch for epoch in run.orientation if epoch.is_wrong]
        ) and run.recipe.reorient:
            outcomes = tuple(found[0] for found in all_with(wrong))
    run.remarks.warnings += filter(None, dict.fromkeys(doubts))
    run.remarks.notes += [
        str(epoch) for epoch in run.orientation if not epoch.is_wrong and epoch.events > 2
    ]
    ending = (
        "this is corrected" if run.recipe.reorient else "correct the metadata, or pass --reorient"
    )
    run.remarks.warnings += [f"{epoch}; {ending}" for epoch in wrong]
    results = [outcome for outcome in outcomes if isinstance(outcome, Result)]
    run.rejections += [outcome for outcome in outcomes if not isinstance(outcome, Result)]
    if picked := sum(result.is_picked for result in results):
        run.remarks.warnings.append(
            f"the headers of {picked} records give no origin time or put P outside them, so "
            "they were taken as cut around P, which was picked"
        )
    return results


def columns(results: list[Result], component: str) -> tuple[np.ndarray, ...]:
    """Amplitudes, slownesses and back-azimuths."""
    rows = [(r.traces[component], r.slowness, r.header["baz"]) for r in results]
    return tuple(map(np.array, zip(*rows, strict=True)))
