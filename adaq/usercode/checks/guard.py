"""The guard compares a user's compiled class with plain Python, over short stretches of a run."""

import time
from collections.abc import Callable

from adaq.compiler.runner import Runner
from adaq.compiler.shadow import Shadow
from adaq.runs.run import Run

STEPS = 100
_FIRST_DOUBLING = 128
# A run's stretches may take this many seconds, and this share of the run's own time.
_ALLOWANCE, _SHARE = 0.3, 0.02


class Guard:
    """Advances a run to the episode `until`. It watches the start, each doubling, and the end.

    Attributes:
        differences: For the "problem" or the "agent", where compiled code and Python first differ.
        seconds: The time spent on the stretches.
    """

    def __init__(self, run: Run, until: int, has_room: Callable[[], bool] = lambda: True) -> None:
        self._run, self._until, self._has_room = run, until, has_room
        self._length = max(1, STEPS // run.problem.horizon)
        doublings = (_FIRST_DOUBLING << i for i in range(until.bit_length()))
        starts = {run.episode, *doublings, until - self._length}
        self._starts = sorted((at for at in starts if run.episode <= at < until), reverse=True)
        self._shadows: dict[str, Shadow] = {}
        self._end = 0
        self.differences: dict[str, str] = {}
        self.seconds = self._played = 0.0

    @property
    def runners(self) -> dict[str, Runner]:
        """The run's classes that are compiled now."""
        both = {"agent": self._run._core, "problem": self._run._instance}
        runners = {side: getattr(each, "runner", None) for side, each in both.items()}
        return {side: runner for side, runner in runners.items() if runner and runner.image}

    def advance(self, episodes: int) -> None:
        """Play this many more episodes, or fewer where a stretch begins or ends."""
        run, began = self._run, time.perf_counter()
        if self._starts and self._starts[-1] <= run.episode and not self._shadows:
            self._starts.pop()
            if self.seconds <= _ALLOWANCE + _SHARE * self._played and self._has_room():
                self._begin()
        stop = self._end if self._shadows else self._starts[-1] if self._starts else self._until
        try:
            run.advance(min(episodes, max(stop - run.episode, 0)))
        finally:
            if run.episode >= stop or run._failed:
                self._finish()
        self._played += time.perf_counter() - began

    def _begin(self) -> None:
        run = self._run
        self._end = min(run.episode + self._length, self._until)
        self._shadows = {
            side: Shadow(runner, lambda: min(run.episode + 1, self._end))
            for side, runner in self.runners.items()
            if side not in self.differences
        }

    def _finish(self) -> None:
        while self._shadows:
            side, shadow = self._shadows.popitem()
            shadow.end()
            self.seconds += shadow.seconds
            if shadow.difference:
                how, episode = shadow.difference
                self.differences[side] = (
                    f"Compiled code and Python differ for {getattr(self._run, side).kind}, at "
                    f"episode {episode:,} of seed {self._run.seed}: {how}"
                )
