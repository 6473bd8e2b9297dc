"""Measurements, and the rules that turn them into verdicts.

A finding is one measurement. It is a test if the paper predicts its value, and then has a verdict.
A claim's verdict follows from those of its tests. The rules depend on the data alone.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from adaq import regret_exponent
from adaq.base.text import plural
from analysis import Estimate, Fit
from analysis.answers import means
from analysis.answers.scaling import power_of
from analysis.fitting.intervals import half_width
from analysis.text import brief, budget, fixed, interval

SUPPORTED, CONTRADICTED, INCONCLUSIVE = "supported", "contradicted", "inconclusive"
REPORTED = "reported"  # A measurement about which the paper claims nothing.
NOT_TESTABLE = "not testable"  # A test that could not have failed. Verdicts ignore it.
# A claim is supported if no test contradicts it and this fraction of its tests support it.
ENOUGH = 0.8
# How far a slope against H, the gap or the number of states may exceed its bound.
SLOPE_SLACK = 0.1


@dataclass(frozen=True)
class Finding:
    """One measurement with its 95% interval, beside what the paper says of it."""

    subject: str
    measure: str
    value: float | None
    low: float | None = None
    high: float | None = None
    expected: str = ""
    verdict: str = REPORTED
    note: str = ""

    @property
    def shown(self) -> str:
        """The value and its interval."""
        plain = self.value is not None and abs(self.value) < 100
        value = fixed(self.value) if plain else brief(self.value)
        if self.low is None or self.high is None:
            return value
        return f"{value} {interval(self.low, self.high, 3 if plain else None)}"


@dataclass(frozen=True)
class Claim:
    """One claim of the paper. `experiment` and `summary` say in a sentence what was run and found.

    `settings` lists the agents, problems, budgets and seeds.
    """

    name: str
    statement: str
    experiment: str = ""
    summary: str = ""
    findings: Sequence[Finding] = ()
    settings: str = ""

    @property
    def counts(self) -> Counter[str]:
        """How many tests gave each verdict."""
        return Counter(f.verdict for f in self.findings if f.verdict != REPORTED)

    @property
    def verdict(self) -> str:
        """Contradicted if any test is; supported if enough are; otherwise inconclusive."""
        counts = self.counts
        if counts.pop(NOT_TESTABLE, 0) and not counts:
            return NOT_TESTABLE
        if counts[CONTRADICTED]:
            return CONTRADICTED
        return SUPPORTED if counts[SUPPORTED] >= ENOUGH * max(counts.total(), 1) else INCONCLUSIVE

    @property
    def tally(self) -> str:
        """The counts, in words."""
        return ", ".join(f"{n} {verdict}" for verdict, n in self.counts.most_common()) or "no test"


def subject_of(fit: Fit) -> str:
    runs = f"K = {budget(fit.config.episodes)}; {plural(fit.seeds, 'seed')}"
    return f"{fit.problem_name}; {fit.agent_name}; {runs}"


def measured(subject: str, estimate: Estimate | None, expected: str = "") -> Finding:
    """Report a fitted exponent, without a verdict."""
    if estimate is None:
        return Finding(subject, "exponent", None, expected=expected, note="There is no fit.")
    note = "Too short to have settled." if estimate.too_short else ""
    if estimate.too_short and estimate.says_nothing:
        return Finding(subject, "exponent", None, expected=expected, note=note)
    if estimate.gain is not None:
        note = f"Logarithmic: it gains about {brief(estimate.gain, 2)} in each doubling."
    return Finding(
        subject, "exponent", estimate.exponent, estimate.low, estimate.high, expected, note=note
    )


def margin_for(horizon: int) -> float:
    """Return how far an exponent may lie from the theory's."""
    return 0.02 if horizon == 1 else 0.03


def follows_theory(fit: Fit) -> Finding:
    """Test that an exponent is (z+1)/(z+2), to within the margin.

    The whole interval must lie within that margin. The theorem is an upper bound, up to log
    factors, so only an interval above what one factor of log K would give contradicts it.
    """
    theory, margin = regret_exponent(fit.config.z or 0), margin_for(fit.config.horizon)
    found = measured(subject_of(fit), estimate := fit.estimate, f"{theory:.3f} ± {margin}")
    if estimate is None or not fit.quotable:
        return replace(found, verdict=INCONCLUSIVE, note=fit.reason)
    if theory - margin <= estimate.low and estimate.high <= theory + margin:
        return replace(found, verdict=SUPPORTED)
    if estimate.low > theory + margin and estimate.exceeds(theory):
        return replace(found, verdict=CONTRADICTED, note="One factor of log K cannot explain it.")
    beyond = max(theory - estimate.low, estimate.high - theory) - margin
    note = f"The interval passes the margin by {brief(beyond, 2)}."
    return replace(found, verdict=INCONCLUSIVE, note=" ".join([note, *fit.notes]))


def not_testable(finding: Finding, why: str) -> Finding:
    """Mark a test that could not have failed."""
    return replace(finding, verdict=NOT_TESTABLE, note=why)


def at_most(finding: Finding, limit: float, expected: str) -> Finding:
    """Test a finding against an upper limit.

    It is supported if its whole interval is at or below the limit, and contradicted if all of it is
    above.

    >>> slope = Finding("ridge", "slope", 0.9, low=0.8, high=1.0)
    >>> [at_most(slope, limit, "").verdict for limit in (1.0, 0.9, 0.7)]
    ['supported', 'inconclusive', 'contradicted']
    """
    verdict = INCONCLUSIVE
    if finding.value is not None:
        low = finding.value if finding.low is None else finding.low
        high = finding.value if finding.high is None else finding.high
        verdict = SUPPORTED if high <= limit else CONTRADICTED if low > limit else INCONCLUSIVE
    return replace(finding, expected=expected, verdict=verdict)


def mean_of(subject: str, measure: str, values: Sequence[float]) -> Finding:
    """The mean over seeds."""
    if len(values) < 2:
        return Finding(subject, measure, None, note="It needs two seeds.")
    mean, margin = float(np.mean(values)), half_width(np.array(values))
    return Finding(subject, measure, mean, mean - margin, mean + margin)


def slope_of(subject: str, measure: str, by_x: Mapping[float, Mapping[Any, float]]) -> Finding:
    """Fit the power of x in the mean of y, where `by_x[x][seed]` is y.

    The interval reflects only the variation between seeds.
    """
    positive = {x: ys for x, ys in by_x.items() if len(ys) > 1 and sum(ys.values()) > 0}
    if len(positive) < max(len(by_x), 3):
        return Finding(subject, measure, None, note="It needs three points, with two seeds each.")
    found = power_of({x: means.mean_of(ys, log=True) for x, ys in positive.items()})
    note = "" if found.fits else "The points do not lie on one line."
    return Finding(subject, measure, found.power, found.low, found.high, note=note)


def finals(fit: Fit, episode: int | None = None) -> dict[Any, float]:
    """Each seed's regret at a checkpoint, by default the last. Empty if it was not recorded."""
    if fit.runs is None or "regret" not in fit.runs.columns:
        return {}
    columns = np.flatnonzero(fit.runs.episodes == (episode or fit.runs.reached))
    values = fit.runs.columns["regret"][:, columns].ravel().tolist()
    return dict(zip(fit.runs.seeds, values, strict=False))
