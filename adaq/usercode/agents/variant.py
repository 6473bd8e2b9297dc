"""A faster way to run the usual variant: one whose hooks touch only the cell that they are given.

The base's `value`, `act` and `observe` are compiled into the episode loop, as for the built-in
agent, and call the user's kernel for the hooks alone. Any other variant runs through `adapter`.
Both ways work on the same `Partition`, give the same rows, and save the same state.
"""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from adaq.algorithms.agent import HOOKS, Agent
from adaq.algorithms.running import Running, compiled_parts, frozen
from adaq.compiler.program import Program
from adaq.compiler.runner import Runner, Server
from adaq.engine.calls import Callee, ask
from adaq.engine.frozen import members_of
from adaq.engine.jit import Record, in_machine_code
from adaq.engine.memory import Arrays, record
from adaq.engine.rng import stream_of
from adaq.errors import InputError, RunError
from adaq.partitions.boxes.arrays import NONE
from adaq.partitions.boxes.operations import reorder
from adaq.partitions.cells import Cell, new_cell, new_child
from adaq.partitions.partition import Partition, check_depth
from adaq.usercode.agents.adapter import Custom, PlainAgent
from adaq.usercode.notes import wants_compiling

LEARN, SHOULD_SPLIT, SHOULD_ACTIVATE = range(3)
_STRUCTURE_CHANGED = (
    "a hook that runs in Python only now and then may not split a cell or replace a Partition"
)


class _Buffers(NamedTuple):
    io: Record


class _Learn:
    """In the episode loop, this class and the next two forward calls to the user's hooks."""

    hooks: Callee
    partition: Partition

    def _ask(self, operation: int, cell: Cell) -> bool:
        io, q = self.hooks.buffers.io, cell.q
        io.at_cell, io.at_child = cell.at_cell, cell.at_child
        done = io.done and ask(self.hooks, operation, cell.stage)
        if cell.at_child == NONE and cell.q != q:
            reorder(self.partition._boxes, cell.at_cell)
        return bool(done and io.answer)

    def learn(self, cell: Cell, reward: float, v_next: float) -> None:
        self.hooks.buffers.io.reward, self.hooks.buffers.io.value = reward, v_next
        self._ask(LEARN, cell)

    def _has_room(self) -> bool:
        """After an exception, this stops the loop."""
        return bool(self.hooks.buffers.io.done and self.partition._has_room())


class _ShouldSplit:
    def should_split(self: Any, cell: Cell) -> Any:
        return self._ask(SHOULD_SPLIT, cell)


class _ShouldActivate:
    def should_activate(self: Any, child: Cell) -> Any:
        return self._ask(SHOULD_ACTIVATE, child)


class _Hooks(Server):
    """`serve` is compiled with the user's hooks, or run as Python."""

    def __init__(self, user: Any) -> None:
        whole, real = np.int64, np.float64
        where = dict.fromkeys(("stage", "at_cell", "at_child"), whole)
        self.buffers = _Buffers(record(**where, reward=real, value=real, answer=bool, done=bool))
        self.buffers.io["done"] = True
        self.user, self.lent = user, user.partition
        self.splits, self.activates = (_differs(user, n) for n in HOOKS[-2:])

    def serve(self, operation: int) -> None:
        io = self.buffers.io
        before = None if in_machine_code() else self._structure()
        stage, cell, child = int(io["stage"]), int(io["at_cell"]), int(io["at_child"])
        if operation == LEARN and child == NONE:
            self._learn(new_cell(self.lent, stage, cell, NONE))
        elif operation == LEARN:
            self._learn(new_child(self.lent, stage, cell, child))
        elif self.splits and operation == SHOULD_SPLIT:
            played = new_cell(self.lent, stage, cell, NONE)
            io["answer"] = answer = bool(self.user.should_split(played))
            check_depth(played.depth + answer)
        elif self.activates:
            io["answer"] = bool(self.user.should_activate(new_child(self.lent, stage, cell, child)))
        if before is not None and before != self._structure():
            raise InputError(_STRUCTURE_CHANGED)
        io["done"] = True

    def _learn(self, cell: Cell) -> None:
        check_depth(cell.depth)  # The base's own split rule may have been given huge counts.
        self.user.learn(cell, float(self.buffers.io["reward"]), float(self.buffers.io["value"]))

    def _structure(self) -> Any:
        return self.user.partition, self.lent._arrays.used.item()

    def lent_rows(self) -> list[Any]:
        """Return the rows of the partition that the current call can change."""
        p, (cell, child) = self.lent, self.buffers.io[["at_cell", "at_child"]].item()
        if child:
            return [p._arrays.children[child, ...], p._of_children[child]]
        return [p._arrays.cells[cell, ...], p._of_cells[cell]]

    def refuses(self, program: Program) -> list[str]:
        return ["a hook has begun to keep a cell"] if program.holders(Partition) > 1 else []


def _differs(user: Any, name: str) -> bool:
    """Whether a user's object overrides this member of its built-in base."""
    base = getattr(user._built_in_base(), name, None)
    return base is not None and (name in vars(user) or getattr(type(user), name) is not base)


def _hooks_suffice(plain: PlainAgent) -> bool:
    user, base = plain.user, plain.user._built_in_base()
    if base is Agent or not wants_compiling(user) or plain.partitions != (user.partition,):
        return False
    classes, names = compiled_parts(base, on_partition=True)
    methods = {name for name, member in members_of(*classes).items() if callable(member)}
    return (
        not any(_differs(user, name) for name in names & methods - set(HOOKS))
        and user.task is user.partition._task is plain._task
        and bool(user.partition._arrays.splits) == hasattr(base, "should_split")
    )


class Variant(Custom):
    """Runs any user's agent, and takes the faster way if it can."""

    _hooks: _Hooks | None = None

    def _start(self) -> None:
        self._hooks = None
        if _hooks_suffice(self.plain):
            self._user.partition._lent = True
            hooks = _Hooks(self._user)
            self.runner = Runner(hooks, type(self._user))
            if self.runner.image:
                self._hooks = hooks
                return self._freeze(hooks)
            self._user.partition._lent = False
        return super()._start()

    def _freeze(self, hooks: _Hooks) -> None:
        needed = {_Learn: True, _ShouldSplit: hooks.splits, _ShouldActivate: hooks.activates}
        first = tuple(cls for cls in needed if needed[cls])
        callee: Any = hooks.buffers
        parts = SimpleNamespace(
            task=self._user.task, partition=hooks.lent, hooks=Callee(self.runner.link, callee)
        )
        self.memory = frozen(parts, *compiled_parts(self._user._built_in_base(), True, first))

    def _read_only_partition(self) -> Partition | None:
        return self._hooks.lent if self._hooks else None

    def reseed(self, rng: np.random.Generator) -> None:
        (Running if self._hooks else Custom).reseed(self, rng)

    def grow(self) -> None:
        assert self._hooks is not None
        if not self._hooks.buffers.io["done"]:
            raise RunError("a hook has raised an error, so this agent cannot go on")
        self.runner.copy_back()
        self._hooks.lent._grow()
        self.runner.reload()
        self._freeze(self._hooks)

    def failed_call(self) -> tuple[int, bool] | None:
        if not self._hooks:
            return super().failed_call()
        io = self._hooks.buffers.io
        return None if io["done"] else (int(io["stage"]), True)

    def save(self) -> Arrays:
        if self._hooks:
            bits = self.plain.rng.bit_generator
            bits.state = {**bits.state, "state": {"state": self.draws.stream}}
        return super().save()

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        super().restore(arrays)
        self.draws.stream[:] = stream_of(self.plain.rng)
