"""The base class of agents."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from adaq.component import Component
from adaq.engine.jit import Floats
from adaq.engine.loop import Rule
from adaq.engine.memory import Arrays, arrays_of, restored
from adaq.errors import InputError
from adaq.mdps.problem import Problem

MAX_EPISODES = 10**15
MAX_FIRST_BYTES = 4 << 30


@dataclass(frozen=True)
class Task:
    """What an agent is told before its first episode. One that reads `episodes` is told K."""

    horizon: int
    state_dim: int
    action_dim: int
    state_levels: tuple[int, ...]
    action_levels: tuple[int, ...]
    episodes: int


class Core:
    """An agent in training: its rule, the memory that the rule works on, and views of that."""

    has_value = True
    can_save = True
    read_budget = False
    """Whether a user's agent has read `task.episodes` so far."""
    notes: tuple[str, ...] = ()

    def __init__(self, rule: Rule, memory: Any) -> None:
        self.rule, self.memory = rule, memory

    def grow(self) -> None:
        """Enlarge the memory, after `rule.ready` has returned False."""

    def allows(self, stage: int, x: Floats, a: Floats) -> bool:
        """Whether `rule.act` could have played `a`, after `rule.select` at `x`."""
        return True

    def middle(self, stage: int, x: Floats) -> Floats:
        """Return the most central action of what `rule.select` chose at `x`."""
        raise InputError("this agent keeps no Q values to be greedy about")

    def q(self, stage: int, x: Floats, a: Floats) -> float:
        raise InputError("this agent keeps no Q values")

    def cells(self) -> dict[str, NDArray[Any]]:
        raise InputError("this agent keeps no cells")

    def failed_call(self) -> tuple[int, bool] | None:
        """Return the stage at which a user's method raised, and whether it was `observe`."""
        return None

    def locate(self, error: BaseException | None) -> str:
        """Say where in a user's compiled code `error` was raised or, if None, a bad action made."""
        return ""

    def save(self) -> Arrays:
        return arrays_of(self.memory, "agent")

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        self.memory = restored(self.memory, "agent", arrays)


class Agent(Component):
    """A learning rule with its parameters. Subclass it to add your own.

    Agents see states and actions as arrays in the unit cube, and rewards in [0, 1]. Write these
    methods; stages count from 0:

        setup(self, task)
        act(self, stage, state, rng) -> action
        observe(self, stage, state, action, reward, next_state)

    `setup` gets an `adaq.Task`, and keeps what is to be learned in attributes. An optional
    `value(self, stage, state)` lets the analysis check the agent's optimism.
    """

    # The rough cost of a step, for estimates.
    _nanoseconds: ClassVar[float] = 50.0

    @property
    def knows_budget(self) -> bool:
        """Whether the rule depends on K, so that its exponent must be fitted across budgets."""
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
    def _hosted(self) -> bool:
        """Whether the rule is the user's own methods, and not a built-in one."""
        return type(self)._start is Agent._start

    def _validate_methods(self) -> None:
        hosted = self._hosted
        for name, arguments in (
            ("act", "stage, state, rng"),
            ("observe", "stage, state, action, reward, next_state"),
        ):
            if hosted and not self._defines(name):
                raise InputError(f"{self.kind} needs a method {name}(self, {arguments})")
            if not hosted and self._defines(name):
                raise InputError(
                    f"{self.kind} defines {name}, which its built-in base class would ignore; "
                    "subclass adaq.Agent instead"
                )

    def _check(self, problem: Problem, episodes: int) -> None:
        """Refuse what this rule cannot do."""

    def _bytes(self, problem: Problem, episodes: int) -> float:
        """Guess the size of the trained agent."""
        return 0.0

    def _start(self, problem: Problem, episodes: int, rng: np.random.Generator) -> Core:
        from adaq.custom.agent import HostedCore

        return HostedCore(self, problem, episodes, rng)
