"""Compares a study's winner with the default agent, on seeds that had no part in choosing it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

import adaq
import analysis
from adaq.errors import InputError
from analysis.fitting.comparisons import compare_recorded
from analysis.fitting.copies import copies_note
from analysis.text import brief, budget
from sweeps.analyzing import with_values
from sweeps.driver.session import Session
from sweeps.plan import Group, label
from sweeps.sweepfile.ranges import Range, Value
from sweeps.sweepfile.reader import check_pair
from sweeps.tuning.settings import StudyPlan
from sweeps.tuning.space import Choice

# A winner counts as lying at an end of its range if it is within this fraction of the range.
EDGE = 0.02


@dataclass(frozen=True)
class WinnerCheck:
    """The winner's and the default's fits on one problem and budget."""

    problem: adaq.Problem
    episodes: int
    winner: analysis.Fit
    default: analysis.Fit
    comparison: analysis.Comparison

    def summary(self) -> analysis.Validation:
        """The numbers that the report shows."""
        return analysis.Validation(
            label(self.problem),
            self.episodes,
            self.comparison.measure,
            self.comparison.result,
            _lost(self.winner),
            _lost(self.default),
            self.comparison.maximize,
        )


def validation_groups(study: StudyPlan, winner: adaq.Agent) -> Iterator[Group]:
    """Yield the runs of a study's winner and default agent on fresh seeds."""
    for episodes in reversed(study.budgets):
        for agent in (winner, study.default):
            yield from study.groups(agent, "validation", episodes)


def run_validation(groups: Sequence[Group], session: Session) -> dict[str, str]:
    """Run the groups. Return the cause for each configuration that could not be run in full."""
    causes = {}
    session.caption = "fresh seeds"
    for group in {group.config_id: group for group in groups}.values():
        try:
            check_pair(group.problem, group.agent, group.episodes, "[tune]")
        except InputError as error:
            causes[group.config_id] = str(error)
        else:
            session.submit(group)
    while (result := session.next()) is not None:
        if result.failure is not None:
            causes[result.group.config_id] = result.failure.cause
    return causes


def checks_of(
    study: StudyPlan,
    winner: adaq.Agent,
    curves: pd.DataFrame,
    configs: Mapping[str, analysis.Config],
    recorded: pd.DataFrame | None = None,
) -> list[WinnerCheck]:
    """Compare the stored validation runs, by problem and then by budget."""
    curves = curves[curves["seed"].isin(study.seeds("validation"))]
    checks = []
    for problem in study.problems:
        for episodes in study.budgets:
            keys = [Group(problem, a, episodes, ()).config_id for a in (winner, study.default)]
            if not all(key in configs for key in keys):
                continue
            rows = curves[curves["config"].isin(keys)]
            fits = analysis.fit_table(rows, {key: configs[key] for key in keys}, workers=1)
            fits = with_values(fits, recorded)
            if study.is_recorded:
                comparison = compare_recorded(fits[0], fits[-1], study.objective, study.maximize)
            else:
                comparison = analysis.compare(fits[0], fits[-1])
            if comparison:
                checks.append(WinnerCheck(problem, episodes, fits[0], fits[-1], comparison))
    return checks


def warnings_of(
    study: StudyPlan, best: Mapping[str, Value], checks: Sequence[WinnerCheck]
) -> list[str]:
    """What a user should know before adopting the winner."""
    warnings = []
    for problem in study.problems:
        own = [check for check in checks if check.problem is problem]
        where = f" on {label(problem)}" if len(study.problems) > 1 else ""
        for fit in (check.winner for check in own):
            warnings += [f"{text}." for text in fit.config.facts.get("warnings", ())]
            warnings += [fit.reason] if fit.verdict == "wrong gap" else []
        runs = (f.runs for check in own for f in (check.winner, check.default) if not f.exact)
        warnings += filter(None, map(copies_note, runs))
        warnings += [*_optimism_warnings(study, own, where), *_comparison_warnings(own, where)]
    for name, dimension in study.space.items():
        if (end := _end_of(dimension, best[name])) and _accepts_beyond(
            study, name, best[name], end
        ):
            warnings.append(
                f"The winner's {name} lies at the {end} end of its range; a better value may lie "
                "beyond. Widen the range and run the same command: the trials are kept."
            )
    return list(dict.fromkeys(warnings))


def _end_of(dimension: Range | Choice, value: Any) -> str | None:
    """Return "low" or "high" if a value is at that end of a range, or of three or more numbers."""
    if isinstance(dimension, Range):
        position = dimension.position(value) if dimension.low < dimension.high else 0.5
        return "low" if position <= EDGE else "high" if position >= 1 - EDGE else None
    numbers: list[Any] = [each for each in dimension.values if type(each) in (int, float)]
    return {min(numbers): "low", max(numbers): "high"}.get(value) if len(numbers) > 2 else None


def _accepts_beyond(study: StudyPlan, name: str, value: Any, end: str) -> bool:
    """Whether the agent accepts a value beyond this one. For example, no bonus is below 0."""
    is_integer = isinstance(study.agent({name: value}).parameters()[name], int)
    step = 1 if is_integer else 1e-9 * (abs(value) or 1)
    try:
        study.agent({name: value + (step if end == "high" else -step)})
    except InputError:
        return False
    return True


def figure(value: float | None) -> str:
    """Format a mean without a power of ten where possible, so that two are easy to compare.

    >>> figure(107230.4), figure(210.74)
    ('107,230', '210.7')
    """
    return f"{value:,.0f}" if value and 1e3 <= abs(value) < 1e12 else brief(value, 4)


def _lost(fit: analysis.Fit) -> bool:
    return fit.optimism is not None and fit.optimism.lost


def _optimism_warnings(
    study: StudyPlan, checks: Sequence[WinnerCheck], where: str
) -> Iterator[str]:
    lost = [check for check in checks if _lost(check.winner)]
    if lost:
        check = lost[-1]
        default = "So has the default." if _lost(check.default) else "The default has not."
        advice = "For long runs, set keep_optimism = true in [tune]."
        if study.settings.keep_optimism:
            advice = "It kept it on the search's seeds, so search again with more `seeds`."
        yield (
            f"The winner has lost optimism{where} at {budget(check.episodes)} episodes: its values "
            "stay below V*, so its regret can grow nearly linearly. "
            f"{default} {advice}"
        )
    if study.settings.keep_optimism and checks and checks[-1].winner.optimism is None:
        yield (
            f"Optimism cannot be judged{where}: that needs V*, and a method `value` in the agent. "
            "So keep_optimism has no effect."
        )


def _comparison_warnings(checks: Sequence[WinnerCheck], where: str) -> Iterator[str]:
    if not checks or checks[0].winner.key == checks[0].default.key:
        return
    short, long = checks[0], checks[-1]
    if short.comparison.outcome != "better":
        yield (
            f"On fresh seeds the winner is {_standing(short)}{where} "
            f"at {budget(short.episodes)} episodes."
        )
    if long is not short and long.comparison.outcome != "better":
        led = "loses its lead" if short.comparison.outcome == "better" else "has no lead"
        yield (
            f"The winner {led}{where} at {budget(long.episodes)} episodes: it is {_standing(long)}."
        )


def _standing(check: WinnerCheck) -> str:
    result = check.comparison.result
    verdict = "worse" if check.comparison.outcome == "worse" else "not clearly better"
    figures = f"{figure(result.first)} against {figure(result.second)}"
    if result.sign and check.comparison.outcome == "unclear":
        figures += ", a gap that a few bad seeds could close"
    return f"{verdict} than the default ({check.comparison.measure} {figures})"
