"""What a built-in agent provides. docs/architecture.md has a worked example.

1. Its *memory*: a named tuple of NumPy arrays and numbers, which holds all that it learns.
2. A `Rule`: compiled functions of that memory. The episode loop calls them.
3. An `Agent` subclass with its parameters, whose `_start` returns `Core(rule, memory)`.

Points lie in the unit cube, rewards in [0, 1], and stages count from 0.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

from numpy.typing import NDArray

from adaq.engine.jit import Floats, compiled
from adaq.engine.memory import Arrays, arrays_of, restored
from adaq.errors import InputError

CellShape = Literal["boxes", "balls", "arms", "sets"]
"""Boxes tile the space. Balls, of the max norm, overlap. Arms are single actions, each with a
confidence ball. Sets are the balls of a finite metric space."""


@compiled
def _always(memory: Any) -> bool:
    return True


@compiled
def _zero(memory: Any) -> int:
    return 0


class Rule(NamedTuple):
    """An agent's compiled functions. The first three are required. None may allocate memory."""

    select: Callable[[Any, int, Floats], float]
    """select(memory, h, x): choose where to play at x, remember that for stage h, return V_h(x)."""
    act: Callable[[Any, int, Floats, Floats], None]
    """act(memory, h, x, a): write to `a` an action that follows that choice."""
    update: Callable[[Any, int, Floats, Floats, float, Floats, float], None]
    """update(memory, h, x, a, reward, x_next, v_next): learn. v_next is V_{h+1}(x_next)."""
    end_episode: Callable[[Any], bool] = _always
    """end_episode(memory): plan, once after each episode and once before the first.

    Return True, unless the arrays filled up midway: then it is called again after `Core.grow`.
    """
    has_room: Callable[[Any], bool] = _always
    """has_room(memory): whether the arrays can take one more episode. If not, they are grown."""
    count_cells: Callable[[Any], int] = _zero
    """count_cells(memory): how many cells can be played, for the column `cells`."""


class Core:
    """One run's agent: its rule and its memory. Subclass it to grow the memory or to show it."""

    has_value = True
    """Whether `rule.select` returns a V, and not just 0."""
    cell_shape: CellShape | None = None
    """The shape of what `cells` lists, or None if the agent keeps no cells."""
    can_save = True
    notes: Sequence[str] = ()

    def __init__(self, rule: Rule, memory: Any) -> None:
        self.rule, self.memory = rule, memory

    def grow(self) -> None:
        """Replace `memory` by one with larger arrays, after the rule has asked for room."""

    def allows(self, stage: int, x: Floats, a: Floats) -> bool:
        """Whether `rule.act` could have played `a`, after `rule.select` at `x`."""
        return True

    def middle(self, stage: int, x: Floats) -> Floats:
        """Return the most central action of what `rule.select` chose at `x`."""
        raise InputError("this agent keeps no Q values to be greedy about")

    def q(self, stage: int, x: Floats, a: Floats) -> float:
        """Return the Q of the cell that holds (x, a)."""
        raise InputError("this agent keeps no Q values")

    def cells(self) -> dict[str, NDArray[Any]]:
        """List the cells as columns: `stage`, `q`, `updates`, `status`, `state_0`, `action_0`...

        For a box the coordinates are its low corner, and `side` is added. For the other shapes
        they are the centre, and `radius` is added.
        """
        raise InputError("this agent keeps no cells")

    def save(self) -> Arrays:
        """Return the arrays of the memory. Those made with `constant` are left out."""
        return arrays_of(self.memory, "agent")

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Undo `save`."""
        self.memory = restored(self.memory, "agent", arrays)
