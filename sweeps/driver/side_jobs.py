"""Worker jobs other than runs, such as checks. Each calls one function, and returns its result."""

from collections.abc import Callable
from enum import Enum
from typing import Any, NamedTuple


class Purpose(Enum):
    """What a side job is for. The value names such a job to the user."""

    CHECK = "a check of your code"
    MEASUREMENT = "the measuring of a problem"
    PICTURE = "the replay for a figure"


class SideJob(NamedTuple):
    call: Callable[[], Any]
    """What the worker is to call: a `functools.partial` of a function in `worker.calls`."""
    take: Callable[[Any], None]
    """The driver's callback. It gets the call's result, or else its `cluster.Failed` event."""
