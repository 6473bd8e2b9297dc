"""Means over seeds, and weighted sums of them, with errors that are paired by seed.

Runs with the same seed meet the same instance and the same noise, so their errors are correlated.
A `Mean` keeps each seed's part of its error. In a difference, the parts of a shared seed cancel.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from analysis.fitting.intervals import t_quantile

# Regret is skewed, so Student's 95% interval covers too seldom. This quantile makes up for that.
QUANTILE = 0.9875


class Mean(NamedTuple):
    """An estimate, with each seed's part of its error and the degrees of freedom of that error."""

    value: float
    errors: Mapping[Any, float]
    degrees: float

    @property
    def standard_error(self) -> float:
        return math.hypot(*self.errors.values())

    @property
    def margin(self) -> float:
        """Half the width of the 95% interval. It is infinite with one seed."""
        return (
            t_quantile(self.degrees, QUANTILE) * self.standard_error if self.degrees else math.inf
        )

    @property
    def interval(self) -> tuple[float | None, float | None]:
        """The 95% interval, or None twice."""
        margin = self.margin
        return (self.value - margin, self.value + margin) if margin < math.inf else (None, None)


def mean_of(results: Mapping[Any, float], log: bool = False, exact: bool = False) -> Mean:
    """Return the mean of each seed's result, or the logarithm of that mean by the delta method.

    An `exact` result would be the same on any seed.

    >>> round(mean_of({0: 1.0, 1: 2.0, 2: 3.0}).standard_error, 3)
    0.577
    """
    count = len(results)
    mean = math.fsum(results.values()) / count
    scale = math.sqrt(count * (count - 1)) * (mean if log else 1)
    errors = {seed: (x - mean) / scale for seed, x in results.items()} if count > 1 else {}
    return Mean(math.log(mean) if log else mean, errors, math.inf if exact else count - 1)


def weighted_sum(terms: Iterable[tuple[float, Mean]]) -> Mean:
    """Add up means, each times its weight. The fewest degrees of freedom hold for the sum."""
    value, degrees = 0.0, math.inf
    errors: dict[Any, float] = defaultdict(float)
    for weight, mean in terms:
        value += weight * mean.value
        degrees = min(degrees, mean.degrees)
        for seed, error in mean.errors.items():
            errors[seed] += weight * error
    return Mean(value, errors, degrees)


def mean_difference(pairs: Iterable[tuple[Mean, Mean]]) -> Mean:
    """Return the average, over some pairs, of the first minus the second."""
    pairs = list(pairs)
    weights = 1 / len(pairs), -1 / len(pairs)
    return weighted_sum(term for pair in pairs for term in zip(weights, pair, strict=True))
