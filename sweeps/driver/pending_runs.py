"""The driver's record of unfinished runs: which submissions wait for each, and total progress."""

from __future__ import annotations

from collections import deque
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from numpy.typing import NDArray

from sweeps.driver.progress import Workload
from sweeps.plan import Group
from sweeps.store import Failure
from sweeps.store.packing import unpack_curve
from sweeps.worker.messages import Encoded


@dataclass(frozen=True)
class RunResult:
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
class Submission:
    """One call of `Session.submit`."""

    ticket: int
    group: Group
    until: int
    cost: float
    """Estimated seconds for one seed."""
    memory: int
    models: tuple[Encoded, Encoded]
    """The problem and the agent, packed once for all seeds."""
    turn: int = 0
    last_rows: dict[int, bytes] = field(default_factory=dict)
    """The row at `until` of each seed that is stored, and is played again to be recorded."""


@dataclass(slots=True)
class OpenRun:
    """A run that has been sent to the pool. Submissions that ask for the same run share it."""

    group: Group
    seed: int
    submissions: list[Submission]
    episode: int = 0

    def results(self, rows: bytes | None, failure: Failure | None = None) -> list[RunResult]:
        """Make a result for each submission that waits for this run."""
        return [RunResult(s.ticket, s.group, self.seed, rows, failure) for s in self.submissions]


class PendingRuns:
    """The runs that are waiting or open. An open run has a job in the pool, known by its key.

    Waiting runs are kept as ranges of seeds, and opened only shortly before they are needed, so
    that a large sweep takes little memory.
    """

    def __init__(self) -> None:
        self.total = Workload()
        self.done = Workload()
        self.open: dict[Hashable, OpenRun] = {}
        self.running: set[Hashable] = set()
        self._waiting: deque[tuple[Submission, Iterator[int]]] = deque()
        self._keys: dict[tuple[str, str, int, int], int] = {}
        self._last_key = 0

    def __len__(self) -> int:
        return self.total.runs - self.done.runs

    def add(self, submission: Submission, seeds: Sequence[int]) -> None:
        """Queue the seeds of a submission."""
        self._waiting.append((submission, iter(seeds)))
        self._count(self.total, submission, len(seeds), len(seeds) * submission.until)

    def start(self, limit: int) -> Iterator[tuple[int, Submission, int]]:
        """Open waiting runs until `limit` are open. Yield each one's key, submission and seed."""
        while self._waiting and len(self.open) < limit:
            submission, seeds = self._waiting[0]
            if (seed := next(seeds, None)) is None:
                self._waiting.popleft()
            elif key := self._keys.get(name := _name(submission, seed)):
                self.open[key].submissions.append(submission)
            else:
                # Keys are never used twice, so a late event of a cancelled job finds no run.
                key = self._keys[name] = self._last_key = self._last_key + 1
                self.open[key] = OpenRun(submission.group, int(seed), [submission])
                yield key, submission, int(seed)

    def advance(self, key: Hashable, episode: int) -> None:
        """Note how far a run has come."""
        run = self.open[key]
        self._count(self.done, run.submissions[0], 0, episode - run.episode)
        run.episode = episode
        self.running.add(key)

    def finish(self, key: Hashable) -> OpenRun:
        """Close a run that has finished or failed, and return it."""
        run = self._close(key)
        for submission in run.submissions:
            self._count(self.done, submission, 1, submission.until)
        return run

    def cancel(self, submission: Submission) -> list[Hashable]:
        """Forget a submission, and return the keys of the runs that nobody waits for now."""
        dropped = sum(1 for other, seeds in self._waiting if other is submission for _ in seeds)
        unwanted = []
        for key, run in list(self.open.items()):
            if submission in run.submissions:
                dropped += 1
                if len(run.submissions) == 1:
                    self._close(key)
                    unwanted.append(key)
                else:
                    run.submissions.remove(submission)
        self._count(self.total, submission, -dropped, -dropped * submission.until)
        return unwanted

    def _close(self, key: Hashable) -> OpenRun:
        self.advance(key, 0)
        self.running.discard(key)
        run = self.open.pop(key)
        del self._keys[_name(run.submissions[0], run.seed)]
        return run

    @staticmethod
    def _count(amount: Workload, submission: Submission, runs: int, episodes: int) -> None:
        amount.runs += runs
        amount.episodes += episodes
        amount.cost += submission.cost * episodes / submission.until


def _name(submission: Submission, seed: int) -> tuple[str, str, int, int]:
    return submission.group.config_id, submission.group.role, seed, submission.until
