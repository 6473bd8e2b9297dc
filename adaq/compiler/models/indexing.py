"""`a[...]` on arrays, with integers, slices, masks and arrays of indices."""

import operator
from typing import Any

import numpy as np

from adaq.compiler.arrays import OUT_OF_RANGE, address_of, allocate, load, may_overlap, store, view
from adaq.compiler.lists import is_fixed
from adaq.compiler.models.shapes import (
    as_scalar,
    broadcast_to,
    common_shape,
    copy_into,
    map_into,
    permuted,
    views,
)
from adaq.compiler.numbers import cast
from adaq.compiler.registry import SCALAR, model, refuse, require, static, unrolled

_BASIC = (int, np.integer, slice, str, type(None), type(...))
_is_basic = static(lambda *parts: all(isinstance(part, _BASIC) for part in parts))
_is_one_item = static(
    lambda a, *parts: sum(isinstance(p, int | np.integer) for p in parts) == a.ndim == len(parts)
)


def _parts(index: Any) -> Any:
    if not isinstance(index, tuple):
        return (index,)
    return index if is_fixed(index) else refuse()


model(operator.getitem, on=[np.ndarray])(lambda a, index: _get(a, *_parts(index)))
model(operator.setitem, on=[np.ndarray])(lambda a, index, value: _set(a, value, *_parts(index)))


def _get(a: Any, *index: Any) -> Any:
    if _is_basic(*index):
        return load(view(a, *index)) if _is_one_item(a, *index) else view(a, *index)
    moved, picks, shape, axes = _picked(a, index)
    made = allocate(shape + moved.shape[len(picks) :], a.dtype)
    _pairs(lambda there, here: copy_into(here, there), moved, picks, made)
    return permuted(made, axes)


def _set(a: Any, value: Any, *index: Any) -> None:
    if not _is_basic(*index):
        moved, picks, shape, axes = _picked(a, index)
        shape += moved.shape[len(picks) :]
        given = broadcast_to(np.array(value, a.dtype), unrolled(lambda i: shape[i], axes))
        _pairs(copy_into, moved, unrolled(np.array, picks), permuted(given, _inverse(axes)))
    elif _is_one_item(a, *index):
        store(view(a, *index), as_scalar(value) if isinstance(value, np.ndarray) else value)
    else:
        target = view(a, *index)
        if isinstance(value, SCALAR):
            stored = cast(value, target.dtype.type)
            map_into(target, lambda: stored)
        else:
            apart = isinstance(value, np.ndarray) and not may_overlap(a, value)
            if not apart and isinstance(value, np.ndarray) and target.ndim == 1 and value.ndim:
                # For `m[1] = m[:, 2]` NumPy makes no copy, and reads what it has just written.
                require(value.strides[-1] == target.strides[0] or not _overlaps(target, value))
            copy_into(target, value if apart else np.array(value, a.dtype))


def _overlaps(row: Any, other: Any) -> Any:
    """Whether the address ranges of two rows overlap."""
    ends = unrolled(lambda a: address_of(a) + (a.shape[-1] - 1) * a.strides[-1], (row, other))
    starts = address_of(row), address_of(other)
    return max(min(starts[0], ends[0]), min(starts[1], ends[1])) <= min(
        max(starts[0], ends[0]), max(starts[1], ends[1])
    )


def _pairs(action: Any, moved: Any, picks: Any, other: Any) -> None:
    """Call `action` on each part of `moved` that is picked, and the matching part of `other`."""
    if picks[0].ndim:
        for i in range(len(other)):
            _pairs(action, moved, views(picks, i), view(other, i))
    else:
        action(view(moved, *unrolled(load, picks)), other)


def _without_masks(a: Any, axis: int, *index: Any) -> Any:
    """Convert each part of an index, other than a slice, to arrays of integers."""
    if not index:
        return ()
    if isinstance(index[0], slice):
        return (index[0], *_without_masks(a, axis + 1, *index[1:]))
    given = np.asarray(index[0])
    if given.dtype.kind == "b" and given.ndim:
        require(given.shape == a.shape[axis : axis + given.ndim], OUT_OF_RANGE)
        return np.nonzero(given) + _without_masks(a, axis + given.ndim, *index[1:])
    if given.dtype.kind not in "iu":
        refuse()
    return (given, *_without_masks(a, axis + 1, *index[1:]))


@static
def _plan(a: Any, index: Any) -> Any:
    """Return the axes that arrays pick from, and the order of the result's axes.

    The picked axes come first in memory. In the shape they keep their place if they are adjacent.
    """
    picked = [axis for axis, part in enumerate(index) if not isinstance(part, slice)]
    count = max(index[axis].ndim for axis in picked)
    rest = list(range(count, count + a.ndim - len(picked)))
    before = picked[0] if picked[-1] - picked[0] < len(picked) else 0
    return tuple(picked), (*rest[:before], *range(count), *rest[before:])


_inverse = static(lambda axes: tuple(np.argsort(axes).tolist()))
_leading = static(lambda axes: tuple(range(len(axes))))


def _picked(a: Any, index: Any) -> Any:
    index = _without_masks(a, 0, *index)
    picked, axes = _plan(a, index)
    sliced = view(a, *unrolled(lambda part: part if isinstance(part, slice) else _ALL, index))
    picks = unrolled(lambda axis: index[axis], picked)
    shape = common_shape(*picks)
    for_all = unrolled(lambda pick: broadcast_to(pick, shape), picks)
    moved = np.moveaxis(sliced, picked, _leading(picked))
    # NumPy checks a single index even if nothing is picked.
    unrolled(
        lambda axis, pick: pick.ndim or view(np.moveaxis(a, axis, 0), load(pick)), picked, picks
    )
    return moved, for_all, shape, axes


_ALL = slice(None)


@model(np.flatnonzero)
def _flatnonzero(a: Any) -> Any:
    flat, count = np.ravel(a), 0
    found = allocate(len(flat), np.dtype(np.intp))
    for i in range(len(flat)):
        found[count] = i
        count += bool(flat[i])
    return found[:count]


@model(np.nonzero, np.ndarray.nonzero, np.where)
def _nonzero(a: Any) -> Any:
    return _unravel(np.flatnonzero(a), np.shape(a)) if np.ndim(a) else refuse()


def _unravel(flat: Any, shape: Any) -> Any:
    if len(shape) == 1:
        return (flat,)
    return (*_unravel(flat // shape[-1], shape[:-1]), flat % shape[-1])


@model(np.unravel_index, on=[(int, np.int64), tuple])
def _unravel_index(index: Any, shape: Any) -> Any:
    require(min(shape) > 0 and 0 <= index < np.prod(shape), OUT_OF_RANGE)
    return _unravel(np.int64(index), unrolled(lambda n: len(range(n)), shape))


@model(np.take, np.ndarray.take)
def _take(a: Any, indices: Any) -> Any:
    return (
        np.ravel(a)[np.asarray(indices)[()]] if np.asarray(indices).dtype.kind == "i" else refuse()
    )
