"""Finding the relevant ball with the largest index.

    index(B) = L·r(B) + min over B' of [Q(B') + L·D(B, B')]

That minimum is costly, so it is computed for as few balls as possible:

1. Bit sets give the *candidates*: the balls whose domain reaches the slab of x on every state axis.
2. Each gets an upper bound on its index from two B': itself, and its *witness*, the B' that gave
   the minimum last time.
3. The candidate with the largest bound gets its exact index. If that is its bound, it is the best.
   Otherwise its bound is lowered, and the next is tried.
"""

import math

import numpy as np

from adaq.engine.jit import Floats, compiled, not_inlined, to_int64, trailing_zeros
from adaq.partitions.balls.tree import BELOW_ONE, NONE, SLABS, Balls, centre_distance, slice_volume

_ROUNDING = 1e-12  # Relative to Q and L, far more than the rounding error of a floor.


@compiled
def _slab(b: Balls, axis: int, coordinate: float) -> int:
    """Return the row of `sets` for the slab that holds this coordinate."""
    return b.horizon + axis * SLABS + int(min(max(coordinate, 0.0), BELOW_ONE) * SLABS)


@not_inlined
def update_sets(b: Balls, index: int) -> None:
    """Put a ball in the sets that its domain reaches, and take it out of the others."""
    ball, sets = b.balls[index], b.shortcuts.sets
    word, bit = index >> 6, np.uint64(1) << np.uint64(index & 63)
    sets[ball.stage, word] &= ~bit
    for j in range(b.state_dim):
        centre = b.centres[index, j]
        for slab in range(_slab(b, j, centre - ball.radius), _slab(b, j, centre + ball.radius) + 1):
            sets[slab, word] &= ~bit
    box = ball.domain
    while box != NONE:
        sets[ball.stage, word] |= bit
        for j in range(b.state_dim):
            for slab in range(_slab(b, j, b.boxes[box, 0, j]), _slab(b, j, b.boxes[box, 1, j]) + 1):
                sets[slab, word] |= bit
        box = b.next_box[box]


@compiled
def update_floors(b: Balls, index: int) -> None:
    """Record a ball's new Q. Floors are lower bounds, so they never need to rise."""
    floors, q = b.shortcuts.floors, b.balls[index].q
    b.shortcuts.ranks[index].q = q
    above, fell = index, True
    while fell and above != NONE:
        fell = False
        for j in range(len(b.axes)):
            tilt = b.lipschitz * b.centres[index, j]
            fell |= (q + tilt < floors[above, 2 * j]) | (q - tilt < floors[above, 2 * j + 1])
            floors[above, 2 * j] = min(floors[above, 2 * j], q + tilt)
            floors[above, 2 * j + 1] = min(floors[above, 2 * j + 1], q - tilt)
        above = to_int64(b.balls[above].parent)


@not_inlined
def register_ball(b: Balls, index: int) -> None:
    """Add a ball to the search's tables. It starts as its own witness."""
    rank = b.shortcuts.ranks[index]
    rank.margin, rank.witness, rank.rise = b.lipschitz * b.balls[index].radius, index, 0.0
    update_floors(b, index)
    update_sets(b, index)


@compiled
def _bound(b: Balls, index: int) -> float:
    """Return an upper bound on the minimum in a ball's index."""
    rank = b.shortcuts.ranks[np.uint64(index)]
    return float(min(rank.q, b.shortcuts.ranks[np.uint64(rank.witness)].q + rank.rise))


@compiled
def _floor(b: Balls, top: int, index: int) -> float:
    """Return a lower bound on Q(B') + L·D(B, B') over the subtree of `top`, for B = `index`.

    In the max norm, D is at least c'_j - c_j and c_j - c'_j, for each coordinate j of the centres.
    """
    floors, floor = b.shortcuts.floors, -math.inf
    for j in range(len(b.axes)):
        tilt = b.lipschitz * b.centres[index, j]
        floor = max(floor, max(floors[top, 2 * j] - tilt, floors[top, 2 * j + 1] + tilt))
    return floor


@compiled
def _exact_minimum(b: Balls, index: int) -> float:
    """Return the minimum in a ball's index, and keep its witness."""
    own, rank, least = b.balls[index], b.shortcuts.ranks[index], _bound(b, index)
    slack = _ROUNDING * (abs(least) + b.lipschitz)
    b.stack[0], waiting = 1 + own.stage, 1
    while waiting:
        waiting -= 1
        rival = to_int64(b.stack[waiting])
        other, rise = b.balls[rival], b.lipschitz * centre_distance(b, index, rival)
        if other.q + rise < least:
            least, rank.witness, rank.rise = other.q + rise, rival, rise
        child = to_int64(other.child) if other.radius > own.radius or not b.larger_only else NONE
        while child != NONE:
            # To avoid a branch, always push it, but keep it only if its subtree may matter.
            b.stack[waiting] = child
            waiting += _floor(b, child, index) < least + slack
            child = to_int64(b.balls[child].sibling)
    return least


@compiled
def _is_relevant(b: Balls, ball: int, x: Floats) -> bool:
    box = b.balls[ball].domain
    while box != NONE and slice_volume(b, box, x) == 0:
        box = b.next_box[box]
    return bool(box != NONE)


@compiled
def _list_candidates(b: Balls, h: int, x: Floats) -> int:
    """Fill `candidates` and their `bounds`, the oldest ball first, and count them."""
    s, count = b.shortcuts, 0
    for word in range((b.used.balls + 63) >> 6):
        bits = s.sets[h, word]
        for j in range(len(x)):
            bits &= s.sets[_slab(b, j, x[j]), word]
        while bits:
            index, place = 64 * word + to_int64(trailing_zeros(bits)), np.uint64(count)
            s.candidates[place] = index
            s.bounds[place] = s.ranks[np.uint64(index)].margin + _bound(b, index)
            count += 1
            bits &= bits - np.uint64(1)
    return count


@compiled
def best_ball(b: Balls, h: int, x: Floats) -> tuple[int, float]:
    """Return the relevant ball with the largest index, the oldest if tied, and that index."""
    s = b.shortcuts
    if not s.ready[0]:
        for index in range(1, b.used.balls):
            if not b.balls[index].fresh:
                register_ball(b, index)
        s.ready[0] = True
    count = _list_candidates(b, h, x)
    while True:
        place, largest = 0, -math.inf
        for i in range(count):
            if s.bounds[i] > largest:
                place, largest = i, s.bounds[i]
        index = to_int64(s.candidates[place])
        if largest == -math.inf:  # The domains cover the cube, so only a NaN in x leads here.
            return 1 + h, largest
        relevant = _is_relevant(b, index, x)
        s.bounds[place] = (
            s.ranks[index].margin + _exact_minimum(b, index) if relevant else -math.inf
        )
        if s.bounds[place] == largest:
            return index, largest
