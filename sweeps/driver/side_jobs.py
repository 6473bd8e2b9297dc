"""Worker jobs other than runs, such as checks. Each calls one function, and returns its result."""

import pickle
from collections.abc import Callable, Hashable, Iterable
from enum import Enum
from itertools import count
from typing import Any, NamedTuple

import cluster

_TASK = "sweeps.worker.calls:CallTask"


class Purpose(Enum):
    """What a side job is for. The value names such a job to the user."""

    CHECK = "a check of your code"
    MEASUREMENT = "the measuring of a problem"
    PICTURE = "the replay for a figure"


class SideJob(NamedTuple):
    call: Callable[[], Any]
    """What the worker is to call: a `functools.partial` of a function in `worker.calls`."""
    take: Callable[[Any], None]
    """Is called once on the driver: with the call's result, or with its `cluster.Failed` event."""


class SideJobs:
    """The side jobs that have been sent, and have not ended."""

    def __init__(self, take_reads: Callable[[bytes], None]) -> None:
        self.open: dict[Hashable, tuple[Purpose, Callable[[Any], None]]] = {}
        self._numbers, self._take_reads = count(), take_reads

    def start(self, purpose: Purpose, jobs: Iterable[SideJob]) -> list[cluster.Job]:
        """Open these jobs, and return them as a pool takes them."""
        # The lowest cost puts a job last, so that a slow measurement never holds up a run.
        seconds, made = 1.0 if purpose is Purpose.CHECK else 0.0, []
        for job in jobs:
            self.open[key := ("side", next(self._numbers))] = purpose, job.take
            made.append(cluster.Job(key, _TASK, pickle.dumps(job.call), seconds))
        return made

    def of(self, *purposes: Purpose) -> list[Hashable]:
        """Return the keys of the open jobs that have one of these purposes."""
        return [key for key, (purpose, _) in self.open.items() if purpose in purposes]

    def end(self, event: cluster.Finished | cluster.Failed) -> None:
        _, take = self.open.pop(event.key)
        if isinstance(event, cluster.Failed):
            take(event)
        else:
            result, reads = event.report
            self._take_reads(reads)
            take(pickle.loads(result))
