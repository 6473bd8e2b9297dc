"""The models of a regret curve, each fitted by least squares.

With x = log2(k/K), every model is the first two terms of

    log2 R = a + e x + wave(x / P) + b 2^(-x / P)

with the third, the fourth, both or neither. The wave is a Fourier series with the period P. The
last term is the lower-order one, which halves in each period. For a given P the model is linear in
all else, so P is scanned.
"""

import math
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from adaq.engine.jit import Floats
from analysis.fitting.intervals import t_quantile
from analysis.fitting.logcurve import LogCurve

HARMONICS = 4
INDEPENDENT_RESIDUALS = 3
# A wave is fitted only to a window that holds this many of its periods.
LEAST_PERIODS = 1.75
# The lower-order term fades at least as fast as k to the minus this.
SLOWEST_FADE = 0.125
# The values of 1/P that are scanned, for a model with a wave and for one without.
_WAVE_RATES = np.arange(0.12, 0.565, 0.01)
_FADE_RATES = np.geomspace(SLOWEST_FADE, 1, 16)


class Wave(Enum):
    """What a model assumes of the wave."""

    NONE = auto()
    # P = 1/(1 - e), as in a partition that refines by halving. The period then tells of e too.
    TIED = auto()
    FREE = auto()


class Reading(NamedTuple):
    """The exponent according to one model.

    Attributes:
        by_seed: How far each seed pulls the exponent. Their standard error is the exponent's.
        misfit: The exponent's standard error according to the residuals.
        leverage: The share of a change in the curve's slope that would pass into the exponent. It
            is 1 unless the wave is tied, and small where its period decides the exponent.
        window: The doublings that were fitted.
        period: The wave's; None if the model has none.
    """

    exponent: float
    by_seed: Floats
    misfit: float
    leverage: float
    window: float
    period: float | None

    @property
    def variance(self) -> float:
        """The exponent's variance, from the residuals and the seeds."""
        seeds = len(self.by_seed)
        pulls = self.by_seed - self.by_seed.sum() / seeds
        return self.misfit**2 + float(pulls @ pulls) / (seeds * max(seeds - 1, 1))


class _Design(NamedTuple):
    """What a model's fit needs that depends on x alone. Each array has a row for each rate."""

    rates: Floats  # 1/P
    basis: Floats  # orthonormal rows that span every term but e x
    x_left: Floats  # the part of x that the basis cannot explain
    x_square: Floats  # its squared length


@lru_cache(maxsize=128)
def _design(places: bytes, waved: bool, fading: bool) -> _Design | None:
    x = np.frombuffer(places)
    window = x[-1] - x[0]
    harmonics = min(HARMONICS, int(len(x) / window)) if waved else 0
    rates = _FADE_RATES if fading else _FADE_RATES[:1]
    if waved:
        rates = _WAVE_RATES[window * _WAVE_RATES >= LEAST_PERIODS]
        if len(rates) < 3 or not harmonics:
            return None
    turns = rates[:, None] * x
    columns = [np.ones_like(turns), *[2**-turns] * fading]
    columns += [f(2 * np.pi * (h + 1) * turns) for h in range(harmonics) for f in (np.sin, np.cos)]
    if len(x) < len(columns) + 4 and len(columns) > 1:
        return None
    basis = np.linalg.qr(np.stack(columns, axis=-1)).Q.transpose(0, 2, 1).copy()
    x_left = x - np.einsum("rc,rcn->rn", basis @ x, basis)
    return _Design(rates, basis, x_left, (x_left**2).sum(axis=1))


def read(curve: LogCurve, window: float, wave: Wave, fading: bool) -> Reading | None:
    """Fit one model to the curve's last `window` doublings.

    Return None if the model does not apply: the points are too few, or no period suits the wave.
    """
    x, y = curve.last(window)
    # Gains are cut off after the last one that is not positive, which may lie within the window.
    if len(x) < 2 or (curve.lag and (len(x) < 3 or curve.span + 2 * curve.lag < window)):
        return None
    if not (design := _design(x.tobytes(), wave is not Wave.NONE, fading)):
        return None
    y = y - y[-1]
    rates, basis, x_left, x_square = design

    y_in_basis, best_slopes = basis @ y, x_left @ y / x_square
    slopes = 1 - rates if wave is Wave.TIED else best_slopes
    squares = x_square * slopes * (slopes - 2 * best_slopes) - (y_in_basis**2).sum(axis=1)
    best = int(squares.argmin())
    between = 0 < best < len(rates) - 1
    if wave is not Wave.NONE and not between:
        return None

    def residuals(i: int) -> Floats:
        return np.asarray(y - y_in_basis[i] @ basis[i] - slopes[i] * x_left[i])

    # Neighbouring residuals are alike, so they count as a few independent errors at most. If they
    # are fewer still, they can be small by chance, and Student's t allows for that.
    free = max(len(x) - basis.shape[1] - 1 - (len(rates) > 1), 1)
    scale = t_quantile(free) / 1.96 / math.sqrt(min(free, INDEPENDENT_RESIDUALS))

    # `weights` is the derivative of the exponent by y.
    exponent, rate, left = slopes[best], rates[best], residuals(best)
    weights = x_left[best] / x_square[best] * (wave is not Wave.TIED)
    if between:  # One Gauss-Newton step finds the rate between the scanned ones.
        change = residuals(best + 1) - residuals(best - 1)
        step_weights = -change / (change @ change + 1e-24)
        step = float(np.clip(step_weights @ left, -0.5, 0.5))
        left = left + step * change
        rate += step * (rates[best + 1] - rates[best - 1])
        exponent += step * (slopes[best + 1] - slopes[best - 1])
        weights = weights + step_weights * (slopes[best + 1] - slopes[best - 1])
    return Reading(
        float(exponent),
        curve.shares[:, -len(x) :] @ weights / math.log(2),
        scale * math.sqrt((weights @ weights) * (left @ left)),
        float(weights @ x),
        float(curve.lag - x[0]),
        None if wave is Wave.NONE else 1 / float(rate),
    )
