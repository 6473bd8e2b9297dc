"""Truncated HOO, after Bubeck, Munos, Stoltz and Szepesvári (2011)."""

import math
from typing import ClassVar

from adaq.algorithms.bonus import Bonus, bonus_field
from adaq.algorithms.tree_agent import TreeAgent
from adaq.base.task import RunTask
from adaq.engine.jit import Floats, to_int64
from adaq.mdps.problem import Problem
from adaq.partitions.growth import GROWING
from adaq.partitions.halves import NODE, ROOT, descend, set_b, split


class HOO(TreeAgent):
    """Truncated hierarchical optimistic optimisation (Bubeck et al., 2011), for bandits.

    It walks down a binary tree of boxes by their bounds B, and plays the leaf's centre. Each node
    on the path gets U = mean + c sqrt(2 log K / n) + ν ρ^k. The leaf is split if its depth k is at
    most D = ceil((log K / 2 + log ν) / log(1/ρ)).
    """

    kind: ClassVar[str] = "hoo"
    _inner_status: ClassVar[str] = "retired"
    _nanoseconds: ClassVar[float] = 300.0

    bonus: Bonus = bonus_field("c in the bonus c sqrt(2 log K / n). The paper's is 1.", 1.0)

    @property
    def knows_budget(self) -> bool:
        return True

    def setup(self, task: RunTask) -> None:  # type: ignore[override]
        super().setup(task)
        self.confidence = self.bonus**2 * 2 * math.log(task.episodes)
        self.deepest = self._deepest(task._problem, task.episodes)  # D: no deeper leaf is split.

    def value(self, stage: int, state: Floats) -> float:
        """Walk down to a leaf."""
        return min(descend(self.tree, 0.0), 1.0)

    def observe(
        self, stage: int, state: Floats, action: Floats, reward: float, next_state: Floats
    ) -> None:
        """Split the leaf, and give the reward to every node on its path."""
        index = self.tree.walk.node
        if self.tree.walk.depth <= self.deepest:
            split(self.tree, index)
        while index != ROOT:
            node = self.tree.nodes[index]
            node.plays += 1
            node.total += reward
            node.u = node.total / node.plays + math.sqrt(self.confidence / node.plays) + node.size
            set_b(self.tree, node)
            index = to_int64(node.parent)

    def _bytes(self, problem: Problem, episodes: int) -> float:
        """A round adds two nodes, until the boxes that are still played have reached depth D."""
        d = problem.action_dim
        z = d if problem.zooming_dim is None else problem.zooming_dim
        near_optimal = 30 * 4.0 ** min(d, 99) * episodes ** (d * (z + 2) / (2 * (d + 2)))
        full_tree = 2.0 ** min(self._deepest(problem, episodes) + 2, 99)
        return float(min(2.0 * episodes, near_optimal, full_tree) * NODE.itemsize * GROWING)

    def _deepest(self, problem: Problem, episodes: int) -> int:
        finest = math.log(episodes) / 2 + math.log(self.nu)
        return math.ceil(finest / math.log(1 / self._rho(problem)))
