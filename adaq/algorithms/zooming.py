"""The zooming algorithm, after Kleinberg, Slivkins and Upfal."""

import math
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from adaq.algorithms.contextual_zooming import BanditAgent
from adaq.algorithms.contract import Core, Rule
from adaq.engine.jit import Floats, Ints, compiled, copy
from adaq.engine.memory import vector
from adaq.errors import InputError
from adaq.mdps.problem import Problem
from adaq.partitions.arms import Arms, add_arm, demote_best, find_hole, no_arms, with_room


class Memory(NamedTuple):
    arms: Arms
    played: Ints  # The last arm.
    first_point: Floats
    first_conf: float
    lipschitz: float


@compiled
def cover(m: Memory) -> bool:
    """While a point lies outside every arm's confidence ball, make it an arm."""
    s, index, radius = m.arms, 2 * m.first_conf, m.first_conf / m.lipschitz
    while s.used.arms < len(s.arms):
        if s.used.arms == 0:
            add_arm(s, m.first_point, index, radius)
            s.arms[0].checked = 1.0  # As if it had just shrunk from covering everything.
        elif find_hole(s, m.played[0]):
            add_arm(s, s.hole, index, radius)
        else:
            return True
    return False


@compiled
def select(m: Memory, h: int, x: Floats) -> float:
    return float(min(m.arms.arms[m.arms.heap[0]].index, 1.0))


@compiled
def act(m: Memory, h: int, x: Floats, a: Floats) -> None:
    copy(m.arms.points[m.arms.heap[0]], a)


@compiled
def update(
    m: Memory, h: int, x: Floats, a: Floats, reward: float, x_next: Floats, v_next: float
) -> None:
    m.played[0] = m.arms.heap[0]
    arm = m.arms.arms[m.played[0]]
    arm.updates += 1
    arm.total += reward
    conf = m.first_conf / math.sqrt(1 + arm.updates)
    arm.index, arm.radius = arm.total / arm.updates + 2 * conf, conf / m.lipschitz
    demote_best(m.arms)


@compiled
def count(m: Memory) -> int:
    return int(m.arms.used.arms)


RULE = Rule(select, act, update, end_episode=cover, count_cells=count)


class _Core(Core):
    memory: Memory
    cell_shape = "arms"

    def grow(self) -> None:
        self.memory = self.memory._replace(arms=with_room(self.memory.arms))

    def allows(self, stage: int, x: Floats, a: Floats) -> bool:
        return np.allclose(a, self.middle(stage, x), rtol=0, atol=1e-12)

    def middle(self, stage: int, x: Floats) -> Floats:
        return np.array(self.memory.arms.points[self.memory.arms.heap[0]])

    def q(self, stage: int, x: Floats, a: Floats) -> float:
        s = self.memory.arms
        nearest = np.abs(s.points[: int(s.used["arms"])] - a).max(axis=1).argmin()
        return float(s.arms["index"][nearest])

    def cells(self) -> dict[str, NDArray[Any]]:
        s = self.memory.arms
        arms = s.arms[: int(s.used["arms"])]
        return {
            "stage": np.zeros(len(arms), np.int64),
            "radius": arms["radius"].copy(),
            **{f"action_{j}": column.copy() for j, column in enumerate(s.points[: len(arms)].T)},
            "q": arms["index"].copy(),
            "updates": arms["updates"].copy(),
            "status": np.full(len(arms), "active"),
        }


class ZoomingBandit(BanditAgent):
    """The zooming algorithm for Lipschitz bandits (Kleinberg, Slivkins and Upfal).

    It needs H = 1 and no state. It plays the arm with the largest mean + 2 conf. Whenever a point
    is further than conf / L from every arm, it becomes an arm.
    """

    kind: ClassVar[str] = "zooming"
    _proven_in: ClassVar[str | None] = "z"
    _nanoseconds: ClassVar[float] = 500.0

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

    def _start(self, problem: Problem, episodes: int, rng: np.random.Generator) -> Core:
        arms, played = no_arms(problem.action_dim), vector(1, np.int64)
        first = rng.random(problem.action_dim)
        memory = Memory(arms, played, first, self._first_conf(episodes), self._lipschitz(problem))
        return _Core(RULE, memory)
