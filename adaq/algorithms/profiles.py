"""The limits, costs and proven rates of the agents whose own files use only public names.

The other agents' classes have these members themselves: see the end of `Agent`.
"""

import math
from typing import Any

from adaq.algorithms.inheriting import Inheriting
from adaq.algorithms.net import Net, Tabular
from adaq.algorithms.uniform import Uniform
from adaq.errors import InputError
from adaq.mdps.problem import Problem
from adaq.partitions.boxes.arrays import bytes_for
from adaq.partitions.growth import INHERITING, split_bytes
from adaq.partitions.limits import check_net, check_split
from adaq.task import RunTask


def _pairs(agent: Any, problem: Problem, episodes: int) -> int:
    return math.prod(agent._bins(RunTask.of(problem, episodes)))


def _grid_bytes(agent: Any, problem: Problem, episodes: int) -> float:
    return bytes_for(problem.horizon * _pairs(agent, problem, episodes), problem.action_dim)


def _inheriting_bytes(agent: Inheriting, problem: Problem, episodes: int) -> float:
    return split_bytes(problem, INHERITING.splits(problem, episodes, agent.bonus)[0])


def _check_net(agent: Net, problem: Problem, episodes: int) -> None:
    check_net(problem, _pairs(agent, problem, episodes), "the net", "raise epsilon")


def _check_tabular(agent: Tabular, problem: Problem, episodes: int) -> None:
    if not problem._finite:
        raise InputError(
            f"tabular needs finite states and actions, and {problem.kind} has continuous "
            "ones; use net"
        )
    advice = "use adaptive with a small first_depth"
    check_net(problem, _pairs(agent, problem, episodes), "the table", advice)


def profiled(cls: Any) -> Any:
    """Give a class its members from the table below."""
    for name, member in _PROFILES[cls].items():
        setattr(cls, name, member)
    return cls


_PROFILES: dict[type, dict[str, Any]] = {
    Inheriting: {
        "_proven_in": "d",
        "_check": lambda _, problem, episodes: check_split(problem),
        "_bytes": _inheriting_bytes,
    },
    Net: {"_proven_in": "d", "_check": _check_net, "_bytes": _grid_bytes},
    Tabular: {"_proven_in": "d", "_check": _check_tabular, "_bytes": _grid_bytes},
    Uniform: {"_nanoseconds": 5.0},
}
