"""The sweep file with the tuned values."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import tomlkit

import adaq
from adaq.usercode.source import loading
from sweeps.plan import Plan, component_id, label, set_parameters
from sweeps.store.sweep_files import TUNED_HEADER
from sweeps.sweepfile.values import as_written
from sweeps.tuning.settings import StudyPlan

_Pairings = dict[str, tuple[adaq.Agent, set[int], set[int]]]


def tuned_sweep(
    plan: Plan,
    winners: Sequence[tuple[StudyPlan, adaq.Agent]],
    warnings: Sequence[str],
    folder: Path,
) -> str:
    """Write the plan as a sweep file for `folder`, with winners in place of tuned agents."""
    problems = {label(group.problem): group.problem for group in plan.groups}
    labels = dict(plan.labels)
    pairings = _pairings(plan, winners, labels)
    budgets = {group.episodes for group in plan.groups}
    seeds = set(plan.groups[0].seeds)
    document: dict[str, Any] = {
        "name": f"{plan.name}-tuned",
        "episodes": _one_or_all(budgets),
        "seeds": _count_or_all(seeds),
    }
    own_classes = any(h.folder for g in plan.groups for h in g.problem._homes() + g.agent._homes())
    if plan.record:
        document["record"] = [function.kind for function in plan.record]
    own_classes |= any(loading.origin(function.call) for function in plan.record)
    if own_classes and plan.folder is not None:
        document["modules"] = os.path.relpath(plan.folder.resolve(), folder.resolve())
    agents = [
        [_agent_table(*entry, budgets, seeds) | _label(labels, entry[0]) for entry in own.values()]
        for own in pairings.values()
    ]
    document["problem"] = [_table(each) | _label(labels, each) for each in problems.values()]
    same_everywhere = all(tables == agents[0] for tables in agents)
    if same_everywhere and not any(table.keys() & {"episodes", "seeds"} for table in agents[0]):
        document["agent"] = agents[0]
    else:
        for table, own in zip(document["problem"], agents, strict=True):
            table["agent"] = own
    remarks = [TUNED_HEADER, *warnings]
    header = "".join(f"# {''.join(filter(str.isprintable, remark))}\n" for remark in remarks)
    return header + str(tomlkit.dumps(document))


def _pairings(
    plan: Plan, winners: Sequence[tuple[StudyPlan, adaq.Agent]], labels: dict[str, str]
) -> dict[str, _Pairings]:
    """For each problem, its agents with their budgets and seeds. Winners are added to `labels`."""
    tuned = {
        (label(problem), written, study.episodes): winner
        for study, winner in winners
        for problem in study.problems
        for written in study.replaces
    }
    pairings: dict[str, _Pairings] = {}
    for group in plan.groups:
        problem = label(group.problem)
        agent = tuned.get((problem, label(group.agent), group.episodes), group.agent)
        if written := _label(labels, group.agent):
            labels.setdefault(component_id(agent.kind, agent.parameters()), written["label"])
        entry = pairings.setdefault(problem, {}).setdefault(label(agent), (agent, set(), set()))
        _, budgets, seeds = entry
        seeds.update(group.seeds)
        budgets.add(group.episodes)
    return pairings


def _table(model: adaq.Problem | adaq.Agent) -> dict[str, Any]:
    return {"kind": model.kind, **as_written(model, set_parameters(model))}


def _label(labels: Mapping[str, str], model: adaq.Problem | adaq.Agent) -> dict[str, str]:
    found = labels.get(component_id(model.kind, model.parameters()))
    return {"label": found} if found else {}


def _agent_table(
    agent: adaq.Agent, budgets: set[int], seeds: set[int], usual: set[int], usual_seeds: set[int]
) -> dict[str, Any]:
    table = _table(agent) | ({} if budgets == usual else {"episodes": _one_or_all(budgets)})
    if seeds != usual_seeds and "seeds" not in type(agent).model_fields:
        table["seeds"] = _count_or_all(seeds)
    return table


def _count_or_all(seeds: set[int]) -> int | list[int]:
    return len(seeds) if max(seeds) == len(seeds) - 1 else sorted(seeds)


def _one_or_all(budgets: set[int]) -> int | list[int]:
    return min(budgets) if len(budgets) == 1 else sorted(budgets)
