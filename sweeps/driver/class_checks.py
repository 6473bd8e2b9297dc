"""Checks users' classes on the workers, before a sweep's runs start.

A check plays a class briefly, to find faults such as state that leaks from one run to the next.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial

import adaq
from adaq.usercode.checks.repeats import Findings, TrialRun
from cluster import Failed
from sweeps.driver.shipping import Shipper
from sweeps.driver.side_jobs import SideJob
from sweeps.plan import Group, label
from sweeps.store import Writer
from sweeps.trial_runs import trial_runs_of
from sweeps.worker import calls

# In seconds of one core: the total that the jobs share, and the least that each gets.
_CHECK_SECONDS, _LEAST_CHECK = 1.4, 0.1


def _setup_key(problem: adaq.Problem, agent: adaq.Agent) -> Hashable:
    """Reduce a problem and an agent to what the agent's `setup` is shown, the budget aside.

    An agent that reads the budget on one problem also reads it on all others with the same key.
    """
    return label(agent), problem.horizon, problem.state_levels, problem.action_levels


class ClassChecks:
    """Makes the jobs and collects their reports. `conclude` then passes or refuses the sweep."""

    def __init__(
        self, store: Writer, shipper: Shipper, groups: Sequence[Group], note: Callable[[str], None]
    ) -> None:
        self._store, self._shipper, self._groups, self._note = store, shipper, groups, note
        self._versions = store.versions
        self._refusals: list[str] = []
        self._findings: list[tuple[str, adaq.Problem | adaq.Agent, Findings]] = []
        self._read_budget: set[Hashable] = set()
        """The keys, from `_setup_key`, of the agents that read the budget."""

    @property
    def overdue(self) -> bool:
        """Whether to check even with nothing to run, because some class was never checked."""
        return any(
            getattr(code.model, "_custom", False) and "warnings" not in self._versions.entry(code)
            for code, _ in self._versions.own()
        )

    def jobs(self) -> Iterator[SideJob]:
        trials, pack = [trial for trial, _ in trial_runs_of(self._groups)], self._shipper.pack
        for trial in trials:
            seconds = max(_CHECK_SECONDS / len(trials), _LEAST_CHECK)
            models = pack(trial.problem), pack(trial.agent) if trial.agent else None
            call = partial(calls.check_class, *models, trial.episodes, trial.seed, seconds)
            yield SideJob(call, partial(self._checked, trial))

    def conclude(self) -> None:
        """Raise InputError if new runs would be wrong."""
        for found in self._findings:  # Again, since the checks may have changed the versions.
            self._versions.add_findings(*found)
        if self._refusals:
            raise adaq.InputError("\n".join(dict.fromkeys(self._refusals)))
        for group in self._groups if self._read_budget else ():
            self._store.register(group)
            if _setup_key(group.problem, group.agent) in self._read_budget:
                self._store.add_fact(group, "knows_budget", True)

    def _checked(self, trial: TrialRun, report: Findings | Failed) -> None:
        if isinstance(report, Failed):
            report = Findings()  # The runs will meet the same error, and record it.
        what, model = ("agent", trial.agent) if trial.agent else ("problem", trial.problem)
        if fault := report.shared_state:
            self._refusals.append(fault)
            # Readers of the rows that are already stored must be warned too.
            self._versions.add_findings(what, model, Findings(warnings=[fault]))
            return
        self._findings.append((what, model, report))
        self._versions.add_findings(what, model, report)
        for text in (*report.warnings, *report.notes):
            self._note(text)
        if report.disagreement:
            self._note(f"{label(model)}: {report.disagreement}. Its regret will not be trusted.")
        if trial.agent and report.read_budget:
            self._read_budget.add(_setup_key(trial.problem, trial.agent))
