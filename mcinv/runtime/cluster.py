"""A dask cluster: the user's own, or a local one that listens on loopback only."""

import contextlib
import logging
from collections.abc import Iterator
from typing import Any

from mcinv.errors import InputError

# dask's defaults make glibc hand back every temporary array, and its monitors take a tenth of a core.
_LEAN = {
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
}


@contextlib.contextmanager
def client_of(scheduler: Any, jobs: int) -> Iterator[Any]:
    import dask
    from dask.distributed import Client, LocalCluster

    with contextlib.ExitStack() as stack:
        if scheduler is None:
            stack.enter_context(dask.config.set(_LEAN))
            loopback = {
                "host": "127.0.0.1",
                "dashboard_address": "127.0.0.1:0",
                "worker_dashboard_address": "127.0.0.1:0",
            }
            cluster = LocalCluster(
                n_workers=jobs,
                threads_per_worker=1,
                memory_limit=0,
                silence_logs=logging.CRITICAL,
                scheduler_kwargs={"dashboard": False},
                **loopback,
            )
            scheduler = stack.enter_context(cluster)
        try:
            client = stack.enter_context(Client(scheduler, timeout=20, set_as_default=False))
        except (OSError, ValueError):
            raise InputError(f"{scheduler}: no dask scheduler answers there") from None
        yield client
