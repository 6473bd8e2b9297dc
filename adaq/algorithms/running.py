"""An agent during one run. All agents have the same methods, which are run in one of two ways.

A built-in agent's methods are trusted, and Numba compiles them into the episode loop. A user's are
compiled separately, with Python's checks, or left in Python: see `adaq.usercode.agents`.

Besides `setup`, `value`, `act` and `observe`, a run calls these members of the *structure* holding
the agent's cells. That is its `Partition`, unless a built-in agent has these members itself:

    _end_episode()     Plan, after each episode and before the first. Return False if the arrays
                       filled up midway: it is then called again after `_grow`.
    _has_room()        Whether the arrays can hold one more episode. Compiled code cannot allocate.
    _count()           How many cells can be played.

These run in Python:

    _grow(), _restored()   Enlarge the arrays; rebuild what is not saved.
    _shape, _cells()       What the cells are, and a table of them: see `Learner.cells`.
    _played_cells()        That table without the buffering cells, if those are too many to list.
    _fixed_bins()          The parts along each axis, if the cells are a grid that never changes.
    _allows, _middle, _q   Answer `Learner.observe`, `greedy` and `q`, once `value` has been called.
"""

import copy
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from types import SimpleNamespace
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from adaq.algorithms.agent import Agent
from adaq.base.task import RunTask
from adaq.engine.copying import independent
from adaq.engine.frozen import frozen_class, members_of, names_reached
from adaq.engine.memory import Arrays, Scratch, arrays_of, bytes_of, restored
from adaq.engine.rng import Draws, stream_of
from adaq.errors import InputError
from adaq.mdps.problem import Problem
from adaq.partitions.cells import Cell, Child
from adaq.partitions.partition import Partition

CellShape = Literal["boxes", "balls", "arms", "sets"]
"""Boxes tile the space. Balls, of the max norm, overlap. Arms are single actions, each with a
confidence ball. Sets are the balls of a finite metric space."""

ENTRIES = ("value", "act", "observe", "_end_episode", "_has_room", "_count")
_DRAWS = frozen_class((Draws,), ("stream", "action"), frozenset({"random"}))
# Saved states have these arrays under older names.
_SAVED_AS = {"agent.partition._chosen": "agent.chosen", "agent.partition._boxes": "agent.partition"}


class NoCells:
    """The defaults of those members, for an agent that has no cells."""

    _shape: CellShape | None = None
    _played_cells = None

    def value(self, stage: int, state: Any) -> float:
        return 0.0

    def _end_episode(self) -> bool:
        return True

    def _has_room(self) -> bool:
        return True

    def _count(self) -> int:
        return 0

    def _restored(self) -> None:
        pass

    def _fixed_bins(self) -> tuple[int, ...] | None:
        return None

    def _allows(self, stage: int, x: Any, a: Any) -> bool:
        return True

    def _middle(self, stage: int, x: Any) -> Any:
        raise InputError("this agent keeps no Q values to be greedy about")

    def _q(self, stage: int, x: Any, a: Any) -> float:
        raise InputError("this agent keeps no Q values")

    def _cells(self) -> Any:
        raise InputError("this agent keeps no cells")


class _OnPartition:
    partition: Partition

    def _has_room(self) -> bool:
        return self.partition._has_room()

    def _count(self) -> int:
        return self.partition._count()


class Running:
    """`memory` is the agent, frozen for the loop, and `draws` is what it gets as `rng`."""

    memory: Any
    can_save, read_budget = True, False
    notes: Sequence[str] = ()

    def __init__(self, agent: Agent, problem: Problem, rng: np.random.Generator) -> None:
        self.has_value = agent._defines("value")
        self.draws = _DRAWS((stream_of(rng), Scratch(problem.action_dim)))

    def trained(self, task: RunTask) -> Any:
        """Return a copy of the agent as it now stands, for use in Python. It holds this task."""
        raise NotImplementedError

    def copy(self, task: RunTask) -> Self:
        """Return a copy that could go on with the run. It holds this task."""
        clone = copy.copy(self)
        clone.draws = _DRAWS((self.draws.stream.copy(), self.draws.action))
        return clone

    def _read_only_partition(self) -> Partition | None:
        """Return the agent's partition, if `value` and `act` only choose a cell of it."""
        return None

    @contextmanager
    def acting(self, task: RunTask) -> Iterator["Running"]:
        """Yield an agent with its own random stream, for calls of `value` and `act` only.

        It is a copy, unless those two are known to leave the agent as it is.
        """
        if (partition := self._read_only_partition()) is None:
            yield self.copy(task)
            return
        chosen = partition._chosen.copy()
        try:
            yield Running.copy(self, task)
        finally:
            partition._chosen[:] = chosen

    def reseed(self, rng: np.random.Generator) -> None:
        """Continue the agent's random stream from this generator's state."""
        self.draws.stream[:] = stream_of(rng)

    def _structures(self) -> Sequence[Any]:
        raise NotImplementedError

    def structure(self, name: str) -> Any:
        """Return one of the members that are listed above."""
        return next(getattr(s, name) for s in (*self._structures(), NoCells()) if hasattr(s, name))

    def size(self) -> int:
        """Return the bytes that its cells take."""
        return bytes_of(self.memory)

    def save(self) -> Arrays:
        raise NotImplementedError

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        raise NotImplementedError


