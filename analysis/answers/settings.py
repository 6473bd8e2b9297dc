"""Which setting is best: each agent setting's regret relative to the best, across problems."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import fmean, geometric_mean

import numpy as np

from adaq.base.text import plural
from analysis.answers.leads import BEST, WORSE, Outcome, former_leader, outcomes
from analysis.answers.means import mean_difference
from analysis.answers.ranking import Contest, Standing, entrants, family_of
from analysis.fitting.fits import Fit, at_longest_budgets
from analysis.grouping import grouped

# The verdicts that mark a setting, and the words for each.
_MARKS = {
    "lost optimism": "lost optimism",
    "failed seeds": "failed",
    "miscompiled": "was miscompiled",
}


@dataclass(frozen=True, eq=False)
class Setting:
    """One agent setting's results across problems. Unknown is None.

    Attributes:
        fits: All of its fits, ranked or not.
        standings: Its standing in each contest in which it is ranked.
        marks: Reasons to distrust its place, such as "lost optimism on 3 problems".
        relative: The geometric mean of its regret over the winner's, between `low` and `high`.
        outcome: How it compares with the first setting, on the problems that they share.
    """

    name: str
    fits: Sequence[Fit]
    standings: Mapping[Contest, Standing]
    marks: Sequence[str]
    relative: float | None = None
    low: float | None = None
    high: float | None = None
    outcome: str = ""
    seeds_needed: int | None = None

    @property
    def family(self) -> str:
        return family_of(self.fits[0])

    @property
    def worst(self) -> float | None:
        """The largest ratio of its regret to the winner's."""
        return max((s.ratio for s in self.standings.values() if s.ratio), default=None)

    @property
    def wins(self) -> int:
        return sum(standing.rank == 1 for standing in self.standings.values())


def settings_of(fits: Sequence[Fit], rankings: Sequence[Contest]) -> list[Setting]:
    """Sum up each setting. Those ranked on the most problems come first, and then the best."""
    ranked = {s.fit.key: (contest, s) for contest in rankings for s in contest.standings}
    entrant = entrants(fits) | entrants([standing.fit for _, standing in ranked.values()])
    problems = len({fit.config.problem_identity for fit in fits})
    luck = {contest: _luck(contest) for contest in rankings if contest.has_ratios}
    settings = []
    for (_, name), own in grouped(fits, lambda fit: entrant[fit.config.agent_identity]).items():
        standings = dict(ranked[fit.key] for fit in own if fit.key in ranked)
        marks = _marks(own, standings, problems)
        settings.append(Setting(name, own, standings, marks, *_relative(standings, luck)))
    return _with_outcomes(sorted(settings, key=_order))


def _order(setting: Setting) -> tuple[float, ...]:
    ranks = sum(standing.rank for standing in setting.standings.values())
    return -len(setting.standings), setting.relative or math.inf, -setting.wins, ranks


def shortlist(settings: Sequence[Setting], count: int) -> list[Setting]:
    """Choose each agent's best setting, and then the next best. They keep their order."""
    bests = [same[0] for same in grouped(settings, lambda setting: setting.family).values()]
    chosen = set(list(dict.fromkeys([*bests, *settings]))[:count])
    return [setting for setting in settings if setting in chosen]


def former_overall_leader(settings: Sequence[Setting]) -> tuple[str, str] | None:
    """Return who led across the problems in the last few doublings, if the first did not always."""
    problems = [contest for contest in settings[0].standings if contest.has_ratios]
    rivals = [s for s in settings if all(contest in s.standings for contest in problems)]
    if not problems:
        return None
    earlier = np.array([[s.standings[contest].earlier for contest in problems] for s in rivals])
    losses = np.log(np.where(earlier > 0, earlier, np.nan)).mean(axis=1)
    return former_leader([setting.name for setting in rivals], list(losses))


def _marks(fits: Sequence[Fit], standings: Mapping[Contest, Standing], problems: int) -> list[str]:
    seen = {(fit.verdict, fit.config.problem_identity) for fit in at_longest_budgets(fits)}
    counts = Counter(verdict for verdict, _ in seen)
    marks = [
        words if problems == 1 else f"{words} on {plural(counts[verdict], 'problem')}"
        for verdict, words in _MARKS.items()
        if counts[verdict]
    ]
    if len(standings) < problems:
        marks.append(f"is ranked on {len(standings):,} of {plural(problems, 'problem')}")
    return marks


def _luck(contest: Contest) -> float:
    """Estimate how far the winner's log regret is too low, because the lowest was chosen.

    For each seed a winner is chosen without that seed, and is scored on that seed alone.
    """
    scores = [standing.score for standing in contest.standings]
    seeds, total = scores[0].errors.keys(), 0.0
    for seed in seeds:
        chosen = min(scores, key=lambda score: score.value - score.errors.get(seed, 0))
        held_out = chosen.errors.get(seed, 0) * math.sqrt(len(seeds) * (len(seeds) - 1))
        total += (chosen.value + held_out - scores[0].value) / len(seeds)
    return max(total, 0.0)


def _relative(
    standings: Mapping[Contest, Standing], luck: Mapping[Contest, float]
) -> tuple[float | None, float | None, float | None]:
    """Return the geometric mean of the ratios to the winners, and its 95% interval.

    Where another agent won, that agent's luck makes the ratio too large. Where this one won
    narrowly, its own luck may hide a ratio above 1, so its noise is taken against the runner-up.
    """
    own = {contest: standing for contest, standing in standings.items() if contest.has_ratios}
    if not own:
        return None, None, None
    relative = geometric_mean(standing.ratio or 1 for standing in own.values())

    def rival(contest: Contest) -> Standing:
        first, second, *_ = (*contest.standings, own[contest])
        return second if first is own[contest] and second.outcome != WORSE else first

    margin = mean_difference((s.score, rival(contest).score) for contest, s in own.items()).margin
    if margin > math.log(1e6):
        return relative, None, None
    down = margin + fmean(luck[contest] * (s.rank > 1) for contest, s in own.items())
    up = margin + fmean(luck[contest] * (s.rank == 1) for contest, s in own.items())
    return relative, max(relative * math.exp(-down), 1.0), relative * math.exp(up)


def _with_outcomes(settings: Sequence[Setting]) -> list[Setting]:
    """Test each setting against the first, on the problems that they share."""
    if not settings or not (best := settings[0].standings):
        return list(settings)
    leads = {}
    for setting in settings[1:]:
        shared = [
            contest for contest in setting.standings if contest.has_ratios and contest in best
        ]
        if shared:
            pairs = ((setting.standings[contest].score, best[contest].score) for contest in shared)
            leads[setting] = mean_difference(pairs)
    tested = dict(zip(leads, outcomes(list(leads.values()), "log regret"), strict=True))
    tested |= {s: Outcome(BEST) for s in settings if _order(s) == _order(settings[0])}
    return [
        replace(s, outcome=tested[s].name, seeds_needed=tested[s].seeds_needed)
        if s in tested
        else s
        for s in settings
    ]
