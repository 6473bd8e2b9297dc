"""Every figure of a report, by name."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

from analysis.answers import Answers
from analysis.figures.series import chosen
from analysis.figures.style import add_note, load_matplotlib
from analysis.fitting.fits import Fit, recorded_names
from analysis.partitions import Partition

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OF_FITS = (
    *("summary", "ranking", "exponents", "regret", "ratio", "reward", "slopes", "cells"),
    *("importance", "parameters", "heat"),
)
MOST_RECORDED = 24


def recorded_figures(fits: Sequence[Fit]) -> dict[str, str]:
    """Return the quantities that get a figure, by the figure's name, which is safe for a file."""
    figures: dict[str, str] = {}
    for quantity in recorded_names(fits)[:MOST_RECORDED]:
        name = "recorded-" + re.sub(r"[^a-z0-9_]+", "-", quantity.lower())[:40].strip("-")
        while name in figures:
            name += "_"
        figures[name] = quantity
    return figures


def drawers(
    answers: Answers, partitions: Sequence[Partition] = (), log: bool = True, theory: bool = True
) -> dict[str, Callable[[], "Figure | None"]]:
    """Return a function that draws each figure, by name, with the most informative first.

    Call each inside `figure_style()`. It returns None if its figure has nothing to show.
    """
    load_matplotlib()  # Not at the top of the file: it is slow to import, and may be broken.
    from analysis.figures import curves
    from analysis.figures.exponents import exponent_figure
    from analysis.figures.parameters import heat_figure, importance_figure, parameter_figure
    from analysis.figures.partition import partition_figure
    from analysis.figures.ranking import ranking_figure, summary_figure
    from analysis.figures.recorded import recorded_figure
    from analysis.figures.study import study_figure

    fits, (some, left_out) = answers.fits, chosen(answers)

    def of_some(draw: Callable[..., "Figure | None"], *options: object) -> "Figure | None":
        if (figure := draw(some, *options)) is not None:
            add_note(figure, left_out)
        return figure

    # With one problem there is one z, so the regret curves come before exponent against z.
    # They also do if no exponent may be quoted.
    one_problem = len({fit.config.problem_identity for fit in fits}) == 1
    regret = {"regret": partial(of_some, curves.regret_figure, log, theory)}
    return {
        "summary": partial(summary_figure, answers),
        "ranking": partial(ranking_figure, answers),
        **(regret if one_problem or not any(fit.quotable for fit in fits) else {}),
        "exponents": partial(exponent_figure, fits),
        **regret,
        "ratio": partial(of_some, curves.ratio_figure, log),
        "reward": partial(of_some, curves.reward_figure, theory),
        "slopes": partial(of_some, curves.slope_figure, theory),
        "cells": partial(of_some, curves.cells_figure, log),
        "importance": partial(importance_figure, answers.effects),
        "parameters": partial(parameter_figure, answers),
        "heat": partial(heat_figure, fits),
        **{n: partial(of_some, recorded_figure, q) for n, q in recorded_figures(fits).items()},
        "partitions": partial(partition_figure, partitions),
        **{f"tuning-{n}": partial(study_figure, s) for n, s in enumerate(answers.studies, 1)},
    }
