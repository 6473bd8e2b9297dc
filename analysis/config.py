"""What was run, and the short names by which tables and figures tell configurations apart."""

import json
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pydantic import BaseModel


@dataclass(frozen=True)
class Config:
    """One problem, agent and budget. Its runs differ in the seed alone.

    Attributes:
        problem: `kind` and the problem's parameters.
        agent: `kind` and the agent's parameters.
        episodes: The budget K.
        facts: What is known besides; any entry may be missing. `horizon`, `zooming_dim` (closed
            form), `measured_z`, `covering_dim`, `gap_error` (per episode), `knows_budget`, `bound`
            (Theorem 1 at K), `planned_seeds` (how many), `problem_version` and `agent_version`.
            With a measured z: `z_settled` and `z_notes`, or `remeasure` if the folder lacks them.
            For a problem that takes `model_grid`: its `grid` now, and the `finest_grid` allowed.
            From running it: `failures` (a cause for each seed that failed), `warnings` and
            `disagreement` (what the checks found), and `reward_span` (of one step).
    """

    problem: Mapping[str, Any]
    agent: Mapping[str, Any]
    episodes: int
    facts: Mapping[str, Any] = field(default_factory=dict)

    def number(self, fact: str) -> float | None:
        """Return a numeric fact, or None if it is missing or not finite."""
        value = self.facts.get(fact)
        return None if value is None or not math.isfinite(value) else float(value)

    @property
    def horizon(self) -> int:
        """H, taken as 1 where it is not recorded."""
        return int(self.number("horizon") or self.problem.get("horizon") or 1)

    @property
    def z(self) -> float | None:
        """The zooming dimension: the closed form if there is one, or else the measured one."""
        exact = self.number("zooming_dim")
        return self.number("measured_z") if exact is None else exact

    @property
    def z_is_measured(self) -> bool:
        """Whether `z` is a measurement."""
        return self.number("zooming_dim") is None and self.z is not None

    @property
    def failures(self) -> Mapping[int, str]:
        """Why each seed that failed did."""
        return self.facts.get("failures") or {}

    @property
    def z_in_doubt(self) -> bool:
        """Whether `z` is a measurement that did not settle."""
        return self.z_is_measured and not self.facts.get("z_settled", True)

    @property
    def doubt_mark(self) -> str:
        """What follows z, and each number that rests on it, wherever they are shown."""
        return "?" if self.z_in_doubt else ""

    @property
    def problem_identity(self) -> str:
        """Equal for two configurations exactly when they have the same problem."""
        return _identity(self.problem, self.facts.get("problem_version"))

    @property
    def agent_identity(self) -> str:
        """Equal for two configurations exactly when they have the same agent."""
        return _identity(self.agent, self.facts.get("agent_version"))

    @property
    def pairing(self) -> tuple[str, str]:
        """Equal for two configurations exactly when they differ in the budget alone."""
        return self.problem_identity, self.agent_identity


def _identity(component: Mapping[str, Any], version: object) -> str:
    return json.dumps([dict(component), version], sort_keys=True, default=str)


def show_value(value: object) -> str:
    """Write a parameter's value briefly, as it would stand in a sweep file."""
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:g}" if isinstance(value, float) else str(value)


def describe(component: Mapping[str, Any]) -> str:
    """Name a problem or an agent with every one of its parameters."""
    return _name(component, [key for key in component if key != "kind"])


def short_names(
    components: Sequence[Mapping[str, Any]], classes: Mapping[str, type[BaseModel]]
) -> list[str]:
    """Name problems or agents by their kind and the parameters that are worth showing.

    For a kind in `classes`, those are the ones not at their default; for any other, the ones
    that vary. The bonus is always given, since no exponent means much without it.

    >>> short_names([{"kind": "mine", "power": p, "horizon": 1} for p in (1, 2)], {})
    ['mine power=1', 'mine power=2']
    """
    values: dict[tuple[object, str], set[str]] = defaultdict(set)
    every_key = {key for component in components for key in component}
    for component in components:
        for key in every_key:  # A key that only some have varies too.
            values[component.get("kind"), key].add(repr(component.get(key)))

    def name(component: Mapping[str, Any], exact: bool) -> str:
        kind = component.get("kind", "")
        fields = classes[kind].model_fields if kind in classes else {}
        keys = [
            key
            for key, value in component.items()
            if key == "bonus"
            or (value != fields[key].default if key in fields else len(values[kind, key]) > 1)
        ]
        return _name(component, keys, exact)

    rounded = [name(component, False) for component in components]
    exact = [name(component, True) for component in components]
    return rounded if len(set(rounded)) == len(set(exact)) else exact


def _name(component: Mapping[str, Any], keys: Sequence[str], exact: bool = False) -> str:
    show = str if exact else show_value
    pairs = (f"{key}={show(component[key])}" for key in keys)
    return " ".join([str(component.get("kind", "")), *pairs]).strip()
