"""The jobs other than runs. Each is one call of a function in this module."""

import io
import pickle
from collections.abc import Iterator
from contextlib import redirect_stderr, redirect_stdout
from typing import Any

import adaq
from adaq.errors.locations import explain
from adaq.recording.checks import try_function
from adaq.recording.recorder import Row
from adaq.usercode.checks import findings
from adaq.usercode.checks.repeats import Findings, TrialRun
from sweeps.worker.messages import Encoded
from sweeps.worker.unpacking import (
    reads_so_far,
    unpack,
    unpack_function,
    unpack_pair,
    watching_reads,
)

Measured = tuple[list[str], dict[str, Any]]
"""Notes for the user, and what was measured, under the keys of `facts.json`."""


class CallTask:
    """The `cluster.Task` of a side job. Its call and result are pickled: see `messages`."""

    def __init__(self, payload: bytes, state: bytes | None, memory: int) -> None:
        self._call, self._result = pickle.loads(payload), None

    def advance(self, seconds: float) -> bool:
        # What the user's code prints is dropped here, since the real runs will show it.
        with redirect_stdout(quiet := io.StringIO()), redirect_stderr(quiet), watching_reads():
            self._result = self._call()
        return True

    def report(self) -> tuple[bytes, bytes]:
        return pickle.dumps(self._result), reads_so_far()

    def save(self) -> None:
        """Save nothing: an interrupted job starts again."""


def check_class(
    problem: Encoded, agent: Encoded | None, episodes: int, seed: int, seconds: float
) -> Findings:
    """Check an agent on a problem or, with no agent, the problem itself."""
    built = unpack(agent, adaq.agent_class) if agent else None
    trial = TrialRun(unpack(problem, adaq.problem_class), built, episodes, seed)
    # The runs will meet the same error, and record it.
    return findings.check(trial, seconds)._replace(error=None)


def check_function(
    function: Encoded, pair: tuple[Encoded, Encoded], episodes: int, seed: int, seconds: float
) -> tuple[list[Row], Findings]:
    """Try one function on the start of one run."""
    trial = TrialRun(*unpack_pair(*pair), episodes, seed)
    return try_function(unpack_function(function), trial, seconds)


def measure(packed: Encoded, budgets: tuple[int, ...], episodes: int) -> Measured:
    """Measure the error of a problem's gap, and Theorem 1's bound at each budget.

    A problem that depends on K is measured at `episodes`. What cannot be measured gets a note.
    """
    problem = unpack(packed, adaq.problem_class)._with_budget(episodes)
    steps = {"the error of its regret": _gap_error(problem)}
    if budgets:
        steps["its zooming dimension"] = _zooming(problem, budgets)
    notes, facts = [], dict[str, Any]()
    for what, step in steps.items():
        try:
            for found in step:
                facts |= found
        except Exception as error:
            notes.append(f"{problem.kind}: {what} was not measured: {explain(error)}")
    return notes, facts


def _gap_error(problem: adaq.Problem) -> Iterator[dict[str, Any]]:
    from adaq.usercode.problems.grid import finest_grid, points_per_axis

    if finest := finest_grid(problem):
        yield {"grid": points_per_axis(problem), "finest_grid": finest}
    yield {"gap_error": float(problem.gap_error())}


def _zooming(problem: adaq.Problem, budgets: tuple[int, ...]) -> Iterator[dict[str, Any]]:
    from adaq.bound import regret_bound
    from sweeps import measurements

    found = measurements.measure(problem)
    if (zooming := found.zooming) is None:
        raise adaq.RunError(found.notes[0])
    yield found.facts()
    yield {"bounds": {str(k): float(regret_bound(problem, zooming, k)) for k in budgets}}


def picture(
    pair: tuple[Encoded, Encoded], episodes: int, seed: int, versions: list[str]
) -> bytes | None:
    """Return the picture's file, or None if the agent has no cells to draw."""
    arguments = *unpack_pair(*pair), episodes, seed
    if not adaq.Learner(*arguments).cell_shape:
        return None
    from analysis import learn_partition
    from sweeps.store.partitions import packed

    return packed(found, versions) if (found := learn_partition(*arguments)) else None
