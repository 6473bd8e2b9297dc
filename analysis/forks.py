"""Sharing work among copies of this process, which need not import anything again."""

import multiprocessing
import os
import sys
import threading
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar

T = TypeVar("T")
_MOST = 8  # Each copy takes memory of its own.
_inherited: list[Callable[[], Any]] = []
"""In a copy, the tasks. They are never pickled."""


def _processes() -> int:
    # A copy is unsafe on macOS, and wherever another thread may hold a lock, as in a notebook.
    if sys.platform != "linux" or threading.active_count() > 1:
        return 1
    return min(len(os.sched_getaffinity(0)), _MOST)


def _do(number: int) -> Any:
    return _inherited[number]()


def shared_out(tasks: Sequence[Callable[[], T]]) -> list[T | Exception]:
    """Return each task's result or error. A task must do no harm if it is done twice.

    What a copy fails to deliver is done again here, so errors are always this process's own.
    """
    futures: dict[int, Future[T]] = {}
    if (count := min(_processes(), len(tasks))) > 1:
        fork = multiprocessing.get_context("fork")
        with (
            suppress(OSError, RuntimeError, AssertionError),  # No process could be started.
            # Python warns of the libraries' own idle threads, which a copy never needs.
            warnings.catch_warnings(action="ignore", category=DeprecationWarning),
            ProcessPoolExecutor(count, fork, _inherited.extend, (tasks,)) as pool,
        ):
            futures = {number: pool.submit(_do, number) for number in range(len(tasks))}

    def outcome(number: int) -> T | Exception:
        if (future := futures.get(number)) and not future.exception():
            return future.result()
        try:
            return tasks[number]()
        except Exception as error:
            return error

    return [outcome(number) for number in range(len(tasks))]
