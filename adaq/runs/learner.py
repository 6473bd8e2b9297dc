"""An agent that is driven step by step from Python, with the compiled code that runs use."""

import os
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple, Self, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from adaq.algorithms.agent import Agent
from adaq.algorithms.running import BuiltIn, CellShape
from adaq.engine.calls import Buffers, in_cube, new_buffers
from adaq.engine.jit import Floats, Ints, compiled, copy
from adaq.engine.kernel import Kernel, raising
from adaq.engine.memory import Arrays, vector
from adaq.engine.rng import Purpose, generator
from adaq.errors import InputError, RunError
from adaq.files import replacing
from adaq.mdps.problem import Problem
from adaq.registry import agents, problems
from adaq.runs import archive
from adaq.runs.migrations import version_in_0_1
from adaq.usercode.agents.variant import Variant
from adaq.usercode.notes import warn_once

END_EPISODE, HAS_ROOM, VALUE, ACT, OBSERVE = range(5)


class _Memory(NamedTuple):
    agent: Any
    rng: Any
    buffers: Buffers
    answer: Ints  # 0 if the agent needs room, or if its action lies outside the unit cube.


@compiled
def _one_step(m: _Memory, operation: int) -> None:
    io, x, a, x_next = m.buffers
    if operation == END_EPISODE:
        m.answer[0] = m.agent._end_episode()
    elif operation == HAS_ROOM:
        m.answer[0] = m.agent._has_room()
    elif operation == VALUE:
        io.value = m.agent.value(io.stage, x)
    elif operation == ACT:
        copy(m.agent.act(io.stage, x, m.rng), a)
        m.answer[0] = in_cube(a)
    else:
        m.agent.observe(io.stage, x, a, io.reward, x_next)


def whole_number(value: Any, name: str, least: int) -> int:
    """Return `value` as an int; 1e7 is a whole number too."""
    if isinstance(value, bool) or not isinstance(value, Real) or value % 1 or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, got {value!r}")
    return int(value)  # type: ignore[call-overload, no-any-return]


