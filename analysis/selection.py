"""Parameters as the columns of a table, and `where`, which chooses configurations by them."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

import adaq
from adaq.errors import InputError, suggest
from analysis.config import Config
from analysis.runs import MEASURES

_OF_CONFIGURATIONS = ("config", "problem", "agent", "episodes")
_OF_RUNS = ("run_id", "role", "seed", "episode", *MEASURES)


class Column(NamedTuple):
    """A parameter of the "problem" or the "agent" `side`. It is None for kinds that lack it."""

    side: str
    key: str
    values: list[Any]


def parameter_columns(
    pairs: Sequence[Sequence[Mapping[str, Any]]],
) -> dict[str, Column]:
    """Return a column for each parameter of some problems and agents, by the column's name.

    If a name is taken, or both sides use it, the column is `problem_NAME` or `agent_NAME`.
    """
    left_out = {kind: problem._left_out for kind, problem in adaq.problems().items()}
    problems = [{**left_out.get(problem.get("kind", ""), {}), **problem} for problem, _ in pairs]
    sides = {"problem": problems, "agent": [dict(agent) for _, agent in pairs]}
    keys = {
        side: dict.fromkeys(key for row in rows for key in row if key != "kind")
        for side, rows in sides.items()
    }
    taken = {*_OF_CONFIGURATIONS, *_OF_RUNS, *(keys["problem"].keys() & keys["agent"].keys())}
    columns: dict[str, Column] = {}
    for side, rows in sides.items():
        for key in keys[side]:
            name = f"{side}_{key}" if key in taken else key
            while name in columns:
                name = f"{side}_{name}"
            columns[name] = Column(side, key, [row.get(key) for row in rows])
    return columns


def selected(configs: Mapping[str, Config], where: str) -> list[str]:
    """Return the keys of the configurations for which a pandas expression is true."""
    table = pd.DataFrame(
        [(k, c.problem.get("kind"), c.agent.get("kind"), c.episodes) for k, c in configs.items()],
        columns=_OF_CONFIGURATIONS,
    )
    columns = parameter_columns([(config.problem, config.agent) for config in configs.values()])
    table = table.join(pd.DataFrame({name: column.values for name, column in columns.items()}))
    example = """Write a condition, such as "horizon <= 4 and agent == 'adaptive'"."""
    try:
        chosen = table.eval(where, engine="python", local_dict={}, global_dict={})
    except pd.errors.UndefinedVariableError as error:
        name = re.sub(r".*'(.*)'.*", r"\1", str(error))
        hint = suggest(name, table.columns) or " Text needs quotes."
        if name in _OF_RUNS:
            hint = " That differs within a configuration, and where chooses whole ones."
        raise InputError(
            f"where cannot use {name!r}.{hint} Names: {', '.join(table.columns)}."
        ) from None
    except Exception as error:  # pandas raises many kinds of error for a bad expression.
        raise InputError(f"cannot evaluate where = {where!r}: {error}. {example}") from None
    if not (isinstance(chosen, pd.Series) and chosen.dtype == bool and len(chosen) == len(table)):
        raise InputError(f"where = {where!r} is not a condition on configurations. {example}")
    if not chosen.any():
        kinds = (
            f"{side}s: {', '.join(table[side].unique()[:12])}" for side in ("problem", "agent")
        )
        raise InputError(f"no configuration matches where = {where!r} ({'; '.join(kinds)}).")
    return list(table["config"][chosen])
