"""`adaq check`: which of a sweep's classes are tried, and trying them in this process."""

from __future__ import annotations

import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import adaq
from adaq.custom.checks import findings
from adaq.custom.checks.repeats import Trial
from sweeps.api import PathLike, plan_of
from sweeps.plan import Group, Plan, code_name, label

T = TypeVar("T")

MOST_SETTINGS = 12
"""Of a large grid over one class, this many settings are tried."""
_MORE_SEEDS = 7


@dataclass(frozen=True)
class Checked:
    """One problem or agent of your own, as `check` found it.

    Attributes:
        name: Its kind and parameters; for an agent, also the problem that it was tried on.
        faults: What would stop its runs or make them wrong.
        warnings: What its runs will be reported with.
        told_budget: Whether an agent read `task.episodes`.
    """

    name: str
    faults: tuple[str, ...]
    warnings: tuple[str, ...]
    told_budget: bool


def check(sweep: PathLike | Plan) -> list[Checked]:
    """Try each class of your own in a sweep briefly, here and in plain Python.

    Nothing is stored, and `breakpoint()` works. Raises InputError if any class has a fault.
    """
    found = list(check_each(sweep))
    if faulty := [(each, error) for each, error in found if each.faults]:
        lines = [f"{each.name}: {fault}" for each, _ in faulty for fault in each.faults]
        raise adaq.InputError("\n".join(lines)) from next((e for _, e in faulty if e), None)
    for warning in dict.fromkeys(warning for each, _ in found for warning in each.warnings):
        print(f"Warning: {warning}", file=sys.stderr)
    return [each for each, _ in found]


def check_each(sweep: PathLike | Plan) -> Iterator[tuple[Checked, BaseException | None]]:
    """Yield each class's findings, with the exception that it raised, if any."""
    for trial, seeds in trials_of(plan_of(sweep).groups):
        found = findings.check(trial, 1.0, seeds[1 : 1 + _MORE_SEEDS])
        faults = filter(None, [found.shared_state, found.disagreement, found.error])
        name = label(trial.problem)
        if trial.agent is not None:
            name = f"{label(trial.agent)} on {name}"
        checked = Checked(name, tuple(map(str, faults)), tuple(found.warnings), found.read_budget)
        yield checked, found.error and found.error.__cause__


def trials_of(groups: Iterable[Group]) -> list[tuple[Trial, Sequence[int]]]:
    """Choose the trials for the users' classes in these groups, each with its group's seeds.

    An agent is tried on each kind of problem that it meets, at its largest budget.
    """
    by_class: dict[object, dict[object, tuple[Trial, Sequence[int]]]] = defaultdict(dict)
    for group in sorted(groups, key=lambda group: -group.episodes):
        problem, agent = group.problem, group.agent
        trial = Trial(problem, agent, group.episodes, group.seeds[0])
        if problem._custom:
            alone = trial._replace(agent=None), group.seeds
            by_class["problem", code_name(problem)].setdefault(label(problem), alone)
        if agent._custom:
            setting = label(agent), code_name(problem)
            by_class["agent", code_name(agent)].setdefault(setting, (trial, group.seeds))
    return [each for trials in by_class.values() for each in spread(list(trials.values()))]


def spread(items: Sequence[T], most: int = MOST_SETTINGS) -> list[T]:
    """Pick at most `most` items, evenly spaced from the first to the last.

    >>> spread(range(100), 4)
    [0, 33, 66, 99]
    """
    if len(items) <= most:
        return list(items)
    return [items[i * (len(items) - 1) // (most - 1)] for i in range(most)]
