"""The base of agents that zoom with overlapping balls. A subclass adds only its update rule."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from adaq.algorithms.agent import Agent
from adaq.base.task import RunTask
from adaq.engine.jit import Floats
from adaq.mdps.problem import Problem
from adaq.partitions.balls.domains import update_domains
from adaq.partitions.balls.search import best_ball
from adaq.partitions.balls.tree import (
    BELOW_ONE,
    draw_action,
    roots,
    with_empty_shortcuts,
    with_larger_arrays,
)


class LipschitzAgent(Agent):
    lipschitz: float | None = Field(
        None, gt=0, description="L. By default the problem's own, or 1 if that is unknown."
    )

    def _lipschitz(self, problem: Problem) -> float:
        return float(self.lipschitz or problem.lipschitz or 1)

    def _bytes(self, problem: Problem, episodes: int) -> float:
        dims = problem.state_dim + problem.action_dim
        z = dims if problem.zooming_dim is None else problem.zooming_dim
        count, each = self._ball_sizes(min(dims, 16), min(dims - z, 16))
        return float(problem.horizon * min(episodes, count * episodes ** (z / (z + 2))) * each)

    def _ball_sizes(self, dims: int, narrow: float) -> tuple[float, float]:
        """Estimate the ball count / K^(z/(z+2)), and peak bytes per ball. `narrow` is d - z."""
        return 2.5 * 3.8**narrow, 18 * 5.5 ** min(dims, 7)  # A domain is cut into ever more boxes.


class BallAgent(LipschitzAgent):
    _shape: ClassVar[str] = "balls"

    def _begin(self, task: RunTask, q: float, *, larger_only: bool) -> None:
        """Start with one ball at each stage."""
        dims, lipschitz = (task.state_dim, task.action_dim), self._lipschitz(task._problem)
        self.task, self.chosen = task, np.zeros(task.horizon, np.int64)
        self.balls = roots(task.horizon, *dims, q, lipschitz, larger_only=larger_only)
        self.shortcuts = np.zeros(task.horizon + 1)  # V at the latest state of each stage.

    def value(self, stage: int, state: Floats) -> float:
        self.chosen[stage], index = best_ball(self.balls, stage, state)
        self.shortcuts[stage] = value = min(index, float(self.balls.horizon))
        return value

    def act(self, stage: int, state: Floats, rng: Any) -> Any:
        draw_action(self.balls, self.chosen[stage], state, rng.stream, rng.action)
        return rng.action

    def _end_episode(self) -> bool:
        return update_domains(self.balls)

    def _has_room(self) -> bool:
        """An episode opens at most one ball per stage."""
        return bool(self.balls.used.balls + self.balls.horizon <= len(self.balls.balls))

    def _count(self) -> int:
        return int(self.balls.used.playable)

    def _grow(self) -> None:
        self.balls = with_larger_arrays(self.balls)

    def _restored(self) -> None:
        self.balls = with_empty_shortcuts(self.balls)

    def _slice(self, ball: int, x: Floats) -> list[Floats]:
        """Return the action boxes of a ball's domain at x."""
        b, x = self.balls, np.minimum(x, BELOW_ONE)
        found, box = [], b.balls["domain"][ball]
        while box:
            low, high = b.boxes[box, :, : len(x)]
            if ((low <= x) & (x < high)).all():
                found.append(b.boxes[box, :, len(x) :])
            box = b.next_box[box]
        return found

    def _allows(self, stage: int, x: Floats, a: Floats) -> bool:
        boxes = self._slice(self.chosen[stage], x)
        return any(((low <= a) & (a <= high)).all() for low, high in boxes)

    def _middle(self, stage: int, x: Floats) -> Floats:
        boxes = self._slice(self.chosen[stage], x)
        return np.asarray(max(boxes, key=lambda box: float(np.prod(box[1] - box[0]))).mean(axis=0))

    def _q(self, stage: int, x: Floats, a: Floats) -> float:
        b = self.balls
        rows = slice(1, int(b.used["balls"]))
        balls, apart = b.balls[rows], np.abs(b.centres[rows] - np.concatenate([x, a])).max(axis=1)
        around = balls[(balls["stage"] == stage) & (apart <= balls["radius"])]
        return float(around["q"][around["radius"] == around["radius"].min()].max())

    def _cells(self) -> dict[str, NDArray[Any]]:
        b = self.balls
        rows = slice(1, int(b.used["balls"]))
        balls, centres = b.balls[rows], b.centres[rows].T.copy()
        new = np.arange(1, rows.stop) >= b.used["carved"]  # These get a domain as the episode ends.
        return {
            "stage": balls["stage"].astype(np.int64),
            "radius": balls["radius"].copy(),
            **{f"state_{j}": column for j, column in enumerate(centres[: self.task.state_dim])},
            **{f"action_{j}": column for j, column in enumerate(centres[self.task.state_dim :])},
            "q": balls["q"].copy(),
            "updates": balls["updates"].copy(),
            "status": np.where(new | (balls["domain"] > 0), "active", "retired"),
        }
