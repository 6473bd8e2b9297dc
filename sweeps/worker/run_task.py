"""The worker's side of playing a run."""

import time
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import lru_cache, partial
from typing import Any

import adaq
from adaq.errors.locations import explain
from adaq.recording.recorder import Recorder, Row
from adaq.runs import archive
from adaq.usercode.checks.guard import Guard
from adaq.zooming.resolution import grid_slack
from cluster.machine.watch import MemoryWatch
from sweeps.store.final_states import worth_keeping
from sweeps.store.packing import (
    cut_curve,
    difference,
    pack_curve,
    pack_state,
    unpack_curve,
    unpack_state,
)
from sweeps.worker import messages
from sweeps.worker.messages import Encoded, RunRequest, decode, encode
from sweeps.worker.unpacking import (
    reads_so_far,
    unpack,
    unpack_function,
    unpack_pair,
    watching_reads,
)

_CHUNK_SECONDS = 0.1
_FIRST_CHUNK = 16
_GROWTH = 8
_COPIES_TO_SAVE = 4
"""About how many copies of a state exist at once, on its way to the driver."""
# A worker may spend this many seconds on the guard, and this share of the time that it plays.
_GUARD_SECONDS, _GUARD_SHARE = 0.3, 0.02
_UNUSABLE = "A saved state was damaged or came from other code or data, so its run starts again."
_TOO_LARGE = "A run is too large to save in the free memory. If it is stopped, that work is lost."


class ChunkPlayer:
    """Plays a run in chunks of episodes, sized to take about `seconds` each.

    Compiled code cannot be interrupted, so a run can be stopped or saved only between chunks.
    """

    def __init__(self, seconds: float = _CHUNK_SECONDS) -> None:
        self.spent = 0.0
        self._seconds, self._chunk = seconds, _FIRST_CHUNK
        self._first: tuple[float, int] | None = None

    def play(self, run: adaq.Run, until: int, guard: Guard | None = None) -> None:
        """Play one chunk, which stops at the episode `until` at the latest."""
        began, start = time.perf_counter(), run.episode
        (guard or run).advance(min(self._chunk, until - start))
        took, played = time.perf_counter() - began, run.episode - start
        if played == self._chunk or took > self._seconds:  # A chunk cut short tells nothing.
            self._chunk = max(1, int(played * min(_GROWTH, self._seconds / max(took, 1e-9))))
        self.spent += took
        self._first = self._first or (self.spent, run.episode)

    def worth(self, run: adaq.Run) -> float:
        """Estimate the seconds that playing this far takes, without the first chunk's compiling."""
        spent, episode = self._first or (self.spent, run.episode)
        return (self.spent - spent) * run.episode / max(run.episode - episode, 1)


class _GuardBudget:
    """Chooses which of a worker's runs are guarded, so that the guard takes a small share of time.

    A run is always guarded if it is longer than every guarded run of the same machine code.
    """

    def __init__(self) -> None:
        self.seconds = _GUARD_SECONDS
        self._reached: dict[Hashable, int] = {}

    def guard_for(self, run: adaq.Run, until: int, has_room: Callable[[], bool]) -> Guard | None:
        guard = Guard(run, until, has_room)
        programs = [runner.program for runner in guard.runners.values()]
        further = [program for program in programs if self._reached.get(program, 0) < until]
        self._reached |= dict.fromkeys(further, until)
        return guard if further or (programs and self.seconds > 0) else None


_guard_budget = _GuardBudget()


def _owner(request: RunRequest, final: bool = False) -> str:
    """Identify a run and the versions of its code and data, to mark its saved states.

    A `final` state serves any budget, so its mark names none.
    """
    codes = decode(request.problem), decode(request.agent)
    models = [(code.kind, code.parameters, code.version) for code in codes]
    return repr((*models, None if final else request.episodes, request.seed))


def _function(packed: Encoded) -> tuple[str, Any]:
    """Return a function's key, and the function, or else the error that loading it gave."""
    key = f"{decode(packed).kind} {decode(packed).version}"
    try:
        return key, unpack_function(packed)
    except Exception as error:
        return key, explain(error)


@lru_cache(maxsize=256)
def _slack_of(problem: Encoded, bins: tuple[int, ...], episodes: int | None) -> float | None:
    with suppress(Exception):  # A user's problem may fail on a point that no run has met.
        return grid_slack(unpack(problem, adaq.problem_class)._with_budget(episodes), bins)
    return None


