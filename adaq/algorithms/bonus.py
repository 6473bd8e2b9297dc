"""The parameters of the exploration bonus, which most agents here share."""

from typing import Annotated, Any, Literal

from pydantic import Field

from adaq.algorithms.agent import Agent
from adaq.base.task import Task
from adaq.base.theory import paper_bonus
from adaq.errors import InputError
from adaq.mdps.problem import Problem

Bonus = Annotated[float, Field(ge=0, le=1e12)]


def bonus_field(description: str = "c in the bonus c/sqrt(t).", default: float = 2.0) -> Any:
    return Field(default, description=description)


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
        self, problem: Problem, task: Task, lipschitz: float | None, doubling: float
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
        return paper_bonus(task.horizon, task.episodes, self.delta, lipschitz, doubling)
