"""What agents do to a partition into boxes: play a cell, split it, activate a child."""

import math

from adaq.engine.jit import Floats, compiled, not_inlined, power_of_half, to_int64
from adaq.partitions.boxes.arrays import HEAT, NONE, Boxes
from adaq.partitions.boxes.search import best_cell, first_box, state_half
from adaq.partitions.boxes.tournament import add_slots, replay, seat


@compiled
def move_into(p: Boxes, cell: int, a: Floats) -> None:
    """Move a point of the unit cube to the same place in a cell's action box."""
    size = power_of_half(to_int64(p.cells[cell].level))
    for j in range(len(a)):
        a[j] = min((p.corners[cell * len(a) + j] + a[j] * size) * p.action_sides[j], 1.0)


@compiled
def is_split(p: Boxes, cell: int) -> bool:
    return bool(p.cells[cell].children != NONE)


@compiled
def _which_child(p: Boxes, cell: int, x: Floats, a: Floats) -> int:
    level = to_int64(p.cells[cell].level)
    which = state_half(p, x, level)
    for j in range(len(a)):
        middle = p.corners[cell * len(a) + j] + power_of_half(level + 1)
        which = 2 * which + (a[j] * p.action_bins[j] >= middle)
    return which


@compiled
def child_at(p: Boxes, cell: int, x: Floats, a: Floats) -> int:
    """Return the child of a split cell that holds (x, a)."""
    return to_int64(p.cells[cell].children) + _which_child(p, cell, x, a)


@compiled
def in_active_child(p: Boxes, cell: int, x: Floats, a: Floats) -> bool:
    """Whether (x, a) has left the cell's domain."""
    parent = p.cells[cell]
    if parent.activated == 0:
        return False
    which = _which_child(p, cell, x, a)
    maybe = (parent.activated >> (which & 15)) & 1  # Most steps can then skip reading the child.
    return bool(maybe and p.children[to_int64(parent.children) + which].cell != NONE)


@compiled
def _holds(p: Boxes, cell: int, a: Floats) -> bool:
    size, inside = power_of_half(to_int64(p.cells[cell].level)), True
    for j in range(len(a)):
        low = p.corners[cell * len(a) + j]
        inside = inside and low <= a[j] * p.action_bins[j] < low + size
    return bool(inside)


@compiled
def cell_at(p: Boxes, h: int, x: Floats, a: Floats) -> int:
    """Return the cell whose domain holds (x, a): the smallest active one around it."""
    cell = best_cell(p, h, x)[0]  # Usually `a` was just played in the best cell.
    if not _holds(p, cell, a):
        cell = first_box(p, h, x)
        for j in range(len(a)):
            parts = p.action_bins[j]
            cell = cell * int(parts) + int(min(a[j] * parts, parts - 1))
        cell += 1
    while is_split(p, cell):
        inner = to_int64(p.children[child_at(p, cell, x, a)].cell)
        if inner == NONE:
            break
        cell = inner
    return cell


@compiled
def is_seated(p: Boxes, cell: int) -> bool:
    """Whether a cell can still be played anywhere."""
    own = p.cells[cell]
    return bool(p.entrants[to_int64(p.nodes[own.node].bracket) + to_int64(own.slot)] == cell)


@compiled
def reorder(p: Boxes, cell: int) -> None:
    """Update the tournaments after a playable cell's Q has changed."""
    own = p.cells[cell]
    node, slot, further = to_int64(own.node), to_int64(own.slot), to_int64(own.next_seat)
    while True:
        replay(p, node, slot, cell, own.q)
        if further == NONE:
            return
        other = p.seats[further]
        node, slot, further = to_int64(other.node), to_int64(other.slot), to_int64(other.next_seat)


@not_inlined
def split(p: Boxes, cell: int, q: float) -> None:
    """Give a cell its 2^d children, all buffering."""
    first = p.cells[cell].children = p.used.children
    p.used.children += 1 << (len(p.state_bins) + len(p.action_bins))
    for child in range(first, p.used.children):
        p.children[child].q = q
    p.used.roomy = False


@not_inlined
def _half_node(p: Boxes, parent: int, half: int) -> int:
    """Return the node of one half of a cell's state box, making the halves if need be."""
    home = p.nodes[p.cells[parent].home]
    if not home.children:
        home.children = p.used.nodes
        p.used.nodes += 1 << len(p.state_bins)
        for node in range(to_int64(home.children), p.used.nodes):
            p.nodes[node].q = -math.inf
    return to_int64(home.children) + half


