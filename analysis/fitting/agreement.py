"""Test whether a problem's `gap` and V* agree with the rewards that its `step` pays.

A run records its regret in two ways: `regret` sums the gaps of the chosen actions, and
`realized_regret` sums V* minus the rewards received. If the problem is right, they differ only by
noise of mean zero. The increments of that difference between checkpoints are then uncorrelated, so
Student's t-test applies to them.
"""

import math

import numpy as np

from adaq.engine.jit import Floats
from analysis.config import Config
from analysis.fitting.intervals import t_quantile
from analysis.runs import Runs
from analysis.text import brief

FALSE_ALARM = 1e-6
"""Roughly the chance that a correct configuration is flagged."""
# A difference below this fraction of the regret is tolerated, however significant it is.
LEAST_SHARE = 0.05
# The stated error of a V* computed on a grid is only an estimate, so this multiple is tolerated.
GRID_ALLOWANCE = 5
# Only this many final doublings of K are tested. They hold most of the regret and of the samples.
DOUBLINGS = 4
_REGRETS = ("regret", "realized_regret")


def disagreement(config: Config, runs: Runs) -> str | None:
    """Say how the two kinds of regret differ, or return None if chance can explain it."""
    if not set(_REGRETS) <= runs.columns.keys():
        return None
    late = runs.episodes >= runs.reached / 2**DOUBLINGS
    lengths = np.diff(runs.episodes[late])
    if len(lengths) < 4:
        return None
    regret, realized = (np.diff(runs.columns[name][:, late]) for name in _REGRETS)
    by_seed = regret, realized, np.tile(lengths, (len(regret), 1))
    # First test all seeds together, then each alone: each seed draws its own instance of the
    # problem, and the errors of different instances may cancel.
    if _differs(config, *(each.reshape(1, -1) for each in by_seed)).any():
        chosen, which = slice(None), "on average"
    elif len(regret) > 1 and (differs := _differs(config, *by_seed)).any():
        first = int(differs.argmax())
        chosen, which = slice(first, first + 1), f"on seed {runs.seeds[first]}"
    else:
        return None
    by_gap, by_reward = (brief(float(runs.columns[name][chosen, -1].mean())) for name in _REGRETS)
    return (
        f"the gap or V* disagrees with `step`: {which} the gaps sum to {by_gap}, but V* "
        f"minus the rewards is {by_reward}"
    )


def _differs(config: Config, regret: Floats, realized: Floats, lengths: Floats) -> Floats:
    """Say for each row whether the two regrets differ both significantly and by enough to matter.

    The arrays hold increments between checkpoints, which lie `lengths` episodes differs.
    """
    tests, count = regret.shape
    level = FALSE_ALARM / tests
    scaled = (realized - regret) / np.sqrt(lengths)
    error = scaled.std(axis=1, ddof=1) / math.sqrt(count)
    significant = np.abs(scaled.mean(axis=1)) > -t_quantile(count - 1, level / 2) * error
    # A rare reward that was never drawn is missing from the sample variance, and so can fool the
    # t-test. Its absence shifts the total by at most about log(1/level) episodes' worth of reward.
    span = config.horizon * (config.number("reward_span") or 1.0)
    allowed = -math.log(level) * span + LEAST_SHARE * np.abs(regret.sum(axis=1))
    allowed += GRID_ALLOWANCE * (config.number("gap_error") or 0.0) * lengths.sum(axis=1)
    return np.asarray(significant & (np.abs((realized - regret).sum(axis=1)) > allowed))
