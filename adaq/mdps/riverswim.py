"""RiverSwim, the usual test of exploration."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from adaq.base.instance import Instance
from adaq.mdps.finite import FiniteProblem, solved
from adaq.mdps.problem import horizon_field

LEFT, RIGHT = 0, 1


class RiverSwim(FiniteProblem):
    """Drift left for a small reward, or swim right against the current for a large one.

    Spaces: a chain of `states` states, starting in the first. Action 0 is left and 1 is right.
    Reward: 0.005 for left in the first state, and 1 for right in the last.
    Dynamics: left always works. Right moves right with probability 0.35, stays with 0.6 and slips
        left with 0.05. In the first state it moves with 0.6; in the last it slips with 0.4.
    V*: by backward induction.
    z: 0.
    """

    kind: ClassVar[str] = "riverswim"
    actions: ClassVar[int] = 2  # type: ignore[misc]  # Not a parameter here.

    horizon: int = horizon_field(20)
    states: int = Field(6, ge=2, description="The length of the chain.")

    def instance(self, seed: int = 0) -> Instance:
        n = self.states
        moves = np.zeros((n, 2, n))
        moves[np.arange(n), LEFT, np.maximum(np.arange(n) - 1, 0)] = 1
        moves[:, RIGHT] = 0.05 * np.eye(n, k=-1) + 0.6 * np.eye(n) + 0.35 * np.eye(n, k=1)
        moves[0, RIGHT, :2] = moves[-1, RIGHT, -2:] = 0.4, 0.6
        rewards = np.zeros((self.horizon, n, 2))
        rewards[:, 0, LEFT], rewards[:, -1, RIGHT] = 0.005, 1
        return solved(self, rewards, moves, seed, bernoulli=False, start=0)
