"""Sending blocks to workers and collecting them, with no way to wait for ever."""

import pickle
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from functools import cache
from queue import Empty, SimpleQueue
from typing import Any

from distributed import Client, Future, KilledWorker
from threadpoolctl import threadpool_limits

from halostudy.compute.jobs import Case, Columns, Job, solve_block
from halostudy.errors import StudyError
from halostudy.fingerprint import identity

POLL_S = 2.0


def solved_blocks(
    client: Client, job: Job, blocks: Sequence[Sequence[Case]], patience_s: float
) -> Iterator[tuple[Sequence[Case], Columns]]:
    """Each block with its results, as it is finished. Dask repeats those of a lost worker."""
    module, task = type(job).__module__, _task()
    ours, finished = identity(module), SimpleQueue[Future[Any]]()
    waiting = {}
    try:
        for block in blocks:
            payload = pickle.dumps((_solve_on_worker, job, block))
            future = client.submit(task, module, ours, payload, pure=False)
            waiting[future] = block
            future.add_done_callback(finished.put)
        while waiting:
            future = _next_finished(client, finished, patience_s)
            result = future.result(timeout=patience_s)
            if isinstance(result, str):
                raise StudyError(
                    f"compute: a worker has another version of the code ({result}) than this run "
                    f"({ours}). Install the same version for the workers, and restart them."
                )
            yield waiting.pop(future), result
    except KilledWorker as error:
        raise StudyError(
            "compute: workers keep dying. See their logs, and check their memory and walltime. "
            "The same command goes on from the finished cases."
        ) from error
    except (CancelledError, OSError, RuntimeError) as error:
        raise StudyError(
            f"compute: the scheduler stopped answering ({str(error) or 'timed out'}). Once it is "
            "back, the same command goes on from the finished cases."
        ) from error


def _next_finished(
    client: Client, finished: SimpleQueue[Future[Any]], patience_s: float
) -> Future[Any]:
    staffed = time.monotonic()
    while time.monotonic() - staffed < patience_s:
        try:
            return finished.get(timeout=POLL_S)
        except Empty:
            if client.scheduler is None:
                raise OSError("the connection was lost") from None
            if client.sync(client.scheduler.ncores, callback_timeout=patience_s):
                staffed = time.monotonic()
    raise StudyError(
        f"compute: the scheduler has had no workers for {patience_s:g} s. Start some, or wait "
        "longer with compute.timeout_s (compute.cluster.wait_minutes for a batch queue)."
    )


def _solve_on_worker(job: Job, block: Sequence[Case]) -> Columns:
    _use_one_thread()
    return solve_block(job, block)


@cache
def _use_one_thread() -> None:
    """For workers that someone else started, with whatever environment."""
    threadpool_limits(1)


def _task() -> Callable[[str, str, bytes], Columns | str]:
    """A nested function travels by value, so it runs even where the package is absent or old."""

    def solve(module: str, expected: str, payload: bytes) -> Columns | str:
        try:
            from halostudy.fingerprint import identity  # noqa: PLC0415
        except ImportError:
            return "no halostudy"
        if (found := identity(module)) != expected:
            return found
        function, *arguments = pickle.loads(payload)
        return function(*arguments)

    solve.__annotations__ = {}
    return solve
