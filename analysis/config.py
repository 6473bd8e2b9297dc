"""What was run, and the short names by which tables and figures tell configurations apart."""

import json
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, cast

from pydantic import BaseModel

import adaq
from adaq.usercode.theorem import rule_facts
from analysis.grouping import grouped


@dataclass(frozen=True)
class Config:
    """One problem, agent and budget. Its runs differ in the seed alone.

    Attributes:
        problem: `kind` and the problem's parameters.
        agent: `kind` and the agent's parameters.
        episodes: The budget K.
        facts: What else is known about the runs, by the keys below. Any key may be missing.

    Facts of the problem:
        horizon, covering_dim: H and d.
        zooming_dim: z, from a closed form.
        measured_z: z, from `adaq.measure_zooming`. `z_settled` and `z_notes` say whether to trust
            it. `remeasure` is true for an older results folder, which lacks those two.
        visited_dim: v, if its measurement converged. Otherwise `v_note` says why not.
        problem_knows_budget: Whether the problem is told K.
        gap_error: How far the regret of one episode may be off, because V* is computed on a grid.
        grid, finest_grid: The size of that grid, and the largest that `model_grid` may be set to.
        reward_span: The width of the range of one step's reward.

    Other facts:
        knows_budget: Whether the agent or the problem is told K, so that runs depend on it.
        log_power: P, if regret is known to have the factor (log K)^P. It may be 0.
        splits_as_paper: Whether a cell of side r splits after about 1/r² plays.
        proven_rates: A user's `proven_rate`, as `adaq.usercode.theorem` tabulates it.
        grid_slack: For an agent on a fixed grid, how far the grid alone puts its V below V*.
        bound: Theorem 1's bound on the regret at K, whatever the agent.
        from_file: Whether the curves come from a file, so that each `kind` is only a name.
        disjoint: Whether the file's curves for this problem have no episode in common.
        planned_seeds: How many seeds the sweep asks for.
        problem_version, agent_version: The versions of the code that ran.
        problem_label, agent_label: The names that the user gave them.
        origin: The folder that the runs are from, in an analysis of several.
        failures: The cause of each failed run, by seed.
        warnings: The warnings from the checks of a user's code.
        disagreement: How the problem's gap contradicts its `step`, if the checks found that.
        difference: Where a user's compiled class differed from Python, if the guard found that.
    """

    problem: Mapping[str, Any]
    agent: Mapping[str, Any]
    episodes: int
    facts: Mapping[str, Any] = field(default_factory=dict)

    def with_facts(self, **facts: Any) -> "Config":
        """Return a copy that has these facts too."""
        return replace(self, facts={**self.facts, **facts})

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
    def v(self) -> float | None:
        """The visited dimension, which is at most z."""
        v, exact = self.number("visited_dim"), self.number("zooming_dim")
        return v if v is None or exact is None else min(v, exact)

    @property
    def who_is_told(self) -> str:
        """For a configuration that depends on K, which part is given K: "problem" or "agent"."""
        return "problem" if self.facts.get("problem_knows_budget") else "agent"

    @property
    def z_is_measured(self) -> bool:
        """Whether `z` is a measurement."""
        return self.number("zooming_dim") is None and self.z is not None

    @property
    def failures(self) -> Mapping[int, str]:
        """The cause of each failed run, by seed."""
        return self.facts.get("failures") or {}

    @property
    def comparable(self) -> bool:
        """Whether its runs are a fair sample of what the code does, so that they can be ranked."""
        return not (self.failures or self.facts.get("difference") or self.facts.get("disjoint"))

    @property
    def z_in_doubt(self) -> bool:
        """Whether `z` is a measurement that did not converge."""
        return self.z_is_measured and not self.facts.get("z_settled", True)

    @property
    def bound(self) -> float | None:
        """Theorem 1's bound on the regret. It is about Algorithm 1, so other agents have none."""
        return self.number("bound") if self.agent.get("kind") == "adaptive" else None

    @property
    def built_in_agent(self) -> type[adaq.Agent] | None:
        """The agent's class, if it is built in."""
        return (
            None if self.facts.get("from_file") else adaq.agents().get(self.agent.get("kind", ""))
        )

    @property
    def log_power(self) -> float | None:
        """The power of log K in the regret, or None if it is unknown."""
        return cast(float | None, self._rule_facts.get("log_power"))

    @property
    def splits_as_paper(self) -> bool:
        """Whether the agent splits a cell of side r after about 1/r² plays."""
        return bool(self._rule_facts.get("splits_as_paper"))

    @cached_property
    def _rule_facts(self) -> Mapping[str, Any]:
        """A folder stores the facts of a user's rule. Those of a built-in one are looked up."""
        agent = self.built_in_agent
        return {**(rule_facts(agent.model_construct(**self.agent)) if agent else {}), **self.facts}

    @property
    def doubt_mark(self) -> str:
        """A question mark if z is in doubt. Tables put it after z."""
        return "?" if self.z_in_doubt else ""

    @cached_property
    def problem_identity(self) -> str:
        """Equal for two configurations exactly when they have the same problem."""
        return _identity(self.problem, self.facts.get("problem_version"))

    @cached_property
    def agent_identity(self) -> str:
        """Equal for two configurations exactly when they have the same agent."""
        return _identity(self.agent, self.facts.get("agent_version"))

    @property
    def pairing(self) -> tuple[str, str]:
        """Equal for two configurations exactly when they differ in the budget alone."""
        return self.problem_identity, self.agent_identity


