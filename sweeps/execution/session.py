"""The driver's event loop: it sends runs to a pool of workers, and stores what comes back."""

from __future__ import annotations

import contextlib
import math
import os
import threading
import time
from collections import deque
from collections.abc import Container, Hashable, Iterable, Iterator
from pathlib import Path
from typing import Any, Self

import adaq
import cluster
from adaq.errors.locations import PACKAGES
from cluster.machine.limits import local_workers
from sweeps.execution import head_start, options
from sweeps.execution.interrupts import Interrupts
from sweeps.execution.keeping import CodeKeeper
from sweeps.execution.measuring import ProblemMeasurer
from sweeps.execution.messages import Encoded, Miscompiled, RunReport, RunRequest, decode, job_for
from sweeps.execution.pending_runs import PendingRuns, RunResult, Submission
from sweeps.execution.picturing import Painter
from sweeps.execution.progress import ProgressDisplay, TimeLeft
from sweeps.execution.recording import Recording
from sweeps.execution.screening import Screening
from sweeps.execution.shipping import Shipper
from sweeps.execution.stalls import Stalls
from sweeps.plan import Group, Plan
from sweeps.store import Failure, Writer
from sweeps.store.packing import cut_curve
from sweeps.store.sweep_files import other_versions

_OPEN_RUNS = 20_000
"""The most runs that the pool holds at once. The rest wait in `PendingRuns`."""
_GRACE_SECONDS = 2.0
"""How long running jobs get to send their states after an interruption."""
_FACTS_SECONDS = 120.0
"""How long after the last run a problem may still be measured."""
AnyPool = cluster.Pool | cluster.InlinePool


