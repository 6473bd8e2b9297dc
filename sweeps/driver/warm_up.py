"""Getting the first result sooner: by skipping Ray, or by compiling while Ray starts.

Both apply only to built-in classes. A user's code never runs in the driver.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import takewhile

import adaq
from adaq.usercode.notes import unannounced
from sweeps.measurements import MOST_MEASURED_FOR_THE_BOUND, QUICK_WORK, measure
from sweeps.plan import Group

BRIEF = 2.0
"""Seconds of work, by `adaq.estimate`, that one core finishes sooner than Ray starts."""
_SMALL = 256 << 20  # The driver builds no agent of more bytes than this.


def _is_built_in(group: Group) -> bool:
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
    return all(map(_is_built_in, planned))


def tasks(groups: Sequence[Group], begun: Callable[[], bool]) -> Iterator[Callable[[], object]]:
    """Yield work for the driver that fills the cache on disk, where local workers find it too.

    First come the runs' kernels, in the order in which they are needed, until results have `begun`.
    Then come the zooming numbers, which the analysis would otherwise measure after the last run.
    """
    built_in = sorted(filter(_is_built_in, groups), key=lambda group: -_cost(group).seconds)
    seen = set()
    for group in takewhile(lambda _: not begun(), built_in):
        problem = group.problem
        kernel = group.agent.kind, problem.kind, problem.state_dim, problem.action_dim
        if kernel not in seen and _cost(group).memory <= _SMALL:
            seen.add(kernel)
            yield partial(_compile_for, group)
    problems = {repr(group.problem): group.problem for group in built_in}
    if len(problems) <= MOST_MEASURED_FOR_THE_BOUND:
        yield from (partial(measure, problem, work=QUICK_WORK) for problem in problems.values())


def _compile_for(group: Group) -> None:
    with suppress(Exception), unannounced():  # The run itself will report any fault or note.
        adaq.Run(group.problem, group.agent, group.episodes).advance(1)
