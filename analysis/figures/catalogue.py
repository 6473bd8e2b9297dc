"""Every figure of a report, by name."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

from analysis.figures.style import load_matplotlib
from analysis.fitting.fits import Fit, recorded_names
from analysis.partitions import Partition
from analysis.studies import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OF_FITS = ("ranking", "exponents", "regret", "slopes", "cells", "reward", "parameters", "heat")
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
    fits: Sequence[Fit], partitions: Sequence[Partition] = (), studies: Sequence[Study] = ()
) -> dict[str, Callable[[], "Figure | None"]]:
    """Return a function that draws each figure, by name, with the most informative first.

    Call each inside `figure_style()`. It returns None if its figure has nothing to show.
    """
    load_matplotlib()  # Not at the top of the file: it is slow to import, and may be broken.
    from analysis.figures import curves
    from analysis.figures.exponents import exponent_figure
    from analysis.figures.parameters import heat_figure, parameter_figure
    from analysis.figures.partition import partition_figure
    from analysis.figures.ranking import ranking_figure
    from analysis.figures.recorded import recorded_figure
    from analysis.figures.study import study_figure

    # With one problem there is one z, so the regret curves come before exponent against z.
    # They also do if no exponent may be quoted.
    one_problem = len({fit.config.problem_identity for fit in fits}) == 1
    found = {
        "ranking": ranking_figure,
        **(
            {"regret": curves.regret_figure}
            if one_problem or not any(f.quotable for f in fits)
            else {}
        ),
        "exponents": exponent_figure,
        "regret": curves.regret_figure,
        "slopes": curves.slope_figure,
        "cells": curves.cells_figure,
        "reward": curves.reward_figure,
        "parameters": parameter_figure,
        "heat": heat_figure,
    }
    return {
        **{name: partial(draw, fits) for name, draw in found.items()},
        **{name: partial(recorded_figure, fits, q) for name, q in recorded_figures(fits).items()},
        "partitions": partial(partition_figure, partitions),
        **{f"tuning-{n}": partial(study_figure, study) for n, study in enumerate(studies, 1)},
    }
