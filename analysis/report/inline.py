"""Results in a notebook: one figure to restyle, or the tables and the main figure as HTML."""

import base64
import io
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from adaq.errors import InputError, suggest
from analysis.answers import Answers
from analysis.figures.catalogue import drawers, recorded_figures
from analysis.figures.style import figure_style, make_linear
from analysis.partitions import Partition
from analysis.report.page import render
from analysis.report.screen import Screen
from analysis.report.summary import NOTHING_YET
from analysis.selection import selected

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_ROWS, MOST_RECORDED_FIGURES = 30, 6
_SCREEN_DPI = 130


def _png(figure: "Figure") -> bytes:
    data = io.BytesIO()
    with figure_style():
        figure.savefig(data, format="png", dpi=_SCREEN_DPI)
    return data.getvalue()


def plot(
    name: str | None,
    answers: Answers,
    partitions: Sequence[Partition] = (),
    where: str | None = None,
    log: bool = True,
    theory: bool = True,
) -> "Figure":
    """Draw the named figure of the report, or with None the main one."""
    if where is not None:
        chosen = set(selected({fit.key: fit.config for fit in answers.fits}, where))
        answers = Answers([fit for fit in answers.fits if fit.key in chosen], answers.studies)
    known = drawers(answers, partitions, log, theory)
    by_quantity = {quantity: key for key, quantity in recorded_figures(answers.fits).items()}
    if name not in known and name in by_quantity:  # A recorded quantity's own name will do.
        name = by_quantity[name]
    if name is not None and name not in known:
        raise InputError(
            f"there is no figure {name!r}.{suggest(name, known)} Figures: {', '.join(known)}."
        )
    with figure_style():
        drawn = (draw() for key, draw in known.items() if name in (None, key))
        figure = next((figure for figure in drawn if figure is not None), None)
        if figure is not None and not log:
            make_linear(figure)
    if figure is None:
        raise InputError(f"these results have nothing to show in the figure {name or 'regret'!r}.")
    # A notebook shows a figure only once pyplot is imported, unless it has `_repr_png_`.
    vars(figure)["_repr_png_"] = lambda: _png(figure)
    return figure


def inline_html(answers: Answers) -> str:
    """Return the answers, the exponents and the main figure, as an HTML fragment."""
    if not answers.fits:
        return NOTHING_YET
    pictures = {}
    for name in (None, *list(recorded_figures(answers.fits))[:MOST_RECORDED_FIGURES]):
        with suppress(Exception):  # The tables matter more, and the report says why a figure fails.
            pictures[name or "The main figure"] = base64.b64encode(
                _png(plot(name, answers))
            ).decode()
    screen = Screen(answers)
    sections = screen.sections(MOST_ROWS, MOST_ROWS)
    return render("inline.html", headline=screen.headline, sections=sections, pictures=pictures)
