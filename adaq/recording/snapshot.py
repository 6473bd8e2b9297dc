"""The copy of a run that a recording function is given."""

import copy
from functools import cached_property
from typing import Any

from adaq.base.task import RunTask
from adaq.engine.copying import independent
from adaq.runs.learner import Learner
from adaq.runs.run import Run


class Snapshot(Run):
    """A copy of a paused run. Each part is copied when it is first used, since most never are."""

    def __init__(self, run: Run) -> None:
        self._real, self.seed, self._memory_limit = run, run.seed, None
        self._curve, self._tally, self._progress = (a.copy() for a in run._own_arrays().values())
        self._seconds, self._timed_episodes, self._failed = 0.0, 0, False
        self._kernel = self._bound = None
        self._recorded = {}

    @cached_property
    def episodes(self) -> int:  # type: ignore[override]
        return self._real.episodes

    @cached_property
    def problem(self) -> Any:  # type: ignore[override]
        return independent(self._real.problem)

    @cached_property
    def agent(self) -> Any:  # type: ignore[override]
        return independent(self._real.agent)

    @cached_property
    def learner(self) -> Learner:  # type: ignore[override]
        learner = copy.copy(real := self._real.learner)
        learner.problem, learner.agent, learner._core = self.problem, self.agent, self._core
        learner._memory, learner._ended, learner._offered = None, real._ended.copy(), {}
        vars(learner).pop("_kernel", None)
        return learner

    @cached_property
    def _core(self) -> Any:
        return self._real._core.copy(self._task)

    @cached_property
    def _instance(self) -> Any:  # type: ignore[override]
        return self._real._instance.copy()

    @cached_property
    def _task(self) -> RunTask:
        return RunTask.of(self.problem, self._real.episodes)

    def _current(self, part: str) -> Any:
        return vars(self).get(part) or getattr(self._real, part)

    def _new_task(self) -> RunTask:
        return self._task

    @property
    def showed_budget(self) -> bool:
        """Whether K was read here, so that a run with another budget may give other values."""
        return "episodes" in vars(self) or hasattr(vars(self).get("_task"), "was_read")
