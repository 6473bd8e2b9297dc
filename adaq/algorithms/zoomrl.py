"""ZoomRL, after Touati, Taiga and Bellemare (2020)."""

from typing import ClassVar

from adaq.algorithms.adaptive import QLearning
from adaq.algorithms.ball_agent import BallAgent
from adaq.algorithms.bonus import Bonus, bonus_field
from adaq.base.task import RunTask
from adaq.engine.jit import Floats
from adaq.partitions.balls.search import update_floors
from adaq.partitions.balls.tree import open_ball


class ZoomRL(QLearning, BallAgent):
    """Q-learning on balls centred on visited points (Touati, Taiga and Bellemare, 2020).

    It plays the relevant ball with the largest index(B) = L r(B) + min over B' with r(B') ≥ r(B)
    of [Q(B') + L D(B, B')], and the target adds 2 L r(B). Each play of a ball with t ≥ 1/r² opens
    one of radius r/2 at the point played, with Q = H.
    """

    kind: ClassVar[str] = "zoomrl"
    _proven_in: ClassVar[str | None] = "d"
    _nanoseconds: ClassVar[float] = 1500.0

    bonus: Bonus = bonus_field()

    def setup(self, task: RunTask) -> None:  # type: ignore[override]
        self._begin(task, task.horizon, larger_only=True)

    def observe(
        self, stage: int, state: Floats, action: Floats, reward: float, next_state: Floats
    ) -> None:
        B, H, L = self.chosen[stage], self.balls.horizon, self.balls.lipschitz
        ball = self.balls.balls[B]
        self.learn(ball, reward + 2 * L * ball.radius, self.shortcuts[stage + 1])
        update_floors(self.balls, B)
        if ball.updates * ball.radius**2 >= 1:  # t ≥ 1/r²
            open_ball(self.balls, B, state, action, float(H))
