"""`adaq.Partition`: the partition into boxes, as agents use it."""

import math
import operator
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from adaq.base.task import Task
from adaq.engine.jit import Floats, copy, for_users, in_machine_code, to_int64
from adaq.engine.memory import Arrays, arrays_of, enlarged, restored
from adaq.engine.uncompiled import for_python
from adaq.errors import InputError
from adaq.partitions.boxes import operations, views
from adaq.partitions.boxes.arrays import NONE, Boxes, empty_shortcuts, first_net, with_larger_arrays
from adaq.partitions.boxes.search import best_cell
from adaq.partitions.cells import Cell, Child, new_cell, new_child, still_buffering, with_fields
from adaq.partitions.limits import check_net, check_split

DEEPEST = 24
"""An action's corner is kept as a float32, which has this many bits."""


class _State(NamedTuple):
    boxes: Boxes
    chosen: NDArray[np.uint32]
    of_cells: Floats
    of_children: Floats


class _Views:
    """The arrays, as Python reads them. As an object, it is compiled faster than a long tuple."""

    def __init__(self, boxes: Boxes) -> None:
        vars(self).update(for_python(boxes)._asdict())


class Partition:
    """A partition of states and actions into cells, at each stage, which an agent can refine.

    >>> import adaq
    >>> tree = adaq.Partition(adaq.Task(1, 1, 1, (0,), (0,), 100), q=1.0, fields=("mean",))
    >>> tree.split(tree.best(0, [0.3]))
    >>> tree.at(0, [0.3], [0.9]).q = 2.0
    >>> tree.best(0, [0.3])
    Cell(stage=0, depth=1, q=2.0, updates=0, plays=0, mean=0.0)

    Args:
        task: The one that `setup` is given.
        q: Every cell's initial value.
        fields: The names of extra floats in each cell, which start at 0.
        depth: The first cells are cubes of side 2^-depth. With 0, each stage has one.
        bins: Instead of `depth`, a fixed grid with this many parts along each axis of the
            states, and then of the actions. Its cells cannot split.
    """

    _classes, _names = with_fields(()), tuple[str, ...]()
    _checked = False
    _lent = False
    """Whether the episode loop owns it, and passes one cell at a time to a variant's hooks."""

    def __init__(
        self,
        task: Task,
        q: float,
        fields: Sequence[str] = (),
        depth: int = 0,
        *,
        bins: Sequence[int] | None = None,
    ) -> None:
        if not isinstance(task, Task):
            raise InputError(f"a Partition takes the task that setup is given, got {task!r}")
        self._classes, q = with_fields(fields), _checked_first_q(q, self)
        parts, dims = _parts(task, depth, bins), task.state_dim
        self._made_with = q, tuple(fields), int(depth), None if bins is None else parts
        self._task, self._names = task, tuple(fields)
        self._checked = not getattr(task, "_built_in", False)
        self._first_side = 1 / min(parts[dims:])
        halvings = math.log2(min(parts[dims:]))
        self._first_depth = int(halvings) if halvings.is_integer() else halvings
        self._chosen = np.zeros(task.horizon, np.uint32)
        self._of_cells, self._of_children = np.zeros((0, len(fields))), np.zeros((0, len(fields)))
        self._use(first_net(task.horizon, parts[:dims], parts[dims:], q, bins is None))
        if self._checked and bins is None:
            self._make_room()

    def best(self, stage: int, state: ArrayLike) -> Cell:
        """Return the cell with the largest q among those that can be played at this state.

        Ties go to the cell with the lowest actions.
        """
        stage = _checked_stage(stage, self)
        self._chosen[stage] = cell = best_cell(self._boxes, stage, _checked_state(state, self))[0]
        return new_cell(self, stage, cell, NONE)  # type: ignore[no-any-return]

    def latest(self, stage: int, state: ArrayLike | None = None) -> Cell:
        """Return the cell that `best` has last returned for this stage.

        Give `state` to get the best cell there, even if `best` was last asked about another.
        """
        stage = _checked_stage(stage, self)
        cell = _best_again(to_int64(self._chosen[stage]), (self, stage, state))
        return new_cell(self, stage, cell, NONE)  # type: ignore[no-any-return]

    def at(self, stage: int, state: ArrayLike, action: ArrayLike) -> Cell:
        """Return the smallest cell that holds this state and action, and is not buffering."""
        stage = _checked_stage(stage, self)
        cell = _containing_cell(to_int64(self._chosen[stage]), (self, stage, state, action))
        return new_cell(self, stage, cell, NONE)  # type: ignore[no-any-return]

    def draw(self, cell: Cell, rng: np.random.Generator) -> Floats:
        """Return an action that is drawn uniformly from a cell's box of actions."""
        action = rng.random(len(self._boxes.action_bins))
        operations.move_into(self._boxes, _active(cell, self).at_cell, action)
        return action

    def split(self, cell: Cell) -> None:
        """Replace a cell by its 2^d halves. They copy its q, its updates and its fields."""
        parent, first = _ready_to_split(cell, self).at_cell, to_int64(self._boxes.used.cells)
        operations.replace_by_children(self._boxes, parent)
        for child in range(first, self._boxes.used.cells):
            copy(self._of_cells[parent], self._of_cells[child])

    def cells(self) -> dict[str, NDArray[Any]]:
        """List every cell ever made, as columns for `pandas.DataFrame`.

        They are `stage`, `depth`, `side`, the low corner (`state_0`, `action_0` and so on), `q`,
        `updates`, `plays`, the fields, and `status`: "active", "buffering", "split" (it has
        children, and can still be played) or "retired".
        """
        table = self._cells()
        levels = np.rint(np.log2(self._first_side / table["side"])).astype(np.int64)
        return {"stage": table["stage"], "depth": self._first_depth + levels} | table

    # Buffering, as in Algorithm 1.

    def buffer(self, cell: Cell, q: float) -> None:
        """Give a cell its 2^d halves as children that buffer, with this q and no updates.

        The cell can still be played wherever one of its children is not yet active.
        """
        parent = _ready_to_split(cell, self).at_cell
        operations.split(self._boxes, parent, _checked_first_q(q, self))

    def child(self, cell: Cell, state: ArrayLike, action: ArrayLike) -> Cell:
        """Return the buffering child of a cell that holds this state and action."""
        x, a = _checked_state(state, self), _checked_action(action, self)
        at = operations.child_at(self._boxes, _parent(cell, self).at_cell, x, a)
        return still_buffering(new_child(self, cell.stage, cell.at_cell, at), self)  # type: ignore[no-any-return]

    def activate(self, child: Cell) -> None:
        """Let a buffering child be played. It keeps its q and its fields, and plays = updates."""
        at, cell = _ready_to_activate(child, self).at_child, to_int64(self._boxes.used.cells)
        operations.activate(self._boxes, child.at_cell, at)
        copy(self._of_children[at], self._of_cells[cell])

    def in_domain(self, cell: Cell, state: ArrayLike, action: ArrayLike) -> bool:
        """Whether a state and action inside a cell lie outside all its active children."""
        x, a = _checked_state(state, self), _checked_action(action, self)
        return not operations.in_active_child(self._boxes, _active(cell, self).at_cell, x, a)

    # The members that a run needs from an agent's structure: see `algorithms.running`.

    _shape = "boxes"

    def _has_room(self) -> bool:
        return operations.has_room(self._boxes)

    def _count(self) -> int:
        return to_int64(self._boxes.used.playable)

    def _grow(self) -> None:
        self._use(with_larger_arrays(self._arrays, spare=self._checked))

    def _make_room(self) -> None:
        if self._checked and not self._has_room():
            if in_machine_code():
                raise MemoryError  # The call is then repeated in Python, which enlarges the arrays.
            self._grow()

    def _use(self, boxes: Boxes) -> None:
        self._arrays = boxes
        self._boxes: Any = _Views(boxes) if self._checked else boxes
        self._of_cells = enlarged(self._of_cells, len(boxes.cells))
        self._of_children = enlarged(self._of_children, len(boxes.children))

    def _saved(self, path: str) -> Arrays:
        return arrays_of(
            _State(self._arrays, self._chosen, self._of_cells, self._of_children), path
        )

    def _restore(self, path: str, arrays: Mapping[str, NDArray[Any]]) -> None:
        state = _State(self._arrays, self._chosen, self._of_cells, self._of_children)
        self._boxes, self._chosen, self._of_cells, self._of_children = restored(state, path, arrays)
        self._restored()

    def _restored(self) -> None:
        """Rebuild the shortcuts, which are not saved, after `_boxes` has been restored."""
        p = self._boxes
        shortcuts = empty_shortcuts(len(self._chosen), tuple(p.state_bins.tolist()), len(p.nodes))
        self._use(p._replace(shortcuts=shortcuts))

    def _fixed_bins(self) -> tuple[int, ...] | None:
        return self._made_with[-1]

    def _row_at(self, stage: int, x: Floats, a: Floats) -> int:
        return operations.cell_at(for_python(self._arrays), stage, x, a)

    def _allows(self, stage: int, x: Floats, a: Floats) -> bool:
        return self._row_at(stage, x, a) == int(self._chosen[stage])

    def _middle(self, stage: int, x: Floats) -> Floats:
        cell, _ = best_cell(for_python(self._arrays), stage, x)
        return views.middle_action(self._arrays, stage, cell, x)

    def _q(self, stage: int, x: Floats, a: Floats) -> float:
        return float(self._arrays.cells["q"][self._row_at(stage, x, a)])

    def _cells(self, children_too: bool = True) -> dict[str, NDArray[Any]]:
        fields = zip(self._names, self._of_cells.T, self._of_children.T, strict=True)
        return views.table(self._arrays, len(self._chosen), list(fields), children_too)

    def _played_cells(self) -> dict[str, NDArray[Any]]:
        return self._cells(children_too=False)


