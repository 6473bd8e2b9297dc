"""Closing Gymnasium environments, which may hold processes, files or windows."""

import atexit
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_open: dict["Environment", Any] = {}


class Environment:
    """Holds an environment from its first use until `close`. A later use makes a new one.

    Each episode seeds it anew, so it carries nothing over. A copy therefore makes its own, and
    never shares a process or a file with the original.
    """

    def opened(self, make: Callable[[], Any]) -> Any:
        if self not in _open:
            _open[self] = make()
        return _open[self]

    def close(self) -> None:
        if self in _open:
            _open.pop(self).close()


@atexit.register
def close_environments(spared: Collection[Environment] = ()) -> None:
    """Close every other environment of this process, even if closing one of them fails."""
    with ExitStack() as stack:
        for each in _open.keys() - spared:
            stack.callback(each.close)


@contextmanager
def closing_environments() -> Iterator[None]:
    """Close the environments that are made in the block."""
    earlier = set(_open)
    try:
        yield
    finally:
        close_environments(earlier)
