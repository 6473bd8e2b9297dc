"""Kernel UCBVI with representative states, after Domingues et al. (2021), as in rlberry.

The learning rule uses only adaq's public names, and runs in the same way as a user's class.
"""

import math
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from adaq.algorithms.agent import Agent
from adaq.base.task import RunTask, Task
from adaq.mdps.problem import Problem
from adaq.partitions.limits import check_model


class KernelUCBVI(Agent):
    """Optimistic planning on a model that a Gaussian kernel smooths over nearby states.

    One model serves all stages. It is kept at representative states, which are chosen from those
    visited. Each step updates all of them, with a weight that falls with the distance.
    """

    kind: ClassVar[str] = "kernel_ucbvi"
    _trusted: ClassVar[bool] = False

    bonus: float = Field(
        1.0, ge=0, le=1e12, description="c in c/sqrt(β + W) + (1 + β) H/(β + W), for the weight W."
    )
    bandwidth: float = Field(0.025, ge=1e-9, description="σ in the kernel exp(-(distance/σ)²/2).")
    min_distance: float = Field(
        0.05, ge=0, description="A state further than this from all representatives becomes one."
    )
    beta: float = Field(0.01, ge=1e-9, description="β, which is added to each weight W.")
    max_representatives: int = Field(500, ge=1, description="The most representative states.")
    epsilon: float = Field(
        0.1, ge=1e-6, le=1, description="The spacing at most of the continuous actions it plays."
    )

    def grid(self, task: Task) -> tuple[int, list[int]]:
        """Return the maximum number of representatives, and the number of actions on each axis."""
        # No two representatives share a cube whose diagonal is `min_distance`.
        cubes = int(math.sqrt(task.state_dim) / max(self.min_distance, 1e-9)) + 1
        parts = math.ceil((1 - 1e-12) / self.epsilon)
        bins = [n or parts for n in task.action_levels]
        return min(cubes**task.state_dim, self.max_representatives), bins

    def setup(self, task: Task) -> None:
        room, bins = self.grid(task)
        self.bins = np.array(bins)
        self.actions = (np.indices(bins).reshape(len(bins), -1).T.copy() + 0.5) / bins
        self.H, shape = task.horizon, (room, len(self.actions))
        self.points, self.count = np.zeros((room, task.state_dim)), 0
        # Sums of the kernel's weights: alone, times the reward, and by the next representative.
        self.weights, self.rewards = np.zeros(shape), np.zeros(shape)
        self.moves = np.zeros((*shape, room))
        self.bonuses = np.full(shape, float(self.H))
        self.v = np.zeros((self.H, room))
        self.policy = np.zeros((self.H, room), np.int64)

    def distance(self, u: int, state: Any) -> float:
        total = 0.0
        for j in range(len(state)):
            apart = self.points[u, j] - state[j]
            total += apart * apart
        return math.sqrt(total)

    def nearest(self, state: Any) -> tuple[int, float]:
        """Return the nearest representative, the oldest if tied, and its distance."""
        best, least = 0, math.inf
        for u in range(self.count):
            if (distance := self.distance(u, state)) < least:
                best, least = u, distance
        return best, least

    def representative(self, state: Any) -> int:
        """Return the nearest representative. If all are too far, the state may become one."""
        u, distance = self.nearest(state)
        if distance > self.min_distance and self.count < len(self.points):
            u, self.count = self.count, self.count + 1
            self.points[u] = state
        return u

    def value(self, stage: int, state: Any) -> float:
        return float(self.v[stage, self.nearest(state)[0]])

    def act(self, stage: int, state: Any, rng: np.random.Generator) -> Any:
        return self.actions[self.policy[stage, self.nearest(state)[0]]].copy()

    def observe(self, stage: int, state: Any, action: Any, reward: float, next_state: Any) -> None:
        a = 0
        for part, parts in zip(action, self.bins, strict=True):
            a = a * int(parts) + min(int(part * parts), int(parts) - 1)
        i, j = self.representative(state), self.representative(next_state)
        for u in range(self.count):
            t = self.distance(u, self.points[i]) / self.bandwidth
            weight = math.exp(-t * t / 2)
            self.weights[u, a] += weight
            self.rewards[u, a] += weight * reward
            self.moves[u, a, j] += weight
            n = self.beta + self.weights[u, a]
            self.bonuses[u, a] = self.bonus / math.sqrt(n) + (1 + self.beta) * self.H / n
        if stage == self.H - 1:
            for h in range(self.H - 1, -1, -1):
                for u in range(self.count):
                    self.back_up(h, u)

    def back_up(self, h: int, u: int) -> None:
        """Find V and the best action, the lowest if tied, at one representative."""
        largest = -math.inf
        for a in range(len(self.actions)):
            total, moves = self.rewards[u, a], self.moves[u, a]
            for j in range(self.count if h + 1 < self.H else 0):
                total += moves[j] * self.v[h + 1, j]
            q = total / (self.beta + self.weights[u, a]) + self.bonuses[u, a]
            if q > largest:
                largest, self.policy[h, u] = q, a
        self.v[h, u] = min(largest, self.H)

    # The rest gives adaq the agent's limits and costs. A copy of this file can leave it out.
    def _check(self, problem: Problem, episodes: int) -> None:
        check_model(f"{self.kind}'s model", problem, self._bytes(problem, episodes))

    def _bytes(self, problem: Problem, episodes: int) -> float:
        room, bins = self.grid(RunTask.of(problem, episodes))
        return 8.0 * min(room * math.prod(bins) * (room + 3 + problem.action_dim), 10**300)

    def _step_nanoseconds(self, problem: Problem, episodes: int) -> float:
        return 200 + self._bytes(problem, episodes) / 16

    def _resolution(self, problem: Problem) -> tuple[int, ...]:
        parts = math.ceil(0.5 / max(self.min_distance, self.bandwidth))
        return *(n or parts for n in problem.state_levels), *self.grid(RunTask.of(problem, 1))[1]
