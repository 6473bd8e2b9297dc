"""The figures of one page. A figure that fails becomes a note, and the others are still drawn."""

import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from adaq.text import plain
from analysis.figures.style import Picture, figure_style, save_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Gallery:
    """Saves figures in a folder, and keeps the cause of each failure."""

    def __init__(self, folder: Path) -> None:
        self.pictures: dict[str, Picture] = {}
        self._folder = folder
        self._failed: dict[str, list[str]] = defaultdict(list)

    def add(self, name: str, draw: Callable[[], "Figure | None"], caption: str) -> None:
        """Draw and save a figure, unless `draw` returns None."""
        with self.attempt(name), figure_style():
            if (figure := draw()) is not None:
                file = name.lower().replace(" ", "-")
                self.pictures[name] = save_figure(figure, self._folder, file, caption)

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
            plain(f"Could not draw the figure{'s' * (len(names) > 1)} {', '.join(names)}. {cause}")
            for cause, names in self._failed.items()
        )
        for note in notes:
            print(note, file=sys.stderr)
        return notes
