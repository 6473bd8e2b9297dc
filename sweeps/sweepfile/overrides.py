"""Applies `--episodes` and `--seeds`, also to the sweep's text, which a results folder stores."""

import copy
from dataclasses import replace
from pathlib import Path
from typing import Any

import tomlkit

import adaq
from sweeps.sweepfile.grid import read_grid
from sweeps.sweepfile.source import SweepText
from sweeps.sweepfile.values import as_list


def overridden(source: SweepText, folder: Path | None, key: str, value: Any) -> SweepText:
    """Set a top-level key, and remove it from each agent table that overrides it."""
    tables, document = copy.deepcopy(source.tables), tomlkit.parse(source.text)
    for table, written in zip(_nested_agents(tables), _nested_agents(document), strict=True):
        if key in table and not (key == "seeds" and _is_parameter(table, folder, source.title)):
            del table[key]
            written.pop(key, None)
    tables[key] = document[key] = value[0] if key == "episodes" and len(value) == 1 else value
    return replace(source, tables=tables, text=tomlkit.dumps(document))


def _nested_agents(tables: Any) -> list[Any]:
    problems = (each for each in as_list(tables.get("problem")) if isinstance(each, dict))
    agents = (agent for problem in problems for agent in as_list(problem.get("agent")))
    return [agent for agent in agents if isinstance(agent, dict)]


def _is_parameter(table: dict[str, Any], folder: Path | None, place: str) -> bool:
    own = {key: value for key, value in table.items() if key != "episodes"}
    return "seeds" in read_grid(own, adaq.Agent, folder, place, optional="seeds").keys
