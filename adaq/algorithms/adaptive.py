"""Algorithm 1 of Cao and Krishnamurthy, on the unit cube. "Line n" is a line of their pseudocode.

Their balls are cubes here, called cells. A cell's `plays` is their ñ, and its `updates` their n.
The episode loop (lines 3 to 5) calls `value`, `act` and `observe` at each step.
"""

import math
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from adaq.algorithms.agent import Agent
from adaq.algorithms.bonus import PaperAgent
from adaq.base.task import RunTask, Task
from adaq.engine.jit import Floats
from adaq.mdps.problem import Problem
from adaq.partitions.growth import buffering_bytes
from adaq.partitions.limits import check_net, check_split, net_fits
from adaq.partitions.partition import Partition


class QLearning(Agent):
    """The update of Jin et al. (2018), for any cell or ball that has `q` and `updates`."""

    def learn(self, cell: Any, reward: float, v_next: float) -> None:
        """Move a cell's Q towards the optimistic target."""
        cell.updates += 1  # Line 16.
        alpha_t, b_t = self.learning_rate(cell), self.confidence(cell)
        cell.q = (1 - alpha_t) * cell.q + alpha_t * (reward + b_t + v_next)  # Line 18.

    def learning_rate(self, cell: Any) -> Any:
        """Return α_t, where t is `cell.updates`."""
        H = self.task.horizon  # type: ignore[attr-defined]
        return (H + 1) / (H + cell.updates)

    def confidence(self, cell: Any) -> Any:
        """Return the bonus b_t."""
        return self.bonus / math.sqrt(cell.updates)  # type: ignore[attr-defined]


class Adaptive(QLearning, PaperAgent):
    """Adaptive Q-learning with buffering: the paper's Algorithm 1.

    A cell of side r splits after 1/r² plays. Its children inherit nothing. They buffer, taking
    every (H+1)-th sample of their parent, and can be played once they have (1/r)²/4 of their own.
    """

    kind: ClassVar[str] = "adaptive"
    cell_fields: ClassVar[tuple[str, ...]] = ()
    _proven_in: ClassVar[str | None] = "z"
    _splits_as_paper: ClassVar[bool] = True

    first_depth: int | None = Field(
        None,
        ge=0,
        le=14,
        description="The first net has cubes of side 2^-first_depth. By default it is the "
        "paper's, ceil(log2 H); a coarser one departs from the paper and allows long horizons.",
    )

    def setup(self, task: RunTask) -> None:  # type: ignore[override]
        self.task, self.bonus = task, self._bonus(task._problem, task)  # type: ignore[misc]
        # Lines 1 and 2: a net of cubes at each stage, with Q = H.
        self.partition = Partition(task, task.horizon, self.cell_fields, self._depth(task))

    def value(self, stage: int, state: Floats) -> float:
        B = self.partition.best(stage, state)  # Line 6: the relevant cell with the largest Q.
        return min(B.q, float(self.task.horizon))

    def _capped(self, stage: int, state: Floats) -> float:
        """Line 17: return V at a next state, which is 0 after the last stage."""
        H = self.task.horizon
        return min(self.partition.latest(stage, state).q, float(H)) if stage < H else 0.0

    def act(self, stage: int, state: Floats, rng: np.random.Generator) -> Floats:
        """Line 7: play a uniform action of dom(B), which is B minus its active children."""
        B = self.partition.latest(stage, state)
        while True:
            action = self.partition.draw(B, rng)
            if self.partition.in_domain(B, state, action):
                return action

    def observe(
        self, stage: int, state: Floats, action: Floats, reward: float, next_state: Floats
    ) -> None:
        H, v_next = self.task.horizon, self._capped(stage + 1, next_state)
        B = self.partition.at(stage, state, action)
        B.plays += 1  # Line 6.

        if not B.has_split:  # Line 9.
            if self.should_split(B):  # Line 8.
                self.partition.buffer(B, float(H))  # Lines 10 and 11: its children have Q = H.
        elif B.plays % (H + 1) == 0:  # Line 12.
            child = self.partition.child(B, state, action)  # Line 13: B does not get this sample.
            self.learn(child, reward, v_next)  # Lines 16 to 18.
            if self.should_activate(child):  # Line 19.
                self.partition.activate(child)  # Lines 20 and 21: it can be played, with ñ = n.
            return

        self.learn(B, reward, v_next)  # Lines 16 to 18.

    def should_split(self, cell: Any) -> Any:
        """Return whether ñ has reached N_split. Called on a played cell that has not split."""
        return cell.plays >= 1 / cell.side**2

    def should_activate(self, child: Any) -> Any:
        """Return whether n has reached N_min. Called on a buffering child after its update."""
        return child.updates >= 1 / (4 * child.side**2)

    def _depth(self, task: Task | Problem) -> int:
        return (task.horizon - 1).bit_length() if self.first_depth is None else self.first_depth

    def _bonus(self, problem: Problem, task: Task) -> float:
        doubling = 2 ** (problem.state_dim + problem.action_dim)
        return self._coefficient(problem, task, problem.lipschitz, doubling)

    def _check(self, problem: Problem, episodes: int) -> None:
        dims, depth = problem.state_dim + problem.action_dim, self._depth(problem)
        check_split(problem)
        coarser = max(k for k in range(depth + 1) if net_fits(problem, 1 << (k * dims)))
        advice = f"set first_depth = {coarser} or less on the agent, for a coarser first net"
        check_net(problem, 1 << (depth * dims), "the first net", advice)
        self._bonus(problem, RunTask.of(problem, episodes))

    def _bytes(self, problem: Problem, episodes: int) -> float:
        bonus = self._bonus(problem, RunTask.of(problem, episodes))
        return buffering_bytes(problem, episodes, bonus, self._depth(problem))
