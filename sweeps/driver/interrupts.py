"""Turns the stop signals into a flag, so that the driver never stops during a write."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from cluster.machine.signals import stop_signals


class Interrupts:
    """Catches the signals until `release` is called. It is truthy once a stop is requested.

    Python lets only the main thread catch signals. On any other, only the `stop` event counts.
    """

    def __init__(self, stop: threading.Event | None) -> None:
        self._stop = stop
        self._caught = self._at_once = False
        self._previous = {}
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, *stop_signals()):
                # None is a handler that was not set from Python, and could not be put back.
                if signal.getsignal(number) is not None:
                    self._previous[number] = signal.signal(number, self._catch)

    def __bool__(self) -> bool:
        return self._caught or (self._stop is not None and self._stop.is_set())

    def check(self) -> None:
        """Raise KeyboardInterrupt if a stop has been asked for."""
        if self:
            raise KeyboardInterrupt

    @contextmanager
    def at_once(self) -> Iterator[None]:
        """Let a signal raise KeyboardInterrupt anywhere in this block, which writes no results."""
        self._at_once = True
        try:
            self.check()
            yield
        finally:
            self._at_once = False

    def release(self) -> None:
        """Put the caller's handlers back."""
        while self._previous:
            signal.signal(*self._previous.popitem())

    def _catch(self, _number: int, _frame: FrameType | None) -> None:
        self._caught = True
        if self._at_once:
            self._at_once = False
            raise KeyboardInterrupt
