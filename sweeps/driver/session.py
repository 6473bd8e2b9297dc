"""A results folder, opened for running. Sweeps, searches and `--until` all submit runs to it."""

from __future__ import annotations

import contextlib
import math
import os
import threading
import time
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Self

import adaq
import cluster
from adaq.errors.locations import PACKAGES
from cluster.machine.limits import local_workers
from sweeps.driver import options, warm_up
from sweeps.driver.class_checks import ClassChecks
from sweeps.driver.event_loop import EventLoop
from sweeps.driver.interrupts import Interrupts
from sweeps.driver.measuring import ProblemMeasurer
from sweeps.driver.partition_pictures import Pictures
from sweeps.driver.pending_runs import RunResult, Submission
from sweeps.driver.progress import ProgressDisplay
from sweeps.driver.recording import Recording
from sweeps.driver.run_jobs import RunJobs
from sweeps.driver.shipping import Shipper
from sweeps.driver.side_jobs import Purpose
from sweeps.plan import Group, Plan
from sweeps.store import Writer
from sweeps.store.sweep_files import other_versions

_FACTS_SECONDS = 120.0
"""How long after the last run a problem may still be measured."""


class Session:
    """A results folder, opened for running: `submit` groups of runs, and read results with `next`.

    Use it in a `with` block, during which it holds the folder's lock. Ray starts only when
    there is a job to run, and not for a brief plan, unless `workers` or `address` asks for it.

    The plan supplies the sweep's name, its text and the users' classes, but only what is submitted
    runs. `address` falls back on RAY_ADDRESS, and "local" forces a private Ray. `memory_limit` is
    in GiB for each run. Setting `stop` interrupts the session from another thread. `redo` sets
    aside the rows of edited code, and `keep_final` keeps the states in which long runs end. A run
    fails if it makes no progress for `stall_seconds`.
    """

    def __init__(
        self,
        plan: Plan,
        out: str | os.PathLike[str],
        workers: int | None = None,
        address: str | None = None,
        *,
        progress: bool = True,
        memory_limit: float | None = None,
        save_every: float = 60.0,
        stop: threading.Event | None = None,
        redo: bool = False,
        keep_final: bool = True,
        stall_seconds: float | None = None,
    ) -> None:
        self._redo, self._keep_final = redo, keep_final
        self._plan, self._out, self._stop = plan, out, stop
        self._workers = options.checked_workers(workers)
        self._local_slots = self._workers or local_workers()
        self._memory_limit = options.memory_bytes(memory_limit)
        self._save_every = options.checked_amount("save-every", save_every)
        if stall_seconds is not None:
            options.checked_amount("stall-seconds", stall_seconds)
        self._stall_seconds = stall_seconds
        self._address = options.cluster_address(address)
        self.caption = plan.name
        self.open_ended = False
        """Set this while more will be submitted, so that no time left is shown."""
        self._shipper = Shipper(plan.folder, plan.groups, plan.record)
        self._display = ProgressDisplay(progress)
        self._submissions: list[Submission] = []
        self._results: deque[RunResult] = deque()
        self._wants_ray = bool(workers or address or self._address)

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            self._interrupts = Interrupts(self._stop)
            stack.callback(self._interrupts.release)
            stack.callback(self._display.close)
            if warning := other_versions(self._plan):
                self.note(warning)
            self.store = Writer(self._out, self._plan, self._redo, self.note)
            stack.callback(self.store.close)
            if warning := options.job_folder_warning(self.store.layout.root):
                self.note(warning)
            self._assemble()
            self._checked, self._resources = False, stack
            if self.store.versions.needs_checks or self._checks.overdue:
                self.check_code()
            for text in self.store.versions.library_notes():
                self.note(text)
            self._resources = stack.pop_all()
        return self

    def _assemble(self) -> None:
        plan, store, shipper, note = self._plan, self.store, self._shipper, self.note
        self._measurer = ProblemMeasurer(store, shipper, note)
        self._pictures = Pictures(store, shipper)
        self._checks = ClassChecks(store, shipper, plan.groups, note)
        self.recording = Recording(plan, store, shipper, note)
        self._runs = runs = RunJobs(
            store,
            self.recording,
            note,
            self._results,
            memory_limit=self._memory_limit,
            keep_final=self._keep_final,
        )
        limited = self._stall_seconds is not None
        self._loop = EventLoop(
            self._start_ray, runs, store, self._display, self._interrupts, stalls_fail=limited
        )

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        with self._resources:
            try:
                if error is None and not self._runs.pending:
                    self.await_facts()
            finally:
                # These errors mean that the cluster is lost or refused, or the disk is full.
                if not isinstance(error, adaq.RunError | adaq.InputError):
                    self._loop.drain()

    @property
    def slots(self) -> int:
        """How many runs can go at once."""
        if self._address is None:
            return self._local_slots
        return max(1, self._loop.live_workers)

    @property
    def in_flight(self) -> int:
        """The number of results that `next` has still to return."""
        return len(self._runs.pending) + len(self._results)

    def note(self, text: str) -> None:
        """Tell the user something on standard error, once."""
        self._display.note(text)

    def submit(
        self, group: Group, until: int | None = None, *, measure: bool = True, turn: int = 0
    ) -> int:
        """Queue a group's runs, and return a ticket: a number that each of their results carries.

        Each seed runs to the checkpoint `until`, by default the budget. A run that stops short of
        its budget saves its state, and a later submission resumes from it. A run that is already
        stored as far as `until` is not run again: its result is read from the folder. Without
        `measure`, the problem's facts at this budget are left for a later call of `measure`.
        Runs of an earlier `turn` start first, and within a turn the longest do.
        """
        self._interrupts.check()
        until = group.episodes if until is None else int(until)
        if until != group.episodes and until not in adaq.checkpoints(group.episodes):
            raise ValueError(f"until must be a checkpoint of {group.episodes}, got {until}")
        self.store.register(group)
        cost = adaq.estimate(group.problem, group.agent, group.episodes)
        versions, pack = self.store.versions, self._shipper.pack
        submission = Submission(
            ticket=len(self._submissions),
            group=group,
            until=until,
            cost=max(float(cost.seconds) * until / group.episodes, 1e-4),
            memory=int(cost.memory),
            models=(
                pack(group.problem, versions.of("problem", group.problem).version),
                pack(group.agent, versions.of("agent", group.agent).version),
            ),
            turn=turn,
        )
        self._submissions.append(submission)
        if seeds := self._runs.read_stored(submission):
            self.check_code()
            self._loop.send(Purpose.PICTURE, self._pictures.jobs(group))
        if submission.last_rows:
            self.note("Stored runs lack some of what is recorded, so they are played again.")
        self.store.begin()
        self._runs.pending.add(submission, seeds)
        self.measure([group] if measure else [])
        return submission.ticket

    def measure(self, groups: Iterable[Group]) -> None:
        """Have the workers find the facts that the folder lacks of these groups' problems."""
        self._loop.send(Purpose.MEASUREMENT, self._measurer.jobs(self._interruptible(groups)))

    def submit_missing(self, *, last: bool = False) -> None:
        """Submit the plan's runs that the folder lacks, longest first. With `last`, none follow."""
        groups = self.store.lacking(self._plan.groups)
        built_in = all(function.is_built_in for function in self._plan.record)
        if last and built_in and not (self._wants_ray or self._loop.pool):
            planned = self._interruptible(self._plan.groups)
            if warm_up.is_brief(planned, groups):
                self._loop.pool = cluster.InlinePool(self._save_every)
        if groups:
            self.check_code()
        self.store.begin()
        self.store.set_plan(self._interruptible(self._plan.groups))
        self.measure(self._plan.groups)
        costs = [adaq.estimate(g.problem, g.agent, g.episodes) for g in self._interruptible(groups)]
        for _, group in sorted(zip(costs, groups, strict=True), key=lambda pair: -pair[0].seconds):
            self.submit(group)

    def work_ahead(self) -> None:
        """Launch the runs, and fill the disk cache while the local workers start."""
        self._loop.launch()
        groups = [each.group for each in self._submissions] if self._address is None else []
        for task in warm_up.tasks(groups, begun=lambda: bool(self._results)):
            if not self._results:
                self._display.waiting(self.caption, "preparing the runs", workers=1)
            with self._interrupts.at_once():
                task()
            while self._runs.pending and self._step(wait=0.0):
                pass

    def cancel(self, ticket: int) -> None:
        """Withdraw a submission. No more of its results come, and its saved states are removed."""
        self._loop.cancel(self._runs.cancel(self._submissions[ticket]))

    def next(self, timeout: float = math.inf) -> RunResult | None:
        """Wait for the next result. Return None if no run is left, or if `timeout` seconds pass.

        Raises KeyboardInterrupt after Ctrl-C, another signal to stop, or `stop`.
        """
        deadline = time.monotonic() + timeout
        while not self._results and self._runs.pending and time.monotonic() < deadline:
            self._step()
        if self._runs.pending:
            self._interrupts.check()
        return self._results.popleft() if self._results else None

    def leftovers(self) -> list[RunResult]:
        """Return the results that arrived while the session was closing. They are stored too."""
        return list(self._results)

    def check_code(self) -> None:
        """Check users' classes and functions. This happens once, before any new run.

        The workers do it, since a crash in a user's code must not take the driver down.
        """
        if not self._checked:
            self._checked = True
            self._loop.send(Purpose.CHECK, [*self._checks.jobs(), *self.recording.trials()])
            while self._loop.open_for(Purpose.CHECK):
                self._step()
            self.recording.conclude()
            if self.store.versions.needs_checks:
                self.store.compare_again()
            self._checks.conclude()

    def await_facts(self) -> None:
        """Wait for the problems that are still being measured, and give up on slow ones."""
        deadline = time.monotonic() + _FACTS_SECONDS
        while self._loop.side_jobs and time.monotonic() < deadline:
            self._step()
        for key in self._loop.open_for(Purpose.MEASUREMENT):
            self._loop.end_side_job(cluster.Failed(key, f"it took over {_FACTS_SECONDS:.0f} s."))

    def _interruptible(self, groups: Iterable[Group]) -> Iterator[Group]:
        """Yield the groups, checking for Ctrl-C at each, since a large grid is slow to prepare."""
        for group in groups:
            self._interrupts.check()
            yield group

    def _step(self, wait: float = 0.1) -> bool:
        happened = self._loop.step(wait)
        self._loop.show(self.caption, open_ended=self.open_ended)
        return happened

    def _start_ray(self) -> cluster.Pool:
        try:
            pool = cluster.Pool(
                PACKAGES,
                workers=self._workers,
                address=self._address,
                save_every=self._save_every,
                stall_seconds=self._stall_seconds,
            )
        except cluster.ClusterError as error:
            raise adaq.RunError(str(error)) from None
        return self._resources.enter_context(pool)
