"""Running a user's agent as a `Rule`: compiled where it can be, and else in Python."""

import math
from collections.abc import Mapping
from dataclasses import fields
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from adaq.algorithms.agent import Agent, Task
from adaq.algorithms.contract import Core, Rule
from adaq.compiler.runner import Runner
from adaq.custom import saving
from adaq.custom.notes import notes_on, wants_compiling
from adaq.engine.calls import Callee, ask, new_buffers
from adaq.engine.jit import Floats, compiled, copy
from adaq.engine.memory import Arrays
from adaq.errors import InputError
from adaq.errors.locations import at, defined_at
from adaq.mdps.problem import Problem

VALUE, ACT, OBSERVE = range(3)


class _Caller(NamedTuple):
    """The memory of the rule below, which passes each call on to the user's agent."""

    agent: Callee
    has_value: int


@compiled
def _send(m: _Caller, operation: int, h: int, x: Floats) -> bool:
    """Call the user's code, and return whether that went well. After an exception, call no more."""
    if not m.agent.buffers.io.done:
        return False
    copy(x, m.agent.buffers.state)
    return ask(m.agent, operation, h)


@compiled
def _select(m: _Caller, h: int, x: Floats) -> float:
    if m.has_value:
        _send(m, VALUE, h, x)
    return float(m.agent.buffers.io.value)


@compiled
def _act(m: _Caller, h: int, x: Floats, a: Floats) -> None:
    done = _send(m, ACT, h, x)
    copy(m.agent.buffers.action, a)
    if not done:
        a[0] = math.nan  # This stops the loop.


@compiled
def _update(
    m: _Caller, h: int, x: Floats, a: Floats, reward: float, x_next: Floats, v_next: float
) -> None:
    copy(a, m.agent.buffers.action)
    copy(x_next, m.agent.buffers.next_state)
    m.agent.buffers.io.reward = reward
    _send(m, OBSERVE, h, x)


RULE = Rule(_select, _act, _update)


class _WatchedTask(Task):
    """Notes whether the budget is read, however late."""

    __slots__ = ("was_read",)

    def __getattribute__(self, name: str) -> Any:
        if name in ("episodes", "__dict__"):
            object.__setattr__(self, "was_read", True)
        return object.__getattribute__(self, name)

    # Printing or copying the task tells the rule nothing.
    def __repr__(self) -> str:
        return repr(Task(*(object.__getattribute__(self, field.name) for field in fields(Task))))

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, _: object) -> Self:
        return self


class PlainAgent:
    """One run's copy of a user's agent. `serve` is compiled with it, or run as it stands."""

    def __init__(
        self, agent: Agent, problem: Problem, episodes: int, rng: np.random.Generator
    ) -> None:
        user: Any = agent._for_a_run()
        self.user = user
        self.rng = rng
        dims = problem.state_dim, problem.action_dim
        levels = problem.state_levels, problem.action_levels
        self._task = _WatchedTask(problem.horizon, *dims, *levels, episodes)
        self.buffers, self.has_value = new_buffers(*dims), agent._defines("value")
        if agent._defines("setup"):
            user.setup(self._task)

    @property
    def read_budget(self) -> bool:
        """Whether the agent has read `task.episodes` so far."""
        return hasattr(self._task, "was_read")

    # The user gets copies of the points, and may keep them.
    def act(self, stage: int, x: Floats) -> Any:
        action = self.user.act(stage, np.array(x), self.rng)
        if action is None or np.size(action) != len(self.buffers.action):
            place = at(defined_at(self.user.act))
            raise InputError(
                f"act must return {len(self.buffers.action)} number(s), got {action!r}{place}"
            )
        return action

    def observe(self, stage: int, x: Floats, a: Floats, reward: float, x_next: Floats) -> None:
        self.user.observe(stage, np.array(x), np.array(a), reward, np.array(x_next))

    def value(self, stage: int, x: Floats) -> float:
        value: float = self.user.value(stage, np.array(x))
        if value is None or math.isnan(value):
            raise InputError(f"value returned NaN{at(defined_at(self.user.value))}")
        return value

    def serve(self, operation: int) -> None:
        io, x, a, x_next = self.buffers
        stage = int(io["stage"])
        io["operation"] = operation
        if operation == ACT:
            a[:] = self.act(stage, x)
        elif operation == OBSERVE:
            self.observe(stage, x, a, float(io["reward"]), x_next)
        elif self.has_value:
            io["value"] = self.value(stage, x)
        io["done"] = True


class CustomCore(Core):
    def __init__(
        self, agent: Agent, problem: Problem, episodes: int, rng: np.random.Generator
    ) -> None:
        self.plain = PlainAgent(agent, problem, episodes, rng)
        self._user, self._rng, self._buffers = self.plain.user, rng, self.plain.buffers
        self.has_value = self.plain.has_value
        self.runner = Runner(self.plain, type(agent), compiles=wants_compiling(agent))
        super().__init__(
            RULE, _Caller(Callee(self.runner.link, self._buffers), int(self.has_value))
        )

    @property
    def notes(self) -> list[str]:  # type: ignore[override]
        return notes_on(self._user, self.runner.why_slow)

    @property
    def read_budget(self) -> bool:
        self.runner.copy_back()
        return self.plain.read_budget

    def failed_call(self) -> tuple[int, bool] | None:
        """Return the stage at which a method raised, and whether that method was `observe`."""
        io = self._buffers.io
        return None if io["done"] else (int(io["stage"]), bool(io["operation"] == OBSERVE))

    @property
    def can_save(self) -> bool:  # type: ignore[override]
        return saving.can_save(self._user)

    def save(self) -> Arrays:
        self.runner.copy_back()
        return saving.save(self._user, self._rng, "agent")

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        saving.restore(self._user, self._rng, "agent", arrays)
        self.runner.reload()
