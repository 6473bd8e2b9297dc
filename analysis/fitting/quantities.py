"""A recorded quantity against episodes, and its slope on log axes if it follows a power.

docs/guides/recording.md has the method.
"""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from adaq.engine.jit import Floats
from analysis.fitting.estimator import LEAST_MARGIN, UNSEEN
from analysis.fitting.intervals import half_width, standard_error
from analysis.fitting.logcurve import PER_DOUBLING
from analysis.fitting.samples import EARLIEST

LEAST_WINDOW = 3.0  # In doublings of K.
# A power law has about the same slope in both halves of its window: they may differ by BEND, or by
# SHARE_OF_BEND of the slope. The root mean square of its residuals, in log2, is at most SCATTER.
BEND, SHARE_OF_BEND, SCATTER = 0.2, 0.5, 1.0


class Slope(NamedTuple):
    """The quantity grows as K^`power` from `first_episode` on, and its line ends at `last`."""

    power: float
    low: float
    high: float
    first_episode: float
    last: float


@dataclass(frozen=True, eq=False)
class Quantity:
    """What one configuration's runs recorded under one name.

    Attributes:
        values: By seed and checkpoint. NaN is a null.
        slope: None if it follows no power, and `shape` then says why.
        error: What the function's first failure was, if it had any.
    """

    seeds: list[Any] = field(repr=False)
    episodes: Floats = field(repr=False)
    values: Floats = field(repr=False)
    slope: Slope | None
    shape: str
    error: str | None

    @property
    def finals(self) -> dict[Any, float]:
        """Each seed's last value. It is empty if any is null, as the rest would be biased."""
        last = self.values[:, -1]
        return {} if np.isnan(last).any() else dict(zip(self.seeds, last.tolist(), strict=True))

    @property
    def final(self) -> float | None:
        """The mean over seeds of the last value."""
        return float(np.mean(list(finals.values()))) if (finals := self.finals) else None

    def to_json(self) -> dict[str, Any]:
        finals = np.array(list(self.finals.values()))
        return {
            "seeds": len(finals),
            "final": self.final,
            "final_se": standard_error(finals) if len(finals) > 1 else None,
            **dict(zip(("slope", "low", "high"), self.slope or [None] * 3, strict=False)),
            "shape": self.shape,
            "error": self.error,
        }


def quantity_of(rows: pd.DataFrame) -> Quantity:
    """Take rows with `seed`, `episode`, `value` and `note`. An infinite value counts as null."""
    seeds, row = np.unique(rows["seed"], return_inverse=True)
    episodes, column = np.unique(rows["episode"].to_numpy(float), return_inverse=True)
    values = np.full((len(seeds), len(episodes)), np.nan)
    values[row, column] = rows["value"].where(np.isfinite(rows["value"]))
    failed = rows[rows["note"].notna()].sort_values(["seed", "episode"])
    error = str(failed["note"].iloc[0]) if len(failed) else None
    found = power_of(episodes, values)
    slope, shape = (None, found) if isinstance(found, str) else (found, "a power")
    if infinite := np.isinf(rows["value"][rows["episode"] == episodes[-1]]).sum():
        shape = f"infinite in {infinite} of {len(seeds)} seeds"
    return Quantity(seeds.tolist(), episodes, values, slope, shape, error)


def power_of(episodes: Floats, values: Floats) -> Slope | str:
    """Fit a line to the mean on log axes, or say why the quantity follows no power.

    >>> k = 2 ** np.arange(0, 20, 0.125)
    >>> round(power_of(k, np.array([3 / np.sqrt(k)])).power, 3), power_of(k, np.log(k)[None])
    (-0.5, 'like log K')
    """
    room = math.log2(episodes[-1] / EARLIEST)
    late = episodes >= episodes[-1] / 2 ** (max(room / 2, LEAST_WINDOW) + 0.5)
    if np.isnan(values[:, late]).any():
        return "no values" if np.isnan(values).all() else "has nulls"
    if room < LEAST_WINDOW or late.sum() < PER_DOUBLING * LEAST_WINDOW:
        return "too short"
    x, mean = np.log2(episodes / episodes[-1]), values.mean(axis=0)
    along, by_seed = _smoothed(x[late]), _smoothed(values[:, late])
    if (smooth := by_seed.mean(axis=0)).min() <= 0:
        return "not positive"
    y, shares = np.log2(smooth), by_seed / smooth

    def noise(weights: Floats) -> float:
        return half_width(shares @ weights / math.log(2)) if len(values) > 1 else UNSEEN

    whole, second = _slope_weights(along, along < 1), along > along.mean()
    bend = _slope_weights(along, second) - _slope_weights(along, ~second)
    power = float(whole @ y)
    # A wave, such as from halving cells, biases the whole slope, and each half's far more.
    scatter = np.std(y - power * along)
    margin = math.hypot(noise(whole), bend @ y / 2, 2 * scatter / np.ptp(along), LEAST_MARGIN)
    wave = np.std(y - np.polyval(np.polyfit(along, y, 3), along)) * 12 / np.ptp(along)
    bent = abs(bend @ y) > max(BEND, SHARE_OF_BEND * abs(power)) + noise(bend) + wave
    if bent or scatter > SCATTER:
        return "no power"
    known = (x >= -room) & (mean > 0)
    moves = abs(power) > max(margin, 0.5 / room)
    if moves and _is_logarithm(x[known], mean[known] ** np.sign(power)):
        return "like log K" if power > 0 else "like 1/log K"
    last = 2 ** float(np.mean(y - power * along))
    return Slope(power, power - margin, power + margin, float(episodes[late][0]), last)


def _smoothed(values: Floats) -> Floats:
    """Average over each doubling. This keeps a power law, and rare large values still count."""
    return np.asarray(sliding_window_view(values, PER_DOUBLING, axis=-1).mean(axis=-1))


def _slope_weights(x: Floats, chosen: Any) -> Floats:
    """Return w such that w @ y is the least-squares slope of the chosen points."""
    centred = np.where(chosen, x - x[chosen].mean(), 0.0)
    return np.asarray(centred / (centred @ centred))


def _is_logarithm(x: Floats, rising: Floats) -> bool:
    """Whether a + b log K fits better than a power. Both errors are relative to the values."""
    y = np.log(rising)
    line = np.polyval(np.polyfit(x, rising, 1, w=1 / rising), x)
    error = np.std(y - np.polyval(np.polyfit(x, y, 1), x))
    return bool(line.min() > 0 and np.std(y - np.log(line)) < error)
