"""A pool without Ray, for work that would be over before Ray had started."""

import time
from collections.abc import Hashable, Iterable, Iterator
from typing import Self

from cluster import jobs
from cluster.actor import describe_error, resolve
from cluster.backlog import Backlog, OpenJob
from cluster.jobs import Event, Job, Task
from cluster.machine.limits import memory_for_jobs


class InlinePool:
    """Has the methods of `Pool`, and runs one job at a time inside `poll`.

    A job that crashes also crashes the owner, so give it only code that you trust.
    """

    def __init__(self, save_every: float = 60.0) -> None:
        self._backlog = Backlog()
        self._running: tuple[OpenJob, Task] | None = None
        self._save_every, self._save_at = save_every, 0.0
        self._memory = memory_for_jobs()

    def submit(self, more: Iterable[Job]) -> None:
        for job in more:
            self._backlog.add(job)

    def cancel(self, keys: Iterable[Hashable]) -> None:
        for key in keys:
            self._backlog.close(key)
        if self._running and self._running[0].closed:
            self._running = None

    def poll(self, timeout: float) -> list[Event]:
        """Work on one job for about `timeout` seconds, and return what happened."""
        entry, task = self._running or (self._backlog.take_one(), None)
        if entry is None:
            return []
        job, self._running = entry.job, None
        try:
            if task is None:
                task = resolve(job.entry)(job.payload, job.read_state(), self._memory)
                self._save_at = time.monotonic() + self._save_every
            finished, report = task.advance(timeout), task.report()
        except Exception as error:
            self._backlog.close(job.key)
            return [jobs.Failed(job.key, *describe_error(error))]
        if finished:
            self._backlog.close(job.key)
            return [jobs.Workers(1), jobs.Finished(job.key, report)]
        self._running = entry, task
        saved = self.drain(0.0) if time.monotonic() >= self._save_at else ()
        return [jobs.Workers(1), jobs.Progress(job.key, report), *saved]

    def drain(self, timeout: float) -> Iterator[Event]:
        """Yield the state of the running job."""
        if self._running and self._running[0].job.state_file:
            self._save_at = time.monotonic() + self._save_every
            if (state := self._running[1].save()) is not None:
                yield jobs.Saved(self._running[0].job.key, state)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._running = None
