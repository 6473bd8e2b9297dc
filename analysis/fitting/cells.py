"""Two uses of an agent's number of cells: to find where start-up ends, and to estimate z."""

import numpy as np

from analysis.fitting.estimator import EARLIEST
from analysis.fitting.logcurve import LogCurve
from analysis.runs import Runs


def onset_of_refinement(runs: Runs, horizon: int) -> float:
    """Return the episode at which start-up ends: the first at which the cells have doubled.

    If they never double, return the number of episodes needed to play each cell of a stage H²
    times. An initial grid of side 1/H would begin to split then, and a fixed grid needs about as
    long to start learning.
    """
    cells = runs.mean("cells")
    if cells is None or cells[-1] <= horizon:
        return 1.0
    # A single root cell splits at once, so the initial grid is counted a little later.
    first = float(np.interp(EARLIEST, runs.episodes, cells))
    if (doubled := cells >= 2 * first).any():
        return float(runs.episodes[doubled.argmax()])
    return first * horizon


def z_from_cells(runs: Runs, horizon: int) -> float | None:
    """Estimate z from the growth of the cells, which number about K^(z/(z+2)).

    Cells halve in size once in a period of z + 2 doublings of K, and the slope is taken over one
    period. So z and the period are found together, by iteration. Return None unless the cells have
    grown for two periods.
    """
    cells = runs.columns.get("cells")
    if cells is None or cells[:, -1].sum() < 2 * cells[:, 0].sum():
        return None
    curve = LogCurve.of(runs.episodes, cells)
    room = min(curve.span, np.log2(runs.reached / onset_of_refinement(runs, horizon)))
    z = 1.0
    for _ in range(8):
        growth = min(max(curve.slope(z + 2), 0.0), 0.8) if curve.span else 0.0
        z = (z + 2 * growth / (1 - growth)) / 2
    return z if room >= 2 * (z + 2) else None
