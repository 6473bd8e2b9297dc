"""The figures of who wins. Call each inside `figure_style()`."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from analysis.answers import Answers
from analysis.answers.leads import BEST, TIED, WORSE
from analysis.answers.ranking import Contest
from analysis.answers.settings import shortlist
from analysis.figures.series import evenly_spaced
from analysis.figures.style import (
    COLUMN,
    GREY,
    PAGE,
    PALETTE,
    add_legend,
    add_note,
    draw_matrix,
    log_axis,
    new_figure,
    shorten,
)
from analysis.text import budget, times

MOST_CONTESTS, MOST_AGENTS, MOST_COLUMNS = 6, 16, 16
_STYLES = {BEST: (PALETTE[0], "o"), TIED: (PALETTE[5], "D"), WORSE: (PALETTE[1], "s")}


def summary_figure(answers: Answers) -> Figure | None:
    """Draw a matrix of settings by problems, of each one's regret over the best."""
    every = [contest for contest in answers.rankings if contest.has_ratios]
    if len(every) < 2 or not answers.contests:
        return None
    problems, settings = (
        evenly_spaced(every, MOST_COLUMNS),
        shortlist(answers.settings, MOST_AGENTS),
    )
    ratios = [
        [s.relative, *(s.standings[c].ratio if c in s.standings else None for c in problems)]
        for s in settings
    ]
    figure, (ax,) = new_figure(height=1.2 + 0.17 * len(settings))
    figure.set_figwidth(PAGE if len(problems) > 3 else COLUMN)
    draw_matrix(figure, ax, np.array(ratios, float), times, "regret over the best on the problem")
    ax.axvline(0.5, color="white", linewidth=3)
    names = [shorten(s.name, 36) + (" *" if s.marks else "") for s in settings]
    ax.set_yticks(range(len(names)), names, size=6.5)
    names = [f"all {len(every):,}", *(shorten(c.winner.problem_name, 40) for c in problems)]
    ax.set_xticks(
        range(len(names)), names, size=6.5, rotation=35, ha="right", rotation_mode="anchor"
    )
    notes = [
        _some(len(settings), len(answers.settings), "settings"),
        _some(len(problems), len(every), "problems"),
    ]
    if any(setting.marks for setting in settings):
        notes.append("* lost optimism, failed or is unranked somewhere.")
    add_note(figure, " ".join(filter(None, notes)))
    return figure


def _some(shown: int, count: int, what: str) -> str:
    return f"Shown: {shown} of {count:,} {what}." if shown < count else ""


def ranking_figure(answers: Answers) -> Figure | None:
    """Draw each agent's result on every seed, best first, with a panel for each problem."""
    shown = evenly_spaced(answers.contests, MOST_CONTESTS)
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
    most = max(len(contest.standings) for contest in shown)
    notes = _some(rows, most, "settings"), _some(len(shown), len(answers.contests), "problems")
    add_note(figure, " ".join(filter(None, notes)))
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
    ax.set_yticks(range(len(standings)), [str(standing.rank) for standing in standings])
    ax.grid(axis="y", color="#e5e5e5", linewidth=0.5)
    label = f"{contest.quantity}, K = {budget(contest.winner.compared_at)}"
    ax.set(xlabel=label, ylabel="rank", ylim=(rows - 0.5, -0.8))
