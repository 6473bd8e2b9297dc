"""A run: one problem, agent, budget and seed, played in chunks of any size."""

import time
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from adaq.algorithms.agent import Agent
from adaq.base.task import RunTask
from adaq.engine import loop
from adaq.engine.jit import Ints
from adaq.engine.kernel import Kernel, raising
from adaq.engine.memory import Scratch
from adaq.errors import InputError, RunError
from adaq.errors.locations import at, defined_at, explain
from adaq.mdps.problem import Problem
from adaq.runs import archive
from adaq.runs.drawn import DrawnProblem
from adaq.runs.learner import Learner, whole_number
from adaq.usercode.agents.adapter import Custom
from adaq.usercode.notes import warn_once, with_measured_speed

Curve = dict[str, NDArray[Any]]
_PER_DOUBLING = 8
# Compiled code cannot be interrupted, so it hands control back after about this many steps.
_STEPS_PER_CALL = 1 << 18


@lru_cache(maxsize=64)
def _checkpoints(episodes: int) -> Ints:
    grid = np.rint(2.0 ** (np.arange(_PER_DOUBLING * episodes.bit_length()) / _PER_DOUBLING))
    return np.unique(np.append(grid[grid < episodes].astype(np.int64), episodes))


def checkpoints(episodes: int) -> Ints:
    """Return the episodes at which a run is recorded: 8 per doubling, and the last.

    >>> checkpoints(20).tolist()
    [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 15, 16, 17, 19, 20]
    """
    return _checkpoints(whole_number(episodes, "episodes", 1)).copy()


def depends_on_budget(problem: Problem, agent: Agent) -> bool:
    """Whether it is known beforehand that the problem or the agent depends on K."""
    return problem._needs_budget or agent._needs_budget(problem)


