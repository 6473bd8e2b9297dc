"""The claims about the exponent of K."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from adaq import regret_exponent
from adaq.base.text import listed, plural
from analysis import Fit, grouping, paired
from analysis.fitting.budgets import fit_budgets
from analysis.fitting.intervals import half_width
from analysis.text import brief, budget, fixed
from sweeps.reproduction.descriptions import span_of
from sweeps.reproduction.findings import (
    Claim,
    Finding,
    at_most,
    finals,
    follows_theory,
    measured,
    not_testable,
    subject_of,
)

T = TypeVar("T")


def grouped(fits: Iterable[Fit], key: Callable[[Fit], T]) -> dict[T, list[Fit]]:
    """Group fits by a key. Each group is in order of increasing budget."""
    return grouping.grouped(sorted(fits, key=lambda fit: fit.config.episodes), key)


def _problem(fit: Fit) -> str:
    return fit.config.problem_identity


def _split(fits: Sequence[Fit]) -> tuple[list[Fit], dict[str, list[Fit]]]:
    """Separate the fits of Algorithm 1 from those of rivals that know K, grouped by problem."""
    told = [fit for fit in fits if fit.config.facts.get("knows_budget")]
    return [fit for fit in fits if fit not in told], grouped(told, _problem)


def _exponents(findings: Iterable[Finding]) -> str:
    return listed(fixed(finding.value) for finding in findings)


def _distances(fits: Sequence[Fit]) -> str:
    """Say in a sentence how far the fits lie from the theory."""
    pairs = [(fit.exponent, regret_exponent(fit.config.z or 0)) for fit in fits if fit.quotable]
    if not (apart := [abs(fitted - theory) for fitted, theory in pairs if fitted is not None]):
        return "There is no fit."
    return (
        f"The fitted exponents lie a median of {np.median(apart):.3f} from (z+1)/(z+2), and at "
        f"most {max(apart):.3f}."
    )


def _zs(fits: Sequence[Fit]) -> str:
    return span_of(fit.config.z or 0 for fit in fits)


def _benchmark_findings(fits: Sequence[Fit]) -> Iterator[Finding]:
    """Report each exponent beside the measured z, and what v predicts. None of these is a test."""
    for fit in fits:
        subject, z = subject_of(fit), brief(fit.config.z) + fit.config.doubt_mark
        exponent = measured(subject, fit.estimate, f"at most {fixed(fit.theory)}, as z ≈ {z}")
        yield replace(exponent, note=fit.reason)
        yield Finding(subject, "z from the growth of the cells", fit.z_from_cells)
        note = f"It predicts the exponent {fixed(fit.predicted)}." if fit.predicted else ""
        yield Finding(subject, "visited dimension v", fit.config.v, note=note)


def corollary_1(fits: Sequence[Fit], benchmarks: Sequence[Fit] = ()) -> Claim:
    """Test each fit. `benchmarks` were not built to fit the theory, and are only reported."""
    fits = sorted(fits, key=lambda f: (f.config.horizon > 1, f.config.z or 0, f.problem_name))
    return Claim(
        "Corollary 1",
        "The exponent follows (z+1)/(z+2).",
        f"Algorithm 1 runs on {plural(len(fits), 'problem')}, with a known z {_zs(fits)}.",
        _distances(fits),
        [*map(follows_theory, fits), *_benchmark_findings(benchmarks)],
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
        net, best = nets[_problem(fit)][-1], tuned.get(_problem(fit), [])
        worst_case = f"{net.theory_formula} = {fixed(net.theory)}"
        row = [follows_theory(fit), measured(subject_of(net), net.estimate, worst_case)]
        name = f"{fit.problem_name}; net with ε tuned at each budget"
        row.append(measured(name, fit_budgets({f.config.episodes: finals(f) for f in best})))
        row.append(_regret_ratio(subject_of(net), fit, net))
        rows.append(row + [_regret_ratio(name, fit, last) for last in best[-1:]])
    dims = span_of(fit.config.number("covering_dim") or 0 for fit in ours)
    return Claim(
        "z and not d",
        "The exponent depends on the zooming dimension, and not on the covering dimension.",
        f"Algorithm 1 and a fixed grid run on problems with z {_zs(ours)} and d {dims}.",
        f"As d grows, Algorithm 1's exponent is {_exponents(row[0] for row in rows)}, and a tuned "
        f"grid's is {_exponents(row[2] for row in rows)}.",
        [finding for row in rows for finding in row],
    )


def corollary_2(fits: Sequence[Fit]) -> Claim:
    ours, rivals = _split(fits)
    findings = []
    for fit in sorted(ours, key=lambda fit: fit.config.z or 0):
        findings.append(follows_theory(fit))
        for rival in rivals.get(_problem(fit), [])[-1:]:
            expected = f"{fixed(rival.theory)}, with √log K divided out"
            beside = measured(subject_of(rival), rival.estimate, expected)
            findings += [beside, _regret_ratio(subject_of(rival), fit, rival)]
    return Claim(
        "Corollary 2",
        "At H = 1 the rate is that of the zooming bandit algorithms.",
        f"Algorithm 1 runs on {plural(len(ours), 'bandit')} with noisy rewards, and z {_zs(ours)}.",
        _distances(ours),
        findings,
    )


def _under_the_bound(fit: Fit) -> Finding:
    """Test that every seed's regret is below Theorem 1's bound, unless that bound is vacuous."""
    bound, regrets = fit.config.bound, finals(fit).values()
    share = max(regrets) / bound if bound and regrets else None
    found = at_most(Finding(subject_of(fit), "bound over regret", share), 1, "at least 1")
    found = replace(found, value=1 / share if share else None)
    most = fit.config.horizon * fit.config.episodes * (fit.config.number("reward_span") or 1)
    if bound and bound >= most:
        why = f"The bound is {brief(bound / most, 2)} times H·K, the most regret that there is."
        return not_testable(found, why)
    return found


def theorem_1(fits: Sequence[Fit]) -> Claim:
    optimism, bounds, exponents = [], [], []
    for budgets in grouped(fits, _problem).values():
        fit = budgets[-1]
        short = [f.runs.columns["short_steps"][:, -1] for f in budgets if f.runs]
        count = float(sum(steps.sum() for steps in short)) if short else None
        optimism.append(at_most(Finding(subject_of(fit), "steps with V < V*", count), 0, "0"))
        bounds.append(_under_the_bound(fit))
        if len(budgets) > 1:
            theory = f"{fixed(fit.theory)}, with √log K divided out"
            across = measured(subject_of(fit), fit.estimate, theory)
            along = measured(subject_of(fit), fit.along_curve, fixed(fit.theory))
            exponents += [
                replace(across, measure="exponent across budgets"),
                replace(along, measure="exponent along the last curve"),
            ]
    summary = "No run."
    if slack := [found.value for found in bounds if found.value]:
        summary = (
            f"V fell below V* on {sum(found.value or 0 for found in optimism):,.0f} steps, and "
            f"the bound is {brief(min(slack), 2)} to {brief(max(slack), 2)} times the regret."
        )
    return Claim(
        "Theorem 1",
        "With the paper's bonus, Q stays optimistic and regret stays under the explicit bound.",
        f"Algorithm 1 runs with the paper's own bonus on {plural(len(optimism), 'problem')}.",
        summary,
        [*optimism, *bounds, *exponents],
    )
