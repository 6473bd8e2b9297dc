"""Which agent wins on each problem and budget, and which others are not clearly worse."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from adaq.engine.jit import Floats
from analysis.fitting.fits import Fit, rivals
from analysis.fitting.intervals import allowance, half_width, standard_error, t_quantile, too_few
from analysis.grouping import grouped

BEST, TIED, WORSE = "best", "may be best", "worse"


@dataclass(frozen=True)
class Standing:
    """One agent's result in a contest.

    Attributes:
        values: Each seed's result.
        low: With `high`, the 95% interval of their mean; None with one seed.
        outcome: `BEST` for the best mean, `WORSE` if it is clearly behind that, or else `TIED`.
    """

    fit: Fit
    values: Floats
    mean: float
    low: float | None
    high: float | None
    outcome: str


@dataclass(frozen=True)
class Contest:
    """Two or more agents on one problem and budget, best first.

    `measure` is "regret" (final) or, where that is unknown or wrong, "reward" (per episode).
    """

    measure: str
    standings: Sequence[Standing]

    @property
    def winner(self) -> Fit:
        return self.standings[0].fit

    @property
    def tied(self) -> int:
        """How many other agents are not clearly worse than the winner."""
        return sum(standing.outcome != WORSE for standing in self.standings) - 1

    @property
    def doubtful(self) -> bool:
        """Whether an agent is called worse, with too few seeds to reveal the winner's bad runs."""
        few = too_few(self.standings[0].values) and not self.winner.exact
        return few and self.tied < len(self.standings) - 1

    @property
    def quantity(self) -> str:
        return "final regret" if self.measure == "regret" else "reward per episode"


def entrants(fits: Sequence[Fit]) -> dict[str, tuple[str, str]]:
    """Return a key and a name for each agent, by its identity.

    An agent that is tuned for each problem has different settings on each. If no problem has two
    of those settings, they all count as one agent, named by its label or kind alone.
    """
    families = grouped(
        fits, lambda fit: fit.config.facts.get("agent_label") or str(fit.config.agent.get("kind"))
    )
    found = {}
    for name, family in families.items():
        pairings = {fit.config.pairing for fit in family}
        problems, settings = (set(side) for side in zip(*pairings, strict=True))
        tuned = len(settings) > 1 and len(pairings) == len(problems)
        for fit in family:
            identity = fit.config.agent_identity
            found[identity] = (name, name) if tuned else (identity, fit.agent_name)
    return found


def contests(fits: Sequence[Fit]) -> list[Contest]:
    """Rank the agents wherever several share a problem and a budget."""
    return [
        Contest(measure, [_standing(fit, ranked[0], measure, len(ranked) - 1) for fit in ranked])
        for measure, ranked in rivals(fits)
        if len(ranked) > 1
    ]


def longest(found: Sequence[Contest]) -> list[Contest]:
    """Keep one contest for each problem: that with the most planned agents, then the largest K."""
    by_problem = grouped(found, lambda contest: contest.winner.config.problem_identity)

    def size(contest: Contest) -> tuple[int, int]:
        planned = sum("planned_seeds" in s.fit.config.facts for s in contest.standings)
        return planned, contest.winner.config.episodes

    return [max(same, key=size) for same in by_problem.values()]


def _standing(fit: Fit, best: Fit, measure: str, others: int) -> Standing:
    """Test an agent against the best, paired by seed.

    The winner is chosen from the same runs, so any of the `others` might have been it. Bonferroni's
    correction for them keeps the chance of calling the truly best agent worse below 5%, if the
    results are about normal. The `allowance` makes that hold for skewed regret too, within limits.
    """
    own, theirs = fit.finals_beside(best, measure), best.finals_beside(fit, measure)
    behind = np.array([value - theirs[seed] for seed, value in own.items() if seed in theirs])
    behind *= 1 if measure == "regret" else -1
    outcome = BEST if fit.rank == 1 else TIED
    if outcome == TIED and fit.exact and best.exact:
        outcome = WORSE
    elif outcome == TIED and len(behind) > 1:
        needed = t_quantile(len(behind) - 1, 1 - 0.05 / others) * standard_error(behind)
        needed += allowance(measure, fmean(theirs.values()), len(behind))
        outcome = WORSE if behind.mean() > needed else TIED
    values = np.array(list(fit.finals(measure).values()))
    mean = float(values.mean())
    if len(values) == 1:
        return Standing(fit, values, mean, None, None, outcome)
    margin = half_width(values)
    return Standing(fit, values, mean, mean - margin, mean + margin, outcome)
