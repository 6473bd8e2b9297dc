"""Contextual zooming, after Slivkins (2014)."""

import math
from typing import ClassVar

from pydantic import Field

from adaq.algorithms.ball_agent import BallAgent, LipschitzAgent
from adaq.base.task import RunTask
from adaq.engine.jit import Floats
from adaq.errors import InputError
from adaq.mdps.problem import Problem
from adaq.partitions.balls.search import update_floors
from adaq.partitions.balls.tree import open_ball


class BanditAgent(LipschitzAgent):
    """An agent for H = 1 whose confidence radius is c sqrt(log K / (1 + n))."""

    _log_power: ClassVar[float] = 0.5

    bonus: float = Field(0.5, ge=1e-3, le=1e12, description="c in conf = c sqrt(log K / (1 + n)).")

    @property
    def knows_budget(self) -> bool:
        return True

    def _first_conf(self, episodes: int) -> float:
        return self.bonus * math.sqrt(math.log(max(episodes, 2)))

    def _check(self, problem: Problem, episodes: int) -> None:
        if problem.horizon != 1:
            raise InputError(
                f"{self.kind} is a bandit algorithm and needs horizon = 1, got {problem.horizon}"
            )


class ContextualZooming(BanditAgent, BallAgent):
    """Zooming for contextual bandits (Slivkins, 2014). It needs H = 1.

    With pre(B) = mean + L r(B) + conf(B), it plays the relevant ball with the largest
    L r(B) + min over B' of [pre(B') + L D(B, B')]. Each play of a ball with conf ≤ L r opens one of
    radius r/2 at the point played.
    """

    kind: ClassVar[str] = "contextual_zooming"
    _proven_in: ClassVar[str | None] = "z"
    _nanoseconds: ClassVar[float] = 1500.0

    def setup(self, task: RunTask) -> None:  # type: ignore[override]
        self.first_conf = self._first_conf(task.episodes)
        self._begin(task, self._lipschitz(task._problem) + self.first_conf, larger_only=False)

    def observe(
        self, stage: int, state: Floats, action: Floats, reward: float, next_state: Floats
    ) -> None:
        B = self.chosen[stage]
        ball = self.balls.balls[B]
        ball.updates += 1
        ball.total += reward
        size = self.balls.lipschitz * ball.radius
        conf = self.first_conf / math.sqrt(1 + ball.updates)
        ball.q = ball.total / ball.updates + size + conf  # The pre-index.
        update_floors(self.balls, B)
        if conf <= size:
            open_ball(self.balls, B, state, action, size / 2 + self.first_conf)
