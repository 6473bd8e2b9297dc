"""Regret against the parameters that a sweep varies, and the importance of each.

Each function is called inside `figure_style()`, and returns None if it has nothing to show.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from adaq.engine.jit import Floats
from analysis.answers import Answers
from analysis.answers.importance import Effect
from analysis.config import is_number, show_value
from analysis.figures.style import (
    PALETTE,
    add_note,
    draw_matrix,
    log_axis,
    look,
    new_figure,
    shorten,
)
from analysis.fitting.fits import Fit
from analysis.fitting.intervals import t_quantile
from analysis.grouping import grouped
from analysis.selection import parameter_columns
from analysis.text import brief

MOST_PANELS, MOST_LINES, MOST_BARS = 6, 6, 12


class _Line(NamedTuple):
    """A line in the panel of a parameter. Each point is x, y, and the ends of y's interval."""

    parameter: str
    quantity: str
    label: str
    points: list[tuple[Any, float, float, float]]


def importance_figure(effects: Sequence[Effect]) -> Figure | None:
    """Draw a bar for each parameter, with a panel for each agent or search."""
    every = list(grouped(effects, lambda effect: effect.study or effect.agent).items())
    panels = ([panel for panel in every if len(panel[1]) > 1] or every)[:MOST_PANELS]
    if not panels:
        return None
    bars = min(max(len(own) for _, own in panels), MOST_BARS)
    figure, axes = new_figure(len(panels), across=2, height=0.2 + 0.2 * bars)
    for ax, (title, own) in zip(axes, panels, strict=True):
        shown = own[:bars]
        ax.barh(range(len(shown)), [effect.importance for effect in shown], 0.6, color=PALETTE[5])
        ends = np.array([(effect.low, effect.high) for effect in shown], float).T
        ax.hlines(range(len(shown)), *ends, color="black", linewidth=0.8)
        ax.set_yticks(range(len(shown)), [shorten(effect.parameter, 24) for effect in shown])
        ax.set(title=shorten(title, 44), xlabel="importance", xlim=(0, 1), ylim=(bars - 0.5, -0.5))
    if (count := sum(len(own[:bars]) for _, own in panels)) < len(effects):
        add_note(figure, f"Shown: {count} of {len(effects)} parameters.")
    return figure


def parameter_figure(answers: Answers) -> Figure | None:
    """Draw a panel for each parameter: first those of agents, and then those of problems."""
    every = [*_agent_lines(answers), *_problem_lines(answers)]
    panels = list(grouped(every, lambda line: (line.parameter, line.quantity)).values())
    shown = [lines[:MOST_LINES] for lines in panels[:MOST_PANELS]]
    if not shown:
        return None
    figure, axes = new_figure(len(shown), across=2, height=2.2)
    for ax, lines in zip(axes, shown, strict=True):
        _draw_lines(ax, lines)
    if (count := sum(map(len, shown))) < len(every):
        add_note(figure, f"Shown: {count} of {len(every):,} lines, those of the best settings.")
    return figure


def _agent_lines(answers: Answers) -> Iterator[_Line]:
    """For each kind and parameter, the best setting's relative regret at each value."""
    known = (setting for setting in answers.settings if setting.relative)
    for kind, same in grouped(known, lambda s: str(s.fits[0].config.agent.get("kind"))).items():
        complete = [s for s in same if s.standings.keys() == same[0].standings.keys()]
        for name in complete[0].fits[0].config.agent:
            best = {s.fits[0].config.agent.get(name): s for s in reversed(complete)}
            points = [(x, y, s.low or y, s.high or y) for x, s in best.items() if (y := s.relative)]
            if len(points) > 1:
                yield _Line(name, "regret relative to the best", kind, points)


def _problem_lines(answers: Answers) -> Iterator[_Line]:
    for each in answers.problem_scalings:
        points = []
        for x, fit in zip(each.values, each.fits, strict=True):
            y, margin = fit.regret or 0, t_quantile(max(fit.seeds - 1, 1)) * (fit.regret_se or 0)
            points.append((x, y, max(y - margin, y / 2), y + margin))
        power = f" (power {each.found.power:.2f})" if each.found.fits else ""
        label = f"{shorten(each.agent, 22)}, {shorten(each.problem, 22)}{power}"
        yield _Line(each.parameter, "final regret", label, points)


def _draw_lines(ax: Axes, lines: Sequence[_Line]) -> None:
    values = list(dict.fromkeys(x for line in lines for x, *_ in line.points))
    numeric = all(map(is_number, values))
    values.sort(key=None if numeric else lambda x: (0, x) if is_number(x) else (1, show_value(x)))
    place = {x: x if numeric else number for number, x in enumerate(values)}
    for index, line in enumerate(lines):
        x, y, low, high = np.array(sorted((place[x], *rest) for x, *rest in line.points)).T
        # A leading underscore would hide a user's label from the legend.
        style = {"label": f" {line.label}", "elinewidth": 0.5, "markersize": 3, **look(index)}
        ax.errorbar(x, y, abs(np.array([low, high]) - y), **style)
    if numeric and values[0] > 0 and values[-1] >= 4 * values[0]:
        log_axis(ax, "x")
    if len(values) <= 6 or not numeric:
        ax.set_xticks(list(place.values()), [shorten(show_value(x), 10) for x in values])
    log_axis(ax, "y")
    bottom, top = ax.get_ylim()
    ax.set_ylim(bottom, top * (top / bottom) ** (0.09 * len(lines)))  # room for the legend
    log_axis(ax, "y")
    ax.legend(loc="upper left", fontsize=6, borderaxespad=0.1).set_in_layout(False)
    ax.set(xlabel=shorten(lines[0].parameter, 40), ylabel=lines[0].quantity)


def heat_figure(fits: Sequence[Fit]) -> Figure | None:
    """Draw regret over two numeric parameters, if nothing else varies for one problem and agent."""
    largest = {
        fit.config.pairing: fit
        for fit in sorted(fits, key=lambda fit: fit.config.episodes)
        if fit.rank and (fit.regret or 0) > 0 and fit.verdict != "wrong gap"
    }
    kinds = grouped(
        largest.values(),
        lambda f: (f.config.agent.get("kind"), f.config.problem.get("kind"), f.config.episodes),
    )
    for (agent, problem, _), grid in sorted(kinds.items(), key=lambda pair: -len(pair[1])):
        columns = parameter_columns([(fit.config.problem, fit.config.agent) for fit in grid])
        varying = {name: c.values for name, c in columns.items() if len(set(c.values)) > 1}
        if len(varying) == 2 and all(is_number(x) for values in varying.values() for x in values):
            (xs, across), (ys, up) = (np.unique(v, return_inverse=True) for v in varying.values())
            if len(grid) >= max(6, len(xs) * len(ys) / 2):
                regret = np.full((len(ys), len(xs)), np.nan)
                regret[up, across] = [fit.regret for fit in grid]
                title = shorten(f"{agent} on {problem}", 30)
                return _draw_heat(regret, dict(zip(varying, (xs, ys), strict=True)), title)
    return None


def _draw_heat(regret: Floats, values: Mapping[str, Floats], title: str) -> Figure:
    figure, (ax,) = new_figure()
    draw_matrix(figure, ax, regret, brief, f"final regret, {title}")
    ax.invert_yaxis()
    for axis, (name, along) in zip((ax.xaxis, ax.yaxis), values.items(), strict=True):
        places = range(0, len(along), 1 + (len(along) - 1) // 7)
        axis.set_ticks(places, [brief(along[place]) for place in places])
        axis.set_label_text(shorten(name, 30))
    return figure
