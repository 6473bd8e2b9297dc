"""Running a user's problem: compiled where Numba can, and in Python where it cannot.

`problem` is always an `adaq.Problem`. That class imports this file, so it is not named here.
"""

import math
from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from adaq.custom import grid, saving
from adaq.custom.code.locations import at, defined_at
from adaq.custom.compiling import freezing
from adaq.custom.compiling.arithmetic import NeedsPythonError
from adaq.custom.compiling.freezing import checked
from adaq.custom.compiling.points import Axes, axes_of, from_unit, reader, store, to_unit
from adaq.custom.compiling.reasons import slow_note
from adaq.custom.grid_error import regret_error
from adaq.engine.calls import JUDGE, RESET, STEP, Buffers
from adaq.engine.jit import Floats, call
from adaq.engine.kernel import Body, Kernel, Link, PythonKernel
from adaq.engine.memory import Arrays, vector
from adaq.engine.rng import Purpose, generator
from adaq.errors import InputError
from adaq.mdps.instance import Instance
from adaq.spaces import Space

ENTRIES = ("reset", "step", "gap", "optimal_value")


class Memory(NamedTuple):
    user: Any
    rng: np.random.Generator
    buffers: Buffers
    states: Axes  # Its point is the state as the user last gave it, so no rounding creeps in.
    actions: Axes
    reward: Floats  # In the user's units.
    low: float
    high: float
    horizon: int
    grid: Link


@checked
def _user_reset(m: Memory) -> None:
    store(m.user.reset(m.rng), m.states.point)


@checked
def _no_reset(m: Memory) -> None:
    pass


@checked
def _user_judge(m: Memory, state: Any, action: Any) -> None:
    io, span = m.buffers.io, m.high - m.low
    io.value = (m.user.optimal_value(io.stage, state) - m.low * (m.horizon - io.stage)) / span
    io.gap = m.user.gap(io.stage, state, action) / span


@checked
def _grid_judge(m: Memory, state: Any, action: Any) -> None:
    call(m.grid, JUDGE)


@checked
def _no_judge(m: Memory, state: Any, action: Any) -> None:
    pass


@cache
def _serve(read_state: Any, read_action: Any, reset: Any, judge: Any) -> Body:
    def serve(m: Memory, operation: int) -> None:
        io, x, a, x_next = m.buffers
        io.operation = operation
        if operation == RESET:
            reset(m)
            to_unit(m.states, x)
            io.done = True
            return
        if operation == JUDGE:
            from_unit(m.states, x)
        from_unit(m.actions, a)
        judge(m, read_state(m.states), read_action(m.actions))
        if operation == JUDGE:
            io.done = True
            return
        reward, state = m.user.step(io.stage, read_state(m.states), read_action(m.actions), m.rng)
        store(state, m.states.point)
        to_unit(m.states, x_next)
        m.reward[0] = reward
        inside = m.low <= reward <= m.high
        io.reward = (reward - m.low) / (m.high - m.low) if inside else math.nan
        io.done = True

    return checked(serve)


def set_up(problem: Any, seed: int) -> Any:
    """Return the copy of a problem that a run of this seed works on, with its instance drawn."""
    problem._validate()
    user: Any = problem._for_a_run()
    if problem._defines("setup"):
        user.setup(generator(seed, Purpose.INSTANCE))
        for name in ("horizon", "state_space", "action_space", "reward_range"):
            before, after = (_comparable(getattr(each, name)) for each in (problem, user))
            if before != after:
                raise InputError(
                    f"setup must not change {name}, which agents are told beforehand"
                    f"{at(defined_at(user.setup))}. Set it in the class, or make it a property"
                )
    return user


def _comparable(value: Any) -> Any:
    return repr(value) if isinstance(value, Space) else np.ravel(value).tolist()


