"""One exponent from many models and windows, with the error that the choice among them leaves."""

import math

import numpy as np

from analysis.fitting.logcurve import LogCurve
from analysis.fitting.models import Reading, Wave, read

# The lengths, in doublings, of the windows that are fitted.
WINDOWS = (6, 8, 10, 12)
# A tied model may differ from its untied twin by two of the twin's standard errors, kept within
# these limits. Otherwise its "wave" is noise, or has another cause than halving cells.
LEAST_DISCORD, MOST_DISCORD = 0.002, 0.1


def average_models(curve: LogCurve, gains: LogCurve, room: float) -> tuple[Reading, float]:
    """Fit every model within the last `room` doublings.

    Return their weighted mean, and the half-width that the differences between them give.
    """
    untied, tied = _readings(curve, gains, room)
    mean, spread = _average(untied + tied)
    # Tied models are often so sharp that they take all the weight. If the others rule their
    # exponent out, the interval has to reach theirs too.
    others, their_spread = _average(untied)
    discord = abs(others.exponent - mean.exponent)
    ruled_out = discord > 1.96 * math.sqrt(others.variance + their_spread**2)
    return mean, math.hypot(1.96 * spread, discord * ruled_out)


def _readings(curve: LogCurve, gains: LogCurve, room: float) -> tuple[list[Reading], list[Reading]]:
    """Return the readings of the untied models that apply, and those of the tied ones."""
    untied, tied = [], []
    for window in sorted({min(window, room) for window in WINDOWS}):
        # Regret keeps its start-up for ever, so it needs the lower-order term, unless its points
        # are too few to fit one. Its gains may do without.
        forms = [(curve, True), (gains, False), (gains, True)]
        for series, fading in forms + [(curve, False)] * curve.is_sparse(window):
            smooth, bound, free = (read(series, window, wave, fading) for wave in Wave)
            untied += [reading for reading in (smooth, free) if reading]
            if bound and (twin := free or smooth):
                allowed = min(2 * math.sqrt(twin.variance) + LEAST_DISCORD, MOST_DISCORD)
                tied += [bound] * (abs(bound.exponent - twin.exponent) <= allowed)
    if not untied and (line := read(curve, curve.span, Wave.NONE, False)):
        untied = [line]
    return untied, tied


def _average(readings: list[Reading]) -> tuple[Reading, float]:
    """Return the weighted mean, and the standard deviation of the exponents about it."""
    exponents, by_seed, misfits, leverages, windows, _ = map(np.array, zip(*readings, strict=True))
    # The models share their data, so weights of 1/variance would heed the poor ones too much.
    weights = 1 / np.array([reading.variance + 1e-10 for reading in readings]) ** 2
    weights /= weights.sum()
    mean = Reading(
        float(weights @ exponents),
        weights @ by_seed,
        math.sqrt(weights @ misfits**2),
        float(weights @ leverages),
        float(weights @ windows),
        readings[weights.argmax()].period,
    )
    return mean, math.sqrt(weights @ (exponents - mean.exponent) ** 2)
