"""The jobs of a sweep as they run on a worker: a run, and the measuring of a problem."""

import time
from typing import Any

import adaq
from adaq.custom.code.locations import explain
from sweeps.execution.shipping import Packed, Parcel, unpack_agent, unpack_problem
from sweeps.store.packing import cut_curve, pack_curve, pack_state, unpack_state

_CHUNK_SECONDS = 0.1
_FIRST_CHUNK = 16
_GROWTH = 8


class Pacer:
    """Plays a run in chunks of about `seconds` each, since compiled code cannot be stopped."""

    def __init__(self, seconds: float = _CHUNK_SECONDS) -> None:
        self.spent = 0.0
        self._seconds, self._chunk = seconds, _FIRST_CHUNK

    def play(self, run: adaq.Run, until: int) -> None:
        """Play one chunk, which stops at the episode `until` at the latest."""
        began = time.perf_counter()
        run.advance(min(self._chunk, until - run.episode))
        took = time.perf_counter() - began
        self._chunk = max(1, int(self._chunk * min(_GROWTH, self._seconds / max(took, 1e-9))))
        self.spent += took


def _owner(problem: Packed, agent: Packed, episodes: int, seed: int, old: bool = False) -> str:
    """Names a run and its code in a saved state; if `old`, as adaq 0.1 did."""
    parcels = (Parcel(*packed) for packed in (problem, agent))
    models = [(p.kind, p.parameters, p.old_fingerprint if old else p.fingerprint) for p in parcels]
    return repr((*models, episodes, seed))


def resumed(
    problem: Packed, agent: Packed, episodes: int, seed: int, limit: int | None, state: bytes | None
) -> tuple[adaq.Run, float] | None:
    """The run in a saved state, and the seconds spent on it. None if the state does not fit."""
    for old in (False, True) if state is not None else ():
        if saved := unpack_state(_owner(problem, agent, episodes, seed, old), state or b""):
            models = unpack_problem(problem), unpack_agent(agent)
            try:
                return adaq.Run.restore(saved[1], *models, episodes, seed, limit), saved[0]
            except ValueError:
                return None
    return None


class RunTask:
    """One run, up to episode `until`."""

    def __init__(
        self,
        payload: tuple[tuple[Packed, Packed, int, int, int | None], int],
        state: bytes | None,
        memory: int,
    ) -> None:
        (problem, agent, episodes, self._until, limit), seed = payload
        self._owner = _owner(problem, agent, episodes, seed)
        self._notes: list[str] = []
        self._pacer = Pacer()
        try:
            if saved := resumed(problem, agent, episodes, seed, limit or memory, state):
                self._run, self._pacer.spent = saved
            else:
                models = unpack_problem(problem), unpack_agent(agent)
                self._run = adaq.Run(*models, episodes, seed, limit or memory)
        except Exception as error:  # A user's `setup` may raise anything.
            raise adaq.RunError(explain(error)) from error
        if state is not None and not saved:
            self._notes.append(
                "A saved state was damaged or came from other code, so its run starts again."
            )

    def advance(self, seconds: float) -> bool:
        """Play for about this long, and say whether the run has reached `until`."""
        stop = self._pacer.spent + seconds
        while self._run.episode < self._until:
            self._pacer.play(self._run, self._until)
            if self._pacer.spent >= stop:
                break
        return self._run.episode >= self._until

    def report(self) -> tuple[Any, ...]:
        """(notes, episode) while it runs.

        Then (notes, rows, seconds, state to go on from, whether the agent read the budget).
        """
        notes = (*self._notes, *self._run.notes)
        if self._run.episode < self._until:
            return notes, int(self._run.episode)
        rows = cut_curve(pack_curve(self._run.curve()), 0, self._until)
        state = self.save() if self._until < self._run.episodes else None
        return notes, rows, self._pacer.spent, state, self._run.read_budget

    def save(self) -> bytes | None:
        """The run's state, if it can be written down."""
        if not self._run.can_save:
            return None
        return pack_state(self._owner, self._pacer.spent, self._run.save())


class FactsTask:
    """What the analysis needs of a problem and cannot find without running its code."""

    def __init__(
        self, payload: tuple[Packed, tuple[int, ...]], state: bytes | None, memory: int
    ) -> None:
        model, self._budgets = payload
        self._problem = unpack_problem(model)
        self._facts: dict[str, Any] = {}
        self._notes: list[str] = []

    def advance(self, seconds: float) -> bool:
        """Measure everything. What cannot be measured is left out, with a note."""
        steps = [("the error of its regret", self._gap_error)]
        if self._budgets:
            steps.append(("its zooming dimension", self._zooming))
        for what, step in steps:
            try:
                step()
            except Exception as error:
                cause = explain(error)
                self._notes.append(f"{self._problem.kind}: {what} was not measured: {cause}")
        return True

    def report(self) -> tuple[Any, ...]:
        """(notes, facts)."""
        return tuple(self._notes), self._facts

    def save(self) -> None:
        """There is nothing to go on from."""

    def _gap_error(self) -> None:
        from adaq.custom.grid import finest_grid, points_per_axis

        if finest := finest_grid(self._problem):
            self._facts |= {"grid": points_per_axis(self._problem), "finest_grid": finest}
        self._facts["gap_error"] = float(self._problem.gap_error())

    def _zooming(self) -> None:
        from adaq.bound import regret_bound
        from adaq.zooming import measure_zooming
        from sweeps.measurements import zooming_facts

        zooming = measure_zooming(self._problem)
        self._facts |= zooming_facts(zooming)
        self._facts["bounds"] = {
            str(episodes): float(regret_bound(self._problem, zooming, episodes))
            for episodes in self._budgets
        }
