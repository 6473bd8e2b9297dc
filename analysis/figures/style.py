"""How figures look and are saved: colour-blind safe, and legible at a paper's column width."""

import base64
import io
import math
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from adaq.text import plain
from analysis.text import scientific

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

# Okabe and Ito's palette, with grey for its yellow, which is too pale for lines on white.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#888888")
GREY = "#666666"  # For reference lines and marks.
# Each colour has its own marker, so that a figure still reads when printed in grey.
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
# When the colours run out, they come round again with another line. Dots are kept for the theory.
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
    "lines.linewidth": 1.1,
    "lines.markersize": 4,
    "text.parse_math": False,  # users' names may hold dollar signs
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
}


@dataclass(frozen=True)
class Picture:
    """A figure as a page shows it: the name of its PDF file, and its PNG as a data URI."""

    pdf: str
    uri: str
    caption: str
    wide: bool


def look(index: int) -> dict[str, Any]:
    """Return the colour, marker and line of a series. The first `MOST_LOOKS` all differ."""
    turn, place = divmod(index, len(PALETTE))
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
    panels: int = 1, *, legend_rows: int = 0, across: int = 3, height: float = 0.0
) -> tuple["Figure", list["Axes"]]:
    """Return a figure with its panels: a column wide, or a page wide if they stand side by side.

    Room is left below for `add_legend`. `height` is that of one panel, in inches. The margins
    are fixed, since a layout engine would take longer than all the drawing.
    """
    from matplotlib.figure import Figure

    columns = 2 if panels == 4 and across == 3 else min(panels, across)
    rows = math.ceil(panels / columns)
    width = COLUMN if columns == 1 else PAGE
    height = height or (2.0 if panels == 1 else 1.5)
    left, right, above, below = 0.58, 0.1, 0.1 if columns == 1 else 0.36, 0.42
    total = rows * (above + height + below) + 0.145 * legend_rows + 0.08 * bool(legend_rows)
    figure = Figure(figsize=(width, total))
    step = width / columns
    axes = []
    for panel in range(panels):
        row, column = divmod(panel, columns)
        bottom = total - (row + 1) * (above + height + below) + below
        box = ((column * step + left) / width, bottom / total, (step - left - right) / width)
        axes.append(figure.add_axes((*box, height / total)))
    return figure, axes


def legend_shape(labels: list[str], wide: bool = False) -> tuple[int, int]:
    """Return the rows and columns in which these labels fit below a figure."""
    longest = max((len(label) for label in labels), default=0)
    columns = max(1, min(len(labels), int((PAGE if wide else COLUMN) / (0.42 + 0.055 * longest))))
    return math.ceil(len(labels) / columns), columns


def add_legend(figure: "Figure", handles: list[Any], labels: list[str]) -> None:
    """Put a legend below the panels."""
    if labels:
        columns = legend_shape(labels, figure.get_figwidth() > COLUMN)[1]
        figure.legend(handles, labels, loc="lower center", ncols=columns, borderaxespad=0.1)


def add_colorbar(figure: "Figure", shades: Any, label: str, **options: Any) -> None:
    """Put a colour bar below the panels, in the room of three legend rows."""
    inch_x, inch_y = 1 / figure.get_figwidth(), 1 / figure.get_figheight()
    bar = figure.add_axes((0.5 - 0.66 * inch_x, 0.36 * inch_y, 1.8 * inch_x, 0.07 * inch_y))
    figure.colorbar(shades, bar, orientation="horizontal", label=label, **options)


def shorten(text: str, limit: int = 52) -> str:
    """Make a user's text fit a figure, by replacing its middle with an ellipsis if need be."""
    text = plain(text)
    return text if len(text) <= limit else f"{text[: limit // 3]}…{text[limit // 3 - limit + 1 :]}"


def log_axis(ax: "Axes", which: str) -> None:
    """Make the "x" or "y" axis logarithmic. Call it after drawing, when the range is known."""
    from matplotlib.ticker import FixedLocator, FuncFormatter, NullLocator

    axis: Axis = ax.xaxis if which == "x" else ax.yaxis
    (ax.set_xscale if which == "x" else ax.set_yscale)("log")
    low, high = ax.get_xlim() if which == "x" else ax.get_ylim()
    first, last = math.ceil(math.log10(low)), math.floor(math.log10(high))
    axis.set_minor_locator(NullLocator())
    if last - first >= 2:
        powers = range(first, last + 1, 1 + (last - first) // 7)
        labels = {10.0**power: "10" + str(power).translate(_SUPERSCRIPTS) for power in powers}
    else:
        steps = (1, 2, 5) if high / low > 6 else (1, 1.5, 2, 3, 4, 6, 8)
        ticks = [step * 10.0**power for power in range(first - 1, last + 1) for step in steps]
        ticks = [tick for tick in ticks if low <= tick <= high]
        labels = {tick: _tick(tick) for tick in (ticks if len(ticks) > 1 else (low, high))}
    axis.set_major_locator(FixedLocator(list(labels)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: labels.get(value, "")))


def _tick(value: float) -> str:
    """Write a tick's label narrowly enough for the fixed margins."""
    return f"{value:.4g}" if 0.01 <= value < 1e4 else scientific(value)


@contextmanager
def _lean_fonts() -> Iterator[None]:
    """Keep the tables for laying out text out of a PDF's fonts.

    No viewer reads them, and trimming them is half of the time that saving a PDF takes.
    """
    from fontTools.subset import Options

    dropped = getattr(Options, "_drop_tables_default", [])
    before = dropped[:]
    dropped += ["GDEF", "GPOS", "GSUB", "MATH", "kern"]
    try:
        yield
    finally:
        dropped[:] = before


def render(figure: "Figure", kind: str) -> bytes:
    """Return a figure's file as a "pdf" or a "png". The same figure gives the same bytes."""
    file = io.BytesIO()
    if kind == "pdf":
        with _lean_fonts():
            figure.savefig(file, format="pdf", dpi=DPI, metadata={"CreationDate": None})
    else:
        figure.savefig(file, format="png", dpi=DPI, pil_kwargs={"compress_level": 3})
    return file.getvalue()


def picture_of(pdf: str, png: bytes, caption: str) -> Picture:
    pixels = int.from_bytes(png[16:20])  # The width, as the PNG's header gives it.
    uri = "data:image/png;base64," + base64.b64encode(png).decode()
    return Picture(pdf, uri, caption, pixels > COLUMN * DPI + 1)
