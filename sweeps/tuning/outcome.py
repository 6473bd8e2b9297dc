"""What `sweeps.tune` returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

import adaq
import analysis
from analysis.answers import Answers
from analysis.report.records import importance_frame
from sweeps.plan import describe
from sweeps.tuning.validation import WinnerCheck


@dataclass(frozen=True)
class Tuned:
    """One study's outcome.

    Attributes:
        name: The study's name in Optuna's journal.
        winner: The tuned agent, or None if no trial can win. `best` holds its tuned values.
        checks: The winner and the default on fresh seeds, by problem and then by budget.
        failures: The cause of each failed trial or check.
        summary: The trials and the checks, as the report shows them.
    """

    name: str
    problems: tuple[adaq.Problem, ...]
    episodes: int
    default: adaq.Agent
    winner: adaq.Agent | None
    checks: tuple[WinnerCheck, ...] = field(repr=False)
    failures: Mapping[str, str]
    summary: analysis.Study = field(repr=False)

    @property
    def best(self) -> Mapping[str, Any]:
        """The winner's tuned parameters."""
        return self.summary.best

    @property
    def warnings(self) -> list[str]:
        """Reasons to distrust the winner."""
        return list(self.summary.warnings)

    def count(self, state: str) -> int:
        """How many trials are "complete", "pruned" or "failed"."""
        return sum(trial.state == state for trial in self.summary.trials)

    def to_json(self) -> dict[str, Any]:
        """The object that `adaq tune --json` prints."""
        return {
            "study": self.name,
            "problems": [describe(problem) for problem in self.problems],
            "episodes": self.episodes,
            "objective": self.summary.objective,
            "trials": {state: self.count(state) for state in ("complete", "pruned", "failed")},
            "best": dict(self.best),
            "winner": describe(self.winner) if self.winner else None,
            "default": describe(self.default),
            "validation": [
                {
                    "measure": check.comparison.measure,
                    "outcome": check.comparison.outcome,
                    "paired": asdict(check.comparison.result),
                    "winner": check.winner.to_json(),
                    "default": check.default.to_json(),
                }
                for check in self.checks
            ],
            "warnings": self.warnings,
            "failures": dict(self.failures),
        }


@dataclass(frozen=True)
class Tuning:
    """Every study of a sweep. `sweep_file` has the tuned values, or is None without a winner."""

    studies: tuple[Tuned, ...]
    folder: Path
    journal: Path
    sweep_file: Path | None
    report: Path | None

    @property
    def failed(self) -> bool:
        """Whether any trial or check failed, or any study has no winner."""
        return any(study.failures or study.winner is None for study in self.studies)

    def to_json(self) -> list[dict[str, Any]]:
        """The list that `adaq tune --json` prints."""
        return [study.to_json() for study in self.studies]

    def importance(self) -> pd.DataFrame:
        """Each searched parameter's `importance`, which sums to 1 for each study."""
        return importance_frame(Answers((), [study.summary for study in self.studies]).effects)
