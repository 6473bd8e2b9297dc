"""Sharing work among copies of this process, which need not import anything again."""

import os
import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import TypeVar

T = TypeVar("T")
_MOST = 8  # Each copy takes memory of its own.


def _processes() -> int:
    # A copy is unsafe on macOS, and wherever another thread may hold a lock, as in a notebook.
    if sys.platform != "linux" or threading.active_count() > 1:
        return 1
    return min(len(os.sched_getaffinity(0)), _MOST)


@contextmanager
def _copy_doing(tasks: dict[int, Callable[[], T]]) -> Iterator[Callable[[], dict[int, T]]]:
    """Start a copy of this process on the tasks. Yield a function that waits for its results."""
    reading, writing = os.pipe()
    with os.fdopen(reading, "rb") as answer:
        with os.fdopen(writing, "wb") as pipe:
            # Python warns of the libraries' own idle threads, which the copy never needs.
            with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
                child = os.fork()
            if not child:
                try:
                    answer.close()
                    pickle.dump({number: task() for number, task in tasks.items()}, pipe)
                    pipe.flush()
                finally:
                    os._exit(0)

        def results() -> dict[int, T]:
            with suppress(EOFError, pickle.UnpicklingError):
                return dict(pickle.load(answer))
            return {}

        try:
            yield results
        finally:
            with suppress(OSError):
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)


def shared_out(tasks: Sequence[Callable[[], T]]) -> list[T | Exception]:
    """Return each task's result or error. A task must do no harm if it is done twice.

    What a copy fails to deliver is done again here, so errors are always this process's own.
    """
    count = max(min(_processes(), len(tasks)), 1)
    outcomes: dict[int, T | Exception] = {}

    def do_here(numbers: range) -> None:
        for number in (number for number in numbers if number not in outcomes):
            try:
                outcomes[number] = tasks[number]()
            except Exception as error:
                outcomes[number] = error

    with ExitStack() as stack:
        copies = []
        with suppress(OSError):
            for first in range(1, count):
                share = {number: tasks[number] for number in range(first, len(tasks), count)}
                copies.append(stack.enter_context(_copy_doing(share)))
        do_here(range(0, len(tasks), count))
        for results in copies:
            outcomes |= results()
    do_here(range(len(tasks)))
    return [outcomes[number] for number in range(len(tasks))]
