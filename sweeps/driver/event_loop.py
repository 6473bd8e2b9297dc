"""The driver's event loop: it sends jobs to a pool of workers, and hands on what comes back."""

import time
from collections.abc import Callable, Hashable, Iterable
from typing import Any

import adaq
import cluster
from sweeps.driver.interrupts import Interrupts
from sweeps.driver.progress import ProgressDisplay, TimeLeft
from sweeps.driver.run_jobs import RunJobs
from sweeps.driver.side_jobs import Purpose, SideJob, SideJobs
from sweeps.driver.stalls import Stalls
from sweeps.store import Writer

_GRACE_SECONDS = 2.0
"""How long running jobs get to send their states after an interruption."""
AnyPool = cluster.Pool | cluster.InlinePool


class EventLoop:
    """`start_pool` is called for the first job, unless `pool` has been set by then."""

    def __init__(
        self,
        start_pool: Callable[[], AnyPool],
        runs: RunJobs,
        side_jobs: SideJobs,
        store: Writer,
        display: ProgressDisplay,
        interrupts: Interrupts,
        stalls: Stalls,
    ) -> None:
        self._start_pool, self._runs, self._store = start_pool, runs, store
        self._display, self._interrupts, self._stalls = display, interrupts, stalls
        self._time_left = TimeLeft()
        self.pool: AnyPool | None = None
        self.side_jobs = side_jobs
        self.live_workers = 0

    def send(self, purpose: Purpose, jobs: Iterable[SideJob]) -> None:
        self._submit(self.side_jobs.start(purpose, jobs))

    def launch(self) -> None:
        """Hand waiting runs to the pool, without waiting for anything."""
        self._submit(self._runs.jobs())

    def cancel(self, keys: list[Hashable]) -> None:
        if keys and self.pool is not None:
            self.pool.cancel(keys)
            self._stalls.forget(*keys)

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
        if self.pool is not None and (self._runs.pending or self.side_jobs.open):
            for event in self.pool.drain(_GRACE_SECONDS):
                self._handle(event)

    def show(self, caption: str, *, open_ended: bool) -> None:
        """Show the progress in the terminal, and about once a second in the folder."""
        done, total = self._runs.pending.done, self._runs.pending.total
        left = None
        if not open_ended:
            left = self._time_left.seconds_left(time.monotonic(), done.cost, total.cost)
        if total.runs:
            stalled = len(self._stalls.sentences)
            self._display.update(caption, done, total, left, self.live_workers, stalled)
        else:
            measuring = self.side_jobs.of(Purpose.MEASUREMENT)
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
            "stalled": list(self._stalls.sentences.values()),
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

    def _name(self, key: Hashable) -> str | None:
        side = self.side_jobs.open.get(key)
        return side[0].value if side else self._runs.name(key)

    def _handle(self, event: cluster.Event) -> None:
        self._stalls.take(event, self._name)
        match event:
            case cluster.Workers(count):
                self.live_workers = count
            case cluster.Printed(text):
                self._display.print(text)
            case cluster.Lost(keys, cause):
                self._runs.pending.running.difference_update(keys)
                if keys and not self._interrupts:
                    self._display.print(f"A worker died ({cause}). Its work goes to another.")
            case cluster.Finished(key) | cluster.Failed(key) if key in self.side_jobs.open:
                self.side_jobs.end(event)
            # Any other job was cancelled while this event was on its way.
            case _ if event.key in self._runs.pending.open:
                self._runs.handle(event)
