"""Has the workers measure each problem once, for `facts.json`.

Facts are what the analysis needs of a problem and cannot find without running its code: the error
of its gap and, for a user's problem, its zooming dimension and Theorem 1's bound.
"""

from collections.abc import Hashable, Iterable
from typing import Any

from cluster import Job
from sweeps.execution.messages import MeasureRequest, job_for
from sweeps.execution.shipping import Shipper
from sweeps.plan import Group
from sweeps.store import Writer
from sweeps.store.records import is_outdated, problem_key, scalars


class ProblemMeasurer:
    """Makes the measuring jobs, and stores what they find.

    A fact that cannot be measured is recorded as unknown, and is not tried again.
    """

    def __init__(self, writer: Writer, shipper: Shipper) -> None:
        self._writer = writer
        self._shipper = shipper
        self._seen: set[tuple[str, str]] = set()
        self._asked: set[Hashable] = set()
        self.open: dict[Hashable, tuple[str, str, tuple[int, ...]]] = {}
        """For each unfinished job: the problem's key, its kind, and the budgets."""

    def jobs(self, groups: Iterable[Group]) -> list[Job]:
        """Make a job for each problem that lacks some fact. The groups must be registered."""
        problems: dict[str, tuple[Group, set[int]]] = {}
        for group in groups:
            if (seen := (group.config_id, group.role)) in self._seen:
                continue
            self._seen.add(seen)
            if group.problem.has_gap:
                key = problem_key(self._writer.configs[group.config_id])
                budgets = problems.setdefault(key, (group, set()))[1]
                # A built-in problem's zooming numbers are measured by the analysis itself.
                if ":" in group.problem.kind and group.role == "evaluation":
                    budgets.add(group.episodes)
        jobs = []
        for key, (group, budgets) in problems.items():
            known = self._writer.facts.get(key)
            if known and budgets and is_outdated(known):
                known = None
            lacking = tuple(
                sorted(k for k in budgets if not known or str(k) not in known["bounds"])
            )
            name = ("facts", key, lacking)
            if (known is None or lacking) and name not in self._asked:
                self._asked.add(name)
                self.open[name] = (key, group.problem.kind, lacking)
                request = MeasureRequest(self._shipper.pack(group.problem), lacking)
                # The lowest cost puts it last, so a slow measurement never holds up a run.
                jobs.append(job_for(name, request, seconds=0.0))
        return jobs

    def record(self, name: Hashable, facts: dict[str, Any]) -> str:
        """Store what a job found, which may be nothing, and return its problem's kind."""
        key, kind, budgets = self.open.pop(name)
        bounds = {**dict.fromkeys(map(str, budgets)), **scalars(facts.get("bounds", {}))}
        self._writer.add_facts(key, {**scalars(facts), "bounds": bounds})
        return kind
