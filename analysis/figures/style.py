"""How figures look and are saved: colour-blind safe, and legible at a paper's column width."""

import io
import math
import os
import sys
import textwrap
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from adaq.base.text import plain
from adaq.engine.jit import Floats
from analysis.text import brief

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

# Okabe and Ito's palette, with grey for its yellow, which is too pale for lines on white.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#888888")
GREY = "#666666"  # For reference lines and marks.
# Each colour has its own marker, so that a figure still reads when printed in grey.
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
# When the colours run out, they repeat with other dashes. Dotted lines are reserved for the theory.
LINES = ("-", "--", "-.")
MOST_LOOKS = len(PALETTE) * len(LINES)
COLUMN, PAGE = 3.4, 7.0  # widths in inches
DPI = 300
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_STYLE: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 8,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
    "legend.handletextpad": 0.5,
    "legend.labelspacing": 0.35,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.titley": 1.0,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "figure.constrained_layout.h_pad": 0.07,
    "figure.constrained_layout.w_pad": 0.12,
    "lines.linewidth": 1.1,
    "lines.markersize": 4,
    "text.parse_math": False,  # users' names may hold dollar signs
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
}


def look(index: int) -> dict[str, Any]:
    """Return the colour, marker and line of a series. The first `MOST_LOOKS` all differ."""
    turn, place = divmod(index % MOST_LOOKS, len(PALETTE))
    marker = MARKERS[(place + turn) % len(MARKERS)]
    return {"color": PALETTE[place], "marker": marker, "linestyle": LINES[turn]}


def load_matplotlib() -> None:
    """Import Matplotlib, whatever MPLBACKEND holds. Call this before any module that imports it.

    Saving a figure needs no backend, but Matplotlib's import fails if MPLBACKEND names one that it
    does not know. So the variable is hidden during the import. Afterwards it is applied if it is
    valid, for the sake of the user's own plots.
    """
    if "matplotlib" in sys.modules:
        return
    backend = os.environ.pop("MPLBACKEND", None)
    try:
        import matplotlib as mpl
    except Exception:
        # With half of its modules loaded, a second attempt would fail with a misleading cause.
        for name in [name for name in sys.modules if name.startswith("matplotlib.")]:
            del sys.modules[name]
        raise
    finally:
        if backend is not None:
            os.environ["MPLBACKEND"] = backend
    if backend:
        with suppress(ValueError):
            mpl.rcParams["backend"] = backend


@contextmanager
def figure_style() -> Iterator[None]:
    """Set the style, whatever the user's own is. Draw and save figures inside this block."""
    load_matplotlib()
    import matplotlib as mpl

    defaults: dict[Any, Any] = {k: v for k, v in mpl.rcParamsDefault.items() if k != "backend"}
    with mpl.rc_context(defaults | _STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*missing from (current )?font")
        yield


def new_figure(
    panels: int = 1, *, across: int = 3, height: float = 0.0
) -> tuple["Figure", list["Axes"]]:
    """Return a figure with its panels: a column wide, or a page wide if they stand side by side.

    `height` is about that of one panel, in inches, without its labels.
    """
    from matplotlib.figure import Figure

    columns = 2 if panels == 4 and across == 3 else min(panels, across)
    rows = math.ceil(panels / columns)
    height = (height or (2.0 if panels == 1 else 1.5)) + (0.5 if columns == 1 else 0.7)
    figure = Figure(figsize=(COLUMN if columns == 1 else PAGE, rows * height), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, panel + 1) for panel in range(panels)]


def add_legend(figure: "Figure", handles: list[Any], labels: list[str]) -> None:
    """Put a legend below the panels, in as many columns as fit. The figure grows to hold it."""
    if labels:
        width, height = figure.get_size_inches()
        columns = max(1, min(len(labels), int(width / (0.42 + 0.055 * max(map(len, labels))))))
        figure.set_figheight(height + 0.145 * math.ceil(len(labels) / columns) + 0.08)
        figure.legend(handles, labels, loc="outside lower center", ncols=columns, borderaxespad=0.1)


