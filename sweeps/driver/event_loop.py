"""The driver's event loop: it sends jobs to a pool of workers, and hands on what comes back."""

import pickle
import time
from collections.abc import Callable, Hashable, Iterable
from itertools import count
from typing import Any

import adaq
import cluster
from adaq.errors.locations import at
from sweeps.driver.interrupts import Interrupts
from sweeps.driver.progress import ProgressDisplay, TimeLeft, duration
from sweeps.driver.run_jobs import RunJobs
from sweeps.driver.side_jobs import Purpose, SideJob
from sweeps.store import Writer

_GRACE_SECONDS = 2.0
"""How long running jobs get to send their states after an interruption."""
_SIDE_TASK = "sweeps.worker.calls:CallTask"
AnyPool = cluster.Pool | cluster.InlinePool


class EventLoop:
    """`start_pool` is called for the first job, unless `pool` has been set by then.

    `stalls_fail` is whether the pool ends a stalled job by itself.
    """

    def __init__(
        self,
        start_pool: Callable[[], AnyPool],
        runs: RunJobs,
        store: Writer,
        display: ProgressDisplay,
        interrupts: Interrupts,
        stalls_fail: bool,
    ) -> None:
        self._start_pool, self._runs, self._store = start_pool, runs, store
        self._display, self._interrupts, self._stalls_fail = display, interrupts, stalls_fail
        self._time_left, self._numbers = TimeLeft(), count()
        self.pool: AnyPool | None = None
        self.side_jobs: dict[Hashable, tuple[Purpose, Callable[[Any], None]]] = {}
        """The side jobs that have been sent and have not ended, each with its callback."""
        self._stalled: dict[Hashable, str] = {}
        """A sentence on each stalled job, for the progress display and `adaq status`."""
        self.live_workers = 0

    def send(self, purpose: Purpose, jobs: Iterable[SideJob]) -> None:
        # The lowest cost puts a job last, so that a slow measurement never holds up a run.
        seconds, made = 1.0 if purpose is Purpose.CHECK else 0.0, []
        for job in jobs:
            key = "side", next(self._numbers)
            self.side_jobs[key] = purpose, job.take
            made.append(cluster.Job(key, _SIDE_TASK, pickle.dumps(job.call), seconds))
        self._submit(made)

    def open_for(self, purpose: Purpose) -> list[Hashable]:
        """Return the keys of the open side jobs that have this purpose."""
        return [key for key, (each, _) in self.side_jobs.items() if each is purpose]

    def end_side_job(self, event: cluster.Finished | cluster.Failed) -> None:
        _, take = self.side_jobs.pop(event.key)
        if isinstance(event, cluster.Failed):
            take(event)
        else:
            result, reads = event.report
            self._store.take_reads(reads)
            take(pickle.loads(result))

    def launch(self) -> None:
        """Hand waiting runs to the pool, without waiting for anything."""
        self._submit(self._runs.jobs())

    def cancel(self, keys: list[Hashable]) -> None:
        if keys and self.pool is not None:
            self.pool.cancel(keys)
            self._forget_stalls(*keys)

    def step(self, wait: float) -> bool:
        """Top up the pool's jobs, handle its next events, and say whether there were any."""
        self._interrupts.check()
        pool = self._started_pool()
        self.launch()
        try:
            events = pool.poll(wait)
        except cluster.JoinError as error:
            raise adaq.InputError(str(error)) from None
        except cluster.ClusterError as error:
            # Slurm, for one, signals Ray's processes along with this one. That is an interrupt,
            # and not a lost cluster.
            self._interrupts.check()
            advice = "What was done is stored; run the same command to go on."
            raise adaq.RunError(f"{error}\n{advice}") from None
        for event in events:
            self._handle(event)
        return bool(events)

    def drain(self) -> None:
        """Store the last results and states that the workers can send before the pool closes."""
        if self.pool is not None and (self._runs.pending or self.side_jobs):
            for event in self.pool.drain(_GRACE_SECONDS):
                self._handle(event)

    def show(self, caption: str, *, open_ended: bool) -> None:
        """Show the progress in the terminal, and about once a second in the folder."""
        done, total = self._runs.pending.done, self._runs.pending.total
        left = None
        if not open_ended:
            left = self._time_left.seconds_left(time.monotonic(), done.cost, total.cost)
        if total.runs:
            stalled = len(self._stalled)
            self._display.update(caption, done, total, left, self.live_workers, stalled)
        else:
            measuring = self.open_for(Purpose.MEASUREMENT)
            reason = "measuring the problems" if measuring else "checking your code"
            self._display.waiting(caption, reason, self.live_workers)
        if self._store.flush_if_due():
            self._store.show_activity(self._activity(left))

    def _activity(self, seconds_left: float | None) -> dict[str, Any]:
        """Describe the runs under way, for `adaq status` to read."""
        runs = [self._runs.pending.open[key] for key in self._runs.pending.running]
        return {
            "workers": self.live_workers,
            "seconds_left": seconds_left,
            "unfinished": len(self._runs.pending),
            "stalled": list(self._stalled.values()),
            "running": [
                [run.group.config_id, run.group.role, run.seed, run.episode] for run in runs
            ],
        }

    def _submit(self, jobs: list[cluster.Job]) -> None:
        if jobs:
            self._started_pool().submit(jobs)

    def _started_pool(self) -> AnyPool:
        if self.pool is None:
            self.pool = self._start_pool()
        return self.pool

    def _note_stall(self, key: Hashable, seconds: float, place: str) -> None:
        name = self.side_jobs[key][0].value if key in self.side_jobs else self._runs.name(key)
        if name is None:  # The job was cancelled.
            return
        sentence = f"{name}: no progress for {duration(seconds)}{at(place)}."
        if key not in self._stalled:
            advice = " With --stall-seconds S, it would fail after S seconds."
            self._display.print(f"Stalled: {sentence}{'' if self._stalls_fail else advice}")
        self._stalled[key] = sentence

    def _forget_stalls(self, *keys: Hashable) -> None:
        for key in keys:
            self._stalled.pop(key, None)

    def _handle(self, event: cluster.Event) -> None:
        match event:
            case cluster.Late(key, quiet, place) if quiet >= cluster.STALLED_SECONDS:
                self._note_stall(key, quiet, place)
            case cluster.Late() | cluster.Progress() | cluster.Finished() | cluster.Failed():
                self._forget_stalls(event.key)
        match event:
            case cluster.Workers(number):
                self.live_workers = number
            case cluster.Printed(text):
                self._display.print(text)
            case cluster.Lost(keys, cause):
                self._forget_stalls(*keys)
                self._runs.pending.running.difference_update(keys)
                if keys and not self._interrupts:
                    self._display.print(f"A worker died ({cause}). Its work goes to another.")
            case cluster.Finished(key) | cluster.Failed(key) if key in self.side_jobs:
                self.end_side_job(event)
            # Any other job was cancelled while this event was on its way.
            case _ if event.key in self._runs.pending.open:
                self._runs.handle(event)
