"""Lists, tuples, ranges and slices."""

import operator
from types import NoneType
from typing import Any

import numpy as np

from adaq.compiler.arrays import checked
from adaq.compiler.kinds import pack
from adaq.compiler.lists import as_tuple, is_fixed, item_at, new_list, put_item, shorten
from adaq.compiler.models.loops import ITEMS, fold
from adaq.compiler.models.scalars import WHOLE, whole
from adaq.compiler.numbers import instruction
from adaq.compiler.registry import (
    SCALAR,
    fields,
    model,
    primitive,
    refuse,
    require,
    struct,
    unrolled,
)


def _count(start: int, stop: int, step: int) -> int:
    require(step != 0)
    span = stop - start if step > 0 else start - stop
    return int(instruction("sdiv", span - 1, abs(step)) + 1) if span > 0 else 0


@model(range)
def _range(first: Any, stop: Any = None, step: Any = 1) -> Any:
    start, stop = (0, whole(first)) if stop is None else (whole(first), whole(stop))
    return struct(range, start, stop, whole(step), _count(start, stop, whole(step)))


@model(slice.indices)
def bounds(part: Any, length: int) -> tuple[int, int, int, int]:
    """Return what `slice.indices` does, and the number of items. Only models can call it."""
    start, stop, step = fields(part)
    step = 1 if step is None else whole(step)
    low, high = (0, length) if step > 0 else (-1, length - 1)

    def clipped(end: Any, default: int) -> int:
        return default if end is None else min(max(position(end, length), low), high)

    start, stop = (
        clipped(start, low if step > 0 else high),
        clipped(stop, high if step > 0 else low),
    )
    return start, stop, step, _count(start, stop, step)


def position(index: Any, length: int) -> int:
    return whole(index) + length if index < 0 else whole(index)


model(len, on=[range])(lambda numbers: fields(numbers)[3])
model(bool, on=[(*ITEMS, range)])(lambda items: len(items) > 0)
model(operator.getitem, on=[range, WHOLE])(
    lambda r, index: r.start + r.step * checked(index, len(r))
)


@model(list.__getitem__, on=[ITEMS, WHOLE])
@model(operator.getitem, on=[list, WHOLE])
@model(operator.getitem, on=[tuple, np.integer])
def _get(items: Any, index: Any) -> Any:
    return item_at(items, checked(index, len(items)))


@model(list.__getitem__, on=[ITEMS, slice])
@model(operator.getitem, on=[list, slice])
def _get_slice(items: Any, part: slice) -> Any:
    start, stop, step, _ = bounds(part, len(items))
    return _like(items, [item_at(items, i) for i in range(start, stop, step)])


@model(operator.setitem, on=[list, WHOLE])
def _set(items: Any, index: Any, item: Any) -> None:
    put_item(items, checked(index, len(items)), item)


@model(operator.setitem, on=[list, slice])
def _set_slice(items: Any, part: slice, given: Any) -> None:
    (start, _, step, count), new = bounds(part, len(items)), list(given)
    require(len(new) == count, "a list changes its length")
    for i in range(count):
        put_item(items, start + i * step, new[i])


def _like(original: Any, made: Any) -> Any:
    return as_tuple(made) if isinstance(original, tuple) else made


def display(items: Any) -> Any:
    """`[a, b]`."""
    made = new_list()
    unrolled(made.append, items)
    return made


@model(list, list.copy)
def _list(items: Any = ()) -> Any:
    made = new_list()
    fold(items, lambda _, x: made.append(x), None)
    return made


@model(tuple)
def _tuple(items: Any) -> Any:
    return fields(items) if is_fixed(items) else as_tuple(list(items))


@model(list.extend)
@model(operator.iadd, on=[list, ITEMS])
def _extend(items: Any, more: Any) -> Any:
    for item in more[:] if isinstance(more, list) else list(more):
        items.append(item)
    return items


@primitive
def _both(_: Any, one: Any, other: Any) -> Any:
    return pack(one.fields + other.fields)


