"""How a problem is called: inlined into the episode loop, or as a kernel of its own."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from adaq.engine.jit import Floats, Record, call, compiled, copy
from adaq.engine.kernel import Body, Kernel, Link
from adaq.engine.memory import row, vector

# What a problem's kernel can be asked to do.
STEP, RESET, JUDGE = range(3)
_IO = row(stage=np.int64, reward=np.float64, gap=np.float64, value=np.float64)


class Wire(NamedTuple):
    """The buffers of a problem's kernel. Points lie in the unit cube and rewards in [0, 1].

    A kernel writes `io.reward` last, whatever it was asked. The caller sets it to NaN first, and
    so sees a kernel that an exception cut short.
    """

    io: Record
    state: Floats
    action: Floats
    next_state: Floats


def new_wire(state_dim: int, action_dim: int) -> Wire:
    return Wire(np.zeros((), _IO), vector(state_dim), vector(action_dim), vector(state_dim))


class World(NamedTuple):
    """A problem as the loop calls it. Each function first returns whether all went well.

    reset(memory, x) draws a start state. step(memory, h, x, a, x_next) draws the next state, and
    also returns the reward, V*_h(x) and gap_h(x, a). judge(memory, h, x, a) returns those two.
    """

    name: str
    reset: Callable[[Any, Floats], bool]
    step: Callable[[Any, int, Floats, Floats, Floats], tuple[bool, float, float, float]]
    judge: Callable[[Any, int, Floats, Floats], tuple[bool, float, float]]


def dynamics(
    name: str,
    reset: Callable[[Any, Floats], None],
    step: Callable[[Any, int, Floats, Floats, float, Floats], float],
    judge: Callable[[Any, int, Floats, Floats], tuple[float, float]],
) -> World:
    """Make a built-in problem from three compiled functions of its memory.

    reset(memory, x) draws a start state. judge(memory, h, x, a) returns V*_h(x) and gap_h(x, a).
    step(memory, h, x, a, gap, x_next) draws the next state and returns the reward.
    """

    @compiled
    def start(memory: Any, x: Floats) -> bool:
        reset(memory, x)
        return True

    @compiled
    def move(
        m: Any, h: int, x: Floats, a: Floats, x_next: Floats
    ) -> tuple[bool, float, float, float]:
        value, gap = judge(m, h, x, a)
        return True, step(m, h, x, a, gap, x_next), value, gap

    @compiled
    def look(memory: Any, h: int, x: Floats, a: Floats) -> tuple[bool, float, float]:
        value, gap = judge(memory, h, x, a)
        return True, value, gap

    return World(name, start, move, look)


@cache
def _serve(world: World) -> Body:
    _, reset, step, judge = world

    @compiled
    def serve(both: tuple[Any, Wire], operation: int) -> None:
        memory, (io, x, a, x_next) = both
        io.reward = 0.0
        if operation == JUDGE:
            _, io.value, io.gap = judge(memory, io.stage, x, a)
        elif operation == STEP:
            _, io.reward, io.value, io.gap = step(memory, io.stage, x, a, x_next)
        else:
            reset(memory, x)

    return serve


def kernel_of(world: World, memory: Any, wire: Wire) -> Kernel:
    return Kernel(world.name, _serve(world), (memory, wire))


@compiled
def in_cube(point: Floats) -> bool:
    """False for a NaN too."""
    inside = True
    for j in range(len(point)):
        inside &= 0.0 <= point[j] <= 1.0
    return inside


class Remote(NamedTuple):
    kernel: Link
    wire: Wire


@compiled
def _ask(m: Remote, operation: int, h: int) -> bool:
    m.wire.io.stage, m.wire.io.reward = h, math.nan
    call(m.kernel, operation)
    return bool(0.0 <= m.wire.io.reward <= 1.0)


@compiled
def _remote_reset(m: Remote, x: Floats) -> bool:
    returned = _ask(m, RESET, 0)
    copy(m.wire.state, x)
    return returned and in_cube(x)


@compiled
def _ask_about(m: Remote, operation: int, h: int, x: Floats, a: Floats) -> bool:
    copy(x, m.wire.state)
    copy(a, m.wire.action)
    return _ask(m, operation, h) and abs(m.wire.io.gap + m.wire.io.value) < math.inf


@compiled
def _remote_step(
    m: Remote, h: int, x: Floats, a: Floats, x_next: Floats
) -> tuple[bool, float, float, float]:
    sound, io = _ask_about(m, STEP, h, x, a), m.wire.io
    copy(m.wire.next_state, x_next)
    return sound and in_cube(x_next), io.reward, io.value, io.gap


@compiled
def remote_judge(m: Remote, h: int, x: Floats, a: Floats) -> tuple[bool, float, float]:
    return _ask_about(m, JUDGE, h, x, a), m.wire.io.value, m.wire.io.gap


# Any kernel as a world. It may be a user's, so nothing that it returns is trusted.
REMOTE = World("remote", _remote_reset, _remote_step, remote_judge)
