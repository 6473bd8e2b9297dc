"""The regret exponent of one curve, with an interval. The estimator is never told z.

docs/exponents.md has the method. Its terms, as this file uses them:

doubling  The unit of length along a curve: from episode k to 2k. Places are counted back from the
          last episode, so x = -3 is episode K/8.
wave      An adaptive partition refines by halving its cells, so log regret against log K is a line
          plus an oscillation. That biases an ordinary least-squares slope.
period    The length of one wave. A slope taken over one whole period is free of it.
window    The length over which a slope is taken.
reading   The exponent that the curve would give if the run had stopped at some episode.
drift     How much the reading moved over the last period. It shows how far off the limit may be.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from adaq.engine.jit import Floats
from adaq.errors import InputError
from analysis.fitting.intervals import half_width

SHORTEST_PERIOD, LONGEST_PERIOD = 2.0, 7.0
# The interval is widened by multiples of the drift. If the reading fell by 0.02, it extends
# ONWARD * 0.02 further down, which covers an error that shrinks by 40% or more in each period. It
# also extends BACK * 0.02 up, in case the fall is part of an oscillation.
ONWARD, BACK = 1.5, 0.5
# This replaces ONWARD if the reading rose: start-up regret fades slowly, and can hide a larger
# exponent.
UPWARD = 3.0
# If the drift is nearly as large as in the period before, as with a factor of log K, the limit is
# further away. The multiple then grows from ONWARD to SLOW_ONWARD, but the extension that this
# gives is capped at MOST_REST.
SLOW_ONWARD, MOST_REST = 7.0, 0.1
# The least half-width, even without noise. It allows for errors too slow to show as drift.
LEAST_MARGIN = 0.01
# One seed cannot show how instances differ, so this half-width is assumed for that spread.
UNSEEN_SPREAD = 0.02
# A curve whose reading still moves by more than this in a period is too short.
MOST_DRIFT = 0.06
# So is one whose drift alone makes the half-width of its interval more than this.
WIDEST = 0.1
# So is one whose fitted stretch begins before episode EARLIEST, or has fewer than LEAST_LOOKBACK
# doublings before it in which to measure drift.
EARLIEST, LEAST_LOOKBACK = 32, 1.5
# A reading that assumes no wave is preferred if its interval is under this share of the usual.
PREFERENCE = 0.6

# The end points over which a slope is averaged, as shares of a window.
_STEPS = (np.arange(24) + 0.5) / 24
# The earlier readings that show the drift, as shares of the stretch that is looked back over.
_LOOKS = np.linspace(0, 1, 13)


@dataclass(frozen=True)
class Estimate:
    """An exponent with its 95% interval, from `low` to `high`.

    Attributes:
        noise: The half-width that the spread between seeds would give alone.
        drift: How far the estimate moved over the last period, as K grew; negative if it fell.
        period: The doublings of K over which each slope is taken; None for a fit across budgets.
        first_episode: Where the fitted stretch begins.
        too_short: Whether the curve has yet to settle. The interval is then not to be trusted,
            and `episodes_needed` is a rough guess at a budget that would do.
    """

    exponent: float
    low: float
    high: float
    noise: float
    drift: float
    period: float | None
    first_episode: float
    too_short: bool = False
    episodes_needed: float | None = None


class LogCurve:
    """The mean curve over seeds on log axes, after the last point at which it is not positive.

    Attributes:
        end: The last episode.
        x: log2(episode / end), which rises to 0.
        y: log2 of the mean.
        shares: Each seed's value divided by the mean, by seed and point.
        span: The curve's length in doublings; 0 if it has fewer than three points.
    """

    def __init__(self, episodes: Floats, values: Floats) -> None:
        """Take ascending episodes, and values by seed and episode."""
        mean = values.mean(axis=0)
        start = int(np.flatnonzero(np.append(0, mean) <= 0)[-1])
        self.end = float(episodes[-1])
        self.x = np.log2(episodes[start:] / self.end)
        self.y = np.log2(mean[start:])
        self.shares = values[:, start:] / mean[start:]
        self.span = float(-self.x[0]) if len(self.x) > 2 else 0.0

    def slope(self, window: float, back: ArrayLike = 0.0) -> Floats:
        """Return the reading `back` doublings before the end. `back` may be an array.

        It is the mean of many slopes, each over `window` doublings, whose end points are spread
        over one window. So it uses two windows of the curve in all.
        """
        ends = -np.asarray(back)[..., None] - window * _STEPS
        rise = np.interp(ends, self.x, self.y) - np.interp(ends - window, self.x, self.y)
        return np.asarray(rise.sum(axis=-1) / (window * len(_STEPS)))

    def shares_at(self, x: Floats) -> Floats:
        """Return each seed's value as a share of the mean, at these places."""
        places = np.interp(x, self.x, np.arange(len(self.x)))
        below = np.minimum(places.astype(int), len(self.x) - 2)
        left, right = self.shares[:, below], self.shares[:, below + 1]
        return np.asarray(left + (right - left) * (places - below))

    def period(self) -> float:
        """Return the wave's period, which is 1/(1-e) doublings for an exponent e.

        The estimate of e depends on the period in turn, so the two are iterated until they agree.
        """
        period = 3.0
        for _ in range(12):
            exponent = float(self.slope(min(period, self.span / 2)))
            wanted = 1 / max(1 - exponent, 1 / LONGEST_PERIOD)
            period, before = (period + max(wanted, SHORTEST_PERIOD)) / 2, period
            if abs(period - before) < 0.005:
                break
        return period

    def noise(self, window: float) -> float:
        """Return the half-width of a 95% interval for `slope(window)` from noise alone."""
        if len(self.shares) > 1:
            # The slope is linear in log mean regret, so a seed's influence is a weighted sum.
            shares = self.shares_at(-window * np.stack([_STEPS, _STEPS + 1]))
            return half_width((shares[:, 0] - shares[:, 1]).mean(axis=1) / (window * math.log(2)))
        # With one seed, model the noise as a random walk, and estimate its step size from the
        # curve's second differences. 0.6745 is the median of |N(0, 1)|.
        recent = max(int(np.searchsorted(self.x, -2 * window)) - 2, 0)
        lengths = np.diff(self.x[recent:])
        bends = np.diff(np.diff(self.y[recent:]) / lengths)
        steps = np.abs(bends) / np.sqrt(1 / lengths[1:] + 1 / lengths[:-1])
        deviation = float(np.median(steps)) / 0.6745
        return math.hypot(1.96 * deviation * math.sqrt(2 / (3 * window)), UNSEEN_SPREAD)


