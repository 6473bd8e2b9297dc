"""What `Run.instance` gives: one seed's problem, which always has `step`, `gap` and the rest."""

from typing import Any

import numpy as np

from adaq.base.instance import Instance
from adaq.engine.calls import JUDGE
from adaq.engine.copying import independent
from adaq.errors import InputError
from adaq.mdps.problem import Problem
from adaq.usercode.problems.adapter import CustomInstance


class DrawnProblem:
    """A problem as one seed drew it. States, actions and rewards are in its own units.

    It also has the problem's parameters and spaces, and all that its `setup` has made.

    >>> import adaq
    >>> river = adaq.Run(adaq.RiverSwim(horizon=1), adaq.Tabular(), 10).instance
    >>> river.optimal_value(0, 0), river.gap(0, 0, 1)
    (0.005, 0.005)
    """

    __slots__ = ("_instance", "_problem")
    _instance: Instance
    _problem: Any

    def __init__(self, problem: Problem, instance: Instance) -> None:
        own = instance._user if isinstance(instance, CustomInstance) else independent(problem)
        object.__setattr__(self, "_problem", own)
        object.__setattr__(self, "_instance", instance)

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_problem"), name)

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self._problem, name, value)

    def reset(self, rng: np.random.Generator) -> Any:
        """Draw the state in which an episode starts."""
        if self._problem._defines("reset"):
            return self._problem.reset(rng)
        self._instance.reseed(int(rng.integers(1 << 62)))
        return self._problem.state_space.from_unit(self._instance.start())

    def step(self, stage: int, state: Any, action: Any, rng: np.random.Generator) -> Any:
        """Play one step, and return the reward and the next state."""
        if self._problem._defines("step"):
            return self._problem.step(stage, state, action, rng)
        self._instance.reseed(int(rng.integers(1 << 62)))
        reward, x_next = self._instance.move(stage, self._select(stage, state, action))
        low, high = self._problem.reward_range
        return low + reward * (high - low), self._problem.state_space.from_unit(x_next)

    def gap(self, stage: int, state: Any, action: Any) -> float:
        """Return V* - Q*."""
        if self._problem._defines("gap"):
            return float(self._problem.gap(stage, state, action))
        return self._judge(stage, state, action, "gap")

    def optimal_value(self, stage: int, state: Any) -> float:
        """Return V*."""
        problem = self._problem
        if problem._defines("optimal_value"):
            return float(problem.optimal_value(stage, state))
        any_action = problem.action_space.from_unit(np.zeros(problem.action_dim))
        least = problem.reward_range[0] * (problem.horizon - stage)
        return float(least + self._judge(stage, state, any_action, "value"))

    def _judge(self, stage: int, state: Any, action: Any, what: str) -> float:
        if not self._instance.has_gap:
            raise InputError("this problem gives no gap and no model, so its V* is unknown")
        self._select(stage, state, action)
        self._instance._ask(JUDGE, stage)
        low, high = self._problem.reward_range
        return float(self._instance.buffers.io[what] * (high - low))

    def _select(self, stage: int, state: Any, action: Any) -> Any:
        """Put a state and an action in the instance's buffers, and return the action there."""
        problem, buffers = self._problem, self._instance.buffers
        if not 0 <= stage < problem.horizon:
            raise InputError(f"stage must be from 0 to {problem.horizon - 1}, got {stage}")
        buffers.state[:] = problem.state_space.to_unit(state, "state")
        buffers.action[:] = problem.action_space.to_unit(action, "action")
        return buffers.action
