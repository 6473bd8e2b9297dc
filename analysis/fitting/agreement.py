"""Whether the regret that was summed from `gap` is the regret that the rewards show.

`realized_regret` less `regret` is a sum of terms whose mean is zero if `gap` and V* agree with
`step`. Its gains between checkpoints are then uncorrelated, and Student's test applies to them.
"""

import math

import numpy as np

from analysis.config import Config
from analysis.fitting.intervals import t_quantile
from analysis.runs import Floats, Runs
from analysis.text import brief

FALSE_ALARM = 1e-6
"""About the chance that a configuration which is right is flagged."""
# A difference below this share of the regret is let pass, however sure it is.
LEAST_SHARE = 0.05
# The error that is stated for a V* on a grid is an estimate, so this many times it is let pass.
GRID_ALLOWANCE = 5
# Only the last doublings are tested: they hold most of the regret, and have the most draws.
DOUBLINGS = 4


def disagreement(config: Config, runs: Runs) -> str | None:
    """Say how the two kinds of regret differ, or return None if chance can explain it."""
    if not {"regret", "realized_regret"} <= runs.columns.keys():
        return None
    late = runs.episodes >= runs.reached / 2**DOUBLINGS
    lengths = np.diff(runs.episodes[late])
    if len(lengths) < 4:
        return None
    regret, realized = (
        np.diff(runs.columns[name][:, late]) for name in ("regret", "realized_regret")
    )
    seeds = len(regret)
    # Each seed is an instance, and their errors may cancel. So each is also tested alone.
    for rows in ((1, -1), (seeds, -1)) if seeds > 1 else ((1, -1),):
        tiled = np.tile(lengths, seeds).reshape(rows)
        apart = _apart(config, regret.reshape(rows), realized.reshape(rows), tiled)
        if apart.any():
            first = int(apart.argmax())
            chosen, which = slice(None), "on average"
            if len(apart) > 1:
                chosen, which = slice(first, first + 1), f"on seed {runs.seeds[first]}"
            by_gap, by_reward = (
                brief(float(runs.columns[name][chosen, -1].mean()))
                for name in ("regret", "realized_regret")
            )
            return (
                f"the gap or V* disagrees with `step`: {which} the gaps sum to {by_gap}, but V* "
                f"less the rewards to {by_reward}"
            )
    return None


def _apart(config: Config, regret: Floats, realized: Floats, lengths: Floats) -> Floats:
    """Test each row of gains, made over stretches of `lengths` episodes."""
    tests, count = regret.shape
    level = FALSE_ALARM / tests
    scaled = (realized - regret) / np.sqrt(lengths)
    error = scaled.std(axis=1, ddof=1) / math.sqrt(count)
    sure = np.abs(scaled.mean(axis=1)) > -t_quantile(count - 1, level / 2) * error
    # A reward too rare to have been drawn shows in no variance, but moves a sum only this far.
    span = config.horizon * (config.number("reward_span") or 1.0)
    allowed = -math.log(level) * span + LEAST_SHARE * np.abs(regret.sum(axis=1))
    allowed += GRID_ALLOWANCE * (config.number("gap_error") or 0.0) * lengths.sum(axis=1)
    return np.asarray(sure & (np.abs((realized - regret).sum(axis=1)) > allowed))
