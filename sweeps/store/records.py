"""The entries of a folder's JSON files: configurations, plans and failures."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

from adaq.runs.run import depends_on_budget
from sweeps.plan import Group, component_id, id_hash, label
from sweeps.store import migrations

SIDES = ("problem", "agent")
COMPILER = 1
"""Marks runs whose compiled code agrees with Python. That of adaq 0.1 and 0.2 might not."""
RunKey = tuple[str, str, int]
"""A run's configuration, role and seed."""
Reached = dict[tuple[str, str], dict[int, int]]
"""For each configuration and role, the last stored episode of each seed."""


@dataclass(frozen=True)
class StoredConfig:
    """A problem, an agent and a budget, with what was known of them when they ran."""

    problem: dict[str, Any]
    agent: dict[str, Any]
    episodes: int
    facts: dict[str, Any]


@dataclass(frozen=True)
class Failure:
    """A run that ended without a result."""

    config: str
    role: str
    seed: int
    label: str
    cause: str
    trace: str = ""

    @property
    def run(self) -> RunKey:
        return self.config, self.role, self.seed


def config_record(group: Group, sides: Mapping[str, Any]) -> dict[str, Any]:
    """Make a group's entry of `configs.json`. `sides` describes its problem and its agent.

    Only facts that are cheap to find belong here. Measured ones are in `facts.json`.
    """
    problem, agent = group.problem, group.agent
    facts = {
        "horizon": problem.horizon,
        "state_dim": problem.state_dim,
        "action_dim": problem.action_dim,
        "zooming_dim": problem.zooming_dim,
        "covering_dim": problem.covering_dim,
        "knows_budget": depends_on_budget(problem, agent),
        "reward_span": problem.reward_range[1] - problem.reward_range[0],
    }
    if problem._needs_budget:
        facts["problem_knows_budget"] = True
    return {
        "label": f"{label(agent)} on {label(problem)}, {group.episodes:,} episodes",
        **sides,
        "episodes": int(group.episodes),
        "facts": scalars(facts),
        "compiler": COMPILER,
    }


def scalars(facts: Mapping[str, Any]) -> dict[str, Any]:
    """Convert NumPy scalars, which a user's class may return, to JSON's types. NaN becomes None."""
    plain = {name: v.item() if hasattr(v, "item") else v for name, v in facts.items()}
    return {
        name: None if isinstance(value, float) and not math.isfinite(value) else value
        for name, value in plain.items()
    }


def problem_key(config: Mapping[str, Any]) -> str:
    """Make a problem's key in `facts.json`.

    The key includes the code's version, so an edited problem is measured afresh.
    """
    return id_hash(json.dumps(config["problem"], sort_keys=True))


def label_key(side: Mapping[str, Any]) -> str:
    """Make the key in `labels.json` of a configuration's problem or agent."""
    return component_id(side["kind"], side["parameters"])


def stored_config(
    config: Mapping[str, Any],
    measured: Mapping[str, Any],
    planned: int | None,
    checked: Sequence[Mapping[str, Any]],
    labels: Mapping[str, str],
    failures: Sequence[Failure],
) -> StoredConfig:
    """Join a configuration's record with what was measured, what the checks found, and failures."""
    disagreements = (entry.get("disagreements", {}) for entry in checked)
    warnings = [text for entry in checked for text in entry.get("warnings", ())]
    unverified = dict.fromkeys(migrations.unverified_sides(config), " unverified")
    compiled = (config[what]["parameters"].get("compiled") is not False for what in SIDES)
    differences = (entry.get("difference") for entry in compress(checked, compiled))
    facts = {
        **config["facts"],
        "gap_error": measured.get("gap_error"),
        **{name: measured.get(name) for name in ("grid", "finest_grid")},
        **{name: measured.get(name) for name in ("measured_z", "z_settled", "z_notes")},
        **{name: measured.get(name) for name in ("visited_dim", "v_note")},
        "remeasure": migrations.needs_measuring(measured) or None,
        "bound": measured.get("bounds", {}).get(str(config["episodes"])),
        **{f"{w}_version": config[w]["version"] + unverified.get(w, "") for w in SIDES},
        **{f"{what}_label": labels.get(label_key(config[what])) for what in SIDES},
        "planned_seeds": planned,
        "warnings": warnings + migrations.warnings_on(config) or None,
        "difference": next(filter(None, differences), None),
        "disagreement": next(disagreements).get(problem_key(config)),
        "failures": {f.seed: f.cause for f in sorted(failures, key=lambda f: f.seed)} or None,
    }
    problem, agent = (
        {"kind": config[what]["kind"], **config[what]["parameters"]} for what in SIDES
    )
    known = {name: value for name, value in facts.items() if value is not None}
    return StoredConfig(problem, agent, config["episodes"], known)