def _identity(component: Mapping[str, Any], version: object) -> str:
    return json.dumps([dict(component), version], sort_keys=True, default=str)


def is_number(value: object) -> bool:
    """Whether a parameter's value is a number. True and false are not."""
    return isinstance(value, int | float) and not isinstance(value, bool)


def show_value(value: object, exact: bool = False) -> str:
    """Write a parameter's value as in a sweep file. Floats are rounded unless `exact`."""
    if isinstance(value, tuple | list):
        return f"[{', '.join(show_value(each, exact) for each in value)}]"
    if isinstance(value, float):
        return str(value).removesuffix(".0") if exact else f"{value:g}"
    return str(value).lower() if isinstance(value, bool) else str(value)


def describe(component: Mapping[str, Any]) -> str:
    """Name a problem or an agent with every one of its parameters."""
    return _name(component, [key for key in component if key != "kind"])


def short_names(
    components: Sequence[Mapping[str, Any]], classes: Mapping[str, type[BaseModel]]
) -> list[str]:
    """Name problems or agents by their kind and the parameters that are worth showing.

    A kind in `classes` shows the parameters that are not at their default. Any other kind shows
    those that vary among `components`. The bonus is always shown, since an exponent means little
    without it. Numbers are rounded, unless that would give two different components one name.

    >>> short_names([{"kind": "mine", "power": p, "horizon": 1} for p in (1, 2)], {})
    ['mine power=1', 'mine power=2']
    """
    values: dict[tuple[object, str], set[str]] = defaultdict(set)
    every_key = {key for component in components for key in component}
    for component in components:
        for key in every_key:  # A key that some components lack counts as varying.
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


def names_of(
    configs: Sequence[Config], what: str, classes: Mapping[str, type[BaseModel]]
) -> list[str]:
    """Name each configuration's "problem" or "agent", so that different ones get different names.

    A user's label replaces the short name. If several share a label, the parameters in which they
    differ are added to it. If two differ only in their code, the folder of each is added.
    """
    components = [getattr(config, what) for config in configs]
    identities = [getattr(config, f"{what}_identity") for config in configs]
    names = short_names(components, classes)
    labels: dict[str, str] = {}
    origins: dict[str, str] = {}
    for identity, config in zip(identities, configs, strict=True):
        origins.setdefault(identity, config.facts.get("origin", ""))
        if label := config.facts.get(f"{what}_label"):
            labels.setdefault(identity, label)
    labelled = [row for row, identity in enumerate(identities) if identity in labels]
    for label, rows in grouped(labelled, lambda row: labels[identities[row]]).items():
        alike = [components[row] for row in rows]
        keys = dict.fromkeys(key for component in alike for key in component)
        varying = [key for key in keys if len({repr(each.get(key)) for each in alike}) > 1]
        pairings = {(configs[row].problem_identity, identities[row]) for row in rows}
        if what == "agent" and "kind" not in varying and len(pairings) == len(dict(pairings)):
            varying = []  # One setting for each problem, as after tuning: the label is enough.
        for row in rows:
            shown = (f"{key}={show_value(components[row].get(key), exact=True)}" for key in varying)
            pairs = (pair.removeprefix("kind=") for pair in shown if not pair.endswith("=None"))
            names[row] = " ".join([label, *pairs])
    for rows in grouped(range(len(names)), lambda row: names[row]).values():
        for row in rows if len({identities[row] for row in rows}) > 1 else ():
            names[row] += f" ({origin})" if (origin := origins[identities[row]]) else ""
    return names


def _name(component: Mapping[str, Any], keys: Sequence[str], exact: bool = False) -> str:
    show = str if exact else show_value
    pairs = (f"{key}={show(component[key])}" for key in keys)
    return " ".join([str(component.get("kind", "")), *pairs]).strip()
