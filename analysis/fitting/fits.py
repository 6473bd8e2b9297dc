"""One fit for each configuration: its exponent, final results and verdict."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from statistics import fmean
from typing import Any

import pandas as pd

import adaq
from adaq.errors import InputError
from analysis.config import Config, names_of
from analysis.fitting.budgets import fit_budgets
from analysis.fitting.cells import onset_of_refinement, z_from_cells
from analysis.fitting.estimator import Estimate, fit_curve
from analysis.fitting.intervals import standard_error
from analysis.fitting.optimism import Optimism, optimism_of
from analysis.fitting.quantities import Quantity, quantity_of
from analysis.fitting.rates import Rate, rate_of
from analysis.fitting.verdicts import judge
from analysis.runs import Runs, split_runs
from analysis.text import fixed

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
        shared: In a file whose curves end at different episodes, its runs at the last one that all
            agents on its problem have. It is ranked and compared there.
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
        """The seeds as tables give them: "4", or "4 of 12" if eight more failed."""
        failed = len(self.config.failures)
        return f"{self.seeds} of {self.seeds + failed}" if failed else str(self.seeds)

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
    def _rate(self) -> Rate | None:
        return rate_of(self.config)

    @property
    def theory(self) -> float | None:
        """The agent's proven exponent, or else Algorithm 1's, which is (z+1)/(z+2)."""
        return rate.exponent if (rate := self._rate) else None

    @property
    def theory_formula(self) -> str | None:
        """Which rate `theory` is: "(z+1)/(z+2)" or "(d+1)/(d+2)"."""
        return rate.formula if (rate := self._rate) else None

    @property
    def theory_text(self) -> str:
        """`theory` as tables give it, with a question mark if it rests on a z in doubt."""
        rate = self._rate
        return fixed(self.theory) + self.config.doubt_mark * bool(rate and rate.dimension == "z")

    @property
    def predicted(self) -> float | None:
        """(v+1)/(v+2), for the visited dimension v. It is a prediction, and bears on no verdict."""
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


def own_rates(fits: Iterable[Fit]) -> dict[str, str]:
    """Return each formula of `theory` other than (z+1)/(z+2), with the agents that have it."""
    formulas: dict[str, dict[str, None]] = defaultdict(dict)
    for fit in fits:
        if fit.theory_formula:
            formulas[fit.config.agent.get("kind", "")][fit.theory_formula] = None
    kinds = defaultdict(list)
    for kind, own in formulas.items():
        for formula in (formula for formula in own if formula != "(z+1)/(z+2)"):
            kinds[formula].append(kind + " on some problems" * (len(own) > 1))
    return {formula: ", ".join(names) for formula, names in kinds.items()}


def unproven(fits: Iterable[Fit]) -> str:
    """Return the sentence that says which users' agents only borrow their `theory`, if any do."""
    kinds = (str(fit.config.agent.get("kind")) for fit in fits if fit.theory is not None)
    own = ", ".join(dict.fromkeys(kind for kind in kinds if ":" in kind))
    return own and f"No theorem is claimed for {own}: the theory is Algorithm 1's, to compare with."


def divided(fits: Iterable[Fit]) -> str:
    """Return the sentence that says which log factor was divided out, if any was."""
    power = max((fit.log_power for fit in fits), default=0)
    return f"Regret was divided by (ln k)^{power:g} before the exponents were fitted." * bool(power)


def at_longest_budgets(fits: Sequence[Fit]) -> list[Fit]:
    """Leave out each fit whose problem and agent also have a longer one, with as many seeds.

    A fit with failed runs always stays.
    """
    most_seeds: dict[tuple[str, str], int] = defaultdict(int)
    hidden = set()
    for fit in sorted(fits, key=lambda fit: -fit.config.episodes):
        longer = most_seeds[pairing := fit.config.pairing]
        if longer and longer >= fit.seeds and not fit.config.failures:
            hidden.add(id(fit))
        most_seeds[pairing] = max(longer, fit.seeds)
    return [fit for fit in fits if id(fit) not in hidden]


def fit_table(
    curves: pd.DataFrame, configs: Mapping[str, Config], *, log_power: float = 0.0
) -> list[Fit]:
    """Fit every configuration, in the order of `configs`.

    Args:
        curves: One row for each run and checkpoint: `config` (a key of `configs`), `seed` and
            `episode`. Other columns are optional: `cells`, and the running totals `regret`,
            `realized_regret`, `reward`, `shortfall` and `short_steps`.
        configs: What each key stands for. One with no rows gets the verdict "no runs".
        log_power: Regret is divided by (ln k) to this power before it is fitted.
    """
    runs = dict(split_runs(curves))
    if unknown := sorted(runs.keys() - configs.keys()):
        raise InputError(
            f"each `config` of the curves must be a key of configs, got {unknown[0]!r}"
        )
    configs = _told_alike(configs)
    across = _fit_across_budgets(runs, configs, log_power)
    problems = names_of(list(configs.values()), "problem", adaq.problems())
    agents = names_of(list(configs.values()), "agent", adaq.agents())
    fits = [
        _fit(key, config, runs.get(key), across.get(key), problem, agent, log_power)
        for (key, config), problem, agent in zip(configs.items(), problems, agents, strict=True)
    ]
    fits = _with_shared_ends(fits, curves)
    ranks = {}
    for measure, ranked in rivals(fits):
        first: dict[float, int] = {}  # Equal results share a rank.
        for place, fit in enumerate(ranked, 1):
            ranks[fit.key] = first.setdefault(_mean(fit, measure), place)
    return [replace(fit, rank=ranks.get(fit.key)) for fit in fits]


