"""Algorithm 1 of Cao and Krishnamurthy, on a finite metric space."""

import math
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from adaq.algorithms.adaptive import QLearning
from adaq.algorithms.bonus import PaperAgent
from adaq.base.task import RunTask, Task
from adaq.engine.jit import Floats, Ints
from adaq.engine.memory import constant
from adaq.errors import InputError
from adaq.mdps.distances import Distance, distance_matrix, point_count
from adaq.mdps.problem import Problem
from adaq.partitions import nets
from adaq.partitions.geometry import box_number
from adaq.partitions.limits import MAX_FIRST_BYTES
from adaq.partitions.nets import BUFFERING, SPLIT

MAX_POINTS = 4096


class Metric(QLearning, PaperAgent):
    """The paper's Algorithm 1 on finite states and actions with any distance.

    The first balls are a greedy 1/H-net, and a ball's children are a greedy net of its domain.
    A ball of one point never splits, so with the discrete metric this is `tabular`.
    """

    kind: ClassVar[str] = "metric"
    _proven_in: ClassVar[str | None] = "z"
    _nanoseconds: ClassVar[float] = 200.0
    _shape: ClassVar[str] = "sets"

    distance: Distance = Field(
        "problem",
        description='"problem" is the problem\'s own `distance`, a method or a matrix, and the '
        'discrete metric if it has none. "max", "circle" and "hamming" compare coordinates.',
    )
    doubling: int | None = Field(
        None, ge=1, description="Λ in the paper's b_t. By default, the number of points."
    )

    def setup(self, task: RunTask) -> None:  # type: ignore[override]
        distances = distance_matrix(task._problem, self.distance)
        self.task, self.bonus = task, self._bonus(task._problem, task)  # type: ignore[misc]
        self.nets = nets.first_nets(distances, task.horizon, math.prod(task.action_levels))
        self.chosen = np.zeros(task.horizon, np.int64)
        self.state_levels = constant(np.array(task.state_levels, np.int64))
        self.action_levels = constant(np.array(task.action_levels, np.int64))

    def value(self, stage: int, state: Floats) -> float:
        self.chosen[stage] = nets.best_ball(self.nets, stage, box_number(state, self.state_levels))
        return self._capped(stage)

    def _capped(self, stage: int) -> float:
        H = len(self.chosen)
        return float(min(self.nets.balls[stage, self.chosen[stage]].q, H)) if stage < H else 0.0

    def act(self, stage: int, state: Floats, rng: Any) -> Any:
        action = nets.draw_action(
            self.nets, stage, self.chosen[stage], box_number(state, self.state_levels), rng.stream
        )
        a = rng.action
        for j in range(len(a) - 1, -1, -1):
            action, value = divmod(action, self.action_levels[j])
            a[j] = (value + 0.5) / self.action_levels[j]
        return a

    def observe(
        self, stage: int, state: Floats, action: Floats, reward: float, next_state: Floats
    ) -> None:
        n, H, B = self.nets, len(self.chosen), self.chosen[stage]
        played = n.balls[stage, B]
        played.plays += 1

        if played.plays >= nets.inverse_radius(n, B) ** 2 and nets.can_split(n, B):
            if played.status != SPLIT:
                nets.split(n, stage, B)
            elif played.plays % (H + 1) == 0:
                B = nets.child_at(n, stage, B, self._point(state, action))

        ball = n.balls[stage, B]
        self.learn(ball, reward, self._capped(stage + 1))

        if ball.status == BUFFERING and ball.updates >= nets.inverse_radius(n, B) ** 2 / 4:
            ball.plays = ball.updates
            nets.activate(n, stage, B)

    def _has_room(self) -> bool:
        """An episode activates at most one ball per stage, so each list grows by at most one."""
        return bool(self.nets.used.longest < self.nets.relevant.shape[2])

    def _count(self) -> int:
        return int(self.nets.used.playable)

    def _grow(self) -> None:
        lists = self.nets.relevant
        self.nets = self.nets._replace(relevant=np.dstack([lists, np.zeros_like(lists)]))

    def _point(self, x: Floats, a: Floats) -> int:
        state, action = box_number(x, self.state_levels), box_number(a, self.action_levels)
        return state * self.nets.actions + action

    def _owners(self, stage: int, point: int) -> Ints:
        """Return the balls whose domain holds the point."""
        n = self.nets
        level, count = int(n.finest[stage, point]), len(n.nearest)
        around = level * count + np.flatnonzero(n.distances[point] < 1 / (len(n.balls) << level))
        return np.asarray(around[n.balls["status"][stage, around] > BUFFERING])

    def _allows(self, stage: int, x: Floats, a: Floats) -> bool:
        return self.chosen[stage] in self._owners(stage, self._point(x, a))

    def _middle(self, stage: int, x: Floats) -> Floats:
        levels, n = self.action_levels, self.nets
        actions = [(np.array(i) + 0.5) / levels for i in np.ndindex(*levels)]
        apart = n.distances[self.chosen[stage] % len(n.nearest)]
        allowed = [a for a in actions if self._allows(stage, x, a)]
        return np.asarray(min(allowed, key=lambda a: apart[self._point(x, a)]))

    def _q(self, stage: int, x: Floats, a: Floats) -> float:
        owners = self._owners(stage, self._point(x, a))
        return float(self.nets.balls["q"][stage, owners].max())

    def _cells(self) -> dict[str, NDArray[Any]]:
        stages, numbers = np.nonzero(self.nets.balls["status"])
        balls = self.nets.balls[stages, numbers]
        level, centre = np.divmod(numbers, len(self.nets.nearest))
        names = [f"state_{j}" for j in range(len(self.state_levels))]
        names += [f"action_{j}" for j in range(len(self.action_levels))]
        levels = (*self.state_levels, *self.action_levels)
        values = zip(names, np.unravel_index(centre, levels), levels, strict=True)
        status = np.array(["", "buffering", "active", "split"])[balls["status"]]
        retired = (balls["status"] > BUFFERING) & (balls["states"] == 0)
        return {
            "stage": stages,
            "radius": 0.5**level / len(self.chosen),
            **{name: (value + 0.5) / n for name, value, n in values},
            **{name: balls[name] for name in ("q", "updates", "plays")},
            "status": np.where(retired, "retired", status),
        }

    def _bonus(self, problem: Problem, task: Task) -> float:
        return self._coefficient(problem, task, None, self.doubling or point_count(problem))

    def _check(self, problem: Problem, episodes: int) -> None:
        if not problem._finite:
            raise InputError(
                f"metric needs finite states and actions, and {problem.kind} has continuous "
                "ones; use adaptive"
            )
        if point_count(problem) > MAX_POINTS or self._bytes(problem, episodes) > MAX_FIRST_BYTES:
            raise InputError(
                f"metric takes at most {MAX_POINTS} state-action pairs and "
                f"{MAX_FIRST_BYTES >> 30} GiB, got {point_count(problem)} pairs over "
                f"{problem.horizon} stage(s); use tabular or adaptive"
            )
        self._bonus(problem, RunTask.of(problem, episodes))

    def _bytes(self, problem: Problem, episodes: int) -> float:
        points = point_count(problem)
        return 8 * points**2 + problem.horizon * points * (2 + math.log2(points)) * 30