class Run:
    """A run in progress. Its result depends on its four arguments alone.

    A run whose agent grows past `memory_limit` bytes stops with a RunError.
    """

    _learns = True
    _trained: tuple[int, Any] | None = None
    _drawn: tuple[int, DrawnProblem] | None = None

    def __init__(
        self,
        problem: Problem,
        agent: Agent,
        episodes: int,
        seed: int = 0,
        memory_limit: int | None = None,
    ) -> None:
        self.learner = Learner(problem, agent, episodes, seed)
        self.problem, self.agent = problem, agent
        self.episodes, self.seed = self.learner.episodes, self.learner.seed
        self._memory_limit = memory_limit
        self._core = self.learner._core
        self._instance = self.problem._with_budget(self.episodes).instance(self.seed)
        self._seconds, self._timed_episodes = 0.0, 0
        self._curve = np.zeros(len(_checkpoints(self.episodes)), loop.TALLY)
        self._tally = np.zeros((), loop.TALLY)
        self._progress = np.zeros((), loop.PROGRESS)
        self._kernel: Kernel | None = None
        self._bound: Any = None
        self._failed = False
        self._recorded: dict[str, Any] = {}  # See `recording.recorder`.
        warn_once(self._instance.notes)

    @property
    def episode(self) -> int:
        """How many episodes have been played."""
        return int(self._tally["episode"])

    @property
    def done(self) -> bool:
        return self.episode == self.episodes

    @property
    def trained(self) -> Any:
        """The agent as it now stands, with what it has learned. It is a copy, free to change.

        >>> import adaq
        >>> run = Run(adaq.Ridge(), adaq.Inheriting(), 1000)
        >>> run.advance(10)
        >>> run.trained.partition.cells()["depth"].tolist()[:5]
        [0, 1, 1, 1, 1]
        """
        if self._trained is None or self._trained[0] != self.episode:
            self._trained = self.episode, self._current("_core").trained(self._new_task())
        return self._trained[1]

    @property
    def instance(self) -> DrawnProblem:
        """The problem as this seed drew it, in its own units. It is a copy too."""
        if self._drawn is None or self._drawn[0] != self.episode:
            self._drawn = (
                self.episode,
                DrawnProblem(self.problem, self._current("_instance").copy()),
            )
        return self._drawn[1]

    def _current(self, part: str) -> Any:
        """Return `_core` or `_instance`, only to be copied."""
        return getattr(self, part)

    def _new_task(self) -> RunTask:
        return RunTask.of(self.problem, self.episodes)

    @property
    def _users_agent(self) -> Custom | None:
        return self._core if isinstance(self._core, Custom) else None

    @property
    def can_save(self) -> bool:
        """False if a user's class keeps state that cannot be saved without pickle."""
        return bool(self._core.can_save) and self._instance.can_save

    @property
    def notes(self) -> list[str]:
        """What the user should be told once, such as why their class runs uncompiled."""
        notes = self._notes()
        steps = self._timed_episodes * self.problem.horizon
        return [with_measured_speed(n, self._seconds / steps) for n in notes] if steps else notes

    def _notes(self) -> list[str]:
        return [*self._instance.notes, *self._core.notes]

    @property
    def read_budget(self) -> bool:
        """Whether an agent of your own has read `task.episodes` so far."""
        return bool(self._core.read_budget)

    def advance(self, episodes: int | None = None) -> None:
        """Play up to this many more episodes; by default, all that are left."""
        if self._failed:
            raise RunError("this run stopped in the middle of an episode, and cannot go on")
        more = self.episodes if episodes is None else whole_number(episodes, "episodes", 0)
        stop = min(self.episode + more, self.episodes)
        chunk = max(1, _STEPS_PER_CALL // self.problem.horizon)
        status = loop.DONE
        try:
            while self.episode < stop or status != loop.DONE:
                status = self._play(min(stop, self.episode + chunk))
                if status == loop.NEEDS_ROOM:
                    self.learner._grow()
                warn_once(self._notes())
        finally:
            if self.done or self._failed:
                self._instance.close()

    def _play(self, stop: int) -> int:
        self._check_size()
        kernel = self._bind()
        self._progress["status"] = -1
        began, before = time.perf_counter(), self.episode
        try:
            with raising():
                kernel(self._check_model(stop) if self._instance.checks_model else stop)
        except Exception as error:
            self._failed = True
            raise RunError(f"{self._place()}: {explain(error)}") from error
        except BaseException:
            self._failed = self._progress["status"] not in (loop.DONE, loop.NEEDS_ROOM)
            raise
        self._seconds += time.perf_counter() - began
        self._timed_episodes += self.episode - before
        status = int(self._progress["status"])
        if status in (loop.DONE, loop.NEEDS_ROOM):
            return status
        self._failed = True
        if status == loop.BAD_ACTION:
            action = self._instance.buffers.action.tolist()
            place = defined_at(self._users_agent.plain.user.act) if self._users_agent else ""
            cause = f"the action must lie in the unit cube, got {action}{at(place)}"
        else:
            cause = self._instance.explain(start=status == loop.BAD_START)
        raise RunError(f"{self._place()}: {cause}")

    def _check_model(self, stop: int) -> int:
        """Check the model if a checkpoint's episode comes next, and return where to pause."""
        points = _checkpoints(self.episodes)
        if self.episode + 1 in points:
            self._instance.check_model(self.episode)
        return int(np.min(points[points > self.episode + 1] - 1, initial=stop))

    def _place(self) -> str:
        if self._users_agent and (call := self._users_agent.failed_call()):
            return f"episode {self.episode + 1 - call[1]}, stage {call[0]}"
        return f"episode {self.episode + 1}, stage {int(self._progress['stage'])}"

    def _bind(self) -> Kernel:
        """Return the loop's kernel, bound again if the agent's memory has moved."""
        if self._kernel is None or self._bound is not self._core.memory:
            self._bound = self._core.memory
            adversarial = self.problem._candidates > 1
            dynamics, problem = self._instance.dynamics()
            state = Scratch(self.problem.state_dim)
            memory = loop.Loop(
                self._bound,
                self._core.draws,
                problem,
                (state, state),
                self.problem.horizon,
                self.problem._candidates,
                _checkpoints(self.episodes),
                self._curve,
                self._tally,
                self._progress,
                self.learner._ended,
                self._instance.buffers.action,
                int(self._learns),
            )
            body = loop.episode_loop(dynamics, adversarial)
            self._kernel = Kernel(body, memory)
        return self._kernel

    def _check_size(self) -> None:
        if self._memory_limit is not None:
            size = self._core.size()
            if size > self._memory_limit:
                raise RunError(
                    f"out of memory at episode {self.episode}: the agent needs {size:,} bytes, "
                    f"and its limit is {self._memory_limit:,}"
                )

    def curve(self) -> Curve:
        """Return the columns of the checkpoints passed so far. Unknown values are NaN."""
        rows = self._curve[: int(self._progress["rows"])]
        curve = {name: rows[name].copy() for name in loop.TALLY.names or ()}
        low, high = self.problem.reward_range
        for name in ("regret", "realized_regret", "reward", "shortfall"):
            curve[name] *= high - low
        curve["reward"] += float(low) * self.problem.horizon * curve["episode"]
        if not self._instance.has_gap:
            curve["regret"][:] = curve["realized_regret"][:] = np.nan
        if not (self._instance.has_gap and self._core.has_value):
            curve["shortfall"][:] = curve["short_steps"][:] = np.nan
        return curve

    def _own_arrays(self) -> dict[str, NDArray[Any]]:
        return {"curve": self._curve, "tally": self._tally, "progress": self._progress}

    def save(self) -> bytes:
        """Return the state from which `Run.restore` resumes, bit for bit."""
        if self._failed:
            raise RunError("this run stopped in the middle of an episode, and cannot be saved")
        arrays = self._own_arrays() | self._core.save() | self._instance.save()
        more = {"recorded": self._recorded} if self._recorded else {}
        return self.learner._pack(arrays, **more)

    @classmethod
    def restore(
        cls,
        data: bytes,
        problem: Problem,
        agent: Agent,
        episodes: int,
        seed: int = 0,
        memory_limit: int | None = None,
    ) -> Self:
        """Rebuild a saved run. Raises InputError if `data` is damaged or is another run's."""
        run = cls(problem, agent, episodes, seed, memory_limit)
        run._restore(*archive.unpack(data))
        return run

    @property
    def _ignores_budget(self) -> bool:
        """Whether the run so far is also the start of a run with any larger budget."""
        return not (depends_on_budget(self.problem, self.agent) or self.read_budget)

    def _extend(self, data: bytes) -> None:
        """Resume from the state of a run that differs only in having a smaller budget."""
        header, arrays = archive.unpack(data)
        if not (self._ignores_budget and header["episodes"] <= self.episodes):
            raise InputError(f"a run of {header['episodes']} episodes is not the start of this one")
        # The shorter run also recorded its last episode, which this one may not record.
        rows = arrays["curve"][np.isin(arrays["curve"]["episode"], _checkpoints(self.episodes))]
        self._curve[: len(rows)] = rows
        self._restore(header | {"episodes": self.episodes}, arrays | {"curve": self._curve})
        self._progress["rows"] = len(rows)

    def _restore(self, header: dict[str, Any], arrays: dict[str, NDArray[Any]]) -> None:
        self.learner._restore(header, arrays)
        if "curve" not in arrays:
            raise InputError("this is a saved agent and not a saved run; use Learner.load")
        self._instance.restore(arrays)
        self._recorded = header.get("recorded", {})
        for name, array in self._own_arrays().items():
            array[...] = arrays[name]


def simulate(problem: Problem, agent: Agent, episodes: int, seed: int = 0) -> Curve:
    """Play one run to its end in this process, and return its curve.

    >>> import adaq
    >>> curve = simulate(adaq.Ridge(), adaq.Adaptive(), 1000)
    >>> int(curve["episode"][-1]), bool(0 < curve["regret"][-1] < 1000)
    (1000, True)
    """
    run = Run(problem, agent, episodes, seed)
    run.advance()
    return run.curve()


@dataclass(frozen=True)
class Cost:
    seconds: float
    memory: int  # In bytes.


def estimate(problem: Problem, agent: Agent, episodes: int) -> Cost:
    """Guess what one run takes, without compiling anything. Uncompiled code takes far longer."""
    step = (problem._nanoseconds + agent._step_nanoseconds(problem, episodes)) * 1e-9
    memory = 2e4 + problem._table_bytes + agent._bytes(problem, episodes)
    return Cost(1e-3 + step * episodes * problem.horizon, int(memory))
