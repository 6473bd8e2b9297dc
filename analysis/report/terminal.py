"""The results in a terminal. Every cell is `Text`, so that no name is read as markup."""

from collections.abc import Iterator, Sequence
from itertools import chain

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.segment import Segment, Segments
from rich.table import Table as RichTable
from rich.text import Text

from adaq.base.text import plain
from analysis.answers import Answers
from analysis.fitting.fits import Fit
from analysis.fitting.verdicts import ALARMING
from analysis.report.screen import Screen, Section
from analysis.report.summary import NOTHING_YET
from analysis.report.text_tables import NAMES, WORDS, Table
from analysis.text import UNKNOWN

MOST_LINES = 47  # A command adds some, on its progress and where its files are.
# The most rows in a table of answers and in any other. The first pair that fits is used.
_SIZES = ((36, 36), (24, 24), (16, 16), (12, 12), (8, 8), (8, 4), (8, 0), (5, 0), (3, 0), (1, 0))
_COLORS = dict.fromkeys(("consistent", "logarithmic"), "green") | dict.fromkeys(ALARMING, "red")
Line = list[Segment]


def print_table(fits: Sequence[Fit], console: Console | None = None) -> None:
    """Print one screen: what the sweep found, the exponents, and what needs attention."""
    print_answers(Answers(fits), console or Console())


def print_answers(answers: Answers, console: Console) -> None:
    """Print that screen, from answers that may be partly worked out already."""
    if not answers.fits:
        console.print(Text(NOTHING_YET))
        return
    screen = Screen(answers)
    heading = _text_lines(screen.headline, console, "bold") if screen.headline else []
    lines: list[Line] = []
    for size in _SIZES:
        sections = screen.sections(*size)
        tables = (part for part in chain(*sections) if isinstance(part, Table))
        if sum(len(table.rows) + 3 for table in tables) < MOST_LINES:  # Laying out is slow.
            lines = [*heading, *_lines(sections, console)]
            if len(lines) <= MOST_LINES:
                break
    ended = ([*line, Segment.line()] for line in lines[:MOST_LINES])
    console.print(Segments(chain.from_iterable(ended)), crop=False)


def _lines(sections: Sequence[Section], console: Console) -> Iterator[Line]:
    for number, section in enumerate(sections):
        yield from [[]] if number else []
        for part in section:
            if isinstance(part, str):
                yield from _text_lines(part, console)
                continue
            shared = f" ({part.shared})" if part.shared else ""
            yield from _text_lines(part.title + shared, console, "bold")
            yield from _table_lines(part, console)


def _text_lines(text: str, console: Console, style: str = "") -> list[Line]:
    """Wrap text in a terminal. In a file or a pipe it stays on one line."""
    shown = Text(_printable(text, console), style)
    width = console.width if console.is_terminal else shown.cell_len + 1
    return console.render_lines(shown, console.options.update(width=width), pad=False)


def _table_lines(source: Table, console: Console) -> list[Line]:
    columns = source.columns.items()
    cells = {name: [_printable(cell, console) for cell in column] for name, column in columns}
    widths = {name: max(map(cell_len, [name, *column])) + 2 for name, column in cells.items()}
    needed = sum(widths.values())
    least = sum(min(width, 13) if name in NAMES else width for name, width in widths.items())
    table = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    # Names wrap, and numbers are never cut. In a file or a pipe, each row stays on one line.
    table.width = min(needed, max(console.width, least)) if console.is_terminal else needed
    for name, width in widths.items():
        table.add_column(
            name,
            justify="left" if name in WORDS else "right",
            no_wrap=name not in NAMES,
            overflow="fold",
            min_width=None if name in NAMES else width - 2,
        )
    for row in zip(*cells.values(), strict=True):
        styles = [
            _COLORS.get(cell, "yellow") if name == "verdict" else ""
            for name, cell in zip(cells, row, strict=True)
        ]
        table.add_row(*map(Text, row, styles))
    return console.render_lines(table, console.options.update(width=table.width), pad=False)


def _printable(text: str, console: Console) -> str:
    """Spell out the characters that the console's encoding lacks."""
    text = "-" if text == UNKNOWN else plain(text)
    return text.encode(console.encoding, "backslashreplace").decode(console.encoding)
