"""Whether regret grows as a power of log K, and not of K.

A gain is the regret added while K doubles. It is constant if regret is log K, grows as log K if
regret is (log K)², and grows as K^e if regret does. So the test is on the gains' log-log slope.
"""

import math
from typing import NamedTuple

import numpy as np

from analysis.fitting.intervals import half_width
from analysis.fitting.logcurve import LogCurve
from analysis.fitting.models import Batch, Wave, fit_model

# How many final doublings are tested. Longer windows have less noise, shorter ones less start-up.
WINDOWS = (10, 8, 6)
# The curve must rule out this exponent, which is half the smallest in the theory.
RULED_OUT = 0.25
# Gains below this share of the regret are raised to it, since log 0 cannot be fitted.
LEAST_GAIN = 1e-3
# One model is clearly better if the other's sum of squared residuals is this many times its own.
CLEAR_RATIO = 4


class Logarithmic(NamedTuple):
    """The largest exponent that is consistent with the gains, and how it was found."""

    high: float
    noise: float
    first_episode: float


def fit_logarithmic(curve: LogCurve, end: float, room: float) -> Logarithmic | None:
    """Test the last `room` doublings of a curve that ends at the episode `end`."""
    if room < min(WINDOWS) or abs(curve.slope(1)) > RULED_OUT:
        return None
    # Gains over three doublings are smoother than over one.
    gains = curve.gains(3, LEAST_GAIN)
    for window in WINDOWS:
        line = fit_model(Batch([gains]), window, Wave.NONE, False) if window <= room else None
        if line is None:
            continue
        slope, by_seed = float(line.exponent[0]), line.by_seed[0]
        noise = half_width(by_seed) if len(by_seed) > 1 else 0.0
        margin = math.hypot(noise, line.misfit[0])
        if slope + margin < RULED_OUT and _is_a_log(gains, end, window, slope - margin):
            return Logarithmic(slope + margin, noise, end / 2**window)
    return None


def recent_gain(curve: LogCurve) -> float:
    """Return the mean gain in the last two doublings."""
    before, last = curve.at(np.array([-2.0, 0.0])).mean(axis=0)
    return max(float(last - before) / 2, 0.0)


def _is_a_log(gains: LogCurve, end: float, window: float, least_slope: float) -> bool:
    """Whether gains whose slope is at least `least_slope` are a power of log K rather than of K."""
    if least_slope <= LEAST_GAIN:
        return True
    x, y = gains.last(window)
    log_k = np.log(end) + (x - gains.lag / 2) * math.log(2)
    as_power, as_log = (np.var(y) * (1 - np.corrcoef(v, y)[0, 1] ** 2) for v in (x, np.log(log_k)))
    if max(as_power, as_log) > CLEAR_RATIO * min(as_power, as_log):
        return bool(as_log < as_power)
    # Noise hides the difference. Accept the slope that (log K)² would give, and no more.
    return bool(least_slope <= 1 / log_k.mean())
