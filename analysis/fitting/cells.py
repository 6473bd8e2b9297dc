"""What the number of cells says: when start-up ended, and a second reading of z."""

import numpy as np

from analysis.fitting.estimator import EARLIEST, LogCurve
from analysis.runs import Runs


def onset_of_refinement(runs: Runs, horizon: int) -> float:
    """Return the episode by which the first net was outgrown: when the cells had doubled.

    If they have not, return the time it takes to play each cell of a stage H² times, which is
    when a first net of side 1/H would split. A fixed grid needs about as long to start learning.
    """
    cells = runs.mean("cells")
    if cells is None or cells[-1] <= horizon:
        return 1.0
    # A single root cell splits at once, so the first net is what stands a little later.
    first = float(np.interp(EARLIEST, runs.episodes, cells))
    if (doubled := cells >= 2 * first).any():
        return float(runs.episodes[doubled.argmax()])
    return first * horizon


def z_from_cells(runs: Runs, horizon: int) -> float | None:
    """Read z from cells ~ K^(z/(z+2)). Return None unless they have grown for two periods."""
    cells = runs.columns.get("cells")
    if cells is None or cells[:, -1].sum() < 2 * cells[:, 0].sum():
        return None
    curve = LogCurve(runs.episodes, cells)
    room = min(curve.span, np.log2(runs.reached / onset_of_refinement(runs, horizon)))
    z = 1.0
    for _ in range(8):
        growth = float(np.clip(curve.slope(z + 2), 0, 0.8)) if curve.span else 0.0
        z = (z + 2 * growth / (1 - growth)) / 2
    return z if room >= 2 * (z + 2) else None
