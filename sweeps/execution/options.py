"""The options of a session, checked before anything is written or started."""

import os

import adaq
import cluster


def check_options(workers: int | None, memory_limit: int | None, save_every: float) -> None:
    """Raise InputError for a value that is out of range."""
    if workers is not None and (not isinstance(workers, int) or workers < 1):
        raise adaq.InputError(f"workers must be a whole number, at least 1, got {workers!r}")
    if memory_limit is not None and not memory_limit > 0:
        raise adaq.InputError(f"memory_limit must be above 0, got {memory_limit!r}")
    if not save_every >= 0:
        raise adaq.InputError(f"save_every must be at least 0, got {save_every!r}")


def cluster_address(given: str | None) -> str | None:
    """The cluster to join, or None for a private Ray."""
    address = (given or os.environ.get("RAY_ADDRESS", "")).strip()
    if address in ("", "local"):
        return None
    try:
        cluster.parse_address(address)
    except cluster.JoinError as error:
        origin = "" if given else " (it comes from RAY_ADDRESS; `--address local` ignores that)"
        raise adaq.InputError(f"{error}{origin}") from None
    return address
