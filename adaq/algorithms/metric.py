"""Algorithm 1 of Cao and Krishnamurthy, on a finite metric space."""

import math
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from adaq.algorithms.adaptive import learn
from adaq.algorithms.agent import MAX_FIRST_BYTES
from adaq.algorithms.bonus import PaperAgent
from adaq.algorithms.contract import Core, Rule
from adaq.engine.jit import Floats, Ints, compiled
from adaq.engine.memory import constant
from adaq.engine.rng import Stream, stream_of
from adaq.errors import InputError
from adaq.mdps.distances import Distance, distance_matrix, point_count
from adaq.mdps.problem import Problem
from adaq.partitions import nets
from adaq.partitions.geometry import box_number
from adaq.partitions.nets import BUFFERING, SPLIT, Nets

MAX_POINTS = 4096


class Memory(NamedTuple):
    nets: Nets
    chosen: Ints
    stream: Stream
    state_levels: Ints
    action_levels: Ints
    bonus: float


@compiled
def select(m: Memory, h: int, x: Floats) -> float:
    m.chosen[h] = B = nets.best_ball(m.nets, h, box_number(x, m.state_levels))
    return float(min(m.nets.balls[h, B].q, len(m.chosen)))


@compiled
def act(m: Memory, h: int, x: Floats, a: Floats) -> None:
    action = nets.draw_action(m.nets, h, m.chosen[h], box_number(x, m.state_levels), m.stream)
    for j in range(len(a) - 1, -1, -1):
        action, value = divmod(action, m.action_levels[j])
        a[j] = (value + 0.5) / m.action_levels[j]


@compiled
def update(
    m: Memory, h: int, x: Floats, a: Floats, reward: float, x_next: Floats, v_next: float
) -> None:
    n, H, B = m.nets, len(m.chosen), m.chosen[h]
    played = n.balls[h, B]
    played.plays += 1

    if played.plays >= nets.inverse_radius(n, B) ** 2 and nets.can_split(n, B):
        if played.status != SPLIT:
            nets.split(n, h, B)
        elif played.plays % (H + 1) == 0:
            point = box_number(x, m.state_levels) * n.actions + box_number(a, m.action_levels)
            B = nets.child_at(n, h, B, point)

    ball = n.balls[h, B]
    learn(ball, H, m.bonus, reward, v_next)

    if ball.status == BUFFERING and ball.updates >= nets.inverse_radius(n, B) ** 2 / 4:
        ball.plays = ball.updates
        nets.activate(n, h, B)


@compiled
def has_room(m: Memory) -> bool:
    return nets.has_room(m.nets)


@compiled
def count(m: Memory) -> int:
    return int(m.nets.used.playable)


RULE = Rule(select, act, update, has_room=has_room, count_cells=count)


class _Core(Core):
    memory: Memory
    cell_shape = "sets"

    def grow(self) -> None:
        self.memory = self.memory._replace(nets=nets.with_room(self.memory.nets))

    def _point(self, x: Floats, a: Floats) -> int:
        levels = np.concatenate([self.memory.state_levels, self.memory.action_levels])
        return int(np.ravel_multi_index((np.concatenate([x, a]) * levels).astype(int), levels))

    def _owners(self, stage: int, point: int) -> Ints:
        """Return the balls whose domain holds the point."""
        n = self.memory.nets
        level, count = int(n.finest[stage, point]), len(n.nearest)
        around = level * count + np.flatnonzero(n.distances[point] < 1 / (len(n.balls) << level))
        return np.asarray(around[n.balls["status"][stage, around] > BUFFERING])

    def allows(self, stage: int, x: Floats, a: Floats) -> bool:
        return self.memory.chosen[stage] in self._owners(stage, self._point(x, a))

    def middle(self, stage: int, x: Floats) -> Floats:
        levels, n = self.memory.action_levels, self.memory.nets
        actions = [(np.array(i) + 0.5) / levels for i in np.ndindex(*levels)]
        apart = n.distances[self.memory.chosen[stage] % len(n.nearest)]
        allowed = [a for a in actions if self.allows(stage, x, a)]
        return np.asarray(min(allowed, key=lambda a: apart[self._point(x, a)]))

    def q(self, stage: int, x: Floats, a: Floats) -> float:
        owners = self._owners(stage, self._point(x, a))
        return float(self.memory.nets.balls["q"][stage, owners].max())

    def cells(self) -> dict[str, NDArray[Any]]:
        m = self.memory
        stages, numbers = np.nonzero(m.nets.balls["status"])
        balls = m.nets.balls[stages, numbers]
        level, centre = np.divmod(numbers, len(m.nets.nearest))
        names = [f"state_{j}" for j in range(len(m.state_levels))]
        names += [f"action_{j}" for j in range(len(m.action_levels))]
        levels = (*m.state_levels, *m.action_levels)
        values = zip(names, np.unravel_index(centre, levels), levels, strict=True)
        status = np.array(["", "buffering", "active", "split"])[balls["status"]]
        retired = (balls["status"] > BUFFERING) & (balls["states"] == 0)
        return {
            "stage": stages,
            "radius": 0.5**level / len(m.chosen),
            **{name: (value + 0.5) / n for name, value, n in values},
            **{name: balls[name] for name in ("q", "updates", "plays")},
            "status": np.where(retired, "retired", status),
        }


class Metric(PaperAgent):
    """The paper's Algorithm 1 on finite states and actions with any distance.

    The first balls are a greedy 1/H-net, and a ball's children are a greedy net of its domain.
    A ball of one point never splits, so with the discrete metric this is `tabular`.
    """

    kind: ClassVar[str] = "metric"
    _proven_in: ClassVar[str | None] = "z"
    _nanoseconds: ClassVar[float] = 200.0

    distance: Distance = Field(
        "problem",
        description='"problem" is the problem\'s own `distance`, a method or a matrix, and the '
        'discrete metric if it has none. "max", "circle" and "hamming" compare coordinates.',
    )
    doubling: int | None = Field(
        None, ge=1, description="Λ in the paper's b_t. By default, the number of points."
    )

    def _bonus(self, problem: Problem, episodes: int) -> float:
        return self._coefficient(problem, episodes, None, self.doubling or point_count(problem))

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
        self._bonus(problem, episodes)

    def _bytes(self, problem: Problem, episodes: int) -> float:
        points = point_count(problem)
        return 8 * points**2 + problem.horizon * points * (2 + math.log2(points)) * 40

    def _start(self, problem: Problem, episodes: int, rng: np.random.Generator) -> Core:
        distances = distance_matrix(problem, self.distance)
        memory = Memory(
            nets.first_nets(distances, problem.horizon, math.prod(problem.action_levels)),
            np.zeros(problem.horizon, np.int64),
            stream_of(rng),
            constant(np.array(problem.state_levels, np.int64)),
            constant(np.array(problem.action_levels, np.int64)),
            self._bonus(problem, episodes),
        )
        return _Core(RULE, memory)
