"""What the agents that zoom with overlapping balls share: all but their update."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from adaq.algorithms.agent import Agent
from adaq.algorithms.contract import Core, Rule
from adaq.engine.jit import Floats, Ints, compiled
from adaq.engine.rng import Stream, stream_of
from adaq.mdps.problem import Problem
from adaq.partitions.balls.domains import settle
from adaq.partitions.balls.search import best_ball
from adaq.partitions.balls.tree import (
    BELOW_ONE,
    Balls,
    draw_action,
    with_empty_shortcuts,
    with_room,
)


class Memory(NamedTuple):
    balls: Balls
    chosen: Ints
    stream: Stream
    bonus: float


@compiled
def _select(m: Memory, h: int, x: Floats) -> float:
    m.chosen[h], index = best_ball(m.balls, h, x)
    return min(index, float(m.balls.horizon))


@compiled
def _act(m: Memory, h: int, x: Floats, a: Floats) -> None:
    draw_action(m.balls, m.chosen[h], x, m.stream, a)


@compiled
def _end_episode(m: Memory) -> bool:
    return settle(m.balls)


@compiled
def _has_room(m: Memory) -> bool:
    """An episode opens one ball a stage at most."""
    return bool(m.balls.used.balls + m.balls.horizon <= len(m.balls.balls))


@compiled
def _count(m: Memory) -> int:
    return int(m.balls.used.playable)


def ball_rule(update: Callable[..., None]) -> Rule:
    return Rule(_select, _act, update, _end_episode, _has_room, _count)


class LipschitzAgent(Agent):
    lipschitz: float | None = Field(
        None, gt=0, description="L. By default the problem's own, or 1 if that is unknown."
    )

    def _lipschitz(self, problem: Problem) -> float:
        return float(self.lipschitz or problem.lipschitz or 1)

    def _bytes(self, problem: Problem, episodes: int) -> float:
        dims = problem.state_dim + problem.action_dim
        z = dims if problem.zooming_dim is None else problem.zooming_dim
        balls = min(episodes, 10 * 2**dims * episodes ** (z / (z + 2)))
        return float(problem.horizon * balls * 150 * dims)


class BallCore(Core):
    memory: Memory
    cell_shape = "balls"

    def __init__(
        self, rule: Rule, problem: Problem, balls: Balls, bonus: float, rng: np.random.Generator
    ) -> None:
        chosen = np.zeros(problem.horizon, np.int64)
        super().__init__(rule, Memory(balls, chosen, stream_of(rng), float(bonus)))
        self._state_dim = problem.state_dim

    def grow(self) -> None:
        self.memory = self.memory._replace(balls=with_room(self.memory.balls))

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        super().restore(arrays)
        self.memory = self.memory._replace(balls=with_empty_shortcuts(self.memory.balls))

    def _slice(self, ball: int, x: Floats) -> list[Floats]:
        """Return the action boxes of a ball's domain at x."""
        b, x = self.memory.balls, np.minimum(x, BELOW_ONE)
        found, box = [], b.balls["domain"][ball]
        while box:
            low, high = b.boxes[box, :, : len(x)]
            if ((low <= x) & (x < high)).all():
                found.append(b.boxes[box, :, len(x) :])
            box = b.next_box[box]
        return found

    def allows(self, stage: int, x: Floats, a: Floats) -> bool:
        boxes = self._slice(self.memory.chosen[stage], x)
        return any(((low <= a) & (a <= high)).all() for low, high in boxes)

    def middle(self, stage: int, x: Floats) -> Floats:
        boxes = self._slice(self.memory.chosen[stage], x)
        return np.asarray(max(boxes, key=lambda box: float(np.prod(box[1] - box[0]))).mean(axis=0))

    def q(self, stage: int, x: Floats, a: Floats) -> float:
        b = self.memory.balls
        rows = slice(1, int(b.used["balls"]))
        balls, apart = b.balls[rows], np.abs(b.centres[rows] - np.concatenate([x, a])).max(axis=1)
        around = balls[(balls["stage"] == stage) & (apart <= balls["radius"])]
        return float(around["q"][around["radius"] == around["radius"].min()].max())

    def cells(self) -> dict[str, NDArray[Any]]:
        b = self.memory.balls
        rows = slice(1, int(b.used["balls"]))
        balls, centres = b.balls[rows], b.centres[rows].T.copy()
        new = np.arange(1, rows.stop) >= b.used["carved"]  # These get a domain as the episode ends.
        return {
            "stage": balls["stage"].astype(np.int64),
            "radius": balls["radius"].copy(),
            **{f"state_{j}": column for j, column in enumerate(centres[: self._state_dim])},
            **{f"action_{j}": column for j, column in enumerate(centres[self._state_dim :])},
            "q": balls["q"].copy(),
            "updates": balls["updates"].copy(),
            "status": np.where(new | (balls["domain"] > 0), "active", "retired"),
        }
