"""V* and Q* of a user's problem, by dynamic programming on a grid over its model."""

import math
from bisect import bisect_right
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from adaq.base.spaces import Space
from adaq.engine.calls import Buffers
from adaq.engine.jit import Floats, Ints, compiled
from adaq.engine.kernel import Kernel
from adaq.engine.memory import constant
from adaq.errors import InputError

_SIZES = (1025, 513, 257, 129, 65, 33, 17)
_POINTS_A_STAGE = 70_000  # Each costs a call of `model`.
_MOST_POINTS = 2_000_000
# The limits of `model_grid`: along one axis, and over all axes and stages.
_LEAST_SIZE, _MOST_ASKED_FOR = 3, 10_000_000
_BATCH = 1 << 15  # The model's answers are Python objects, so only this many are held at once.


def _points(problem: Any, size: int) -> int:
    """Return the grid's points in one stage."""
    return math.prod(n or size for n in (*problem.state_levels, *problem.action_levels))


def points_per_axis(problem: Any) -> int:
    """Return the grid's size along each continuous axis, or 0 if even the coarsest is too large."""
    if problem.model_grid is not None:
        return int(problem.model_grid)
    for size in _SIZES:
        points = _points(problem, size)
        fits_a_stage = problem._finite or points <= _POINTS_A_STAGE
        if fits_a_stage and points * problem.horizon <= _MOST_POINTS:
            return size
    return 0


def finest_grid(problem: Any) -> int:
    """Return the largest `model_grid` that this problem may have, or 0 if it may have none."""
    if problem._finite or problem._defines("gap") or not problem._defines("model"):
        return 0
    sizes = range(_LEAST_SIZE, _MOST_ASKED_FOR + 1)
    count = bisect_right(
        sizes, _MOST_ASKED_FOR, key=lambda n: _points(problem, n) * problem.horizon
    )
    return sizes[count - 1] if count else 0


def check_setting(problem: Any) -> None:
    """Raise InputError if the problem has a `model_grid` that it cannot use."""
    size, finest = problem.model_grid, finest_grid(problem)
    if size is None or _LEAST_SIZE <= size <= finest:
        return
    limit = f"a grid may have {_MOST_ASKED_FOR:,} points over all stages"
    if finest:
        raise InputError(
            f"model_grid must be from {_LEAST_SIZE} to {finest:,} for {problem.kind}, as {limit}, "
            f"got {size}"
        )
    if problem._defines("gap"):
        cause = "gives its own gap, and needs no grid"
    elif not problem._defines("model"):
        cause = "has no method model(self, stage, state, action)"
    elif problem._finite:
        cause = "has no continuous axis"
    else:
        cause = f"is too large even for {_LEAST_SIZE} points an axis: {limit}"
    raise InputError(f"model_grid must be left out, got {size}: {problem.kind} {cause}")


class _Tables(NamedTuple):
    q: Floats  # [stage, point]
    v: Floats  # [stage, state]
    levels: Ints
    size: int
    buffers: Buffers


@compiled
def _interpolate(m: _Tables, table: Floats, dims: int) -> float:
    """Interpolate linearly along each continuous one of the first `dims` axes of (x, a)."""
    x, a, corners = m.buffers.state, m.buffers.action, 1
    for j in range(dims):
        corners <<= m.levels[j] == 0
    total = 0.0
    for corner in range(corners):
        index, weight, bits = 0, 1.0, corner
        for j in range(dims):
            y, n = x[j] if j < len(x) else a[j - len(x)], m.levels[j]
            if n:
                index = index * n + min(int(y * n), n - 1)
            else:
                i = min(int(y * (m.size - 1)), m.size - 2)
                past = y * (m.size - 1) - i
                index = index * m.size + i + (bits & 1)
                weight *= past if bits & 1 else 1 - past
                bits >>= 1
        total += weight * table[index]
    return total


@compiled
def _judge(m: _Tables, operation: int) -> None:
    io = m.buffers.io
    io.value = _interpolate(m, m.v[io.stage], len(m.buffers.state))
    io.gap = io.value - _interpolate(m, m.q[io.stage], len(m.levels))


@dataclass(frozen=True)
class Solution:
    """Tables for rewards rescaled to [0, 1].

    `error` estimates how wrong the gap may be at its worst point, summed over the stages, in the
    problem's units. Few episodes visit such points: `grid_error` has the error of regret.
    """

    q: Floats
    v: Floats
    levels: Ints
    size: int
    error: float

    def kernel(self, buffers: Buffers) -> Kernel:
        return Kernel(_judge, _Tables(self.q, self.v, self.levels, self.size, buffers))


def grid_points(levels: tuple[int, ...], size: int, rows: Ints | None = None) -> Floats:
    """Return these rows of the grid, or all of them. The last coordinate changes fastest."""
    shape = [n or size for n in levels]
    rows = np.arange(math.prod(shape)) if rows is None else rows
    points = np.empty((len(rows), len(levels)))
    for j, index in enumerate(np.unravel_index(rows, shape) if levels else ()):
        points[:, j] = (index + 0.5) / levels[j] if levels[j] else index / (size - 1)
    return points