@not_inlined
def _promote(p: Boxes, parent: int, child: int, node: int, slot: int) -> None:
    """Make a child into an active cell with ñ = n, and seat it."""
    above, buffered, dims = p.cells[parent], p.children[child], len(p.action_bins)
    which, index = child - to_int64(above.children), p.used.cells
    cell = p.cells[index]
    cell.q, cell.updates, cell.plays = buffered.q, buffered.updates, buffered.updates
    cell.home, cell.node, cell.slot, cell.level = node, node, slot, above.level + 1
    for j in range(dims):
        offset = ((which >> (dims - 1 - j)) & 1) * power_of_half(to_int64(cell.level))
        p.corners[index * dims + j] = p.corners[parent * dims + j] + offset
    buffered.cell = index
    above.activated |= 1 << (which & 15)
    p.used.cells += 1
    p.used.playable += 1
    p.used.roomy = False
    seat(p, node, slot, index, cell.q)


@not_inlined
def _leave_home(p: Boxes, parent: int) -> None:
    """Move a split cell from its own node to a seat in each of its state halves."""
    cell = p.cells[parent]
    seat(p, to_int64(cell.node), to_int64(cell.slot), NONE, -math.inf)
    for half in range(1 << len(p.state_bins)):
        if half:
            kept = p.seats[p.used.seats]
            kept.node, kept.slot, kept.next_seat = cell.node, cell.slot, cell.next_seat
            cell.next_seat = p.used.seats
            p.used.seats += 1
        node = _half_node(p, parent, half)
        cell.node, cell.slot = node, add_slots(p, node, 1)
        seat(p, node, to_int64(cell.slot), parent, cell.q)


@not_inlined
def _give_up_seat(p: Boxes, parent: int, node: int) -> int:
    """Take away a split cell's seat at a node, and return the slot that it had there."""
    cell = p.cells[parent]
    slot, further = to_int64(cell.slot), to_int64(cell.next_seat)
    if further == NONE:
        p.used.playable -= 1
        return slot
    while cell.node != node:  # Swap that seat to the head of the list.
        other = p.seats[further]
        cell.node, cell.slot, other.node, other.slot = other.node, other.slot, cell.node, cell.slot
        slot, further = to_int64(cell.slot), to_int64(other.next_seat)
    second = p.seats[cell.next_seat]
    cell.node, cell.slot, cell.next_seat = second.node, second.slot, second.next_seat
    return slot


@not_inlined
def activate(p: Boxes, parent: int, child: int) -> None:
    """Move a child from the buffering set to the active one.

    The parent can be played at x only while one of its children over x still buffers. So when the
    last child over one half of its state box is activated, the parent must stop competing there.
    It leaves its own node for a seat in each half, and that child takes its seat in that half.
    """
    cell, size = p.cells[parent], 1 << len(p.action_bins)
    half = (child - to_int64(cell.children)) // size
    node, first = _half_node(p, parent, half), to_int64(cell.children) + half * size
    for sibling in range(first, first + size):
        if sibling != child and p.children[sibling].cell == NONE:
            _promote(p, parent, child, node, add_slots(p, node, 1))
            return
    if cell.node == cell.home:
        _leave_home(p, parent)
    _promote(p, parent, child, node, _give_up_seat(p, parent, node))


@not_inlined
def replace_by_children(p: Boxes, parent: int) -> None:
    """Replace a cell by children that copy its Q and its count."""
    cell, size = p.cells[parent], 1 << len(p.action_bins)
    split(p, parent, cell.q)
    seat(p, to_int64(cell.node), to_int64(cell.slot), NONE, -math.inf)
    p.used.playable -= 1
    for half in range(1 << len(p.state_bins)):
        node = _half_node(p, parent, half)
        slot, first = add_slots(p, node, size), to_int64(cell.children) + half * size
        for i in range(size):
            p.children[first + i].updates = cell.updates
            _promote(p, parent, first + i, node, slot + i)


@compiled
def has_room(p: Boxes) -> bool:
    """Whether the arrays can take one more episode. If not, `wanted` says what they need."""
    used, wanted = p.used, p.wanted
    if not used.roomy:
        halves, size = p.splits << len(p.state_bins), 1 << len(p.action_bins)
        wanted.cells, wanted.children = used.cells + halves * size, used.children + halves * size
        wanted.seats, wanted.nodes = used.seats + halves, used.nodes + halves
        wanted.places = used.places + halves * 3 * max(used.widest, size) + HEAT
        used.roomy = (
            wanted.cells <= len(p.cells)
            and wanted.children <= len(p.children)
            and wanted.seats <= len(p.seats)
            and wanted.nodes <= len(p.nodes)
            and wanted.places <= len(p.scores)
        )
    return bool(used.roomy)
