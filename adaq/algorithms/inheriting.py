"""Adaptive Q-learning as Sinclair, Banerjee and Yu (2019) gave it."""

from typing import ClassVar

import numpy as np

from adaq.algorithms import net
from adaq.algorithms.adaptive import select
from adaq.algorithms.agent import Agent
from adaq.algorithms.bonus import Bonus, bonus_field
from adaq.algorithms.box_agent import BoxCore, Memory, box_rule, check_split, grown_bytes
from adaq.algorithms.contract import Core
from adaq.engine.jit import Floats, compiled, wide
from adaq.mdps.problem import Problem
from adaq.partitions.boxes.operations import bequeath, n_split


@compiled
def update(
    m: Memory, h: int, x: Floats, a: Floats, reward: float, x_next: Floats, v_next: float
) -> None:
    net.update(m, h, x, a, reward, x_next, v_next)
    p, B = m.partition, wide(m.chosen[h])
    if p.cells[B].updates >= n_split(p, B):  # t ≥ 4^depth
        bequeath(p, B)


RULE = box_rule(select, net.act, update)


class Inheriting(Agent):
    """Adaptive Q-learning without buffering (Sinclair, Banerjee and Yu, 2019).

    Each stage starts as one cell. After an update with t ≥ 4^depth, a cell is replaced by its
    children, which copy its Q and t.
    """

    kind: ClassVar[str] = "inheriting"
    _proven_in: ClassVar[str | None] = "d"

    bonus: Bonus = bonus_field()

    def _check(self, problem: Problem, episodes: int) -> None:
        check_split(problem)

    def _bytes(self, problem: Problem, episodes: int) -> float:
        return grown_bytes(problem, episodes, 1)

    def _start(self, problem: Problem, episodes: int, rng: np.random.Generator) -> Core:
        bins = (1,) * (problem.state_dim + problem.action_dim)
        return BoxCore(RULE, problem, bins, self.bonus, rng, splits=True)
