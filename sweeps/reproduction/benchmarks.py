"""Exponents on problems that were not built to fit the theory, and measurements that explain them.

z counts near-optimal pairs in all states, but regret arises only in the states that are visited.
"""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

import adaq
from analysis import Fit
from analysis.text import brief, budget, fixed
from sweeps.plan import Group
from sweeps.reproduction.cells import replayed
from sweeps.reproduction.findings import Finding, mean_of, measured, subject_of

# The states that are visited show early, so only this much of the runs is played again.
MOST_EPISODES, MOST_SEEDS = 2**22, 3


def visited_share(learner: adaq.Learner) -> float:
    """Return the share of the states that lie under a cell of the most played size.

    It is the largest over the stages.
    """
    cells = pd.DataFrame(learner.cells()).query("status != 'buffering'")
    states = [name for name in cells if str(name).startswith("state_")]
    shares = []
    for _, stage in cells.groupby("stage"):
        side = stage.groupby("side").plays.sum().sort_values().index[-1]
        shares.append(len(stage[stage.side == side].drop_duplicates(states)) * side ** len(states))
    return float(max(shares))


def findings(groups: Sequence[Group], fits: Sequence[Fit]) -> list[Finding]:
    """Report each exponent beside the measured z. `fits` are those of `groups`, in their order."""
    found = []
    for group, fit in zip(groups, fits, strict=True):
        subject, z = subject_of(fit), brief(fit.config.z) + fit.config.doubt_mark
        exponent = measured(subject, fit.estimate, f"at most {fixed(fit.theory)}, as z ≈ {z}")
        start = replace(
            group, episodes=min(group.episodes, MOST_EPISODES), seeds=group.seeds[:MOST_SEEDS]
        )
        measure = f"share of the states in frequent use, at K = {budget(start.episodes)}"
        found += [
            replace(exponent, note=fit.reason),
            Finding(subject, "z from the growth of the cells", fit.z_from_cells),
            mean_of(subject, measure, [visited_share(learner) for learner in replayed(start)]),
        ]
    return found
