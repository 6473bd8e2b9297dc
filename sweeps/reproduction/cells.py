"""The claims about the partition: Figure 1, and the bound on a sample's weight.

A results folder does not store cells, so these runs are repeated in this process.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

import adaq
from adaq.base.text import listed
from analysis import compare
from analysis.text import brief, budget, fixed
from sweeps.plan import Group, label
from sweeps.reproduction.findings import Claim, Finding, at_most, mean_of, slope_of
from sweeps.reproduction.sample_weights import largest_weight
from sweeps.tuning.outcome import Tuned

# Cells are counted at this many sizes above the finest. The finest count is still growing.
SCALES = 3


def replayed(group: Group) -> Iterator[adaq.Learner]:
    """Play each of the group's runs again, and yield its trained agent."""
    for seed in group.seeds:
        run = adaq.Run(group.problem, group.agent, group.episodes, seed)
        run.advance()
        yield run.learner


def _subject(group: Group) -> str:
    return f"{label(group.problem)}; {label(group.agent)}; K = {budget(group.episodes)}"


def _concentration(group: Group) -> list[Finding]:
    """Measure where the finest cells lie, and how the count of cells grows as they shrink."""
    problem, dims, subject = group.problem, group.problem.state_dim, _subject(group)
    zooming = adaq.measure_zooming(problem)
    numbers = dict(zip(zooming.scales, zooming.numbers[0], strict=True))
    tables = {learner.seed: learner.cells() for learner in replayed(group)}
    active = {seed: (t["status"] != "buffering") & (t["stage"] == 0) for seed, t in tables.items()}
    finest = max(table["side"][active[seed]].min() for seed, table in tables.items())
    sides = [side for i in range(1, SCALES + 1) if (side := finest * 2**i) <= 1]
    counts = {
        1 / side: {seed: np.sum(active[seed] & (t["side"] == side)) for seed, t in tables.items()}
        for side in sides
    }
    outside = []
    for seed, table in tables.items():
        rows = active[seed] & (table["side"] == finest)
        names = [name for name in table if name.startswith(("state_", "action_"))]
        centres = np.column_stack([table[name][rows] for name in names]) + finest / 2
        gaps = problem.instance(seed).gap(0, centres[:, :dims], centres[:, dims:])
        outside.append(np.mean(gaps > (2 * (problem.horizon + 1) + 2 * zooming.lipschitz) * finest))
    volume = numbers[finest] * finest**problem.covering_dim
    stray = mean_of(
        subject, f"share of cells of side {finest:g} outside the near-optimal set", outside
    )
    stray = replace(stray, note=f"That set is {volume:.1%} of the space.")
    z, d = zooming.dimension, zooming.covering_dimension
    slope = slope_of(subject, "slope of log cells against log 1/r", counts)
    ratios = [
        mean_of(
            subject,
            f"cells of side {side:g} over the zooming number",
            [n / numbers[side] for n in counts[1 / side].values()],
        )
        for side in sides
    ]
    return [
        at_most(stray, 0.05, "at most 0.05"),
        at_most(slope, z + (d - z) / 4, f"at most z = {z:.2f}, give or take (d − z)/4"),
        *ratios,
    ]


def figure_1(groups: Sequence[Group]) -> Claim:
    found = [_concentration(group) for group in groups]
    return Claim(
        "Figure 1",
        "The partition concentrates on the near-optimal band: its cells grow no faster than the "
        "zooming numbers.",
        "The cells of each size are counted after long runs on the band.",
        f"Of the finest cells, {max(f[0].value or 0 for f in found):.0%} lie off the band, "
        f"and the count grows as {listed(f'(1/r)^{fixed(f[1].value, 2)}' for f in found)}.",
        [finding for findings in found for finding in findings],
    )


def _weight(group: Group, tested: bool) -> Finding:
    largest = max(largest_weight(learner) for learner in replayed(group))
    found = Finding(_subject(group), "largest total weight of a sample", largest)
    limit = (1 + 2 / group.problem.horizon) ** 2
    if tested:
        return at_most(found, limit, f"at most (1 + 2/H)² = {limit:.3g}")
    return replace(found, note="Above the lemma's limit." if largest > limit else "")


def _regret_ratios(studies: Sequence[Tuned]) -> Iterator[Finding]:
    """Yield the regret of tuned `adaptive` divided by that of each tuned rival."""
    ours = {
        (check.problem, check.episodes): (study, check)
        for study in studies
        for check in study.checks
        if study.default.kind == "adaptive"
    }
    for study in studies:
        for check in study.checks if study.default.kind != "adaptive" else ():
            tuned, own = ours.get((check.problem, check.episodes), (None, None))
            if tuned and own and (comparison := compare(own.winner, check.winner)):
                both = (("adaptive", tuned, own), (study.default.kind, study, check))
                chosen = "; ".join(
                    f"{kind} {', '.join(f'{name} {value:.2g}' for name, value in s.best.items())}"
                    + (" (lost optimism)" if c.winner.verdict == "lost optimism" else "")
                    for kind, s, c in both
                )
                result = comparison.result
                yield Finding(
                    f"{label(check.problem)}; K = {budget(check.episodes)}",
                    f"regret of adaptive over that of {study.default.kind}",
                    result.ratio,
                    result.ratio_low,
                    result.ratio_high,
                    note=f"Tuned at K = {budget(study.episodes)}: {chosen}.",
                )


def correction(groups: Sequence[Group], studies: Sequence[Tuned]) -> Claim:
    """Test the first agent's bound on a sample's weight. Report the other weights and regrets."""
    weights = [(g.agent.kind, _weight(g, g.agent == groups[0].agent)) for g in groups]
    largest = [
        f"{brief(max(f.value or 0 for k, f in weights if k == kind))} with {kind}"
        for kind in dict(weights)
    ]
    return Claim(
        "The correction",
        "With buffering, the total weight that one sample gets stays bounded.",
        "Each sample's total weight is computed from the cells, with buffering and without it.",
        f"The largest weight is {listed(largest)}.",
        [*(finding for _, finding in weights), *_regret_ratios(studies)],
    )
