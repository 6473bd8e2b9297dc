"""Curves on log axes, where a power of K is a straight line.

Lengths along a curve are counted in doublings, back from its last episode K: x = -3 is episode K/8.
"""

import math
from collections.abc import Hashable
from functools import cached_property, lru_cache

import numpy as np

from adaq.engine.jit import Floats

# A curve with more points than this in a doubling is resampled to this many.
PER_DOUBLING = 8
# Fewer points than this, as in a fit across budgets, cannot show a wave.
FEW_POINTS = 10
# `LogCurve.slope` averages 24 slopes, whose ends lie these fractions of a period back.
_ENDS = (np.arange(24) + 0.5) / 24
_STARTS_AND_ENDS = np.append(_ENDS + 1, _ENDS)
_RISE = np.repeat([-1 / 24, 1 / 24], 24)


class LogCurve:
    """The mean of some seeds' curves, after the last point at which that mean is not positive.

    Attributes:
        x: log2(episode / K), ascending to 0.
        values: By seed and point.
        y: log2 of their mean.
        span: The curve's length in doublings; 0 if it has fewer than two points.
        lag: For a curve of gains, how many doublings each gain covers.
    """

    def __init__(self, x: Floats, values: Floats, lag: float = 0.0) -> None:
        mean = values.sum(axis=0) / len(values)
        (empty,) = (mean <= 0).nonzero()
        start = empty[-1] + 1 if len(empty) else 0
        self.x, self.values, self.y = x[start:], values[:, start:], np.log2(mean[start:])
        self.span = float(-self.x[0]) if len(self.x) else 0.0
        self.lag = lag

    @classmethod
    def of(cls, episodes: Floats, values: Floats) -> "LogCurve":
        """Take ascending episodes, and values by seed and episode."""
        return cls(np.log2(episodes / episodes[-1]), values)

    def over_log(self, end: float, power: float) -> "LogCurve":
        """Divide by (ln k)^power, where K is `end`. That is taken as 1 until k = e."""
        logs = np.maximum(math.log(end) + self.x * math.log(2), 1)
        return LogCurve(self.x, self.values / logs**power)

    @property
    def shape(self) -> Hashable:
        """Equal for two curves exactly when they have the same points and number of seeds."""
        return self.x.tobytes(), self.lag, len(self.values)

    @cached_property
    def shares(self) -> Floats:
        """Each seed's value divided by the mean, by seed and point."""
        return np.asarray(self.values / 2**self.y)

    def at(self, x: Floats) -> Floats:
        """Return each seed's value at these places. It is exact for a power of K."""
        places = np.interp(x, self.x, np.arange(len(self.x)))
        below = np.minimum(places.astype(int), len(self.x) - 2)
        left, right = self.shares[:, below], self.shares[:, below + 1]
        shares = left + (right - left) * (places - below)
        return np.asarray(shares * 2 ** np.interp(x, self.x, self.y))

    def thinned(self) -> "LogCurve":
        """Resample the dense part of the curve at evenly spaced x, and keep the rest.

        Every doubling then has equal weight in a fit, however often the regret was recorded.
        """
        x = _thinned(self.x.tobytes())
        return LogCurve(x, self.at(x)) if len(x) > 2 else self

    def gains(self, lag: float = 1.0, least: float = 0.0) -> "LogCurve":
        """Return R(k) - R(k / 2^lag), which has the exponent of R but none of its constant.

        If the points are further apart than `lag`, their median spacing is used instead. A mean
        gain below `least` times the final regret is raised to that.
        """
        lag = max(lag, _median_spacing(self.x.tobytes()))
        later = self.x - lag >= self.x[0] - 1e-9
        gains = self.values[:, later] - self.at(self.x[later] - lag)
        if least:
            gains += np.maximum(least * 2 ** self.y[-1] - gains.mean(axis=0), 0)
        return LogCurve(self.x[later], gains, lag)

    def last(self, window: float) -> tuple[Floats, Floats]:
        """Return x and y of the points that depend only on the last `window` doublings."""
        start = np.searchsorted(self.x, self.lag - window - 1e-9)
        return self.x[start:], self.y[start:]

    def is_sparse(self, window: float) -> bool:
        """Whether the last `window` doublings hold few points."""
        return len(self.last(window)[0]) < FEW_POINTS

    def slope(self, period: float, back: float = 0.0) -> float:
        """Return the slope `back` doublings before the end, free of any wave of this period.

        It is the mean of slopes over one period, whose ends are spread over one period.
        """
        y = np.interp(-back - period * _STARTS_AND_ENDS, self.x, self.y)
        return float(_RISE @ y) / period


# The curves of a sweep mostly have the same points, so what depends on those alone is cached.
@lru_cache(maxsize=128)
def _thinned(places: bytes) -> Floats:
    x = np.frombuffer(places)
    gaps = np.flatnonzero(np.diff(x) > 2 / PER_DOUBLING)
    dense = gaps[-1] + 1 if len(gaps) else 0
    even = np.arange(math.ceil(x[dense] * PER_DOUBLING), 1) / PER_DOUBLING
    _, kept = np.unique(np.floor(x[:dense] * PER_DOUBLING), return_index=True)
    return np.append(x[kept], even)


@lru_cache(maxsize=128)
def _median_spacing(places: bytes) -> float:
    return float(np.median(np.diff(np.frombuffer(places))))
