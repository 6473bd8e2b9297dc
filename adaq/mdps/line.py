"""What oil and ambulance share: the unit interval, and V* by dynamic programming on a grid.

In both, Q*_h(x, a) is a known function of x and a, plus a function W_h(a) of the action alone. V_h
and W_h are tables on a grid, and are interpolated. The gap is V_h(x) - Q*_h(x, a).

In the sum of the gaps over an episode, the error in V_{h+1} enters twice with opposite signs, and
cancels on average. So the error of regret does not add up over the stages.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from adaq.engine.jit import Floats, compiled
from adaq.engine.memory import constant
from adaq.mdps.problem import BuiltInProblem
from adaq.spaces import Space, unit_cube

MAX_HORIZON = 200


class Tables(NamedTuple):
    value: Floats  # V_h on the grid.
    onward: Floats  # W_h on the grid.


@compiled
def interpolate(table: Floats, h: int, x: float) -> float:
    intervals = table.shape[1] - 1
    position = x * intervals
    i = np.uint64(min(int(position), intervals - 1))
    return float(table[h, i] + (position - i) * (table[h, i + np.uint64(1)] - table[h, i]))


def at_each(function: Callable[[float], float], grid: Floats) -> Floats:
    """Apply a function from `math` to a grid. NumPy's exp and power round by the type of CPU."""
    return np.fromiter(map(function, grid.tolist()), np.float64, len(grid))


def best_within_reach(prize: Floats, cost: float) -> Floats:
    """Return max over a of prize(a) - cost |x - a|, for each x of the same grid."""
    ramp = cost * np.linspace(0, 1, len(prize))
    from_left = np.maximum.accumulate(prize + ramp) - ramp
    from_right = np.maximum.accumulate((prize - ramp)[::-1])[::-1] + ramp
    return np.maximum(from_left, from_right)


class LineProblem(BuiltInProblem):
    # A multiple of 20, so that every kink of the two problems' data is a grid point.
    _intervals: ClassVar[int]

    horizon: int = Field(5, ge=1, le=MAX_HORIZON, description="H, the steps in an episode.")
    start: float = Field(0.5, ge=0, le=1, description="The start state.")

    @property
    def state_space(self) -> Space:
        return unit_cube(1)

    @property
    def action_space(self) -> Space:
        return unit_cube(1)

    def gap_error(self) -> float:
        return _error(self)

    def _profile(self, grid: Floats) -> Floats:
        """Return the function on the grid that every stage's backup needs."""
        raise NotImplementedError

    def _backup(
        self, h: int, grid: Floats, profile: Floats, v_next: Floats
    ) -> tuple[Floats, Floats]:
        """Return V_h and W_h, given V_{h+1}."""
        raise NotImplementedError

    def _solve(self, intervals: int) -> Tables:
        grid = np.linspace(0, 1, intervals + 1)
        value, onward = np.zeros((2, self.horizon + 1, intervals + 1))
        profile = self._profile(grid)
        for h in reversed(range(self.horizon)):
            value[h], onward[h] = self._backup(h, grid, profile, value[h + 1])
        return Tables(constant(value[:-1]), constant(onward[:-1]))


@lru_cache(maxsize=8)
def tables(problem: LineProblem) -> Tables:
    return problem._solve(problem._intervals)


@lru_cache(maxsize=256)
def _error(problem: LineProblem) -> float:
    """Estimate the error as twice the largest difference from a grid four times as fine."""
    coarse, fine = (
        np.linspace(0, 1, problem._intervals + 1),
        np.linspace(0, 1, 4 * problem._intervals + 1),
    )
    pairs = zip(tables(problem), problem._solve(4 * problem._intervals), strict=True)
    return 2 * sum(
        max(float(np.abs(np.interp(fine, coarse, a) - b).max()) for a, b in zip(*pair, strict=True))
        for pair in pairs
    )
