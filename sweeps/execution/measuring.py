"""Has the workers measure each problem once, for `facts.json`.

Facts are what the analysis needs of a problem and cannot find without running its code: the error
of its gap and, for a user's problem, its zooming and visited dimensions and Theorem 1's bound.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import partial
from typing import Any

import adaq
from adaq.errors.locations import explain
from cluster import Failed
from sweeps.execution.messages import Encoded
from sweeps.execution.shipping import Shipper, unpack
from sweeps.execution.side_jobs import SideJob
from sweeps.plan import Group
from sweeps.store import Writer
from sweeps.store.records import problem_key, scalars

_Report = tuple[list[str], dict[str, Any]]
"""Notes for the user, and what was measured, under the keys of `facts.json`."""


class ProblemMeasurer:
    """Makes the measuring jobs, and stores what they find.

    A fact that cannot be measured is recorded as unknown, and is not tried again.
    """

    def __init__(self, writer: Writer, shipper: Shipper, note: Callable[[str], None]) -> None:
        self._writer, self._shipper, self._note = writer, shipper, note
        self._seen: set[tuple[str, str]] = set()
        self._asked: set[Hashable] = set()

    def jobs(self, groups: Iterable[Group]) -> Iterator[SideJob]:
        """Make a job for each problem that lacks some fact. The groups must be registered."""
        problems: dict[str, tuple[Group, set[int]]] = {}
        for group in groups:
            if (seen := (group.config_id, group.role)) in self._seen:
                continue
            self._seen.add(seen)
            if group.problem.has_gap:
                key = problem_key(self._writer.configs[group.config_id])
                longest, budgets = problems.get(key, (group, set()))
                problems[key] = max(longest, group, key=lambda each: each.episodes), budgets
                # A built-in problem's zooming numbers are measured by the analysis itself.
                # Those of one instance say nothing of a problem that is told K.
                own = ":" in group.problem.kind and not group.problem._told_budget
                if own and group.role == "evaluation":
                    budgets.add(group.episodes)
        for key, (group, budgets) in problems.items():
            known = self._writer.facts.get(key)
            if known and budgets and "measured_z" in known and "v_note" not in known:
                known = None  # An earlier adaq measured less.
            lacking = tuple(
                sorted(k for k in budgets if not known or str(k) not in known["bounds"])
            )
            if (known is None or lacking) and (key, lacking) not in self._asked:
                self._asked.add((key, lacking))
                call = partial(measure, self._shipper.pack(group.problem), lacking, group.episodes)
                yield SideJob(call, partial(self._record, key, group.problem.kind, lacking))

    def _record(
        self, key: str, kind: str, budgets: tuple[int, ...], report: _Report | Failed
    ) -> None:
        """Store what a job found, which may be nothing."""
        if isinstance(report, Failed):
            report = [f"{kind} was not measured: {report.cause}"], {}
        notes, facts = report
        for text in notes:
            self._note(text)
        bounds = {**dict.fromkeys(map(str, budgets)), **scalars(facts.get("bounds", {}))}
        self._writer.add_facts(key, {**scalars(facts), "bounds": bounds})


def measure(packed: Encoded, budgets: tuple[int, ...], episodes: int) -> _Report:
    """On a worker: measure the error of a problem's gap, and Theorem 1's bound at each budget.

    A problem that is told K is measured at `episodes`. What cannot be measured gets a note.
    """
    problem = unpack(packed, adaq.problem_class)._told(episodes)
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
    from adaq.mdps.custom.grid import finest_grid, points_per_axis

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