def _batches(levels: tuple[int, ...], size: int) -> Iterator[tuple[Ints, Floats]]:
    count = math.prod(n or size for n in levels)
    for start in range(0, count, _BATCH):
        rows = np.arange(start, min(start + _BATCH, count))
        yield rows, grid_points(levels, size, rows)


def look_up(table: NDArray[Any], levels: tuple[int, ...], size: int, points: Floats) -> Floats:
    """Interpolate a table over the grid at each of the points."""
    from scipy.ndimage import map_coordinates

    if not levels:
        return np.full(len(points), table.item())
    places = [
        np.floor(y * n) if n else y * (size - 1) for y, n in zip(points.T, levels, strict=True)
    ]
    shaped = table.reshape([n or size for n in levels])
    return np.asarray(map_coordinates(shaped, places, order=1, mode="nearest"), np.float64)


class Outcomes(NamedTuple):
    """The model's outcomes at some points, rescaled to [0, 1], with a row for each outcome."""

    point: Ints
    chance: Floats
    reward: Floats
    after: Floats

    def backup(self, v_next: Floats, states: tuple[int, ...], size: int) -> Floats:
        """Return each point's mean of reward + V(next state), for a table of V."""
        worth = self.reward + look_up(v_next, states, size, self.after)
        return np.asarray(np.bincount(self.point, self.chance * worth), np.float64)


def _values(space: Space, points: Floats) -> list[Any]:
    """Put points into the user's units. A grid repeats its states and its actions many times."""
    distinct, which = np.unique(points, axis=0, return_inverse=True)
    values = [space.from_unit(y) for y in distinct]
    return [values[i] for i in which.ravel().tolist()]


def ask_model(problem: Any, stage: int, points: Floats) -> Outcomes:
    """Ask the model about each point (x, a) of the unit cube, and check its answers."""
    states, actions = problem.state_space, problem.action_space
    x, a = np.hsplit(points, [states.dim])
    pairs = list(zip(_values(states, x), _values(actions, a), strict=True))
    answers = [list(problem.model(stage, state, action)) for state, action in pairs]
    try:
        chances, rewards, nexts = zip(*(row for answer in answers for row in answer), strict=True)
        chance, reward = np.array(chances, float), np.array(rewards, float)
        after = np.array(nexts if states.dim else [], float).reshape(len(chance), states.dim)
    except (TypeError, ValueError):
        raise InputError(
            f"model must return a list of (probability, reward, next_state), got {answers[0]!r}"
        ) from None
    point = np.repeat(np.arange(len(pairs)), [len(answer) for answer in answers])
    low, high = problem.reward_range
    inside = (states.low <= after) & (after <= states.high)
    inside &= (after == np.floor(after)) | (not states.discrete)
    whole = np.abs(np.bincount(point, chance, len(pairs)) - 1) < 1e-6
    for rule, wrong in (
        ("probabilities that sum to 1", np.append(np.flatnonzero(~whole), point[chance < 0])),
        (f"rewards from {low} to {high}", point[~((low <= reward) & (reward <= high))]),
        (f"next states in {states!r}", point[~inside.all(axis=1)]),
    ):
        if len(wrong):
            state, action = pairs[wrong[0]]
            raise InputError(
                f"model must give {rule}, got {answers[wrong[0]]!r} at stage {stage}, "
                f"state {state}, action {action}"
            )
    return Outcomes(point, chance, (reward - low) / (high - low), states.rescaled(after))


def solve(problem: Any) -> Solution:
    """Solve backwards. The gap's error is its difference from a grid of half the resolution."""
    size, horizon, states = points_per_axis(problem), problem.horizon, problem.state_levels
    levels, half = (*states, *problem.action_levels), size // 2 + 1
    count, state_count = _points(problem, size), len(grid_points(states, size))
    q, v = np.zeros((horizon, count)), np.zeros((horizon + 1, state_count))
    rough_v, error = np.zeros(len(grid_points(states, half))), 0.0
    for h in reversed(range(horizon)):
        rough_q = np.empty(count)
        for rows, points in _batches(levels, size):
            outcomes = ask_model(problem, h, points)
            q[h, rows] = outcomes.backup(v[h + 1], states, size)
            rough_q[rows] = outcomes.backup(rough_v, states, half)
        v[h] = q[h].reshape(state_count, -1).max(axis=1)

        rough_q = look_up(rough_q, levels, size, grid_points(levels, half))
        rough_v = rough_q.reshape(len(rough_v), -1).max(axis=1)
        worst = 0.0
        for rows, points in _batches(levels, size):
            rough_gap = look_up(rough_v, states, half, points[:, : len(states)])
            rough_gap -= look_up(rough_q, levels, half, points)
            gap = v[h, rows // (count // state_count)] - q[h, rows]
            worst = max(worst, float(np.abs(gap - rough_gap).max()))
        error += worst
    low, high = problem.reward_range
    return Solution(constant(q), constant(v), constant(levels), size, error * (high - low))


@lru_cache(maxsize=4)
def solve_once(problem: Any, code: Hashable) -> Solution:
    """`code` is `problem._cache_key()`, so that an edit in a notebook is solved afresh."""
    return solve(problem._for_a_run())