def to_spans(seeds: Sequence[int]) -> list[list[int]]:
    """Seeds as [first, last] pairs.

    >>> to_spans([7, 0, 1, 2])
    [[0, 2], [7, 7]]
    """
    if isinstance(seeds, range) and seeds.step == 1 and seeds:
        return [[seeds[0], seeds[-1]]]
    spans: list[list[int]] = []
    for seed in sorted(map(int, seeds)):
        if spans and seed <= spans[-1][1] + 1:
            spans[-1][1] = seed
        else:
            spans.append([seed, seed])
    return spans


def from_spans(spans: Iterable[Sequence[int]]) -> list[int]:
    """The inverse of `to_spans`."""
    return [seed for first, last in spans for seed in range(first, last + 1)]


def with_extensions(
    planned: Mapping[str, Any], configs: Mapping[str, Any], reached: Reached
) -> dict[str, Any]:
    """Add to a plan the stored runs with which `--until` has extended it."""
    result = dict(planned)
    for key, config in configs.items():
        if extension := config.get("extension"):
            base, stored = extension["of"], reached.get((key, "evaluation"), {})
            seeds = [seed for seed in from_spans(extension["seeds"]) if seed in stored]
            asked = set(from_spans(planned.get(base["config"], ())))
            if seeds and asked.issuperset(from_spans(base["seeds"])):
                result[key] = to_spans([*seeds, *from_spans(planned.get(key, ()))])
    return result


def count_spans(spans: Iterable[Sequence[int]]) -> int:
    """The number of seeds."""
    return sum(last - first + 1 for first, last in spans)


def unplanned(runs: Iterable[RunKey], planned: Mapping[str, Any]) -> list[RunKey]:
    """Return the evaluation runs that a plan, as `plan.json` holds it, does not ask for."""
    return [
        (config, role, seed)
        for config, role, seed in runs
        if role == "evaluation" and not any(a <= seed <= b for a, b in planned.get(config, ()))
    ]


def stored_runs(reached: Reached) -> list[RunKey]:
    """List the runs that have rows."""
    return [(config, role, seed) for (config, role), seeds in reached.items() for seed in seeds]


def failures_record(failures: Iterable[Failure]) -> dict[str, Any]:
    """Make the content of `failures.json`.

    Runs of one configuration that failed for the same cause share an entry and a traceback, so the
    file stays small even if every run fails.
    """
    alike: dict[tuple[str, str, str], dict[str, Any]] = {}
    for failure in failures:
        entry = {**vars(failure), "seeds": []}
        del entry["seed"]
        key = (failure.config, failure.role, failure.cause)
        alike.setdefault(key, entry)["seeds"].append(failure.seed)
    return {"failures": list(alike.values())}


def failures_from(record: Mapping[str, Any]) -> list[Failure]:
    """The inverse of `failures_record`."""
    return [
        Failure(item["config"], item["role"], seed, item["label"], item["cause"], item["trace"])
        for item in record.get("failures", [])
        for seed in item["seeds"]
    ]
