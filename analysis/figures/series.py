"""Which curves a figure shows, in which panel, and under what name."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from adaq.engine.jit import Floats
from analysis.answers import Answers
from analysis.answers.ranking import entrants
from analysis.answers.settings import shortlist
from analysis.figures.style import MOST_LOOKS, PALETTE, shorten
from analysis.fitting.fits import Fit
from analysis.fitting.intervals import t_quantile
from analysis.grouping import grouped
from analysis.text import brief

MOST_PANELS, MOST_SETTINGS = 12, 12
T = TypeVar("T")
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
    """A figure's series, its panels' titles, and its legend's labels."""

    series: Sequence[Series]
    titles: Sequence[str]
    labels: list[str]


def chosen(answers: Answers) -> tuple[list[Fit], str]:
    """Choose no more curves than can be named. Return their fits, and a note on any left out.

    Of many settings, each agent's best is chosen, or the best few if there is only one agent.
    """
    every = settings = [s for s in answers.settings if any(fit.runs for fit in s.fits)]
    agents, notes = len({setting.family for setting in every}), []
    if len(every) > MOST_SETTINGS:
        settings = shortlist(every, min(agents, MOST_LOOKS) if agents > 1 else len(PALETTE))
        which = "each agent's best" if agents == len(settings) else "the best"
        notes.append(f"{len(settings)} of {len(every):,} settings, {which}")
    keys = {fit.key for setting in settings for fit in setting.fits}
    fits = [fit for fit in answers.fits if fit.key in keys and fit.runs]
    problems = list(dict.fromkeys(fit.config.problem_identity for fit in fits))
    if len(problems) > (most := MOST_PANELS if len(settings) > 1 else MOST_LOOKS):
        kept = evenly_spaced(problems, most // 2)
        fits = [fit for fit in fits if fit.config.problem_identity in kept]
        notes.append(f"{len(kept)} of {len(problems):,} problems")
    return fits, f"Shown: {'; '.join(notes)}." if notes else ""


def evenly_spaced(items: Sequence[T], most: int) -> list[T]:
    """Return at most this many items, from the first to the last."""
    places = np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)
    return [items[place] for place in places]


def lay_out(fits: Sequence[Fit]) -> Arrangement:
    """Assign each series a panel, a style and a label.

    Several agents on several problems get a panel for each problem. Otherwise all share one.
    """
    families = grouped((fit for fit in fits if fit.runs), lambda fit: fit.config.pairing)
    for family in families.values():
        family.sort(key=lambda fit: fit.config.episodes, reverse=True)
    heads = [family[0] for family in families.values()]
    problems = {fit.config.problem_identity: fit for fit in heads}
    entrant = entrants(heads)
    agents = dict(entrant[agent] for _, agent in families)
    panels, styles = [0] * len(families), list(range(len(families)))
    titles, labels = [""], [shorten(name) for name in agents.values()]
    if len(problems) > 1 and len(agents) > 1:
        panels = [list(problems).index(problem) for problem, _ in families]
        styles = [list(agents).index(entrant[agent][0]) for _, agent in families]
        titles = [_title(fit) for fit in problems.values()]
    elif len(agents) == 1:
        labels = _problem_labels(heads)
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
    name = textwrap.fill(shorten(fit.problem_name), 27)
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


def banded(episodes: Floats, by_seed: Floats) -> Curve:
    """Return episodes, the mean over seeds, and the half-width of its 95% interval."""
    mean, seeds = by_seed.mean(axis=0), len(by_seed)
    if seeds == 1:
        return episodes, mean, np.zeros_like(mean)
    return episodes, mean, t_quantile(seeds - 1) * by_seed.std(axis=0, ddof=1) / np.sqrt(seeds)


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