class RunTask:
    """The `cluster.Task` that answers a `RunRequest`."""

    @watching_reads()
    def __init__(self, payload: Encoded, state: bytes | None, memory: int) -> None:
        request: RunRequest = decode(payload)
        self._request, self._until = request, request.until
        limit = request.memory_limit or memory
        self._notes: list[str] = []
        self._player = ChunkPlayer()
        try:
            # Unpack first, so that imported modules do not count as the run's memory.
            arguments = *unpack_pair(request.problem, request.agent), request.episodes, request.seed
            self._watch = MemoryWatch(limit, strict=request.memory_limit is not None)
            self._run = adaq.Run(*arguments, limit)
            has_room = partial(self._watch.has_room_for, 1)
            self._recorder = Recorder(dict(map(_function, request.record)), has_room)
            if unusable := state is not None and not self._resume(state):
                self._notes.append(_UNUSABLE)
            if unusable or not self._recorder.take_over(self._run):
                self._run, self._player = adaq.Run(*arguments, limit), ChunkPlayer()
                self._recorder.take_over(self._run)
        except Exception as error:  # A user's `setup` may raise anything.
            raise adaq.RunError(explain(error)) from error
        self._guard = _guard_budget.guard_for(self._run, self._until, has_room)

    def _resume(self, state: bytes) -> bool:
        """Resume from a state. If it is damaged or another run's, return False: discard the run."""
        run = self._run
        for final in (False, True):
            if saved := unpack_state(_owner(self._request, final), state):
                with suppress(ValueError):
                    run._extend(saved[1]) if final else run._restore(*archive.unpack(saved[1]))
                    self._player.spent = saved[0]
                    return True
        return False

    @watching_reads()
    def advance(self, seconds: float) -> bool:
        """Play for about this long, and say whether the run has reached `until`."""
        stop, guard = self._player.spent + seconds, self._guard
        while self._run.episode < self._until:
            before = self._player.spent, guard.seconds if guard else 0.0
            pause = self._recorder.next_stop(self._run, self._until)
            self._player.play(self._run, pause, guard)
            if self._request.record and self._run.episode == pause:
                began = time.perf_counter()
                self._recorder.record(self._run)
                self._player.spent += time.perf_counter() - began
            _guard_budget.seconds += _GUARD_SHARE * (self._player.spent - before[0])
            _guard_budget.seconds -= guard.seconds - before[1] if guard else 0.0
            if cause := self._watch.excess():
                raise adaq.RunError(f"out of memory at episode {self._run.episode}: {cause}")
            if self._player.spent >= stop:
                break
        return self._run.episode >= self._until

    def report(self) -> Encoded:
        """Return a `RunProgress` until the run has reached `until`, and then a `RunReport`."""
        notes = (*self._notes, *self._run.notes)
        seen = reads_so_far(), tuple(self._guard.differences.items() if self._guard else ())
        if self._run.episode < self._until:
            return encode(messages.RunProgress(notes, int(self._run.episode), *seen))
        rows = cut_curve(pack_curve(self._run.curve()), 0, self._until)
        state = self._final_state() if self._run.done else self.save()
        spent, read_budget = self._player.spent, self._run.read_budget
        found = self._recorded(rows), self._grid_slack(read_budget), *seen
        return encode(messages.RunReport(notes, rows, spent, state, read_budget, *found))

    def _grid_slack(self, read_budget: bool) -> float | None:
        """Measure the slack if it may explain a shortfall, or limit a fit across budgets."""
        run = self._run
        is_short = run._core.has_value and run._tally["short_steps"]
        if not (run._instance.has_gap and (is_short or read_budget)):
            return None
        bins = run._core.structure("_fixed_bins")() or run.agent._resolution(run.problem)
        episodes = run.episodes if run.problem._needs_budget else None
        return None if bins is None else _slack_of(self._request.problem, bins, episodes)

    def _recorded(self, curve: bytes) -> dict[str, list[tuple[Any, ...]]]:
        """Return the recorded rows. Those of a replay count only if it repeats the stored run."""
        found, stored = self._recorder.rows(self._run, self._until), self._request.last_row
        if stored and (how := difference(*map(unpack_curve, (stored, curve[-len(stored) :])))):
            failed = tuple(Row(self._until, None, None, f"the run does not repeat: it {how}"))
            found = {key: [failed] for key in found}
        return {key.rpartition(" ")[0]: rows for key, rows in found.items()}

    def save(self) -> bytes | None:
        """Return the run's state, or None if this run cannot be saved."""
        if not self._can_save():
            return None
        return pack_state(_owner(self._request), self._player.spent, self._run.save())

    def _can_save(self) -> bool:
        if not self._watch.has_room_for(_COPIES_TO_SAVE):
            if _TOO_LARGE not in self._notes:
                self._notes.append(_TOO_LARGE)
            return False
        # A state does not hold the guard's findings, so resuming from it would lose them.
        return self._run.can_save and not (self._guard and self._guard.differences)

    def _final_state(self) -> bytes | None:
        run, seconds = self._run, self._player.worth(self._run)
        wanted = self._request.keep_final and run._ignores_budget and worth_keeping(seconds)
        if not (
            wanted and self._can_save() and worth_keeping(seconds, len(state := self._run.save()))
        ):
            return None
        return pack_state(_owner(self._request, final=True), 0.0, state)