def _parts(task: Task, depth: int, bins: Sequence[int] | None) -> tuple[int, ...]:
    """Return the number of initial cells along each axis."""
    dims = task.state_dim + task.action_dim
    if not (isinstance(depth, int | np.integer) and 0 <= depth < DEEPEST):
        raise InputError(f"depth must be a whole number from 0 to {DEEPEST - 1}, got {depth!r}")
    parts = (1 << int(depth),) * dims if bins is None else tuple(map(operator.index, bins))
    if len(parts) != dims or min(parts) < 1 or (depth and bins is not None):
        raise InputError(f"bins must be {dims} numbers from 1 up, with no depth, got {bins}")
    check_net(task, math.prod(parts), "the Partition", "start with fewer")
    if bins is None:
        check_split(task)
    return parts


@for_users
def _checked_stage(stage: int, partition: Partition) -> int:
    if not (isinstance(stage, int | np.integer) and 0 <= stage < len(partition._chosen)):
        raise InputError(f"stage must be from 0 to {len(partition._chosen) - 1}, got {stage!r}")
    return int(stage)


# A built-in agent always plays in the cell that `best` has just chosen, so it skips these two
# searches. A user's agent may play any action, and may pass on any state.
@for_users
def _best_again(chosen: int, query: tuple[Partition, int, Any]) -> int:
    partition, stage, state = query
    if state is not None:
        return best_cell(partition._boxes, stage, _checked_state(state, partition))[0]
    if chosen == NONE:
        raise InputError("`best` has not been called for this stage yet")
    return chosen


