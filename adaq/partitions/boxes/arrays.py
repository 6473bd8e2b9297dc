"""The memory of a partition of states and actions into boxes, and its first net.

Each stage has a tree over states, with one root for each state box of the first net. A node holds
the playable cells whose state box it is, in a knock-out tournament on Q. The cells relevant at x
are those of the nodes over x, so a step walks one path and replays one line of heats.

Most cells buffer, and are seldom touched. Those are kept apart, in a third of the space.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from adaq.engine.jit import Floats, Record, Records
from adaq.engine.memory import Vector, enlarged, record, row

NONE = 0  # Row 0 of each array is unused. Cell 0 fills the empty slots of tournaments.
HEAT = 8  # Entrants in one heat of a tournament.
BITS = 32  # States are located in fixed point. No cell gets near this level: it needs 4^32 plays.

CELL = row(
    q=np.float64,
    updates=np.int64,  # The paper's n.
    plays=np.int64,  # The paper's ñ.
    children=np.uint32,  # The first of 2^d in a row, by state half and then by action half.
    home=np.uint32,  # The node of its state box.
    node=np.uint32,  # Where it is seated: at home, until `boxes.activate` moves it.
    slot=np.uint32,
    next_seat=np.uint32,
    level=np.uint16,  # Halvings since the first net.
    activated=np.uint16,  # Bit i is set if a child numbered i modulo 16 is active.
)
CHILD = row(updates=np.int64, q=np.float64)  # Once it is active, `updates` is minus its cell.
SEAT = row(node=np.uint32, slot=np.uint32, next_seat=np.uint32)
NODE = row(
    q=np.float64,  # The winner's.
    winner=np.uint32,
    children=np.uint32,  # The first of 2^dS in a row.
    bracket=np.uint32,  # Where its tournament starts in `entrants`.
    capacity=np.uint32,  # Slots in the tournament: a power of two.
    size=np.uint32,  # Slots given out.
)
_POOLS = dict.fromkeys(("cells", "children", "seats", "nodes", "places"), np.int64)
_USED = row(**_POOLS, widest=np.int64, playable=np.int64, roomy=np.bool_)


class Partition(NamedTuple):
    cells: Records  # Those that are or were active.
    corners: NDArray[np.float32]  # dA for each cell: its low action corner, in first-net sides.
    children: Records
    seats: Records
    nodes: Records
    entrants: NDArray[np.uint32]  # A bracket: its slots, then the winners of each round's heats.
    scores: Floats  # Their Q. The last heat may be read past its end, so HEAT more are kept.
    spare: NDArray[np.uint32]  # For each log2 of a capacity, a list of outgrown brackets.
    used: Record
    wanted: Record
    state_bins: NDArray[np.int64]  # The first net's boxes along each axis.
    state_ends: Floats  # The same in fixed point.
    action_bins: Floats
    action_sides: Floats
    roots: int  # For each stage.
    first_area: int  # 1/r² in the first net, if that is made of cubes.
    splits: int  # The most that one episode can make.


def _first_bracket(size: int, capacity: int) -> NDArray[np.int64]:
    """Return the slot of each entrant, given that equal Q go to the first slot of a heat."""
    strides = [HEAT**k for k in range(BITS) if k == 0 or HEAT**k < capacity]
    slots = np.concatenate([np.arange(0, capacity, stride) for stride in strides])
    return np.append(slots, np.full(capacity + capacity // (HEAT - 1) - len(slots), size))


def first_net(
    horizon: int, state_bins: tuple[int, ...], action_bins: tuple[int, ...], *, splits: bool
) -> Partition:
    """Return a grid of active cells with Q = H at each stage. Slots are in the order of ties."""
    roots, size = math.prod(state_bins), math.prod(action_bins)
    count, capacity = horizon * roots, 1 << (size - 1).bit_length()
    first = 1 + size * np.arange(count, dtype=np.uint32)

    cells = np.zeros(1 + count * size, CELL)
    cells["q"] = horizon
    cells["q"][NONE] = -np.inf
    cells["node"][1:], cells["slot"][1:] = np.divmod(np.arange(count * size), size)
    cells["home"] = cells["node"]
    corners = np.zeros((len(cells), len(action_bins)), np.float32)
    corners[1:].reshape(count, size, -1)[:] = np.indices(action_bins).reshape(-1, size).T

    slots = _first_bracket(size, capacity)
    nodes = np.zeros(count, NODE)
    nodes["q"], nodes["winner"], nodes["capacity"], nodes["size"] = horizon, first, capacity, size
    nodes["bracket"] = 1 + len(slots) * np.arange(count)
    places = 1 + len(slots) * count
    entrants = np.zeros(places + HEAT, np.uint32)
    entrants[1:places] = np.where(slots < size, first[:, None] + slots, NONE).ravel()

    used = np.array((len(cells), 1, 1, count, places, capacity, count * size, False), _USED)
    return Partition(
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
        roots=roots,
        first_area=action_bins[0] ** 2,
        splits=horizon if splits else 0,
    )


def with_room(p: Partition) -> Partition:
    """Return the partition with arrays as large as `boxes.has_room` asked for."""
    cells, children, seats, nodes, places = p.wanted.item()
    return p._replace(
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
