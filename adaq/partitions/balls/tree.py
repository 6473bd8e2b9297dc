"""Overlapping balls centred on visited points: their arrays, and opening and playing one.

The balls form a tree: a ball's parent is the one that was being played when it was opened. A ball's
*domain* is the ball without all smaller ones. `domains` keeps those, and `search` the best ball.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from adaq.engine.jit import Floats, Record, Records, compiled, not_inlined
from adaq.engine.memory import enlarged, record, row, vector
from adaq.engine.rng import Stream, uniform

NONE = 0
BELOW_ONE = math.nextafter(1.0, 0.0)
SLABS = 256  # Each state axis is cut into this many, to list the balls over each.
BALL = row(
    q=np.float64,
    radius=np.float64,
    reach=np.float64,  # The furthest that a descendant's centre lies from this one.
    child=np.int32,
    sibling=np.int32,
    parent=np.int32,
    domain=np.int32,  # The first of the boxes that make up its domain, or NONE.
    stage=np.int32,
    fresh=np.bool_,  # It was opened in this episode, and has no domain yet.
    updates=np.int64,
    total=np.float64,  # Of its rewards.
)
RANK = row(
    q=np.float64,  # A copy, so that a scan of many balls reads only these short rows.
    margin=np.float64,  # L·r(B).
    witness=np.int64,  # The B' that last gave the least value in its index.
    rise=np.float64,  # L·D(B, witness).
)


class Shortcuts(NamedTuple):
    """Caches that speed up `search`. They are not saved: a search rebuilds them unless `ready`."""

    ready: NDArray[np.bool_]
    ranks: Records
    floors: Floats  # [ball, 2j] is the least Q + L·c_j in its subtree, and 2j + 1 has Q - L·c_j.
    # Sets of balls, a bit for each: those of each stage, then those over each slab of each axis.
    sets: NDArray[np.uint64]
    candidates: NDArray[np.uint32]
    bounds: Floats


class Balls(NamedTuple):
    balls: Records  # Ball 1 + h is the root of stage h.
    centres: Floats
    boxes: Floats
    next_box: NDArray[np.int32]
    pieces: Floats
    stack: NDArray[np.int32]
    used: Record
    shortcuts: Shortcuts
    axes: Floats  # Only its length, d, matters.
    horizon: int
    state_dim: int
    lipschitz: float
    larger_only: int  # Whether a ball's index looks only at balls of at least its own radius.


def _empty_shortcuts(count: int, horizon: int, state_dim: int, dims: int) -> Shortcuts:
    return Shortcuts(
        ready=np.zeros(1, np.bool_),
        ranks=np.zeros(count, RANK),
        floors=np.full((count, 2 * dims), np.inf),
        sets=np.zeros((horizon + state_dim * SLABS, count // 64 + 1), np.uint64),
        candidates=np.zeros(count, np.uint32),
        bounds=np.zeros(count),
    )


def with_empty_shortcuts(b: Balls) -> Balls:
    return b._replace(shortcuts=_empty_shortcuts(len(b.balls), b.horizon, b.state_dim, len(b.axes)))


def roots(
    horizon: int, state_dim: int, action_dim: int, q: float, lipschitz: float, larger_only: bool
) -> Balls:
    """Return one ball of radius 1 for each stage."""
    count, dims = 1 + horizon, state_dim + action_dim
    balls = np.zeros(count, BALL)
    balls["q"], balls["radius"] = q, 1
    balls["stage"], balls["domain"] = np.arange(count) - 1, np.arange(count)
    boxes = np.zeros((count, 2, dims))
    boxes[:, 1] = 1
    used = record(**dict.fromkeys(("balls", "carved", "boxes", "free_box", "playable"), np.int64))
    used[()] = count, count, count, NONE, horizon
    return Balls(
        balls=balls,
        centres=np.full((count, dims), 0.5),
        boxes=boxes,
        next_box=np.zeros(count, np.int32),
        pieces=np.zeros((2 * dims, 2, dims)),
        stack=np.zeros(count, np.int32),
        used=used,
        shortcuts=_empty_shortcuts(count, horizon, state_dim, dims),
        axes=vector(dims),
        horizon=horizon,
        state_dim=state_dim,
        lipschitz=float(lipschitz),
        larger_only=int(larger_only),
    )


def with_larger_arrays(b: Balls) -> Balls:
    balls, boxes = int(b.used["balls"]) + b.horizon, int(b.used["boxes"]) + len(b.pieces) + 1
    grown = b._replace(
        balls=enlarged(b.balls, balls),
        centres=enlarged(b.centres, balls),
        stack=enlarged(b.stack, balls),
        boxes=enlarged(b.boxes, boxes),
        next_box=enlarged(b.next_box, boxes),
    )
    return grown if grown.balls is b.balls else with_empty_shortcuts(grown)


@compiled
def centre_distance(b: Balls, one: int, other: int) -> float:
    """Return D(B, B'), the distance between two centres."""
    largest = 0.0
    for j in range(len(b.axes)):
        largest = max(largest, abs(b.centres[one, j] - b.centres[other, j]))
    return largest


@compiled
def slice_volume(b: Balls, box: int, x: Floats) -> float:
    """Return the volume of the actions a with (x, a) in the box."""
    for j in range(len(x)):
        if not b.boxes[box, 0, j] <= min(x[j], BELOW_ONE) < b.boxes[box, 1, j]:
            return 0.0
    volume = 1.0
    for j in range(len(x), len(b.axes)):
        volume *= b.boxes[box, 1, j] - b.boxes[box, 0, j]
    return volume


@compiled
def draw_action(b: Balls, ball: int, x: Floats, stream: Stream, a: Floats) -> None:
    """Draw uniformly from the actions a with (x, a) in the ball's domain."""
    chosen = box = b.balls[ball].domain
    total = 0.0
    while box != NONE:
        volume = slice_volume(b, box, x)
        total += volume
        if volume > 0 and (volume == total or uniform(stream) * total < volume):
            chosen = box
        box = b.next_box[box]
    for j in range(len(a)):
        low, high = b.boxes[chosen, 0, len(x) + j], b.boxes[chosen, 1, len(x) + j]
        a[j] = min(low + uniform(stream) * (high - low), high)


@not_inlined
def open_ball(b: Balls, parent: int, x: Floats, a: Floats, q: float) -> None:
    """Open a ball of half the parent's radius at (x, a). `update_domains` sets its domain."""
    index = b.used.balls
    b.used.balls += 1
    for j in range(len(b.axes)):
        b.centres[index, j] = x[j] if j < len(x) else a[j - len(x)]
    ball, above = b.balls[index], b.balls[parent]
    ball.q, ball.radius, ball.stage, ball.fresh = q, above.radius / 2, above.stage, True
    ball.parent, ball.sibling, above.child = parent, above.child, index
    while parent != NONE:
        b.balls[parent].reach = max(b.balls[parent].reach, centre_distance(b, index, parent))
        parent = b.balls[parent].parent
