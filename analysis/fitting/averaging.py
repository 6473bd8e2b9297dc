"""Average the exponent over models and windows, and measure how much they disagree."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adaq.engine.jit import Floats
from analysis.fitting.logcurve import LogCurve
from analysis.fitting.models import Batch, ModelFit, Wave, fit_model

# The lengths, in doublings, of the windows that are fitted.
WINDOWS = (6, 8, 10, 12)
# A model with a tied wave may differ from its untied version by two of that one's standard errors,
# kept within these limits. Otherwise its "wave" is noise, or is not caused by halving cells.
LEAST_TOLERANCE, MOST_TOLERANCE = 0.002, 0.1


class Average(NamedTuple):
    """The weighted mean of one curve's model fits, with the fields of `ModelFit`.

    `spread` is the half-width that the differences between the models give.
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
    untied, tied = _fit_models(Batch(curves), Batch(gains), room)
    mean, spread = _average(untied + tied)
    # Tied models are often so precise that they take all the weight. If the others rule their
    # exponent out, the interval has to cover theirs too.
    others, their_spread = _average(untied)
    difference = abs(others.exponent - mean.exponent)
    ruled_out = difference > 1.96 * np.sqrt(others.variance + their_spread**2)
    spread = np.hypot(1.96 * spread, difference * ruled_out)
    numbers = mean.exponent, mean.misfit, mean.leverage, mean.window, mean.period, spread
    return list(map(Average, *(each.tolist() for each in numbers), mean.by_seed))


def _fit_models(curves: Batch, gains: Batch, room: float) -> tuple[list[ModelFit], list[ModelFit]]:
    """Return the fits of the untied models, and those of the tied ones."""
    untied, tied = [], []
    for window in sorted({min(window, room) for window in WINDOWS}):
        # Regret from start-up stays in the total, which thus needs the lower-order term, unless it
        # has too few points to fit one. The gains are fitted with and without it.
        forms = [(curves, True), (gains, False), (gains, True)]
        forms += [(curves, False)] if curves.first.is_sparse(window) else []
        for series, fading in forms:
            smooth, bound, free = (fit_model(series, window, wave, fading) for wave in Wave)
            untied += [fit for fit in (smooth, free) if fit]
            if smooth and bound and free:
                agrees = np.where(free.applies, _agree(bound, free), _agree(bound, smooth))
                tied.append(bound._replace(applies=bound.applies & agrees))
    if not untied and (line := fit_model(curves, curves.first.span, Wave.NONE, False)):
        untied = [line]
    return untied, tied


def _agree(tied: ModelFit, untied: ModelFit) -> Floats:
    allowed = np.minimum(2 * np.sqrt(untied.variance) + LEAST_TOLERANCE, MOST_TOLERANCE)
    return np.asarray(abs(tied.exponent - untied.exponent) <= allowed)


def _average(fits: list[ModelFit]) -> tuple[ModelFit, Floats]:
    """Return the weighted mean, and the standard deviation of the exponents about it."""
    models = ModelFit(*(np.stack(field, axis=1) for field in zip(*fits, strict=True)))
    # The models share their data, so weights of 1/variance would favour the poor ones too much.
    weights = models.applies / (models.variance + 1e-10) ** 2
    weights /= weights.sum(axis=1, keepdims=True)
    mean = ModelFit(
        np.vecdot(weights, models.exponent),
        (weights[:, None] @ models.by_seed)[:, 0],
        np.sqrt(np.vecdot(weights, models.misfit**2)),
        np.vecdot(weights, models.leverage),
        np.vecdot(weights, models.window),
        models.period[np.arange(len(weights)), weights.argmax(axis=1)],
        np.ones(len(weights), bool),
    )
    return mean, np.sqrt(np.vecdot(weights, (models.exponent - mean.exponent[:, None]) ** 2))
