"""Student's 95% confidence interval, and an allowance for rare bad seeds that it can miss."""

import math
from functools import cache

import numpy as np

from adaq.engine.jit import Floats

BAD_SEED = 0.5
"""A comparison allows for seeds on which the regret is larger than usual by this share."""


@cache
def t_quantile(degrees: float, probability: float = 0.975) -> float:
    """Return a quantile of Student's t. The default is that of a two-sided 95% interval."""
    from scipy.special import stdtrit  # scipy.stats takes four times as long to import

    return float(stdtrit(degrees, probability))


def standard_error(values: Floats) -> float:
    """Return the standard error of the mean of two or more values."""
    centred = values - values.sum() / len(values)  # `std` is five times slower on few values.
    return math.sqrt(centred @ centred / (len(values) * (len(values) - 1)))


def half_width(values: Floats) -> float:
    """Return half the width of the 95% interval for the mean of two or more values."""
    return t_quantile(len(values) - 1) * standard_error(values)


def missed_share(seeds: float) -> float:
    """Return the frequency of bad seeds at which a sample of this size has none 5% of the time.

    >>> round(missed_share(8), 2), round(missed_share(32), 2)
    (0.31, 0.09)
    """
    return float(1 - 0.05 ** (1 / seeds))


def too_few(values: Floats) -> bool:
    """Whether a sample is too small for Student's test to be trusted.

    A sample of under 30 can easily miss what happens on one seed in ten. By Cochran's rule, the
    size of a skewed sample must also exceed 25 times its squared skewness.
    """
    centred = values - values.mean()
    skewness = np.mean((centred / (centred.std() or 1)) ** 3)
    return bool(len(values) < max(30, 25 * skewness**2))


def allowance(measure: str, leader: float, seeds: float) -> float:
    """Return how much unsampled bad seeds could add to the leader's mean. A lead must exceed it.

    Reward gets no allowance: its zero is arbitrary, so a fraction of it means nothing.
    """
    return 0.0 if measure.startswith("reward") else BAD_SEED * missed_share(seeds) * abs(leader)
