"""The arrays that hold a partition of states and actions into boxes, and its first net.

A *cell* is a box of states times a box of actions. To find the best cell at a state x quickly:

- Each stage has a tree over states. A *node* is a box of states, and its children are its halves.
- A cell has a *seat* at the node of its state box. So the cells that can be played at x are those
  seated at the nodes on the path down to x.
- Each node keeps its best cell by a knock-out tournament on Q: see `tournament`.
- A search seldom has to walk that path: see `search`.

Most cells are children that still buffer. They need only n and Q, so they have a smaller array of
their own, `children`. CONTRIBUTING.md has a diagram.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from adaq.engine.jit import Floats, Record, Records
from adaq.engine.memory import Vector, enlarged, record, row

NONE = 0  # As an index, it means no row. Cell 0 has Q = -inf, and fills a tournament's empty slots.
HEAT = 8  # Entrants in one heat of a tournament.
BITS = 32  # The most halvings along an axis. No cell gets near it: that would take 4^32 plays.

CELL = row(
    q=np.float64,
    updates=np.int64,  # The paper's n.
    plays=np.int64,  # The paper's ñ.
    children=np.uint32,  # The first of its 2^d children, by state half and then by action half.
    home=np.uint32,  # The node of its state box.
    node=np.uint32,  # Where it has its seat: at `home`, until `operations.activate` moves it.
    slot=np.uint32,  # Its place in that node's tournament.
    next_seat=np.uint32,  # A row of `seats`, if it has a seat at further nodes.
    level=np.uint16,  # Halvings since the first net.
    activated=np.uint16,  # Bit i is set if a child numbered i modulo 16 is active.
)
# `cell` is NONE while the child buffers, and then its row of `cells`. Unpadded, as they are many.
CHILD = np.dtype([("updates", np.int64), ("q", np.float64), ("cell", np.uint32)])
SEAT = row(node=np.uint32, slot=np.uint32, next_seat=np.uint32)
NODE = row(
    q=np.float64,  # The Q of `winner`.
    winner=np.uint32,  # The best cell that is seated here.
    children=np.uint32,  # The first of its 2^dS halves.
    bracket=np.uint32,  # Where its tournament starts in `entrants`.
    capacity=np.uint32,  # Slots in the tournament: a power of two.
    size=np.uint32,  # Slots given out.
)
_POOLS = dict.fromkeys(("cells", "children", "seats", "nodes", "places"), np.int64)
_USED = row(**_POOLS, widest=np.int64, playable=np.int64, roomy=np.bool_)
# The best cell on the path above a node, its Q, and the node's own level below the first net.
ABOVE = row(q=np.float64, winner=np.uint32, level=np.uint32)
_TILE_BITS = 12  # A larger table of tiles would crowd the L1 cache.


class Shortcuts(NamedTuple):
    """Caches that let `search` skip the walk down the tree."""

    start: NDArray[np.uint32]  # A node for each stage and tile of states.
    above: Records  # A row for each node.
    stack: NDArray[np.uint32]
    depth: int  # A tile is a box of the first net, halved this many times.


def empty_shortcuts(horizon: int, state_bins: tuple[int, ...], nodes: int) -> Shortcuts:
    """Return shortcuts that all start at the first net."""
    roots, dims = horizon * math.prod(state_bins), len(state_bins)
    depth = max(_TILE_BITS - (roots - 1).bit_length(), 0) // dims if dims else BITS
    start = np.arange(roots, dtype=np.uint32).reshape(horizon, *state_bins)
    for axis in range(dims):
        start = start.repeat(1 << depth, 1 + axis)
    above = np.zeros(nodes, ABOVE)
    above["q"] = -np.inf
    return Shortcuts(start.ravel(), above, np.zeros(1 + (depth << dims), np.uint32), depth)


class Boxes(NamedTuple):
    cells: Records  # Those that are or were active.
    corners: NDArray[np.float32]  # dA for each cell: its low action corner, in first-net sides.
    children: Records
    seats: Records
    nodes: Records
    entrants: NDArray[np.uint32]  # Each node's bracket: its slots, then each round's winners.
    scores: Floats  # The Q of each entrant, then padding, as HEAT scores are always read at once.
    spare: NDArray[np.uint32]  # Free lists of outgrown brackets, one for each capacity 2^i.
    used: Record  # How many rows of each array are in use.
    wanted: Record  # How many the next episode may need.
    state_bins: NDArray[np.int64]  # The first net's boxes along each axis.
    state_ends: Floats  # The same, times 2^BITS.
    action_bins: Floats
    action_sides: Floats
    shortcuts: Shortcuts
    splits: int  # The most splits that one episode can make.
    ties_by_level: int = 0  # See `search.wins_tie`.


def _first_bracket(size: int, capacity: int) -> NDArray[np.int64]:
    """Return the slot of each entrant of a bracket in which all Q are equal.

    The first slot of each heat then wins it. A slot of `size` or more is empty.
    """
    strides = [HEAT**k for k in range(BITS) if k == 0 or HEAT**k < capacity]
    slots = np.concatenate([np.arange(0, capacity, stride) for stride in strides])
    return np.append(slots, np.full(capacity + capacity // (HEAT - 1) - len(slots), size))


def first_net(
    horizon: int, state_bins: tuple[int, ...], action_bins: tuple[int, ...], q: float, splits: bool
) -> Boxes:
    """Return a grid of active cells with this Q at each stage. Slots are in the order of ties."""
    roots, size = math.prod(state_bins), math.prod(action_bins)
    count, capacity = horizon * roots, 1 << (size - 1).bit_length()
    first = 1 + size * np.arange(count, dtype=np.uint32)

    cells = np.zeros(1 + count * size, CELL)
    cells["q"] = q
    cells["q"][NONE] = -np.inf
    cells["node"][1:], cells["slot"][1:] = np.divmod(np.arange(count * size), size)
    cells["home"] = cells["node"]
    corners = np.zeros((len(cells), len(action_bins)), np.float32)
    corners[1:].reshape(count, size, -1)[:] = np.indices(action_bins).reshape(-1, size).T

    slots = _first_bracket(size, capacity)
    nodes = np.zeros(count, NODE)
    nodes["q"], nodes["winner"], nodes["capacity"], nodes["size"] = q, first, capacity, size
    nodes["bracket"] = 1 + len(slots) * np.arange(count)
    places = 1 + len(slots) * count
    entrants = np.zeros(places + HEAT, np.uint32)
    entrants[1:places] = np.where(slots < size, first[:, None] + slots, NONE).ravel()

    used = np.array((len(cells), 1, 1, count, places, capacity, count * size, False), _USED)
    return Boxes(
        cells=cells,
        corners=corners.ravel(),
        children=np.zeros(1, CHILD),
        seats=np.zeros(1, SEAT),
        nodes=nodes,
        entrants=entrants,
        scores=cells["q"][entrants],
        spare=np.zeros(BITS + 1, np.uint32),
        used=used,
        wanted=record(**_POOLS),
        state_bins=np.array(state_bins, np.int64).view(Vector),
        state_ends=np.array([n * 2.0**BITS for n in state_bins]).view(Vector),
        action_bins=np.array(action_bins, np.float64).view(Vector),
        action_sides=np.array([1 / n for n in action_bins]).view(Vector),
        shortcuts=empty_shortcuts(horizon, state_bins, count),
        splits=horizon if splits else 0,
    )


def with_larger_arrays(p: Boxes, spare: bool = False) -> Boxes:
    """Return the partition with arrays as large as `operations.has_room` asked for.

    With `spare`, they get twice that, and a thousand rows more.
    """
    cells, children, seats, nodes, places = (n + (n + 1024) * spare for n in p.wanted.item())
    return p._replace(
        shortcuts=p.shortcuts._replace(above=enlarged(p.shortcuts.above, nodes)),
        cells=enlarged(p.cells, cells),
        corners=enlarged(p.corners.reshape(len(p.cells), -1), cells).ravel(),
        children=enlarged(p.children, children),
        seats=enlarged(p.seats, seats),
        nodes=enlarged(p.nodes, nodes),
        entrants=enlarged(p.entrants, places),
        scores=enlarged(p.scores, places),
    )


def bytes_for(cells: float, action_dim: int) -> float:
    """Return the rough size of this many active cells."""
    return cells * (CELL.itemsize + 4 * action_dim + 20)
