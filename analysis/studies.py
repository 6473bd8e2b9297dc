"""The record of a search over an agent's parameters, as the report needs it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from analysis.fitting.comparisons import Paired, outcome_of


@dataclass(frozen=True)
class Trial:
    """One setting of the parameters that the search tried.

    `state` is "complete", "pruned" (stopped early as unpromising) or "failed". `value` is the
    objective, and counts only if the trial is complete. Under `keep_optimism`, a trial is
    `ruled_out` if its agent lost optimism or nearly did. `projected` is the value that a pruned
    trial was heading for.
    """

    number: int
    state: str
    value: float | None
    parameters: Mapping[str, Any]
    ruled_out: bool = False
    projected: float | None = None

    @property
    def score(self) -> float | None:
        """The value if the trial is complete, or else the projected one. It is always finite."""
        found = self.value if self.state == "complete" else self.projected
        return found if found is not None and math.isfinite(found) else None


@dataclass(frozen=True)
class Validation:
    """The best setting found (the winner) against the default, on seeds unused by the search.

    Attributes:
        measure: "regret", "reward" or a recorded quantity. `maximize` is set only for the last.
        result: `paired(winner, default)`.
    """

    problem: str
    episodes: int
    measure: str
    result: Paired
    winner_lost_optimism: bool = False
    default_lost_optimism: bool = False
    maximize: bool | None = None

    @property
    def outcome(self) -> str:
        """How the winner compares with the default: "better", "worse" or "unclear"."""
        return outcome_of(self.result, self.measure, self.maximize)


@dataclass(frozen=True)
class Study:
    """One search over an agent's parameters.

    Attributes:
        objective: What a trial's value is, as an axis label, such as "regret".
        scales: For each searched parameter, "linear", "log" or "categorical".
        best: The winner's searched parameters; empty if no trial completed.
        default: The values that the winner is compared with.
        maximize: Whether a larger value is better.
        agent: The agent's kind.
    """

    title: str
    objective: str
    scales: Mapping[str, str]
    trials: Sequence[Trial]
    best: Mapping[str, Any] = field(default_factory=dict)
    default: Mapping[str, Any] = field(default_factory=dict)
    validations: Sequence[Validation] = ()
    warnings: Sequence[str] = ()
    maximize: bool = False
    agent: str = ""
