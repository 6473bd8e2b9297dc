"""What an agent is told before its first episode."""

from dataclasses import dataclass, fields
from typing import Any, Self


@dataclass(frozen=True)
class Task:
    """What an agent is told before its first episode.

    Attributes:
        horizon: H, the steps in an episode.
        state_dim: The coordinates of a state; 0 in a bandit. `action_dim` likewise.
        state_levels: For each coordinate, how many values it takes, or 0 if it is continuous.
            `action_levels` likewise.
        episodes: The budget K. An agent that reads it has its exponent fitted across budgets.
    """

    horizon: int
    state_dim: int
    action_dim: int
    state_levels: tuple[int, ...]
    action_levels: tuple[int, ...]
    episodes: int


class RunTask(Task):
    """The task of one run. It notes whether the budget is read, however late.

    Some built-in agents also need the problem, for its Lipschitz constant or its distance, or the
    run's generator. `_built_in` is whether the agent's code is all adaq's own.
    """

    __slots__ = ("_built_in", "_problem", "_rng", "was_read")
    _built_in: bool
    _problem: Any
    _rng: Any

    @classmethod
    def of(cls, problem: Any, episodes: int, rng: Any = None, *, built_in: bool = False) -> Self:
        dims = problem.state_dim, problem.action_dim
        task = cls(problem.horizon, *dims, problem.state_levels, problem.action_levels, episodes)
        for name, value in zip(cls.__slots__, (built_in, problem, rng), strict=False):
            object.__setattr__(task, name, value)
        return task

    def __getattribute__(self, name: str) -> Any:
        if name in ("episodes", "__dict__"):
            object.__setattr__(self, "was_read", True)
        return object.__getattribute__(self, name)

    # Printing or copying the task does not count as reading the budget.
    def __repr__(self) -> str:
        return repr(Task(*(object.__getattribute__(self, field.name) for field in fields(Task))))

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, _: object) -> Self:
        return self
