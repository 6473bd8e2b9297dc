"""The driver's book of unfinished runs: who waits for each, and how far the whole has come."""

from __future__ import annotations

from collections import deque
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from numpy.typing import NDArray

from sweeps.execution.messages import Encoded
from sweeps.execution.progress import Amount
from sweeps.plan import Group
from sweeps.store import Failure
from sweeps.store.packing import unpack_curve


@dataclass(frozen=True)
class Result:
    """How one seed of a submitted group ended: with a curve, or with a failure."""

    ticket: int
    group: Group
    seed: int
    rows: bytes | None = field(default=None, repr=False)
    failure: Failure | None = None

    @cached_property
    def curve(self) -> dict[str, NDArray[Any]] | None:
        """Every row up to the episode that was asked for."""
        return None if self.rows is None else unpack_curve(self.rows)


@dataclass(frozen=True, eq=False)
class Order:
    """One call of `Session.submit`."""

    ticket: int
    group: Group
    until: int
    cost: float
    """Estimated seconds for one seed."""
    memory: int
    parcels: tuple[Encoded, Encoded]
    """The problem and the agent, packed once for all seeds."""


@dataclass(slots=True)
class OpenRun:
    """A run that the pool has been given. Orders for the same run share it."""

    group: Group
    seed: int
    orders: list[Order]
    episode: int = 0


class Ledger:
    """Runs wait here as ranges of seeds, and become jobs only shortly before they are needed."""

    def __init__(self) -> None:
        self.total = Amount()
        self.done = Amount()
        self.open: dict[Hashable, OpenRun] = {}
        self.running: set[Hashable] = set()
        self._waiting: deque[tuple[Order, Iterator[int]]] = deque()
        self._keys: dict[tuple[str, str, int, int], int] = {}
        self._last_key = 0

    def __len__(self) -> int:
        return self.total.runs - self.done.runs

    def add(self, order: Order, seeds: Sequence[int]) -> None:
        """Queue the seeds of an order."""
        self._waiting.append((order, iter(seeds)))
        self._count(self.total, order, len(seeds), len(seeds) * order.until)

    def start(self, limit: int) -> Iterator[tuple[int, Order, int]]:
        """Open waiting runs until `limit` are open. Yields a new key, the order and the seed."""
        while self._waiting and len(self.open) < limit:
            order, seeds = self._waiting[0]
            if (seed := next(seeds, None)) is None:
                self._waiting.popleft()
            elif key := self._keys.get(name := _name(order, seed)):
                self.open[key].orders.append(order)
            else:
                # Keys are never used twice, so a late event of a cancelled job finds no run.
                key = self._keys[name] = self._last_key = self._last_key + 1
                self.open[key] = OpenRun(order.group, int(seed), [order])
                yield key, order, int(seed)

    def advance(self, key: Hashable, episode: int) -> None:
        """Note how far a run has come."""
        run = self.open[key]
        self._count(self.done, run.orders[0], 0, episode - run.episode)
        run.episode = episode
        self.running.add(key)

    def finish(self, key: Hashable) -> OpenRun:
        """Close a run that has ended, well or badly."""
        run = self._close(key)
        for order in run.orders:
            self._count(self.done, order, 1, order.until)
        return run

    def cancel(self, order: Order) -> list[Hashable]:
        """Forget an order, and return the keys of the runs that nobody waits for now."""
        dropped = sum(1 for other, seeds in self._waiting if other is order for _ in seeds)
        unwanted = []
        for key, run in list(self.open.items()):
            if order in run.orders:
                dropped += 1
                if len(run.orders) == 1:
                    self._close(key)
                    unwanted.append(key)
                else:
                    run.orders.remove(order)
        self._count(self.total, order, -dropped, -dropped * order.until)
        return unwanted

    def _close(self, key: Hashable) -> OpenRun:
        self.advance(key, 0)
        self.running.discard(key)
        run = self.open.pop(key)
        del self._keys[_name(run.orders[0], run.seed)]
        return run

    @staticmethod
    def _count(amount: Amount, order: Order, runs: int, episodes: int) -> None:
        amount.add(runs, episodes, order.cost * episodes / order.until)


def _name(order: Order, seed: int) -> tuple[str, str, int, int]:
    return order.group.config_id, order.group.role, seed, order.until
