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
from sweeps.execution.messages import Encoded, MeasureReport, MeasureRequest, decode, encode
from sweeps.execution.shipping import Shipper, unpack
from sweeps.execution.side_jobs import SideJob
from sweeps.plan import Group
from sweeps.store import Writer
from sweeps.store.records import problem_key, scalars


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
                request = MeasureRequest(self._shipper.pack(group.problem), lacking, group.episodes)
                yield SideJob(request, partial(self._record, key, group.problem.kind, lacking))

    def _record(
        self, key: str, kind: str, budgets: tuple[int, ...], report: MeasureReport | Failed
    ) -> None:
        """Store what a job found, which may be nothing."""
        if isinstance(report, Failed):
            report = MeasureReport((f"{kind} was not measured: {report.cause}",), {})
        for text in report.notes:
            self._note(text)
        bounds = {**dict.fromkeys(map(str, budgets)), **scalars(report.facts.get("bounds", {}))}
        self._writer.add_facts(key, {**scalars(report.facts), "bounds": bounds})


class MeasureTask:
    """The `cluster.Task` that answers a `MeasureRequest`."""

    def __init__(self, payload: Encoded, state: bytes | None, memory: int) -> None:
        request: MeasureRequest = decode(payload)
        problem = unpack(request.problem, adaq.problem_class)
        self._problem: adaq.Problem = problem._told(request.episodes)
        self._budgets = request.budgets
        self._facts: dict[str, Any] = {}
        self._notes: list[str] = []

    def advance(self, seconds: float) -> bool:
        """Measure everything. What cannot be measured is left out, with a note."""
        steps = [("the error of its regret", self._gap_error)]
        if self._budgets:
            steps.append(("its zooming dimension", self._zooming))
        for what, step in steps:
            try:
                step()
            except Exception as error:
                cause = explain(error)
                self._notes.append(f"{self._problem.kind}: {what} was not measured: {cause}")
        return True

    def report(self) -> Encoded:
        """Return a `MeasureReport`."""
        return encode(MeasureReport(tuple(self._notes), self._facts))

    def save(self) -> None:
        """Save nothing: an interrupted measurement starts again."""

    def _gap_error(self) -> None:
        from adaq.mdps.custom.grid import finest_grid, points_per_axis

        if finest := finest_grid(self._problem):
            self._facts |= {"grid": points_per_axis(self._problem), "finest_grid": finest}
        self._facts["gap_error"] = float(self._problem.gap_error())

    def _zooming(self) -> None:
        from adaq.bound import regret_bound
        from sweeps.measurements import measure

        found = measure(self._problem)
        if (zooming := found.zooming) is None:
            raise adaq.RunError(found.notes[0])
        self._facts |= found.facts()
        self._facts["bounds"] = {
            str(episodes): float(regret_bound(self._problem, zooming, episodes))
            for episodes in self._budgets
        }
