"""Q-learning on a fixed grid: over a continuous space (`net`) or a finite one (`tabular`).

The learning rule uses only adaq's public names, so a copy of this file runs as your own agent.
"""

import math
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from adaq.algorithms.agent import Agent
from adaq.base.task import RunTask, Task
from adaq.errors import InputError
from adaq.mdps.problem import Problem
from adaq.partitions.boxes.arrays import bytes_for
from adaq.partitions.limits import check_net
from adaq.partitions.partition import Partition

Bonus = Annotated[float, Field(ge=0, le=1e12)]


def epsilon_field() -> float | None:
    return Field(
        None, ge=1e-6, le=1, description="The cells' side at most. By default K^(-1/(d+2))."
    )


def net_bins(task: Task, epsilon: float | None) -> tuple[int, ...]:
    """Return the number of parts along each axis of the states, and then of the actions."""
    levels = *task.state_levels, *task.action_levels
    parts = 1 / epsilon if epsilon else task.episodes ** (1 / (levels.count(0) + 2))
    # Without the margin, rounding could make 1/epsilon = 49 into 50 parts.
    whole = math.ceil(parts * (1 - 1e-12))
    return tuple(n or whole for n in levels)


class _Grid(Agent):
    cell_fields: ClassVar[tuple[str, ...]] = ()
    _proven_in: ClassVar[str | None] = "d"

    bonus: Any

    def _bins(self, task: Task) -> tuple[int, ...]:
        return *task.state_levels, *task.action_levels

    def setup(self, task: Task) -> None:
        self.task = task
        self.partition = Partition(task, task.horizon, self.cell_fields, bins=self._bins(task))

    def value(self, stage: int, state: Any) -> float:
        return min(self.partition.best(stage, state).q, float(self.task.horizon))

    def _capped(self, stage: int, state: Any) -> float:
        """Return V at a next state, which is 0 after the last stage."""
        H = self.task.horizon
        return min(self.partition.latest(stage, state).q, float(H)) if stage < H else 0.0

    def act(self, stage: int, state: Any, rng: np.random.Generator) -> Any:
        return self.partition.draw(self.partition.latest(stage, state), rng)

    def observe(self, stage: int, state: Any, action: Any, reward: float, next_state: Any) -> None:
        cell = self.partition.at(stage, state, action)
        cell.plays += 1
        self.learn(cell, reward, self._capped(stage + 1, next_state))

    def learn(self, cell: Any, reward: float, v_next: float) -> None:
        """Move a cell's Q towards the optimistic target."""
        cell.updates += 1
        alpha = self.learning_rate(cell)
        cell.q = (1 - alpha) * cell.q + alpha * (reward + self.confidence(cell) + v_next)

    def learning_rate(self, cell: Any) -> Any:
        """Return α_t, where t is `cell.updates`."""
        return (self.task.horizon + 1) / (self.task.horizon + cell.updates)

    def confidence(self, cell: Any) -> Any:
        """Return the bonus b_t."""
        return self.bonus / math.sqrt(cell.updates)

    # A copy of this file can leave out `_pairs`, `_bytes` and `_check`: limits and costs.
    def _pairs(self, problem: Problem, episodes: int) -> int:
        return math.prod(self._bins(RunTask.of(problem, episodes)))

    def _bytes(self, problem: Problem, episodes: int) -> float:
        return bytes_for(problem.horizon * self._pairs(problem, episodes), problem.action_dim)


class Net(_Grid):
    """Q-learning on a fixed grid (Song and Sun, 2019).

    Each continuous axis is cut into ceil(1/epsilon) equal parts, and each discrete one into its
    values. The action is uniform in the cell with the largest Q.
    """

    kind: ClassVar[str] = "net"

    bonus: Bonus = Field(2.0, description="c in the bonus c/sqrt(t).")
    epsilon: float | None = epsilon_field()

    @property
    def knows_budget(self) -> bool:
        return self.epsilon is None

    def _bins(self, task: Task) -> tuple[int, ...]:
        return net_bins(task, self.epsilon)

    def _check(self, problem: Problem, episodes: int) -> None:
        check_net(problem, self._pairs(problem, episodes), "the net", "raise epsilon")


class Tabular(_Grid):
    """Q-learning with a Hoeffding bonus on finite spaces (Jin et al., 2018)."""

    kind: ClassVar[str] = "tabular"

    bonus: Bonus | Literal["paper"] = Field(
        2.0, description='c in the bonus c/sqrt(t), or "paper" for c = 2 sqrt(H^3 log(SAHK/delta)).'
    )
    delta: float = Field(0.05, gt=0, lt=1, description='The failure probability for "paper".')

    @property
    def knows_budget(self) -> bool:
        return self.bonus == "paper"

    def setup(self, task: Task) -> None:
        super().setup(task)
        if self.bonus == "paper":
            iota = math.log(math.prod(self._bins(task)) * task.horizon * task.episodes / self.delta)
            self.bonus = 2 * math.sqrt(task.horizon**3 * iota)  # type: ignore[misc]

    def _check(self, problem: Problem, episodes: int) -> None:
        if not problem._finite:
            raise InputError(
                f"tabular needs finite states and actions, and {problem.kind} has continuous "
                "ones; use net"
            )
        advice = "use adaptive with a small first_depth"
        check_net(problem, self._pairs(problem, episodes), "the table", advice)
