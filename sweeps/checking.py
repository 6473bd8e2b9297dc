"""`adaq check`: tries a sweep's user-written classes in this process, without Ray."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import adaq
from adaq.errors.locations import explain
from adaq.recording.checks import try_function
from adaq.recording.functions import Function
from adaq.recording.recorder import rows_of
from adaq.usercode.checks import findings
from adaq.usercode.checks.fresh_import import import_afresh
from adaq.usercode.checks.guard import Guard
from adaq.usercode.checks.repeats import TrialRun, put_back
from adaq.usercode.notes import unannounced
from sweeps.plan import Plan, SweepLike, label
from sweeps.sweepfile.reader import plan_of
from sweeps.trial_runs import one_of_each_pair, trial_runs_of
from sweeps.worker.run_task import ChunkPlayer

_MORE_SEEDS = 7
_COMPILED_SECONDS = 2.0
_EPISODES_BEFORE_RECORDING = 100


@dataclass(frozen=True)
class Checked:
    """One problem, agent or recorded function of your own, as `check` found it.

    Attributes:
        name: Its kind and parameters; for an agent, also the problem that it was tried on.
        faults: What would stop its runs or make them wrong.
        warnings: The warnings that will accompany its results.
        told_budget: Whether an agent read `task.episodes`.
        notes: Remarks that do not affect the results, such as why it runs in Python.
    """

    name: str
    faults: tuple[str, ...]
    warnings: tuple[str, ...]
    told_budget: bool
    notes: tuple[str, ...] = ()


def check(sweep: SweepLike | Plan) -> list[Checked]:
    """Try each class of your own in a sweep briefly: in plain Python, and then compiled.

    Nothing is stored, and `breakpoint()` works. Raises InputError if any class has a fault.
    """
    found = list(check_each(sweep))
    if faulty := [(each, error) for each, error in found if each.faults]:
        lines = [f"{each.name}: {fault}" for each, _ in faulty for fault in each.faults]
        raise adaq.InputError("\n".join(lines)) from next((e for _, e in faulty if e), None)
    for warning in dict.fromkeys(warning for each, _ in found for warning in each.warnings):
        print(f"Warning: {warning}", file=sys.stderr)
    return [each for each, _ in found]


def check_each(sweep: SweepLike | Plan) -> Iterator[tuple[Checked, BaseException | None]]:
    """Yield each class's findings, with the exception that it raised, if any."""
    plan = plan_of(sweep)
    pairs = one_of_each_pair(plan.groups)
    models: list[Any] = [*(g.problem for g in pairs), *(g.agent for g in pairs), *plan.record]
    import_afresh([m._version() for m in models], [h for m in models for h in m._homes()])
    for trial, seeds in trial_runs_of(plan.groups):
        found = findings.check(trial, 1.0, seeds[1 : 1 + _MORE_SEEDS])
        error, notes = found.error, list[str]()
        if not (found.shared_state or error):
            error, notes = _check_compiled(trial)
        name = label(trial.problem)
        if trial.agent is not None:
            name = f"{label(trial.agent)} on {name}"
        texts = tuple(map(str, filter(None, [found.shared_state, found.disagreement, error])))
        fresh = tuple(note for note in (*notes, *found.notes) if note not in found.warnings)
        checked = Checked(name, texts, tuple(found.warnings), found.read_budget, fresh)
        yield checked, getattr(error, "__cause__", None)
    yield from (_check_function(each, plan) for each in plan.record if not each.is_built_in)


def _check_function(function: Function, plan: Plan) -> tuple[Checked, BaseException | None]:
    """Call a function early in a run of each pair of classes. It may not apply to all of them."""
    failures, groups = [], one_of_each_pair(plan.groups)
    for group in groups:
        trial = TrialRun(group.problem, group.agent, group.episodes, group.seeds[0])
        try:
            if leak := try_function(function, trial, 1.0)[1].shared_state:
                return Checked(function.kind, (leak,), (), False), None
            with put_back(trial), unannounced():
                run = adaq.Run(group.problem, group.agent, group.episodes, trial.seed)
                run.advance(_EPISODES_BEFORE_RECORDING)
                rows = list(rows_of(run.episode, function.name, function.call(run)))
            if why := next((row.note for row in rows if row.note), None):
                raise adaq.InputError(why)
        except Exception as error:
            pair = f"{label(group.agent)} on {label(group.problem)}"
            failures.append((f"it gives no value for {pair}: {explain(error)}", error))
    texts = tuple(text for text, _ in failures)
    faults, others = (texts[:1], ()) if len(texts) == len(groups) else ((), texts)
    return Checked(function.kind, faults, others, False), failures[0][1] if faults else None


def _check_compiled(trial: TrialRun) -> tuple[adaq.RunError | None, list[str]]:
    """Compare a compiled run with Python. Return any fault, and the notes on the class."""
    problem, agent, episodes, seed = trial
    side = "agent" if agent else "problem"
    with put_back(trial), unannounced():
        run = adaq.Run(problem, agent or adaq.Uniform(), episodes, seed)
        guard, player, error = Guard(run, episodes), ChunkPlayer(), None
        try:
            while side in guard.runners and not run.done and player.worth(run) < _COMPILED_SECONDS:
                player.play(run, episodes, guard)
        except adaq.RunError as stopped:
            error = adaq.RunError(f"seed {seed}, {stopped}")
            error.__cause__ = stopped.__cause__
    if side in guard.differences:
        error = adaq.RunError(f"{guard.differences[side]}. Put `compiled = False` in the class")
    return error, list((run._core if agent else run._instance).notes)
