"""Prints text that may come from users, without interpreting markup or control codes."""

from rich.console import Console
from rich.text import Text

from adaq.base.text import plain

_PIPE_WIDTH = 160


def console(stderr: bool = False) -> Console:
    """A console for plain text. In a file or a pipe it is wide, so that a row stays one line."""
    result = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not result.is_terminal:
        result.width = _PIPE_WIDTH
    return result


def say(out: Console, text: str, style: str | None = None) -> None:
    """Print text literally, escaping every control character except the newline."""
    out.print(Text(plain(text, lines=True)), style=style, soft_wrap=True)


def print_places(as_json: bool, **places: object) -> None:
    """Print "Name: path" lines, on standard error if standard output holds JSON."""
    for name, place in places.items():
        if place is not None:
            say(console(stderr=as_json), f"{name}: {place}")
