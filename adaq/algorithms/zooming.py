"""The zooming algorithm, after Kleinberg, Slivkins and Upfal."""

import math
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from adaq.algorithms.contextual_zooming import BanditAgent
from adaq.base.task import RunTask
from adaq.engine.jit import Floats, copy
from adaq.engine.memory import vector
from adaq.errors import InputError
from adaq.mdps.problem import Problem
from adaq.partitions.arms import add_arm, demote_best, find_hole, no_arms, with_larger_arrays


class ZoomingBandit(BanditAgent):
    """The zooming algorithm for Lipschitz bandits (Kleinberg, Slivkins and Upfal).

    It needs H = 1 and no state. It plays the arm with the largest mean + 2 conf. Whenever a point
    is further than conf / L from every arm, it becomes an arm.
    """

    kind: ClassVar[str] = "zooming"
    _proven_in: ClassVar[str | None] = "z"
    _nanoseconds: ClassVar[float] = 500.0
    _shape: ClassVar[str] = "arms"

    def setup(self, task: RunTask) -> None:  # type: ignore[override]
        self.arms, self.played = no_arms(task.action_dim), vector(1, np.int64)  # The last arm.
        self.first_point = task._rng.random(task.action_dim)
        self.first_conf = self._first_conf(task.episodes)
        self.constant = self._lipschitz(task._problem)

    def _end_episode(self) -> bool:
        """While a point lies outside every arm's confidence ball, make it an arm."""
        s, index, radius = self.arms, 2 * self.first_conf, self.first_conf / self.constant
        while s.used.arms < len(s.arms):
            if s.used.arms == 0:
                add_arm(s, self.first_point, index, radius)
                s.arms[0].checked = 1.0  # As if it had just shrunk from covering everything.
            elif find_hole(s, self.played[0]):
                add_arm(s, s.hole, index, radius)
            else:
                return True
        return False

    def value(self, stage: int, state: Floats) -> float:
        return float(min(self.arms.arms[self.arms.heap[0]].index, 1.0))

    def act(self, stage: int, state: Floats, rng: Any) -> Any:
        copy(self.arms.points[self.arms.heap[0]], rng.action)
        return rng.action

    def observe(
        self, stage: int, state: Floats, action: Floats, reward: float, next_state: Floats
    ) -> None:
        self.played[0] = self.arms.heap[0]
        arm = self.arms.arms[self.played[0]]
        arm.updates += 1
        arm.total += reward
        conf = self.first_conf / math.sqrt(1 + arm.updates)
        arm.index, arm.radius = arm.total / arm.updates + 2 * conf, conf / self.constant
        demote_best(self.arms)

    def _count(self) -> int:
        return int(self.arms.used.arms)

    def _grow(self) -> None:
        self.arms = with_larger_arrays(self.arms)

    def _allows(self, stage: int, x: Floats, a: Floats) -> bool:
        return np.allclose(a, self._middle(stage, x), rtol=0, atol=1e-12)

    def _middle(self, stage: int, x: Floats) -> Floats:
        return np.array(self.arms.points[self.arms.heap[0]])

    def _q(self, stage: int, x: Floats, a: Floats) -> float:
        s = self.arms
        nearest = np.abs(s.points[: int(s.used["arms"])] - a).max(axis=1).argmin()
        return float(s.arms["index"][nearest])

    def _cells(self) -> dict[str, NDArray[Any]]:
        s = self.arms
        arms = s.arms[: int(s.used["arms"])]
        return {
            "stage": np.zeros(len(arms), np.int64),
            "radius": arms["radius"].copy(),
            **{f"action_{j}": column.copy() for j, column in enumerate(s.points[: len(arms)].T)},
            "q": arms["index"].copy(),
            "updates": arms["updates"].copy(),
            "status": np.full(len(arms), "active"),
        }

    def _ball_sizes(self, dims: int, narrow: float) -> tuple[float, float]:
        return 5 * 2.0**narrow, 90 * dims**2

    def _check(self, problem: Problem, episodes: int) -> None:
        super()._check(problem, episodes)
        if problem.state_dim:
            raise InputError(
                f"zooming needs a problem with no state, got state_dim = {problem.state_dim}; "
                "use contextual_zooming"
            )
        across = self._lipschitz(problem) / self._first_conf(episodes)
        if problem.action_dim * math.log10(across) > 5:
            raise InputError(
                f"zooming would start with over 10^5 arms at bonus = {self.bonus}; raise it"
            )