class BuiltIn(Running):
    def __init__(
        self, agent: Agent, problem: Problem, episodes: int, rng: np.random.Generator
    ) -> None:
        # A user's subclass that only sets other defaults shares its base's machine code.
        self._cls: Any = agent._built_in_base()
        self.agent: Any = agent._for_a_run()
        self._cls.setup(self.agent, RunTask.of(problem, episodes, rng, built_in=True))
        super().__init__(agent, problem, rng)
        self._freeze()

    def _structures(self) -> Sequence[Any]:
        own = {name: getattr(self.agent, name) for name in _own_members(self._cls)}
        return [SimpleNamespace(**own), *filter(None, [self._partition()])]

    def _partition(self) -> Partition | None:
        partition = vars(self.agent).get("partition")
        return partition if isinstance(partition, Partition) else None

    _read_only_partition = _partition

    def trained(self, task: RunTask) -> Any:
        agent = independent(self.agent, {RunTask: task})
        for partition in (value for value in vars(agent).values() if isinstance(value, Partition)):
            partition._checked = True
            partition._use(partition._arrays)
        return agent

    def copy(self, task: RunTask) -> Self:
        clone = super().copy(task)
        clone.agent = independent(self.agent, {RunTask: task})
        clone._freeze()
        return clone

    def _freeze(self) -> None:
        classes, names = compiled_parts(self._cls, self._partition() is not None)
        self.memory = frozen(self.agent, classes, names)

    def grow(self) -> None:
        self.structure("_grow")()
        self._freeze()

    def save(self) -> Arrays:
        arrays = arrays_of(self.memory, "agent") | {"agent.stream": self.draws.stream}
        return {_renamed(name, _SAVED_AS): array for name, array in arrays.items()}

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        self.draws.stream[:] = arrays.get("agent.stream", self.draws.stream)
        saved = dict(arrays)
        if self._partition():
            saved |= {_renamed(n, {v: k for k, v in _SAVED_AS.items()}): arrays[n] for n in arrays}
        _copy_back(self.agent, restored(self.memory, "agent", saved))
        self.structure("_restored")()
        self._freeze()


def _renamed(name: str, prefixes: Mapping[str, str]) -> str:
    old = next((prefix for prefix in prefixes if name.startswith(prefix)), None)
    return name if old is None else prefixes[old] + name.removeprefix(old)


def _rule_classes(cls: type) -> tuple[type, ...]:
    return cls.__mro__[: cls.__mro__.index(Agent)]


@cache
def _own_members(cls: type) -> set[str]:
    return members_of(*_rule_classes(cls)).keys() & {*vars(NoCells), "_grow"}


@cache
def compiled_parts(
    cls: type, on_partition: bool, first: tuple[type, ...] = ()
) -> tuple[tuple[type, ...], frozenset[str]]:
    """Return the classes whose methods make up the frozen agent, and the names that those use."""
    classes = (*first, *_rule_classes(cls), *([_OnPartition] if on_partition else []), NoCells)
    reached = (Partition, Cell, Child) if on_partition else ()
    tables = [members_of(*classes), *map(members_of, reached)]
    for table in tables[1:]:
        table.pop("cells", None)  # In compiled code that name is an array, and not this method.
    # With NUMBA_DISABLE_JIT the partition's checks run too, and they read a cell's depth.
    return classes, names_reached(tables, (*ENTRIES, "depth") if on_partition else ENTRIES)


@cache
def _attributes(classes: tuple[type, ...], names: frozenset[str]) -> frozenset[str]:
    """Return the names that are not methods. A parameter may not hide a method."""
    return names - {name for name, member in members_of(*classes).items() if callable(member)}


def frozen(owner: Any, classes: tuple[type, ...], names: frozenset[str]) -> Any:
    """Return a named tuple of the owner's attributes that compiled code uses."""
    own = object.__getattribute__(owner, "__dict__")  # `vars` of a task would count as reading K.
    constants = {}
    if isinstance(owner, Partition):
        own, names = own | {"_boxes": owner._arrays}, names | {"_of_cells", "_of_children"}
        constants = {"_names": owner._names, "_classes": owner._classes}
    wanted = _attributes(classes, names)
    values = {name: value for name, value in own.items() if name in wanted}
    for name, value in values.items():
        if isinstance(value, Partition | RunTask):
            values[name] = frozen(value, (type(value),), names)
    return frozen_class(classes, tuple(values), names, **constants)(values.values())


def _copy_back(owner: Any, memory: Any) -> None:
    """Give an object the arrays of its frozen form, which may have been replaced by larger ones."""
    for name, value in zip(memory._fields, memory, strict=True):
        if isinstance(getattr(owner, name), Partition):
            _copy_back(getattr(owner, name), value)
        elif not isinstance(getattr(owner, name), RunTask):
            setattr(owner, name, value)
