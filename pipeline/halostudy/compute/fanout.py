"""The one way in which a stage solves many cases."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from distributed import Client
from tqdm import tqdm

from halostudy.compute.cluster import connect
from halostudy.compute.dispatch import Answer, Task, Watch, answers
from halostudy.compute.jobs import Case, Columns, Job, blank_columns, solve_block
from halostudy.compute.ledger import Ledger
from halostudy.compute.relief import Relief
from halostudy.study.compute import ComputeSection

BLOCKS_WANTED = 24
"""At the least, so that the workers finish together and the progress bar moves."""
LARGEST_BLOCK = 200


class Pool(ExitStack):
    """Workers that start when first needed and stop at the end of the `with` block."""

    def __init__(
        self,
        compute: ComputeSection,
        folder: Path,
        cores: int | None = None,
        *,
        client: Client | None = None,
        progress: bool = True,
    ) -> None:
        """Finished cases are kept in `folder`. A client that is given is used, and left open."""
        super().__init__()
        self.compute, self.folder, self.cores = compute, folder, cores or os.cpu_count() or 1
        self._given_client, self._progress = client, progress
        self.notes: list[str] = []
        """How many cases each fan-out solved, and how many it reused."""

    @cached_property
    def client(self) -> Client:
        return self._given_client or connect(self.compute, self.cores, self.folder, self)

    @cached_property
    def _watch(self) -> Watch:
        timeout_s, queue = self.compute.timeout_s, self.compute.cluster
        if not queue or self._given_client:
            return Watch(self.client, timeout_s, timeout_s)
        relief = Relief(self.client.cluster, queue)
        return Watch(self.client, 60.0 * queue.wait_minutes, timeout_s, relief)

    @property
    def threads(self) -> int:
        """How many tasks may run at once."""
        if queue := None if self._given_client else self.compute.cluster:
            return queue.jobs * queue.cores
        if self._given_client or self.compute.scheduler_address:
            return sum(self.client.nthreads().values())
        return self.compute.workers or self.cores

    def bar(self, label: str, total: int, done: int, unit: str = "case") -> Any:
        is_watched = sys.stderr.isatty() or "ipykernel" in sys.modules
        pause_s, disable = 0.2 if is_watched else 30.0, not self._progress
        return tqdm(
            None, label, total, initial=done, unit=unit, mininterval=pause_s, disable=disable
        )

    def each(
        self, modules: str, function: Callable[[Task], Answer], tasks: Iterable[Task]
    ) -> Iterator[tuple[Task, Answer]]:
        """As `dispatch.answers`. Nothing is kept."""
        return answers(self._watch, modules, function, tasks)

    def fan_out(self, job: Job, cases: Sequence[Case], label: str) -> Columns:
        """Solve each of these cases that is not solved yet, with a progress bar.

        Every case is solved on its own, so no result depends on the blocks or on the workers.
        """
        columns, ledger = blank_columns(job, len(cases)), Ledger(self.folder, label, job)
        rows = {case: row for row, case in enumerate(cases)}
        if len(rows) < len(cases):
            distinct = {case: row for row, case in enumerate(rows)}
            order = [distinct[case] for case in cases]
            return {k: v[order] for k, v in self.fan_out(job, list(rows), label).items()}

        def fill(block: Sequence[Case], results: Columns) -> None:
            places = np.array([rows.pop(case, -1) for case in block])
            for name, values in results.items():
                if values.dtype == object:  # A million cases then share a few strings.
                    values[:] = list(map(sys.intern, values))
                columns[name][places[places >= 0]] = values[places >= 0]

        for stored in ledger.blocks():
            fill(*stored)
        todo, reused = list(rows), len(cases) - len(rows)
        self.notes.append(f"{label}: {len(todo)} cases solved, {reused} reused")
        if not todo:
            return columns
        size = min(LARGEST_BLOCK, len(todo) // BLOCKS_WANTED + 1)
        blocks = (todo[start : start + size] for start in range(0, len(todo), size))
        finished = self.each(type(job).__module__, partial(solve_block, job), blocks)
        with self.bar(label, len(cases), reused) as bar:
            for block, results in finished:
                ledger.add(block, results)
                fill(block, results)
                bar.update(len(block))
        return columns
