"""Trying a user's problem or agent briefly, in plain Python, before its runs are trusted."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field

from adaq.custom.checks.agreement import disagreement
from adaq.custom.checks.repeats import Stopped, Tryout, play, play_twice, put_back
from adaq.custom.code.locations import explain
from adaq.errors import RunError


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
    """The first exception. Its cause is the user's own."""


def check(tryout: Tryout, seconds: float, more_seeds: Sequence[int] = ()) -> Findings:
    """Check the tryout's agent or, if it has none, its problem, for about `seconds` at most.

    `more_seeds` are played once each, only to bring out errors.
    """
    found, began = Findings(), time.monotonic()
    share = seconds if tryout.agent else seconds / 3
    try:
        try:
            repeated = play_twice(tryout, share)
        except Stopped as error:
            # Other seeds may run well, so what comes before the error is still checked.
            found.error = error
            if not error.played:
                raise
            repeated = play_twice(tryout, share, error.played)
        found.shared_state, found.warnings, found.repeats, found.read_budget = repeated
        if tryout.agent is None and found.shared_state is None:
            left = max(began + seconds - time.monotonic(), seconds / 2)
            with put_back(tryout):
                found.disagreement = disagreement(tryout.problem, tryout.seed, left)
        for seed in () if found.error else more_seeds:
            with put_back(tryout):
                found.read_budget |= play(tryout._replace(seed=seed), seconds / 4).read_budget
    except RunError as error:
        found.error = found.error or error
    except Exception as error:
        if found.error is None:
            found.error = RunError(f"seed {tryout.seed}: {explain(error)}")
            found.error.__cause__ = error
    return found
