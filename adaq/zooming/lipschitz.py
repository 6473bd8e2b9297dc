"""An estimate of L, the Lipschitz constant of Q*, for a problem that does not state it."""

import numpy as np

from adaq.engine.jit import Floats
from adaq.zooming.cube import Cube

_FINE_STEP, _COARSE_STEP = 2.0**-10, 2.0**-4


def estimate_lipschitz(
    cube: Cube, horizon: int, error: float, rng: np.random.Generator
) -> tuple[float, bool]:
    """Return the steepest slope of Q* = V* − gap between sampled neighbours, in the max norm.

    Q* really has each of these slopes, so the estimate is at most L, up to the error in the gap.
    The second result says whether Q* is much steeper over short steps than over long ones, as it
    is at a jump or a cusp.
    """
    step = min(max(_FINE_STEP, 8 * error), _COARSE_STEP)
    fine, coarse = (
        max(_steepest(cube, stage, width, rng) for stage in range(horizon))
        for width in (step, _COARSE_STEP)
    )
    return max(fine, coarse), fine > 4 * coarse


def _steepest(cube: Cube, stage: int, step: float, rng: np.random.Generator) -> float:
    def q(points: Floats) -> Floats:
        return cube.value(stage, points) - cube.gap(stage, points)

    steps = np.where(cube.continuous, step, 1 / np.maximum(cube.levels, 1))
    corner = rng.random((2 * cube.batch, cube.dim)) * (1 - steps)
    base = q(corner)
    rises = np.column_stack([q(corner + move) - base for move in np.diag(steps)])
    slope = float(np.abs(rises / steps).max())
    # In the max norm all coordinates may move at once: the steepest way is along a diagonal.
    for width in np.unique(steps):
        moves = np.where(steps <= width, steps, 0)
        low, high = corner + moves * (rises < 0), corner + moves * (rises > 0)
        slope = max(slope, float(np.abs(q(high) - q(low)).max() / width))
    return slope
