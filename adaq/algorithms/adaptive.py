"""Algorithm 1 of Cao and Krishnamurthy, on the unit cube. "Line n" is a line of their pseudocode.

Their balls are cubes here, called cells. A cell's `plays` is their ñ, and its `updates` their n.
The episode loop (lines 3 to 5) calls `select`, `act` and `update` at each step.
"""

import math
from typing import ClassVar

import numpy as np
from pydantic import Field

from adaq.algorithms.bonus import PaperAgent
from adaq.algorithms.box_agent import (
    BoxCore,
    Memory,
    box_rule,
    check_net,
    check_split,
    grown_bytes,
    net_fits,
)
from adaq.algorithms.contract import Core
from adaq.engine.jit import Floats, Record, compiled, is_multiple, wide
from adaq.mdps.problem import Problem
from adaq.partitions.boxes.operations import (
    activate,
    child_at,
    draw_action,
    in_active_child,
    is_split,
    n_split,
    reorder,
    split,
)
from adaq.partitions.boxes.search import best_cell


@compiled
def select(m: Memory, h: int, x: Floats) -> float:
    """Choose B_h, and return V_h(x)."""
    m.chosen[h], q = best_cell(m.partition, h, x)  # Line 6: the relevant cell with the largest Q.
    return min(q, float(m.horizon))  # Line 17, for the update of the stage before.


@compiled
def act(m: Memory, h: int, x: Floats, a: Floats) -> None:
    """Line 7: play a uniform action with (x, a) in dom(B), which is B less its active children."""
    p, B = m.partition, wide(m.chosen[h])
    while True:
        draw_action(p, B, m.stream, a)
        if not in_active_child(p, B, x, a):
            return


@compiled
def learn(cell: Record, H: int, bonus: float, reward: float, v_next: float) -> None:
    """Move a cell's Q towards the optimistic target, as Jin et al. (2018) do."""
    cell.updates += 1  # Line 16.
    t = cell.updates
    alpha_t = (H + 1) / (H + t)
    b_t = bonus / math.sqrt(t)
    cell.q = (1 - alpha_t) * cell.q + alpha_t * (reward + b_t + v_next)  # Line 18.


@compiled
def update(
    m: Memory, h: int, x: Floats, a: Floats, reward: float, x_next: Floats, v_next: float
) -> None:
    p, H, B = m.partition, m.horizon, wide(m.chosen[h])
    cell = p.cells[B]
    cell.plays += 1  # Line 6.

    if cell.plays >= n_split(p, B):  # Line 8.
        if not is_split(p, B):  # Line 9.
            split(p, B, float(H))  # Lines 10 and 11: its children buffer, with Q = H.
        elif is_multiple(cell.plays, H + 1):  # Line 12.
            child = child_at(p, B, x, a)  # Line 13: the child takes this sample, and B does not.
            learn(p.children[child], H, m.bonus, reward, v_next)  # Lines 16 to 18.
            if p.children[child].updates >= n_split(p, B):  # Line 19: N_min(child) is N_split(B).
                activate(p, B, child)  # Lines 20 and 21: it can be played, and its ñ is its n.
            return

    learn(cell, H, m.bonus, reward, v_next)  # Lines 16 to 18.
    reorder(p, B)  # So that `best_cell` sees the new Q.


RULE = box_rule(select, act, update)


class Adaptive(PaperAgent):
    """Adaptive Q-learning with buffering: the paper's Algorithm 1.

    A cell of side r splits after 1/r² plays. Its children inherit nothing. They buffer, taking
    every (H+1)-th sample of their parent, and can be played once they have (1/r)²/4 of their own.
    """

    kind: ClassVar[str] = "adaptive"
    _proven_in: ClassVar[str | None] = "z"

    first_depth: int | None = Field(
        None,
        ge=0,
        le=14,
        description="The first net has cubes of side 2^-first_depth. By default it is the "
        "paper's, ceil(log2 H); a coarser one departs from the paper and allows long horizons.",
    )

    def _depth(self, problem: Problem) -> int:
        return (problem.horizon - 1).bit_length() if self.first_depth is None else self.first_depth

    def _bonus(self, problem: Problem, episodes: int) -> float:
        doubling = 2 ** (problem.state_dim + problem.action_dim)
        return self._coefficient(problem, episodes, problem.lipschitz, doubling)

    def _check(self, problem: Problem, episodes: int) -> None:
        dims, depth = problem.state_dim + problem.action_dim, self._depth(problem)
        check_split(problem)
        coarser = max(k for k in range(depth + 1) if net_fits(problem, 1 << (k * dims)))
        advice = f"set first_depth = {coarser} or less on the agent, for a coarser first net"
        check_net(problem, 1 << (depth * dims), "the first net", advice)
        self._bonus(problem, episodes)

    def _bytes(self, problem: Problem, episodes: int) -> float:
        dims = problem.state_dim + problem.action_dim
        return grown_bytes(problem, episodes, 1 << (self._depth(problem) * dims))

    def _start(self, problem: Problem, episodes: int, rng: np.random.Generator) -> Core:
        # Lines 1 and 2: a net of cubes at each stage, with Q = H.
        bins = (1 << self._depth(problem),) * (problem.state_dim + problem.action_dim)
        return BoxCore(RULE, problem, bins, self._bonus(problem, episodes), rng, splits=True)
