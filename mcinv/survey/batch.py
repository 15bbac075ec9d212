"""Does one piece of work for each station, on a dask cluster or in turn, and keeps the table of outcomes."""

import gc
import logging
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from logging.handlers import BufferingHandler
from threading import get_ident
from typing import Any

from mcinv.errors import InputError, WriteError, require_whole
from mcinv.formats.files import safe_name, write_json
from mcinv.formats.results.outputs import Output
from mcinv.formats.results.stored import Finished
from mcinv.runtime.cluster import client_of
from mcinv.runtime.progress import progress_bar
from mcinv.runtime.workers import usable_cores

from .outcomes import Row, new_row, read_rows, write_rows

Task = Callable[[Row], None]  # fills in a station's row, and may raise InputError

_QUEUED = 2000  # stations at most that the scheduler holds at one time


def once(
    claim: Output, kind: str, key: str, work: Callable[[], object], is_whole: bool = True
) -> bool:
    """Does the work unless its marker holds ``key`` and its files are there. True if it was done before.

    The marker is written last. It holds that digest of the input, and the names of the results.
    """
    marker, name = Output(claim.folder, "done", stem=kind), f"done-{kind}.json"
    with suppress(InputError):
        done = Finished.read(claim.folder / name)
        if is_whole and done.fingerprint == key and claim.holds(done.files):
            return True
    work()
    with marker.staged() as scratch:
        write_json(scratch / name, Finished(fingerprint=key, files=list(claim.earlier())).content())
    return False


def _attempt(name: str, task: Task) -> Row:
    row = new_row(name, "done")
    try:
        task(row)
    except InputError as error:
        row |= {"status": "failed", "reason": " ".join(str(error).split()), "is_bad_input": True}
    gc.collect(0)  # figures hold much memory in few objects, so the collector would come late
    return row


def _outcome(name: str, result: Callable[[], Row]) -> Row:
    try:
        return Row(result())
    except WriteError:  # a full disk is no fault of the station
        raise
    except Exception as error:  # a fault of ours, or a station that kills its workers
        return new_row(name, "failed", f"{type(error).__name__}: {error}"[:300])


def _in_worker(name: str, task: Task) -> Row:
    """With what it logged, since nobody reads a worker's own output."""
    log, said = logging.getLogger("mcinv"), BufferingHandler(1000)
    log.addHandler(said)
    gc.set_threshold(200_000)  # else the collector keeps going through numba's lasting objects
    try:
        row = _attempt(name, task)
    finally:
        log.removeHandler(said)
    return row | {"said": [r.getMessage() for r in said.buffer if r.thread == get_ident()]}


def _on_cluster(tasks: Mapping[str, Task], client: Any) -> Iterator[tuple[str, Row]]:
    from dask.distributed import as_completed

    names, waiting, finished = {}, iter(tasks.items()), as_completed(loop=client.loop)

    def submit(count: int) -> None:
        for name, task in islice(waiting, count):
            future = client.submit(_in_worker, name, task, pure=False)
            names[future.key] = name
            finished.add(future)

    submit(_QUEUED)
    for future in finished:
        if future.cancelled():
            raise ConnectionError("the scheduler is gone; run the same command to carry on")
        row = _outcome(name := names.pop(future.key), future.result)
        for message in row.pop("said", ()):
            logging.getLogger("mcinv").warning(message)
        submit(1)
        yield name, row


@contextmanager
def _outcomes(
    tasks: Mapping[str, Task], jobs: int, scheduler: Any
) -> Iterator[Iterator[tuple[str, Row]]]:
    """Each station's name and row, as they come in. One job needs no cluster, which takes seconds to start."""
    if scheduler is None and jobs <= 1:
        yield ((n, _outcome(n, partial(_attempt, n, task))) for n, task in tasks.items())
    else:
        with client_of(scheduler, jobs) as client:
            yield _on_cluster(tasks, client)


def run_each(
    tasks: Mapping[str, Task],
    table: Output | None,
    jobs: int | None,
    scheduler: Any,
    progress: bool,
    file: str = "stations.csv",
) -> list[Row]:
    """The rows, which are also written to the ``file`` that ``table`` claims as they come in."""
    require_whole(jobs=jobs)
    rows = {safe_name(name): new_row(name, "pending") for name in tasks}
    if table:
        # Each row stays until its station has been looked at again.
        before = read_rows(table.folder, file)
        rows |= {name: before[name] for name in rows if name in before}
        for old in sorted(path.name for path in table.folder.glob("stations/*") if path.is_dir()):
            if file == "stations.csv" or old in before:
                rows.setdefault(old, new_row(old, "removed", "it is no longer in the survey"))

    def write() -> float:
        if table:
            with table.staged() as scratch:
                write_rows(scratch / file, rows.values())
        return time.monotonic()

    jobs = min(jobs or usable_cores(), len(tasks))
    with _outcomes(tasks, jobs, scheduler) as outcomes, progress_bar(progress, True) as show:
        written = write()
        try:
            for count, (name, row) in enumerate(outcomes, 1):
                rows[safe_name(name)] = row
                show(f"{count} of {len(tasks)} stations", count / len(tasks))
                if time.monotonic() - written > len(rows) / 1000:
                    written = write()
        finally:
            write()
    return list(rows.values())
