"""Calls the recorded functions at a run's checkpoints, and collects what they return."""

import math
import random
from collections.abc import Callable, Iterator, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from adaq.base.text import plain
from adaq.errors import InputError
from adaq.errors.locations import explain
from adaq.recording.functions import Function
from adaq.recording.snapshot import Snapshot
from adaq.runs.run import Run, _checkpoints
from adaq.usercode.checks.repeats import restoring
from adaq.usercode.source.live_reach import LiveReach

_LONGEST_NOTE = 400


class Row(NamedTuple):
    """One value. A call that gives none has one row without a quantity. `note` says what failed."""

    episode: int
    quantity: str | None
    value: float | None
    note: str | None = None


class Recorder:
    """Records one run. Its values are part of the run's saved state, so they survive a pause.

    `functions` are by kind and version. For one that could not be loaded, give the error's text.
    """

    def __init__(
        self, functions: Mapping[str, Function | str], has_room: Callable[[], bool]
    ) -> None:
        self._functions, self._has_room = functions, has_room
        self._reached: list[LiveReach] | None = None

    def take_over(self, run: Run) -> bool:
        """Begin with this run. Return False if it has passed a checkpoint that was not recorded."""
        passed = set(_checkpoints(run.episodes)[: int(run._progress["rows"])].tolist())
        saved, run._recorded = run._recorded, {}
        for key in self._functions:
            entry = saved.get(key, {"rows": [], "budget": None})
            rows = [row for row in entry["rows"] if row[0] in passed]
            if {row[0] for row in rows} != passed or entry["budget"] not in (None, run.episodes):
                return False
            run._recorded[key] = {"rows": rows, "budget": entry["budget"]}
        return True

    def next_stop(self, run: Run, until: int) -> int:
        """Return the episode at which the run must next pause: a checkpoint, or `until`."""
        if not self._functions:
            return until
        return min(int(_checkpoints(run.episodes)[int(run._progress["rows"])]), until)

    def record(self, run: Run) -> None:
        """Call each function. The run must have just reached a checkpoint."""
        for key, function in self._functions.items():
            entry = run._recorded[key]
            try:
                if isinstance(function, str):
                    raise InputError(function)
                rows = list(rows_of(run.episode, function.name, self._call(function, run, entry)))
            except (Exception, SystemExit) as error:
                rows = [Row(run.episode, None, None, plain(explain(error))[:_LONGEST_NOTE])]
            entry["rows"] += map(tuple, rows or [Row(run.episode, None, None)])

    def rows(self, run: Run, until: int) -> dict[str, list[tuple[Any, ...]]]:
        """Return each function's rows up to an episode, by its key."""
        entries = run._recorded.items()
        return {key: [tuple(r) for r in entry["rows"] if r[0] <= until] for key, entry in entries}

    def _call(self, function: Function, run: Run, entry: dict[str, Any]) -> Any:
        if not self._has_room():
            raise MemoryError("the run is too large to copy in the free memory")
        if function.is_built_in and not (run.agent._custom or run.problem._custom):
            return function.call(run)
        # A copy of the run still shares its classes' attributes, its modules and `np.random`.
        self._reached = self._reached or [LiveReach(*m._roots()) for m in (run.problem, run.agent)]
        with restoring(self._reached):
            np.random.seed([run.seed % 2**32, run.seed >> 32 & 2**32 - 1, run.episode % 2**32])  # noqa: NPY002
            random.seed(run.episode << 64 | run.seed)
            try:
                return function.call(snapshot := Snapshot(run))
            finally:
                entry["budget"] = run.episodes if snapshot.showed_budget else entry["budget"]


def rows_of(episode: int, name: str, returned: Any) -> Iterator[Row]:
    """Read what the function of this name has returned."""
    if not isinstance(returned, Mapping):
        row = _row(episode, name, returned, "it must return a number or a dict of numbers")
        yield row._replace(quantity=None) if row.value is None else row
        return
    for key, value in returned.items():
        if isinstance(key, str) and key.isprintable() and key.strip():
            yield _row(episode, str(key), value, f"its {key!r} must be a number")
        else:
            yield Row(episode, None, None, f"each key of its dict must be a name, got {key!r:.60}")


def _row(episode: int, quantity: str, value: Any, rule: str) -> Row:
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    if value is not None and not isinstance(value, Real):
        shown = plain(" ".join(repr(value).split()))[:60]
        return Row(episode, quantity, None, f"{rule}, got the {type(value).__name__} {shown}")
    return Row(episode, quantity, None if value is None or math.isnan(value) else float(value))
