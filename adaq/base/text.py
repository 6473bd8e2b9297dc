"""Formatting counts, lists and users' text for messages."""

import unicodedata
from collections.abc import Iterable


def plural(number: int, noun: str) -> str:
    """Write a count with its noun.

    >>> plural(1, "run"), plural(1200, "run")
    ('1 run', '1,200 runs')
    """
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(words: Iterable[str]) -> str:
    """Join words as a sentence does.

    >>> listed("a"), listed("abc")
    ('a', 'a, b and c')
    """
    *others, last = list(words) or [""]
    return " and ".join(filter(None, [", ".join(others), last]))


def plain(text: object, *, lines: bool = False) -> str:
    r"""Escape control characters, which a terminal obeys. With `lines`, line ends are kept.

    >>> print(plain("red\x1b[31m\n"))
    red\x1b[31m\n
    """
    if (text := str(text)).isascii() and text.isprintable():
        return text
    return "".join(
        repr(character)[1:-1]
        if _is_control(character) and not (lines and character == "\n")
        else character
        for character in text
    )


def _is_control(character: str) -> bool:
    """Control codes and lone surrogates, and the marks that change the direction of the text."""
    turns = unicodedata.bidirectional(character) in ("LRO", "RLO", "LRE", "RLE", "LRI", "RLI")
    return turns or unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp")
