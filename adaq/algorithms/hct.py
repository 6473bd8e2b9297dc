"""HCT for independent rewards, after Azar, Lazaric and Brunskill (2014)."""

import math
from typing import ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from adaq.algorithms.contract import Core
from adaq.algorithms.tree_agent import TreeAgent, TreeCore, tree_rule
from adaq.engine.jit import Floats, Record, compiled, rarely, wide
from adaq.engine.memory import record
from adaq.mdps.problem import Problem
from adaq.partitions.halves import NODE, ROOT, Tree, descend, set_b, split


class Memory(NamedTuple):
    tree: Tree
    clock: Record  # The round `t`, from 1, and `log`, which is ℓ = log(t⁺ / (c₁ δ)).
    bonus: float
    first_log: float  # ℓ in round 1.


@compiled
def _needed(m: Memory) -> float:
    """Return c² ℓ. A node is explored enough after τ = c² ℓ / (ν ρ^k)² plays."""
    return float(m.bonus**2 * max(m.clock.log, math.log(2)))


@compiled
def select(m: Memory, h: int, x: Floats) -> float:
    """Walk down to a leaf, or to a node that is not explored enough."""
    return min(descend(m.tree, _needed(m)), 1.0)


@compiled
def _set_u(m: Memory, node: Record) -> None:
    confidence = m.bonus * math.sqrt(max(m.clock.log, 0.0) / node.plays)
    node.u = node.total / node.plays + node.size + confidence


@rarely
def _refresh(m: Memory) -> None:
    """Compute every U and B with the present ℓ. Children stand after their parents."""
    for index in range(m.tree.used[0] - 1, ROOT, -1):
        node = m.tree.nodes[index]
        if node.plays:
            _set_u(m, node)
        set_b(m.tree, node)


@compiled
def update(
    m: Memory, h: int, x: Floats, a: Floats, reward: float, x_next: Floats, v_next: float
) -> None:
    """Give the reward to the played node alone, and split it if it is a leaf with τ plays."""
    index, t = m.tree.walk.node, m.clock.t
    doubled = t & (t - 1) == 0
    if doubled:
        _refresh(m)
    node = m.tree.nodes[index]
    node.plays += 1
    node.total += reward
    _set_u(m, node)
    if not node.children and node.plays >= _needed(m) / node.size**2:
        split(m.tree, index)
    while index != ROOT:
        set_b(m.tree, m.tree.nodes[index])
        index = wide(m.tree.nodes[index].parent)
    m.clock.t += 1
    if doubled:
        m.clock.log = m.first_log + math.log(2 * t)  # t⁺ is the next power of two.


RULE = tree_rule(select, update)


class HCT(TreeAgent):
    """The high-confidence tree (Azar, Lazaric and Brunskill, 2014), for bandits.

    It walks down a binary tree of boxes by their bounds B, and plays the centre of the first node
    with fewer than τ = c² ℓ / (ν ρ^k)² plays, or of a leaf. That node gets U = mean + ν ρ^k +
    c sqrt(ℓ/n), where ℓ grows as log t. A leaf is split once it has τ plays.
    """

    kind: ClassVar[str] = "hct"
    _nanoseconds: ClassVar[float] = 150.0

    bonus: float = Field(0.1, ge=1e-3, le=1e12, description="c in U and in τ.")
    delta: float = Field(0.01, ge=1e-300, lt=1, description="δ, the failure probability in ℓ.")

    def _bytes(self, problem: Problem, episodes: int) -> float:
        z = problem.action_dim if problem.zooming_dim is None else problem.zooming_dim
        nodes = 10 * 2**problem.action_dim * (episodes / self.bonus**2) ** (z / (z + 2))
        return float(min(nodes, 2.0 * episodes) * NODE.itemsize)

    def _start(self, problem: Problem, episodes: int, rng: np.random.Generator) -> Core:
        c_1 = (self._rho(problem) / (3 * self.nu)) ** (1 / 8)
        clock, first_log = record(t=np.int64, log=np.float64), -math.log(c_1 * self.delta)
        clock[()] = 1, first_log
        memory = Memory(self._tree(problem), clock, self.bonus, first_log)
        return TreeCore(RULE, memory, plays_inner_nodes=True)
