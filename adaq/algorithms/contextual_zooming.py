"""Contextual zooming, after Slivkins (2014)."""

import math
from typing import ClassVar

import numpy as np
from pydantic import Field

from adaq.algorithms.ball_agent import BallCore, LipschitzAgent, Memory, ball_rule
from adaq.algorithms.contract import Core
from adaq.engine.jit import Floats, compiled
from adaq.errors import InputError
from adaq.mdps.problem import Problem
from adaq.partitions.balls.search import note_q
from adaq.partitions.balls.tree import open_ball, roots


@compiled
def update(
    m: Memory, h: int, x: Floats, a: Floats, reward: float, x_next: Floats, v_next: float
) -> None:
    B = m.chosen[h]
    ball = m.balls.balls[B]
    ball.updates += 1
    ball.total += reward
    size, conf = m.balls.lipschitz * ball.radius, m.bonus / math.sqrt(1 + ball.updates)
    ball.q = ball.total / ball.updates + size + conf  # The pre-index.
    note_q(m.balls, B)
    if conf <= size:
        open_ball(m.balls, B, x, a, size / 2 + m.bonus)


RULE = ball_rule(update)


class BanditAgent(LipschitzAgent):
    """An agent for H = 1 whose confidence radius is c sqrt(log K / (1 + n))."""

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


class ContextualZooming(BanditAgent):
    """Zooming for contextual bandits (Slivkins, 2014). It needs H = 1.

    With pre(B) = mean + L r(B) + conf(B), it plays the relevant ball with the largest
    L r(B) + min over B' of [pre(B') + L D(B, B')]. Each play of a ball with conf ≤ L r opens one of
    radius r/2 at the point played.
    """

    kind: ClassVar[str] = "contextual_zooming"
    _proven_in: ClassVar[str | None] = "z"
    _nanoseconds: ClassVar[float] = 1500.0

    def _start(self, problem: Problem, episodes: int, rng: np.random.Generator) -> Core:
        conf, lipschitz = self._first_conf(episodes), self._lipschitz(problem)
        dims = problem.state_dim, problem.action_dim
        balls = roots(1, *dims, lipschitz + conf, lipschitz, larger_only=False)
        return BallCore(RULE, problem, balls, conf, rng)
