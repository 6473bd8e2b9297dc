"""The base class of problems."""

import copy
import inspect
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from pydantic import Field

from adaq.base.component import Component, Scalar, to_override
from adaq.base.instance import Instance
from adaq.base.spaces import Space, unit_cube
from adaq.errors import InputError
from adaq.usercode.problems.adapter import BUDGET, CustomInstance
from adaq.usercode.problems.grid import check_setting, points_per_axis
from adaq.usercode.spelling import check_spelling

MAX_HORIZON = 10_000
MAX_DIM = 32


def horizon_field(default: int, least: int = 1) -> Any:
    return Field(default, ge=least, le=MAX_HORIZON, description="H, the steps in an episode.")


class Problem(Component):
    """An episodic MDP. To add your own, set `action_space` and override `step`.

    Annotated attributes are the parameters. Set `state_space` and override `reset` too, unless it
    is a bandit. Set `reward_range` unless it is (0, 1). Stages count from 0.

    Regret needs V*. Override `optimal_value` and `gap`, or else `model`, from which they are
    derived on a grid. With neither, runs record reward alone. Set `zooming_dim` and `lipschitz`
    where you know them.
    """

    horizon: int = horizon_field(1)
    model_grid: int | None = Field(
        None,
        description="For a problem with a `model`: the grid's points along each continuous axis. "
        "By default as many as are quick to solve.",
    )

    # The rough cost of a step, for estimates.
    _nanoseconds: ClassVar[float] = 10.0
    _table_bytes: ClassVar[Any] = 0  # The peak memory of an instance.
    # These parameters came after the first release. At these values they are left out of
    # `parameters()`, so that stored runs keep their ids.
    _left_out: ClassVar[dict[str, Scalar]] = {"model_grid": None}

    @to_override
    def setup(self, rng: np.random.Generator) -> None:
        """Draw the instance into attributes. Optional. All agents on a seed get the same one.

        Write `setup(self, rng, episodes)` if the instance depends on K, as in a lower bound.
        """

    @to_override
    def reset(self, rng: np.random.Generator) -> Any:
        """Return the state in which an episode starts. A bandit needs none."""
        raise NotImplementedError

    @to_override
    def step(
        self, stage: int, state: Any, action: Any, rng: np.random.Generator
    ) -> tuple[float, Any]:
        """Play one step, and return the reward and the next state.

        Args:
            stage: The step of the episode, from 0 to H - 1.
            state: A point of `state_space`: a number, or an array if the space has several axes.
            action: A point of `action_space`, likewise.
            rng: The run's generator. Use no other, or runs will not be reproducible.
        """
        raise NotImplementedError

    @to_override
    def optimal_value(self, stage: int, state: Any) -> float:
        """Return V*: the best mean sum of rewards from this stage and state onward."""
        raise NotImplementedError

    @to_override
    def gap(self, stage: int, state: Any, action: Any) -> float:
        """Return V* - Q*: this action's loss against the best, if play is optimal after it."""
        raise NotImplementedError

    @to_override
    def model(self, stage: int, state: Any, action: Any) -> Iterable[tuple[float, float, Any]]:
        """List what `step` may do, as (probability, mean reward, next state)."""
        raise NotImplementedError

    @property
    def state_space(self) -> Space:
        """An `adaq.Box` or `adaq.Discrete`. By default there is no state."""
        return unit_cube(0)

    @property
    def action_space(self) -> Space:
        """An `adaq.Box` or `adaq.Discrete`."""
        raise InputError(f"{self.kind} needs an action_space, such as adaq.Box(0, 1)")

    @property
    def reward_range(self) -> tuple[float, float]:
        """The lowest and the highest reward of one step."""
        return 0.0, 1.0

    @property
    def zooming_dim(self) -> float | None:
        """z in closed form, if one is known."""
        return 0.0 if self._finite else None

    @property
    def lipschitz(self) -> float | None:
        """L of Q* in the max norm, with spaces and rewards rescaled to [0, 1]."""
        return None

    @property
    def covering_dim(self) -> float:
        """d: the number of continuous coordinates."""
        return float((*self.state_levels, *self.action_levels).count(0))

    @property
    def state_levels(self) -> tuple[int, ...]:
        """For each coordinate, how many values it takes; 0 if it is continuous."""
        return self.state_space.levels

    @property
    def action_levels(self) -> tuple[int, ...]:
        return self.action_space.levels

    @property
    def has_gap(self) -> bool:
        """Whether V* is known, and so regret."""
        return self._defines("gap") or (self._defines("model") and points_per_axis(self) > 0)

    def parameters(self) -> dict[str, Scalar]:
        """Return every parameter, defaults included, but for a few that are listed only if set."""
        return {
            k: v for k, v in super().parameters().items() if (k, v) not in self._left_out.items()
        }

    def gap_error(self) -> float:
        """Estimate the error of regret per episode that comes from finding V* on a grid."""
        return self.instance(0)._regret_error() if self._defines("model") else 0.0

    def instance(self, seed: int = 0) -> Instance:
        """Return the instance that every run with this seed faces."""
        return CustomInstance(self, seed)

    def _validate(self) -> None:
        """Raise InputError if the class is incomplete or invalid."""
        self._check_initialised()
        check_spelling(type(self), "compiled", "distance")
        for name in ("state_space", "action_space"):
            space = getattr(self, name)
            if not isinstance(space, Space):
                raise InputError(f"{name} of {self.kind} must be an adaq.Box or adaq.Discrete")
            if space.dim > MAX_DIM:
                raise InputError(f"{name} may have {MAX_DIM} dimensions at most, got {space.dim}")
        if not self.action_dim:
            raise InputError(f"action_space of {self.kind} must have at least one dimension")
        if not 1 <= self.horizon <= MAX_HORIZON:
            raise InputError(f"horizon must be from 1 to {MAX_HORIZON}, got {self.horizon}")
        bounds = np.asarray(self.reward_range, float)
        if bounds.shape != (2,) or not 0 < bounds[1] - bounds[0] < np.inf:
            raise InputError(
                f"reward_range must be (low, high) with low below high, got {self.reward_range}"
            )
        self._validate_methods()
        check_setting(self)

    def _validate_methods(self) -> None:
        if not self._defines("step"):
            raise InputError(f"{self.kind} needs a method step(self, stage, state, action, rng)")
        if self.state_dim and not self._defines("reset"):
            raise InputError(f"{self.kind} has states, so it needs a method reset(self, rng)")
        if self._defines("gap") != self._defines("optimal_value"):
            raise InputError(f"{self.kind} must give both gap and optimal_value, or neither")

    @property
    def _needs_budget(self) -> bool:
        """Whether `setup` takes K. An optional argument of another name is the user's own."""
        if not self._defines("setup"):
            return False
        second = list(inspect.signature(self.setup).parameters.values())[1:2]
        return any(
            p.name == "episodes" or (p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD)
            for p in second
        )

    def _with_budget(self, episodes: int | None) -> Self:
        """Return the problem for runs with this budget: itself, unless its `setup` takes K."""
        if episodes is None or not self._needs_budget:
            return self
        told = copy.copy(self)
        vars(told)[BUDGET] = episodes
        return told

    @property
    def _custom(self) -> bool:
        """Whether the dynamics are Python methods, and not a built-in problem's compiled ones."""
        return type(self).instance is Problem.instance

    @property
    def _finite(self) -> bool:
        return self.state_space.finite and self.action_space.finite

    @property
    def _candidates(self) -> int:
        """How many start states an adversary may choose from in each episode."""
        return 1

    # A subclass may declare state_dim and action_dim as parameters, which a property would hide.
    if TYPE_CHECKING:
        state_dim: int = 0
        action_dim: int = 0
    else:

        def __getattr__(self, name):
            if name in ("state_dim", "action_dim"):
                return getattr(self, name.replace("dim", "space")).dim
            # Repeat the lookup, so that an AttributeError inside a property shows its real cause.
            return object.__getattribute__(self, name)


class BuiltInProblem(Problem):
    """A problem that is written as compiled `Dynamics`, and whose V* is known."""

    model_grid: ClassVar[None] = None  # type: ignore[misc]  # Not a parameter here.
    _left_out: ClassVar[dict[str, Scalar]] = {}

    @property
    def has_gap(self) -> bool:
        return True

    def _validate_methods(self) -> None:
        self._refuse_overrides("Problem", "setup", "reset", "step", "gap", "optimal_value", "model")
