"""Student's 95% interval, which every estimate here starts from."""

from functools import cache

import numpy as np

from adaq.engine.jit import Floats


@cache
def t_quantile(degrees: int, probability: float = 0.975) -> float:
    """Return a quantile of Student's t. The default is that of a two-sided 95% interval."""
    from scipy.special import stdtrit  # scipy.stats takes four times as long to import

    return float(stdtrit(degrees, probability))


def standard_error(values: Floats) -> float:
    """Return the standard error of the mean of two or more values."""
    return float(values.std(ddof=1) / np.sqrt(len(values)))


def half_width(values: Floats) -> float:
    """Return half the width of the 95% interval for the mean of two or more values."""
    return t_quantile(len(values) - 1) * standard_error(values)
