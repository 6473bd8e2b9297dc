"""ZoomRL, after Touati, Taiga and Bellemare (2020)."""

from typing import ClassVar

import numpy as np

from adaq.algorithms.adaptive import learn
from adaq.algorithms.ball_agent import BallCore, LipschitzAgent, Memory, ball_rule
from adaq.algorithms.bonus import Bonus, bonus_field
from adaq.algorithms.contract import Core
from adaq.engine.jit import Floats, compiled
from adaq.mdps.problem import Problem
from adaq.partitions.balls.search import note_q
from adaq.partitions.balls.tree import open_ball, roots


@compiled
def update(
    m: Memory, h: int, x: Floats, a: Floats, reward: float, x_next: Floats, v_next: float
) -> None:
    B, H, L = m.chosen[h], m.balls.horizon, m.balls.lipschitz
    ball = m.balls.balls[B]
    learn(ball, H, m.bonus, reward + 2 * L * ball.radius, v_next)
    note_q(m.balls, B)
    if ball.updates * ball.radius**2 >= 1:  # t ≥ 1/r²
        open_ball(m.balls, B, x, a, float(H))


RULE = ball_rule(update)


class ZoomRL(LipschitzAgent):
    """Q-learning on balls centred on visited points (Touati, Taiga and Bellemare, 2020).

    It plays the relevant ball with the largest index(B) = L r(B) + min over B' with r(B') ≥ r(B)
    of [Q(B') + L D(B, B')], and the target adds 2 L r(B). Each play of a ball with t ≥ 1/r² opens
    one of radius r/2 at the point played, with Q = H.
    """

    kind: ClassVar[str] = "zoomrl"
    _proven_in: ClassVar[str | None] = "d"
    _nanoseconds: ClassVar[float] = 1500.0

    bonus: Bonus = bonus_field()

    def _start(self, problem: Problem, episodes: int, rng: np.random.Generator) -> Core:
        H, dims = problem.horizon, (problem.state_dim, problem.action_dim)
        balls = roots(H, *dims, H, self._lipschitz(problem), larger_only=True)
        return BallCore(RULE, problem, balls, self.bonus, rng)
