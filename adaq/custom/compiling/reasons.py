"""Telling a user why their class runs in Python, in the terms of their own code."""

import linecache
import re
from collections.abc import Mapping

from numba.core.errors import TypingError

from adaq.custom.code.locations import is_library

_SLOW = "runs in Python, because"
_TYPICAL = 100e-9  # Seconds for a step of a user's compiled class: see docs/performance.md.
# What Numba says, and what that means.
_MEANINGS = {
    r"Unknown attribute '(\w+)' of type fixed_list": "a list in an attribute keeps its length, "
    "and has no compiled method {0}",
    r"Unknown attribute '(\w+)' of type Module\(<module '([\w.]+)'": "{1}.{0} cannot be compiled",
    r"Unknown attribute '(\w+)' of type NumPyRandomGen": "rng.{0} cannot be compiled",
    r"Untyped global name '(\w+)'": "{0} cannot be compiled",
    r"use of yield in a closure": "a generator expression cannot be compiled. Put it in square "
    "brackets",
    r"unify \w+ and|Cannot unify .* for '(?:\w+)|Can't unify return": "one variable or result has "
    "values of several types",
}


def refusal(why: str, place: object = None) -> Exception:
    """Return an error that stops the compiler, with words for the user.

    The first sentence of `why` follows "runs in Python, because". A second one gives advice.
    """
    error: Exception = TypingError(f"⟦{why}⟧", place)
    return error


def reason_for(error: Exception, unheld: Mapping[str, str]) -> str:
    """Boil Numba's pages of text down to the innermost cause and its line.

    `unheld` says what each attribute is that compiled code cannot hold.
    """
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    places = re.findall(r'File "([^"]+)", line (\d+)', text)
    places += re.findall(r"During: .*? at (.+) \((\d+)\)", text)
    theirs = [(file, int(line)) for file, line in places if not is_library(file)]
    where = source = ""
    if theirs:
        file, line = theirs[0]
        where = f" ({file.rpartition('/')[2]}, line {line})"
        source = linecache.getline(file, line).strip()[:100]
    if own := re.findall(r"⟦(.*?)⟧", text):
        cause, _, advice = own[0].partition(". ")
    else:
        cause, _, advice = _translated(text, unheld, source).partition(". ")
    return f"{cause}{where}" + (f". {advice}" if advice else "")


def _translated(text: str, unheld: Mapping[str, str], source: str) -> str:
    if (found := re.search(r"Unknown attribute '(\w+)'", text)) and found[1] in unheld:
        return (
            f"self.{found[1]} is {unheld[found[1]]}. Compiled code holds numbers, arrays, tuples, "
            "and lists of numbers that keep their length"
        )
    for pattern, meaning in _MEANINGS.items():
        if found := re.search(pattern, text):
            return meaning.format(*found.groups())
    return f"Numba cannot compile {f'`{source}`' if source else 'its code'}".replace(". ", ".")


def slow_note(kind: str, reason: str) -> str:
    return f"{kind} {_SLOW} {reason}."


def with_measured_speed(note: str, seconds_a_step: float) -> str:
    """Add a run's measured speed to a `slow_note`, on a line of its own.

    >>> print(with_measured_speed(slow_note("Mine", "of a dict"), 17.5e-6))
    Mine runs in Python, because of a dict.
    A step took 17.5 µs, about 180 times as long as a typical compiled one.
    """
    if _SLOW not in note:
        return note
    times = float(f"{seconds_a_step / _TYPICAL:.2g}")
    took = f"A step took {seconds_a_step * 1e6:,.1f} µs"
    return f"{note}\n{took}, about {times:,.0f} times as long as a typical compiled one."
