"""The models of a regret curve, each fitted by least squares.

With x = log2(k/K), every model is the first two terms of

    log2 R = a + e x + wave(x / P) + b 2^(-x / P)

with the third, the fourth, both or neither. The wave is a Fourier series with the period P. The
last term is the lower-order one, which halves in each period. For a given P the model is linear in
its other parameters, so P is found by a grid search.

Curves with the same points are fitted together, as a `Batch`. Matrix products are still taken curve
by curve, so a curve's fit does not depend on which others are in its batch.
"""

import math
from collections.abc import Sequence
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from adaq.engine.jit import Floats
from analysis.fitting.intervals import t_quantile
from analysis.fitting.logcurve import LogCurve

HARMONICS = 4
INDEPENDENT_RESIDUALS = 3
# A wave is fitted only to a window that holds this many of its periods.
LEAST_PERIODS = 1.75
# The lower-order term decays at least as fast as k^(-SLOWEST_FADE).
SLOWEST_FADE = 0.125
# The values of 1/P that are scanned, for a model with a wave and for one without.
_WAVE_RATES = np.arange(0.12, 0.565, 0.01)
_FADE_RATES = np.geomspace(SLOWEST_FADE, 1, 16)


class Wave(Enum):
    """What a model assumes of the wave."""

    NONE = auto()
    # P = 1/(1 - e), as in a partition that refines by halving. The period then constrains e too.
    TIED = auto()
    FREE = auto()


class Batch:
    """Curves that have the same points and the same number of seeds."""

    def __init__(self, curves: Sequence[LogCurve]) -> None:
        self.first = curves[0]
        self.y = np.stack([curve.y - curve.y[-1:] for curve in curves])
        self.shares = np.stack([curve.shares for curve in curves])
        self._projections: dict[int, tuple[_Design, Floats, Floats]] = {}

    def projected(self, design: "_Design") -> tuple[Floats, Floats]:
        """Return each curve in the design's basis, and its best slope, at each rate."""
        if id(design) not in self._projections:  # Tied and free models share a design.
            rates, _, points = design.basis.shape
            y = self.y[:, -points:]
            in_basis = _times(design.basis.reshape(-1, points), y).reshape(len(y), rates, -1)
            slopes = _times(design.x_left, y) / design.x_square
            self._projections[id(design)] = design, in_basis, slopes
        return self._projections[id(design)][1:]


class ModelFit(NamedTuple):
    """The exponent according to one model. Each array has a row for each curve of a batch.

    Attributes:
        by_seed: Each seed's influence on the exponent. Their standard error is the exponent's.
        misfit: The exponent's standard error according to the residuals.
        leverage: The share of a change in the curve's slope that would pass into the exponent. It
            is 1 unless the wave is tied, and small where its period decides the exponent.
        window: The doublings that were fitted.
        period: The wave's period; 0 if the model has no wave.
        applies: False if no period suits the curve's wave. Its other values then mean nothing.
    """

    exponent: Floats
    by_seed: Floats
    misfit: Floats
    leverage: Floats
    window: Floats
    period: Floats
    applies: NDArray[np.bool_]

    @property
    def variance(self) -> Floats:
        """The exponent's variance, from the residuals and the seeds."""
        seeds = self.by_seed.shape[-1]
        pulls = self.by_seed - self.by_seed.sum(axis=-1, keepdims=True) / seeds
        return np.asarray(self.misfit**2 + np.vecdot(pulls, pulls) / (seeds * max(seeds - 1, 1)))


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
    columns = [np.ones_like(turns), 2**-turns] if fading else [np.ones_like(turns)]
    columns += [f(2 * np.pi * (h + 1) * turns) for h in range(harmonics) for f in (np.sin, np.cos)]
    if len(x) < len(columns) + 4 and len(columns) > 1:
        return None
    basis = np.linalg.qr(np.stack(columns, axis=-1)).Q.transpose(0, 2, 1).copy()
    x_left = x - np.einsum("rc,rcn->rn", basis @ x, basis)
    return _Design(rates, basis, x_left, (x_left**2).sum(axis=1))


def fit_model(batch: Batch, window: float, wave: Wave, fading: bool) -> ModelFit | None:
    """Fit one model to each curve's last `window` doublings. None if the points are too few."""
    curve = batch.first
    x, _ = curve.last(window)
    # Gains are cut off after the last one that is not positive, which may lie within the window.
    if len(x) < 2 or (curve.lag and (len(x) < 3 or curve.span + 2 * curve.lag < window)):
        return None
    if not (design := _design(x.tobytes(), wave is not Wave.NONE, fading)):
        return None
    rates, basis, x_left, x_square = design
    y = batch.y[:, -len(x) :]
    each = np.arange(len(y))

    y_in_basis, best_slopes = batch.projected(design)
    slopes = np.tile(1 - rates, (len(y), 1)) if wave is Wave.TIED else best_slopes
    squares = x_square * slopes * (slopes - 2 * best_slopes) - np.vecdot(y_in_basis, y_in_basis)
    best = squares.argmin(axis=1)
    between = (best > 0) & (best < len(rates) - 1)

    def residuals(i: NDArray[np.intp]) -> Floats:
        explained = (y_in_basis[each, i, None] @ basis[i])[:, 0]
        return np.asarray(y - explained - slopes[each, i, None] * x_left[i])

    # One Gauss-Newton step refines the rate between grid points, except at the grid's ends.
    above, below, left = best + between, best - between, residuals(best)
    change = residuals(above) - residuals(below)
    step_weights = -change / (np.vecdot(change, change) + 1e-24)[:, None]
    step = np.vecdot(step_weights, left).clip(-0.5, 0.5)
    left += step[:, None] * change
    rate = rates[best] + step * (rates[above] - rates[below])
    rise = slopes[each, above] - slopes[each, below]

    # `weights` is the derivative of the exponent with respect to y.
    weights = step_weights * rise[:, None]
    if wave is not Wave.TIED:
        weights += x_left[best] / x_square[best, None]

    # Nearby residuals are correlated, so they count as a few independent errors at most. If they
    # are fewer still, they can be small by chance, and Student's t allows for that.
    free = max(len(x) - basis.shape[1] - 1 - (len(rates) > 1), 1)
    scale = t_quantile(free) / 1.96 / math.sqrt(min(free, INDEPENDENT_RESIDUALS))
    return ModelFit(
        exponent=slopes[each, best] + step * rise,
        by_seed=_times(batch.shares[:, :, -len(x) :], weights) / math.log(2),
        misfit=scale * np.sqrt(np.vecdot(weights, weights) * np.vecdot(left, left)),
        leverage=np.vecdot(weights, x),
        window=np.full(len(y), curve.lag - x[0]),
        period=(wave is not Wave.NONE) / rate,
        applies=between | (wave is Wave.NONE),
    )


def _times(matrix: Floats, vectors: Floats) -> Floats:
    """Multiply each vector by the matrix or, given a stack of matrices, by its own."""
    return np.asarray(matrix @ vectors[:, :, None])[:, :, 0]
