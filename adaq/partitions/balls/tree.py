"""Overlapping balls centred on visited points, and the search for the best of them.

The balls form a tree: a ball's parent is the one that was being played when it was opened. Each
ball knows how far its descendants reach and the range of their Q, so a search skips most subtrees.

A ball's *domain* is the ball without all smaller ones. Its *index*, by which balls are ranked, is
L·r(B) plus the least Q(B') + L·D(B, B') over other balls B'. D is the distance between centres.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from adaq.engine.jit import Floats, Record, Records, compiled, rarely, wide
from adaq.engine.memory import enlarged, record, row, vector
from adaq.engine.rng import Stream, uniform
from adaq.partitions.geometry import distance

NONE = 0
BELOW_ONE = math.nextafter(1.0, 0.0)
BALL = row(
    q=np.float64,
    radius=np.float64,
    reach=np.float64,  # The furthest that a descendant's centre lies from this one.
    lowest=np.float64,  # The least Q in its subtree.
    highest=np.float64,  # The largest L·r + Q in its subtree, among balls with a domain.
    child=np.int32,
    sibling=np.int32,
    parent=np.int32,
    witness=np.int32,  # The B' that last gave the least value in its index.
    domain=np.int32,  # The first of the boxes that make up its domain, or NONE.
    stage=np.int32,
    updates=np.int64,
    total=np.float64,  # Of its rewards.
)


class Balls(NamedTuple):
    balls: Records  # Ball 1 + h is the root of stage h.
    centres: Floats
    boxes: Floats
    next_box: NDArray[np.int32]
    pieces: Floats
    stack: NDArray[np.int32]
    inner_stack: NDArray[np.int32]
    used: Record
    axes: Floats  # Only its length, d, matters.
    horizon: int
    lipschitz: float
    larger_only: int  # Whether a ball's index looks only at balls of at least its own radius.


def roots(horizon: int, dims: int, q: float, lipschitz: float, larger_only: bool) -> Balls:
    """Return one ball of radius 1 for each stage."""
    count = 1 + horizon
    balls = np.zeros(count, BALL)
    balls["q"] = balls["lowest"] = q
    balls["radius"], balls["highest"], balls["stage"] = 1, lipschitz + q, np.arange(count) - 1
    balls["witness"] = balls["domain"] = np.arange(count)
    boxes = np.zeros((count, 2, dims))
    boxes[:, 1] = 1
    fields = ("balls", "carved", "boxes", "free_box", "playable")
    used = record(**dict.fromkeys(fields, np.int64))
    used[()] = count, count, count, NONE, horizon
    links = [np.zeros(count, np.int32) for _ in range(3)]
    centres, pieces = np.full((count, dims), 0.5), np.zeros((2 * dims, 2, dims))
    rest = used, vector(dims), horizon, float(lipschitz), int(larger_only)
    return Balls(balls, centres, boxes, links[0], pieces, links[1], links[2], *rest)


def with_room(b: Balls) -> Balls:
    balls, boxes = int(b.used["balls"]) + b.horizon, int(b.used["boxes"]) + len(b.pieces) + 1
    grown = dict.fromkeys(("balls", "centres", "stack", "inner_stack"), balls)
    grown |= {"boxes": boxes, "next_box": boxes}
    return b._replace(**{name: enlarged(getattr(b, name), n) for name, n in grown.items()})  # type: ignore[arg-type]


@compiled
def between(b: Balls, one: int, other: int) -> float:
    largest = 0.0
    for j in range(len(b.axes)):
        largest = max(largest, abs(b.centres[one, j] - b.centres[other, j]))
    return largest


@compiled
def push_children(b: Balls, ball: int, stack: NDArray[np.int32], depth: int) -> int:
    child = b.balls[ball].child
    while child != NONE:
        stack[depth] = child
        depth += 1
        child = b.balls[child].sibling
    return depth


@compiled
def _bound(b: Balls, ball: int) -> float:
    """Return an upper bound on min over B' of Q(B') + L·D(B, B'), from two likely B'."""
    witness = b.balls[ball].witness
    return float(min(b.balls[ball].q, b.balls[witness].q + b.lipschitz * between(b, ball, witness)))


@compiled
def _least(b: Balls, ball: int, margin: float, to_beat: float) -> float:
    """Return min over B' of Q(B') + L·D(B, B'). Stop early once the index is below `to_beat`."""
    own, least = b.balls[ball], _bound(b, ball)
    b.inner_stack[0], depth = 1 + own.stage, 1
    while depth and margin + least >= to_beat:
        depth -= 1
        index = b.inner_stack[depth]
        other = b.balls[index]
        if other.lowest >= least:
            continue
        apart = between(b, ball, index)
        if other.q + b.lipschitz * apart < least:
            least, own.witness = other.q + b.lipschitz * apart, index
        deeper = other.radius > own.radius or not b.larger_only
        if deeper and other.lowest + b.lipschitz * (apart - other.reach) < least:
            depth = push_children(b, index, b.inner_stack, depth)
    return least


@compiled
def _slice_volume(b: Balls, box: int, x: Floats) -> float:
    """Return the volume of the actions a with (x, a) in the box."""
    for j in range(len(x)):
        if not b.boxes[box, 0, j] <= min(x[j], BELOW_ONE) < b.boxes[box, 1, j]:
            return 0.0
    volume = 1.0
    for j in range(len(x), len(b.axes)):
        volume *= b.boxes[box, 1, j] - b.boxes[box, 0, j]
    return volume


@compiled
def _is_relevant(b: Balls, ball: int, x: Floats) -> bool:
    box = b.balls[ball].domain
    while box != NONE and _slice_volume(b, box, x) == 0:
        box = b.next_box[box]
    return bool(box != NONE)


@compiled
def best_ball(b: Balls, h: int, x: Floats) -> tuple[int, float]:
    """Return the relevant ball with the largest index, the oldest if tied, and that index."""
    best, largest = 1 + h, -math.inf
    b.stack[0], depth = 1 + h, 1
    while depth:
        depth -= 1
        index = wide(b.stack[depth])
        ball = b.balls[index]
        if ball.highest < largest:
            continue
        apart, margin = distance(x, b.centres[index]), b.lipschitz * ball.radius
        if apart > ball.reach + ball.radius:
            continue
        if (margin + _bound(b, index), -index) > (largest, -best) and _is_relevant(b, index, x):
            score = margin + _least(b, index, margin, largest)
            if (score, -index) > (largest, -best):
                best, largest = index, score
        depth = push_children(b, index, b.stack, depth)
    return best, largest


@compiled
def draw_action(b: Balls, ball: int, x: Floats, stream: Stream, a: Floats) -> None:
    """Draw uniformly from the actions a with (x, a) in the ball's domain."""
    chosen = box = b.balls[ball].domain
    total = 0.0
    while box != NONE:
        volume = _slice_volume(b, box, x)
        total += volume
        if volume > 0 and (volume == total or uniform(stream) * total < volume):
            chosen = box
        box = b.next_box[box]
    for j in range(len(a)):
        low, high = b.boxes[chosen, 0, len(x) + j], b.boxes[chosen, 1, len(x) + j]
        a[j] = min(low + uniform(stream) * (high - low), high)


@rarely
def refresh(b: Balls, index: int) -> None:
    """Bring the ranges of Q up to date, after a ball's Q or domain has changed."""
    while index != NONE:
        ball = b.balls[index]
        lowest = ball.q
        highest = b.lipschitz * ball.radius + ball.q if ball.domain != NONE else -math.inf
        child = ball.child
        while child != NONE:
            lowest = min(lowest, b.balls[child].lowest)
            highest = max(highest, b.balls[child].highest)
            child = b.balls[child].sibling
        if lowest == ball.lowest and highest == ball.highest:
            return
        ball.lowest, ball.highest, index = lowest, highest, ball.parent


@rarely
def open_ball(b: Balls, parent: int, x: Floats, a: Floats, q: float) -> None:
    """Open a ball of half the parent's radius at (x, a). `domains.settle` gives it its domain."""
    index = b.used.balls
    b.used.balls += 1
    for j in range(len(b.axes)):
        b.centres[index, j] = x[j] if j < len(x) else a[j - len(x)]
    ball, above = b.balls[index], b.balls[parent]
    ball.q, ball.radius, ball.stage, ball.lowest = q, above.radius / 2, above.stage, math.inf
    ball.parent = ball.witness = parent
    ball.sibling, above.child = above.child, index
    while parent != NONE:
        b.balls[parent].reach = max(b.balls[parent].reach, between(b, index, parent))
        parent = b.balls[parent].parent
