"""The jobs that a pool is given, and the events that it reports to its owner."""

import contextlib
from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

STALLED_SECONDS = 10.0
"""A job that has made no progress for this long is said to have stalled."""


class ClusterError(RuntimeError):
    """The pool cannot continue. The message names the cause."""


class JoinError(ClusterError):
    """The cluster at the given address cannot be joined."""


@dataclass(frozen=True, slots=True)
class Job:
    """A piece of work that may be started more than once, so it must have no side effects."""

    key: Hashable
    """Names the job in events. No two unfinished jobs may share it."""
    entry: str
    """`module:function`. A worker calls it with (payload, state, memory) and gets a `Task`."""
    payload: Any
    """Built-in types only: it passes through the relay, which imports none of the owner's code."""
    seconds: float = 1.0
    """A rough cost. Long jobs start first, and short ones are sent in batches."""
    memory: int = 0
    """A rough peak in bytes. Jobs wait for a node that has room."""
    state_file: str | None = None
    """Where the owner keeps the latest `Saved` state. Every start reads it, if it is there."""
    first_state_file: str | None = None
    """A state to start from while `state_file` is not there."""
    turn: int = 0
    """A priority: jobs with a lower value start first, however short they are."""

    def read_state(self) -> bytes | None:
        """Return the state to start from, if there is one."""
        for file in filter(None, (self.state_file, self.first_state_file)):
            with contextlib.suppress(OSError):
                return Path(file).read_bytes()
        return None


class Task(Protocol):
    """A started job, as it lives on a worker."""

    def advance(self, seconds: float) -> bool:
        """Work for about this long, and say whether the job is finished."""

    def report(self) -> Any:
        """The result if the job is finished, and its progress if not. Built-in types only."""

    def save(self) -> bytes | None:
        """A state to start again from, or None if the job can only restart from scratch."""


@dataclass(frozen=True, slots=True)
class Finished:
    """The job's last event, with its result."""

    key: Hashable
    report: Any


@dataclass(frozen=True, slots=True)
class Failed:
    """The job's last event: it raised, it stalled, or it lost its worker too often."""

    key: Hashable
    cause: str
    trace: str = ""


@dataclass(frozen=True, slots=True)
class Progress:
    """The job is running."""

    key: Hashable
    report: Any


@dataclass(frozen=True, slots=True)
class Late:
    """The job's report is overdue. It has made no progress for `quiet` seconds, at `place`."""

    key: Hashable
    quiet: float
    place: str


@dataclass(frozen=True, slots=True)
class Saved:
    """A state for the owner to write, atomically, to the job's `state_file`."""

    key: Hashable
    state: bytes


@dataclass(frozen=True, slots=True)
class Lost:
    """A worker died. Its jobs are queued again, unless a `Failed` follows."""

    keys: tuple[Hashable, ...]
    cause: str


@dataclass(frozen=True, slots=True)
class Printed:
    """What jobs wrote to standard output or standard error."""

    text: str


@dataclass(frozen=True, slots=True)
class Workers:
    """The number of live workers has changed."""

    count: int


Event = Finished | Failed | Progress | Late | Saved | Lost | Printed | Workers
