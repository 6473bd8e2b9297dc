"""The cells of a `Partition`, as an agent's code sees them. Each only points into its arrays."""

import math
from functools import cache
from typing import Any, NamedTuple

from numba import types

from adaq.engine.frozen import members_of, numba_type
from adaq.engine.jit import (
    Floats,
    compiled,
    for_users,
    in_machine_code,
    power_of_half,
    primitive,
    to_int64,
)
from adaq.errors import InputError
from adaq.partitions.boxes.arrays import NONE
from adaq.partitions.boxes.operations import is_seated, is_split, reorder


class _Pointer(NamedTuple):
    of_partition: Any
    stage: int
    at_cell: int
    at_child: int


@for_users
def _reorders(_: bool, cell: Any) -> bool:
    """False inside a variant's compiled hook: the episode loop reorders the cell afterwards."""
    return not (in_machine_code() and cell.of_partition._lent)


@for_users
def _checked_q(q: float, cell: Any) -> float:
    if not q > -math.inf:
        raise InputError(f"a cell's q must be a number above minus infinity, got {q}")
    playable = cell.at_child == NONE and _reorders(True, cell)
    if playable and not is_seated(cell.of_partition._boxes, cell.at_cell):
        raise InputError("this cell was replaced by its children, so its q cannot be changed")
    return float(q)


@for_users
def _checked_count(count: int, _: Any) -> int:
    if count != int(count):
        raise InputError(f"updates and plays are whole numbers, got {count}. Use a field instead")
    return int(count)


@for_users
def still_buffering(child: Any, _: Any) -> Any:
    if not isinstance(child, Child) or child._row.cell != NONE:
        raise InputError("this is not a buffering child. Once it is active, get its cell from `at`")
    return child


class Cell(_Pointer):
    """A box of states times a box of actions, at one `stage`.

    Attributes:
        q: Its value. `Partition.best` sees a change at once.
        updates, plays: Two counts that the agent keeps. They are the paper's n and ñ.
        side, depth: Its side is 2^-depth.
        has_split: Whether it has children.
    """

    __slots__ = ()

    @property
    def _row(self) -> Any:
        return self.of_partition._boxes.cells[self.at_cell]

    @property
    def q(self) -> float:
        return float(self._row.q)

    @q.setter
    def q(self, q: float) -> None:
        self._row.q = _checked_q(q, self)
        if _reorders(True, self):
            reorder(self.of_partition._boxes, self.at_cell)

    @property
    def updates(self) -> int:
        return to_int64(self._row.updates)

    @updates.setter
    def updates(self, count: int) -> None:
        self._row.updates = _checked_count(count, self)

    @property
    def plays(self) -> int:
        return to_int64(self._row.plays)

    @plays.setter
    def plays(self, count: int) -> None:
        self._row.plays = _checked_count(count, self)

    @property
    def _level(self) -> int:
        level = to_int64(self.of_partition._boxes.cells[self.at_cell].level)
        return level + (self.at_child != NONE)

    @property
    def side(self) -> float:
        return float(self.of_partition._first_side * power_of_half(self._level))

    @property
    def depth(self) -> Any:
        return self.of_partition._first_depth + self._level

    @property
    def has_split(self) -> bool:
        return self.at_child == NONE and is_split(self.of_partition._boxes, self.at_cell)

    @property
    def _own_fields(self) -> Any:
        return self.of_partition._of_cells, self.at_cell

    def __repr__(self) -> str:
        names = ("stage", "depth", "q", "updates", "plays", *self.of_partition._names)
        return f"{type(self).__name__}({', '.join(f'{n}={getattr(self, n)}' for n in names)})"


class Child(Cell):
    """A cell that buffers: it collects updates, and cannot be played yet."""

    __slots__ = ()

    @property
    def _row(self) -> Any:
        return self.of_partition._boxes.children[self.at_child]

    @Cell.q.setter  # type: ignore[attr-defined, untyped-decorator]
    def q(self, q: float) -> None:
        still_buffering(self, self)._row.q = _checked_q(q, self)

    @property  # type: ignore[misc]
    def plays(self) -> int:
        return 0

    @property
    def _own_fields(self) -> Any:
        return self.of_partition._of_children, self.at_child


@compiled
def _read(where: tuple[Floats, int], position: int) -> float:
    fields, row = where
    return float(fields[row, position])


@compiled
def _write(where: tuple[Floats, int], position: int, value: float) -> None:
    fields, row = where
    fields[row, position] = value


def _field(position: int) -> property:
    def read(cell: Cell) -> float:
        return _read(cell._own_fields, position)

    def write(cell: Cell, value: float) -> None:
        _write(cell._own_fields, position, float(value))

    return property(read, write)


def with_fields(names: Any) -> tuple[Any, Any]:
    """Return the classes of cells and of children that have these extra float fields."""
    if not (isinstance(names, tuple | list) and all(isinstance(name, str) for name in names)):
        raise InputError(
            f"a cell's fields must be a tuple of names, as ('mean',) is, got {names!r}"
        )
    return _classes(tuple(names))


@cache
def _classes(names: tuple[str, ...]) -> tuple[Any, Any]:
    taken = {*members_of(Cell, _Pointer), "status"}
    for name in names:
        if (
            not name.isidentifier()
            or name.startswith("_")
            or name in taken
            or names.count(name) > 1
        ):
            raise InputError(f"a cell's field needs a new name of its own, got {name!r} in {names}")
    fields = {name: _field(position) for position, name in enumerate(names)}
    cell, child = (type(cls.__name__, (cls,), fields | {"__slots__": ()}) for cls in (Cell, Child))
    return cell, child


@cache
def _numba_kind(cls: type) -> type:
    return numba_type(members_of(*cls.__mro__[: cls.__mro__.index(_Pointer)]))


def _maker(position: int) -> Any:
    """Return `make(partition, stage, at_cell, at_child)`, for Python and for Numba."""

    def make(partition: Any, stage: int, at_cell: int, at_child: int) -> Any:
        return partition._classes[position](partition, stage, at_cell, at_child)

    def emit(_: Any, partition: Any, stage: Any, at_cell: Any, at_child: Any) -> Any:
        cls, given = partition.instance_class._classes[position], (partition, *[types.int64] * 3)
        made = _numba_kind(cls)(given, cls)
        return made(*given), lambda context, builder, _, parts: context.make_tuple(
            builder, made, parts
        )

    return primitive(make, portable=False)(emit)


new_cell, new_child = _maker(0), _maker(1)