class Learner:
    """An agent at work on a problem. States, actions and rewards are in the problem's units.

    Stages count from 0. Q and V are those of rewards rescaled to [0, 1]. An episode ends when its
    last stage is observed, or when a stage that it has observed comes up again.

    >>> import adaq
    >>> learner = Learner(adaq.Ridge(), adaq.Adaptive(bonus=2), episodes=100)
    >>> action = learner.act(0, [0.3])
    >>> learner.observe(0, [0.3], action, 0.5, [0.9])
    >>> learner.q(0, [0.3], action)
    2.5
    """

    def __init__(self, problem: Problem, agent: Agent, episodes: int, seed: int = 0) -> None:
        if not (isinstance(problem, Problem) and isinstance(agent, Agent)):
            raise InputError(f"expected a problem and then an agent, got {problem!r}, {agent!r}")
        self.problem, self.agent = problem, agent
        self.episodes = whole_number(episodes, "episodes", 1)
        self.seed = whole_number(seed, "seed", 0)
        agent.check(problem, self.episodes)
        start = problem, self.episodes, generator(self.seed, Purpose.AGENT)
        self._core: Any = (Variant if agent._custom else BuiltIn)(agent, *start)
        self._memory: _Memory | None = None
        self._ended = vector(1, np.int64)  # 1 once `_end_episode` has been called for the latest.
        self._observed = -1  # The last stage that this episode has observed.
        self._offered: dict[int, Floats] = {}
        warn_once(self._core.notes)

    def act(self, stage: int, state: ArrayLike | None = None) -> Any:
        """Return the action that the rule plays."""
        buffers = self._select(stage, state)
        if not self._call(ACT):
            raise RunError(f"the action must lie in the unit cube, got {buffers.action.tolist()}")
        return self._offer(stage, np.array(buffers.action))

    def observe(
        self,
        stage: int,
        state: ArrayLike | None,
        action: ArrayLike,
        reward: float,
        next_state: ArrayLike | None = None,
    ) -> None:
        """Learn from one step. The action must be one that `act` could have played."""
        low, high = self.problem.reward_range
        if not low <= reward <= high:
            raise InputError(f"reward must be from {low} to {high}, got {reward}")
        a = self._unit_action(stage, action)
        last = stage == self.problem.horizon - 1
        given = state if last and next_state is None else next_state
        x_next = self.problem.state_space.to_unit(given, "next_state")
        self._check_stage(stage)
        if not last:
            self._select(stage + 1, given)
        buffers = self._select(stage, state)
        if not self._core.structure("_allows")(stage, buffers.state, a):
            raise InputError(
                f"{self.agent.kind} learns only from its own choices, and would not play "
                f"{action!r} at stage {stage} in state {state!r}"
            )
        buffers.action[:], buffers.next_state[:] = a, x_next
        buffers.io["reward"] = (reward - low) / (high - low)
        self._call(OBSERVE)
        self._observed = int(stage)
        self._prepare(new_episode=last)
        warn_once(self._core.notes)

    def greedy(self, stage: int, state: ArrayLike | None = None) -> Any:
        """Return a central action of the cell with the largest Q. This draws no random number."""
        buffers = self._select(stage, state)
        return self._offer(stage, self._core.structure("_middle")(stage, buffers.state))

    def _offer(self, stage: int, a: Floats) -> Any:
        self._offered[stage] = a
        return self.problem.action_space.from_unit(a)

    def _unit_action(self, stage: int, action: ArrayLike) -> Floats:
        """Map an action to the unit cube. A discrete one maps to the point that `act` chose."""
        space, offered = self.problem.action_space, self._offered.get(stage)
        point = space.to_unit(action, "action")
        if offered is not None and np.array_equal(
            np.ravel(space.from_unit(offered)), np.ravel(action)
        ):
            return offered
        return point

    def value(self, stage: int, state: ArrayLike | None = None) -> float:
        """Return the agent's V_h(x)."""
        if not self._core.has_value:
            raise InputError(f"{self.agent.kind} keeps no values")
        return float(self._select(stage, state).io["value"])

    def q(self, stage: int, state: ArrayLike | None, action: ArrayLike) -> float:
        """Return the optimistic Q of the cell whose domain holds the point."""
        x = self._select(stage, state).state
        a = self.problem.action_space.to_unit(action, "action")
        return float(self._core.structure("_q")(stage, x, a))

    @property
    def cell_shape(self) -> CellShape | None:
        """What `cells` lists: "boxes", "balls", "arms" or "sets". None if there are no cells."""
        return cast("CellShape | None", self._core.structure("_shape"))

    def cells(self) -> dict[str, NDArray[Any]]:
        """Return the cells as columns for `pandas.DataFrame`, in unit-cube coordinates."""
        return dict(self._core.structure("_cells")())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the agent to a file that holds arrays and JSON, and no pickle."""
        with replacing(Path(path)) as file:
            file.write(self._pack(self._core.save()))

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        problem: Problem | None = None,
        agent: Agent | None = None,
    ) -> Self:
        """Read a saved agent. Loading imports nothing, so pass any class of your own."""
        header, arrays = archive.unpack(Path(path).read_bytes())
        problem = problem or _built_in(header, "problem", problems())
        agent = agent or _built_in(header, "agent", agents())
        learner = cls(problem, agent, header["episodes"], header["seed"])
        learner._restore(header, arrays)
        return learner

    def _header(self) -> dict[str, Any]:
        return {
            "problem": archive.identity(self.problem),
            "agent": archive.identity(self.agent),
            "episodes": self.episodes,
            "seed": self.seed,
        }

    def _pack(self, arrays: Arrays, **more: Any) -> bytes:
        progress = {"ended": int(self._ended[0]), "observed": self._observed}
        return archive.pack(self._header() | progress | more, arrays)

    def _restore(self, header: dict[str, Any], arrays: Arrays) -> None:
        components = {"problem": self.problem, "agent": self.agent}
        for name, ours in self._header().items():
            if header.get(name) != ours and not (
                name in components
                and header.get(name) == ours | {"version": version_in_0_1(components[name])}
            ):
                raise InputError(f"the state was saved with {name} {header.get(name)}, not {ours}")
        self._ended[0], self._observed = header.get("ended", 0), header.get("observed", -1)
        try:
            self._core.restore(arrays)
        except (KeyError, ValueError) as error:
            raise InputError(f"the saved state does not fit this agent: {error}") from None

    def _check_stage(self, stage: int) -> None:
        if whole_number(stage, "stage", 0) >= self.problem.horizon:
            raise InputError(f"stage must be from 0 to {self.problem.horizon - 1}, got {stage}")

    def _select(self, stage: int, state: ArrayLike | None) -> Buffers:
        self._check_stage(stage)
        x: Floats = self.problem.state_space.to_unit(state, "state")
        buffers = self._prepare(new_episode=stage <= self._observed)
        buffers.io["stage"], buffers.state[:] = stage, x
        self._call(VALUE)
        return buffers

    def _prepare(self, new_episode: bool) -> Buffers:
        """End the episode if it is over, and make room for the next."""
        if new_episode:
            self._ended[0], self._observed = 0, -1
        for operation in (HAS_ROOM,) if self._ended[0] else (END_EPISODE, HAS_ROOM):
            while not self._call(operation):
                self._grow()
        self._ended[0] = 1
        return self._bind().buffers

    def _grow(self) -> None:
        try:
            self._core.grow()
        except MemoryError as error:
            raise RunError(f"out of memory: the agent cannot grow ({error})") from None

    def _bind(self) -> _Memory:
        """Return the kernel's memory, bound again if the agent's has moved."""
        if self._memory is None or self._memory.agent is not self._core.memory:
            buffers = new_buffers(self.problem.state_dim, self.problem.action_dim)
            self._memory = _Memory(
                self._core.memory, self._core.draws, buffers, vector(1, np.int64)
            )
            self._kernel = Kernel(_one_step, self._memory)
        return self._memory

    def _call(self, operation: int) -> bool:
        answer = self._bind().answer
        with raising():
            self._kernel(operation)
        return bool(answer[0])


def _built_in(header: dict[str, Any], what: str, known: dict[str, Any]) -> Any:
    kind = header[what]["kind"]
    # A Gymnasium id can name a module to import, so it counts as the user's own code.
    if kind not in known or ":" in str(header[what]["parameters"].get("env")):
        raise InputError(f"this file was saved with your own {what} {kind}; pass it as `{what}`")
    return known[kind](**header[what]["parameters"])
