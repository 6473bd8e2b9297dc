"""Trying a recorded function briefly. Its value must depend on the run that it is given alone."""

import time
from collections.abc import Callable

from adaq.base.text import listed
from adaq.errors.locations import at, defined_at
from adaq.recording.functions import Function
from adaq.recording.recorder import Recorder, Row
from adaq.runs.run import Run
from adaq.usercode.checks.repeats import (
    MOST_STEPS,
    Findings,
    TrialRun,
    carried_over,
    put_back,
    restoring,
)
from adaq.usercode.notes import unannounced
from adaq.usercode.source.live_reach import LiveReach

FIRST_EPISODES = 4
"""A function is tried at least this far, however slow it is."""


def try_function(function: Function, trial: TrialRun, seconds: float) -> tuple[list[Row], Findings]:
    """Record the start of one run twice. Return the first rows, and what was found.

    The second pass starts with any global state that the first pass left. That state is reset
    before the last call, as it would be on a worker that resumes the run.
    """
    start = LiveReach(*function._roots())
    undo = start.undo()
    with restoring([start]):
        first, episode, reward = _record(function, trial, seconds / 3)
        changed = carried_over(start, LiveReach(*function._roots()))
        changed += ["a random generator"] if start.generators else []
        if not changed:
            return first, Findings()
        second, _, reward_again = _record(function, trial, 0.0, episode, before_last=undo)
    if first == second or reward != reward_again:  # In the latter case, a class is at fault.
        return first, Findings()
    fault = (
        f"{function.kind} gives other values when one run is recorded again, because "
        f"{listed(changed)} keeps something from earlier calls{at(defined_at(function.call))}. All "
        "runs in a process share a module. Compute the value from `run` alone: `run.curve()` has "
        "the earlier checkpoints, and `np.random` is seeded for each call"
    )
    return first, Findings(shared_state=fault)


def _record(
    function: Function,
    trial: TrialRun,
    seconds: float,
    until: int | None = None,
    before_last: Callable[[], None] = lambda: None,
) -> tuple[list[Row], int, float]:
    """Call it at each doubling. Return its rows, the last episode, and the reward by then."""
    problem, agent, episodes, seed = trial
    assert agent is not None
    last = until or min(episodes, max(MOST_STEPS // problem.horizon, FIRST_EPISODES))
    recorder = Recorder({function.kind: function}, has_room=lambda: True)
    with put_back(trial), unannounced():
        recorder.take_over(run := Run(problem, agent, episodes, seed))
        run.advance(1)  # This compiles the loop, and is not timed.
        deadline = time.monotonic() + seconds
        while True:
            if run.episode == last:
                before_last()
            recorder.record(run)
            is_late = not until and run.episode >= FIRST_EPISODES and time.monotonic() > deadline
            if run.episode == last or is_late:
                rows = [Row(*row) for row in recorder.rows(run, last)[function.kind]]
                return rows, run.episode, float(run._tally["reward"])
            run.advance(min(run.episode, last - run.episode))
