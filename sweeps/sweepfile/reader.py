"""From a sweep file's tables to a plan."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import adaq
from adaq.algorithms.agent import MAX_EPISODES
from adaq.errors import InputError
from sweeps.plan import SEEDS_PER_ROLE, Group, Plan, SweepLike, component_id, label
from sweeps.sweepfile.dicts import read_dict
from sweeps.sweepfile.grid import TableGrid, axis, read_grid, tables_of
from sweeps.sweepfile.modules import modules_folder
from sweeps.sweepfile.overrides import overridden
from sweeps.sweepfile.ranges import spelled_out
from sweeps.sweepfile.record import read_record
from sweeps.sweepfile.source import SweepText, read_source
from sweeps.sweepfile.values import as_number, placed, shown, unknown_key

MAX_RUNS = 10_000_000
MAX_CONFIGURATIONS = 200_000
DEFAULT_SEEDS = 4

_KEYS = ["name", "episodes", "seeds", "modules", "record", "problem", "agent", "tune"]


class OwnRanges(NamedTuple):
    """An `[agent.tune]` table as written, and the parameters that it may name."""

    table: Mapping[str, Any]
    parameters: list[str]
    place: str


@dataclass(frozen=True)
class Sweep:
    """A sweep file, read and checked. `tune` is its `[tune]` table as written, if it has one."""

    plan: Plan
    title: str
    tune: Any
    own_ranges: Mapping[str, OwnRanges] = field(default_factory=dict)
    """The `[agent.tune]` tables, keyed by configuration id."""


@dataclass(frozen=True)
class _AgentTable:
    """An agent table, with the budgets and seeds that it runs at."""

    agents: TableGrid[adaq.Agent]
    budgets: list[int]
    seeds: Sequence[int]


_Block = tuple[TableGrid[adaq.Problem], list[_AgentTable]]
"""A problem table, with the agent tables that it is run against."""


def read_sweep(sweep: SweepLike, episodes: Any = None, seeds: Any = None) -> Sweep:
    """Read a sweep, optionally overriding its budget or seeds. Raise InputError if it is bad."""
    source = _checked_source(sweep)
    folder = modules_folder(source)
    if episodes is not None:
        source = overridden(source, folder, "episodes", _budgets(episodes, "--episodes"))
    if seeds is not None:
        given = _seeds(seeds, "--seeds")
        source = overridden(
            source, folder, "seeds", len(given) if type(given) is range else [*given]
        )
    seeds = _seeds(source.tables.get("seeds", DEFAULT_SEEDS), source.title)
    blocks = list(_blocks(source, folder, seeds))
    _check_size(blocks, source.title)
    groups = [group for block in blocks for group in _groups(block)]
    plan = Plan(_name(source), groups, source.text, folder, _labels(blocks), file=source.file)
    if "record" in source.tables:
        plan = replace(plan, record=read_record(source.tables["record"], plan, source.title))
    return Sweep(plan, source.title, source.tables.get("tune"), _own_ranges(blocks))


def plan_of(sweep: SweepLike | Plan, episodes: Any = None, seeds: Any = None) -> Plan:
    """Return the plan of a sweep. A plan is returned as it is."""
    if not isinstance(sweep, Plan):
        return read_sweep(sweep, episodes, seeds).plan
    if episodes is not None or seeds is not None:
        raise InputError("episodes and seeds can override a sweep file or a dict, but not a Plan")
    return sweep


def read_problems(sweep: SweepLike) -> list[adaq.Problem]:
    """The distinct problems of a sweep file, which need not have agents or a budget."""
    source = _checked_source(sweep)
    grids = [grid for grid, _ in _problem_tables(source, modules_folder(source))]
    _check_limit(sum(grid.size for grid in grids), MAX_CONFIGURATIONS, "problems", source.title)
    return list({label(problem): problem for grid in grids for problem in grid}.values())


def largest_budget(sweep: SweepLike) -> int:
    """The most episodes that any table of a sweep file asks for."""
    source = _checked_source(sweep)
    tables = [source.tables]
    for problem in tables_of(source.tables.get("problem", []), "problem", source.title):
        tables += tables_of(problem.get("agent", []), "problem.agent", source.title)
    given = [table["episodes"] for table in tables if "episodes" in table] or [None]
    return max(_budgets(each, source.title)[-1] for each in given)


def whole_number(key: str, value: Any, low: int, high: int, place: str) -> int:
    """Read a whole number in any accepted spelling, such as "2^24", and check its range."""
    number = as_number(value)
    if isinstance(number, bool) or not isinstance(number, int) or not low <= number <= high:
        raise InputError(
            f"{key} must be a whole number from {low:,} to {high:,}, got {shown(value)} ({place})"
        )
    return number


def check_pair(problem: adaq.Problem, agent: adaq.Agent, episodes: int, place: str) -> None:
    """Raise InputError, with the place, if the agent cannot run on the problem."""
    try:
        agent.check(problem, episodes)
    except Exception as error:  # A user's own class may raise anything.
        raise placed(error, f"{place}: {label(agent)} on {label(problem)}") from error


def _checked_source(sweep: SweepLike) -> SweepText:
    source = read_dict(sweep) if isinstance(sweep, Mapping) else read_source(sweep)
    for key in source.tables:
        if key not in _KEYS:
            raise unknown_key(key, _KEYS, "a sweep file", source.title)
    return source


def _name(source: SweepText) -> str:
    name = source.tables.get("name", source.stem)
    if isinstance(name, list | dict | bool) or not str(name).strip():
        raise InputError(f"name must be some text in quotes, got {shown(name)} ({source.title})")
    # A file's name may hold bytes that are not text.
    return unicodedata.normalize("NFC", str(name).strip()).encode(errors="replace").decode()


def _seeds(value: Any, place: str) -> Sequence[int]:
    if not isinstance(value, list):
        return range(whole_number("seeds", value, 1, MAX_RUNS, place))
    listed = axis("seeds", value, place)
    return tuple(sorted({whole_number("a seed", x, 0, SEEDS_PER_ROLE - 1, place) for x in listed}))


def _budgets(value: Any, place: str) -> list[int]:
    if value is None:
        raise InputError(f"episodes is missing ({place}). Add `episodes = 1e6` at the top.")
    listed = axis("episodes", spelled_out("episodes", value, [int], place), place)
    return sorted({whole_number("episodes", x, 1, MAX_EPISODES, place) for x in listed})


def _problem_tables(
    source: SweepText, folder: Path | None
) -> list[tuple[TableGrid[adaq.Problem], Any]]:
    """Each problem table, and the `[[problem.agent]]` tables inside it."""
    tables = tables_of(source.tables.get("problem", []), "problem", source.title)
    if not tables:
        raise InputError(
            f"a sweep needs at least one [[problem]] table ({source.title}). "
            "`adaq new` prints a sweep file to start from."
        )
    found = []
    for number, table in enumerate(tables, start=1):
        own = {key: value for key, value in table.items() if key != "agent"}
        grid = read_grid(own, adaq.Problem, folder, f"{source.title}, problem {number}")
        found.append((grid, table.get("agent", [])))
    return found


def _blocks(source: SweepText, folder: Path | None, seeds: Sequence[int]) -> Iterator[_Block]:
    """Yield each problem table, with the common agent tables and those nested in it."""
    problem_tables = _problem_tables(source, folder)
    episodes = source.tables.get("episodes")
    common = []
    tables = tables_of(source.tables.get("agent", []), "agent", source.title)
    for number, table in enumerate(tables, start=1):
        grid = read_grid(table, adaq.Agent, folder, f"{source.title}, agent {number}")
        common.append(_AgentTable(grid, _budgets(episodes, source.title), seeds))
    for problems, nested in problem_tables:
        entries = list(common)
        for number, table in enumerate(tables_of(nested, "problem.agent", problems.place), start=1):
            place = f"{problems.place}, agent {number}"
            own = {key: value for key, value in table.items() if key != "episodes"}
            budgets = _budgets(table.get("episodes", episodes), place)
            grid = read_grid(own, adaq.Agent, folder, place, optional="seeds")
            is_own = "seeds" in table and "seeds" not in grid.keys
            entries.append(
                _AgentTable(grid, budgets, _seeds(table["seeds"], place) if is_own else seeds)
            )
        if not entries:
            raise InputError(
                f"a sweep needs an [[agent]] table ({problems.place} has no agent). "
                'The paper\'s is kind = "adaptive".'
            )
        yield problems, entries


def _labels(blocks: list[_Block]) -> dict[str, str]:
    grids: list[TableGrid[Any]] = [problems for problems, _ in blocks]
    grids += {id(entry): entry.agents for _, entries in blocks for entry in entries}.values()
    labels: dict[str, str] = {}
    for grid in grids:
        for model in grid if grid.label else ():
            first = labels.setdefault(
                component_id(model.kind, model.parameters()), grid.label or ""
            )
            if first != grid.label:
                raise InputError(
                    f"{label(model)} can have one label, got {first!r} and {grid.label!r} "
                    f"({grid.place})"
                )
    return labels


def _own_ranges(blocks: list[_Block]) -> dict[str, OwnRanges]:
    found: dict[str, OwnRanges] = {}
    for problems, entries in blocks:
        for entry in entries:
            if table := entry.agents.ranges:
                names = sorted({name for cls in entry.agents.classes for name in cls.model_fields})
                own = OwnRanges(table, names, f"{entry.agents.place}, [agent.tune]")
                for group in _groups((problems, [entry])):
                    if found.setdefault(group.config_id, own).table != table:
                        raise InputError(f"{label(group.agent)} has ranges already ({own.place})")
    return found


def _check_size(blocks: list[_Block], place: str) -> None:
    sizes = [
        (problems.size * entry.agents.size * len(entry.budgets), len(entry.seeds))
        for problems, entries in blocks
        for entry in entries
    ]
    _check_limit(sum(size * seeds for size, seeds in sizes), MAX_RUNS, "runs", place)
    what = "combinations of problem, agent and budget"
    _check_limit(sum(size for size, _ in sizes), MAX_CONFIGURATIONS, what, place)


def _check_limit(count: int, limit: int, what: str, place: str) -> None:
    if count > limit:
        raise InputError(
            f"a sweep may have at most {limit:,} {what}, got {count:,} ({place}). "
            "Shorten its lists, or split it into several sweeps."
        )


def _groups(block: _Block) -> Iterator[Group]:
    problems, entries = block
    agents = [(agent, entry) for entry in entries for agent in entry.agents]
    for problem in list(problems):
        for agent, entry in agents:
            for episodes in entry.budgets:
                check_pair(problem, agent, episodes, entry.agents.place)
                yield Group(problem, agent, episodes, entry.seeds)
