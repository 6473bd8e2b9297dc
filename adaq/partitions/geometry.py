"""Boxes as arrays of shape (2, d): the low corner, which they include, and the high one."""

from adaq.engine.jit import Floats, Ints, compiled, copy, not_inlined


@compiled
def box_number(point: Floats, bins: Ints) -> int:
    """Return the flat index, in C order, of the grid box that contains a point."""
    number = 0
    for j in range(len(point)):
        number = number * bins[j] + min(int(point[j] * bins[j]), bins[j] - 1)
    return number


@compiled
def overlap(box: Floats, centre: Floats, radius: float) -> float:
    """Return the fraction of the box that lies in a ball."""
    share = 1.0
    for j in range(len(centre)):
        width = min(box[1, j], centre[j] + radius) - max(box[0, j], centre[j] - radius)
        if width <= 0:
            return 0.0
        share *= width / (box[1, j] - box[0, j])
    return max(share, 1e-300)


@not_inlined
def enclose(centre: Floats, radius: float, box: Floats) -> None:
    """Set `box` to the part of a ball that lies in the unit cube."""
    for j in range(len(centre)):
        box[0, j], box[1, j] = max(centre[j] - radius, 0.0), min(centre[j] + radius, 1.0)


@not_inlined
def copy_box(source: Floats, target: Floats) -> None:
    copy(source[0], target[0])
    copy(source[1], target[1])


@not_inlined
def subtract(box: Floats, centre: Floats, radius: float, pieces: Floats) -> int:
    """Write `box` minus a ball to `pieces`, as at most 2d boxes, and count them. `box` changes."""
    count = 0
    for j in range(len(centre)):
        for end in range(2):
            wall = centre[j] + radius if end else centre[j] - radius
            if box[0, j] < wall < box[1, j]:
                copy_box(box, pieces[count])
                pieces[count, 1 - end, j] = box[end, j] = wall
                count += 1
    return count
