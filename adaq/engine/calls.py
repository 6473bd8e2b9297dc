"""The calling convention between kernels, and between Python and a kernel.

A kernel takes one integer, its operation, and returns nothing. So the caller writes the arguments
to `Buffers` that both share, and reads the results from them. A user's problem or agent is always
called in this way. A built-in problem is too, unless it is compiled into the episode loop.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from adaq.engine.dynamics import Dynamics
from adaq.engine.jit import Floats, Record, call, compiled, copy
from adaq.engine.kernel import Body, Kernel, Link
from adaq.engine.memory import record, vector

# The operations of a problem's kernel.
STEP, RESET, JUDGE = range(3)


class Buffers(NamedTuple):
    """Points lie in the unit cube, and rewards in [0, 1]."""

    io: Record
    """The numbers: `stage`, `reward`, `gap`, `value` and `cells`; `done`; and `operation`.

    An exception cannot leave a kernel. To detect one, the caller clears `done`, and the kernel sets
    it as its last act. A user's kernel also records its latest `operation`, for error messages.
    """
    state: Floats
    action: Floats
    next_state: Floats


def new_buffers(state_dim: int, action_dim: int) -> Buffers:
    real, whole = np.float64, np.int64
    io = record(
        stage=whole, reward=real, gap=real, value=real, operation=whole, cells=whole, done=np.bool_
    )
    io["done"] = True
    return Buffers(io, vector(state_dim), vector(action_dim), vector(state_dim))


@cache
def _serve(dynamics: Dynamics) -> Body:
    reset, step, judge = dynamics

    @compiled
    def serve(both: tuple[Any, Buffers], operation: int) -> None:
        memory, (io, x, a, x_next) = both
        if operation == JUDGE:
            _, io.value, io.gap = judge(memory, io.stage, x, a)
        elif operation == STEP:
            _, io.reward, io.value, io.gap = step(memory, io.stage, x, a, x_next)
        else:
            reset(memory, x)
        io.done = True

    return serve


def kernel_of(dynamics: Dynamics, memory: Any, buffers: Buffers) -> Kernel:
    """Wrap a built-in problem as a kernel."""
    return Kernel(_serve(dynamics), (memory, buffers))


@compiled
def in_cube(point: Floats) -> bool:
    """Whether every coordinate lies in [0, 1]. A NaN does not."""
    inside = True
    for j in range(len(point)):
        inside &= 0.0 <= point[j] <= 1.0
    return inside


class Callee(NamedTuple):
    """What compiled code needs to call a kernel."""

    kernel: Link
    buffers: Buffers


@compiled
def ask(m: Callee, operation: int, h: int) -> bool:
    """Run an operation for stage h, and return whether it ended without an exception."""
    m.buffers.io.stage, m.buffers.io.done = h, False
    call(m.kernel, operation)
    return bool(m.buffers.io.done)


@compiled
def _reset(m: Callee, x: Floats) -> bool:
    done = ask(m, RESET, 0)
    copy(m.buffers.state, x)
    return done and in_cube(x)


@compiled
def _ask_about(m: Callee, operation: int, h: int, x: Floats, a: Floats) -> bool:
    copy(x, m.buffers.state)
    copy(a, m.buffers.action)
    return ask(m, operation, h) and abs(m.buffers.io.gap + m.buffers.io.value) < math.inf


@compiled
def _step(
    m: Callee, h: int, x: Floats, a: Floats, x_next: Floats
) -> tuple[bool, float, float, float]:
    sound, io = _ask_about(m, STEP, h, x, a), m.buffers.io
    copy(m.buffers.next_state, x_next)
    return sound and 0.0 <= io.reward <= 1.0 and in_cube(x_next), io.reward, io.value, io.gap


@compiled
def judge_by_call(m: Callee, h: int, x: Floats, a: Floats) -> tuple[bool, float, float]:
    return _ask_about(m, JUDGE, h, x, a), m.buffers.io.value, m.buffers.io.gap


BY_CALLS = Dynamics(_reset, _step, judge_by_call)
"""The dynamics of any problem's kernel. It may be a user's, so every result is checked."""
