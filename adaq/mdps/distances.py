"""Distance matrices on the state-action points of a finite problem."""

import itertools
import math
from collections.abc import Hashable
from functools import lru_cache
from typing import Any, Literal

import numpy as np

from adaq.base.spaces import Space
from adaq.engine.jit import Floats
from adaq.engine.memory import constant
from adaq.errors import InputError
from adaq.mdps.problem import Problem

Distance = Literal["problem", "discrete", "max", "circle", "hamming"]


def point_count(problem: Problem) -> int:
    return math.prod((*problem.state_levels, *problem.action_levels))


def _values(space: Space) -> list[Any]:
    """List a finite space, the last coordinate changing fastest."""
    return [i[0] if space.scalar else np.array(i) for i in np.ndindex(space.levels)]


def _from_coordinates(problem: Problem, name: Distance) -> Floats:
    levels = (*problem.state_levels, *problem.action_levels)
    matrix = np.zeros((point_count(problem),) * 2)
    for n, values in zip(levels, np.indices(levels).reshape(len(levels), -1), strict=True):
        apart = np.abs(values[:, None] - values)
        if name == "hamming":
            matrix += apart > 0
        else:
            matrix = np.maximum(
                matrix, (np.minimum(apart, n - apart) if name == "circle" else apart) / n
            )
    return matrix


def _from_problem(problem: Problem, given: Any) -> Floats:
    if callable(given):
        points = list(itertools.product(*map(_values, (problem.state_space, problem.action_space))))
        given = [[given(p, q) for q in points] for p in points]
    matrix, count = np.asarray(given, np.float64), point_count(problem)
    if matrix.shape != (count, count):
        raise InputError(
            f"distance of {problem.kind} must be {count} by {count}, one row for each "
            f"state-action pair, got {matrix.shape}"
        )
    for rule, broken in (
        ("finite", ~np.isfinite(matrix)),
        ("symmetric", ~np.isclose(matrix, matrix.T)),
        ("0 from a point to itself", np.diag(np.diag(matrix) != 0)),
        ("positive between different points", (matrix <= 0) & ~np.eye(count, dtype=bool)),
    ):
        if broken.any():
            i, j = np.argwhere(broken)[0]
            raise InputError(
                f"distance of {problem.kind} must be {rule}, got {matrix[i, j]} between "
                f"points {i} and {j}"
            )
    return matrix


def distance_matrix(problem: Problem, name: Distance) -> Floats:
    """Return all distances, rescaled so that d_max = 1. Point (x, a) is row x·|A| + a."""
    return _matrix(problem, name, problem._cache_key())


@lru_cache(maxsize=2)
def _matrix(problem: Problem, name: Distance, code: Hashable) -> Floats:
    if name == "problem" and hasattr(problem, "distance"):
        matrix = _from_problem(problem, problem.distance)
    elif name in ("problem", "discrete"):
        matrix = 1 - np.eye(point_count(problem))
    else:
        matrix = _from_coordinates(problem, name)
    return constant(matrix / (matrix.max() or 1))
