"""One fit for each configuration: its exponent, final results and verdict."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from statistics import fmean
from typing import Any

import adaq
from adaq.base.theory import PREDICTED
from analysis.config import Config
from analysis.fitting.estimator import Estimate
from analysis.fitting.optimism import Optimism
from analysis.fitting.quantities import Quantity
from analysis.fitting.rates import Rate, rate_of
from analysis.fitting.verdicts import TRUSTED
from analysis.grouping import grouped
from analysis.runs import Runs
from analysis.text import fixed, interval

ALONG_CURVE, ACROSS_BUDGETS = "along the curve", "across budgets"


@dataclass(frozen=True)
class Fit:
    """What the analysis says of one configuration. Unknown is None, never NaN.

    Attributes:
        key: The configuration's value in the `config` column.
        problem_name: A label, or the kind and the parameters that matter; `agent_name` likewise.
        estimate: The exponent and its interval, with the noise and drift behind it.
        along_curve: The fit along this configuration's own curve, which is usually `estimate`.
            For an agent that is told K, that slope is not the exponent, and `estimate` is fitted
            across budgets instead.
        verdict: One of `analysis.VERDICTS`, with its `reason` and `advice` on what to do next.
        notes: Caveats that leave the verdict as it is.
        z_from_cells: A second estimate of z, from the growth of the cells as K^(z/(z+2)).
        regret: The mean over seeds of the final regret. `reward` is the mean reward per episode,
            and `cells` the final number of cells. Each has its standard error, as `regret_se`.
        rank: 1 for the least final regret on its problem and budget, or the most reward where
            regret is unknown or wrong. None if its runs failed or ended early.
        shared: If a file's curves end at different episodes, the runs at the last episode that all
            agents on this problem reach. The fit is ranked and compared there.
        recorded: Each quantity that its runs recorded, by name.
        log_power: P, if regret was divided by (ln k)^P before the fit.
    """

    key: str
    config: Config
    problem_name: str
    agent_name: str
    estimate: Estimate | None
    along_curve: Estimate | None
    optimism: Optimism | None
    verdict: str
    reason: str
    advice: str
    notes: tuple[str, ...]
    z_from_cells: float | None
    regret: float | None
    regret_se: float | None
    reward: float | None
    reward_se: float | None
    cells: float | None
    cells_se: float | None
    runs: Runs | None = field(repr=False, compare=False)
    rank: int | None = None
    shared: Runs | None = field(default=None, repr=False, compare=False)
    recorded: Mapping[str, Quantity] = field(default_factory=dict, repr=False, compare=False)
    log_power: float = 0.0

    def finals(self, measure: str) -> dict[Any, float]:
        """Return each seed's regret, or its reward per episode, at the episode `compared_at`."""
        if (runs := self.shared or self.runs) is None:
            return {}
        scale = runs.reached if measure == "reward" else 1
        return {seed: value / scale for seed, value in runs.finals(measure).items()}

    def finals_beside(self, other: "Fit", measure: str) -> dict[Any, float]:
        """Return `finals`, to pair with `other`'s. An exact result is repeated for its seeds."""
        own = self.finals(measure)
        if not (own and self.exact):
            return own
        return dict.fromkeys(other.finals(measure), *own.values()) | own

    @property
    def exact(self) -> bool:
        """Whether every seed gave the same deterministic run."""
        return bool(self.runs and self.runs.exact)

    @property
    def compared_at(self) -> int:
        """The episode at which it is ranked and compared: its last, unless it has `shared`."""
        return runs.reached if (runs := self.shared or self.runs) else 0

    @property
    def contest(self) -> tuple[str, int]:
        """Equal for two fits exactly when they share a problem and a budget."""
        episodes = self.shared.reached if self.shared else self.config.episodes
        return self.config.problem_identity, episodes

    @property
    def seeds(self) -> int:
        """How many seeds went into the fit."""
        return len(self.runs.seeds) if self.runs else 0

    @property
    def seeds_text(self) -> str:
        """The seeds as tables give them: "4", or "4 of 12" if eight more failed or are copies."""
        more = len(self.config.failures) + self.copies
        return f"{self.seeds} of {self.seeds + more}" if more else str(self.seeds)

    @property
    def copies(self) -> int:
        """How many further seeds only repeat the run of one that went into the fit."""
        return len(self.runs.copies) if self.runs else 0

    @property
    def exponent(self) -> float | None:
        """The fitted exponent."""
        return self.estimate.exponent if self.estimate else None

    @property
    def low(self) -> float | None:
        """The lower end of the 95% interval."""
        return self.estimate.low if self.estimate else None

    @property
    def high(self) -> float | None:
        """The upper end of the 95% interval."""
        return self.estimate.high if self.estimate else None

    @property
    def quotable(self) -> bool:
        """Whether the verdict lets the exponent be quoted."""
        return self.verdict in TRUSTED

    @property
    def shown(self) -> Estimate | None:
        """The estimate, or None if it says nothing of the exponent. Tables then show a dash."""
        found = self.estimate
        return found if found and (self.quotable or not found.says_nothing) else None

    @property
    def exponent_text(self) -> str:
        """The exponent as tables give it."""
        return fixed(self.exponent if self.shown else None)

    @property
    def interval_text(self) -> str:
        """The interval as tables give it."""
        return interval(self.low if self.shown else None, self.high)

    @cached_property
    def rate(self) -> Rate | None:
        """`theory`, with where it comes from."""
        return rate_of(self.config, self.config.z)

    @property
    def theory(self) -> float | None:
        """The agent's proven exponent, or else Algorithm 1's, which is (z+1)/(z+2)."""
        return self.rate.exponent if self.rate else None

    @property
    def theory_formula(self) -> str | None:
        """Which rate `theory` is: a formula such as "(z+1)/(z+2)", or "proven_rate"."""
        return self.rate.formula if self.rate else None

    @property
    def theory_text(self) -> str:
        """`theory` as tables give it, with a question mark if it rests on a z in doubt."""
        uses_z = self.rate and self.rate.uses_z
        return fixed(self.theory) + (self.config.doubt_mark if uses_z else "")

    @property
    def predicted(self) -> float | None:
        """(v+1)/(v+2), for the visited dimension v. It is a prediction; no verdict uses it."""
        return None if self.config.v is None else adaq.regret_exponent(self.config.v)

    @property
    def method(self) -> str:
        """How the exponent is fitted: "along the curve" or "across budgets"."""
        return ACROSS_BUDGETS if self.config.facts.get("knows_budget") else ALONG_CURVE

    def to_json(self) -> dict[str, Any]:
        """Return the object that `adaq analyze --json` prints."""
        config, estimate = self.config, self.estimate
        needed = estimate.episodes_needed if estimate and self.verdict == "too short" else None
        recorded = {name: quantity.to_json() for name, quantity in self.recorded.items()}
        return {
            "problem": dict(config.problem),
            "agent": dict(config.agent),
            "problem_name": self.problem_name,
            "agent_name": self.agent_name,
            "episodes": int(config.episodes),
            "seeds": self.seeds,
            "failures": [{"seed": seed, "cause": why} for seed, why in config.failures.items()],
            "zooming_dim": config.z,
            "zooming_dim_is_measured": config.z_is_measured,
            "zooming_dim_in_doubt": config.z_in_doubt,
            "covering_dim": config.number("covering_dim"),
            "theory": self.theory,
            "theory_formula": self.theory_formula,
            "visited_dim": config.v,
            "predicted": self.predicted,
            "log_power": self.log_power,
            "log_power_is_known": config.log_power is not None,
            "exponent": self.exponent,
            "low": self.low,
            "high": self.high,
            "gain_per_doubling": estimate.gain if estimate else None,
            "verdict": self.verdict,
            "reason": self.reason,
            "advice": self.advice,
            "notes": list(self.notes),
            "method": self.method,
            "curve_slope": self.along_curve.exponent if self.along_curve else None,
            "episodes_needed": None if needed is None else int(needed),
            "z_from_cells": self.z_from_cells,
            "short_share": self.optimism.share if self.optimism else None,
            "bound": config.bound,
            "rank": self.rank,
            "regret": self.regret,
            "regret_se": self.regret_se,
            "reward": self.reward,
            "reward_se": self.reward_se,
            "cells": self.cells,
            "cells_se": self.cells_se,
            **({"recorded": recorded} if recorded else {}),
        }


