"""The jobs that are no runs: checks of users' code, measurements of problems, and pictures."""

from collections.abc import Callable, Hashable, Iterable
from enum import Enum
from itertools import count
from typing import Any, NamedTuple

import cluster
from sweeps.execution.messages import Request, decode, job_for


class Purpose(Enum):
    """What a side job is for. The value names such a job to the user."""

    CHECK = "a check of your code"
    MEASUREMENT = "the measuring of a problem"
    PICTURE = "the replay for a figure"


class SideJob(NamedTuple):
    request: Request
    take: Callable[[Any], None]
    """Is called once: with the job's report, or with its `cluster.Failed` event."""
    state_file: str | None = None


class SideJobs:
    """The side jobs that have been sent, and have not ended."""

    def __init__(self) -> None:
        self.open: dict[Hashable, tuple[Purpose, Callable[[Any], None]]] = {}
        self._numbers = count()

    def start(self, purpose: Purpose, jobs: Iterable[SideJob]) -> list[cluster.Job]:
        """Open these jobs, and return them as a pool takes them."""
        # The lowest cost puts a job last, so that a slow measurement never holds up a run.
        seconds, made = 1.0 if purpose is Purpose.CHECK else 0.0, []
        for job in jobs:
            self.open[key := ("side", next(self._numbers))] = purpose, job.take
            made.append(job_for(key, job.request, seconds=seconds, state_file=job.state_file))
        return made

    def of(self, *purposes: Purpose) -> list[Hashable]:
        """Return the keys of the open jobs that have one of these purposes."""
        return [key for key, (purpose, _) in self.open.items() if purpose in purposes]

    def end(self, event: cluster.Finished | cluster.Failed) -> None:
        _, take = self.open.pop(event.key)
        take(decode(event.report) if isinstance(event, cluster.Finished) else event)
