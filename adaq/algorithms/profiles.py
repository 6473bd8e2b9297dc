"""The limits, costs and proven rates of the agents whose own files use only public names.

The other agents' classes have these members themselves: see the end of `Agent`.
"""

import math
from typing import Any

from adaq.algorithms.inheriting import Inheriting
from adaq.algorithms.kernel_ucbvi import KernelUCBVI
from adaq.algorithms.net import Net, Tabular
from adaq.algorithms.psrl import PSRL
from adaq.algorithms.uniform import Uniform
from adaq.errors import InputError
from adaq.mdps.problem import Problem
from adaq.partitions.boxes.arrays import bytes_for
from adaq.partitions.growth import INHERITING, split_bytes
from adaq.partitions.limits import MAX_FIRST_BYTES, check_net, check_split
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


def _psrl_draws(agent: PSRL, problem: Problem, episodes: int) -> float:
    """Count the random numbers of one episode."""
    states, actions = map(math.prod, agent.grid(RunTask.of(problem, episodes)))
    return float(min(actions * (1 + (problem.horizon - 1) * states * (states + 1)), 10**300))


def _psrl_bytes(agent: PSRL, problem: Problem, episodes: int) -> float:
    states, actions = map(math.prod, agent.grid(RunTask.of(problem, episodes)))
    size = states * actions * (2 * problem.horizon + (problem.horizon - 1) * states)
    return 8.0 * min(size, 10**300)


def _kernel_bytes(agent: KernelUCBVI, problem: Problem, episodes: int) -> float:
    room, bins = agent.grid(RunTask.of(problem, episodes))
    return 8.0 * min(room * math.prod(bins) * (room + 3 + problem.action_dim), 10**300)


def _kernel_resolution(agent: KernelUCBVI, problem: Problem) -> tuple[int, ...]:
    parts = math.ceil(0.5 / max(agent.min_distance, agent.bandwidth))
    return *(n or parts for n in problem.state_levels), *agent.grid(RunTask.of(problem, 1))[1]


def _check_model(agent: Any, problem: Problem, episodes: int) -> None:
    if (size := agent._bytes(problem, episodes)) > MAX_FIRST_BYTES:
        advice = "use tabular" if problem._finite else "raise epsilon"
        raise InputError(
            f"{agent.kind}'s model would take {size / 2**30:.3g} GiB of memory, and the limit is "
            f"{MAX_FIRST_BYTES >> 30}; {advice}"
        )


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
    PSRL: {
        "_trusted": False,
        "_check": _check_model,
        "_bytes": _psrl_bytes,
        "_step_nanoseconds": lambda *run: 100 + 30 * _psrl_draws(*run) / run[1].horizon,
        "_told_budget": lambda agent, problem: agent.epsilon is None and not problem._finite,
    },
    KernelUCBVI: {
        "_trusted": False,
        "_check": _check_model,
        "_bytes": _kernel_bytes,
        "_resolution": _kernel_resolution,
        "_step_nanoseconds": lambda *run: 200 + _kernel_bytes(*run) / 16,
    },
    Uniform: {"_nanoseconds": 5.0},
}
