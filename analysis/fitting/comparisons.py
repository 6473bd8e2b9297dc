"""Comparisons of agents, paired by seed: on one seed, two agents meet the same instance."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from analysis.fitting.fits import Fit
from analysis.fitting.intervals import allowance, half_width
from analysis.grouping import grouped


@dataclass(frozen=True)
class Paired:
    """Two sets of results on the same seeds, with 95% intervals. Unknown is None.

    Attributes:
        seeds: How many seeds the two share.
        first: The mean of the first set over those seeds; `second` likewise.
        difference: `first - second`, between `low` and `high` (which need two seeds).
        ratio: `first / second`, between `ratio_low` and `ratio_high`, if both are positive.
    """

    seeds: int
    first: float
    second: float
    difference: float
    low: float | None
    high: float | None
    ratio: float | None
    ratio_low: float | None
    ratio_high: float | None

    @property
    def sign(self) -> int:
        """+1 if the first is clearly the larger, -1 if the second is, and 0 if it is unclear."""
        if self.low is None or self.high is None:
            return 0
        return int(self.low > 0) - int(self.high < 0)


class Exact(Paired):
    """The results of two deterministic configurations. Any difference between them is real."""

    @property
    def sign(self) -> int:
        return int(np.sign(self.difference))


def paired(first: Mapping[Any, float], second: Mapping[Any, float]) -> Paired | None:
    """Compare two mappings from seed to result. Return None if they share no seed.

    >>> paired({0: 12.0, 1: 22.0, 2: 33.0}, {0: 10.0, 1: 20.0, 2: 30.0}).sign
    1
    """
    pairs = [(value, second[seed]) for seed, value in first.items() if seed in second]
    both = np.array(pairs, dtype=float).reshape(-1, 2)
    a, b = both[np.isfinite(both).all(axis=1)].T
    if not len(a):
        return None
    mean_a, mean_b = float(a.mean()), float(b.mean())
    low = high = ratio = ratio_low = ratio_high = None
    if len(a) > 1:
        margin = half_width(a - b)
        low, high = mean_a - mean_b - margin, mean_a - mean_b + margin
    if mean_a > 0 and mean_b > 0:
        ratio = mean_a / mean_b
        # The delta method, on the log of the ratio of means.
        if len(a) > 1 and (margin := half_width(a / mean_a - b / mean_b)) < math.log(1e6):
            ratio_low, ratio_high = ratio * math.exp(-margin), ratio * math.exp(margin)
    return Paired(len(a), mean_a, mean_b, mean_a - mean_b, low, high, ratio, ratio_low, ratio_high)


@dataclass(frozen=True)
class Comparison:
    """One agent against a baseline, on one problem and budget.

    `measure` is "regret" (final; lower is better) or, where V* is unknown, "reward" (per
    episode; higher is better). In `result`, the first is `fit` and the second is `baseline`.
    If the measure is a recorded quantity, `maximize` says whether more of it is better.
    """

    fit: Fit
    baseline: Fit
    measure: str
    result: Paired
    maximize: bool | None = None

    @property
    def outcome(self) -> str:
        """How the agent compares with the baseline: "better", "worse" or "unclear"."""
        return outcome_of(self.result, self.measure, self.maximize)


def outcome_of(result: Paired, measure: str, maximize: bool | None = None) -> str:
    """Say how the first compares with the second. For all measures but reward, less is better.

    For a recorded quantity give `maximize`. Its scale is unknown, so bad seeds get no allowance.
    """
    if maximize is not None:
        return {1: "better", -1: "worse", 0: "unclear"}[result.sign * (1 if maximize else -1)]
    margin = allowance(measure, min(result.first, result.second), result.seeds)
    clear = isinstance(result, Exact) or min(abs(result.low or 0), abs(result.high or 0)) > margin
    sign = clear * result.sign * (1 if measure.startswith("reward") else -1)
    return {1: "better", -1: "worse", 0: "unclear"}[sign]


def compare(fit: Fit, baseline: Fit) -> Comparison | None:
    """Compare two fits' final regret, or their reward if the regret is unknown or wrong.

    Return None if they share no seed, end at different episodes, or either is not `comparable`.
    """
    if not (fit.config.comparable and baseline.config.comparable):
        return None
    if fit.runs is None or baseline.runs is None or fit.compared_at != baseline.compared_at:
        return None
    wrong_gap = "wrong gap" in (fit.verdict, baseline.verdict)
    for measure in ("reward",) if wrong_gap else ("regret", "reward"):
        first, second = fit.finals_beside(baseline, measure), baseline.finals_beside(fit, measure)
        if result := paired(first, second):
            exact = fit.exact and baseline.exact
            return Comparison(fit, baseline, measure, Exact(**vars(result)) if exact else result)
    return None


def compare_recorded(fit: Fit, baseline: Fit, name: str, maximize: bool) -> Comparison | None:
    """Compare the last values of a recorded quantity. Return None if no seed has it in both."""
    if not all(each.config.comparable and name in each.recorded for each in (fit, baseline)):
        return None
    result = paired(fit.recorded[name].finals, baseline.recorded[name].finals)
    return Comparison(fit, baseline, name, result, maximize) if result else None


def latest_comparisons(comparisons: Sequence[Comparison]) -> list[Comparison]:
    """Keep each agent's comparison on each problem at its largest budget."""
    ordered = sorted(comparisons, key=lambda comparison: comparison.fit.config.episodes)
    latest = {comparison.fit.config.pairing: comparison for comparison in ordered}
    return [each for each in comparisons if latest[each.fit.config.pairing] is each]


def compare_agents(fits: Sequence[Fit]) -> list[Comparison]:
    """On each problem and budget, compare every agent with the first one listed.

    An agent with failed seeds, or one that was miscompiled, takes no part.

    The baseline is fixed in advance. Choosing the best agent from these same runs would bias
    every comparison in its favour.
    """
    usable = (fit for fit in fits if fit.runs is not None and fit.config.comparable)
    groups = grouped(usable, lambda fit: fit.contest)
    found = (compare(fit, group[0]) for group in groups.values() for fit in group[1:])
    return [comparison for comparison in found if comparison is not None]
