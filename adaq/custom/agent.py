"""Running a user's agent as a `Rule`: compiled where Numba can, and in Python where it cannot."""

import math
from collections.abc import Mapping
from dataclasses import fields
from functools import cache, partial
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from adaq.algorithms.agent import Agent, Task
from adaq.algorithms.contract import Core, Rule
from adaq.custom import saving
from adaq.custom.code.locations import at, defined_at
from adaq.custom.compiling import freezing
from adaq.custom.compiling.freezing import checked
from adaq.custom.compiling.points import store
from adaq.custom.compiling.reasons import slow_note
from adaq.engine.calls import Buffers, Callee, ask, new_buffers
from adaq.engine.jit import Floats, compiled, copy
from adaq.engine.kernel import Body, PythonKernel
from adaq.engine.memory import Arrays
from adaq.errors import InputError
from adaq.mdps.problem import Problem

ENTRIES = ("value", "act", "observe")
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


class Memory(NamedTuple):
    user: Any
    rng: np.random.Generator
    buffers: Buffers


@checked
def _user_value(m: Memory) -> None:
    m.buffers.io.value = m.user.value(m.buffers.io.stage, m.buffers.state)
    if math.isnan(m.buffers.io.value):
        raise ValueError("value returned NaN")


@checked
def _no_value(m: Memory) -> None:
    pass


@cache
def _serve(value: Any) -> Body:
    def serve(m: Memory, operation: int) -> None:
        io, x, a, x_next = m.buffers
        io.operation = operation
        if operation == ACT:
            store(m.user.act(io.stage, x, m.rng), a)
        elif operation == OBSERVE:
            m.user.observe(io.stage, x, a, io.reward, x_next)
        else:
            value(m)
        io.done = True

    return checked(serve)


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
    """One run's copy of a user's agent, called as ordinary Python."""

    def __init__(
        self, agent: Agent, problem: Problem, episodes: int, rng: np.random.Generator
    ) -> None:
        user: Any = agent._for_a_run()
        self.user = user
        self.rng, self._action_dim = rng, problem.action_dim
        dims = problem.state_dim, problem.action_dim
        levels = problem.state_levels, problem.action_levels
        self._task = _WatchedTask(problem.horizon, *dims, *levels, episodes)
        if agent._defines("setup"):
            user.setup(self._task)

    @property
    def read_budget(self) -> bool:
        """Whether the agent has read `task.episodes` so far."""
        return hasattr(self._task, "was_read")

    # The user gets copies of the points, and may keep them.
    def act(self, stage: int, x: Floats) -> Any:
        action = self.user.act(stage, np.array(x), self.rng)
        if action is None or np.size(action) != self._action_dim:
            place = at(defined_at(self.user.act))
            raise InputError(f"act must return {self._action_dim} number(s), got {action!r}{place}")
        return action

    def observe(self, stage: int, x: Floats, a: Floats, reward: float, x_next: Floats) -> None:
        self.user.observe(stage, np.array(x), np.array(a), reward, np.array(x_next))

    def value(self, stage: int, x: Floats) -> float:
        value: float = self.user.value(stage, np.array(x))
        if value is None or math.isnan(value):
            raise InputError(f"value returned NaN{at(defined_at(self.user.value))}")
        return value

    def serve(self, buffers: Buffers, operation: int) -> None:
        (io, x, a, x_next), stage = buffers, int(buffers.io["stage"])
        io["operation"] = operation
        if operation == ACT:
            a[:] = self.act(stage, x)
        elif operation == OBSERVE:
            self.observe(stage, x, a, float(io["reward"]), x_next)
        else:
            io["value"] = self.value(stage, x)
        io["done"] = True


class CustomCore(Core):
    def __init__(
        self, agent: Agent, problem: Problem, episodes: int, rng: np.random.Generator
    ) -> None:
        self.plain = PlainAgent(agent, problem, episodes, rng)
        self._user, self._rng = self.plain.user, rng
        self._buffers = new_buffers(problem.state_dim, problem.action_dim)
        self.has_value = agent._defines("value")
        super().__init__(RULE, self._bind())

    def _bind(self, reason: str | None = None) -> _Caller:
        """Compile the agent, unless there is a reason to leave it in Python."""
        self._frozen = freezing.Frozen(self._user, ENTRIES)
        body = _serve(_user_value if self.has_value else _no_value)
        kernel = reason or self._frozen.compile(
            body, lambda it: Memory(it, self._rng, self._buffers)
        )
        self.notes = freezing.randomness_notes(self._user, ENTRIES)
        if isinstance(kernel, str):
            self.notes += (slow_note(self._user.kind, kernel),)
            kernel = PythonKernel(self.plain.serve, self._buffers)
        self._kernel = kernel
        return _Caller(Callee(kernel.link, self._buffers), int(self.has_value))

    def leave_in_python(self, reason: str) -> None:
        """Do without the compiled code. What it has assigned is lost unless thawed first."""
        self.memory = self._bind(reason)

    def prepare_for_single_steps(self) -> None:
        """Do without compiled code that may need Python: steps made by hand cannot be replayed."""
        if self._frozen.may_need_python and not isinstance(self._kernel, PythonKernel):
            self._frozen.thaw()
            self.leave_in_python("its Learner was called step by step")

    def failed_call(self) -> tuple[int, bool] | None:
        """Return the stage at which a method raised, and whether that method was `observe`."""
        io = self._buffers.io
        return None if io["done"] else (int(io["stage"]), bool(io["operation"] == OBSERVE))

    def locate(self, error: BaseException) -> str:
        """Say where compiled code raised `error`."""
        operation = int(self._buffers.io["operation"])
        call = partial(self.plain.serve, self._buffers, operation)
        if isinstance(self._kernel, PythonKernel):
            return ""
        return self._frozen.locate(error, call, getattr(self._user, ENTRIES[operation]))

    @property
    def can_save(self) -> bool:  # type: ignore[override]
        return saving.can_save(self._user)

    def save(self) -> Arrays:
        self._frozen.thaw()
        return saving.save(self._user, self._rng, "agent")

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        saving.restore(self._user, self._rng, "agent", arrays)
        self.memory = self._bind()