def other_theories(fits: Iterable[Fit]) -> dict[str, str]:
    """Describe each `theory` other than (z+1)/(z+2), and name the agents that have it."""
    kinds = defaultdict(list)
    known = (fit for fit in fits if fit.rate)
    for kind, same in grouped(known, lambda fit: fit.config.agent.get("kind", "")).items():
        theories = dict.fromkeys(fit.rate.description for fit in same if fit.rate)
        for theory in filter(None, theories):
            kinds[theory].append(f"{kind} on some problems" if len(theories) > 1 else kind)
    return {theory: ", ".join(names) for theory, names in kinds.items()}


def keys_to_theory(fits: Sequence[Fit]) -> list[str]:
    """Return the sentences that say what each row's theory is, and what was divided out."""
    keys = [f"For {kinds}, the theory is {text}." for text, kinds in other_theories(fits).items()]
    kinds = (str(fit.config.agent.get("kind")) for fit in fits if fit.rate and not fit.rate.own)
    if users := ", ".join(dict.fromkeys(kind for kind in kinds if ":" in kind)):
        keys.append(
            f"No theorem is claimed for {users}: the theory is Algorithm 1's, to compare with. "
            "A class states its own in `proven_rate(self, z, task)`."
        )
    keys += [PREDICTED] if any(fit.predicted for fit in fits) else []
    return keys + divided(fits)


