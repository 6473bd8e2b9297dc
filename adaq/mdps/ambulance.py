"""The ambulance relocation benchmark of Sinclair, Banerjee and Yu (2019)."""

from typing import ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field

from adaq.engine.dynamics import built_in_dynamics
from adaq.engine.jit import Floats, compiled
from adaq.engine.memory import constant
from adaq.engine.rng import Purpose, Stream, generator, stream_of, uniform
from adaq.mdps.instance import CompiledInstance, Instance
from adaq.mdps.line import LineProblem, Tables, at_each, best_within_reach, interpolate, tables

SHIFTS = (0.0, 0.25, 0.3, 0.5, 0.6, 0.65)


class Memory(NamedTuple):
    tables: Tables
    stream: Stream
    supports: Floats  # For each stage, the interval on which calls arrive.
    beta: int
    alpha: float
    start: float


@compiled
def reset(m: Memory, x: Floats) -> None:
    x[0] = m.start


@compiled
def judge(m: Memory, h: int, x: Floats, a: Floats) -> tuple[float, float]:
    value = interpolate(m.tables.value, h, x[0])
    return value, value + m.alpha * abs(x[0] - a[0]) - interpolate(m.tables.onward, h, a[0])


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
    x_next[0] = call
    return float(max(1 - m.alpha * abs(x[0] - a[0]) - (1 - m.alpha) * abs(a[0] - call), 0.0))


DYNAMICS = built_in_dynamics(reset, step, judge)


class Ambulance(LineProblem):
    """Station an ambulance on a line, then drive it to the next call.

    Spaces: states and actions in [0, 1].
    Reward: 1 - alpha |x - a| - (1 - alpha) |a - x'|.
    Dynamics: the call x' is Beta(5, 2), uniform, or for "shifting" uniform on [0, .25], [.25, .3],
        [.3, .5], [.5, .6] and [.6, .65] at stages 1 to 5. Later stages keep the last interval.
    V*: by dynamic programming on a grid.
    z: no closed form; `adaq zoom` measures it.
    """

    kind: ClassVar[str] = "ambulance"
    _nanoseconds: ClassVar[float] = 20.0
    _intervals: ClassVar[int] = 2560  # V* is smooth, and small tables stay in the cache.

    arrivals: Literal["beta", "uniform", "shifting"] = Field(
        "beta", description="The distribution of calls."
    )
    alpha: float = Field(
        0.25, ge=0, le=1, description="The cost of moving to a station, against driving to a call."
    )

    @property
    def lipschitz(self) -> float:
        return 1 + self.alpha

    def _support(self, h: int) -> tuple[float, float]:
        i = min(h, len(SHIFTS) - 2)
        return (SHIFTS[i], SHIFTS[i + 1]) if self.arrivals == "shifting" else (0.0, 1.0)

    def _profile(self, grid: Floats) -> Floats:
        """Return the distribution function of Beta(5, 2)."""
        return at_each(lambda x: x**5, grid) * (6 - 5 * grid)

    def _backup(
        self, h: int, grid: Floats, profile: Floats, v_next: Floats
    ) -> tuple[Floats, Floats]:
        low, high = self._support(h)
        cdf = profile if self.arrivals == "beta" else np.clip((grid - low) / (high - low), 0, 1)
        area = np.append(0, np.cumsum((cdf[1:] + cdf[:-1]) / 2)) * grid[1]
        drive = 2 * area - grid + (1 - area[-1])  # E|a - x'|, as E x' is 1 less the whole area.
        later = np.sum(np.diff(cdf) * (v_next[1:] + v_next[:-1]) / 2)
        onward = 1 - (1 - self.alpha) * drive + later
        return best_within_reach(onward, self.alpha), onward

    def instance(self, seed: int = 0) -> Instance:
        memory = Memory(
            tables(self),
            stream_of(generator(seed, Purpose.ENVIRONMENT)),
            constant([self._support(h) for h in range(self.horizon)]),
            int(self.arrivals == "beta"),
            self.alpha,
            self.start,
        )
        return CompiledInstance(self, DYNAMICS, memory)
