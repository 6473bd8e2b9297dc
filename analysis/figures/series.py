"""Which curves a figure shows, in which panel, and under what name."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from adaq.engine.jit import Floats
from analysis.figures.style import MOST_LOOKS, shorten
from analysis.fitting.fits import Fit
from analysis.fitting.intervals import t_quantile
from analysis.fitting.ranking import entrants
from analysis.grouping import grouped
from analysis.text import brief

MOST_PANELS = 12
MOST_CURVES = 600  # A panel is about this many pixels high.
# Episodes, the value at each, and the half-width of a 95% band around it (zero for no band).
Curve = tuple[Floats, Floats, Floats]


@dataclass(frozen=True)
class Series:
    """The curve of one problem and agent.

    Attributes:
        fit: The fit at the largest budget, which is the one drawn. `smaller` has the others.
        panel: An index into the arrangement's `titles`.
        style: An index for `look`, and into the arrangement's `labels`.
    """

    fit: Fit
    smaller: Sequence[Fit]
    panel: int
    style: int


@dataclass(frozen=True)
class Arrangement:
    """A figure's series, its panels' titles, and its legend's labels (none if too many)."""

    series: Sequence[Series]
    titles: Sequence[str]
    labels: list[str]

    @property
    def drawn(self) -> Sequence[Series]:
        """The series to draw: if too many, a sample evenly spaced from best result to worst."""
        if len(self.series) <= MOST_CURVES:
            return self.series
        order = np.argsort([each.fit.regret or each.fit.reward or 0.0 for each in self.series])
        kept = order[np.linspace(0, len(order) - 1, MOST_CURVES).round().astype(int)]
        return [self.series[index] for index in np.sort(kept)]


def lay_out(fits: Sequence[Fit]) -> Arrangement:
    """Assign each series a panel, a style and a label.

    Several agents on several problems get a panel for each problem. Otherwise, or if there are too
    many of either, all series share one panel. They are labelled only if each has its own style.
    """
    families = grouped((fit for fit in fits if fit.runs), lambda fit: fit.config.pairing)
    for family in families.values():
        family.sort(key=lambda fit: fit.config.episodes, reverse=True)
    heads = [family[0] for family in families.values()]
    problems = {fit.config.problem_identity: fit for fit in heads}
    entrant = entrants(heads)
    agents = dict(entrant[agent] for _, agent in families)
    panels, styles = [0] * len(families), list(range(len(families)))
    titles, labels = [""], []

    crossed = len(problems) > 1 and len(agents) > 1
    if crossed and len(problems) <= MOST_PANELS and len(agents) <= MOST_LOOKS:
        panels = [list(problems).index(problem) for problem, _ in families]
        styles = [list(agents).index(entrant[agent][0]) for _, agent in families]
        titles = [_title(fit) for fit in problems.values()]
        labels = [shorten(name) for name in agents.values()]
    elif len(families) <= MOST_LOOKS:
        if len(agents) == 1:
            labels = _problem_labels(heads)
        else:
            labels = [
                shorten(f"{fit.problem_name}, {fit.agent_name}" if crossed else fit.agent_name)
                for fit in heads
            ]
    series = [
        Series(family[0], family[1:], panel, style)
        for family, panel, style in zip(families.values(), panels, styles, strict=True)
    ]
    return Arrangement(series, titles, labels)


def _dimensions(fit: Fit, horizon: bool) -> str:
    config = fit.config
    parts = [f"z {'≈' if config.z_is_measured else '='} {brief(config.z)}{config.doubt_mark}"]
    if (d := config.number("covering_dim")) is not None:
        parts.append(f"d = {brief(d)}")
    if horizon:
        parts.append(f"H = {config.horizon}")
    return ", ".join(parts)


def _title(fit: Fit) -> str:
    name = shorten(fit.problem_name, 32)
    return name if fit.config.z is None else f"{name}\n{_dimensions(fit, True)}"


def _problem_labels(fits: Sequence[Fit]) -> list[str]:
    """Name problems by their dimensions, as a paper would, if that tells them apart."""
    horizon = len({fit.config.horizon for fit in fits}) > 1
    labels = [_dimensions(fit, horizon) for fit in fits]
    one_kind = len({fit.config.problem.get("kind") for fit in fits}) == 1
    known = all(fit.config.z is not None for fit in fits)
    named = any("problem_label" in fit.config.facts for fit in fits)
    if one_kind and known and not named and 1 < len(set(labels)) == len(labels):
        return labels
    return [shorten(fit.problem_name) for fit in fits]


def mean_with_band(fit: Fit, measure: str) -> Curve | None:
    """Return episodes, the mean over seeds, and the half-width of its 95% interval."""
    if fit.runs is None or measure not in fit.runs.columns:
        return None
    values = fit.runs.columns[measure]
    mean, seeds = values.mean(axis=0), len(values)
    if seeds == 1:
        return fit.runs.episodes, mean, np.zeros_like(mean)
    error = values.std(axis=0, ddof=1) / np.sqrt(seeds)
    return fit.runs.episodes, mean, t_quantile(seeds - 1) * error


def local_slope(fit: Fit) -> Curve | None:
    """Return episodes k, and the slope of the mean regret on log axes from k/2 to k."""
    if fit.runs is None or (mean := fit.runs.mean("regret")) is None or (mean > 0).sum() < 2:
        return None
    x, y = np.log2(fit.runs.episodes[mean > 0]), np.log2(mean[mean > 0])
    # The first few episodes are all noise, and would set the scale of the plot.
    ends = x[x >= max(x[0] + 1, min(5, x[-1] - 4))]
    if len(ends) < 2:
        return None
    return 2**ends, np.interp(ends, x, y) - np.interp(ends - 1, x, y), np.zeros_like(ends)