def divided(fits: Sequence[Fit]) -> list[str]:
    """Return a sentence for each log factor that was divided out."""
    sentences = []
    for power, same in grouped(fits, lambda fit: fit.log_power).items():
        names = dict.fromkeys(fit.agent_name for fit in same)
        if len(names) > 3:
            names = dict.fromkeys(str(fit.config.agent.get("kind")) for fit in same)
        whose = "Regret" if len(same) == len(fits) else f"For {', '.join(names)}, regret"
        if power:
            sentences.append(f"{whose} was divided by (ln k)^{power:g} before the fit.")
    return sentences


def at_longest_budgets(fits: Sequence[Fit]) -> list[Fit]:
    """Drop a fit if the same problem and agent have a larger budget with at least as many seeds.

    A fit with failed runs always stays.
    """
    most_seeds: dict[tuple[str, str], int] = defaultdict(int)
    hidden = set()
    for fit in sorted(fits, key=lambda fit: -fit.config.episodes):
        longer = most_seeds[pairing := fit.config.pairing]
        if longer and longer >= fit.seeds + fit.copies and not fit.config.failures:
            hidden.add(id(fit))
        most_seeds[pairing] = max(longer, fit.seeds + fit.copies)
    return [fit for fit in fits if id(fit) not in hidden]


def recorded_names(fits: Iterable[Fit]) -> list[str]:
    """Return the name of every quantity that any fit has recorded."""
    return list(dict.fromkeys(name for fit in fits for name in fit.recorded))


def mean_of(fit: Fit, measure: str) -> float:
    """Return the mean over seeds by which a fit is ranked."""
    return fmean(fit.finals(measure).values())


def rivals(fits: Iterable[Fit]) -> Iterator[tuple[str, list[Fit]]]:
    """For each problem and budget, yield the measure to rank by, and the fits, best first."""
    finished = (fit for fit in fits if fit.runs and fit.compared_at == fit.contest[1])
    usable = (fit for fit in finished if fit.config.comparable)
    for group in grouped(usable, lambda fit: fit.contest).values():
        if all(fit.regret is not None and fit.verdict != "wrong gap" for fit in group):
            yield "regret", sorted(group, key=lambda fit: mean_of(fit, "regret"))
        elif all(fit.reward is not None for fit in group):
            yield "reward", sorted(group, key=lambda fit: -mean_of(fit, "reward"))
