"""The one way in which a stage solves many cases."""

import sys
from collections.abc import Sequence
from contextlib import ExitStack
from functools import cached_property
from typing import TYPE_CHECKING, Self

from tqdm import tqdm

from halostudy.compute.jobs import Case, Columns, Job, blank_columns, solve_block

if TYPE_CHECKING:
    from distributed import Client

LARGEST_BLOCK = 200
BLOCKS_WANTED = 24


class Pool(ExitStack):
    """Workers that start when first needed and stop with the `with` block."""

    def __init__(self, workers: int | None = None) -> None:
        super().__init__()
        self.workers = workers

    def __enter__(self) -> Self:
        return self

    @cached_property
    def _client(self) -> "Client":
        from halostudy.compute.cluster import connect  # noqa: PLC0415 - dask is slow to import.

        return self.enter_context(connect(self.workers))

    def fan_out(self, job: Job, cases: Sequence[Case], label: str) -> Columns:
        """Solve every case, with a progress bar. A case that fails gets a status; none stops it."""
        from distributed import as_completed  # noqa: PLC0415

        columns = blank_columns(job, len(cases))
        size = min(LARGEST_BLOCK, len(cases) // BLOCKS_WANTED + 1)
        starts = {
            self._client.submit(solve_block, job, cases[start : start + size], pure=False): start
            for start in range(0, len(cases), size)
        }
        pause_s = 0.2 if sys.stderr.isatty() else 30.0
        with tqdm(total=len(cases), desc=label, unit="case", mininterval=pause_s) as progress:
            for future in as_completed(starts):
                block, start = future.result(), starts.pop(future)
                for name, values in block.items():
                    columns[name][start : start + size] = values
                progress.update(len(block["status"]))
        return columns
