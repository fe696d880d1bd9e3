"""Starting dask workers."""

import logging
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

import dask
from distributed import Client, LocalCluster

_SETTINGS = {
    # Nothing here is worth a profile, and the sampling would slow every worker.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.limit": "10 minutes",
}


@contextmanager
def connect(workers: int | None) -> Iterator[Client]:
    """A client of single-threaded workers on this machine, which listen on loopback alone."""
    with (
        dask.config.set(_SETTINGS),
        tempfile.TemporaryDirectory(prefix="halostudy-") as scratch,
        LocalCluster(
            n_workers=workers or os.cpu_count(),
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            worker_dashboard_address="127.0.0.1:0",
            local_directory=scratch,
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client
