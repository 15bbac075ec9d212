"""Takes each earthquake of a run through one process, across cores."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from mcinv.errors import InputError, require_whole
from mcinv.formats.files import PathLike
from mcinv.runtime.progress import progress_bar
from mcinv.runtime.workers import default_jobs, workers

from .archive import Rejection, UnusableError
from .catalogue import Event, find_events
from .receiver_functions import Result
from .records import Record, cut
from .run import Run

Steps = tuple[Callable[[Event], Record], Callable[[Record], Result], list[Event]]


def _one_event(steps: Steps, index: int) -> Result | Rejection:
    read, process, events = steps
    try:
        return process(read(events[index]))
    except UnusableError as error:
        return Rejection(events[index].name, str(error))


def all_events(
    run: Run,
    catalogue: PathLike | None,
    rate: float,
    needed: str,
    process: Callable[..., Result],
    jobs: int | None,
    progress: bool,
) -> list[Result]:
    require_whole(jobs=jobs)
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


def columns(results: list[Result], component: str) -> tuple[np.ndarray, ...]:
    """Amplitudes, slownesses and back-azimuths."""
    rows = [(r.traces[component], r.slowness, r.header["baz"]) for r in results]
    return tuple(map(np.array, zip(*rows, strict=True)))