@model(operator.add, on=[tuple, tuple])
@model(operator.add, on=[list, list])
def joined(items: Any, more: Any) -> Any:
    if is_fixed(items) and is_fixed(more):
        return _both(items, more)
    return _like(items, _extend(list(items), more))


@model(operator.mul, on=[ITEMS, WHOLE])
def _repeated(items: Any, times: Any) -> Any:
    return _like(items, [item for _ in range(times) for item in items])


model(operator.mul, on=[int, ITEMS])(lambda times, items: items * times)


@model(list.pop)
def _pop(items: Any, index: Any = -1) -> Any:
    item = items[whole(index)]
    for i in range(position(index, len(items)) + 1, len(items)):
        items[i - 1] = items[i]
    shorten(items, len(items) - 1)
    return item


@model(list.insert)
def _insert(items: Any, index: Any, item: Any) -> None:
    at = min(max(position(index, len(items)), 0), len(items))
    items.append(item)
    items[at:] = [item, *items[at:-1]]


@model(list.remove)
def _remove(items: Any, item: Any) -> None:
    items.pop(items.index(item))


model(list.clear)(lambda items: shorten(items, 0))


@model(list.reverse)
def _reverse(items: Any) -> None:
    items[:] = items[::-1]


def _same(one: Any, other: Any) -> bool:
    """Containers test `is` before `==`, which matters only for NaN."""
    if isinstance(one, np.ndarray):
        refuse()
    require(one == one or other == other, "it looks for NaN")
    return bool(one == other)


@model(operator.contains, on=[(*ITEMS, range, frozenset)])
def _contains(items: Any, item: Any) -> bool:
    return any(_same(each, item) for each in (fields(items) if type(items) is frozenset else items))


@model(list.count, tuple.count)
def _occurrences(items: Any, item: Any) -> int:
    return sum(_same(each, item) for each in items)


@model(list.index, tuple.index)
def _index(items: Any, item: Any) -> Any:
    for i in range(len(items)):
        if _same(items[i], item):
            return i
    raise ValueError


def _comparison(op: Any) -> None:
    orders, unequal = op not in (operator.eq, operator.ne), op is operator.ne

    @model(op, on=[tuple, tuple])
    @model(op, on=[list, list])
    def compare(one: Any, other: Any) -> Any:
        for x, y in zip(one, other, strict=False):
            if not _same(x, y):
                return op(x, y) if orders else unequal
        return op(len(one), len(other))

    if not orders:
        model(op, on=[(*SCALAR, *ITEMS), (NoneType, str)])(lambda *_: unequal)
        model(op, on=[(NoneType, str), (*SCALAR, *ITEMS)])(lambda *_: unequal)


for _op in (operator.eq, operator.ne, operator.lt, operator.le, operator.gt, operator.ge):
    _comparison(_op)


@model(sorted)
def _sorted(items: Any, *, key: Any = None, reverse: Any = False) -> Any:
    items = list(items)
    keys = items if key is None else [key(item) for item in items]
    order = stable_order(keys, operator.gt if reverse else operator.lt)
    return [items[i] for i in order]


@model(list.sort)
def _sort(items: Any, *, key: Any = None, reverse: Any = False) -> None:
    items[:] = sorted(items, key=key, reverse=reverse)


def stable_order(keys: Any, before: Any) -> Any:
    """Merge sort. With no NaN, every stable sort gives this order."""
    count, width = len(keys), 1
    require(all(_same(key, key) for key in keys))
    order, merged = list(range(count)), list(range(count))
    while width < count:
        for start in range(0, count, 2 * width):
            left, right = start, min(start + width, count)
            middle, end = right, min(right + width, count)
            for at in range(start, end):
                if left == middle or (
                    right < end and before(keys[order[right]], keys[order[left]])
                ):
                    merged[at], right = order[right], right + 1
                else:
                    merged[at], left = order[left], left + 1
        order, merged, width = merged, order, 2 * width
    return order
