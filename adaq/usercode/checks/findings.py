"""Trying a user's problem or agent briefly, in plain Python, before its runs are trusted."""

import time
from collections.abc import Sequence

from adaq.algorithms.uniform import Uniform
from adaq.errors import RunError
from adaq.errors.locations import explain
from adaq.mdps.gym_lifetime import closing_environments
from adaq.runs.run import Run
from adaq.usercode.checks.agreement import disagreement
from adaq.usercode.checks.repeats import Findings, Stopped, TrialRun, play, play_twice, put_back
from adaq.usercode.notes import unannounced
from adaq.usercode.problems.model_changes import ModelChangedError, may_change


@closing_environments()
def check(trial: TrialRun, seconds: float, more_seeds: Sequence[int] = ()) -> Findings:
    """Check the trial's agent or, if it has none, its problem, for about `seconds` at most.

    `more_seeds` are played once each, only to bring out errors.
    """
    found, began = Findings(), time.monotonic()
    share = seconds if trial.agent else seconds / 3
    errors: list[RunError] = []
    try:
        try:
            found = play_twice(trial, share)
        except Stopped as error:
            # Other seeds may run well, so what comes before the error is still checked.
            errors.append(error)
            if not error.played:
                raise
            found = play_twice(trial, share, error.played)
        if trial.agent is None and found.shared_state is None:
            left = max(began + seconds - time.monotonic(), seconds / 2)
            with put_back(trial):
                problem = trial.problem._with_budget(trial.episodes)
                found = found._replace(disagreement=disagreement(problem, trial.seed, left))
            if may_change(problem):
                found = found._replace(shared_state=_model_change(trial, 8 * seconds))
        for seed in () if errors else more_seeds:
            with put_back(trial):
                if play(trial._replace(seed=seed), seconds / 4).read_budget:
                    found = found._replace(read_budget=True)
    except RunError as error:
        errors.append(error)
    except Exception as error:
        errors.append(RunError(f"seed {trial.seed}: {explain(error)}"))
        errors[-1].__cause__ = error
    return found._replace(error=errors[0] if errors else None)


def _model_change(trial: TrialRun, seconds: float) -> str | None:
    """Play at random as far into the budget as time allows, and say if the model changes."""
    with put_back(trial), unannounced():
        run = Run(trial.problem, Uniform(), trial.episodes, trial.seed)
        deadline = time.monotonic() + seconds
        try:
            while not run.done and time.monotonic() < deadline:
                run.advance(1 + run.episode // 8)
        except RunError as error:
            if not isinstance(error.__cause__, ModelChangedError):
                raise
            return f"seed {trial.seed}, {error}"
    return None