class Session:
    """A results folder, opened for running: `submit` groups of runs, and read results with `next`.

    Use it in a `with` block, for whose length it holds the folder's lock. Ray starts only when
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
        self._stall_seconds = options.checked_stall(stall_seconds)
        self._address = options.cluster_address(address)
        self.caption = plan.name
        self.open_ended = False
        """Set this while more will be submitted, so that no time left is shown."""
        self._shipper = Shipper(plan.folder, plan.groups, plan.record)
        self._display = ProgressDisplay(progress)
        self._stalls = Stalls(self._display.print, limited=stall_seconds is not None)
        self._time_left = TimeLeft()
        self._pending = PendingRuns()
        self._submissions: list[Submission] = []
        self._results: deque[RunResult] = deque()
        self._pool: AnyPool | None = None
        self._wants_ray = bool(workers or address or self._address)
        self._live_workers = 0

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
            self._measurer = ProblemMeasurer(self.store, self._shipper)
            self._painter = Painter(self.store, self._shipper)
            self._screening = Screening(self.store, self._shipper, self._plan.groups, self.note)
            self._keeper = CodeKeeper(self._plan, self.store, self.note)
            self.recording = Recording(self._plan, self.store, self._shipper, self.note)
            self._screened, self._resources = False, stack
            if self._screening.overdue:
                self.screen()
            self._resources = stack.pop_all()
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        with self._resources:
            try:
                if error is None and not self._pending:
                    self.await_facts()
            finally:
                if self._pool is not None and (self._pending or self._side_jobs):
                    self._drain(self._pool, error)

    @property
    def slots(self) -> int:
        """How many runs can go at once."""
        if self._address is None:
            return self._local_slots
        return max(1, self._live_workers)

    @property
    def in_flight(self) -> int:
        """The number of results that `next` has still to return."""
        return len(self._pending) + len(self._results)

    @property
    def _side_jobs(self) -> bool:
        return bool(self._measurer.open or self._painter.open)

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
        submission = Submission(
            ticket=len(self._submissions),
            group=group,
            until=until,
            cost=max(float(cost.seconds) * until / group.episodes, 1e-4),
            memory=int(cost.memory),
            parcels=(self._shipper.pack(group.problem), self._shipper.pack(group.agent)),
            turn=turn,
        )
        self._submissions.append(submission)
        seeds = group.seeds
        reached = self.store.reached.get((group.config_id, group.role), {})
        if stored := [seed for seed in (seeds if reached else ()) if reached.get(seed, 0) >= until]:
            curves = self.store.stored_curves(group)
            for seed in stored:
                rows = cut_curve(curves[seed], 0, until)
                if self.store.recorded.missing(group, seed, until):
                    submission.last_rows[seed] = cut_curve(rows, until - 1, until)
                else:
                    self._results.append(RunResult(submission.ticket, group, seed, rows))
            seeds = [s for s in seeds if reached.get(s, 0) < until or s in submission.last_rows]
        if seeds:
            self.screen()
            self._send(self._painter.jobs(group))
        if submission.last_rows:
            self.note("Stored runs lack some of what is recorded, so they are played again.")
        self._begin()
        self._pending.add(submission, seeds)
        self.measure([group] if measure else [])
        return submission.ticket

    def measure(self, groups: Iterable[Group]) -> None:
        """Have the workers find the facts that the folder lacks of these groups' problems."""
        self._send(self._measurer.jobs(self._interruptible(groups)))

    def submit_missing(self, *, last: bool = False) -> None:
        """Submit the plan's runs that the folder lacks, longest first. `last`: no more follow."""
        groups = self.store.lacking(self._plan.groups)
        ours = all(function.is_built_in for function in self._plan.record)
        if last and ours and not (self._wants_ray or self._pool):
            planned = self._interruptible(self._plan.groups)
            if head_start.is_brief(planned, groups):
                self._pool = cluster.InlinePool(self._save_every)
        if groups:
            self.screen()
        self._begin()
        self.store.set_plan(self._interruptible(self._plan.groups))
        self.measure(self._plan.groups)
        costs = [adaq.estimate(g.problem, g.agent, g.episodes) for g in self._interruptible(groups)]
        for _, group in sorted(zip(costs, groups, strict=True), key=lambda pair: -pair[0].seconds):
            self.submit(group)

    def launch(self) -> None:
        """Hand waiting runs to the pool, without waiting for anything."""
        if len(self._pending.open) < _OPEN_RUNS * 0.9:
            self._send([self._run_job(*run) for run in self._pending.start(_OPEN_RUNS)])

    def work_ahead(self) -> None:
        """Use the time in which local workers start. Results wait for `next`."""
        groups = [each.group for each in self._submissions] if self._address is None else []
        for chore in head_start.chores(groups, begun=lambda: bool(self._results)):
            if not self._results:
                self._display.waiting(self.caption, "preparing the runs", workers=1)
            with self._interrupts.at_once():
                chore()
            while self._pending and self._step(wait=0.0):
                pass

    def cancel(self, ticket: int) -> None:
        """Withdraw a submission. No more of its results come, and its saved states are removed."""
        submission = self._submissions[ticket]
        if (keys := self._pending.cancel(submission)) and self._pool is not None:
            self._pool.cancel(keys)
            self._stalls.forget(*keys)
        self._results = deque(result for result in self._results if result.ticket != ticket)
        for seed in submission.group.seeds:
            self.store.drop_state(self._state_file(submission.group, seed))

    def next(self, timeout: float = math.inf) -> RunResult | None:
        """Wait for the next result. Return None if no run is left, or if `timeout` seconds pass.

        Raises KeyboardInterrupt after Ctrl-C, another signal to stop, or `stop`.
        """
        deadline = time.monotonic() + timeout
        while not self._results and self._pending and time.monotonic() < deadline:
            self._step()
        if self._pending:
            self._interrupts.check()
        return self._results.popleft() if self._results else None

    def leftovers(self) -> list[RunResult]:
        """Return the results that arrived while the session was closing. They are stored too."""
        return list(self._results)

    def _interruptible(self, groups: Iterable[Group]) -> Iterator[Group]:
        """Yield the groups, checking for Ctrl-C at each, since a large grid is slow to prepare."""
        for group in groups:
            self._interrupts.check()
            yield group

    def screen(self) -> None:
        """Check users' classes and replay stored runs. This happens once, before any new run."""
        if not self._screened:
            self._screened = True
            self._send(self._screening.jobs(self.recording.trials()))
            while self._screening.open:
                self._step()
            self.recording.check_names()
            self._screening.conclude()

    def _begin(self) -> None:
        """Make the sweep's code the folder's, now that nothing can refuse it."""
        self._keeper.begin()
        self.recording.begin()

    def _step(self, wait: float = 0.1) -> bool:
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
        self._show()
        return bool(events)

    def _run_job(self, key: int, submission: Submission, seed: int) -> cluster.Job:
        group, episodes, until = submission.group, int(submission.group.episodes), submission.until
        self.store.forget_failure(group, seed)
        record, limit = self.recording.parcels(group, seed, until), self._memory_limit
        last_row = submission.last_rows.get(seed)
        ends = group.role == "evaluation" and until == episodes
        keep = self._keep_final and ends and last_row is None
        shorter = keep and self.store.final_states.latest(self.store.configs[group.config_id], seed)
        return job_for(
            key,
            RunRequest(*submission.parcels, episodes, seed, until, limit, keep, record, last_row),
            seconds=submission.cost,
            memory=submission.memory,
            turn=submission.turn,
            state_file=str(self._state_file(group, seed)),
            first_state_file=str(shorter[1]) if shorter else None,
        )

    def _send(self, jobs: list[cluster.Job]) -> None:
        """Hand jobs to the pool. Ray does not start until there is one."""
        if jobs:
            self._started_pool().submit(jobs)

    def _started_pool(self) -> AnyPool:
        if self._pool is None:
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
            self._pool = self._resources.enter_context(pool)
        return self._pool

    def _name(self, key: Hashable) -> str | None:
        """Name an open job for the user."""
        if run := self._pending.open.get(key):
            return f"{self.store.configs[run.group.config_id]['label']}, seed {run.seed}"
        sides: dict[str, Container[Hashable]] = {
            "a check of your code": self._screening.open,
            "the measuring of a problem": self._measurer.open,
            "the replay for a figure": self._painter.open,
        }
        return next((name for name, keys in sides.items() if key in keys), None)

    def _handle(self, event: cluster.Event) -> None:
        self._stalls.take(event, self._name)
        match event:
            case cluster.Workers(count):
                self._live_workers = count
            case cluster.Printed(text):
                self._display.print(text)
            case cluster.Lost(keys, cause):
                self._pending.running.difference_update(keys)
                if keys and not self._interrupts:
                    self._display.print(f"A worker died ({cause}). Its work goes to another.")
            case cluster.Finished(key, report) if key in self._screening.open:
                self._screening.open.pop(key)(decode(report))
            case cluster.Failed(key) if key in self._screening.open:
                self._screening.open.pop(key)(event)
            case cluster.Finished(key, report) if key in self._measurer.open:
                self._measurer.record(key, self._read(report).facts)
            case cluster.Failed(key, cause) if key in self._measurer.open:
                self.note(f"{self._measurer.record(key, {})} was not measured: {cause}")
            case cluster.Finished(key, report) if key in self._painter.open:
                self._painter.record(key, decode(report).content)
            case cluster.Failed(key) if key in self._painter.open:
                self._painter.record(key, None)  # The run will meet the same error, and record it.
            case _ if event.key not in self._pending.open:
                pass  # It was cancelled while this event was on its way.
            case cluster.Progress(key, report):
                self._pending.advance(key, self._read_run(key, report).episode)
            case cluster.Saved(key, state):
                run = self._pending.open[key]
                self.store.save_state(self._state_file(run.group, run.seed), state)
            case cluster.Late(key) if key in self._pending.open:
                self._pending.running.add(key)
            case cluster.Finished(key, report):
                self._finish(key, self._read_run(key, report))
            case cluster.Failed(key, cause, trace):
                self._fail(key, cause, trace)

    def _read(self, encoded: Encoded) -> Any:
        """Decode the report of a run or a measurement, and show its notes to the user."""
        report = decode(encoded)
        for text in report.notes:
            self.note(text)
        return report

    def _read_run(self, key: Hashable, encoded: Encoded) -> Any:
        """Also mark a class whose compiled code the guard has found to differ from Python."""
        if isinstance(found := decode(encoded), Miscompiled):
            group, encoded = self._pending.open[key].group, found.report
            for what, text in found.differences.items():
                if self.store.versions.add_difference(what, getattr(group, what), text):
                    self.note(f"{text}. Its results will not be trusted.")
        return self._read(encoded)

    def _finish(self, key: Hashable, report: RunReport) -> None:
        run = self._pending.finish(key)
        group, rows = run.group, report.rows
        if report.read_budget:
            self.store.add_told_budget(group)
        if report.grid_slack is not None:
            self.store.add_fact(group, "grid_slack", report.grid_slack)
        self.store.add(group, run.seed, rows, report.seconds)
        self._keeper.add_data_files(report.files_read)
        self.recording.take(group, run.seed, report.recorded)
        if report.state is not None and run.submissions[0].until == group.episodes:
            self.store.keep_final_state(group, run.seed, report.state)
        elif report.state is not None and self.store.stored_until(group, run.seed) < group.episodes:
            self.store.save_state(self._state_file(group, run.seed), report.state)
        self._results.extend(run.results(rows))

    def _fail(self, key: Hashable, cause: str, trace: str) -> None:
        run = self._pending.finish(key)
        group = run.group
        label = self.store.configs[group.config_id]["label"]
        cause = cause.removeprefix("RunError: ")
        failure = Failure(group.config_id, group.role, run.seed, label, cause, trace)
        self.store.add_failure(failure)
        self._results.extend(run.results(None, failure))

    def _show(self) -> None:
        done, total = self._pending.done, self._pending.total
        left = None
        if not self.open_ended:
            left = self._time_left.seconds_left(time.monotonic(), done.cost, total.cost)
        if not total.runs:
            reason = "measuring the problems" if self._measurer.open else "checking your code"
            self._display.waiting(self.caption, reason, self._live_workers)
        else:
            self._display.update(
                self.caption, done, total, left, self._live_workers, len(self._stalls.sentences)
            )
        if self.store.flush_if_due():
            self.store.show_activity(self._activity(left))

    def _activity(self, seconds_left: float | None) -> dict[str, Any]:
        """Describe the runs under way, for `adaq status` to read."""
        runs = [self._pending.open[key] for key in self._pending.running]
        return {
            "workers": self._live_workers,
            "seconds_left": seconds_left,
            "unfinished": len(self._pending),
            "stalled": list(self._stalls.sentences.values()),
            "running": [
                [run.group.config_id, run.group.role, run.seed, run.episode] for run in runs
            ],
        }

    def await_facts(self) -> None:
        """Wait for the problems that are still being measured, and give up on slow ones."""
        deadline = time.monotonic() + _FACTS_SECONDS
        while self._side_jobs and time.monotonic() < deadline:
            self._step()
        for name in list(self._measurer.open):
            kind = self._measurer.record(name, {})
            self.note(f"{kind} was not measured: it took over {_FACTS_SECONDS:.0f} s.")

    def _drain(self, pool: AnyPool, error: BaseException | None) -> None:
        """Store the last results and states that the workers can send before the pool closes."""
        # These errors mean that the cluster is lost or refused, or that nothing can be stored.
        if not isinstance(error, adaq.RunError | adaq.InputError):
            for event in pool.drain(_GRACE_SECONDS):
                self._handle(event)

    def _state_file(self, group: Group, seed: int) -> Path:
        return self.store.layout.state(group.role, group.run_id(seed))