def fit_curve(episodes: ArrayLike, regret: ArrayLike, *, onset: float = 1.0) -> Estimate | None:
    """Fit the exponent e of cumulative regret that grows as K^e.

    Args:
        episodes: Ascending, on any grid.
        regret: By seed and episode, or one seed's curve.
        onset: The episode at which start-up is known to end. A fit that begins before it is
            too short.

    Returns:
        None if the mean regret is not positive at the last three points.

    >>> k = np.arange(1, 100_001)
    >>> round(fit_curve(k, 3 * k**0.7).exponent, 3)
    0.7
    """
    k, values = _checked(episodes, regret)
    if len(k) < 3 or not (curve := LogCurve(k, values)).span:
        return None
    period = curve.period()
    best = _read(curve, min(period, curve.span / 2.5), period, onset)

    # Try two readings that suit a curve with no wave. The first uses a short window, which lies
    # nearer the limit. The second reads the regret gained in each doubling, which drops any
    # constant left by start-up. If there is a wave after all, both oscillate with it, so their
    # intervals are wide and they are not chosen.
    for smooth in (curve, _gains(curve)) if curve.span > 2 * LEAST_LOOKBACK else ():
        if not smooth.span:
            continue
        other = _read(smooth, min(SHORTEST_PERIOD, smooth.span / 4.5), period, onset)
        if smooth is not curve and other.exponent < 0:  # Shrinking gains: regret is bounded.
            other = replace(
                other, exponent=0.0, low=-LEAST_MARGIN, high=max(other.high, LEAST_MARGIN)
            )
        narrower = other.high - other.low < PREFERENCE * (best.high - best.low)
        if not other.too_short and (narrower or best.too_short):
            best = other
    return best


