"""The job queue: lowest `turn` first, then longest first. Short jobs are taken in batches."""

import heapq
import itertools
import math
import sys
from collections.abc import Hashable, Iterable
from dataclasses import dataclass

from cluster.jobs import Job

MAX_DEATHS = 3
"""A job fails when this many workers have died running it, with no state saved in between."""
MAX_BATCH = 1000
SECONDS_PER_WORKER = 30.0
"""Seconds of work that justify asking the autoscaler for one more worker."""
_LOOK_AHEAD = 256


@dataclass(eq=False, slots=True)
class OpenJob:
    """An unfinished job, and its history.

    Attributes:
        order: Its place in the order of submission, which breaks ties.
        alone: It was on a worker that died, so it is no longer put in a batch.
        deaths: How many workers have died running it alone, since it last saved a state.
        closed: It has ended or was cancelled, and is skipped if it is still in the queue.
    """

    job: Job
    order: int
    alone: bool = False
    deaths: int = 0
    closed: bool = False


class Backlog:
    """Every unfinished job, whether it is waiting or running.

    >>> backlog = Backlog()
    >>> for key, seconds in [("short", 0.1), ("long", 60), ("shorter", 0.05)]:
    ...     backlog.add(Job(key, "module:start", None, seconds))
    >>> [[entry.job.key for entry in backlog.take(0.5, workers=1, room=0)] for _ in range(2)]
    [['long'], ['short', 'shorter']]
    """

    def __init__(self) -> None:
        self._open: dict[Hashable, OpenJob] = {}
        self._waiting: list[tuple[int, float, int, OpenJob]] = []
        self._order = itertools.count()
        self.demand = 0.0
        """Workers to ask the autoscaler for: 1 for each long job, and less for a short one."""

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
        """Queue jobs that were taken, at their old positions."""
        for entry in entries:
            if not entry.closed:
                job = entry.job
                heapq.heappush(self._waiting, (job.turn, -job.seconds, entry.order, entry))

    def close(self, key: Hashable) -> None:
        """Forget a job that has ended or was cancelled."""
        if entry := self._open.pop(key, None):
            entry.closed = True
            self.demand -= _demand(entry.job)

    def take(self, seconds: float, workers: int, room: float) -> list[OpenJob]:
        """Take a batch of about `seconds` of jobs, each needing at most `room` bytes."""
        share = min(MAX_BATCH, max(1, len(self._waiting) // workers))
        batch: list[OpenJob] = []
        skipped: list[OpenJob] = []
        while self._waiting and len(batch) < share and len(skipped) < _LOOK_AHEAD:
            entry = heapq.heappop(self._waiting)[-1]
            if entry.closed:
                continue
            if entry.job.memory > room:
                skipped.append(entry)
                continue
            if batch and (entry.alone or entry.job.seconds > seconds):
                skipped.append(entry)
                break
            batch.append(entry)
            seconds -= entry.job.seconds
            if entry.alone:
                break
        self.put_back(skipped)
        return batch

    def take_one(self) -> OpenJob | None:
        """Take the next job, however much memory it needs."""
        batch = self.take(0.0, workers=sys.maxsize, room=math.inf)
        return batch[0] if batch else None

    def lose(self, batch: list[OpenJob]) -> list[OpenJob]:
        """Requeue a dead worker's jobs, and return those that have no retries left.

        Any job of a batch may have killed the worker, so a death counts against a job only if it
        ran alone.
        """
        for entry in batch:
            entry.alone = True
            entry.deaths += len(batch) == 1
        exhausted = [entry for entry in batch if entry.deaths >= MAX_DEATHS and not entry.closed]
        for entry in exhausted:
            self.close(entry.job.key)
        self.put_back(batch)
        return exhausted


def _demand(job: Job) -> float:
    return min(1.0, job.seconds / SECONDS_PER_WORKER)
