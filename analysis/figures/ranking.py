"""The figure of who wins: each agent's result on every seed, best first."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from analysis.figures.style import GREY, PALETTE, add_legend, log_axis, new_figure, shorten
from analysis.fitting.fits import Fit
from analysis.fitting.ranking import BEST, TIED, WORSE, Contest, contests, longest
from analysis.text import budget

MOST_CONTESTS, MOST_AGENTS = 6, 16
_STYLES = {BEST: (PALETTE[0], "o"), TIED: (PALETTE[5], "D"), WORSE: (PALETTE[1], "s")}


def ranking_figure(fits: Sequence[Fit]) -> Figure | None:
    """Draw a panel for each problem. Call it inside `figure_style()`."""
    shown = longest(contests(fits))[:MOST_CONTESTS]
    if not shown:
        return None
    rows = min(max(len(contest.standings) for contest in shown), MOST_AGENTS)
    present = {standing.outcome for contest in shown for standing in contest.standings[:rows]}
    keys = {
        outcome: Line2D([], [], color=color, marker=marker, ls="")
        for outcome, (color, marker) in _STYLES.items()
        if outcome in present
    }
    keys["one seed"] = Line2D([], [], color=GREY, marker="|", ls="")
    figure, axes = new_figure(len(shown), across=2, height=max(0.25 * rows, 0.9))
    for ax, contest in zip(axes, shown, strict=True):
        _draw(ax, contest, rows)
        if len(shown) > 1:
            ax.set_title(shorten(contest.winner.problem_name, 48))
    add_legend(figure, list(keys.values()), list(keys))
    return figure


def _draw(ax: Axes, contest: Contest, rows: int) -> None:
    standings = contest.standings[:rows]
    for row, standing in enumerate(standings):
        color, marker = _STYLES[standing.outcome]
        ax.plot(standing.values, np.full_like(standing.values, row), "|", color=GREY, mew=0.6)
        ax.plot(standing.mean, row, marker=marker, color=color)
        name = shorten(standing.fit.agent_name)
        ax.text(0.01, row - 0.25, name, transform=ax.get_yaxis_transform(), size=6.5)
    values = np.concatenate([standing.values for standing in standings])
    if values.min() > 0 and values.max() > 8 * values.min():
        log_axis(ax, "x")
    else:
        ax.locator_params(axis="x", nbins=4)
    ax.set_yticks(range(len(standings)), [str(standing.fit.rank) for standing in standings])
    ax.grid(axis="y", color="#e5e5e5", linewidth=0.5)
    label = f"{contest.quantity}, K = {budget(contest.winner.compared_at)}"
    ax.set(xlabel=label, ylabel="rank", ylim=(rows - 0.5, -0.8))