def _checked(episodes: ArrayLike, regret: ArrayLike) -> tuple[Floats, Floats]:
    try:
        k, values = np.asarray(episodes, float), np.atleast_2d(np.asarray(regret, float))
    except (TypeError, ValueError) as error:
        raise InputError(f"episodes and regret must be arrays of numbers: {error}") from error
    if k.ndim != 1 or values.shape[1:] != k.shape or not len(values):
        raise InputError(
            f"regret must have a row for each seed and a column for each episode, got the shape "
            f"{values.shape} for episodes of shape {k.shape}"
        )
    if not (np.isfinite(k).all() and np.isfinite(values).all()):
        raise InputError("episodes and regret must be finite, got a NaN or an infinity")
    if len(falls := np.flatnonzero(np.diff(k) <= 0)):
        raise InputError(f"episodes must ascend, got {k[falls[0] + 1]:g} after {k[falls[0]]:g}")
    return k[k > 0], values[:, k > 0]


def _gains(curve: LogCurve) -> LogCurve:
    """Return the curve of R(k) - R(k/2), which has the exponent of R."""
    x = np.arange(-math.floor(8 * min(curve.span, 14)), 1) / 8
    regret = curve.shares_at(x) * 2 ** np.interp(x, curve.x, curve.y)
    return LogCurve(curve.end * 2 ** x[8:], regret[:, 8:] - regret[:, :-8])


def _read(curve: LogCurve, window: float, period: float, onset: float) -> Estimate:
    """Take the reading at the end, and build its interval from its noise and its drift."""
    # Drift is stated per `stride` doublings: one period, kept between 3 and 5.
    stride = min(max(period, 3.0), 5.0)
    room = curve.span - 2 * window
    lookback = min(stride, room)
    readings = curve.slope(window, lookback * _LOOKS)
    exponent = float(readings[0])
    fell = float(readings.max() - exponent) * stride / lookback
    rose = float(exponent - readings.min()) * stride / lookback
    noise = curve.noise(window)
    margin = math.hypot(noise, LEAST_MARGIN)
    below, above = max(ONWARD * fell, BACK * rose), max(UPWARD * rose, BACK * fell)

    # Compare the last change of the reading with the one before. If they have one sign and nearly
    # one size, the reading converges slowly, and the interval extends further in that direction.
    step = min(stride, room / 2)
    late, early = np.diff(curve.slope(window, step * np.arange(3)))
    if late * early > 0:
        reach = float(np.interp(late / early, (0.5, 0.75), (ONWARD, SLOW_ONWARD)))
        rest = min(max(reach * float(late), -MOST_REST), MOST_REST)
        below, above = max(below, rest), max(above, -rest)

    first = curve.end / 4**window
    drift = max(fell, rose)
    too_short = bool(
        drift > max(MOST_DRIFT, noise)
        or (below + above) / 2 > max(WIDEST, 2 * noise)
        or first < max(onset, EARLIEST)
        or lookback < LEAST_LOOKBACK
    )
    # Guess the budget that would be long enough, supposing that drift halves with each period.
    periods = max(1.0, math.log2(max(drift, MOST_DRIFT) / MOST_DRIFT) + 1)
    needed = max(curve.end * 2 ** (min(stride, 4) * periods), onset * 8 ** min(stride, 4))
    return Estimate(
        exponent=exponent,
        low=exponent - below - margin,
        high=exponent + above + margin,
        noise=noise,
        drift=rose if rose > fell else -fell,
        period=window,
        first_episode=first,
        too_short=too_short,
        episodes_needed=float(f"{needed:.0e}") if too_short else None,
    )
