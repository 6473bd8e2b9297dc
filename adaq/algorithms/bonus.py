"""The optimistic Q-learning update of Jin et al. (2018), which most agents here share."""

import math
from typing import Annotated, Any, Literal

from pydantic import Field

from adaq.algorithms.agent import Agent
from adaq.engine.jit import Record, compiled
from adaq.errors import InputError
from adaq.mdps.problem import Problem
from adaq.theory import paper_bonus

Bonus = Annotated[float, Field(ge=0, le=1e12)]


def bonus_field(description: str = "c in the bonus c/sqrt(t).") -> Any:
    return Field(2.0, description=description)


@compiled
def learn(cell: Record, horizon: int, bonus: float, reward: float, v_next: float) -> None:
    """Count one more update of a cell, and move its Q towards the optimistic target."""
    cell.updates += 1
    t = cell.updates
    alpha_t = (horizon + 1) / (horizon + t)
    b_t = bonus / math.sqrt(t)
    cell.q = (1 - alpha_t) * cell.q + alpha_t * (reward + b_t + v_next)


class PaperAgent(Agent):
    """The parameters of Algorithm 1's bonus."""

    bonus: Bonus | Literal["paper"] = bonus_field(
        'c in the bonus c/sqrt(t), or "paper" for the paper\'s own b_t.'
    )
    delta: float = Field(
        0.05, gt=0, lt=1, description="The failure probability in the paper's b_t."
    )
    lipschitz: float | None = Field(
        None, ge=0, description="L in the paper's b_t. By default, the problem's own."
    )

    @property
    def knows_budget(self) -> bool:
        return self.bonus == "paper"

    def _coefficient(
        self, problem: Problem, episodes: int, lipschitz: float | None, doubling: float
    ) -> float:
        if self.bonus != "paper":
            return self.bonus
        if self.lipschitz is not None:
            lipschitz = self.lipschitz
        if lipschitz is None:
            raise InputError(
                f'bonus = "paper" needs the Lipschitz constant of Q*, and {self.kind} knows none '
                f"for {problem.kind}; set lipschitz on the agent"
            )
        return paper_bonus(problem.horizon, episodes, self.delta, lipschitz, doubling)
