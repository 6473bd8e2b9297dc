"""Whether a winner's lead holds: against the noise between seeds, and earlier in the runs."""

import math
from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np

from adaq.engine.jit import Floats
from analysis.answers.means import Mean
from analysis.fitting.fits import Fit
from analysis.fitting.intervals import allowance, t_quantile

BEST, TIED, WORSE = "best", "may be best", "worse"
# The earlier episodes at which the order is checked, as shares of the last.
EARLIER = {"half": 1 / 2, "a quarter": 1 / 4, "an eighth": 1 / 8}
SEED_COUNTS = (4, 6, 8, 12, 16, 24, 32, 48, 64, 100, 150, 200, 300, 500, 1000)


class Outcome(NamedTuple):
    """`BEST`, `TIED` or `WORSE`. A tie would end with about `seeds_needed`, if the lead is real."""

    name: str
    seeds_needed: int | None = None


def outcomes(leads: Sequence[Mean], measure: str, winner: float = 1.0) -> list[Outcome]:
    """Test the winner's lead over each rival. `measure` is "log regret", "regret" or "reward".

    The winner is chosen from the same runs, so any rival might have been it. Bonferroni's
    correction for them keeps the chance of calling the truly best agent worse below 5%, if the
    results are about normal. The `allowance` makes that hold for skewed regret too, within limits.

    With few seeds, that correction needs a far quantile of Student's t, because one pair's spread
    may be small by chance. On a log scale the spreads of all pairs are comparable. So the larger of
    a pair's own spread and the pooled one may be used instead, with the pool's degrees of freedom.
    """
    noisy = {n: lead for n, lead in enumerate(leads) if 0 < lead.degrees < math.inf}
    spreads = {n: lead.standard_error * math.sqrt(lead.degrees + 1) for n, lead in noisy.items()}
    pooled = math.sqrt(fmean([spread**2 for spread in spreads.values()] or [0]))
    level = 1 - 0.05 / max(len(leads), 1)

    def needed(spread: float, seeds: float) -> float:
        margin, allowed = t_quantile(seeds - 1, level) * spread, allowance(measure, winner, seeds)
        if measure == "log regret":
            shared = t_quantile(len(noisy) * (seeds - 1), level) * max(spread, pooled)
            margin = min(margin, max(shared, t_quantile(seeds - 1, 0.95) * spread))
            allowed = math.log1p(allowed)
        return margin / math.sqrt(seeds) + allowed

    def outcome(number: int, lead: Mean) -> Outcome:
        if lead.value <= 0 or not lead.degrees:
            return Outcome(TIED)
        if number not in noisy or lead.value > needed(spreads[number], lead.degrees + 1):
            return Outcome(WORSE)
        spread, more = spreads[number], (n for n in SEED_COUNTS if n > lead.degrees + 1)
        # A lead that exceeds the limit by 0.84 standard errors passes four times in five.
        enough = (n for n in more if lead.value > needed(spread, n) + 0.84 * spread / math.sqrt(n))
        return Outcome(TIED, next(enough, None))

    return [outcome(number, lead) for number, lead in enumerate(leads)]


def earlier_means(fit: Fit, measure: str) -> Floats:
    """Return the mean total of a measure at each of the `EARLIER` episodes; NaN if unknown."""
    if fit.runs is None or (curve := fit.runs.mean(measure)) is None:
        return np.full(len(EARLIER), np.nan)
    episodes = [fit.compared_at * share for share in EARLIER.values()]
    return np.interp(episodes, fit.runs.episodes, curve, left=np.nan)


def former_leader(names: Sequence[str], losses: Sequence[Floats]) -> tuple[str, str] | None:
    """Return the last agent that was ahead of the first, and when, as a key of `EARLIER`."""
    for when, column in zip(EARLIER, np.transpose(losses), strict=True):
        if (column < column[0]).any():
            return names[int(np.nanargmin(column))], when
    return None
