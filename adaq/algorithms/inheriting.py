"""Adaptive Q-learning as published by Sinclair, Banerjee and Yu (2019).

The learning rule uses only adaq's public names, so a copy of this file runs as your own agent.
"""

import math
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from adaq.algorithms.agent import Agent
from adaq.base.task import Task
from adaq.mdps.problem import Problem
from adaq.partitions.growth import INHERITING, split_bytes
from adaq.partitions.limits import check_split
from adaq.partitions.partition import Partition


class Inheriting(Agent):
    """Adaptive Q-learning without buffering (Sinclair, Banerjee and Yu, 2019).

    Each stage starts as one cell. After an update with t ≥ 4^depth, a cell is replaced by its
    children, which copy its Q and t.
    """

    kind: ClassVar[str] = "inheriting"
    cell_fields: ClassVar[tuple[str, ...]] = ()
    _proven_in: ClassVar[str | None] = "d"
    _splits_as_paper: ClassVar[bool] = True

    bonus: float = Field(2.0, ge=0, le=1e12, description="c in the bonus c/sqrt(t).")

    def setup(self, task: Task) -> None:
        self.task = task
        self.partition = Partition(task, task.horizon, self.cell_fields)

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
        if self.should_split(cell):
            self.partition.split(cell)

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

    def should_split(self, cell: Any) -> Any:
        """Return whether to split. Called on the played cell, after its update."""
        return cell.updates >= 1 / cell.side**2

    # The rest gives adaq the agent's limits and costs. A copy of this file can leave it out.
    def _check(self, problem: Problem, episodes: int) -> None:
        check_split(problem)

    def _bytes(self, problem: Problem, episodes: int) -> float:
        return split_bytes(problem, INHERITING.splits(problem, episodes, self.bonus)[0])
