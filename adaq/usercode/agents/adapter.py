"""Running a user's agent, or a variant of a built-in one: compiled if it can be, or in Python."""

import math
from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from adaq.algorithms.agent import Agent
from adaq.algorithms.running import ENTRIES, NoCells, Running
from adaq.base.task import RunTask
from adaq.compiler.runner import Runner, Server
from adaq.engine.calls import Callee, ask, new_buffers
from adaq.engine.copying import independent
from adaq.engine.frozen import frozen_class
from adaq.engine.jit import Floats, copy, in_machine_code
from adaq.engine.memory import Arrays, bytes_of
from adaq.errors import InputError
from adaq.errors.locations import at, defined_at
from adaq.mdps.problem import Problem
from adaq.partitions.partition import Partition
from adaq.usercode import saving
from adaq.usercode.notes import notes_on, wants_compiling

VALUE, ACT, OBSERVE, COUNT = range(4)


class _Caller:
    """Stands in the episode loop for a user's agent, and passes each call on to its kernel."""

    agent: Callee
    has_value: int

    def _send(self, operation: int, stage: int, state: Floats) -> bool:
        """Return whether the call succeeded. After an exception, skip all later calls."""
        if not self.agent.buffers.io.done:
            return False
        copy(state, self.agent.buffers.state)
        return ask(self.agent, operation, stage)

    def value(self, stage: int, state: Floats) -> float:
        if self.has_value:
            self._send(VALUE, stage, state)
        return float(self.agent.buffers.io.value)

    def act(self, stage: int, state: Floats, rng: Any) -> Any:
        done = self._send(ACT, stage, state)
        copy(self.agent.buffers.action, rng.action)
        if not done:
            rng.action[0] = math.nan  # This stops the loop.
        return rng.action

    def observe(
        self, stage: int, state: Floats, action: Floats, reward: float, next_state: Floats
    ) -> None:
        copy(action, self.agent.buffers.action)
        copy(next_state, self.agent.buffers.next_state)
        self.agent.buffers.io.reward = reward
        self._send(OBSERVE, stage, state)

    def _count(self) -> int:
        self._send(COUNT, 0, self.agent.buffers.state)
        return int(self.agent.buffers.io.cells)


_CALLER = frozen_class((_Caller, NoCells), ("agent", "has_value"), frozenset({*ENTRIES, "_send"}))


class PlainAgent(Server):
    """One run's copy of a user's agent. `serve` is compiled with it, or run as Python."""

    def __init__(
        self, agent: Agent, problem: Problem, episodes: int, rng: np.random.Generator
    ) -> None:
        user: Any = agent._for_a_run()
        self.user = user
        self.rng = rng
        self._task = RunTask.of(problem, episodes)
        self.buffers = new_buffers(problem.state_dim, problem.action_dim)
        self.has_value = agent._defines("value")
        if agent._defines("setup"):
            user.setup(self._task)
        if agent._built_in_base() is not Agent and "partition" not in vars(user):
            place = at(defined_at(user.setup))
            raise InputError(f"the setup of {agent.kind} must call super().setup(task){place}")
        self.count()

    @property
    def read_budget(self) -> bool:
        """Whether the agent has read `task.episodes` so far."""
        return hasattr(self._task, "was_read")

    def count(self) -> int:
        """Count the cells that can be played, in all of the agent's partitions."""
        if not in_machine_code():  # Compiled code cannot create a Partition.
            held = (v if isinstance(v, list | tuple) else [v] for v in vars(self.user).values())
            found = (each for values in held for each in values if isinstance(each, Partition))
            self.partitions = tuple(dict.fromkeys(found))
        return sum([partition._count() for partition in self.partitions])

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
        elif operation == COUNT:
            io["cells"] = self.count()
        elif self.has_value:
            io["value"] = self.value(stage, x)
        io["done"] = True


class Custom(Running):
    def __init__(
        self, agent: Agent, problem: Problem, episodes: int, rng: np.random.Generator
    ) -> None:
        self.plain = PlainAgent(agent, problem, episodes, rng)
        super().__init__(agent, problem, rng)
        self._start()

    @property
    def _user(self) -> Any:
        return self.plain.user

    def trained(self, task: RunTask) -> Any:
        self.runner.copy_back()
        return independent(self._user, {RunTask: task})

    def copy(self, task: RunTask) -> Self:
        self.runner.copy_back()
        clone = super().copy(task)
        clone.plain = independent(self.plain, {RunTask: task})
        clone._start()
        return clone

    def reseed(self, rng: np.random.Generator) -> None:
        super().reseed(rng)
        self.plain.rng.bit_generator.state = rng.bit_generator.state

    def _start(self) -> None:
        self.runner = Runner(self.plain, type(self._user), compiles=wants_compiling(self._user))
        callee = Callee(self.runner.link, self.plain.buffers)
        self.memory = _CALLER((callee, int(self.has_value)))

    def _structures(self) -> Sequence[Any]:
        """An agent with `act` or `observe` of its own may learn from any action."""
        own = {"act", "observe"}.intersection(self._user._overrides())
        free = [SimpleNamespace(_allows=NoCells()._allows)] if own else []
        self.plain.count()
        return [*free, *self.plain.partitions] if len(self.plain.partitions) == 1 else free

    def size(self) -> int:
        return sum(bytes_of(partition._arrays) for partition in self.plain.partitions)

    @property
    def notes(self) -> list[str]:  # type: ignore[override]
        return notes_on(self._user, self.runner.why_slow)

    @property
    def read_budget(self) -> bool:  # type: ignore[override]
        self.runner.copy_back()
        return self.plain.read_budget

    def failed_call(self) -> tuple[int, bool] | None:
        """Return the stage at which a method raised, and whether the loop has ended that episode.

        The loop notices the error only when it next asks for an action.
        """
        io = self.plain.buffers.io
        last = io["operation"] == OBSERVE and io["stage"] == self.plain._task.horizon - 1
        return None if io["done"] else (int(io["stage"]), bool(last))

    @property
    def can_save(self) -> bool:  # type: ignore[override]
        return not saving.obstacle(self._user)

    def save(self) -> Arrays:
        self.runner.copy_back()
        return saving.save(self._user, self.plain.rng, "agent")

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        saving.restore(self._user, self.plain.rng, "agent", arrays, self.plain._task)
        self.plain.count()
        self._start()
