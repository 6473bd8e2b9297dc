"""Trying a user's problem or agent briefly, in plain Python, before its runs are trusted."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from adaq.errors import RunError
from adaq.hosted.agreement import disagreement
from adaq.hosted.live_reach import LiveReach
from adaq.hosted.locations import explain
from adaq.hosted.repeats import Trial, play, play_twice


@dataclass
class Findings:
    """What the checks found. None of it is set for a class that is sound."""

    shared_state: str | None = None
    """Why one run changes the next. A sweep is refused for it."""
    disagreement: str | None = None
    """How the gap, V* or the model disagrees with `step`."""
    warnings: list[str] = field(default_factory=list)
    repeats: bool = True
    read_budget: bool = False
    error: RunError | None = None
    """The first exception, which ended the checks. Its cause is the user's own."""


def check(trial: Trial, seconds: float, more_seeds: Sequence[int] = ()) -> Findings:
    """Check the trial's agent or, if it has none, its problem, for about `seconds` at most.

    `more_seeds` are played once each, only to bring out errors.
    """
    found = Findings()
    try:
        began = time.monotonic()
        repeated = play_twice(trial, seconds if trial.agent else seconds / 3)
        found = Findings(repeated.fault, None, *repeated[1:])
        if trial.agent is None and found.shared_state is None:
            left = max(began + seconds - time.monotonic(), seconds / 2)
            with _put_back(trial):
                found.disagreement = disagreement(trial.problem, trial.seed, left)
        for seed in more_seeds:
            with _put_back(trial):
                found.read_budget |= play(trial._replace(seed=seed), seconds / 4).read_budget
    except RunError as error:
        found.error = error
    except Exception as error:
        found.error = RunError(f"seed {trial.seed}: {explain(error)}")
        found.error.__cause__ = error
    return found


@contextmanager
def _put_back(trial: Trial) -> Iterator[None]:
    """Leave the user's modules and classes as they were."""
    undos = [LiveReach(*each._roots()).undo() for each in (trial.problem, trial.agent) if each]
    try:
        yield
    finally:
        for undo in undos:
            undo()
