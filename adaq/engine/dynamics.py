"""A problem as the episode loop sees it: three compiled functions of its memory."""

from collections.abc import Callable
from typing import Any, NamedTuple

from adaq.engine.jit import Floats, compiled


class Dynamics(NamedTuple):
    """The first result of each function is whether it succeeded, since a user's problem may fail.

    Points lie in the unit cube, rewards in [0, 1], and stages count from 0.
    """

    reset: Callable[[Any, Floats], bool]
    """reset(memory, x) writes a start state to x."""
    step: Callable[[Any, int, Floats, Floats, Floats], tuple[bool, float, float, float]]
    """step(memory, h, x, a, x_next) writes the next state; returns the reward, V* and the gap."""
    judge: Callable[[Any, int, Floats, Floats], tuple[bool, float, float]]
    """judge(memory, h, x, a) returns V*_h(x) and gap_h(x, a), without taking a step."""


def built_in_dynamics(
    reset: Callable[[Any, Floats], None],
    step: Callable[[Any, int, Floats, Floats, float, Floats], float],
    judge: Callable[[Any, int, Floats, Floats], tuple[float, float]],
) -> Dynamics:
    """Make the dynamics of a built-in problem, whose functions cannot fail.

    reset(memory, x) writes a start state. judge(memory, h, x, a) returns V*_h(x) and gap_h(x, a).
    step(memory, h, x, a, gap, x_next) writes the next state and returns the reward.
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

    return Dynamics(start, move, look)