@for_users
def _containing_cell(_: int, query: tuple[Partition, int, Any, Any]) -> int:
    partition, stage, state, action = query
    x, a = _checked_state(state, partition), _checked_action(action, partition)
    return operations.cell_at(partition._boxes, stage, x, a)


def _point(given: Any, length: int, name: str) -> Floats:
    point = np.asarray(given, float)
    point = point if point.ndim else point[None]
    if point.ndim != 1 or len(point) != length:
        raise InputError(f"the {name} must be {length} number(s), got {given!r}")
    for j in range(length):
        if not 0.0 <= point[j] <= 1.0:
            raise InputError(f"the {name} must lie in the unit cube, got {given!r}")
    return point[:length]


@for_users
def _checked_state(state: Any, partition: Partition) -> Any:
    return _point(state, len(partition._boxes.state_bins), "state")


@for_users
def _checked_action(action: Any, partition: Partition) -> Any:
    return _point(action, len(partition._boxes.action_bins), "action")


@for_users
def _checked_first_q(q: float, _: Partition) -> float:
    if not q > -math.inf:
        raise InputError(f"q must be a number above minus infinity, got {q}")
    return float(q)


@for_users
def _active(cell: Cell, partition: Partition) -> Cell:
    if not isinstance(cell, Cell) or isinstance(cell, Child) or cell.of_partition is not partition:
        raise InputError(f"expected a cell of this partition that is not buffering, got {cell!r}")
    return cell


@for_users
def _parent(cell: Cell, partition: Partition) -> Cell:
    if not _active(cell, partition).has_split:
        raise InputError("this cell has no children yet")
    return cell


def check_depth(depth: float) -> None:
    if depth > DEEPEST:
        raise InputError(
            f"a cell of depth {DEEPEST} cannot split. Ask for more visits at each depth"
        )


@for_users
def _ready_to_split(cell: Cell, partition: Partition) -> Cell:
    if _active(cell, partition).has_split:
        raise InputError("this cell has split already. `at` and `best` return its children")
    if not partition._boxes.splits:
        raise InputError("a Partition that is made with `bins` cannot split")
    check_depth(cell.depth + 1)
    partition._make_room()
    return cell


@for_users
def _ready_to_activate(child: Cell, partition: Partition) -> Cell:
    if still_buffering(child, partition).of_partition is not partition:
        raise InputError(f"expected a child of this partition, got {child!r}")
    partition._make_room()
    return child
