"""AdaMB's model over a partition into boxes: each cell's mean reward, and where it leads.

A stage's *state cells* are the leaves of its tree of states: the coarsest boxes of states that no
cell's edge cuts. They are numbered within their stage. A cell holds a weight for each state cell of
the next stage, and its weights sum to the number of its samples.
"""

import math
from typing import NamedTuple

import numpy as np

from adaq.engine.jit import Floats, Ints, compiled, not_inlined, power_of_half, to_int64
from adaq.engine.memory import enlarged
from adaq.partitions.boxes.arrays import Boxes
from adaq.partitions.boxes.search import state_half


class Model(NamedTuple):
    stages: Ints  # [cell]
    means: Floats  # [cell]
    weights: Floats  # [cell, state cell]
    numbers: Ints  # [node]: a leaf's number as a state cell.
    counts: Ints  # [h]: how many state cells there are.
    centres: Floats  # [state cell, h, coordinate]
    values: Floats  # [state cell, h]


def first_model(horizon: int, state_dim: int) -> Model:
    """Return the model for one cell, and so one state cell, at each stage."""
    return Model(
        stages=np.arange(-1, horizon),
        means=np.zeros(1 + horizon),
        weights=np.zeros((1 + horizon, int(horizon > 1))),
        numbers=np.zeros(horizon, np.int64),
        counts=np.ones(horizon, np.int64),
        centres=np.full((1, horizon, state_dim), 0.5),
        values=np.full((1, horizon), float(horizon)),
    )


@compiled
def model_has_room(model: Model, p: Boxes) -> bool:
    most = 0
    for count in model.counts:
        most = max(most, count)
    rows = len(model.means) >= len(p.cells) and len(model.numbers) >= len(p.nodes)
    return rows and most + (1 << len(p.state_bins)) <= len(model.values)


def enlarged_model(model: Model, p: Boxes) -> Model:
    """Return the model with a row for each of the partition's, and room to split a state cell."""
    cells, wanted = len(p.cells), int(model.counts.max()) + (1 << len(p.state_bins))
    values, old = enlarged(model.values, wanted), model.weights
    shape = cells, len(values) if old.shape[1] else 0
    weights = old
    if shape != old.shape:
        weights = np.zeros(shape)
        weights[: len(old), : old.shape[1]] = old
    return model._replace(
        stages=enlarged(model.stages, cells)[:cells],
        means=enlarged(model.means, cells)[:cells],
        weights=weights,
        numbers=enlarged(model.numbers, len(p.nodes)),
        centres=enlarged(model.centres, wanted),
        values=values,
    )


@compiled
def state_cell_at(model: Model, p: Boxes, h: int, x: Floats) -> int:
    node, level = h, 0
    while p.nodes[node].children:
        node, level = to_int64(p.nodes[node].children) + state_half(p, x, level), level + 1
    return int(model.numbers[node])


@compiled
def nearest_state_cell(model: Model, h: int, x: Floats) -> int:
    """Return the state cell whose centre is nearest to x, in the max norm. It need not hold x."""
    nearest, least = 0, math.inf
    for s in range(model.counts[h]):
        apart = 0.0
        for j in range(len(x)):
            apart = max(apart, abs(model.centres[s, h, j] - x[j]))
        if apart < least:
            nearest, least = s, apart
    return nearest


@compiled
def lies_under(model: Model, h: int, s: int, x: Floats, level: int) -> bool:
    """Whether state cell s lies in the box of states, halved `level` times, that holds x."""
    parts, inside = 1 << level, True
    for j in range(len(x)):
        inside &= int(model.centres[s, h, j] * parts) == min(int(x[j] * parts), parts - 1)
    return inside


@compiled
def weighted_value(model: Model, h: int, cell: int) -> float:
    """Return the sum of a cell's weights, each times the V of its state cell at stage h + 1."""
    total = 0.0
    for s in range(model.counts[h + 1] if h + 1 < len(model.counts) else 0):
        total += model.weights[cell, s] * model.values[s, h + 1]
    return total


@not_inlined
def split_state_cell(model: Model, p: Boxes, h: int, node: int, level: int) -> None:
    """Number the new halves of a node. They copy its V, and share the weights on it equally."""
    dims, old, first = len(p.state_bins), model.numbers[node], model.counts[h] - 1
    model.counts[h] += (1 << dims) - 1
    for half in range((1 << dims) - 1, -1, -1):  # The lowest takes the old number, so it is last.
        s = model.numbers[to_int64(p.nodes[node].children) + half] = first + half if half else old
        model.values[s, h] = model.values[old, h]
        for j in range(dims):
            side = 2 * ((half >> (dims - 1 - j)) & 1) - 1
            model.centres[s, h, j] = model.centres[old, h, j] + side * power_of_half(level + 2)
        for cell in range(1, p.used.cells):
            if model.stages[cell] == h - 1:
                model.weights[cell, s] = model.weights[cell, old] * power_of_half(dims)
