"""Whether an agent's values have fallen below V* and stayed there.

The theory needs optimism: the agent's estimate V is never below V*. Where it is below, V* - V is
the step's shortfall. Runs record the number of such steps, `short_steps`, and the sum, `shortfall`.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from adaq.engine.jit import Floats
from analysis.config import Config
from analysis.runs import Runs, split_runs

# With a bonus below the paper's, small and rare shortfalls are normal. Optimism counts as lost only
# if, in the last half of the run, more than STEP_SHARE of the steps have one, and they add up to
# more than REGRET_SHARE of the regret.
STEP_SHARE, REGRET_SHARE = 0.05, 0.05
ROUNDING = 1e-9


@dataclass(frozen=True)
class Optimism:
    """How far the agent's V lay below V* late in its runs.

    Attributes:
        lost: Whether the shortfalls are frequent and large enough to count as lost optimism.
        share: The share of steps with a shortfall, in the last half of the episodes.
        depth: The mean shortfall of those steps.
        severity: How near optimism is to being lost: 0 with no shortfall, above 1 if it is lost.
    """

    lost: bool
    share: float
    depth: float
    severity: float = 0.0


def optimism_of(runs: Runs, config: Config) -> Optimism | None:
    """Judge one configuration's runs. Return None if shortfalls were not recorded.

    Shortfalls no larger than `gap_error`, the error in V*, prove nothing. If the facts have a
    `grid`, that error is a mean over all steps, and may be much larger at a few of them. It is then
    compared with the mean shortfall over all steps, and not just over those that have one.
    `grid_slack` is the shortfall of a step that a fixed grid explains. Only the rest counts.
    """
    steps, shortfall = runs.mean("short_steps"), runs.mean("shortfall")
    if steps is None or shortfall is None:
        return None
    half, horizon = runs.reached / 2, config.horizon
    gap_error, slack = (config.number(name) or 0.0 for name in ("gap_error", "grid_slack"))

    def late(total: Floats | None) -> float:
        return 0.0 if total is None else float(total[-1] - np.interp(half, runs.episodes, total))

    share = late(steps) / (half * horizon)
    depth = late(shortfall) / late(steps) if share > 0 else 0.0
    unexplained = late(shortfall) - slack * half * horizon
    severity = 0.0
    mean_shortfall = depth * share if "grid" in config.facts else depth
    if unexplained > 0 and mean_shortfall > max(gap_error, ROUNDING):
        cost = unexplained / max(REGRET_SHARE * late(runs.mean("regret")), ROUNDING)
        severity = min(share / STEP_SHARE, cost)
    return Optimism(severity > 1, share, depth, severity)


def lost_optimism(curves: pd.DataFrame, horizon: int, gap_error: float = 0.0) -> bool:
    """Say whether the runs of one configuration have lost optimism.

    `curves` has the columns `seed`, `episode`, `regret`, `shortfall` and `short_steps`. Where V*
    is unknown, and so the last three are null, the answer is False.
    """
    config = Config({}, {}, 0, {"horizon": horizon, "gap_error": gap_error})
    judged = (optimism_of(runs, config) for _, runs in split_runs(curves.assign(config="")))
    return any(optimism is not None and optimism.lost for optimism in judged)
