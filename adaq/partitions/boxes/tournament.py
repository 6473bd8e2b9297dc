"""The knock-out tournament by which each node keeps the cell with the largest Q.

The cells stand in *slots*. Each eight slots are a *heat*, whose winner goes on to a heat of the
next round, and so on up to one winner. All the rounds together are the node's *bracket*. When one
Q changes, only the heats on its way up are played again.

A heap would do the same work. But an optimistic agent keeps its best cells nearly equal, so the
processor could not predict a heap's branches. A heat takes a few vector instructions and no branch.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from adaq.engine.jit import Floats, compiled, not_inlined, primitive, to_int64, trailing_zeros
from adaq.partitions.boxes.arrays import HEAT, NONE, Boxes
from adaq.partitions.boxes.search import propagate_winner, wins_tie


def _heat_in_python(scores: Floats, start: int, count: int, lane: int, q: float) -> Any:
    heat = [q if i == lane else scores[start + i] for i in range(count)]
    return max(heat), sum(1 << i for i, score in enumerate(heat) if score == max(heat))


@primitive(_heat_in_python)
def _heat(_: Any, scores: Any, start: Any, count: Any, lane: Any, q: Any) -> Any:
    """Return the largest of `count` scores, and a bit for each score that equals it.

    The score in `lane` is taken to be `q`: a wide load would stall on a store made just before.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, start, count, lane, q = arguments
        floats, words = (ir.VectorType(kind, HEAT) for kind in (ir.DoubleType(), ir.IntType(64)))

        def spread(value: Any, kind: Any) -> Any:
            places = ir.VectorType(ir.IntType(32), HEAT)
            first = builder.insert_element(kind(None), value, places.element(0))
            return builder.shuffle_vector(first, first, places(None))

        data = context.make_array(scores)(context, builder, array).data
        loaded = builder.load(
            builder.bitcast(builder.gep(data, [start]), floats.as_pointer()), align=8
        )
        lanes = words(list(range(HEAT)))
        inside = builder.icmp_signed("<", lanes, spread(count, words))
        loaded = builder.select(inside, loaded, floats([-math.inf] * HEAT))
        changed = builder.icmp_signed("==", lanes, spread(lane, words))
        loaded = builder.select(changed, spread(q, floats), loaded)
        name = f"llvm.vector.reduce.fmax.v{HEAT}f64"
        reduce = builder.module.declare_intrinsic(name, (), ir.FunctionType(q.type, [floats]))
        best = builder.call(reduce, [loaded], fastmath=("nnan", "nsz"))
        equal = builder.fcmp_ordered("==", loaded, spread(best, floats))
        bits = builder.zext(builder.bitcast(equal, ir.IntType(HEAT)), start.type)
        bits = builder.and_(bits, builder.sub(builder.shl(count.type(1), count), count.type(1)))
        return context.make_tuple(builder, signature.return_type, [best, bits])

    result = types.Tuple((types.float64, types.int64))
    return result(scores, types.int64, types.int64, types.int64, types.float64), generate


@compiled
def replay(p: Boxes, index: int, place: int, cell: int, q: float) -> None:
    """Put a cell in a slot of a node, and replay that slot's heats."""
    node = p.nodes[index]
    round_start, width = to_int64(node.bracket), to_int64(node.capacity)
    while True:
        lane = place & (HEAT - 1)
        start = round_start + place - lane
        best, tied = _heat(p.scores, start, min(width, HEAT), lane, q)
        p.scores[start + lane], p.entrants[start + lane] = q, cell
        cell, q = to_int64(p.entrants[np.uint64(start + trailing_zeros(tied))]), best
        tied &= tied - 1
        while tied != 0:
            rival = to_int64(p.entrants[start + trailing_zeros(tied)])
            cell = rival if wins_tie(p, rival, cell) else cell
            tied &= tied - 1
        if width <= HEAT:
            break
        round_start, width, place = round_start + width, width // HEAT, place // HEAT
    node.winner, node.q = cell, q
    if node.children:
        propagate_winner(p, index)


@not_inlined
def seat(p: Boxes, index: int, slot: int, cell: int, q: float) -> None:
    replay(p, index, slot, cell, q)


@not_inlined
def add_slots(p: Boxes, index: int, more: int) -> int:
    """Give a node `more` empty slots, and return the first."""
    node = p.nodes[index]
    first, old_capacity, old = to_int64(node.size), to_int64(node.capacity), to_int64(node.bracket)
    node.size = first + more
    if first + more <= old_capacity:
        return first
    capacity = max(old_capacity, 1)
    while capacity < first + more:
        capacity *= 2
    bracket, length = to_int64(p.spare[trailing_zeros(capacity)]), capacity + capacity // (HEAT - 1)
    if bracket:
        p.spare[trailing_zeros(capacity)] = p.entrants[bracket]
    else:
        bracket = p.used.places
        p.used.places += length
    for place in range(bracket, bracket + length):
        p.scores[place], p.entrants[place] = -math.inf, NONE
    node.bracket, node.capacity = bracket, capacity
    for slot in range(first):
        seat(p, index, slot, to_int64(p.entrants[old + slot]), p.scores[old + slot])
    if old_capacity:
        p.entrants[old] = p.spare[trailing_zeros(old_capacity)]
        p.spare[trailing_zeros(old_capacity)] = old
    p.used.widest = max(p.used.widest, capacity)
    return first
