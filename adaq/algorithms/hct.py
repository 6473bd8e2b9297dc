"""HCT for independent rewards, after Azar, Lazaric and Brunskill (2014)."""

import math
from typing import ClassVar

import numpy as np
from pydantic import Field

from adaq.algorithms.tree_agent import TreeAgent
from adaq.base.task import RunTask
from adaq.engine.jit import Floats, Record, not_inlined, to_int64
from adaq.engine.memory import record
from adaq.mdps.problem import Problem
from adaq.partitions.growth import GROWING
from adaq.partitions.halves import NODE, ROOT, descend, set_b, split


class HCT(TreeAgent):
    """The high-confidence tree (Azar, Lazaric and Brunskill, 2014), for bandits.

    It walks down a binary tree of boxes by their bounds B, and plays the centre of the first node
    with fewer than τ = c² ℓ / (ν ρ^k)² plays, or of a leaf. That node gets U = mean + ν ρ^k +
    c sqrt(ℓ/n), where ℓ grows as log t. A leaf is split once it has τ plays.
    """

    kind: ClassVar[str] = "hct"
    _inner_status: ClassVar[str] = "split"
    _nanoseconds: ClassVar[float] = 150.0

    bonus: float = Field(0.1, ge=1e-3, le=1e12, description="c in U and in τ.")
    delta: float = Field(0.01, ge=1e-300, lt=1, description="δ, the failure probability in ℓ.")

    def setup(self, task: RunTask) -> None:  # type: ignore[override]
        super().setup(task)
        c_1 = (self._rho(task) / (3 * self.nu)) ** (1 / 8)
        self.first_log = -math.log(c_1 * self.delta)  # ℓ in round 1.
        # The round `t`, from 1, and `log`, which is ℓ = log(t⁺ / (c₁ δ)).
        self.clock = record(t=np.int64, log=np.float64)
        self.clock[()] = 1, self.first_log

    def _needed(self) -> float:
        """Return c² ℓ. A node is explored enough after τ = c² ℓ / (ν ρ^k)² plays."""
        return float(self.bonus**2 * max(self.clock.log, math.log(2)))

    def value(self, stage: int, state: Floats) -> float:
        """Walk down to a leaf, or to a node that is not explored enough."""
        return min(descend(self.tree, self._needed()), 1.0)

    def _set_u(self, node: Record) -> None:
        confidence = self.bonus * math.sqrt(max(self.clock.log, 0.0) / node.plays)
        node.u = node.total / node.plays + node.size + confidence

    @not_inlined
    def _refresh(self) -> None:
        """Compute every U and B with the current ℓ. Children are stored after their parents."""
        for index in range(self.tree.used[0] - 1, ROOT, -1):
            node = self.tree.nodes[index]
            if node.plays:
                self._set_u(node)
            set_b(self.tree, node)

    def observe(
        self, stage: int, state: Floats, action: Floats, reward: float, next_state: Floats
    ) -> None:
        """Give the reward to the played node alone, and split it if it is a leaf with τ plays."""
        index, t = self.tree.walk.node, self.clock.t
        doubled = t & (t - 1) == 0
        if doubled:
            self._refresh()
        node = self.tree.nodes[index]
        node.plays += 1
        node.total += reward
        self._set_u(node)
        if not node.children and node.plays >= self._needed() / node.size**2:
            split(self.tree, index)
        while index != ROOT:
            set_b(self.tree, self.tree.nodes[index])
            index = to_int64(self.tree.nodes[index].parent)
        self.clock.t += 1
        if doubled:
            self.clock.log = self.first_log + math.log(2 * t)  # t⁺ is the next power of two.

    def _bytes(self, problem: Problem, episodes: int) -> float:
        d = problem.action_dim
        z = d if problem.zooming_dim is None else problem.zooming_dim
        z = (z + d) / 2  # At practical budgets, the tree has not yet narrowed to z dimensions.
        nodes = 3 * d * (0.01 * episodes / self.bonus**2) ** (z / (z + 2))
        return float(min(nodes, 2.0 * episodes) * NODE.itemsize * GROWING)
