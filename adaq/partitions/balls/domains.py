"""Keeping each ball's domain, the ball without all smaller ones, as a list of disjoint boxes.

A new ball may cut very many boxes, so room for them cannot be set aside beforehand. This work is
therefore done at the end of an episode, where it can pause for more memory and resume.
"""

from adaq.engine.jit import compiled, not_inlined, to_int64
from adaq.partitions.balls.search import register_ball, update_sets
from adaq.partitions.balls.tree import NONE, Balls, centre_distance
from adaq.partitions.geometry import copy_box, enclose, overlap, subtract


@compiled
def _has_boxes(b: Balls) -> bool:
    return bool(b.used.boxes + len(b.pieces) + 1 <= len(b.boxes))


@compiled
def _add_box(b: Balls, ball: int) -> int:
    box = b.used.free_box
    if box != NONE:
        b.used.free_box = b.next_box[box]
    else:
        box = b.used.boxes
        b.used.boxes += 1
    b.next_box[box], b.balls[ball].domain = b.balls[ball].domain, box
    return int(box)


@not_inlined
def _remove(b: Balls, ball: int, smaller: int) -> bool:
    """Take the smaller ball out of the ball's domain. False if the boxes ran out on the way."""
    centre, radius = b.centres[smaller], b.balls[smaller].radius
    box = b.balls[ball].domain
    if box == NONE:
        return True
    b.balls[ball].domain, finished, cut = NONE, True, False
    while box != NONE:
        following = b.next_box[box]
        hit = overlap(b.boxes[box], centre, radius) > 0
        if hit and _has_boxes(b):
            count = subtract(b.boxes[box], centre, radius, b.pieces)
            b.next_box[box], b.used.free_box, cut = b.used.free_box, box, True
            for piece in range(count):
                copy_box(b.pieces[piece], b.boxes[_add_box(b, ball)])
        else:
            finished &= not hit
            b.next_box[box], b.balls[ball].domain = b.balls[ball].domain, box
        box = following
    b.used.playable -= b.balls[ball].domain == NONE
    if cut:
        update_sets(b, ball)
    return finished


@not_inlined
def _carve(b: Balls, new: int) -> bool:
    """Cut a new ball out of the larger ones, and the smaller ones out of it."""
    ball = b.balls[new]
    if ball.fresh:
        if not _has_boxes(b):
            return False
        enclose(b.centres[new], ball.radius, b.boxes[_add_box(b, new)])
        b.used.playable += 1
        ball.fresh = False
        register_ball(b, new)
    b.stack[0], depth = 1 + ball.stage, 1
    while depth:
        depth -= 1
        index = to_int64(b.stack[depth])
        other = b.balls[index]
        if centre_distance(b, new, index) <= other.reach + other.radius + ball.radius:
            large, small = (index, new) if other.radius > ball.radius else (new, index)
            if other.radius != ball.radius and not _remove(b, large, small):
                return False
            child = other.child
            while child != NONE:
                b.stack[depth], depth = child, depth + 1
                child = b.balls[child].sibling
    return True


@compiled
def update_domains(b: Balls) -> bool:
    """Fit the new balls into the domains. Return False if the boxes ran out on the way."""
    while b.used.carved < b.used.balls:
        if not _carve(b, b.used.carved):
            return False
        b.used.carved += 1
    return True
