"""What users are told about their own classes: that one runs in Python, or will not repeat."""

import inspect
import sys
import traceback
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from itertools import takewhile
from typing import Any

from adaq.base.component import Component
from adaq.errors.locations import is_library
from adaq.usercode.source.live_reach import LiveReach, draws_globally

_SLOW = "runs in Python, because"
_TYPICAL = 100e-9  # Seconds for a step of a user's compiled class: see docs/methods/performance.md.
_warned: list[tuple[Any, str]] = []


class Note(UserWarning):
    """A note on a user's class, as a warning."""


def warn_once(notes: Iterable[str]) -> None:
    """Warn of each note once in a process, or once in a `warnings.catch_warnings` block.

    Python's own record of what it has shown is cleared whenever a library touches the filters.
    """
    for note in notes:
        if not any(filters is warnings.filters and text == note for filters, text in _warned):
            _warned[:] = [*_warned[-255:], (warnings.filters, note)]
            files = (frame.f_code.co_filename for frame, _ in traceback.walk_stack(sys._getframe()))
            warnings.warn(note, Note, stacklevel=1 + len(list(takewhile(is_library, files))))


@contextmanager
def unannounced() -> Iterator[None]:
    """Suppress notes during a replay or a trial, since the real run gives them."""
    with warnings.catch_warnings(action="ignore", category=Note):
        yield


def wants_compiling(user: Component) -> bool:
    """False for a class that says `compiled = False`."""
    return inspect.getattr_static(user, "compiled", True) is not False


def slow_notes(kind: str, reasons: Sequence[str]) -> list[str]:
    return [f"{kind} {_SLOW} {'; and '.join(reasons)}."] if reasons else []


def with_measured_speed(note: str, seconds_a_step: float) -> str:
    """Add a run's measured speed to one of the `slow_notes`, on a line of its own.

    >>> print(with_measured_speed(*slow_notes("Mine", ["of a dict"]), 17.5e-6))
    Mine runs in Python, because of a dict.
    A step took 17.5 µs, about 180 times as long as a typical compiled one.
    """
    if _SLOW not in note:
        return note
    times = float(f"{seconds_a_step / _TYPICAL:.2g}")
    took = f"A step took {seconds_a_step * 1e6:,.1f} µs"
    return f"{note}\n{took}, about {times:,.0f} times as long as a typical compiled one."


def randomness_note(user: Component) -> str:
    return (
        f"{user._title} draws random numbers of its own, so its runs do not repeat and its seeds "
        f"may not be independent; draw from {user._own_generator}"
    )


def unsaved_note(user: Component, why: str) -> str:
    return (
        f"{user._title} cannot be saved, because {why}. So an interrupted run starts again, and a "
        "longer run cannot go on from a shorter one."
    )


def notes_on(user: Component, reasons: Sequence[str]) -> list[str]:
    """Return the notes on a class. Only one that is left in Python can draw from `np.random`."""
    unseeded = bool(reasons) and not user._built_in() and _draws_globally(type(user))
    return ([randomness_note(user)] if unseeded else []) + slow_notes(user.kind, reasons)


@lru_cache(maxsize=256)
def _draws_globally(cls: type) -> bool:
    return draws_globally(LiveReach({cls.__name__: cls}, cls.__module__).functions)
