"""The control messages between a pool and its relay. Jobs and events are in `jobs`."""

from collections.abc import Hashable
from dataclasses import dataclass


@dataclass(frozen=True)
class PoolSettings:
    """The first message to the relay."""

    address: str | None
    workers: int | None
    packages: tuple[str, ...]
    """Folders of the packages that workers need."""
    cwd: str | None
    """The working directory of local workers, so that relative paths resolve as in the owner."""
    save_every: float
    stall_seconds: float | None = None


@dataclass(frozen=True)
class Cancel:
    """Forget these jobs."""

    keys: tuple[Hashable, ...]


class Drain:
    """Start nothing more, and save what is running."""


class Drained:
    """The answer to `Drain`: every state has been sent."""


class Joining:
    """The relay has imported Ray, which can be slow. The time limit for joining starts now."""


class Connected:
    """Ray is up, or the cluster has been joined."""
