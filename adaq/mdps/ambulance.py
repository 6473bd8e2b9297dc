"""The ambulance relocation benchmark of Sinclair, Banerjee and Yu (2019)."""

from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field

from adaq.base.component import Scalar
from adaq.base.instance import CompiledInstance, Instance
from adaq.base.spaces import Space, unit_cube
from adaq.engine.dynamics import built_in_dynamics
from adaq.engine.jit import Floats, compiled, copy
from adaq.engine.memory import constant
from adaq.engine.rng import Purpose, Stream, generator, stream_of, uniform
from adaq.mdps.line import (
    LineProblem,
    Tables,
    best_net_of_cost,
    interpolate,
    interpolate_square,
    pointwise,
    tables,
)
from adaq.mdps.problem import MAX_DIM

SHIFTS = (0.0, 0.25, 0.3, 0.5, 0.6, 0.65)


class Memory(NamedTuple):
    tables: Tables | None
    stream: Stream
    supports: Floats  # For each stage, the interval on which calls arrive.
    beta: int
    alpha: float
    start: float


@compiled
def reset(m: Memory, x: Floats) -> None:
    for j in range(len(x)):
        x[j] = m.start


@compiled
def _moving_cost(m: Memory, x: Floats, a: Floats) -> float:
    moved = 0.0
    for j in range(len(x)):
        moved += abs(x[j] - a[j])
    return m.alpha * moved / len(x)


@compiled
def judge_one(m: Any, h: int, x: Floats, a: Floats) -> tuple[float, float]:
    value = interpolate(m.tables.value, h, x[0])
    return value, value + _moving_cost(m, x, a) - interpolate(m.tables.onward, h, a[0])


@compiled
def judge_two(m: Any, h: int, x: Floats, a: Floats) -> tuple[float, float]:
    value = interpolate_square(m.tables.value, h, x)
    return value, value + _moving_cost(m, x, a) - interpolate_square(m.tables.onward, h, a)


@compiled
def judge_none(m: Memory, h: int, x: Floats, a: Floats) -> tuple[float, float]:
    return 0.0, 0.0


@compiled
def step(m: Memory, h: int, x: Floats, a: Floats, gap: float, x_next: Floats) -> float:
    if m.beta:  # The second largest of six uniform numbers is Beta(5, 2).
        largest = call = 0.0
        for _ in range(6):
            u = uniform(m.stream)
            largest, call = max(largest, u), max(call, min(largest, u))
    else:
        low, high = m.supports[h, 0], m.supports[h, 1]
        call = low + (high - low) * uniform(m.stream)
    nearest = 0
    for j in range(1, len(a)):
        nearest = j if abs(a[j] - call) < abs(a[nearest] - call) else nearest
    copy(a, x_next)
    x_next[nearest] = call
    return float(max(1 - _moving_cost(m, x, a) - (1 - m.alpha) * abs(a[nearest] - call), 0.0))


ONE, TWO, MANY = (built_in_dynamics(reset, step, f) for f in (judge_one, judge_two, judge_none))


