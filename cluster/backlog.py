"""Which job goes next: the longest first, short ones in batches, lost ones again."""

import heapq
import itertools
from collections.abc import Hashable, Iterable
from dataclasses import dataclass

from cluster.jobs import Job

MAX_DEATHS = 3
"""A job fails when this many workers have died under it since it last saved a state."""
MAX_BATCH = 1000
WORTH_A_NODE = 30.0
"""Seconds of work that justify asking the autoscaler for one more worker."""
_LOOK_AHEAD = 256


@dataclass(eq=False, slots=True)
class OpenJob:
    """An unfinished job, and its history."""

    job: Job
    order: int
    alone: bool = False
    deaths: int = 0
    closed: bool = False


class Backlog:
    """Every unfinished job, whether it waits or runs."""

    def __init__(self) -> None:
        self._open: dict[Hashable, OpenJob] = {}
        self._waiting: list[tuple[float, int, OpenJob]] = []
        self._order = itertools.count()
        self.demand = 0.0
        """The number of workers that the jobs would keep busy for long enough to start a node."""

    def __len__(self) -> int:
        return len(self._open)

    @property
    def has_waiting(self) -> bool:
        """False when there is certainly nothing to take."""
        return bool(self._waiting)

    def add(self, job: Job) -> None:
        """Queue a new job."""
        entry = self._open[job.key] = OpenJob(job, next(self._order))
        self.demand += _demand(job)
        self.put_back([entry])

    def put_back(self, entries: Iterable[OpenJob]) -> None:
        """Queue jobs that were taken, in their old places."""
        for entry in entries:
            if not entry.closed:
                heapq.heappush(self._waiting, (-entry.job.seconds, entry.order, entry))

    def close(self, key: Hashable) -> None:
        """Forget a job that has ended or was cancelled."""
        if entry := self._open.pop(key, None):
            entry.closed = True
            self.demand -= _demand(entry.job)

    def take(self, seconds: float, workers: int, room: float) -> list[OpenJob]:
        """One worker's next batch: about `seconds` of jobs, each needing at most `room` bytes."""
        share = min(MAX_BATCH, max(1, len(self._waiting) // workers))
        batch: list[OpenJob] = []
        passed: list[OpenJob] = []
        while self._waiting and len(batch) < share and len(passed) < _LOOK_AHEAD:
            entry = heapq.heappop(self._waiting)[2]
            if entry.closed:
                continue
            if entry.job.memory > room:
                passed.append(entry)
                continue
            if batch and (entry.alone or entry.job.seconds > seconds):
                passed.append(entry)
                break
            batch.append(entry)
            seconds -= entry.job.seconds
            if entry.alone:
                break
        self.put_back(passed)
        return batch

    def lose(self, batch: list[OpenJob]) -> list[OpenJob]:
        """Queue the jobs of a dead worker again, and return those that have had their last try.

        Any job of a batch may be the killer, so none is blamed until it has run alone.
        """
        for entry in batch:
            entry.alone = True
            entry.deaths += len(batch) == 1
        spent = [entry for entry in batch if entry.deaths >= MAX_DEATHS and not entry.closed]
        for entry in spent:
            self.close(entry.job.key)
        self.put_back(batch)
        return spent


def _demand(job: Job) -> float:
    return min(1.0, job.seconds / WORTH_A_NODE)