class CustomInstance(Instance):
    """A `plain` one is for the checks: it compiles nothing, and solves no model."""

    def __init__(self, problem: Any, seed: int, *, plain: bool = False) -> None:
        user = self._user = set_up(problem, seed)
        super().__init__(problem.state_dim, problem.action_dim, problem.horizon)
        self._states, self._actions = problem.state_space, problem.action_space
        self._low, self._high = map(float, problem.reward_range)
        self._rng = generator(seed, Purpose.ENVIRONMENT)
        self._state: Any = None
        self._grid: Kernel | None = None
        self._memory: Memory | None = None
        self._solution: grid.Solution | None = None
        self._exact = problem._defines("gap")
        self.has_gap = self._exact if plain else problem.has_gap
        drawn = problem._defines("setup")
        if self.has_gap and not self._exact:
            solution = grid.solve(user) if drawn else grid.solve_once(problem, problem._as_it_is())
            self._solution = solution
            self._grid, self.error = solution.kernel(self.buffers), solution.error
        if plain:
            self.kernel = PythonKernel(self._serve_in_python, None)
        else:
            self._bind()

    def leave_in_python(self, reason: str) -> None:
        self._bind(reason)

    def _bind(self, reason: str | None = None) -> None:
        """Compile the problem, unless there is a reason to leave it in Python."""
        user = self._user
        self.notes = freezing.randomness_notes(user, ENTRIES)
        if user._defines("model") and not self.has_gap:
            self.notes += (f"{user.kind} is too large for a grid, so runs record reward alone",)
            if finest := grid.finest_grid(user):
                self.notes += (
                    f"{user.kind} gets regret if you set model_grid, to {finest} at most",
                )
        self._memory = None
        self.kernel = PythonKernel(self._serve_in_python, None)
        if reason or user._built_in():
            self.notes += (slow_note(user.kind, reason or "it calls a Python library"),)
            return
        self._frozen = freezing.Frozen(user, ENTRIES)
        memory = Memory(
            None,
            self._rng,
            self.buffers,
            axes_of(self._states),
            axes_of(self._actions),
            vector(1),
            self._low,
            self._high,
            self._horizon,
            self._grid.link if self._grid else Link(0, 0),
        )
        judge = _user_judge if self._exact else _grid_judge if self._grid else _no_judge
        reset = _user_reset if self._states.dim else _no_reset
        body = _serve(reader(self._states), reader(self._actions), reset, judge)
        kernel = self._frozen.compile(body, lambda it: memory._replace(user=it))
        if isinstance(kernel, str):
            self.notes += (slow_note(user.kind, kernel),)
        else:
            self.kernel, self._memory = kernel, memory

    def _judge(self, stage: int, states: ArrayLike, actions: ArrayLike) -> Any:
        try:
            return super()._judge(stage, states, actions)
        except NeedsPythonError as reason:
            self._frozen.thaw()
            self.leave_in_python(str(reason))
            return super()._judge(stage, states, actions)

    def _take(self, state: Any, start: bool, reward: float = math.nan) -> None:
        """Check what `reset` or `step` returned, and keep the state."""
        try:
            if not (start or self._low <= reward <= self._high):
                raise InputError(
                    f"the reward must be from {self._low} to {self._high}, got {reward}"
                )
            unit = self._states.to_unit(state, "the start state" if start else "the next state")
        except InputError as error:
            method = self._user.reset if start else self._user.step
            raise InputError(f"{error}{at(defined_at(method))}") from None
        (self.buffers.state if start else self.buffers.next_state)[:] = unit
        self._state = self._states.typed(state)

    def locate(self, error: BaseException) -> str:
        if self._memory is None:
            return ""
        operation = int(self.buffers.io["operation"])
        state, stage = np.array(self._memory.states.point), self.buffers.io["stage"].item()

        def call() -> None:
            self._state, self.buffers.io["stage"] = self._states.typed(state), stage
            self._serve_in_python(None, operation)

        method = self._user.reset if operation == RESET else self._user.step
        return self._frozen.locate(error, call, method)

    def _serve_in_python(self, memory: None, operation: int) -> None:
        (io, x, a, _), user, span = self.buffers, self._user, self._high - self._low
        if operation == RESET:
            self._take(user.reset(self._rng) if user._defines("reset") else None, start=True)
        else:
            stage, action = int(io["stage"]), self._actions.from_unit(a)
            state = self._states.from_unit(x) if operation == JUDGE else self._state
            if self._exact:
                least = self._low * (self._horizon - stage)
                io["value"] = (user.optimal_value(stage, state) - least) / span
                io["gap"] = user.gap(stage, state, action) / span
            elif self._grid:
                self._grid(JUDGE)
            if operation == STEP:
                result = user.step(stage, state, action, self._rng)
                if not isinstance(result, tuple | list) or len(result) != 2 or np.ndim(result[0]):
                    place = at(defined_at(user.step))
                    raise InputError(
                        f"step must return (reward, next_state), got {result!r}{place}"
                    )
                self._take(result[1], start=False, reward=result[0])
                io["reward"] = (float(result[0]) - self._low) / span
        io["done"] = True

    def _regret_error(self) -> float:
        return regret_error(self._user, self._solution) if self._solution else 0.0

    def explain(self, start: bool) -> str:
        if (memory := self._memory) is not None:
            try:
                self._take(np.asarray(memory.states.point), start, float(memory.reward[0]))
            except InputError as error:
                return str(error)
        span, io = self._high - self._low, self.buffers.io
        got = f"{io['gap'] * span} and {io['value'] * span}"
        culprit = getattr(self._user, "optimal_value" if np.isfinite(io["gap"]) else "gap", None)
        return f"the gap and V* must be finite, got {got}{at(defined_at(culprit))}"

    @property
    def can_save(self) -> bool:  # type: ignore[override]
        return self._user._built_in() or saving.can_save(self._user)

    def reseed(self, seed: int) -> None:
        self._rng.bit_generator.state = generator(seed, Purpose.ENVIRONMENT).bit_generator.state

    def save(self) -> Arrays:
        if self._memory is not None:
            self._frozen.thaw()
        # A Gymnasium environment is seeded anew in each episode, so it carries nothing over.
        return saving.save(None if self._user._built_in() else self._user, self._rng, "problem")

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        saving.restore(self._user, self._rng, "problem", arrays)
        self._bind()
