"""The oil discovery benchmark of Sinclair, Banerjee and Yu (2019).

In several dimensions, the survey and the cost of a move both go by the distance ‖·‖₁. A move
towards the deposit then brings it nearer by just what the move costs. So V* depends on that
distance alone, and its table stays a line.
"""

import math
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field

from adaq.base.component import Scalar
from adaq.base.instance import CompiledInstance, Instance
from adaq.base.spaces import Space, unit_cube
from adaq.engine.dynamics import built_in_dynamics
from adaq.engine.jit import Floats, compiled, copy
from adaq.mdps.line import LineProblem, Tables, best_net_of_cost, interpolate, pointwise, tables
from adaq.mdps.problem import MAX_DIM

DEPOSIT = 0.75


class Memory(NamedTuple):
    tables: Tables
    laplace: int
    sharpness: float
    start: float


@compiled
def reset(m: Memory, x: Floats) -> None:
    for j in range(len(x)):
        x[j] = m.start


@compiled
def _distance(x: Floats) -> float:
    """Return the distance to the deposit."""
    off = 0.0
    for j in range(len(x)):
        off += abs(x[j] - DEPOSIT)
    return off


@compiled
def _place(x: Floats) -> float:
    """Return where a point lies along the tables, from 0 to 1."""
    return float(x[0] if len(x) == 1 else _distance(x) / (DEPOSIT * len(x)))


@compiled
def _reward(m: Memory, x: Floats, a: Floats) -> float:
    off, moved = _distance(x), 0.0
    for j in range(len(x)):
        moved += abs(x[j] - a[j])
    survey = math.exp(-m.sharpness * off) if m.laplace else 1 - m.sharpness * off * off
    return max(survey - moved, 0.0)


@compiled
def judge(m: Memory, h: int, x: Floats, a: Floats) -> tuple[float, float]:
    value = interpolate(m.tables.value, h, _place(x))
    return value, value - _reward(m, x, a) - interpolate(m.tables.onward, h, _place(a))


@compiled
def step(m: Memory, h: int, x: Floats, a: Floats, gap: float, x_next: Floats) -> float:
    copy(a, x_next)
    return _reward(m, x, a)


DYNAMICS = built_in_dynamics(reset, step, judge)


class Oil(LineProblem):
    """Survey a field for oil, and pay for each move.

    Spaces: states and actions in [0, 1]^dim.
    Reward: clip(f(x) - ‖x - a‖₁, 0, 1). With λ = `sharpness` and s = ‖x - 0.75‖₁, f is exp(-λ s)
        for "laplace" and 1 - λ s² for "quadratic".
    Dynamics: the next state is a.
    V*: by dynamic programming on a grid.
    z: no closed form; `adaq zoom` measures it.
    """

    kind: ClassVar[str] = "oil"
    _nanoseconds: ClassVar[float] = 20.0
    _left_out: ClassVar[dict[str, Scalar]] = {"dim": 1}

    survey: Literal["laplace", "quadratic"] = Field("laplace", description="The shape of f.")
    sharpness: float = Field(1.0, ge=0, le=1e4, description="λ: how fast f falls from its peak.")
    dim: int = Field(1, ge=1, le=MAX_DIM, description="The dimensions of the field.")

    @property
    def state_space(self) -> Space:
        return unit_cube(self.dim)

    @property
    def _grid_shape(self) -> tuple[int, int]:
        return 1, 20_480

    @property
    def _length(self) -> float:
        """The distance that the tables span."""
        return 1.0 if self.dim == 1 else DEPOSIT * self.dim

    @property
    def lipschitz(self) -> float:
        slope = self.sharpness
        if self.survey == "quadratic":
            slope = min(2 * DEPOSIT * self.dim * slope, 2 * math.sqrt(slope))  # f is clipped at 0.
        # The reward's slopes in x and in a, and the slope of V* in the next state.
        return self.dim * ((slope + 1) + 1 + (slope + 1 if self.horizon > 1 else 0))

    def _profile(self, grid: Floats) -> Floats:
        """Return the survey's value f."""
        off: Floats = np.abs(grid - DEPOSIT) if self.dim == 1 else self._length * grid
        if self.survey == "laplace":
            return pointwise(math.exp, -self.sharpness * off)
        return 1 - self.sharpness * off**2

    def _backup(
        self, h: int, grid: Floats, profile: Floats, v_next: Floats
    ) -> tuple[Floats, Floats]:
        # A move whose reward is clipped to 0 may as well go to the best next state.
        return np.maximum(profile + best_net_of_cost(v_next, self._length), v_next.max()), v_next

    def instance(self, seed: int = 0) -> Instance:
        memory = Memory(tables(self), int(self.survey == "laplace"), self.sharpness, self.start)
        return CompiledInstance(self, DYNAMICS, memory)
