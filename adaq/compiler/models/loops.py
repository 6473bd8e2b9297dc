"""Loops, and the built-ins that take any iterable.

A loop is a position in a sequence. `zip`, `enumerate`, `reversed` and `map` are sequences too,
whose items are computed on demand. Like Python's, each can be used only once.
"""

import math
import operator
import sys
from collections.abc import Iterator
from types import GeneratorType
from typing import Any

import numpy as np

from adaq.compiler.arrays import checked
from adaq.compiler.lists import is_fixed, item_at
from adaq.compiler.models.scalars import whole
from adaq.compiler.numbers import instruction, variable
from adaq.compiler.registry import (
    fields,
    model,
    primitive,
    refuse,
    require,
    struct,
    unrolled,
)

ITEMS = (list, tuple)
_LAZY = (zip, enumerate, reversed, map, np.ndindex)
_COMPENSATES, _COMPENSATES_WHOLE = sys.version_info >= (3, 12), sys.version_info >= (3, 14)
_fold_generator = primitive(lambda out, *values: out.fold_generator(*values))


def unused() -> Any:
    return np.ones(1, bool)


def _mark_used(items: Any) -> Any:
    if isinstance(items, (*_LAZY, GeneratorType)):
        flag = fields(items)[-1]
        require(flag[0], "an iterator is used twice")
        flag[0] = False
    return items


def _source(items: Any) -> Any:
    if isinstance(items, GeneratorType):
        refuse("only sum, min, max, any, all, list and sorted can take a generator")
    if not isinstance(items, (*ITEMS, *_LAZY, range, np.ndarray)):
        refuse()
    return _mark_used(items)


@model(zip)
def _zip(first: Any, *others: Any, strict: Any = False) -> Any:
    sources = unrolled(_source, (first, *others))
    if strict:
        require(min(unrolled(_size, sources)) == max(unrolled(_size, sources)))
    return struct(zip, sources, unused())


@model(enumerate)
def _enumerate(iterable: Any, start: Any = 0) -> Any:
    return struct(enumerate, _source(iterable), whole(start), unused())


@model(map)
def _map(function: Any, items: Any) -> Any:
    return struct(map, _source(items), function, unused())


@model(reversed, on=[(*ITEMS, range, np.ndarray)])
def _reversed(items: Any) -> Any:
    return struct(reversed, items, len(items), unused())


@model(np.ndindex)
def _ndindex(first: Any, *others: Any) -> Any:
    shape = unrolled(whole, first if isinstance(first, tuple) else (first, *others))
    require(min(shape) >= 0)
    return struct(np.ndindex, range(math.prod(shape)), shape, unused())


def _size(items: Any) -> Any:
    if isinstance(items, zip):
        return min(unrolled(_size, fields(items)[0]))
    if isinstance(items, reversed):
        return fields(items)[1]
    return _size(fields(items)[0]) if isinstance(items, _LAZY) else len(items)


def _item(items: Any, i: int) -> Any:
    if isinstance(items, range):
        return instruction("add", items.start, instruction("mul", i, items.step))
    if not isinstance(items, _LAZY):
        return item_at(items, i) if isinstance(items, ITEMS) else items[i]
    source, more = fields(items)[:2]
    if isinstance(items, zip):
        return unrolled(lambda each: _item(each, i), source)
    if isinstance(items, np.ndindex):
        return unrolled(int, np.unravel_index(i, more))
    if isinstance(items, reversed):
        return _item(source, checked(more - 1 - i, len(source)))
    return more(_item(source, i)) if isinstance(items, map) else (more + i, _item(source, i))


def begin(items: Any) -> Any:
    return items if type(items) is Iterator else struct(Iterator, _source(items), variable(0))


def at_end(loop: Any) -> Any:
    return fields(loop)[1] >= _size(fields(loop)[0])


def current(loop: Any) -> Any:
    return _item(*fields(loop))


def advanced(loop: Any) -> Any:
    return struct(Iterator, fields(loop)[0], instruction("add", fields(loop)[1], 1))


def unpacked(items: Any, targets: tuple[None, ...]) -> Any:
    """`a, b = items`, where `targets` has an entry for each name."""
    if is_fixed(items):
        return items if len(items) == len(targets) else refuse()
    require(_size(_source(items)) == len(targets))
    return _first(items, len(targets))


def _first(items: Any, count: int) -> Any:
    return (*_first(items, count - 1), _item(items, count - 1)) if count else ()


def fold(items: Any, step: Any, result: Any, done: Any = lambda _: False) -> Any:
    """Do `result = step(result, item)` for each item, until `done(result)`."""
    if isinstance(items, GeneratorType):
        return _fold_generator(_mark_used(items), step, result, done)
    for item in items:
        result = step(result, item)
        if done(result):
            break
    return result


model(any)(lambda items: fold(items, lambda _, x: bool(x), False, bool))
model(all)(lambda items: not fold(items, lambda _, x: not x, False, bool))
model(math.prod)(lambda items, start=1: fold(items, operator.mul, start))


@model(sum)
def _sum(items: Any, start: Any = 0) -> Any:
    if not _COMPENSATES or isinstance(start, bool):
        return fold(items, operator.add, start)
    return _compensated(*fold(items, lambda both, x: _add(both[0], both[1], x), (start, 0.0)))


def _add(total: Any, lost: float, x: Any) -> Any:
    """From Python 3.12, `sum` tracks the rounding error `lost`, by Neumaier's compensation."""
    if type(total) is not float or not (type(x) is float or isinstance(x, int)):
        return _compensated(total, lost) + x, 0.0
    after = total + x
    if type(x) is float or _COMPENSATES_WHOLE:
        lost += (total - after) + x if abs(total) >= abs(float(x)) else (x - after) + total
    return after, lost


def _compensated(total: Any, lost: float) -> Any:
    return total + lost if type(total) is float and lost and math.isfinite(lost) else total


def _extreme(function: Any, beats: Any) -> None:
    @model(function)
    def choose(first: Any, *others: Any, key: Any = None, default: Any = ...) -> Any:
        if key is None and default is ... and (others or (is_fixed(first) and len(first) > 0)):
            return _best_of(beats, first, *others) if others else _best_of(beats, *first)
        items = (first, *others) if others else first
        best = fold(
            items, lambda best, x: _better(beats, best, x, x if key is None else key(x)), None
        )
        if default is not ... and best is None:
            return default
        return best[0]


def _best_of(beats: Any, best: Any, *others: Any) -> Any:
    if not others:
        return best
    return _best_of(beats, others[0] if beats(others[0], best) else best, *others[1:])


def _better(beats: Any, best: Any, item: Any, score: Any) -> Any:
    return (item, score) if best is None or beats(score, best[1]) else best


_extreme(max, operator.gt)
_extreme(min, operator.lt)
