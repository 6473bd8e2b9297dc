"""What HOO and HCT share: their parameters, their action, and views of their tree."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from adaq.algorithms.agent import Agent
from adaq.base.task import RunTask
from adaq.engine.jit import Floats
from adaq.engine.memory import enlarged
from adaq.errors import InputError
from adaq.mdps.problem import Problem
from adaq.partitions.halves import ROOT, first_halves, table


class TreeAgent(Agent):
    """A bandit algorithm that assumes that the mean reward varies by ν ρ^k in a box of depth k."""

    _proven_in: ClassVar[str | None] = "z"
    _log_power: ClassVar[float] = 0.5
    _shape: ClassVar[str] = "arms"
    _inner_status: ClassVar[str]  # "split" if a node with children can be played, else "retired".

    nu: float = Field(
        1.0, ge=1e-6, le=1e6, description="ν: the mean reward varies by ν ρ^k in a box of depth k."
    )
    rho: float | None = Field(
        None,
        ge=0.01,
        le=0.999,
        description="ρ. By default 2^(-1/d), which suits a Lipschitz reward in d dimensions.",
    )

    def setup(self, task: RunTask) -> None:  # type: ignore[override]
        self.tree = first_halves(task.action_dim, self.nu, self._rho(task))

    def act(self, stage: int, state: Floats, rng: Any) -> Any:
        """Play the centre of the node at which the walk ended."""
        return self.tree.centre

    def _has_room(self) -> bool:
        return bool(self.tree.used[0] + 2 <= len(self.tree.nodes))

    def _count(self) -> int:
        return int(self.tree.used[0] + 1) // 2

    def _grow(self) -> None:
        self.tree = self.tree._replace(nodes=enlarged(self.tree.nodes, int(self.tree.used[0]) + 2))

    def _allows(self, stage: int, x: Floats, a: Floats) -> bool:
        return np.allclose(a, self._middle(stage, x), rtol=0, atol=1e-12)

    def _middle(self, stage: int, x: Floats) -> Floats:
        return np.array(self.tree.centre)

    def _q(self, stage: int, x: Floats, a: Floats) -> float:
        """Return U of the node whose centre is `a`, or else of the leaf that holds it."""
        nodes, centre, index, depth = self.tree.nodes, np.full(len(a), 0.5), ROOT, 0
        while nodes["children"][index] and (index == ROOT or (centre != a).any()):
            turn, axis = divmod(depth, len(a))
            upper = int(a[axis] >= centre[axis])
            centre[axis] += (2 * upper - 1) * 0.25 * 0.5**turn
            index, depth = int(nodes["children"][index]) + upper, depth + 1
        return float(nodes["u"][index])

    def _cells(self) -> dict[str, NDArray[Any]]:
        return table(self.tree, self._inner_status)

    def _rho(self, problem: Problem | RunTask) -> float:
        return float(self.rho or 0.5 ** (1 / problem.action_dim))

    def _check(self, problem: Problem, episodes: int) -> None:
        if problem.horizon != 1 or problem.state_dim:
            raise InputError(
                f"{self.kind} is a bandit algorithm, and needs horizon = 1 and no state; got "
                f"horizon = {problem.horizon} and state_dim = {problem.state_dim}"
            )
        self._check_growth(problem, episodes, "tree", "use fewer episodes or dimensions")
