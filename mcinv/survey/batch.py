"""Does one piece of work for each station on a dask cluster, and keeps the table of outcomes."""

import gc
import logging
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import islice
from logging.handlers import BufferingHandler
from threading import get_ident
from typing import Any

from mcinv.errors import InputError, WriteError, require_whole
from mcinv.formats.files import safe_name, write_json
from mcinv.formats.outputs import Output
from mcinv.formats.stored import Finished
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
    """Runs in a worker."""
    row, log, said = new_row(name, "done"), logging.getLogger("mcinv"), BufferingHandler(1000)
    log.addHandler(said)
    gc.set_threshold(200_000)  # else the collector keeps going through numba's lasting objects
    try:
        task(row)
    except InputError as error:
        row |= {"status": "failed", "reason": " ".join(str(error).split()), "is_bad_input": True}
    finally:
        log.removeHandler(said)
    # Nobody reads a worker's own output.
    return row | {"said": [r.getMessage() for r in said.buffer if r.thread == get_ident()]}


def _outcome(name: str, future: Any) -> Row:
    try:
        row = Row(future.result())
    except Exception as error:  # a fault of ours, or a station that kills its workers
        if future.cancelled():
            raise ConnectionError(
                "the scheduler is gone; run the same command to carry on"
            ) from None
        if isinstance(error, WriteError):  # a full disk is no fault of the station
            raise
        return new_row(name, "failed", f"{type(error).__name__}: {error}"[:300])
    for message in row.pop("said"):
        logging.getLogger("mcinv").warning(message)
    return row


def run_each(
    tasks: Mapping[str, Task],
    table: Output | None,
    jobs: int | None,
    scheduler: Any,
    progress: bool,
    file: str = "stations.csv",
) -> list[Row]:
    """The rows, which are also written to the ``file`` that ``table`` claims as they come in."""
    from dask.distributed import as_completed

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

    with (
        client_of(scheduler, min(jobs or usable_cores(), len(tasks))) as client,
        progress_bar(progress, True) as show,
    ):
        names, waiting, finished = {}, iter(tasks.items()), as_completed(loop=client.loop)

        def submit(count: int) -> None:
            for name, task in islice(waiting, count):
                future = client.submit(_attempt, name, task, pure=False)
                names[future.key] = name
                finished.add(future)

        submit(_QUEUED)
        written = write()
        try:
            for count, future in enumerate(finished, 1):
                name = names.pop(future.key)
                rows[safe_name(name)] = _outcome(name, future)
                submit(1)
                show(f"{count} of {len(tasks)} stations", count / len(tasks))
                if time.monotonic() - written > len(rows) / 1000:
                    written = write()
        finally:
            write()
    return list(rows.values())
