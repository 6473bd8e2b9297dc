"""What HOO and HCT share: their parameters, their action, and views of their tree."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from adaq.algorithms.agent import Agent
from adaq.algorithms.contract import Core, Rule
from adaq.engine.jit import Floats, compiled, copy
from adaq.errors import InputError
from adaq.mdps.problem import Problem
from adaq.partitions import halves
from adaq.partitions.halves import ROOT, Tree, first_halves, has_room, with_room


@compiled
def _act(m: Any, h: int, x: Floats, a: Floats) -> None:
    """Play the centre of the node at which the walk ended."""
    copy(m.tree.centre, a)


@compiled
def _has_room(m: Any) -> bool:
    return has_room(m.tree)


@compiled
def _count_leaves(m: Any) -> int:
    return int(m.tree.used[0] + 1) // 2


def tree_rule(select: Callable[..., float], update: Callable[..., None]) -> Rule:
    """Make the rule for a memory that has a field `tree`."""
    return Rule(select, _act, update, has_room=_has_room, count_cells=_count_leaves)


class TreeCore(Core):
    cell_shape = "arms"

    def __init__(self, rule: Rule, memory: Any, *, plays_inner_nodes: bool) -> None:
        super().__init__(rule, memory)
        self._plays_inner_nodes = plays_inner_nodes

    def grow(self) -> None:
        self.memory = self.memory._replace(tree=with_room(self.memory.tree))

    def allows(self, stage: int, x: Floats, a: Floats) -> bool:
        return np.allclose(a, self.middle(stage, x), rtol=0, atol=1e-12)

    def middle(self, stage: int, x: Floats) -> Floats:
        return np.array(self.memory.tree.centre)

    def q(self, stage: int, x: Floats, a: Floats) -> float:
        """Return U of the node whose centre is `a`, or else of the leaf that holds it."""
        nodes, centre, index, depth = self.memory.tree.nodes, np.full(len(a), 0.5), ROOT, 0
        while nodes["children"][index] and (index == ROOT or (centre != a).any()):
            turn, axis = divmod(depth, len(a))
            upper = int(a[axis] >= centre[axis])
            centre[axis] += (2 * upper - 1) * 0.25 * 0.5**turn
            index, depth = int(nodes["children"][index]) + upper, depth + 1
        return float(nodes["u"][index])

    def cells(self) -> dict[str, NDArray[Any]]:
        table = halves.table(self.memory.tree)
        if not self._plays_inner_nodes:
            table["status"] = np.where(table["status"] == "split", "retired", table["status"])
        return table


class TreeAgent(Agent):
    """A bandit algorithm that takes the mean reward to vary by ν ρ^k in a box of depth k."""

    _proven_in: ClassVar[str | None] = "z"

    nu: float = Field(
        1.0, ge=1e-6, le=1e6, description="ν: the mean reward varies by ν ρ^k in a box of depth k."
    )
    rho: float | None = Field(
        None,
        ge=0.01,
        le=0.999,
        description="ρ. By default 2^(-1/d), which suits a Lipschitz reward in d dimensions.",
    )

    def _rho(self, problem: Problem) -> float:
        return float(self.rho or 0.5 ** (1 / problem.action_dim))

    def _tree(self, problem: Problem) -> Tree:
        return first_halves(problem.action_dim, self.nu, self._rho(problem))

    def _check(self, problem: Problem, episodes: int) -> None:
        if problem.horizon != 1 or problem.state_dim:
            raise InputError(
                f"{self.kind} is a bandit algorithm, and needs horizon = 1 and no state; got "
                f"horizon = {problem.horizon} and state_dim = {problem.state_dim}"
            )
        self._check_growth(problem, episodes, "tree", "use fewer episodes or dimensions")
