"""Results in a notebook: one figure to restyle, or the tables and the main figure as HTML."""

import base64
import io
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from adaq.errors import InputError, suggest
from analysis.figures.catalogue import drawers, recorded_figures
from analysis.figures.style import figure_style
from analysis.fitting.fits import Fit, at_longest_budgets, keys_to_theory
from analysis.fitting.ranking import contests, longest
from analysis.partitions import Partition
from analysis.report.page import render
from analysis.report.summary import NOTHING_YET, recorded_rows, remarks, who_wins
from analysis.report.terminal import MOST_REMARKS
from analysis.studies import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_ROWS, MOST_RECORDED_FIGURES = 60, 6
_SCREEN_DPI = 130


def _png(figure: "Figure") -> bytes:
    data = io.BytesIO()
    with figure_style():
        figure.savefig(data, format="png", dpi=_SCREEN_DPI)
    return data.getvalue()


def plot(
    name: str | None,
    fits: Sequence[Fit],
    partitions: Sequence[Partition] = (),
    studies: Sequence[Study] = (),
) -> "Figure":
    """Draw the named figure of the report, or with None the main one."""
    known = drawers(fits, partitions, studies)
    by_quantity = {quantity: key for key, quantity in recorded_figures(fits).items()}
    if name not in known and name in by_quantity:  # A recorded quantity's own name will do.
        name = by_quantity[name]
    if name is not None and name not in known:
        raise InputError(
            f"there is no figure {name!r}.{suggest(name, known)} Figures: {', '.join(known)}."
        )
    with figure_style():
        drawn = (draw() for key, draw in known.items() if name in (None, key))
        figure = next((figure for figure in drawn if figure is not None), None)
    if figure is None:
        raise InputError(f"these results have nothing to show in the figure {name or 'regret'!r}.")
    # A notebook shows a figure only once pyplot is imported, unless it has `_repr_png_`.
    vars(figure)["_repr_png_"] = lambda: _png(figure)
    return figure


def inline_html(fits: Sequence[Fit]) -> str:
    """Return the ranking, the exponents and the main figure, as an HTML fragment."""
    if not fits:
        return NOTHING_YET
    ranked = longest(contests(fits))
    pictures = {}
    for name in (None, *list(recorded_figures(fits))[:MOST_RECORDED_FIGURES]):
        with suppress(Exception):  # The tables matter more, and the report says why a figure fails.
            pictures[name] = base64.b64encode(_png(plot(name, fits))).decode()
    recorded, fits = recorded_rows(fits)[:MOST_ROWS], at_longest_budgets(fits)
    return render(
        "inline.html",
        headline=" ".join(who_wins(ranked)) if ranked else "",
        contests=ranked[: MOST_ROWS // len(ranked[0].standings) + 1] if ranked else [],
        fits=fits[:MOST_ROWS],
        more=max(len(fits) - MOST_ROWS, 0),
        remarks=remarks(fits)[:MOST_REMARKS],
        recorded=recorded,
        keys=keys_to_theory(fits),
        picture=pictures.pop(None, ""),
        more_pictures=pictures,
    )
