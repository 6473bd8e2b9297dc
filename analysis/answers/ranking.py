"""Which agent wins on each problem and budget, and which others are not clearly worse."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean
from typing import Any

import numpy as np

from adaq.engine.jit import Floats
from analysis.answers.leads import BEST, WORSE, Outcome, earlier_means, former_leader, outcomes
from analysis.answers.means import Mean, mean_difference, mean_of
from analysis.fitting.fits import Fit, rivals
from analysis.fitting.intervals import half_width, too_few
from analysis.grouping import grouped


@dataclass(frozen=True, eq=False)
class Standing:
    """One agent's result in a contest.

    Attributes:
        results: Each seed's result.
        ratio: Its mean regret over the winner's. None unless every regret is known and positive.
        score: The log of its mean if it has a ratio, or else the mean.
        outcome: `BEST` for the best mean, `WORSE` if it is clearly behind that, or else `TIED`.
        earlier: Its mean total at the `EARLIER` episodes.
    """

    fit: Fit
    rank: int
    results: Mapping[Any, float]
    mean: float
    ratio: float | None
    score: Mean
    outcome: str
    seeds_needed: int | None
    earlier: Floats

    @property
    def values(self) -> Floats:
        return np.array(list(self.results.values()))

    @property
    def interval(self) -> tuple[float | None, float | None]:
        """Student's 95% interval of the mean. One seed gives none."""
        if len(self.results) == 1:
            return None, None
        margin = half_width(self.values)
        return self.mean - margin, self.mean + margin


@dataclass(frozen=True, eq=False)
class Contest:
    """The agents on one problem and budget, best first.

    `measure` is "regret" (final) or, where that is unknown or wrong, "reward" (per episode).
    """

    measure: str
    standings: Sequence[Standing]

    @property
    def winner(self) -> Fit:
        return self.standings[0].fit

    @property
    def has_ratios(self) -> bool:
        return self.standings[0].ratio is not None

    @property
    def doubtful(self) -> bool:
        """Whether an agent is called worse, with too few seeds to reveal the winner's bad runs."""
        few = too_few(self.standings[0].values) and not self.winner.exact
        return few and any(standing.outcome == WORSE for standing in self.standings)

    @cached_property
    def former_leader(self) -> tuple[str, str] | None:
        """Who led in the last few doublings, and when, if the winner did not always."""
        sign = 1 if self.measure == "regret" else -1
        names = [standing.fit.agent_name for standing in self.standings]
        return former_leader(names, [sign * standing.earlier for standing in self.standings])

    @property
    def quantity(self) -> str:
        return "final regret" if self.measure == "regret" else "reward per episode"


def family_of(fit: Fit) -> str:
    """Return the name that the settings of one agent share: its label, or else its kind."""
    return str(fit.config.facts.get("agent_label") or fit.config.agent.get("kind"))


def entrants(fits: Sequence[Fit]) -> dict[str, tuple[str, str]]:
    """Return a key and a name for each agent, by its identity.

    An agent that is tuned for each problem has different settings on each. If no problem has two
    of those settings, they all count as one agent, named by its label or kind alone.
    """
    found = {}
    for name, family in grouped(fits, family_of).items():
        pairings = {fit.config.pairing for fit in family}
        problems, settings = (set(side) for side in zip(*pairings, strict=True))
        tuned = len(settings) > 1 and len(pairings) == len(problems)
        for fit in family:
            identity = fit.config.agent_identity
            found[identity] = (name, name) if tuned else (identity, fit.agent_name)
    return found


def contests(fits: Sequence[Fit]) -> list[Contest]:
    """Rank the agents on each problem and budget."""
    return [_contest(measure, ranked) for measure, ranked in rivals(fits)]


def longest(found: Sequence[Contest]) -> list[Contest]:
    """Keep one contest for each problem: that with the most planned agents, then the largest K."""
    by_problem = grouped(found, lambda contest: contest.winner.config.problem_identity)

    def size(contest: Contest) -> tuple[bool, int, int]:
        planned = sum("planned_seeds" in s.fit.config.facts for s in contest.standings)
        return len(contest.standings) > 1, planned, contest.winner.config.episodes

    return [max(same, key=size) for same in by_problem.values()]


def _contest(measure: str, ranked: Sequence[Fit]) -> Contest:
    results = [fit.finals(measure) for fit in ranked]
    means = [fmean(own.values()) for own in results]
    log = measure == "regret" and means[0] > 0
    scores = [mean_of(own, log, fit.exact) for fit, own in zip(ranked, results, strict=True)]

    def lead_over(rival: int, log: bool) -> Mean:
        order = (rival, 0) if measure == "regret" else (0, rival)
        both = _on_shared_seeds(*(results[n] for n in order))
        first, second = (
            mean_of(own, log, ranked[n].exact) for n, own in zip(order, both, strict=True)
        )
        return mean_difference([(first, second)])

    # A lead may be steady as a difference or as a ratio. It is clear if either test shows it.
    others = range(1, len(ranked))
    tested = outcomes([lead_over(n, False) for n in others], measure, means[0])
    if log and any(outcome.name != WORSE for outcome in tested):
        as_ratios = outcomes([lead_over(n, True) for n in others], "log regret")
        tested = [min(pair, key=_doubt) for pair in zip(tested, as_ratios, strict=True)]
    ranks: dict[float, int] = {}  # Equal results share a rank.
    standings = [
        Standing(
            fit,
            ranks.setdefault(mean, place + 1),
            results[place],
            mean,
            mean / means[0] if log else None,
            scores[place],
            *(Outcome(BEST) if mean == means[0] else tested[place - 1]),
            earlier_means(fit, measure),
        )
        for place, (fit, mean) in enumerate(zip(ranked, means, strict=True))
    ]
    return Contest(measure, standings)


def _on_shared_seeds(*both: Mapping[Any, float]) -> Sequence[Mapping[Any, float]]:
    """Drop the seeds that only one agent has, which would add the noise that pairing removes."""
    first, second = both
    if first.keys() == second.keys():
        return both
    shared = [{seed: own[seed] for seed in first if seed in second} for own in both]
    return shared if len(shared[0]) > 1 and all(sum(own.values()) > 0 for own in shared) else both


def _doubt(outcome: Outcome) -> float:
    return 0 if outcome.name == WORSE else outcome.seeds_needed or math.inf
