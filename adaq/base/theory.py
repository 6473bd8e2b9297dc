"""The paper's formulas for the rate and the bonus."""

import math

MAX_LOG_POWER = 10
PREDICTED = (
    "v is the dimension of the near-optimal pairs that good policies visit. For agents that refine "
    "cells, (v+1)/(v+2) is a prediction of the exponent, not a theorem."
)


def regret_exponent(dimension: float) -> float:
    """Return (z + 1) / (z + 2), the exponent of K in Corollary 1.

    >>> regret_exponent(2)
    0.75
    """
    return (dimension + 1) / (dimension + 2)


def paper_bonus(
    horizon: int, episodes: int, delta: float, lipschitz: float, doubling: float
) -> float:
    """Return the c for which the paper's bonus at a cell's t-th visit is b_t = c / sqrt(t).

    `doubling` is the space's doubling constant Λ. Its diameter d_max is taken as 1.
    """
    noise = 2 * math.sqrt(horizon**3 * math.log(4 * horizon * episodes / delta))
    return noise + 4 * lipschitz * math.sqrt(horizon * doubling + doubling + 1)
