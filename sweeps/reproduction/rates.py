"""The claims about the exponent of K."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from adaq import regret_exponent
from analysis import Fit, paired
from analysis.fitting.budgets import fit_budgets
from analysis.fitting.intervals import half_width
from analysis.text import brief, budget, fixed
from sweeps.reproduction.findings import (
    Claim,
    Finding,
    at_most,
    finals,
    follows_theory,
    measured,
    subject_of,
)

T = TypeVar("T")


def grouped(fits: Iterable[Fit], key: Callable[[Fit], T]) -> dict[T, list[Fit]]:
    """Group fits by a key. Each group is in order of increasing budget."""
    groups = defaultdict(list)
    for fit in sorted(fits, key=lambda fit: fit.config.episodes):
        groups[key(fit)].append(fit)
    return groups


def _problem(fit: Fit) -> str:
    return fit.config.problem_identity


def _split(fits: Sequence[Fit]) -> tuple[list[Fit], dict[str, list[Fit]]]:
    """Separate the fits of Algorithm 1 from those of rivals that know K, grouped by problem."""
    told = [fit for fit in fits if fit.config.facts.get("knows_budget")]
    return [fit for fit in fits if fit not in told], grouped(told, _problem)


def _values(findings: Iterable[Finding]) -> str:
    return ", ".join(fixed(finding.value) for finding in findings)


def corollary_1(fits: Sequence[Fit]) -> Claim:
    fits = sorted(fits, key=lambda f: (f.config.horizon > 1, f.config.z or 0, f.problem_name))
    findings = [follows_theory(fit) for fit in fits]
    errors = [
        (abs(found.value - fit.theory), found, fit)
        for found, fit in zip(findings, fits, strict=True)
        if found.value is not None and fit.theory is not None
    ]
    summary = "No fit."
    if errors:
        _, worst, fit = max(errors, key=lambda entry: entry[0])
        summary = (
            f"Median distance from theory {np.median([entry[0] for entry in errors]):.3f}. "
            f"The furthest is {worst.shown}, against {fit.theory:.3f}."
        )
    return Claim(
        "Corollary 1",
        "The exponent follows (z+1)/(z+2).",
        f"{len(fits)} ridge and detour problems: z from 0 to 3, H from 1 to 3, with and without "
        "reward noise. Bonus 2.",
        summary,
        findings,
    )


def _regret_ratio(subject: str, ours: Fit, theirs: Fit) -> Finding:
    """Divide Algorithm 1's regret by a rival's, at the rival's budget."""
    first, second = finals(ours, theirs.config.episodes), finals(theirs)
    measure = f"regret of adaptive over this, at K = {budget(theirs.config.episodes)}"
    if both := paired(first, second):
        return Finding(subject, measure, both.ratio, both.ratio_low, both.ratio_high)
    if min(len(first), len(second)) < 2:
        return Finding(subject, measure, None)
    a, b = (np.array(list(values.values())) for values in (first, second))
    ratio, margin = a.mean() / b.mean(), math.hypot(*(half_width(v / v.mean()) for v in (a, b)))
    return Finding(subject, measure, ratio, ratio * math.exp(-margin), ratio * math.exp(margin))


def z_and_not_d(fits: Sequence[Fit], tuned_nets: Sequence[Fit]) -> Claim:
    ours, nets = _split(fits)
    tuned = grouped(tuned_nets, _problem)
    rows = []
    for fit in ours:
        worst_case = f"(d+1)/(d+2) = {regret_exponent(fit.config.number('covering_dim') or 0):.3f}"
        net, best = nets[_problem(fit)][-1], tuned[_problem(fit)]
        row = [follows_theory(fit), measured(subject_of(net), net.estimate, worst_case)]
        name = f"{fit.problem_name}; net with ε tuned at each budget"
        row.append(measured(name, fit_budgets({f.config.episodes: finals(f) for f in best})))
        row.append(_regret_ratio(subject_of(net), fit, net))
        rows.append(row + [_regret_ratio(name, fit, last) for last in best[-1:]])
    adaptive, default, best_net = ([row[i] for row in rows] for i in range(3))
    return Claim(
        "z and not d",
        "The exponent depends on the zooming dimension, and not on the covering dimension.",
        "ridge with z = 1 and d = 2, 3, 4, beside a fixed net of the default and of a tuned size.",
        f"adaptive: {', '.join(found.shown for found in adaptive)}. Default net: "
        f"{_values(default)}. Tuned net: {_values(best_net)}.",
        [finding for row in rows for finding in row],
    )


def corollary_2(fits: Sequence[Fit]) -> Claim:
    ours, rivals = _split(fits)
    findings, parts = [], []
    for fit in sorted(ours, key=lambda fit: fit.config.z or 0):
        rival = rivals[_problem(fit)][-1]
        found = follows_theory(fit)
        beside = measured(
            subject_of(rival), rival.estimate, f"{fixed(fit.theory)}, and a log factor"
        )
        findings += [found, beside, _regret_ratio(subject_of(rival), fit, rival)]
        kind = rival.config.agent["kind"]
        parts.append(f"z = {brief(fit.config.z)}: {found.shown}, {kind} {fixed(beside.value)}.")
    return Claim(
        "Corollary 2",
        "At H = 1 the rate is that of the zooming bandit algorithms.",
        "ridge with Bernoulli rewards, beside contextual_zooming or, with no state, zooming.",
        " ".join(parts),
        findings,
    )


def theorem_1(fits: Sequence[Fit]) -> Claim:
    findings, slack, longest = [], [], None
    for budgets in grouped(fits, _problem).values():
        fit = budgets[-1]
        short = [f.runs.columns["short_steps"][:, -1] for f in budgets if f.runs]
        count = float(sum(steps.sum() for steps in short)) if short else None
        findings.append(at_most(Finding(subject_of(fit), "steps with V < V*", count), 0, "0"))
        bound, regrets = fit.config.number("bound"), finals(fit).values()
        share = max(regrets) / bound if bound and regrets else None
        found = at_most(Finding(subject_of(fit), "bound over regret", share), 1, "at least 1")
        findings.append(replace(found, value=1 / share if share else None))
        slack += [1 / share] if share else []
        if longest is None or fit.config.episodes > longest.config.episodes:
            longest = fit
    summary = "No run."
    if longest is not None and slack:
        theory = fixed(longest.theory)
        local = replace(
            measured(subject_of(longest), longest.along_curve, theory),
            measure="slope of the last curve",
        )
        findings += [
            measured(f"{subject_of(longest)}, across budgets", longest.estimate, theory),
            local,
        ]
        below = sum(f.value or 0 for f in findings if f.measure == "steps with V < V*")
        summary = (
            f"V fell below V* on {below:,.0f} steps. The bound is {brief(min(slack), 2)} to "
            f"{brief(max(slack), 2)} times the regret. At K = {budget(longest.config.episodes)} "
            f"the curve's slope is {local.shown}, against {theory}. {local.note}".strip()
        )
    return Claim(
        "Theorem 1",
        "With the paper's bonus, Q stays optimistic and regret stays under the explicit bound.",
        "The Figure 1 band at H = 1 and 3, with uniform and adversarial start states.",
        summary,
        findings,
    )
