"""One exponent from many models and windows, with the error that the choice among them leaves."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adaq.engine.jit import Floats
from analysis.fitting.logcurve import LogCurve
from analysis.fitting.models import Batch, Reading, Wave, read

# The lengths, in doublings, of the windows that are fitted.
WINDOWS = (6, 8, 10, 12)
# A tied model may differ from its untied twin by two of the twin's standard errors, kept within
# these limits. Otherwise its "wave" is noise, or has another cause than halving cells.
LEAST_DISCORD, MOST_DISCORD = 0.002, 0.1


class Average(NamedTuple):
    """The weighted mean of one curve's readings, with the fields of `Reading`.

    `spread` is the half-width that the differences between the readings give.
    """

    exponent: float
    misfit: float
    leverage: float
    window: float
    period: float
    spread: float
    by_seed: Floats


def average_models(
    curves: Sequence[LogCurve], gains: Sequence[LogCurve], room: float
) -> list[Average]:
    """Fit every model within the last `room` doublings, to each curve of a batch."""
    untied, tied = _readings(Batch(curves), Batch(gains), room)
    mean, spread = _average(untied + tied)
    # Tied models are often so sharp that they take all the weight. If the others rule their
    # exponent out, the interval has to reach theirs too.
    others, their_spread = _average(untied)
    discord = abs(others.exponent - mean.exponent)
    ruled_out = discord > 1.96 * np.sqrt(others.variance + their_spread**2)
    spread = np.hypot(1.96 * spread, discord * ruled_out)
    numbers = mean.exponent, mean.misfit, mean.leverage, mean.window, mean.period, spread
    return list(map(Average, *(each.tolist() for each in numbers), mean.by_seed))


def _readings(curves: Batch, gains: Batch, room: float) -> tuple[list[Reading], list[Reading]]:
    """Return the readings of the untied models, and those of the tied ones."""
    untied, tied = [], []
    for window in sorted({min(window, room) for window in WINDOWS}):
        # Regret keeps its start-up for ever, so it needs the lower-order term, unless its points
        # are too few to fit one. Its gains may do without.
        forms = [(curves, True), (gains, False), (gains, True)]
        for series, fading in forms + [(curves, False)] * curves.first.is_sparse(window):
            smooth, bound, free = (read(series, window, wave, fading) for wave in Wave)
            untied += [reading for reading in (smooth, free) if reading]
            if smooth and bound and free:
                agrees = np.where(free.applies, _agree(bound, free), _agree(bound, smooth))
                tied.append(bound._replace(applies=bound.applies & agrees))
    if not untied and (line := read(curves, curves.first.span, Wave.NONE, False)):
        untied = [line]
    return untied, tied


def _agree(tied: Reading, twin: Reading) -> Floats:
    allowed = np.minimum(2 * np.sqrt(twin.variance) + LEAST_DISCORD, MOST_DISCORD)
    return np.asarray(abs(tied.exponent - twin.exponent) <= allowed)


def _average(readings: list[Reading]) -> tuple[Reading, Floats]:
    """Return the weighted mean, and the standard deviation of the exponents about it."""
    models = Reading(*(np.stack(field, axis=1) for field in zip(*readings, strict=True)))
    # The models share their data, so weights of 1/variance would heed the poor ones too much.
    weights = models.applies / (models.variance + 1e-10) ** 2
    weights /= weights.sum(axis=1, keepdims=True)
    mean = Reading(
        np.vecdot(weights, models.exponent),
        (weights[:, None] @ models.by_seed)[:, 0],
        np.sqrt(np.vecdot(weights, models.misfit**2)),
        np.vecdot(weights, models.leverage),
        np.vecdot(weights, models.window),
        models.period[np.arange(len(weights)), weights.argmax(axis=1)],
        np.ones(len(weights), bool),
    )
    return mean, np.sqrt(np.vecdot(weights, (models.exponent - mean.exponent[:, None]) ** 2))
