"""Final regret against the numeric parameters that a sweep varies, of problems or of agents.

Each function is called inside `figure_style()`, and returns None if it has nothing to show.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from analysis.config import show_value
from analysis.figures.style import add_colorbar, log_axis, look, new_figure, shorten
from analysis.fitting.fits import Fit
from analysis.fitting.intervals import t_quantile
from analysis.fitting.powers import fitted_power
from analysis.grouping import grouped
from analysis.text import brief, budget

MOST_PANELS, MOST_LINES = 6, 6

Name = tuple[str, str]
"""A parameter: "problem" or "agent", and its key."""
Settings = dict[Name, Any]
Line = list[tuple[Fit, Settings]]


def _settings(fits: Sequence[Fit]) -> list[tuple[Fit, Settings]]:
    """Return each fit that has a regret to draw, at its largest budget, with its parameters."""
    largest = {
        fit.config.pairing: fit
        for fit in sorted(fits, key=lambda fit: fit.config.episodes)
        if fit.rank and (fit.regret or 0) > 0 and fit.verdict != "wrong gap"
    }
    return [
        (
            fit,
            {("problem", "kind"): "", ("agent", "kind"): ""}
            | {("problem", key): value for key, value in fit.config.problem.items()}
            | {("agent", key): value for key, value in fit.config.agent.items()}
            | {("", "K"): budget(fit.config.episodes)},
        )
        for fit in largest.values()
    ]


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _varying(rows: Sequence[Settings]) -> list[Name]:
    names = dict.fromkeys(name for row in rows for name in row)
    return [name for name in names if len({row[name] for row in rows if name in row}) > 1]


def _along(rows: Iterable[tuple[Fit, Settings]], *names: Name) -> list[Line]:
    """Group the fits that differ in these numeric parameters alone."""
    numeric = (row for row in rows if all(_is_number(row[1].get(name)) for name in names))
    groups = grouped(numeric, lambda row: frozenset(i for i in row[1].items() if i[0] not in names))
    return list(groups.values())


def parameter_figure(fits: Sequence[Fit]) -> Figure | None:
    """Draw a panel for each parameter that takes three or more values while the rest stay fixed."""
    rows = _settings(fits)
    panels: dict[Name, list[Line]] = {}
    for name in _varying([settings for _, settings in rows]):
        lines = [line for line in _along(rows, name) if len({s[name] for _, s in line}) > 2]
        if lines and len(panels) < MOST_PANELS:
            lines.sort(key=lambda line: min(fit.regret or 0 for fit, _ in line))
            panels[name] = lines[:MOST_LINES]
    if not panels:
        return None
    figure, axes = new_figure(len(panels), across=2, height=2.2)
    for ax, (name, lines) in zip(axes, panels.items(), strict=True):
        _draw_lines(ax, name, lines)
    return figure


def _draw_lines(ax: Axes, name: Name, lines: Sequence[Line]) -> None:
    others = [other for other in _varying([line[0][1] for line in lines]) if other != name]
    seen: list[float] = []
    for index, line in enumerate(lines):
        points = sorted(
            (s[name], fit.regret, t_quantile(max(fit.seeds - 1, 1)) * (fit.regret_se or 0))
            for fit, s in line
        )
        x, y, margin = np.array(points, dtype=float).T
        first = line[0][1]
        label = " ".join(
            ("" if other[1] == "kind" else f"{other[1]}=") + show_value(first[other])
            for other in others
            if other in first
        )
        label = shorten(label or f"{first['agent', 'kind']} on {first['problem', 'kind']}", 36)
        if (power := fitted_power(x, y)) is not None:
            label += f" (power {power:.2f})"
        # A leading underscore would hide a user's label from the legend.
        bars = [np.minimum(margin, y / 2), margin]
        ax.errorbar(x, y, bars, label=f" {label}", elinewidth=0.5, markersize=3, **look(index))
        seen += x.tolist()
    if min(seen) > 0 and max(seen) >= 4 * min(seen):
        log_axis(ax, "x")
    if len(ticks := sorted(set(seen))) <= 6:
        ax.set_xticks(ticks, [brief(tick) for tick in ticks])
    log_axis(ax, "y")
    low, high = ax.get_ylim()
    ax.set_ylim(low, high * (high / low) ** (0.09 * len(lines)))  # room for the legend
    log_axis(ax, "y")
    ax.legend(loc="upper left", fontsize=6.5, borderaxespad=0.1)
    ax.set(xlabel=shorten(name[1], 40), ylabel="final regret")


def heat_figure(fits: Sequence[Fit]) -> Figure | None:
    """Draw regret over two numeric parameters, if nothing else varies for one problem and agent."""
    kinds = grouped(
        _settings(fits), lambda row: (row[1]["problem", "kind"], row[1]["agent", "kind"])
    )
    for rows in sorted(kinds.values(), key=len, reverse=True):
        names = _varying([settings for _, settings in rows])
        for grid in _along(rows, *names) if len(names) == 2 else ():
            xs, ys = (sorted({settings[name] for _, settings in grid}) for name in names)
            if len(grid) >= max(6, len(xs) * len(ys) / 2):
                return _draw_heat(grid, names, xs, ys)
    return None


def _draw_heat(grid: Line, names: Sequence[Name], xs: list[float], ys: list[float]) -> Figure:
    regret = np.full((len(ys), len(xs)), np.nan)
    for fit, settings in grid:
        regret[ys.index(settings[names[1]]), xs.index(settings[names[0]])] = fit.regret
    figure, (ax,) = new_figure()
    shades = ax.imshow(regret, norm=LogNorm(), cmap="viridis_r", origin="lower", aspect="auto")
    if len(xs) <= 7 and len(ys) <= 12:
        for row, column in np.argwhere(np.isfinite(regret)):
            value = regret[row, column]
            color = "black" if value**2 < np.nanmin(regret) * np.nanmax(regret) else "white"
            weight = "bold" if value == np.nanmin(regret) else "normal"
            ax.text(
                column,
                row,
                brief(value),
                ha="center",
                va="center",
                size=6.5,
                c=color,
                weight=weight,
            )
    for axis, values in ((ax.xaxis, xs), (ax.yaxis, ys)):
        places = range(0, len(values), 1 + (len(values) - 1) // 7)
        axis.set_ticks(places, [brief(values[place]) for place in places])
    ax.set(xlabel=shorten(names[0][1], 40), ylabel=shorten(names[1][1], 30))
    first = grid[0][1]
    title = shorten(f"{first['agent', 'kind']} on {first['problem', 'kind']}", 30)
    ends = np.geomspace(np.nanmin(regret), np.nanmax(regret), 3)
    add_colorbar(
        figure, shades, f"final regret, {title}", ticks=ends, format=lambda v, _: brief(v, 2)
    )
    figure.axes[-1].minorticks_off()
    return figure
