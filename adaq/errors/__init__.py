"""The two errors that adaq raises, and help for their messages."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """The user asked for something that cannot be done. The message names the cause."""


class RunError(RuntimeError):
    """A run stopped before its last episode. The message names the cause."""


def suggest(word: str, options: Iterable[str]) -> str:
    """Return a sentence that names the closest option, or nothing if none is close.

    >>> suggest("rigde", ["ridge", "oil"])
    " Did you mean 'ridge'?"
    """
    spellings = {option.lower(): option for option in options}
    close = get_close_matches(word.lower(), spellings, n=1)
    return f" Did you mean {spellings[close[0]]!r}?" if close else ""
