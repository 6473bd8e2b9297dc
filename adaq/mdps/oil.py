"""The oil discovery benchmark of Sinclair, Banerjee and Yu (2019)."""

import math
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field

from adaq.engine.dynamics import built_in_dynamics
from adaq.engine.jit import Floats, compiled
from adaq.mdps.instance import CompiledInstance, Instance
from adaq.mdps.line import LineProblem, Tables, at_each, best_within_reach, interpolate, tables

DEPOSIT = 0.75


class Memory(NamedTuple):
    tables: Tables
    laplace: int
    sharpness: float
    start: float


@compiled
def reset(m: Memory, x: Floats) -> None:
    x[0] = m.start


@compiled
def _reward(m: Memory, x: float, a: float) -> float:
    off = abs(x - DEPOSIT)
    survey = math.exp(-m.sharpness * off) if m.laplace else 1 - m.sharpness * off * off
    return max(survey - abs(x - a), 0.0)


@compiled
def judge(m: Memory, h: int, x: Floats, a: Floats) -> tuple[float, float]:
    value = interpolate(m.tables.value, h, x[0])
    return value, value - _reward(m, x[0], a[0]) - interpolate(m.tables.onward, h, a[0])


@compiled
def step(m: Memory, h: int, x: Floats, a: Floats, gap: float, x_next: Floats) -> float:
    x_next[0] = a[0]
    return _reward(m, x[0], a[0])


DYNAMICS = built_in_dynamics(reset, step, judge)


class Oil(LineProblem):
    """Survey a line for oil, and pay for each move.

    Spaces: states and actions in [0, 1].
    Reward: clip(f(x) - |x - a|, 0, 1). With λ = `sharpness`, f is exp(-λ |x - 0.75|) for
        "laplace" and 1 - λ (x - 0.75)² for "quadratic".
    Dynamics: the next state is a.
    V*: by dynamic programming on a grid.
    z: no closed form; `adaq zoom` measures it.
    """

    kind: ClassVar[str] = "oil"
    _nanoseconds: ClassVar[float] = 20.0
    _intervals: ClassVar[int] = 20_480

    survey: Literal["laplace", "quadratic"] = Field("laplace", description="The shape of f.")
    sharpness: float = Field(1.0, ge=0, le=1e4, description="λ: how fast f falls from its peak.")

    @property
    def lipschitz(self) -> float:
        slope = self.sharpness
        if self.survey == "quadratic":
            slope = min(2 * DEPOSIT * slope, 2 * math.sqrt(slope))  # Past f = 0 it is clipped.
        # The reward's slopes in x and in a, and the slope of V* in the next state.
        return (slope + 1) + 1 + (slope + 1 if self.horizon > 1 else 0)

    def _profile(self, grid: Floats) -> Floats:
        """Return the survey's value f."""
        off: Floats = np.abs(grid - DEPOSIT)
        if self.survey == "laplace":
            return at_each(math.exp, -self.sharpness * off)
        return 1 - self.sharpness * off**2

    def _backup(
        self, h: int, grid: Floats, profile: Floats, v_next: Floats
    ) -> tuple[Floats, Floats]:
        # A move whose reward is clipped to 0 may as well go to the best next state.
        return np.maximum(profile + best_within_reach(v_next, 1), v_next.max()), v_next

    def instance(self, seed: int = 0) -> Instance:
        memory = Memory(tables(self), int(self.survey == "laplace"), self.sharpness, self.start)
        return CompiledInstance(self, DYNAMICS, memory)
