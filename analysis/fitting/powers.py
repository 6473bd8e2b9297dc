"""Power laws in a parameter, such as regret against the horizon."""

import numpy as np
from numpy.typing import ArrayLike

from adaq.engine.jit import Floats

# A power is quoted if it explains this share of the variance of log regret.
GOOD_FIT = 0.98


def log_slope(x: ArrayLike, y: ArrayLike) -> float:
    """Return the least-squares slope of log y against log x."""
    return float(np.polyfit(np.log(x), np.log(y), 1)[0])


def fitted_power(x: Floats, y: Floats) -> float | None:
    """Return the p for which y is about c·x^p, or None if no power fits.

    >>> x = np.array([1.0, 2, 4])
    >>> round(fitted_power(x, 3 * x**2), 6), fitted_power(x, np.array([2.0, 1, 2]))
    (2.0, None)
    """
    if x.min() <= 0 or np.ptp(y) == 0 or np.corrcoef(np.log(x), np.log(y))[0, 1] ** 2 < GOOD_FIT:
        return None
    return log_slope(x, y)
