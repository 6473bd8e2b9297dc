"""Sharing work among copies of this process, which need not import anything again."""

import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor, wait
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import Any, TypeVar

T = TypeVar("T")
_MOST = 8  # Each copy takes memory of its own.
_STOPS = signal.SIGINT, signal.SIGTERM
_inherited: list[Callable[[], Any]] = []
"""In a copy, the tasks. They are never pickled."""


def _processes() -> int:
    # A copy is unsafe on macOS, and wherever another thread may hold a lock, as in a notebook.
    if sys.platform != "linux" or threading.active_count() > 1:
        return 1
    return min(len(os.sched_getaffinity(0)), _MOST)


@contextmanager
def _holding_signals() -> Iterator[None]:
    """Hold back the signals to stop. A new copy has its parent's handlers until it sets its own."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, _STOPS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _prepare_copy(
    tasks: Sequence[Callable[[], Any]], reading: Connection, writing: Connection
) -> None:
    """Have a copy end, with no message, once its parent has closed the pipe or died."""

    def watch() -> None:
        reading.poll(None)
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOPS)
    writing.close()
    threading.Thread(target=watch, daemon=True).start()
    _inherited.extend(tasks)


def _do(number: int) -> Any:
    return _inherited[number]()


def shared_out(tasks: Sequence[Callable[[], T]]) -> list[T | Exception]:
    """Return each task's result or error. A task must do no harm if it is done twice.

    What a copy fails to deliver is done again here, so errors are always this process's own.
    """
    futures: dict[int, Future[T]] = {}
    if (count := min(_processes(), len(tasks))) > 1:
        fork = multiprocessing.get_context("fork")
        reading, writing = fork.Pipe(duplex=False)
        with (
            suppress(OSError, RuntimeError, AssertionError),  # No process could be started.
            # Python warns of the libraries' own idle threads, which a copy never needs.
            warnings.catch_warnings(action="ignore", category=DeprecationWarning),
            ProcessPoolExecutor(count, fork, _prepare_copy, (tasks, reading, writing)) as pool,
            reading,
            writing,
        ):
            with _holding_signals():
                futures = {number: pool.submit(_do, number) for number in range(len(tasks))}
            wait(futures.values())
            pool.shutdown()

    def outcome(number: int) -> T | Exception:
        if (future := futures.get(number)) and not future.exception():
            return future.result()
        try:
            return tasks[number]()
        except Exception as error:
            return error

    return [outcome(number) for number in range(len(tasks))]
