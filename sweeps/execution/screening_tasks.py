"""The jobs of `screening` as they run on a worker. Each reports a dict."""

import contextlib
import io
import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

import adaq
from adaq.custom.checks import findings
from adaq.custom.checks.repeats import Trial
from adaq.custom.code.locations import explain
from sweeps.execution.shipping import Packed, unpack_agent, unpack_problem
from sweeps.execution.worker import Pacer, resumed
from sweeps.store.packing import MEASURES, unpack_curve

# Sums may differ in their last bits from one processor to another.
_TOLERANCE = 1e-9


class _Task:
    """Works through `_work`, which pauses now and then and fills in `_report`."""

    def __init__(self, payload: tuple[Any, ...], state: bytes | None, memory: int) -> None:
        self._report: dict[str, Any] = {}
        self._state = state
        self._steps = self._work(*payload)

    def _work(self, *payload: Any) -> Iterator[None]:
        raise NotImplementedError

    def advance(self, seconds: float) -> bool:
        deadline, quiet = time.monotonic() + seconds, io.StringIO()
        # What the user's code prints will be seen when it runs.
        with contextlib.redirect_stdout(quiet), contextlib.redirect_stderr(quiet):
            return all(time.monotonic() < deadline for _ in self._steps)

    def report(self) -> dict[str, Any]:
        return self._report

    def save(self) -> None:
        """There is nothing to go on from."""


class CheckTask(_Task):
    """The checks of one problem, or of one agent on it."""

    def _work(
        self, problem: Packed, agent: Packed | None, episodes: int, seed: int, seconds: float
    ) -> Iterator[None]:
        models = unpack_problem(problem), unpack_agent(agent) if agent else None
        trial = Trial(*models, episodes, seed)
        self._report = vars(findings.check(trial, seconds)) | {"error": None}
        yield


class ReplayTask(_Task):
    """Plays a stored run again, for about `seconds` or else to its end, and compares the rows.

    With no `rows`, they are those in the job's saved state.
    """

    def _work(
        self,
        packed_problem: Packed,
        packed_agent: Packed,
        episodes: int,
        seed: int,
        rows: bytes | None,
        seconds: float | None,
    ) -> Iterator[None]:
        problem, agent = unpack_problem(packed_problem), unpack_agent(packed_agent)
        if rows is not None:
            stored = unpack_curve(rows)
        elif saved := resumed(packed_problem, packed_agent, episodes, seed, None, self._state):
            stored = saved[0].curve()
        else:
            return
        first = None
        try:
            for form in problem._as_stored():
                run = adaq.Run(form, agent, episodes, seed)
                yield from _replay(run, stored, seconds or math.inf)
                if not _difference(stored, run.curve()):
                    return
                first = first or run
        except Exception as error:
            self._report = {"failure": f"seed {seed} now fails: {explain(error)}"}
            return
        assert first is not None
        again = adaq.Run(problem, agent, episodes, seed)
        yield from _replay(again, first.curve(), math.inf)
        self._report = {
            "difference": f"seed {seed} {_difference(stored, first.curve())}",
            "repeats": not _difference(first.curve(), again.curve()),
        }


def _replay(run: adaq.Run, stored: dict[str, Any], seconds: float) -> Iterator[None]:
    """Play until the stored rows end or time is up. With no time limit, stop at a difference."""
    until, pacer = int(stored["episode"].max(initial=0)), Pacer(min(seconds / 4, 0.1))
    run.advance(min(until, 1))  # This compiles the loop, and is not timed.
    while run.episode < until and pacer.spent < seconds:
        pacer.play(run, until)
        if seconds == math.inf and _difference(stored, run.curve()):
            return
        yield


def _difference(stored: dict[str, Any], now: dict[str, Any]) -> str | None:
    """Describe the first row in which two curves differ, as far as both go."""
    count = min(len(stored["episode"]), len(now["episode"]))
    old, new = (np.array([curve[name][:count] for name in MEASURES]) for curve in (stored, now))
    apart = ~np.isclose(new, old, rtol=_TOLERANCE, atol=_TOLERANCE, equal_nan=True)
    for row, column in np.argwhere(apart.T)[:1]:
        return (
            f"had {MEASURES[column]} {old[column, row]:.10g} at episode "
            f"{stored['episode'][row]:,}, and now has {new[column, row]:.10g}"
        )
    return None