class Ambulance(LineProblem):
    """Station k ambulances on a line, then drive the nearest to the next call.

    Spaces: states and actions in [0, 1]^k, for k = `ambulances`.
    Reward: 1 - alpha ‖x - a‖₁ / k - (1 - alpha) |a_j - y|, where ambulance j is nearest the call y.
    Dynamics: the next state is a, with y in the place of a_j. The call is Beta(5, 2), uniform, or
        for "shifting" uniform on [0, .25], [.25, .3], [.3, .5], [.5, .6] and [.6, .65] at stages 1
        to 5. Later stages keep the last interval.
    V*: by dynamic programming on a grid, for k ≤ 2. With more, runs record reward alone.
    z: no closed form; `adaq zoom` measures it.
    """

    kind: ClassVar[str] = "ambulance"
    _nanoseconds: ClassVar[float] = 20.0
    _left_out: ClassVar[dict[str, Scalar]] = {"ambulances": 1}

    arrivals: Literal["beta", "uniform", "shifting"] = Field(
        "beta", description="The distribution of calls."
    )
    alpha: float = Field(
        0.25, ge=0, le=1, description="The cost of moving to a station, against driving to a call."
    )
    ambulances: int = Field(
        1, ge=1, le=MAX_DIM, description="k. With more than 2, V* and so regret are unknown."
    )

    @property
    def state_space(self) -> Space:
        return unit_cube(self.ambulances)

    @property
    def has_gap(self) -> bool:
        return self.ambulances <= 2

    @property
    def lipschitz(self) -> float | None:
        return 1 + self.alpha if self.ambulances == 1 else None

    @property
    def _grid_shape(self) -> tuple[int, int]:
        """V* is smooth, and small tables stay in the cache."""
        return self.ambulances, 2560 if self.ambulances == 1 else 400

    @property
    def _table_bytes(self) -> int:
        return 3_000_000 * self.horizon if self.ambulances == 2 else 0

    def _support(self, h: int) -> tuple[float, float]:
        i = min(h, len(SHIFTS) - 2)
        return (SHIFTS[i], SHIFTS[i + 1]) if self.arrivals == "shifting" else (0.0, 1.0)

    def _profile(self, grid: Floats) -> Floats:
        """Return the distribution function of Beta(5, 2)."""
        return pointwise(lambda x: x**5, grid) * (6 - 5 * grid)

    def _backup(
        self, h: int, grid: Floats, profile: Floats, v_next: Floats
    ) -> tuple[Floats, Floats]:
        low, high = self._support(h)
        cdf = profile if self.arrivals == "beta" else np.clip((grid - low) / (high - low), 0, 1)
        if self.ambulances == 2:
            onward = self._onward_of_two(grid, cdf, v_next)
            return best_net_of_cost(onward, self.alpha / 2), onward
        area = np.append(0, np.cumsum((cdf[1:] + cdf[:-1]) / 2)) * grid[1]
        drive = 2 * area - grid + (1 - area[-1])  # E|a - x'|, as E x' is 1 minus the whole area.
        later = np.sum(np.diff(cdf) * (v_next[1:] + v_next[:-1]) / 2)
        onward = 1 - (1 - self.alpha) * drive + later
        return best_net_of_cost(onward, self.alpha), onward

    def _onward_of_two(self, grid: Floats, cdf: Floats, v_next: Floats) -> Floats:
        """Return W(a): the expected return after the move to a. It is symmetric, as V is.

        The lower ambulance takes the calls below the midpoint of the two, and the other the rest.
        """
        calls, chances = (grid[1:] + grid[:-1]) / 2, np.diff(cdf)[:, None]
        # [y, a]: sums over the calls below y, of the drive from a, and of V with the other at a.
        drive, later = (
            np.vstack([0 * grid, np.cumsum(chances * worth, axis=0)])
            for worth in (np.abs(calls[:, None] - grid), (v_next[1:] + v_next[:-1]) / 2)
        )
        low, high = np.sort(np.indices(v_next.shape), axis=0)

        def below(sums: Floats, a: Any) -> Any:
            return (sums[(low + high) // 2, a] + sums[(low + high + 1) // 2, a]) / 2

        driven = below(drive, low) + drive[-1, high] - below(drive, high)
        worth = below(later, high) + later[-1, low] - below(later, low)
        return np.asarray(1 - (1 - self.alpha) * driven + worth)

    def instance(self, seed: int = 0) -> Instance:
        memory = Memory(
            tables(self) if self.has_gap else None,
            stream_of(generator(seed, Purpose.ENVIRONMENT)),
            constant([self._support(h) for h in range(self.horizon)]),
            int(self.arrivals == "beta"),
            self.alpha,
            self.start,
        )
        instance = CompiledInstance(self, {1: ONE, 2: TWO}.get(self.ambulances, MANY), memory)
        if not self.has_gap:
            instance.has_gap = False
            instance.notes = ["V* is unknown for over two ambulances, so runs record reward alone"]
        return instance
