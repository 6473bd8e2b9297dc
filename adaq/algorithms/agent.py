"""The base class of agents."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from adaq.algorithms.contract import Core
from adaq.component import Component, to_override
from adaq.engine.jit import Floats
from adaq.errors import InputError
from adaq.mdps.problem import Problem

MAX_EPISODES = 10**15
MAX_FIRST_BYTES = 4 << 30
MAX_GROWN_BYTES = 16 << 30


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


class Agent(Component):
    """A learning rule with its parameters. To add your own, override `act` and `observe`.

    Annotated attributes are the parameters. Agents see states and actions as arrays in the unit
    cube, and rewards in [0, 1]. Stages count from 0.
    """

    # The rough cost of a step, for estimates.
    _nanoseconds: ClassVar[float] = 50.0
    # The dimension x, "z" or "d", for which regret is proven to grow as K^((x+1)/(x+2)) at most.
    _proven_in: ClassVar[str | None] = None

    @to_override
    def setup(self, task: Task) -> None:
        """Make what one run learns, as attributes: `self.q = np.zeros(...)`. Optional."""

    @to_override
    def act(self, stage: int, state: Floats, rng: np.random.Generator) -> ArrayLike:
        """Return the action to play: `task.action_dim` numbers in [0, 1].

        Args:
            stage: The step of the episode, from 0 to H - 1.
            state: The state, which is empty in a bandit.
            rng: The run's generator. Draw from it alone, or runs will not repeat.
        """
        raise NotImplementedError

    @to_override
    def observe(
        self, stage: int, state: Floats, action: Floats, reward: float, next_state: Floats
    ) -> None:
        """Learn from one step: `action`, played in `state`, led to `reward` and `next_state`."""
        raise NotImplementedError

    @to_override
    def value(self, stage: int, state: Floats) -> float:
        """Return the agent's V at this stage and state. Optional: it lets optimism be checked."""
        raise NotImplementedError

    @property
    def knows_budget(self) -> bool:
        """Whether the parameters alone show that the rule depends on K.

        Its exponent is then fitted across budgets, as is that of one that reads `task.episodes`.
        """
        return False

    def check(self, problem: Problem, episodes: int) -> None:
        """Raise InputError if this agent cannot run on this problem."""
        if not 1 <= episodes <= MAX_EPISODES:
            raise InputError(f"episodes must be from 1 to {MAX_EPISODES:.0e}, got {episodes}")
        problem._validate()
        if not self._built_in():
            self._check_initialised()
            self._validate_methods()
        self._check(problem, episodes)

    @property
    def _custom(self) -> bool:
        """Whether the rule is the user's own methods, and not a built-in `Rule`."""
        return type(self)._start is Agent._start

    def _validate_methods(self) -> None:
        if not self._custom:
            self._refuse_overrides("Agent", "setup", "act", "observe")
            return
        for name, arguments in (
            ("act", "stage, state, rng"),
            ("observe", "stage, state, action, reward, next_state"),
        ):
            if not self._defines(name):
                raise InputError(f"{self.kind} needs a method {name}(self, {arguments})")

    # A built-in agent overrides `_start`, and may override the rest.
    def _start(self, problem: Problem, episodes: int, rng: np.random.Generator) -> Core:
        """Return the rule with a fresh memory, for one run."""
        raise NotImplementedError

    def _check(self, problem: Problem, episodes: int) -> None:
        """Raise InputError for a problem or budget that this rule cannot handle."""

    def _bytes(self, problem: Problem, episodes: int) -> float:
        """Guess the size of the trained agent."""
        return 0.0

    def _check_growth(self, problem: Problem, episodes: int, what: str, advice: str) -> None:
        """Refuse a run in which the agent is likely to outgrow a machine's memory."""
        if (size := self._bytes(problem, episodes)) > MAX_GROWN_BYTES:
            raise InputError(
                f"{self.kind}'s {what} would grow to about {size / 2**30:.2g} GiB of memory in "
                f"{episodes:,} episodes, and the limit is {MAX_GROWN_BYTES >> 30}; {advice}"
            )

    def _step_nanoseconds(self, problem: Problem, episodes: int) -> float:
        """Guess the cost of a step."""
        return self._nanoseconds

    def _told_budget(self, problem: Problem) -> bool:
        """Whether the rule depends on K on this problem."""
        return self.knows_budget

    @classmethod
    def _proven_rate(cls, state_dim: int, covering_dim: float) -> tuple[str, int] | None:
        """Return "z" or "d", and what is added to it to give the x in K^((x+1)/(x+2))."""
        return (cls._proven_in, 0) if cls._proven_in else None
