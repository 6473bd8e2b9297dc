"""A sweep's progress on standard error: a bar on a terminal, and a line now and then in a log.

In a notebook, the bar is an output of the cell.
"""

import contextlib
import html
import sys
import time
import uuid
from dataclasses import dataclass

from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from adaq.base.text import plain, plural
from sweeps.terminal import say


@dataclass
class Workload:
    """An amount of work. `cost` is in estimated seconds, since episodes differ in length."""

    runs: int = 0
    episodes: float = 0
    cost: float = 0.0


class TimeLeft:
    """Estimates the time left from the recent rate of progress."""

    def __init__(self) -> None:
        self._marks: list[tuple[float, float]] = []

    def seconds_left(self, now: float, done: float, total: float) -> float | None:
        """Return the estimate, or None until there has been progress for a second.

        The rate is taken over the second half of the time so far. That leaves out start-up and
        compiling, and follows a cluster that grows or shrinks.
        """
        if done <= 0:
            return None
        if not self._marks or now - self._marks[-1][0] > (now - self._marks[0][0]) / 50:
            self._marks.append((now, done))
        middle = (self._marks[0][0] + now) / 2
        then, before = max(mark for mark in self._marks if mark[0] <= middle)
        if now - self._marks[0][0] < 1 or done <= before:
            return None
        return max(0.0, total - done) * (now - then) / (done - before)


class _NotebookBar:
    """One output of a cell, redrawn in place. It is plain HTML, so it needs no widgets."""

    def __init__(self) -> None:
        self._id, self._drawn = uuid.uuid4().hex, False

    @staticmethod
    def is_wanted() -> bool:
        """Whether this is a notebook's kernel, which has always imported IPython."""
        ipython = sys.modules.get("IPython")
        return ipython is not None and hasattr(ipython.get_ipython(), "kernel")

    def draw(self, words: str, share: float) -> None:
        bar = f'<progress value="{share:.3f}"></progress> {html.escape(words)}'
        self._show({"text/html": bar, "text/plain": words})

    def close(self) -> None:
        if self._drawn:
            self._show({"text/plain": ""})

    def _show(self, content: dict[str, str]) -> None:
        display = sys.modules["IPython"].display.display
        display(content, raw=True, display_id=self._id, update=self._drawn)
        self._drawn = True


class ProgressDisplay:
    """Writes to standard error: notes always, and progress only if `shown`."""

    def __init__(self, shown: bool) -> None:
        self._console = Console(stderr=True, force_jupyter=False, highlight=False)
        self._shown = shown
        self._live: Live | None = None
        self._cell = _NotebookBar() if _NotebookBar.is_wanted() else None
        self._noted: set[str] = set()
        self._began = time.monotonic()
        self._next = 0.0

    def note(self, text: str) -> None:
        """Tell the user something, once. Lines after the first may differ from run to run."""
        if (first := text.partition("\n")[0]) not in self._noted:
            self._noted.add(first)
            self.print(text)

    def print(self, text: str) -> None:
        """Write above the bar. A log that cannot be written must not end a sweep."""
        with contextlib.suppress(OSError, SystemExit):  # Rich exits on a broken pipe.
            say(self._console, text.rstrip("\n").expandtabs())

    def update(
        self,
        caption: str,
        done: Workload,
        total: Workload,
        left: float | None,
        workers: int,
        stalled: int = 0,
    ) -> None:
        """Redraw, if it is time to."""
        if not self._shown or time.monotonic() < self._next:
            return
        ending = "" if left is None else f", {duration(left)} left"
        ending = f", {stalled:,} stalled" if stalled else ending
        words = (
            f"{count(done.episodes)}/{count(total.episodes)} episodes, "
            f"{done.runs:,}/{total.runs:,} runs, "
            + (plural(workers, "worker") + ending if workers else "waiting for workers")
        )
        self._draw(caption, words, done.cost, total.cost)

    def waiting(self, caption: str, reason: str, workers: int) -> None:
        """Say why no run has begun, if it is time to."""
        if self._shown and time.monotonic() >= self._next:
            self._draw(caption, reason if workers else "waiting for workers", 0, 0)

    def _draw(self, caption: str, words: str, done: float, total: float) -> None:
        now = time.monotonic()
        if self._cell is not None:
            self._next = now + 0.5
            self._cell.draw(plain(f"{caption}: {words}"), done / (total or 1))
            return
        if not self._console.is_interactive:
            self._next = now + min(max((now - self._began) / 4, 10), 600)
            self.print(f"{caption}: {words}")
            return
        self._next = now + 0.1
        row = Table.grid(padding=(0, 1), expand=True)
        row.add_column(no_wrap=True, max_width=24)
        row.add_column(ratio=1)
        row.add_column(no_wrap=True)
        row.add_row(Text(plain(caption)), ProgressBar(total or 1, done), words)
        with contextlib.suppress(OSError):
            if self._live is None:
                self._live = Live(
                    console=self._console, auto_refresh=False, transient=True, redirect_stdout=False
                )
                self._live.start()
            self._live.update(row, refresh=True)

    def close(self) -> None:
        """Take the bar away."""
        if self._cell is not None:
            self._cell.close()
        if self._live is not None:
            with contextlib.suppress(OSError):
                self._live.stop()
            self._live = None


def count(number: float) -> str:
    """Write a number with an SI prefix.

    >>> count(950), count(16_777_216), count(999_999), count(1e10)
    ('950', '16.8M', '1M', '10G')
    """
    for suffix in ("", "k", "M", "G", "T"):
        if number < 999.5:
            return f"{number:.3g}{suffix}"
        number /= 1000
    return f"{number:,.0f}P"


def duration(seconds: float) -> str:
    """Write a time in its two largest units.

    >>> duration(4.2), duration(125), duration(7300), duration(200_000)
    ('4 s', '2 min 5 s', '2 h 1 min', '2 d 7 h')
    """
    whole = round(seconds)
    for big, large, small, little in (
        (86400, "d", 3600, "h"),
        (3600, "h", 60, "min"),
        (60, "min", 1, "s"),
    ):
        if whole >= big:
            return f"{whole // big} {large} {whole % big // small} {little}"
    return f"{whole} s"