def with_recorded(fits: Sequence[Fit], rows: pd.DataFrame) -> list[Fit]:
    """Add recorded values: rows with `config`, `column`, and what `quantity_of` takes."""
    found: dict[Any, dict[str, Quantity]] = defaultdict(dict)
    seeds = {fit.key: fit.runs.seeds for fit in fits if fit.runs}
    for (name, key), own in rows.groupby(["column", "config"], observed=True, sort=False):
        if len(kept := own[own["seed"].isin(seeds.get(str(key), ()))]):
            found[key][str(name)] = quantity_of(kept)
    return [replace(fit, recorded=found[fit.key]) for fit in fits]


def recorded_names(fits: Iterable[Fit]) -> list[str]:
    """Return the name of every quantity that any fit has recorded."""
    return list(dict.fromkeys(name for fit in fits for name in fit.recorded))


def _with_shared_ends(fits: list[Fit], curves: pd.DataFrame) -> list[Fit]:
    """Where a file's logs of one problem end at different episodes, compare all at the earliest."""
    problems: dict[str, list[tuple[Fit, Runs]]] = defaultdict(list)
    for fit in fits:
        if fit.runs and fit.config.facts.get("from_file"):
            problems[fit.config.problem_identity].append((fit, fit.runs))
    changed = {}
    for logs in problems.values():
        end = min(runs.reached for _, runs in logs)
        if all(fit.config.episodes == end for fit, _ in logs):
            continue
        disjoint = max(runs.episodes[0] for _, runs in logs) > end
        for fit, runs in logs:
            if disjoint:
                note = "The logs of this problem share no episode, so they are not ranked."
                config = replace(fit.config, facts={**fit.config.facts, "disjoint": True})
                changed[fit.key] = replace(fit, config=config, notes=(*fit.notes, note))
            else:
                note = f"Agents are ranked at episode {end:,}, where the shortest log ends."
                notes = (*fit.notes, *[note] * (len(logs) > 1))
                shared = runs.at(end, curves[curves["config"] == fit.key])
                changed[fit.key] = replace(fit, shared=shared, notes=notes)
    return [changed.get(fit.key, fit) for fit in fits]


def _mean(fit: Fit, measure: str) -> float:
    return fmean(fit.finals(measure).values())


def rivals(fits: Iterable[Fit]) -> Iterator[tuple[str, list[Fit]]]:
    """For each problem and budget, yield the measure to rank by, and the fits, best first."""
    groups: dict[tuple[str, int], list[Fit]] = defaultdict(list)
    for fit in fits:
        if fit.runs and fit.config.comparable and fit.compared_at == fit.contest[1]:
            groups[fit.contest].append(fit)
    for group in groups.values():
        if all(fit.regret is not None and fit.verdict != "wrong gap" for fit in group):
            yield "regret", sorted(group, key=lambda fit: _mean(fit, "regret"))
        elif all(fit.reward is not None for fit in group):
            yield "reward", sorted(group, key=lambda fit: -_mean(fit, "reward"))


def _told_alike(configs: Mapping[str, Config]) -> dict[str, Config]:
    """Mark an agent as told K at every budget, if it read K at any of them.

    A short run may end before the agent first reads K.
    """
    told = {config.pairing for config in configs.values() if config.facts.get("knows_budget")}
    return {
        key: replace(config, facts={**config.facts, "knows_budget": True})
        if told and config.pairing in told
        else config
        for key, config in configs.items()
    }


def _fit_across_budgets(
    runs: Mapping[str, Runs], configs: Mapping[str, Config], log_power: float
) -> dict[str, Estimate | None]:
    """Give one estimate to each set of configurations that are told K and differ in K alone."""
    families: dict[tuple[str, str], list[str]] = defaultdict(list)
    for key, config in configs.items():
        if config.facts.get("knows_budget") and key in runs:
            families[config.pairing].append(key)
    estimates: dict[str, Estimate | None] = {}
    for keys in families.values():
        finals = {
            configs[key].episodes: runs[key].finals("regret")
            for key in keys
            if runs[key].reached == configs[key].episodes and not configs[key].failures
        }
        estimates |= dict.fromkeys(keys, fit_budgets(finals, log_power))
    return estimates


def _fit(
    key: str,
    config: Config,
    runs: Runs | None,
    across: Estimate | None,
    problem: str,
    agent: str,
    log_power: float,
) -> Fit:
    along = optimism = cells_z = None
    if runs is not None:
        if "regret" in runs.columns:
            onset = onset_of_refinement(runs, config.horizon)
            along = fit_curve(
                runs.episodes, runs.columns["regret"], onset=onset, log_power=log_power
            )
        optimism = optimism_of(runs, config)
        cells_z = z_from_cells(runs, config.horizon)
    estimate = across if config.facts.get("knows_budget") else along
    return Fit(
        key,
        config,
        problem,
        agent,
        estimate,
        along,
        optimism,
        *judge(config, runs, estimate, along, optimism),
        cells_z,
        *_final(runs, "regret"),
        *_final(runs, "reward", per_episode=True),
        *_final(runs, "cells"),
        runs=runs,
        log_power=log_power,
    )


def _final(
    runs: Runs | None, measure: str, per_episode: bool = False
) -> tuple[float | None, float | None]:
    """Return the mean of a measure's last values, and its standard error."""
    if runs is None or measure not in runs.columns:
        return None, None
    values = runs.columns[measure][:, -1] / (runs.reached if per_episode else 1)
    return float(values.mean()), standard_error(values) if len(values) > 1 else None
