"""Chooses what to try when users' classes are checked, by `adaq check` or before a sweep."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import TypeVar

from adaq.usercode.checks.repeats import TrialRun
from sweeps.plan import Group, code_name, label

T = TypeVar("T")

_MOST_PAIRS = 32
MOST_SETTINGS = 12
"""The most combinations of parameters that are tried for one class, however large its grid."""


def trial_runs_of(groups: Iterable[Group]) -> list[tuple[TrialRun, Sequence[int]]]:
    """Choose the runs on which to check users' classes, each with the seeds of its group.

    A problem is tried alone. An agent is tried on each kind of problem that it is paired with, at
    its largest budget.
    """
    by_class: dict[object, dict[object, tuple[TrialRun, Sequence[int]]]] = defaultdict(dict)
    for group in sorted(groups, key=lambda group: -group.episodes):
        problem, agent = group.problem, group.agent
        trial = TrialRun(problem, agent, group.episodes, group.seeds[0])
        if problem._custom:
            alone = trial._replace(agent=None), group.seeds
            by_class["problem", code_name(problem)].setdefault(label(problem), alone)
        if agent._custom and not agent._built_in():
            setting = label(agent), code_name(problem)
            by_class["agent", code_name(agent)].setdefault(setting, (trial, group.seeds))
    return [each for trials in by_class.values() for each in evenly_spaced(list(trials.values()))]


def evenly_spaced(items: Sequence[T], most: int = MOST_SETTINGS) -> list[T]:
    """Pick at most `most` items, evenly spaced from the first to the last.

    >>> evenly_spaced(range(100), 4)
    [0, 33, 66, 99]
    """
    if len(items) <= most:
        return list(items)
    return [items[i * (len(items) - 1) // (most - 1)] for i in range(most)]


def one_of_each_pair(groups: Iterable[Group]) -> list[Group]:
    """Choose a group for each class of problem with each class of agent, up to a limit."""
    pairs: dict[object, Group] = {}
    for group in groups:
        pairs.setdefault((code_name(group.problem), code_name(group.agent)), group)
    return list(pairs.values())[:_MOST_PAIRS]
