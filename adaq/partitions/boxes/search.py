"""Finding the best cell at a state, mostly without a walk down the tree of states.

The best cell at x is the best of the winners on the path down to x. Two shortcuts avoid that walk:

- `start` is a table over a fine grid of states. It gives the deepest node known to hold each tile.
- `above` gives, for each node, the best cell that is seated higher on its path.

So one look-up and comparison usually suffice. A search that does walk down fills in both. They
can therefore begin empty, and are never saved.
"""

import numpy as np

from adaq.engine.jit import Floats, compiled, to_int64
from adaq.partitions.boxes.arrays import BITS, Boxes


@compiled
def wins_tie(p: Boxes, cell: int, rival: int) -> bool:
    """The lowest action corner wins, first coordinate first; then the newer, smaller cell.

    With `ties_by_level`, the deciding coordinate is the one in which the two corners are separated
    by the earliest halving.
    """
    dims, parted, wins = len(p.action_bins), 0, cell > rival
    for j in range(dims):
        ours, theirs = p.corners[cell * dims + j], p.corners[rival * dims + j]
        if not p.ties_by_level and ours != theirs:
            return bool(ours < theirs)
        bits = int(ours * 2.0**BITS) ^ int(theirs * 2.0**BITS)
        if bits > parted and bits ^ parted > parted:  # Its highest bit is higher.
            parted, wins = bits, ours < theirs
    return bool(wins)


@compiled
def _position(p: Boxes, x: Floats, j: int) -> int:
    """Write x_j as an integer: the first net's box, then one bit for each halving of that box."""
    # 1.0 belongs to the last box.
    return to_int64(min(x[j] * p.state_ends[j], p.state_ends[j] - 1))


@compiled
def first_box(p: Boxes, h: int, x: Floats) -> int:
    """Return the node of the first net that holds x."""
    for j in range(len(x)):
        h = h * p.state_bins[j] + (_position(p, x, j) >> BITS)
    return h


@compiled
def state_half(p: Boxes, x: Floats, level: int) -> int:
    """Return which of the 2^dS halves of its node at this level holds x."""
    half = 0
    for j in range(len(x)):
        half = 2 * half + ((_position(p, x, j) >> (BITS - 1 - level)) & 1)
    return half


@compiled
def _best_down_to(p: Boxes, index: int) -> tuple[int, float]:
    """Return the best cell that is seated at a node or above it, and its Q."""
    node, above = p.nodes[index], p.shortcuts.above[index]
    cell, rival = to_int64(above.winner), to_int64(node.winner)
    winner = rival if node.q > above.q else cell
    if node.q == above.q and wins_tie(p, rival, cell):
        winner = rival
    return winner, max(above.q, node.q)


@compiled
def best_cell(p: Boxes, h: int, x: Floats) -> tuple[int, float]:
    """Return the relevant cell with the largest Q at x, and that Q."""
    start, above, _, depth = p.shortcuts
    tile = h
    for j in range(len(x)):
        tile = (tile * p.state_bins[j] << depth) + (_position(p, x, j) >> (BITS - depth))
    index = to_int64(start[np.uint64(tile)])
    while True:
        best, q = _best_down_to(p, index)
        if p.nodes[index].children == 0:
            return best, q
        level = to_int64(above[index].level)
        index = to_int64(p.nodes[index].children) + state_half(p, x, level)
        above[index].winner, above[index].q, above[index].level = best, q, level + 1
        if level < depth:
            start[tile] = index


@compiled
def propagate_winner(p: Boxes, index: int) -> None:
    """Pass a node's new winner to the nodes below it, as far down as `start` can point."""
    _, above, stack, depth = p.shortcuts
    waiting = 0
    while True:
        first, level = to_int64(p.nodes[index].children), to_int64(above[index].level)
        if first and level < depth:
            best, q = _best_down_to(p, index)
            for half in range(1 << len(p.state_bins)):
                below = above[first + half]
                below.winner, below.q, below.level = best, q, level + 1
                # To avoid a branch, always push it, but keep it only if it has halves itself.
                stack[np.uint64(waiting)] = first + half
                waiting += p.nodes[first + half].children != 0
        if not waiting:
            return
        waiting -= 1
        index = to_int64(stack[np.uint64(waiting)])
