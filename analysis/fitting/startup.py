"""Whether a curve has left its start-up, and how far what remains of it may move the exponent.

A power law describes a process that repeats itself at finer and finer scales. Start-up lasts while
something is still near its first value: the regret per episode, or the number of cells. A curve can
look straight during it, so the fit alone cannot tell.
"""

import math
from typing import NamedTuple

import numpy as np

from adaq.engine.jit import Floats
from analysis.config import Config
from analysis.fitting.logcurve import LogCurve
from analysis.runs import Runs

# Start-up lasts until regret per episode has fallen by this factor, and the cells grown by this.
LEAST_FALL, LEAST_GROWTH = 4.0, 1.5
# Noise in the first episodes can give a flat curve a fall as large as this.
NOISY_FALL = 1.5
# The first cells are counted at this episode, since a single root cell splits at once.
FIRST_COUNT = 32
# The first regret per episode is a mean over at least this many, and the latest over doublings.
FIRST_EPISODES, LATEST_DOUBLINGS = 8, 3
# The cells' exponent has lower-order terms of its own, so it may disagree by TOLERATED. The bias is
# a multiple of the rest, but at most MOST_BIAS divided by the fall.
TOLERATED, MULTIPLE, MOST_BIAS = 0.01, 2.0, 3.0


class StartUp(NamedTuple):
    """What is known of one curve's start-up.

    Attributes:
        onset: The episode at which refinement began. The curve needs two periods after it.
        fall: The first regret per episode, divided by the latest. `span` doublings lie between.
        first_slope: The slope of the first half of the curve, on log axes.
        is_refining: Whether the cells are still growing.
        cells: Their number, if they are growing by the paper's rule.
    """

    onset: float = 1.0
    fall: float = math.inf
    span: float = 0.0
    first_slope: float = 0.0
    is_refining: bool = False
    cells: LogCurve | None = None

    def is_under_way(self, slope: float, noise: float) -> bool:
        """Whether regret per episode is still near its first value, given the curve's slope now.

        A curve that has always had this slope has no start-up. Nor has one that is flat, unless its
        cells show that the agent is still at work.
        """
        if self.fall >= LEAST_FALL or self._has_levelled_off(slope):
            return False
        is_bending = 1 - slope > 2 * noise and self.first_slope - slope > (1 - slope) / 3
        return is_bending or self.is_refining

    def bias(self, exponent: float, period: float) -> float:
        """Return how far above the fitted exponent the true one may lie; negative if below.

        After start-up, N cells that split by the paper's rule cost about √(N K), so their growth
        gives a second exponent. That ignores log factors, so its weight fades as start-up recedes.
        """
        if self.cells is None or not self.span or self._has_levelled_off(exponent):
            return 0.0
        disagreement = (1 + self.cells.slope(min(period, self.span / 3))) / 2 - exponent
        size = MULTIPLE * max(abs(disagreement) - TOLERATED, 0)
        return math.copysign(min(size, MOST_BIAS / self.fall), disagreement)

    def _has_levelled_off(self, slope: float) -> bool:
        """Whether regret per episode has fallen, but now falls at under half its mean speed."""
        return self.fall > NOISY_FALL * 2 ** (2 * max(1 - slope, 0) * self.span)


def start_up_of(episodes: Floats, regret: Floats) -> StartUp:
    """Measure the start-up of a mean regret curve, which is positive at three points or more."""
    k, y = episodes[regret > 0], regret[regret > 0]
    x, logs = np.log2(k), np.log2(y)
    early = k >= min(FIRST_EPISODES, k[-1])
    before, middle = max(x[-1] - LATEST_DOUBLINGS, x[0]), (x[0] + x[-1]) / 2
    latest = (y[-1] - 2 ** np.interp(before, x, logs)) / (k[-1] - 2**before)
    return StartUp(
        fall=(y / k)[early].max() / latest if latest > 0 else math.inf,
        span=np.ptp(x[early]),
        first_slope=(np.interp(middle, x, logs) - logs[0]) / (middle - x[0]),
    )


def with_cells(start: StartUp, runs: Runs, config: Config) -> StartUp:
    """Add what the number of cells shows, if the runs have recorded it."""
    if (cells := runs.mean("cells")) is None:
        return start
    # In many dimensions, the cells can rest for a long period between two rounds of splits.
    earlier = np.interp(runs.reached / 256, runs.episodes, cells)
    is_refining = bool(cells[-1] > max(earlier, config.horizon))
    by_the_paper = is_refining and config.splits_as_paper
    return start._replace(
        onset=onset_of_refinement(runs.episodes, cells, config.horizon),
        is_refining=is_refining,
        cells=LogCurve.of(runs.episodes, cells[None]) if by_the_paper else None,
    )


def onset_of_refinement(episodes: Floats, cells: Floats, horizon: int) -> float:
    """Return the episode at which the cells have grown enough, or the last if they have yet to.

    If they do not grow, return the number of episodes needed to play each cell of a stage H² times.
    An initial grid of side 1/H would begin to split then, and a fixed grid needs about as long to
    start learning.
    """
    if cells[-1] <= horizon:
        return 1.0
    first, earlier = np.interp([FIRST_COUNT, episodes[-1] / 16], episodes, cells)
    if (grown := cells >= LEAST_GROWTH * first).any():
        return float(episodes[grown.argmax()])
    return float(max(first * horizon, episodes[-1] if cells[-1] > earlier else 0))
