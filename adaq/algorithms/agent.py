"""The base class of agents."""

import inspect
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from adaq.base.component import Component, to_override
from adaq.base.task import Task
from adaq.base.theory import regret_exponent
from adaq.engine.jit import Floats
from adaq.errors import InputError
from adaq.errors.locations import at, defined_at
from adaq.mdps.problem import Problem
from adaq.partitions.cells import with_fields
from adaq.usercode.spelling import check_spelling

MAX_EPISODES = 10**15
MAX_GROWN_BYTES = 16 << 30
METHODS = ("setup", "value", "act", "observe")
HOOKS = ("learn", "learning_rate", "confidence", "should_split", "should_activate")
"""Other methods that a variant (a subclass of a built-in agent) may override, if it has them."""


class Agent(Component):
    """A learning rule with its parameters. To add your own, override `act` and `observe`.

    Annotated attributes are the parameters. Agents see states and actions as arrays in the unit
    cube, and rewards in [0, 1]. Stages count from 0.
    """

    _free_names: ClassVar[tuple[str, ...]] = HOOKS
    # The rough cost of a step, for estimates.
    _nanoseconds: ClassVar[float] = 50.0
    # The dimension x, "z" or "d", for which regret is proven to grow as K^((x+1)/(x+2)) at most.
    _proven_in: ClassVar[str | None] = None
    # The power of log K in the rule's bonus.
    _log_power: ClassVar[float] = 0.0
    # Whether a cell of side r splits after about 1/r² plays.
    _splits_as_paper: ClassVar[bool] = False
    # False for a built-in agent that is compiled as users' are, with Python's checks.
    _trusted: ClassVar[bool] = True

    @to_override
    def setup(self, task: Task) -> None:
        """Create the state of one run as attributes: `self.q = np.zeros(...)`. Optional."""

    @to_override
    def act(self, stage: int, state: Floats, rng: np.random.Generator) -> ArrayLike:
        """Return the action to play: `task.action_dim` numbers in [0, 1].

        Args:
            stage: The step of the episode, from 0 to H - 1.
            state: The state, which is empty in a bandit.
            rng: The run's generator. Use no other, or runs will not be reproducible.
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
        """Return the agent's V at this stage and state. Optional: it lets optimism be checked.

        It is called on each state before `act`, and on the next state before `observe`.
        """
        raise NotImplementedError

    @to_override
    def proven_rate(self, z: float | None, task: Task) -> float | None:
        """Return the e for which regret is proven to be at most K^e, up to log factors. Optional.

        `z` is the problem's zooming dimension, or None if that is unknown. Return None where
        nothing is proved.
        """
        d = (*task.state_levels, *task.action_levels).count(0)
        name, shift = self._proven_rate(task.state_dim, d) or ("", 0)
        dimension = {"z": z, "d": d}.get(name)
        return None if dimension is None else regret_exponent(dimension + shift)

    @property
    def knows_budget(self) -> bool:
        """Whether the parameters alone show that the rule depends on K.

        Its exponent is then fitted across budgets, as for an agent that reads `task.episodes`.
        """
        return False

    def check(self, problem: Problem, episodes: int) -> None:
        """Raise InputError if this agent cannot run on this problem."""
        if not 1 <= episodes <= MAX_EPISODES:
            raise InputError(f"episodes must be from 1 to {MAX_EPISODES:.0e}, got {episodes}")
        problem._validate()
        if not self._built_in():
            self._check_initialised()
            check_spelling(type(self), "compiled", "log_power")
            self._validate_methods()
        self._check(problem, episodes)

    @classmethod
    def _built_in_base(cls) -> Any:
        """Return the nearest class whose code is trusted: `Agent`, unless this is a variant."""
        ours = (base for base in cls.__mro__ if issubclass(base, Agent) and base._built_in())
        return next(base for base in ours if base._trusted)

    def _overrides(self) -> list[str]:
        """Return the methods and hooks of its built-in base that a user's class has changed."""
        cls, base = type(self), self._built_in_base()
        changed = (
            n for n in METHODS + HOOKS if getattr(cls, n, None) is not getattr(base, n, None)
        )
        fields = ["cell_fields"] if getattr(self, "cell_fields", ()) else []
        return [name for name in changed if name not in cls.model_fields] + fields

    @property
    def _custom(self) -> bool:
        """Whether it runs as user code: it overrides methods, or is an untrusted built-in agent."""
        base = self._built_in_base()
        return base is Agent or (_has_variants(base) and bool(self._overrides()))

    @property
    def _may_leave_its_cell(self) -> bool:
        """Whether this is a variant that may play outside the cell that its base has chosen."""
        return self._custom and self._built_in_base() is not Agent and "act" in self._overrides()

    def _validate_methods(self) -> None:
        if (base := self._built_in_base()) is not Agent:
            for name in self._overrides():
                self._validate_override(base, name)
            if self._custom and (hidden := set(HOOKS) & type(self).model_fields.keys()):
                raise InputError(
                    f"{self.kind} has a parameter with the name of the method {min(hidden)}"
                )
            return
        for name, arguments in (
            ("act", "stage, state, rng"),
            ("observe", "stage, state, action, reward, next_state"),
        ):
            if not self._defines(name):
                raise InputError(f"{self.kind} needs a method {name}(self, {arguments})")

    def _validate_override(self, base: Any, name: str) -> None:
        ours, theirs = getattr(base, name, None), getattr(self, name)
        place = at(defined_at(theirs))
        if not _has_variants(base) and name != "value":
            raise InputError(
                f"{self.kind} defines {name}{place}, which {base.kind} would ignore. Subclass "
                "adaq.Adaptive, adaq.Inheriting, adaq.Net or adaq.Agent instead"
            )
        if ours is None:
            hooks = ", ".join(hook for hook in HOOKS if hasattr(base, hook))
            raise InputError(
                f"{self.kind} defines {name}{place}, which {base.kind} never calls. "
                f"It calls {hooks}"
            )
        if name == "cell_fields":
            with_fields(theirs)
        elif _has_variants(base):
            arguments = list(inspect.signature(ours).parameters)
            try:
                inspect.signature(theirs).bind(*arguments[1:])
            except TypeError:
                wanted = f"{name}({', '.join(arguments)})"
                raise InputError(f"{self.kind} must define {name} as {wanted}{place}") from None

    # A built-in agent may override the rest.
    def _check(self, problem: Problem, episodes: int) -> None:
        """Raise InputError for a problem or budget that this rule cannot handle."""

    def _bytes(self, problem: Problem, episodes: int) -> float:
        """Estimate the trained agent's size in bytes."""
        return 0.0

    def _check_growth(self, problem: Problem, episodes: int, what: str, advice: str) -> None:
        """Refuse a run in which the agent is likely to outgrow a machine's memory."""
        if (size := self._bytes(problem, episodes)) > MAX_GROWN_BYTES:
            raise InputError(
                f"{self.kind}'s {what} would grow to about {size / 2**30:.2g} GiB of memory in "
                f"{episodes:,} episodes, and the limit is {MAX_GROWN_BYTES >> 30}; {advice}"
            )

    def _step_nanoseconds(self, problem: Problem, episodes: int) -> float:
        """Estimate the time that a step takes."""
        return self._nanoseconds

    def _needs_budget(self, problem: Problem) -> bool:
        """Whether the rule depends on K on this problem."""
        return self.knows_budget

    def _resolution(self, problem: Problem) -> tuple[int, ...] | None:
        """For an agent with a fixed resolution but no cells, return an equivalent grid's bins."""
        return None

    @classmethod
    def _proven_rate(cls, state_dim: int, covering_dim: float) -> tuple[str, int] | None:
        """Return "z" or "d", and what is added to it to give the x in K^((x+1)/(x+2))."""
        return (cls._proven_in, 0) if cls._proven_in else None


def _has_variants(base: type) -> bool:
    """Whether a built-in agent uses only `Partition`, so that users can override its methods."""
    return hasattr(base, "cell_fields")
