"""The arms of the zooming algorithm, in a heap by their index.

Each arm has a confidence ball, which shrinks as the arm is played. The balls must cover the unit
cube, so after each play `find_hole` looks for a point that the shrinking has uncovered.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from adaq.engine.jit import Floats, Record, Records, compiled, copy, not_inlined, to_int64
from adaq.engine.memory import enlarged, record, row, vector
from adaq.partitions.geometry import copy_box, enclose, overlap, subtract

ARM = row(
    index=np.float64,
    radius=np.float64,
    checked=np.float64,  # Its radius when the cube was last known to be covered.
    total=np.float64,
    updates=np.int64,
    asked=np.int64,  # How many entries it has ever written to its row of `neighbours`.
)


class Arms(NamedTuple):
    arms: Records
    points: Floats
    heap: NDArray[np.int64]
    neighbours: NDArray[np.int32]  # For each arm, the arms that recently covered its edge.
    stack: Floats  # Boxes that are not yet known to be covered.
    used: Record
    hole: Floats


def no_arms(dims: int) -> Arms:
    return Arms(
        np.zeros(0, ARM),
        np.zeros((0, dims)),
        np.zeros(0, np.int64),
        np.zeros((0, min(4**dims, 64)), np.int32),
        np.zeros((0, 2, dims)),
        record(arms=np.int64),
        vector(dims),
    )


def with_larger_arrays(s: Arms) -> Arms:
    count = int(s.used["arms"]) + 1
    arms = enlarged(s.arms, count)
    grown = {name: enlarged(getattr(s, name), count) for name in ("points", "heap", "neighbours")}
    # A search subtracts each arm at most once on its way down, and each time leaves 2d boxes.
    stack = np.zeros((2 + 2 * len(s.hole) * (len(arms) + 1), *s.stack.shape[1:]))
    return s._replace(arms=arms, stack=stack, **grown)


@compiled
def _before(s: Arms, one: int, other: int) -> bool:
    ours, theirs = s.arms[one].index, s.arms[other].index
    return bool(ours > theirs or (ours == theirs and one < other))


@compiled
def demote_best(s: Arms) -> None:
    """Repair the heap after the index of its first arm has changed."""
    place, arm = 0, s.heap[0]
    while 2 * place + 1 < s.used.arms:
        child = 2 * place + 1
        if child + 1 < s.used.arms and _before(s, s.heap[child + 1], s.heap[child]):
            child += 1
        if _before(s, arm, s.heap[child]):
            break
        s.heap[place], place = s.heap[child], child
    s.heap[place] = arm


@not_inlined
def add_arm(s: Arms, point: Floats, index: float, radius: float) -> None:
    place = arm = s.used.arms
    s.used.arms += 1
    copy(point, s.points[arm])
    s.arms[arm].index, s.arms[arm].radius, s.arms[arm].checked = index, radius, radius
    while place and _before(s, arm, s.heap[(place - 1) // 2]):
        s.heap[place] = s.heap[(place - 1) // 2]
        place = (place - 1) // 2
    s.heap[place] = arm


@compiled
def _covering(s: Arms, arm: int, box: Floats) -> int:
    """Return an arm that overlaps the box, or -1. It scans all only if no neighbour does."""
    best, most, slots = -1, 0.0, s.neighbours.shape[1]
    known = min(s.arms[arm].asked, slots)
    for i in range(known + s.used.arms):
        if most == 1.0 or (i == known and best >= 0):
            break
        other = to_int64(s.neighbours[arm, i]) if i < known else i - known
        share = overlap(box, s.points[other], s.arms[other].radius)
        if share > most:
            if i >= known:
                s.arms[arm].asked += best < 0
                s.neighbours[arm, (s.arms[arm].asked - 1) % slots] = other
            best, most = other, share
    return best


@not_inlined
def find_hole(s: Arms, arm: int) -> bool:
    """Look for a point that an arm's shrinking has uncovered, and write it to `s.hole`."""
    box, boxes = s.stack[0], s.stack[1:]
    enclose(s.points[arm], s.arms[arm].checked, box)
    depth = subtract(box, s.points[arm], s.arms[arm].radius, boxes)
    while depth:
        depth -= 1
        copy_box(boxes[depth], box)
        other = _covering(s, arm, box)
        if other < 0:
            for j in range(len(s.hole)):
                s.hole[j] = (box[0, j] + box[1, j]) / 2
            return True
        depth += subtract(box, s.points[other], s.arms[other].radius, boxes[depth:])
    s.arms[arm].checked = s.arms[arm].radius
    return False
