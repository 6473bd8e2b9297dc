"""The regret exponent of one curve, with an interval. The estimator is never told z.

The exponent is a mean over models (averaging.py), unless regret is logarithmic (logarithmic.py).
This file adds the confidence interval. docs/methods/exponents.md has the method.

A doubling is a factor of 2 in K. The wave is the oscillation of log regret as cells are halved, and
its period is counted in doublings. Start-up is the early phase, before regret follows a power.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from adaq.engine.jit import Floats
from adaq.errors import InputError
from analysis.fitting.averaging import Average, average_models
from analysis.fitting.intervals import half_width
from analysis.fitting.logarithmic import fit_logarithmic, recent_gain
from analysis.fitting.logcurve import LogCurve
from analysis.fitting.models import SLOWEST_FADE
from analysis.fitting.samples import EARLIEST, LEAST_SPAN, LogFactor, Sample, sample_of
from analysis.fitting.startup import LEAST_FALL
from analysis.grouping import grouped

# Start-up lasts at least to this episode: cells that double sooner are still too coarse.
EARLIEST_ONSET = 512
# The least half-width, even for a perfect fit. It allows for terms that decay too slowly to see.
LEAST_MARGIN = 0.005
# One seed cannot show how instances differ, and few points cannot show a wave. This half-width is
# assumed for each.
UNSEEN = 0.02
# If regret has a second term of a smaller power, its slope rises. The rise speeds up as that term
# loses its share, so an extrapolated rise is multiplied by this factor.
RISING = 1.5
SHORTEST_PERIOD, LONGEST_PERIOD = 2.0, 7.0
# A fit is too short if the choice of model gives a half-width above this, or if all errors but
# seed noise give one above twice this. It is the step in the exponent from z = 2 to z = 3.
UNSETTLED = 0.05
# A curve is still in its start-up if that may move the exponent by more than this.
LARGE_BIAS = 0.15
RESAMPLES = 32


@dataclass(frozen=True)
class Estimate:
    """An exponent with its 95% interval, from `low` to `high`.

    Attributes:
        noise: The half-width that the spread between seeds would give alone.
        drift: How far the curve's slope moved over the last period; negative if it fell.
        period: The doublings of K in one cycle of the wave; None for a fit across budgets.
        first_episode: Where the fitted stretch begins. It is a mean over the models' windows.
        too_short: Whether the curve has yet to settle. The interval is then not to be trusted,
            and `episodes_needed` is a rough guess at a budget that would do.
        gain: If regret is logarithmic, how much it grows when K doubles, and otherwise None. The
            exponent is then 0, and `high` is the largest that is consistent with the curve.
        slope: The curve's own slope over its last two periods, whose middle is `slope_episode`.
        starting: Whether it is too short because start-up has not ended.
        log_allowance: How far `low` was lowered to allow for an unknown power of log K.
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
    gain: float | None = None
    slope: float | None = None
    slope_episode: float | None = None
    starting: bool = False
    log_allowance: float = 0.0

    @property
    def half_width(self) -> float:
        """Half the interval's length, without the allowance for a log factor."""
        return (self.high - self.low - self.log_allowance) / 2

    @property
    def says_nothing(self) -> bool:
        """Whether it is of the start-up, is impossible, or could be any rate from √K to K."""
        return self.starting or self.half_width > 0.25 or self.high < 0 or self.low > 1

    def log_powers(self, rate: float) -> tuple[float, float]:
        """Return the least p, and the likeliest, for which the curve could be K^rate (log K)^p.

        Such a curve has the slope rate + p/ln k at episode k. The models mistake part of a log
        factor for a decaying term, so the curve's own slope is used if it is above the exponent.
        """
        steepest = max(self.exponent, self.slope or 0.0)
        margin = self.exponent - self.low - self.log_allowance
        log_k = math.log(max(self.slope_episode or self.first_episode, math.e))
        return (steepest - margin - rate) * log_k, (steepest - rate) * log_k

    def exceeds(self, rate: float) -> bool:
        """Whether the interval is above `rate`, by more than one factor of log K can explain."""
        return self.low > rate and self.log_powers(rate)[0] > 1


def fit_curve(
    episodes: ArrayLike, regret: ArrayLike, *, onset: float = 1.0, log_power: float | None = None
) -> Estimate | None:
    """Fit the exponent e of cumulative regret that grows as K^e.

    Args:
        episodes: Ascending, on any grid.
        regret: By seed and episode, or one seed's curve.
        onset: The episode at which start-up is known to end. A curve that has not run for two
            periods since is too short.
        log_power: P, if regret is known to hold a factor (ln k)^P. It is divided out. With 0
            there is no such factor. By default the interval allows for one.

    Returns:
        None if the mean regret is not positive at the last three points.

    >>> k = np.arange(1, 100_001)
    >>> round(fit_curve(k, 3 * k**0.7).exponent, 3)
    0.7
    """
    if not (sample := sample_of(*_checked(episodes, regret), LogFactor.of_curve(log_power))):
        return None
    return estimates([sample._replace(start=sample.start._replace(onset=onset))])[0]


def estimates(samples: Sequence[Sample]) -> list[Estimate]:
    """Fit each curve. Fitting many together is much faster than fitting them one by one."""
    done = {i: flat for i, sample in enumerate(samples) if (flat := _logarithmic(sample))}
    samples = [sample.divided() for sample in samples]
    gains = {i: sample.curve.gains() for i, sample in enumerate(samples) if i not in done}
    batches = grouped(gains, lambda i: (samples[i].used, samples[i].curve.shape, gains[i].shape))
    for (used, _, _), batch in batches.items():
        means = average_models([samples[i].curve for i in batch], [gains[i] for i in batch], used)
        for i, mean in zip(batch, means, strict=True):
            done[i] = _with_interval(samples[i], gains[i], mean)
    return [done[i] for i in range(len(samples))]


