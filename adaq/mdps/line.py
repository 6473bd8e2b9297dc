"""What oil and ambulance share: V* by dynamic programming on a grid.

In both, Q*_h(x, a) is a known function of x and a, plus a function W_h(a) of the action alone. V_h
and W_h are tables on a grid, and are interpolated. The gap is V_h(x) - Q*_h(x, a).

In the sum of the gaps over an episode, the error in V_{h+1} enters twice with opposite signs, and
cancels on average. So the error of regret does not add up over the stages.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from pydantic import Field

from adaq.base.spaces import Space
from adaq.engine.jit import Floats, compiled
from adaq.engine.memory import constant
from adaq.mdps.problem import BuiltInProblem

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


@compiled
def interpolate_square(table: Floats, h: int, x: Floats) -> float:
    """Interpolate on triangles, so that a kink along the diagonal x[0] = x[1] stays sharp."""
    intervals = table.shape[1] - 1
    i, j = min(int(x[0] * intervals), intervals - 1), min(int(x[1] * intervals), intervals - 1)
    s, t = x[0] * intervals - i, x[1] * intervals - j
    corner = table[h, i + 1, j] if s > t else table[h, i, j + 1]
    ends = (1 - max(s, t)) * table[h, i, j] + min(s, t) * table[h, i + 1, j + 1]
    return float(ends + abs(s - t) * corner)


def pointwise(function: Callable[[float], float], grid: Floats) -> Floats:
    """Apply a function from `math` to a grid. NumPy's exp and power round differently by CPU."""
    return np.fromiter(map(function, grid.tolist()), np.float64, len(grid))


def best_net_of_cost(prize: Floats, cost: float) -> Floats:
    """Return max over a of prize(a) - cost ‖x - a‖₁, for each x of the same grid."""
    ramp = cost * np.linspace(0, 1, len(prize))
    for _ in range(prize.ndim):
        from_left = np.maximum.accumulate(prize + ramp, axis=-1) - ramp
        from_right = np.maximum.accumulate((prize - ramp)[..., ::-1], axis=-1)[..., ::-1] + ramp
        prize = np.maximum(from_left, from_right).T
    return prize


class LineProblem(BuiltInProblem):
    horizon: int = Field(5, ge=1, le=MAX_HORIZON, description="H, the steps in an episode.")
    start: float = Field(0.5, ge=0, le=1, description="Each coordinate of the start state.")

    @property
    def _grid_shape(self) -> tuple[int, int]:
        """The tables' number of axes, and of intervals along each.

        The latter is a multiple of 20, so that every kink in either problem is a grid point.
        """
        raise NotImplementedError

    @property
    def action_space(self) -> Space:
        return self.state_space

    def gap_error(self) -> float:
        return _error(self) if self.has_gap else 0.0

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
        value, onward = np.zeros((2, self.horizon + 1, *[len(grid)] * self._grid_shape[0]))
        profile = self._profile(grid)
        for h in reversed(range(self.horizon)):
            value[h], onward[h] = self._backup(h, grid, profile, value[h + 1])
        return Tables(constant(value[:-1]), constant(onward[:-1]))


@lru_cache(maxsize=8)
def tables(problem: LineProblem) -> Tables:
    return problem._solve(problem._grid_shape[1])


@lru_cache(maxsize=256)
def _error(problem: LineProblem) -> float:
    """Estimate the error as twice the largest difference between two grids.

    On a line the other grid is four times as fine. In a square it is half as fine, to save memory.
    """
    axes, intervals = problem._grid_shape
    if axes == 1:
        coarse, fine = tables(problem), problem._solve(4 * intervals)
    else:
        coarse, fine = problem._solve(intervals // 2), tables(problem)
    return 2 * sum(
        max(_largest_difference(a, b) for a, b in zip(*pair, strict=True))
        for pair in zip(coarse, fine, strict=True)
    )


def _largest_difference(coarse: Floats, fine: Floats) -> float:
    if coarse.ndim == 1:
        places = (np.linspace(0, 1, len(table)) for table in (fine, coarse))
        return float(np.abs(np.interp(*places, coarse) - fine).max())  # type: ignore[call-overload]
    # Each fine point lies midway between two coarse ones, as `interpolate_square` joins them.
    below, above = np.arange(len(fine)) // 2, (np.arange(len(fine)) + 1) // 2
    between = (coarse[np.ix_(below, below)] + coarse[np.ix_(above, above)]) / 2
    return float(np.abs(between - fine).max())
