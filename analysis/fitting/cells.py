"""A second estimate of z, from an agent's number of cells."""

import numpy as np

from analysis.fitting.logcurve import LogCurve
from analysis.fitting.startup import onset_of_refinement
from analysis.runs import Runs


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
    onset = onset_of_refinement(runs.episodes, cells.mean(axis=0), horizon)
    room = min(curve.span, np.log2(runs.reached / onset))
    z = 1.0
    for _ in range(8):
        growth = min(max(curve.slope(z + 2), 0.0), 0.8) if curve.span else 0.0
        z = (z + 2 * growth / (1 - growth)) / 2
    return z if room >= 2 * (z + 2) else None
