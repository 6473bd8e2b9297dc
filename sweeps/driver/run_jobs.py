"""The driver's side of a run: the job that asks for it, and the storing of what comes back."""

from collections import deque
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import cluster
from sweeps.driver.pending_runs import PendingRuns, RunResult, Submission
from sweeps.driver.recording import Recording
from sweeps.store import Failure, Writer
from sweeps.store.packing import cut_curve
from sweeps.worker.messages import Encoded, RunReport, RunRequest, decode, encode

_OPEN_RUNS = 20_000
"""The most runs that the pool holds at once. The rest wait in `PendingRuns`."""


class RunJobs:
    """Turns submissions into jobs, and the jobs' events into stored rows and `results`."""

    def __init__(
        self,
        store: Writer,
        recording: Recording,
        note: Callable[[str], None],
        results: deque[RunResult],
        *,
        memory_limit: int | None,
        keep_final: bool,
    ) -> None:
        self._store, self._recording, self._note = store, recording, note
        self._memory_limit, self._keep_final = memory_limit, keep_final
        self.pending = PendingRuns()
        self._results = results

    def read_stored(self, submission: Submission) -> Sequence[int]:
        """Queue the results that the folder already holds, and return the seeds left to play."""
        group, until, seeds = submission.group, submission.until, submission.group.seeds
        reached = self._store.reached.get((group.config_id, group.role), {})
        stored = [seed for seed in (seeds if reached else ()) if reached.get(seed, 0) >= until]
        if not stored:
            return seeds
        curves = self._store.stored_curves(group)
        for seed in stored:
            rows = cut_curve(curves[seed], 0, until)
            if self._store.recorded.missing(group, seed, until):
                submission.last_rows[seed] = cut_curve(rows, until - 1, until)
            else:
                self._results.append(RunResult(submission.ticket, group, seed, rows))
        return [s for s in seeds if reached.get(s, 0) < until or s in submission.last_rows]

    def jobs(self) -> list[cluster.Job]:
        """Open waiting runs, if the pool has room for some."""
        if len(self.pending.open) >= _OPEN_RUNS * 0.9:
            return []
        return [self._run_job(*run) for run in self.pending.start(_OPEN_RUNS)]

    def cancel(self, submission: Submission) -> list[Hashable]:
        """Forget a submission, its results and its states. Return the jobs to cancel."""
        others = [each for each in self._results if each.ticket != submission.ticket]
        self._results.clear()
        self._results.extend(others)
        for seed in submission.group.seeds:
            self._store.drop_state(submission.group, seed)
        return self.pending.cancel(submission)

    def name(self, key: Hashable) -> str | None:
        """Name an open run for the user."""
        if (run := self.pending.open.get(key)) is None:
            return None
        return f"{self._store.configs[run.group.config_id]['label']}, seed {run.seed}"

    def handle(self, event: cluster.Event) -> None:
        """Handle an event of an open run."""
        match event:
            case cluster.Progress(key, report):
                self.pending.advance(key, self._read(key, report).episode)
            case cluster.Saved(key, state):
                run = self.pending.open[key]
                self._store.save_state(run.group, run.seed, state)
            case cluster.Late(key):
                self.pending.running.add(key)
            case cluster.Finished(key, report):
                self._finish(key, self._read(key, report))
            case cluster.Failed(key, cause, trace):
                self._fail(key, cause, trace)

    def _read(self, key: Hashable, encoded: Encoded) -> Any:
        """Decode a report and show its notes. Mark a class that the guard found miscompiled."""
        report, group = decode(encoded), self.pending.open[key].group
        for what, text in report.differences:
            if self._store.versions.add_difference(what, getattr(group, what), text):
                self._note(f"{text}. Its results will not be trusted.")
        self._store.take_reads(report.reads)
        for text in report.notes:
            self._note(text)
        return report

    def _run_job(self, key: int, submission: Submission, seed: int) -> cluster.Job:
        group, episodes, until = submission.group, int(submission.group.episodes), submission.until
        self._store.forget_failure(group, seed)
        record, limit = self._recording.functions_for(group, seed, until), self._memory_limit
        last_row = submission.last_rows.get(seed)
        ends = group.role == "evaluation" and until == episodes
        keep = self._keep_final and ends and last_row is None
        config = self._store.configs[group.config_id]
        shorter = keep and self._store.final_states.latest(config, seed)
        request = RunRequest(
            *submission.models, episodes, seed, until, limit, keep, record, last_row
        )
        return cluster.Job(
            key,
            "sweeps.worker.run_task:RunTask",
            encode(request),
            seconds=submission.cost,
            memory=submission.memory,
            turn=submission.turn,
            state_file=str(self._store.state_file(group, seed)),
            first_state_file=str(shorter[1]) if shorter else None,
        )

    def _finish(self, key: Hashable, report: RunReport) -> None:
        run = self.pending.finish(key)
        group, rows = run.group, report.rows
        if report.read_budget:
            self._store.add_fact(group, "knows_budget", True)
        if report.grid_slack is not None:
            self._store.add_fact(group, "grid_slack", report.grid_slack)
        self._store.add(group, run.seed, rows, report.seconds)
        self._recording.take(group, run.seed, report.recorded)
        if report.state is not None:
            if run.submissions[0].until == group.episodes:
                self._store.keep_final_state(group, run.seed, report.state)
            elif self._store.stored_until(group, run.seed) < group.episodes:
                self._store.save_state(group, run.seed, report.state)
        self._results.extend(run.results(rows))

    def _fail(self, key: Hashable, cause: str, trace: str) -> None:
        run = self.pending.finish(key)
        group = run.group
        label = self._store.configs[group.config_id]["label"]
        cause = cause.removeprefix("RunError: ")
        failure = Failure(group.config_id, group.role, run.seed, label, cause, trace)
        self._store.add_failure(failure)
        self._results.extend(run.results(None, failure))
