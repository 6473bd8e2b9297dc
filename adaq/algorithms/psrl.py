"""Posterior sampling, after Osband, Russo and Van Roy (2013).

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


class PSRL(Agent):
    """Each episode, play the best policy of an MDP that is drawn from the posterior.

    Each stage, state and action has a Beta posterior for its mean reward, and a Dirichlet one for
    its next state. Continuous axes are cut into parts as `net` cuts them.
    """

    kind: ClassVar[str] = "psrl"
    _trusted: ClassVar[bool] = False

    reward_prior: float = Field(
        1.0, ge=1e-3, le=1e6, description="a in the prior Beta(a, a) of each mean reward."
    )
    transition_prior: float = Field(
        1.0,
        ge=0.1,
        le=1e6,
        description="The weight of the Dirichlet prior, in visits. The states share it equally.",
    )
    epsilon: float | None = Field(
        None, ge=1e-6, le=1, description="The side of a part at most. By default K^(-1/(d+2))."
    )

    def grid(self, task: Task) -> tuple[list[int], list[int]]:
        """Return the number of parts along each axis of the states, and of the actions."""
        dims = [*task.state_levels, *task.action_levels].count(0)
        side = self.epsilon or (task.episodes ** (-1 / (dims + 2)) if dims else 1)
        parts = math.ceil((1 - 1e-12) / side)
        return [n or parts for n in task.state_levels], [n or parts for n in task.action_levels]

    def setup(self, task: Task) -> None:
        self.state_bins, self.action_bins = (np.array(n, np.int64) for n in self.grid(task))
        states = int(self.state_bins.prod())
        shape = task.horizon, states, int(self.action_bins.prod())
        self.wins = np.full(shape, self.reward_prior)
        self.losses = np.full(shape, self.reward_prior)
        # The last stage has no transitions.
        self.moves = np.full((task.horizon - 1, *shape[1:], states), self.transition_prior / states)
        self.v = np.zeros(shape[:2])
        self.policy = np.zeros(shape[:2], np.int64)

    def box(self, point: Any, bins: Any) -> int:
        """Return the flat index of the grid box that contains a point."""
        number = 0
        for j in range(len(bins)):
            number = number * int(bins[j]) + min(int(point[j] * bins[j]), int(bins[j]) - 1)
        return number

    def back_up(self, h: int, s: int, rng: np.random.Generator) -> None:
        """Draw one state's rewards and transitions, and find its best action."""
        self.v[h, s] = -1.0
        for a in range(self.wins.shape[2]):
            q = rng.beta(self.wins[h, s, a], self.losses[h, s, a])
            if h < len(self.moves):
                # Gamma variables that are divided by their sum are a Dirichlet draw.
                total = later = 0.0
                for s_next in range(self.moves.shape[3]):
                    weight = rng.standard_gamma(self.moves[h, s, a, s_next])
                    total += weight
                    later += weight * self.v[h + 1, s_next]
                q += later / max(total, 1e-300)
            if q > self.v[h, s]:
                self.v[h, s], self.policy[h, s] = q, a

    def act(self, stage: int, state: Any, rng: np.random.Generator) -> Any:
        s = self.box(state, self.state_bins)
        if stage == 0:
            for h in range(len(self.v) - 1, 0, -1):
                for other in range(self.v.shape[1]):
                    self.back_up(h, other, rng)
            self.back_up(0, s, rng)  # No other first state can matter in this episode.
        parts = np.zeros(len(self.action_bins))
        a = int(self.policy[stage, s])
        for j in range(len(parts) - 1, -1, -1):
            a, parts[j] = divmod(a, int(self.action_bins[j]))
        return (parts + rng.random(len(parts))) / self.action_bins

    def observe(self, stage: int, state: Any, action: Any, reward: float, next_state: Any) -> None:
        s, a = self.box(state, self.state_bins), self.box(action, self.action_bins)
        self.wins[stage, s, a] += reward
        self.losses[stage, s, a] += 1 - reward
        if stage < len(self.moves):
            self.moves[stage, s, a, self.box(next_state, self.state_bins)] += 1

    # The rest gives adaq the agent's limits and costs. A copy of this file can leave it out.
    def _check(self, problem: Problem, episodes: int) -> None:
        check_model(f"{self.kind}'s model", problem, self._bytes(problem, episodes))

    def _bytes(self, problem: Problem, episodes: int) -> float:
        states, actions = map(math.prod, self.grid(RunTask.of(problem, episodes)))
        size = states * actions * (2 * problem.horizon + (problem.horizon - 1) * states)
        return 8.0 * min(size, 10**300)

    def _step_nanoseconds(self, problem: Problem, episodes: int) -> float:
        states, actions = map(math.prod, self.grid(RunTask.of(problem, episodes)))
        draws = actions * (1 + (problem.horizon - 1) * states * (states + 1))  # In one episode.
        return 100 + 30 * float(min(draws, 10**300)) / problem.horizon

    def _needs_budget(self, problem: Problem) -> bool:
        return self.epsilon is None and not problem._finite
