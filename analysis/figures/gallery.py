"""The figures of one page. A figure that fails becomes a note, and the others are still drawn."""

import base64
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from adaq.base.text import plain
from analysis.figures.style import COLUMN, DPI, figure_style, render
from analysis.parallel import run_all

if TYPE_CHECKING:
    from matplotlib.figure import Figure


Draw = Callable[[], "Figure | None"]


class Picture(NamedTuple):
    """A figure as a page shows it: the name of its PDF file, and its PNG as a data URI."""

    pdf: str
    uri: str
    caption: str
    wide: bool


def _files(draw: Draw) -> tuple[bytes, bytes] | None:
    """Return a figure as a PDF and as a PNG, or None if it has nothing to show."""
    with figure_style():
        figure = draw()
        return None if figure is None else (render(figure, "pdf"), render(figure, "png"))


class Gallery:
    """Draws figures, and keeps their files and the cause of each failure."""

    def __init__(self, workers: int | None = None) -> None:
        self._workers = workers
        self.pictures: dict[str, Picture] = {}
        self.files: dict[str, bytes] = {}
        self._failed: dict[str, list[str]] = defaultdict(list)

    def add(self, figures: Mapping[str, tuple[Draw, str]]) -> None:
        """Draw figures, each given by name with its caption. `draw` may return None."""
        outcomes = run_all([partial(_files, draw) for draw, _ in figures.values()], self._workers)
        for (name, (_, caption)), outcome in zip(figures.items(), outcomes, strict=True):
            if isinstance(outcome, Exception):
                self.fail(name, outcome)
            elif outcome:
                stem, (pdf, png) = f"figures/{name.lower().replace(' ', '-')}", outcome
                self.files |= {f"{stem}.pdf": pdf, f"{stem}.png": png}
                uri = "data:image/png;base64," + base64.b64encode(png).decode()
                width = int.from_bytes(png[16:20])  # In pixels, from the PNG's header.
                self.pictures[name] = Picture(f"{stem}.pdf", uri, caption, width > COLUMN * DPI + 1)

    @contextmanager
    def attempt(self, *names: str) -> Iterator[None]:
        """Record an error in this block as the failure of the named figures, and go on."""
        try:
            yield
        except Exception as error:
            for name in names:
                self.fail(name, error)

    def fail(self, name: str, error: Exception) -> None:
        """Record why the named figure is missing."""
        self._failed[f"{type(error).__name__}: {error}"].append(name)

    def announce_failures(self) -> tuple[str, ...]:
        """Print a note for each cause of failure on standard error, and return the notes."""
        notes = tuple(
            plain(
                f"Could not draw the figure{'s' if names[1:] else ''} {', '.join(names)}. {cause}"
            )
            for cause, names in self._failed.items()
        )
        for note in notes:
            print(note, file=sys.stderr)
        return notes
