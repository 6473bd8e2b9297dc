"""V* and Q* of a user's problem, by dynamic programming on a grid over its model."""

import itertools
import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from adaq.engine.jit import Floats, Ints, compiled
from adaq.engine.kernel import Kernel
from adaq.engine.memory import constant
from adaq.engine.wire import Wire
from adaq.errors import InputError
from adaq.problem import Problem

_SIZES = (1025, 513, 257, 129, 65, 33, 17)
_POINTS_A_STAGE = 70_000  # Each costs a call of `model`.
_MOST_POINTS = 2_000_000


def points_per_axis(problem: Problem) -> int:
    """Return the grid's size along each continuous axis, or 0 if even the coarsest is too large."""
    levels = (*problem.state_levels, *problem.action_levels)
    for size in _SIZES:
        points = math.prod(n or size for n in levels)
        if points * problem.horizon <= _MOST_POINTS and (all(levels) or points <= _POINTS_A_STAGE):
            return size
    return 0


class _Tables(NamedTuple):
    q: Floats  # [stage, point]
    v: Floats  # [stage, state]
    levels: Ints
    size: int
    wire: Wire


@compiled
def _interpolate(m: _Tables, table: Floats, dims: int) -> float:
    """Interpolate linearly along each continuous one of the first `dims` axes of (x, a)."""
    x, a, corners = m.wire.state, m.wire.action, 1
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
    io = m.wire.io
    io.value = _interpolate(m, m.v[io.stage], len(m.wire.state))
    io.gap = io.value - _interpolate(m, m.q[io.stage], len(m.levels))


@dataclass(frozen=True)
class Solution:
    """Tables for rewards rescaled to [0, 1]. The error is per episode, in the problem's units."""

    q: Floats
    v: Floats
    levels: Ints
    size: int
    error: float

    def kernel(self, wire: Wire) -> Kernel:
        return Kernel("grid", _judge, _Tables(self.q, self.v, self.levels, self.size, wire))


def _axes(levels: tuple[int, ...], size: int) -> list[Floats]:
    return [(np.arange(n) + 0.5) / n if n else np.linspace(0, 1, size) for n in levels]


def _grid(levels: tuple[int, ...], size: int) -> Floats:
    mesh = np.meshgrid(*_axes(levels, size), indexing="ij")
    return np.stack([axis.ravel() for axis in mesh], axis=1) if levels else np.zeros((1, 0))


def _look_up(table: NDArray[Any], levels: tuple[int, ...], size: int, points: Floats) -> Floats:
    from scipy.ndimage import map_coordinates

    if not levels:
        return np.full(len(points), table.item())
    places = [
        np.floor(y * n) if n else y * (size - 1) for y, n in zip(points.T, levels, strict=True)
    ]
    shaped = table.reshape([n or size for n in levels])
    return np.asarray(map_coordinates(shaped, places, order=1, mode="nearest"), np.float64)


def _outcomes(problem: Any, stage: int, size: int) -> tuple[Ints, Floats, Floats, Floats]:
    """Ask the model about every grid point. Return each outcome's point, chance, reward and x'."""
    states, actions = problem.state_space, problem.action_space
    values = (
        [space.from_unit(y) for y in _grid(space.levels, size)] for space in (states, actions)
    )
    pairs = list(itertools.product(*values))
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
    return point, chance, (reward - low) / (high - low), states.rescaled(after)


def solve(problem: Problem) -> Solution:
    """Solve backwards. The error is estimated from a grid of half the resolution."""
    size, horizon, states = points_per_axis(problem), problem.horizon, problem.state_levels
    levels, half = (*states, *problem.action_levels), size // 2 + 1
    points, state_points = _grid(levels, size), _grid(states, size)
    every_other = tuple(slice(None, None, 1 if n else 2) for n in levels)
    q, v = np.zeros((horizon, len(points))), np.zeros((horizon + 1, len(state_points)))
    rough_v, error = np.zeros(len(_grid(states, half))), 0.0
    for h in reversed(range(horizon)):
        point, chance, reward, after = _outcomes(problem, h, size)
        q[h], rough_q = (
            np.bincount(point, chance * (reward + _look_up(table, states, n, after)), len(points))
            for table, n in ((v[h + 1], size), (rough_v, half))
        )
        rough_q = rough_q.reshape([n or size for n in levels])[every_other]
        v[h] = q[h].reshape(len(state_points), -1).max(axis=1)
        rough_v = rough_q.reshape(len(rough_v), -1).max(axis=1)
        rough_gap = _look_up(rough_v, states, half, points[:, : len(states)])
        rough_gap -= _look_up(rough_q, levels, half, points)
        error += float(np.abs(np.repeat(v[h], len(points) // v.shape[1]) - q[h] - rough_gap).max())
    low, high = problem.reward_range
    return Solution(constant(q), constant(v), constant(levels), size, error * (high - low))


@lru_cache(maxsize=4)
def solve_once(problem: Problem, code: Hashable) -> Solution:
    """`code` is `problem._as_it_is()`, so that an edit in a notebook is solved afresh."""
    return solve(problem._for_a_run())
