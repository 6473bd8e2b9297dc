"""What passes between a pool and its relay, besides jobs one way and events the other."""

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
    """Where local workers run, so that a relative path means what it does to the owner."""
    save_every: float


@dataclass(frozen=True)
class Cancel:
    """Forget these jobs."""

    keys: tuple[Hashable, ...]


class Drain:
    """Start nothing more, and save what is running."""


class Drained:
    """The answer to `Drain`: every state has been sent."""


class Joining:
    """Ray is imported, which can be slow, and the time allowed for joining a cluster begins."""


class Connected:
    """Ray is up, or the cluster has been joined."""
