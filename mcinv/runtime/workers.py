"""Runs the same function on several tasks, in this process or across cores."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from functools import partial
from typing import Any

from threadpoolctl import threadpool_limits

Mapper = Callable[[Callable[..., Any], Iterable[tuple[Any, ...]]], Iterator[Any]]

_shared: Any = None  # in a worker, what every task needs


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def default_jobs() -> int:
    """All cores where workers can be forked. Elsewhere they would re-run an unguarded script."""
    can_fork = sys.platform == "linux" and not multiprocessing.current_process().daemon
    return usable_cores() if can_fork else 1


def _start(shared: Any) -> None:
    global _shared
    _shared = shared
    signal.signal(signal.SIGINT, lambda *_: os._exit(1))  # the parent does the explaining
    threadpool_limits(1)

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


def _call(function: Callable[..., Any], task: tuple[Any, ...]) -> Any:
    return function(_shared, *task)


@contextmanager
def workers(shared: Any, jobs: int) -> Iterator[Mapper]:
    """Gives ``run(function, tasks)``, which yields ``function(shared, *task)`` in order.

    BLAS is held to one thread, since its rounding would otherwise depend on ``jobs``.
    """
    with threadpool_limits(1):
        if jobs <= 1:
            yield lambda function, tasks: (function(shared, *task) for task in tasks)
            return
        context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
        pool = ProcessPoolExecutor(jobs, context, _start, (shared,))
        try:
            yield lambda function, tasks: pool.map(partial(_call, function), tasks)
        except BrokenProcessPool:
            raise ChildProcessError(
                "a worker was killed, perhaps for want of memory; run the same command to carry on"
            ) from None
        finally:
            pool.shutdown(cancel_futures=True)
