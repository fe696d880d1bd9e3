"""Replacing batch jobs that have ended, as at their walltime."""

import time
from dataclasses import dataclass, field
from typing import Any

from halostudy.compute.cluster import submit
from halostudy.compute.dispatch import Workers
from halostudy.study.compute import ClusterSection

GONE_S = 10.0
"""A worker that dies within a living job is started again sooner than this."""


@dataclass
class Relief:
    """Only a job that has served is replaced, so one that cannot start is not sent for ever."""

    cluster: Any
    section: ClusterSection
    last_seen: dict[str, float] = field(default_factory=dict)

    def __call__(self, workers: Workers) -> None:
        now, names = time.monotonic(), {str(each["name"]) for each in workers.values()}
        # The workers of a job of several cores have its name, and then a number.
        names |= {name.rpartition("-")[0] for name in names if self.section.cores > 1}
        self.last_seen |= dict.fromkeys(names & self.cluster.worker_spec.keys(), now)
        ended = [job for job, seen in self.last_seen.items() if now - seen > GONE_S]
        for job in ended:
            del self.last_seen[job]
        if ended:
            self.cluster.sync(self.cluster.scale_down, ended)
            submit(self.cluster, self.section)
