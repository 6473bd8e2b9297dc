"""The exponent of an agent or a problem that is told K, from the final regret at several budgets.

Such an agent sets its grid or its bonus from the budget K, and such a problem its gaps. The first
half of a long run is then not a run of half the budget, so one curve's slope is not the exponent.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from analysis.config import Config
from analysis.fitting.estimator import UNSETTLED, Estimate, estimates
from analysis.fitting.logcurve import LogCurve
from analysis.fitting.samples import LogFactor, Sample, sample_of_runs
from analysis.fitting.startup import StartUp
from analysis.runs import Runs

# A fit is too short if the slopes between its budgets scatter by more than this.
MOST_SCATTER = 0.2
_NO_LOG, _NO_START_UP = LogFactor.of_curve(0.0), StartUp()


def fit_family(family: Sequence[tuple[Config, Runs]]) -> Estimate | None:
    """Fit the finished runs of one problem and agent, in the order of their budgets."""
    finals = {config.episodes: runs.finals("regret") for config, runs in family}
    if not family or not (longest := sample_of_runs(family[-1][1], family[-1][0])):
        return None
    found = fit_budgets(finals, longest.log, longest.start._replace(onset=1.0, cells=None))
    # A fixed grid costs its slack in every episode. That term may still be small beside the cost
    # of exploring, but if it grows faster it will take over.
    costs = {c.episodes: c.episodes * slack for c, _ in family if (slack := c.number("grid_slack"))}
    if found and found.gain is None and len(costs) > 1:
        of_grid = float(np.polyfit(np.log([*costs]), np.log([*costs.values()]), 1)[0])
        return replace(found, high=max(found.high, of_grid + UNSETTLED))
    return found


def fit_budgets(
    finals: Mapping[int, Mapping[Any, float]],
    log: LogFactor = _NO_LOG,
    start: StartUp = _NO_START_UP,
) -> Estimate | None:
    """Fit final regret against the budget, as a curve of few points.

    `finals` maps each budget to each seed's final regret. Return None with fewer than two budgets
    of positive regret.
    """
    means = {k: float(np.mean(list(seeds.values()))) for k, seeds in finals.items() if seeds}
    budgets = sorted(k for k, mean in means.items() if mean > 0)
    if len(budgets) < 2:
        return None
    # A seed draws the same instance at every budget, so its results make one curve. A missing one
    # is filled with the mean. The others are spread out, so the standard error does not shrink.
    seeds = list(dict.fromkeys(seed for k in budgets for seed in finals[k]))
    values = np.array([[finals[k].get(seed, means[k]) for k in budgets] for seed in seeds])
    mean, present = values.mean(axis=0), np.array([len(finals[k]) for k in budgets])
    values = mean + (values - mean) * len(seeds) / present
    curve = LogCurve.of(np.array(budgets, float), values)
    found = replace(estimates([Sample(curve, float(budgets[-1]), log, start)])[0], period=None)
    if found.gain is not None:
        return found
    # So few points cannot tell a wave from a bend, and the models can agree by chance. The slopes
    # between the last budgets show how much is unexplained.
    slopes = (np.diff(curve.y) / np.diff(curve.x))[-4:]
    scatter = 2 * slopes.std(ddof=1) if len(slopes) > 1 else 0.0
    below, above = np.hypot([found.exponent - found.low, found.high - found.exponent], scatter)
    if scatter > MOST_SCATTER and not found.too_short:
        found = replace(found, too_short=True, episodes_needed=16.0 * budgets[-1])
    return replace(found, low=found.exponent - float(below), high=found.exponent + float(above))
