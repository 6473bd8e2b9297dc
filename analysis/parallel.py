"""Runs tasks in a pool of forked processes, which need not import anything again.

Pools that start new interpreters would spend longer on imports than a small report takes to draw.
"""

import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ProcessPoolExecutor, wait
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any, TypeVar

T = TypeVar("T")
_MOST_PROCESSES = 8  # More would use too much memory.
_STOP_SIGNALS = signal.SIGINT, signal.SIGTERM
_inherited: list[Callable[[], Any]] = []
"""The tasks, in a child process. They are never pickled."""


def _processes(workers: int | None) -> int:
    # `fork` is unsafe on macOS, and wherever another thread may hold a lock, as in a notebook.
    if sys.platform != "linux" or threading.active_count() > 1:
        return 1
    return min(len(os.sched_getaffinity(0)), workers or _MOST_PROCESSES, _MOST_PROCESSES)


def _prepare_child(
    tasks: Sequence[Callable[[], Any]], reading: Connection, writing: Connection
) -> None:
    """Make a child exit silently once its parent has closed the pipe or died."""

    def watch() -> None:
        reading.poll(None)
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOP_SIGNALS)
    writing.close()
    threading.Thread(target=watch, daemon=True).start()
    _inherited.extend(tasks)


def _run(number: int) -> Any:
    return _inherited[number]()


def run_all(tasks: Sequence[Callable[[], T]], workers: int | None) -> list[T | Exception]:
    """Return each task's result or error, from at most `workers` processes. None sets no limit.

    A task that fails in a child is run again in this process, so it must be safe to repeat.
    """
    futures: dict[int, Future[T]] = {}
    if (count := min(_processes(workers), len(tasks))) > 1:
        fork = multiprocessing.get_context("fork")
        reading, writing = fork.Pipe(duplex=False)
        with (
            suppress(OSError, RuntimeError, AssertionError),  # No process could be started.
            # `fork` warns if libraries have idle threads, but a child never needs those.
            warnings.catch_warnings(action="ignore", category=DeprecationWarning),
            ProcessPoolExecutor(count, fork, _prepare_child, (tasks, reading, writing)) as pool,
            reading,
            writing,
        ):
            # A child has its parent's signal handlers until it sets its own, so block the signals.
            before = signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)
            try:
                futures = {number: pool.submit(_run, number) for number in range(len(tasks))}
            finally:
                signal.pthread_sigmask(signal.SIG_SETMASK, before)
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
