"""Measures each problem once, on the workers, for `facts.json`.

Facts are what the analysis needs of a problem and cannot find without running its code: the error
of its gap and, for a user's problem, its zooming and visited dimensions and Theorem 1's bound.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import partial

from cluster import Failed
from sweeps.driver.shipping import Shipper
from sweeps.driver.side_jobs import SideJob
from sweeps.plan import Group
from sweeps.store import Writer
from sweeps.store.records import problem_key, scalars
from sweeps.worker import calls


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
                # If a problem depends on K, the numbers for one K say nothing of another.
                own = ":" in group.problem.kind and not group.problem._needs_budget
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
                call = partial(
                    calls.measure, self._shipper.pack(group.problem), lacking, group.episodes
                )
                yield SideJob(call, partial(self._record, key, group.problem.kind, lacking))

    def _record(
        self, key: str, kind: str, budgets: tuple[int, ...], report: calls.Measured | Failed
    ) -> None:
        """Store what a job found, which may be nothing."""
        if isinstance(report, Failed):
            report = [f"{kind} was not measured: {report.cause}"], {}
        notes, facts = report
        for text in notes:
            self._note(text)
        bounds = {**dict.fromkeys(map(str, budgets)), **scalars(facts.get("bounds", {}))}
        self._writer.add_facts(key, {**scalars(facts), "bounds": bounds})
