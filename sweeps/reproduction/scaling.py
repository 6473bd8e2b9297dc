"""The claims about how regret grows with the horizon, the gap and the number of states."""

from collections.abc import Sequence
from dataclasses import replace

from analysis import Fit
from analysis.text import budget
from sweeps.reproduction.findings import (
    REPORTED,
    SLOPE_SLACK,
    Claim,
    Finding,
    at_most,
    finals,
    measured,
    slope_of,
    subject_of,
)
from sweeps.reproduction.rates import grouped

# An exponent of K above this means that the agent has hardly begun to learn.
NEARLY_LINEAR = 0.95


def _bounded_slope(subject: str, against: str, by_x: dict[float, Fit], bound: float) -> Finding:
    regrets = {x: finals(fit) for x, fit in by_x.items()}
    slope = slope_of(subject, f"slope of log regret against log {against}", regrets)
    return at_most(slope, bound + SLOPE_SLACK, f"at most {bound:.3g}")


def horizon(fits: Sequence[Fit]) -> Claim:
    findings, parts = [], []
    for name, same in grouped(fits, lambda fit: fit.agent_name).items():
        bound = 5 / 2 + 1 / (2 * (same[0].config.z or 0) + 4)
        subject = f"{name}; K = {budget(same[0].config.episodes)}"
        found = _bounded_slope(subject, "H", {fit.config.horizon: fit for fit in same}, bound)
        # An agent that has learned nothing has regret proportional to H, whatever the theorem says.
        if any(fit.along_curve and fit.along_curve.exponent > NEARLY_LINEAR for fit in same):
            note = "At large H regret is still about linear in K, so this slope tests nothing."
            found = replace(found, verdict=REPORTED, note=note)
        findings.append(found)
        parts.append(f"{name}: {found.shown}{', no test' if found.verdict == REPORTED else ''}.")
    return Claim(
        "Horizon",
        "Regret grows no faster than H^(5/2 + 1/(2z+4)), which is H^2.67 at z = 1.",
        "The Figure 1 band with H from 1 to 16, at one budget.",
        "Exponent of H. " + " ".join(parts),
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
    return Claim(
        "Tabular remark",
        "With the discrete metric, regret is within poly(H) (√(|S|K) + Σ log K / gap).",
        "Random MDPs with gaps from 0.025 to 0.2, and with 4 to 32 states. Bonus 2.",
        f"Exponent of 1/gap {gap.shown}, of |S| {states.shown}, and of K {growth.shown}.",
        [gap, states, growth],
    )
