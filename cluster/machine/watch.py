"""Measures a job's memory from the growth of its process, so that every allocation counts."""

import os
import time
from functools import cache

import psutil

from cluster.machine import limits

_EVERY = 0.02
"""Seconds between two readings, so that a short job pays only for the first."""
_SHORT = 0.1
"""A node is short of memory when less than this share of it is free."""
_process = cache(psutil.Process)  # Creating a Process is slower than reading its memory.


def held_bytes() -> int:
    """The resident memory of this process, excluding shared pages such as mapped files."""
    info = _process(os.getpid()).memory_info()
    return int(info.rss - getattr(info, "shared", 0))


class MemoryWatch:
    """Measures how far this process has grown since the watch was made.

    A `strict` limit always applies. Otherwise the limit is the job's share of its node, which it
    may exceed for as long as the node has free memory.
    """

    def __init__(self, limit: int, *, strict: bool) -> None:
        self._limit, self._strict = limit, strict
        self._first, self._grown = held_bytes(), 0
        self._read_after = time.monotonic() + _EVERY

    def excess(self) -> str | None:
        """Say why the job must stop, or return None if it may go on."""
        if (taken := self._taken()) <= self._limit:
            return None
        if self._strict:
            return f"it has taken over {_mb(taken)}, and its limit is {_mb(self._limit)}"
        node = limits.memory()
        if node.free > max(_SHORT * node.total, limits.PROCESS_BYTES):
            return None
        return (
            f"it has taken over {_mb(taken)}, its share of the node is {_mb(self._limit)}, and the "
            f"node's {_mb(node.total)} are nearly used up"
        )

    def has_room_for(self, copies: int) -> bool:
        """Whether the node can hold this many more copies of what the job has taken."""
        taken = self._taken()
        return taken == 0 or copies * taken < limits.memory().free

    def _taken(self) -> int:
        """A lower bound on the job's memory, since some of the growth may be the compiler's."""
        if time.monotonic() >= self._read_after:
            self._read_after = time.monotonic() + _EVERY
            self._grown = held_bytes() - self._first
        return max(0, self._grown - limits.PROCESS_BYTES)


def _mb(size: float) -> str:
    return f"{size / 1e6:,.0f} MB"
