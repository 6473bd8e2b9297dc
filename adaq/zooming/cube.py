"""A problem's state-action cube, with its gap and value as functions of a point."""

import math

import numpy as np

from adaq.compiler.runner import Runner
from adaq.engine.jit import Floats
from adaq.errors import RunError
from adaq.mdps.problem import Problem

MOST_WORK = 2e8
"""The limit on the work of measuring z. A unit is about one coordinate of one point, or 25 ns."""


class TooMuchWork(RunError):
    """A measurement has reached its limit."""


class Cube:
    """One instance of a problem, with its states and actions scaled to the unit cube.

    A point is a row: its state coordinates, then its action coordinates. `levels` has the number
    of values of each coordinate, or 0 for a continuous one.
    """

    def __init__(self, problem: Problem, seed: int, work: float = math.inf) -> None:
        self.state_dim = problem.state_dim
        self.levels = np.array([*problem.state_levels, *problem.action_levels], dtype=np.int64)
        self.dim = len(self.levels)
        self.continuous = self.levels == 0
        self.instance = problem.instance(seed)
        # Where V* is computed on a grid, use its largest error: the gap is read all over the cube.
        low, high = problem.reward_range
        self.error = (self.instance.error or problem.gap_error()) / (high - low)
        kernel = self.instance.kernel
        self.compiled = not (isinstance(kernel, Runner) and kernel.image is None)
        # Sample sizes are multiples of this. An uncompiled gap costs a thousand times as much.
        self.batch = 1024 if self.compiled else 256
        self._work_left = work
        self._work_per_point = self.dim * (1 + self.dim / 16) + (0 if self.compiled else 100)

    def gap(self, stage: int, points: Floats) -> Floats:
        """Return gap_h. A discrete coordinate takes the value whose interval holds the point."""
        return self.instance.gap(stage, *self._split(points))

    def value(self, stage: int, points: Floats) -> Floats:
        """Return V*_h at the points' states."""
        states, _ = self._split(points)
        return self.instance.value(stage, states)

    def packing(self, scale: float, coordinates: slice = slice(None)) -> float:
        """Count the points of a grid with this spacing over the cube, or over some coordinates."""
        return math.prod(
            float(math.ceil(n / math.ceil(scale * n))) if n else 1 / scale
            for n in self.levels[coordinates].tolist()
        )

    def _split(self, points: Floats) -> tuple[Floats, Floats]:
        self._work_left -= len(points) * self._work_per_point
        if self._work_left < 0:
            raise TooMuchWork("the problem has too many dimensions or stages to measure z and v")
        if not self.continuous.all():
            n = np.maximum(self.levels, 1)
            snapped = (np.minimum(np.floor(points * n), n - 1) + 0.5) / n
            points = np.where(self.continuous, points, snapped)
        return points[:, : self.state_dim], points[:, self.state_dim :]
