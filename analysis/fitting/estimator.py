"""The regret exponent of one curve, with an interval. The estimator is never told z.

A partition refines by halving, so log regret against log K is a line plus a wave, and a straight
fit reads the wave. A slope taken over one whole period does not. docs/exponents.md has the method.
Throughout, lengths are in doublings of K, counted back from the last episode.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from adaq.errors import InputError
from analysis.fitting.intervals import half_width
from analysis.runs import Floats

SHORTEST_PERIOD, LONGEST_PERIOD = 2.0, 7.0
# The interval reaches this many times the recent drift onward, which covers an error that shrinks
# by 40% or more in each period; and this many times back, in case the drift is part of a swing.
ONWARD, BACK = 1.5, 0.5
# A rising reading gets more room: start-up regret fades slowly, and hides a larger exponent.
UPWARD = 3.0
# A drift that hardly slows, as from a log factor, reaches this many times onward, up to a limit.
SLOW_ONWARD, MOST_REST = 7.0, 0.1
# The margin of a curve with no noise, for errors that fade too slowly to show as drift.
LEAST_MARGIN = 0.01
# One seed cannot show how instances differ, so this much is allowed for it.
UNSEEN_SPREAD = 0.02
# A curve whose reading still moves by more than this in a period is too short.
MOST_DRIFT = 0.06
# So is one whose drift alone makes the half-width of its interval more than this.
WIDEST = 0.1
# So is one whose fit begins before this episode, or has too few doublings before it to show drift.
EARLIEST, LEAST_LOOKBACK = 32, 1.5
# A reading that assumes no wave is used only if its interval is narrower by this factor.
PREFERENCE = 0.6

_STEPS = (np.arange(24) + 0.5) / 24
_LOOKS = np.linspace(0, 1, 13)


@dataclass(frozen=True)
class Estimate:
    """An exponent with its 95% interval, from `low` to `high`.

    Attributes:
        noise: The half-width that the spread between seeds would give alone.
        drift: How far the reading has lately moved as K grew; negative if it fell.
        period: The doublings of K over which each slope is taken; None across budgets.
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
    """A mean curve on log axes, from where it turns positive for good."""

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
        """Return the slope over `window`, averaged over end points that span one window more."""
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
        """Return the period that agrees with the slope: 1/(1-e) doublings for an exponent e."""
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
            # The slope is linear in log mean regret, so each seed's pull on it is a weighted sum.
            shares = self.shares_at(-window * np.stack([_STEPS, _STEPS + 1]))
            return half_width((shares[:, 0] - shares[:, 1]).mean(axis=1) / (window * math.log(2)))
        # One seed: take the curve's roughness for the steps of a random walk.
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

    # With no wave to average out, a short window is nearer the limit; and the regret gained in
    # each doubling is free of whatever constant start-up has left. If there is a wave after all,
    # these readings swing with it, and their wide intervals rule them out.
    for smooth in (curve, _gains(curve)) if curve.span > 2 * LEAST_LOOKBACK else ():
        if not smooth.span:
            continue
        other = _read(smooth, min(SHORTEST_PERIOD, smooth.span / 4.5), period, onset)
        if smooth is not curve and other.exponent < 0:  # Gains that shrink have a bounded sum.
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
    """Take the slope at the end, and judge it by how it moved as the run grew."""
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

    # A drift that keeps its direction and hardly slows has further to go.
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
    # Drift about halves with each period.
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
