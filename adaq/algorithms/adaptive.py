"""Algorithm 1 of Cao and Krishnamurthy, on the unit cube.

The episode loop calls `select` (line 6, and V in the update), `act` (line 7) and `update` (the
rest), in the paper's order.
"""

from typing import ClassVar

import numpy as np
from pydantic import Field

from adaq.algorithms.agent import Core
from adaq.algorithms.box_agent import (
    BoxCore,
    Memory,
    box_rule,
    check_net,
    check_split,
    grown_bytes,
    net_fits,
)
from adaq.algorithms.qlearning import PaperAgent, learn
from adaq.engine.jit import Floats, compiled, wide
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


@compiled
def act(m: Memory, h: int, x: Floats, a: Floats) -> None:
    """Play a uniform action with (x, a) in dom(B): B without its active children."""
    p, B = m.partition, wide(m.chosen[h])
    while True:
        draw_action(p, B, m.stream, a)
        if not in_active_child(p, B, x, a):
            return


@compiled
def update(
    m: Memory, h: int, x: Floats, a: Floats, reward: float, x_next: Floats, v_next: float
) -> None:
    p, H, B = m.partition, m.horizon, wide(m.chosen[h])
    cell = p.cells[B]
    cell.plays += 1

    if cell.plays >= n_split(p, B):
        if not is_split(p, B):
            split(p, B, float(H))
        elif cell.plays % (H + 1) == 0:
            # The child takes this sample, and the parent does not.
            child = child_at(p, B, x, a)
            learn(p.children[child], H, m.bonus, reward, v_next)
            if p.children[child].updates >= n_split(p, B):  # N_min(child) = N_split(B)
                activate(p, B, child)
            return

    learn(cell, H, m.bonus, reward, v_next)
    reorder(p, B)


RULE = box_rule("adaptive", act, update)


class Adaptive(PaperAgent):
    """Adaptive Q-learning with buffering: the paper's Algorithm 1.

    A cell of side r splits after 1/r² plays. Its children inherit nothing. They buffer, taking
    every (H+1)-th sample of their parent, and can be played once they have (1/r)²/4 of their own.
    """

    kind: ClassVar[str] = "adaptive"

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
        bins = (1 << self._depth(problem),) * (problem.state_dim + problem.action_dim)
        return BoxCore(RULE, problem, bins, self._bonus(problem, episodes), rng, splits=True)
