"""The worker's side of the checks: checking a class, and replaying a stored run."""

import contextlib
import io
import math
import time
from collections.abc import Iterator
from typing import Any

import adaq
from adaq.checks import findings
from adaq.checks.repeats import Findings, TrialRun
from adaq.errors.locations import explain
from sweeps.execution import messages
from sweeps.execution.messages import Encoded, ReplayReport, decode, encode
from sweeps.execution.shipping import unpack
from sweeps.execution.worker import ChunkPlayer, holds_old_data, resume, run_arguments
from sweeps.store.packing import difference, unpack_curve


class _GeneratorTask:
    """A `cluster.Task` written as the generator `_work`, which yields wherever it can pause."""

    _report: Findings | ReplayReport

    def __init__(self, payload: Encoded, state: bytes | None, memory: int) -> None:
        self._steps = self._work(decode(payload), state)

    def _work(self, request: Any, state: bytes | None) -> Iterator[None]:
        """Do the job, and set `_report` before the first pause."""
        raise NotImplementedError

    def advance(self, seconds: float) -> bool:
        deadline, quiet = time.monotonic() + seconds, io.StringIO()
        # What the user's code prints is dropped here, since the real runs will show it.
        with contextlib.redirect_stdout(quiet), contextlib.redirect_stderr(quiet):
            return all(time.monotonic() < deadline for _ in self._steps)

    def report(self) -> Encoded:
        return encode(self._report)

    def save(self) -> None:
        """Save nothing: an interrupted job starts again."""


class CheckTask(_GeneratorTask):
    """Answers a `CheckRequest`."""

    def _work(self, request: messages.CheckRequest, state: bytes | None) -> Iterator[None]:
        problem = unpack(request.problem, adaq.problem_class)
        agent = unpack(request.agent, adaq.agent_class) if request.agent else None
        trial = TrialRun(problem, agent, request.episodes, request.seed)
        # The runs will meet the same error, and record it.
        self._report = findings.check(trial, request.seconds)._replace(error=None)
        yield


class ReplayTask(_GeneratorTask):
    """Answers a `ReplayRequest`."""

    def _work(self, request: messages.ReplayRequest, state: bytes | None) -> Iterator[None]:
        self._report = ReplayReport()
        problem, agent, episodes, seed = arguments = run_arguments(request)
        seconds = request.seconds
        if request.rows is not None:
            stored = unpack_curve(request.rows)
        elif state and resume(saved := adaq.Run(*arguments), request, state) is not None:
            stored = saved.curve()
        else:
            return
        first = None
        try:
            if request.rows is not None and state and holds_old_data(request, state):
                seconds = math.inf
            for form in problem._as_stored():
                run = adaq.Run(form, agent, episodes, seed)
                yield from _replay(run, stored, seconds)
                if not difference(stored, run.curve()):
                    return
                first = first or run
        except Exception as error:
            self._report = ReplayReport(failure=f"seed {seed} now fails: {explain(error)}")
            return
        assert first is not None
        again = adaq.Run(problem, agent, episodes, seed)
        yield from _replay(again, first.curve(), math.inf)
        how = f"seed {seed} {difference(stored, first.curve())}"
        self._report = ReplayReport(how, not difference(first.curve(), again.curve()))


def _replay(run: adaq.Run, stored: dict[str, Any], seconds: float) -> Iterator[None]:
    """Play to the end of the stored rows, or for `seconds`, yielding between chunks.

    With no time limit, it stops at the first difference.
    """
    until, player = int(stored["episode"].max(initial=0)), ChunkPlayer(min(seconds / 4, 0.1))
    run.advance(min(until, 1))  # This compiles the loop, and is not timed.
    while run.episode < until and player.spent < seconds:
        player.play(run, until)
        if seconds == math.inf and difference(stored, run.curve()):
            return
        yield