def seed_noise(sample: Sample) -> float:
    """Return how far other seeds could move either end of the interval, as a 95% half-width.

    Noise does more than shift the exponent, which is what `Estimate.noise` measures. It also bends
    the curve, so that the models disagree. A bootstrap over the seeds sees both.
    """
    x, values = sample.curve.x, sample.curve.values
    draws = np.random.default_rng(0).integers(len(values), size=(RESAMPLES, len(values)))
    curves = (LogCurve(x, values[rows]) for rows in draws)
    fits = estimates([sample._replace(curve=curve) for curve in curves if len(curve.x) > 2])
    ends = np.array([(fit.low, fit.high) for fit in fits]).reshape(-1, 2)
    return 1.96 * float(ends.std(axis=0).max()) if fits else math.inf


def _logarithmic(sample: Sample) -> Estimate | None:
    curve, end, _, start = sample.divided()
    if not (flat := fit_logarithmic(curve, end, min(sample.room, math.log2(end / start.onset)))):
        return None
    return Estimate(
        exponent=0.0,
        low=0.0,
        high=max(flat.high, LEAST_MARGIN),
        noise=flat.noise,
        drift=0.0,
        period=SHORTEST_PERIOD,
        first_episode=flat.first_episode,
        gain=recent_gain(sample.curve),
    )


def _with_interval(sample: Sample, gains: LogCurve, mean: Average) -> Estimate:
    (curve, end, log, start), room, used = sample, sample.room, sample.used
    period = 1 / min(max(1 - mean.exponent, 1 / LONGEST_PERIOD), 1 / SHORTEST_PERIOD)
    # A constant left by start-up biases the regret's slope but not the gains', noise affects the
    # gains more, and a wrong period affects both. So the trend nearest the exponent is used.
    trends = [
        _trend(series, length, used)
        for series in ((curve, gains) if len(gains.x) > 2 else (curve,))
        for length in (period, mean.period or period)
    ]
    extrapolated = min(abs(trend.slope - mean.exponent) for trend in trends)
    trend = min(trends, key=lambda trend: abs(trend.limit - mean.exponent))

    # Each of these is the half-width that one source of error would give alone.
    noise = half_width(mean.by_seed) if len(mean.by_seed) > 1 else UNSEEN
    misfit = math.hypot(1.96 * mean.misfit, UNSEEN if curve.is_sparse(used) else LEAST_MARGIN)
    model = math.hypot(mean.spread, extrapolated / 2)
    slow = mean.leverage * (trend.limit - mean.exponent)
    bias = start.bias(mean.exponent, period)
    margin = math.hypot(noise, misfit, model)

    excess = max(model, math.hypot(misfit, model, slow / 2) / 2) / max(UNSETTLED, noise)
    cycle = 2 ** min(period, 4)
    least_end = max(start.onset, EARLIEST_ONSET) * cycle**2 if start.onset > 1 else 0.0
    # A factor of log K adds this much to the slope.
    per_log = 1 / math.log(max(end / 2**trend.back, math.e))
    if start.is_under_way(mean.exponent + log.power * per_log, max(noise, LEAST_MARGIN)):
        least_end = max(least_end, end * (LEAST_FALL / max(start.fall, 1)) ** 4)
    if abs(bias) > LARGE_BIAS:
        least_end = max(least_end, end * cycle)
    starting = end < least_end or room < LEAST_SPAN or len(curve.x) < 3
    too_short = starting or excess > 1
    # Guess the budget that would do: errors halve in about three doublings. Then add a period.
    needed = cycle * max(end * max(excess, 1) ** 3, least_end, EARLIEST * 2**LEAST_SPAN)
    below = math.hypot(margin, min(slow, 0), min(bias, 0))
    below_with_log = math.hypot(below, log.doubt * per_log)
    return Estimate(
        exponent=mean.exponent,
        low=mean.exponent - below_with_log,
        high=mean.exponent + math.hypot(margin, max(slow, 0), max(bias, 0)),
        noise=noise,
        drift=trend.drift,
        period=period,
        first_episode=end / 2**mean.window,
        too_short=bool(too_short),
        episodes_needed=float(f"{needed:.0e}") if too_short else None,
        starting=bool(starting),
        log_allowance=below_with_log - below,
        slope=trend.slope,
        slope_episode=end / 2**trend.back,
    )


class _Trend(NamedTuple):
    """The slope at a curve's end, its change over the last period, and where that could lead."""

    slope: float
    drift: float
    limit: float
    back: float  # the doublings from the middle of the slope's stretch to the end


def _trend(curve: LogCurve, period: float, room: float) -> _Trend:
    room = min(curve.span, max(room - curve.lag, 1))
    length = min(period, room / 2.5)
    back = min(period, room - 2 * length)
    slope = curve.slope(length)
    drift = (slope - curve.slope(length, back)) * period / back
    # Add up the drift of all later periods, if it shrinks as slowly as any model allows.
    onward = drift / (2 ** (SLOWEST_FADE * period) - 1)
    return _Trend(
        slope, drift, slope + onward * (RISING if drift > 0 else 1), length + curve.lag / 2
    )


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
