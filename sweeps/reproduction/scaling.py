"""The claims about how regret grows with the horizon, the gap and the number of states."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from adaq.base.text import listed
from analysis import Fit
from analysis.text import brief, budget, fixed
from sweeps.reproduction.descriptions import span_of
from sweeps.reproduction.findings import (
    CONTRADICTED,
    INCONCLUSIVE,
    NOT_TESTABLE,
    SLOPE_SLACK,
    Claim,
    Finding,
    at_most,
    finals,
    measured,
    not_testable,
    slope_of,
    subject_of,
)
from sweeps.reproduction.rates import grouped


def _bounded_slope(subject: str, against: str, by_x: dict[float, Fit], bound: float) -> Finding:
    """Test the slope of log regret against log x, if the test could fail at all."""
    regrets = {x: finals(fit) for x, fit in by_x.items()}
    slope = slope_of(subject, f"slope of log regret against log {against}", regrets)
    limit = bound + SLOPE_SLACK
    found = at_most(slope, limit, f"at most {bound:.3g}")
    first, last = by_x[min(by_x)], by_x[max(by_x)]
    # No reward is negative, so an agent that earns nothing has the most regret: all of V*.
    most = (last.regret or 0) + (last.reward or 0) * last.config.episodes
    needed = (first.regret or 0) * (max(by_x) / min(by_x)) ** limit
    if found.verdict != CONTRADICTED and needed > most:
        why = f"It could fail only at a regret of {brief(needed, 2)}; V* allows {brief(most, 2)}."
        return not_testable(found, why)
    return found


def horizon_exponent(z: float) -> float:
    """Return the exponent of H in Corollary 1."""
    return 5 / 2 + 1 / (2 * z + 4)


def by_family(fits: Iterable[Fit]) -> dict[str, list[Fit]]:
    """Group fits by the problem's kind and the agent, so that a group differs in the horizon."""
    return grouped(fits, lambda fit: f"{fit.config.problem['kind']}; {fit.agent_name}")


def horizon(fits: Sequence[Fit]) -> Claim:
    findings, parts = [], []
    for name, same in by_family(fits).items():
        bound = horizon_exponent(same[0].config.z or 0)
        subject = f"{name}; K = {budget(same[0].config.episodes)}"
        found = _bounded_slope(subject, "H", {fit.config.horizon: fit for fit in same}, bound)
        findings.append(found)
        if found.verdict != NOT_TESTABLE:
            parts.append(f"as H^{fixed(found.value, 2)} on {same[0].config.problem['kind']}")
    return Claim(
        "Horizon",
        "Regret grows no faster than H^(5/2 + 1/(2z+4)), which is H^2.67 at z = 1.",
        f"The final regret is measured with H {span_of(f.config.horizon for f in fits)}.",
        f"Regret grows {listed(parts)}." if parts else "Regret had no room to grow that fast.",
        findings,
    )


def tabular(fits: Sequence[Fit]) -> Claim:
    same_states = max(grouped(fits, lambda fit: fit.config.problem["states"]).values(), key=len)
    same_gap = max(grouped(fits, lambda fit: fit.config.problem["min_gap"]).values(), key=len)
    by_gap = {1 / fit.config.problem["min_gap"]: fit for fit in same_states}
    by_states = {fit.config.problem["states"]: fit for fit in same_gap}
    gap = _bounded_slope(f"{same_states[0].config.problem['states']} states", "1/gap", by_gap, 1)
    states = _bounded_slope(f"gap {same_gap[0].config.problem['min_gap']}", "|S|", by_states, 1)
    easiest = by_gap[min(by_gap)]
    growth = at_most(measured(subject_of(easiest), easiest.estimate), 0.5, "at most 0.5")
    if easiest.estimate is None or not easiest.quotable:
        growth = replace(growth, verdict=INCONCLUSIVE, note=easiest.reason)
    elif growth.verdict == CONTRADICTED and not easiest.estimate.exceeds(0.5):
        growth = replace(growth, verdict=INCONCLUSIVE, note="A factor of log K could explain it.")
    return Claim(
        "Tabular remark",
        "With the discrete metric, regret is within poly(H) (√(|S|K) + Σ log K / gap).",
        "Algorithm 1 runs on random finite MDPs that differ in their least gap and their states.",
        f"Regret grows as (1/gap)^{fixed(gap.value, 2)}, as |S|^{fixed(states.value, 2)}, and as "
        f"{'a logarithm of K' if growth.value == 0 else 'K^' + fixed(growth.value, 2)}.",
        [gap, states, growth],
    )
