"""Getting the first result sooner: by doing without Ray, or by compiling while it starts.

Both are for built-in classes alone. A user's code never runs in the driver.
"""

from collections.abc import Iterable, Iterator, Sequence

import adaq
from sweeps.plan import Group

BRIEF = 2.0
"""Seconds of work, by `adaq.estimate`, that one core finishes sooner than Ray starts."""
_SMALL = 256 << 20  # The driver builds no agent of more bytes than this.


def _is_ours(group: Group) -> bool:
    gym = isinstance(group.problem, adaq.GymProblem)
    return group.problem._built_in() and group.agent._built_in() and not gym


def _cost(group: Group) -> adaq.Cost:
    return adaq.estimate(group.problem, group.agent, group.episodes)


def is_brief(planned: Iterable[Group], lacking: Iterable[Group]) -> bool:
    """Whether the driver can play the lacking runs by itself, in less time than Ray would take."""
    seconds = 0.0
    for group in lacking:
        cost = _cost(group)
        seconds += cost.seconds * len(group.seeds)
        if seconds > BRIEF or cost.memory > _SMALL:
            return False
    return all(map(_is_ours, planned))


def to_compile(groups: Sequence[Group]) -> Iterator[Group]:
    """Yield a group for each kernel that the runs need, in the order in which they start."""
    seen = set()
    for group in sorted(filter(_is_ours, groups), key=lambda group: -_cost(group).seconds):
        problem = group.problem
        kernel = group.agent.kind, problem.kind, problem.state_dim, problem.action_dim
        if kernel not in seen and _cost(group).memory <= _SMALL:
            seen.add(kernel)
            yield group


def compile_for(group: Group) -> None:
    """Put a group's kernel in the cache on disk, where local workers find it."""
    try:
        adaq.Run(group.problem, group.agent, group.episodes).advance(1)
    except (adaq.InputError, adaq.RunError, MemoryError):
        return  # The run itself will meet this fault, and report it.