def add_colorbar(figure: "Figure", shades: Any, label: str, **options: Any) -> None:
    """Put a colour bar below the panels. The figure grows to hold it."""
    figure.set_figheight(figure.get_figheight() + 0.5)
    size: dict[str, Any] = {"shrink": 2 / figure.get_figwidth(), "aspect": 25}
    figure.colorbar(shades, ax=figure.axes, location="bottom", label=label, **size, **options)


def draw_matrix(
    figure: "Figure", ax: "Axes", values: Floats, text: Callable[[float], str], label: str
) -> None:
    """Shade positive values on a log scale. If there is room, write each, and the least in bold."""
    from matplotlib.colors import LogNorm

    least, most = np.nanmin(values), max(np.nanmax(values), 1.1 * np.nanmin(values))
    shades = ax.imshow(values, norm=LogNorm(least, most), cmap="viridis_r", aspect="auto")
    if values.shape[1] <= 2.5 * figure.get_figwidth() and len(values) <= 16:
        for row, column in np.argwhere(np.isfinite(values)):
            value = values[row, column]
            color = "black" if value**2 < least * most else "white"
            weight = "bold" if value == least else "normal"
            ax.text(
                column, row, text(value), ha="center", va="center", size=6, c=color, weight=weight
            )
    ticks = np.geomspace(least, most, 3)
    add_colorbar(figure, shades, label, ticks=ticks, format=lambda value, _: brief(value, 2))
    figure.axes[-1].minorticks_off()


def add_note(figure: "Figure", text: str) -> None:
    """Put a line of small text above the panels. The figure grows to hold it."""
    if text:
        lines = textwrap.wrap(text, int(19 * figure.get_figwidth()))
        figure.set_figheight(figure.get_figheight() + 0.1 + 0.11 * len(lines))
        figure.suptitle("\n".join(lines), size=6.5, color=GREY)


def shorten(text: str, limit: int = 52) -> str:
    """Make a user's text fit a figure, by replacing its middle with an ellipsis if need be."""
    text = plain(text)
    return text if len(text) <= limit else f"{text[: limit // 3]}…{text[limit // 3 - limit + 1 :]}"


def log_axis(ax: "Axes", which: str) -> None:
    """Make the "x" or "y" axis logarithmic. Call it after drawing, when the range is known."""
    from matplotlib.ticker import LogLocator, NullLocator

    axis: Axis = ax.xaxis if which == "x" else ax.yaxis
    (ax.set_xscale if which == "x" else ax.set_yscale)("log")
    low, high = axis.get_view_interval()
    axis.set_minor_locator(NullLocator())
    # Matplotlib's own labels need mathtext, which is slow and is turned off here.
    if math.floor(math.log10(high)) - math.ceil(math.log10(low)) >= 2:
        axis.set_major_locator(LogLocator(numticks=8))
        axis.set_major_formatter(
            lambda value, _: "10" + str(round(math.log10(value))).translate(_SUPERSCRIPTS)
        )
    else:
        steps = (1, 2, 5) if high / low > 6 else (1, 1.5, 2, 3, 4, 6, 8)
        axis.set_major_locator(LogLocator(subs=steps, numticks=8))
        axis.set_major_formatter(lambda value, _: brief(value, 4))


def make_linear(figure: "Figure") -> None:
    """Make every logarithmic axis of a figure's panels linear."""
    for ax in (ax for ax in figure.axes if ax.get_label() != "<colorbar>"):
        for which in ("x", "y"):
            if getattr(ax, f"get_{which}scale")() == "log":
                ax.set(**{f"{which}scale": "linear"})
                ax.autoscale(axis=which)
                ax.ticklabel_format(axis=which, scilimits=(-3, 4), useOffset=False)


def render(figure: "Figure", kind: str) -> bytes:
    """Return a figure's file as a "pdf" or a "png". The same figure gives the same bytes."""
    if engine := figure.get_layout_engine():  # Lay out once, not in every `savefig`.
        engine.execute(figure)
        figure.set_layout_engine(None)
    file = io.BytesIO()
    if kind == "pdf":
        figure.savefig(file, format="pdf", dpi=DPI, metadata={"CreationDate": None})
    else:
        figure.savefig(file, format="png", dpi=DPI, pil_kwargs={"compress_level": 4})
    return file.getvalue()
