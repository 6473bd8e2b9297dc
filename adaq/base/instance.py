"""One draw of a problem: the MDP that runs with a given seed face."""

import copy
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from adaq.engine.calls import BY_CALLS, RESET, STEP, Callee, judge_by_call, kernel_of, new_buffers
from adaq.engine.copying import independent
from adaq.engine.dynamics import Dynamics
from adaq.engine.jit import Floats, compiled
from adaq.engine.kernel import Kernel, raising
from adaq.engine.memory import Arrays, arrays_of, restored
from adaq.engine.rng import Purpose, generator, stream_of
from adaq.errors import InputError, RunError


class _Batch(NamedTuple):
    problem: Callee
    states: Floats
    actions: Floats
    values: Floats
    gaps: Floats


@compiled
def _judge_all(batch: _Batch, h: int) -> None:
    for i in range(len(batch.gaps)):
        x, a = batch.states[i], batch.actions[i]
        sound, batch.values[i], batch.gaps[i] = judge_by_call(batch.problem, h, x, a)
        if not sound:
            return


class Instance:
    """V* and the gap of one instance, with spaces and rewards rescaled to [0, 1]."""

    kernel: Kernel
    has_gap = True
    error = 0.0
    can_save = True
    checks_model = False  # Whether a run calls `check_model`, before each checkpoint's episode.
    notes: Sequence[str] = ()

    def __init__(self, state_dim: int, action_dim: int, horizon: int) -> None:
        self.buffers = new_buffers(state_dim, action_dim)
        self._horizon = horizon

    def dynamics(self) -> tuple[Dynamics, Any]:
        """Return the problem as the episode loop calls it, and its memory."""
        return BY_CALLS, Callee(self.kernel.link, self.buffers)

    def gap(self, stage: int, states: ArrayLike, actions: ArrayLike) -> Floats:
        """Return gap_h at each row of `states` and `actions`. Stages count from 0."""
        return self._judge(stage, states, actions).gaps

    def value(self, stage: int, states: ArrayLike) -> Floats:
        """Return V*_h at each row of `states`."""
        states = np.asarray(states)
        actions = np.full((len(states), len(self.buffers.action)), 0.5)
        return self._judge(stage, states, actions).values

    def _judge(self, stage: int, states: ArrayLike, actions: ArrayLike) -> _Batch:
        if not self.has_gap:
            raise InputError("this problem gives no gap and no model, so its V* is unknown")
        if not 0 <= stage < self._horizon:
            raise InputError(f"stage must be from 0 to {self._horizon - 1}, got {stage}")
        a = _points(actions, "actions", len(self.buffers.action))
        x = _points(states, "states", len(self.buffers.state))
        if len(x) != len(a):
            raise InputError(f"got {len(x)} states but {len(a)} actions")
        batch = _Batch(
            Callee(self.kernel.link, self.buffers), x, a, np.empty(len(a)), np.empty(len(a))
        )
        with raising():
            Kernel(_judge_all, batch)(int(stage))
        if not np.isfinite(batch.gaps + batch.values).all():
            raise RunError(f"the gap or V* is not a finite number at stage {stage}")
        return batch

    def start(self) -> Floats:
        """Begin an episode from Python, and return its state. The buffers keep it for `move`."""
        self._ask(RESET, 0)
        return np.array(self.buffers.state)

    def move(self, stage: int, action: Floats) -> tuple[float, Floats]:
        """Play one step from Python, and return its reward and the next state."""
        self.buffers.action[:] = action
        self._ask(STEP, stage)
        return float(self.buffers.io["reward"]), np.array(self.buffers.state)

    def _ask(self, operation: int, stage: int) -> None:
        io, x, _, x_next = self.buffers
        io["stage"] = stage
        with raising():
            self.kernel(operation)
        if operation == STEP:
            x[:] = x_next
        numbers = io["reward"] + io["gap"] + io["value"] if operation == STEP else 0.0
        if not math.isfinite(numbers + x.sum()):
            raise RunError(self.explain(start=operation == RESET))

    def check_model(self, episode: int) -> None:
        """Raise InputError if a user's model is no longer the one from which V* was computed."""

    def _regret_error(self) -> float:
        """Estimate the error of regret per episode, where V* comes from a user's model."""
        return 0.0

    def explain(self, start: bool) -> str:
        """Say what was wrong with the start state or the step that is in the buffers."""
        return "the problem gave a value outside its range"

    def copy(self, *, whole: bool = True) -> Self:
        """Return a copy to play on. With `whole=False`, it shares a built-in problem's tables."""
        clone = copy.copy(self)
        clone.buffers = new_buffers(len(self.buffers.state), len(self.buffers.action))
        return clone

    def close(self) -> None:
        """Release any external resources. The instance may still be used afterwards."""

    def reseed(self, seed: int) -> None:
        """Restart the environment's random stream from another seed."""
        raise NotImplementedError

    def save(self) -> Arrays:
        raise NotImplementedError

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        raise NotImplementedError


class CompiledInstance(Instance):
    def __init__(self, problem: Any, dynamics: Dynamics, memory: Any) -> None:
        super().__init__(problem.state_dim, problem.action_dim, problem.horizon)
        self.memory, self._dynamics = memory, dynamics

    @cached_property
    def kernel(self) -> Kernel:  # type: ignore[override]
        return kernel_of(self._dynamics, self.memory, self.buffers)

    def dynamics(self) -> tuple[Dynamics, Any]:
        return self._dynamics, self.memory

    def copy(self, *, whole: bool = True) -> Self:
        clone = super().copy()
        vars(clone).pop("kernel", None)
        clone.memory = independent(self.memory) if whole else _with_own_streams(self.memory)
        return clone

    def reseed(self, seed: int) -> None:
        for stream in self.save().values():  # Nothing else in a built-in problem changes.
            stream[:] = stream_of(generator(seed, Purpose.ENVIRONMENT))

    def save(self) -> Arrays:
        return arrays_of(self.memory, "problem")

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        restored(self.memory, "problem", arrays)


def _with_own_streams(memory: Any) -> Any:
    if isinstance(memory, tuple):
        return memory._make(map(_with_own_streams, memory))  # type: ignore[attr-defined]
    return memory.copy() if isinstance(memory, np.ndarray) and memory.flags.writeable else memory


def _points(points: ArrayLike, name: str, dim: int) -> Floats:
    array = np.ascontiguousarray(points, np.float64)
    if array.ndim == 1 and dim == 1:
        array = array[:, None]
    if array.ndim != 2 or array.shape[1] != dim:
        raise InputError(f"{name} must have the shape (n, {dim}), got {array.shape}")
    if array.size and not (array.min() >= 0 and array.max() <= 1):
        raise InputError(f"{name} must lie in the unit cube")
    return array
