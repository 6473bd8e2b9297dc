"""NumPy's functions that work along an axis: sums, extremes, statistics, sorting and searching."""

import math
import operator
from typing import Any

import numpy as np

from adaq.compiler.arrays import allocate, load, store, view
from adaq.compiler.foreign import inner_loop, sort_with
from adaq.compiler.models.sequences import stable_order
from adaq.compiler.models.shapes import (
    diagonal,
    for_rows,
    is_contiguous,
    map_into,
    order_of,
    unwrap_0d,
)
from adaq.compiler.models.ufuncs import common_type
from adaq.compiler.registry import model, refuse, require, static

_BUFFER = 8192  # If NumPy must copy or convert items, it sums them in chunks of this size.
_SHORT = 32  # Up to here a loop is quicker than a call to NumPy.
_INDEX = np.dtype(np.intp)
_reduced_type = static(lambda ufunc, a: ufunc.reduce(a, None).dtype)
_identity = static(lambda ufunc: ufunc.identity)


def _along(function: Any, a: Any, axis: Any, keepdims: Any, dtype: Any) -> Any:
    """Reduce each row along an axis to `function(row)`."""
    if axis is None:
        result = function(a if a.ndim == 1 else a.ravel())
        return unwrap_0d(np.full((1,) * a.ndim, result, dtype)) if keepdims else dtype.type(result)
    moved = np.moveaxis(a, axis, -1)
    made = allocate((*moved.shape[:-1], 1), dtype)
    for_rows(lambda row, result: store(view(result, 0), function(row)), moved, made)
    return np.moveaxis(made, -1, axis) if keepdims else unwrap_0d(view(made, ..., 0))


def _reduce_row(ufunc: Any, row: Any) -> Any:
    if (ufunc is np.maximum or ufunc is np.minimum) and len(row) <= _SHORT:
        # Only NaN and the sign of zero depend on the order in which NumPy compares.
        best, plain = row[0], True
        for x in row:
            best = max(best, x) if ufunc is np.maximum else min(best, x)
            plain = plain and bool(x == x)
        if plain and (best != 0 or all(x != 0 or math.copysign(1.0, x) > 0 for x in row)):
            return best
    result = allocate((), row.dtype)
    if _identity(ufunc) is None:
        store(result, row[0])
        row = row[1:]
    else:
        store(result, _identity(ufunc))
    if len(row):
        inner_loop(ufunc, (result, row, result), row.shape, (0, row.strides[0], 0))
    return load(result)


def _reduce(ufunc: Any, given: Any, axis: Any, keepdims: Any, dtype: Any = None) -> Any:
    given = np.asarray(given)
    a = np.asarray(given, _reduced_type(ufunc, given) if dtype is None else dtype)
    in_order = False
    if a.dtype.kind == "f" and _identity(ufunc) is not None:  # The order of the items matters.
        require(a.size <= _BUFFER or a.dtype == given.dtype)
        if axis is None and a.ndim > 1:
            a = a.T if order_of(a) < 0 else a
            require(order_of(a) >= 0 and (a.size <= _BUFFER or is_contiguous(a)))
        elif axis is not None:
            # NumPy adds pairwise only along the axis with the smallest stride.
            for length, stride in zip(a.shape, a.strides, strict=False):
                in_order = in_order or (length > 1 and abs(stride) < abs(a.strides[axis]))

    def reduced(row: Any) -> Any:
        if ufunc is np.add and a.dtype.kind == "f" and in_order:
            return sum(row, a.dtype.type(0))
        return _reduce_row(ufunc, row)

    return _along(reduced, a, axis, keepdims, a.dtype)


def _reduction(name: str, ufunc: Any, *aliases: Any) -> None:
    @model(*(getattr(owner, name) for owner in (np, np.ndarray, np.generic)), *aliases)
    def reduce(a: Any, axis: Any = None, *, dtype: Any = None, keepdims: Any = False) -> Any:
        if dtype is not None and ufunc is not np.add:
            refuse()
        return _reduce(ufunc, a, axis, keepdims, dtype)


_reduction("sum", np.add)
_reduction("prod", np.multiply)
_reduction("max", np.maximum, np.amax)
_reduction("min", np.minimum, np.amin)
_reduction("any", np.logical_or)
_reduction("all", np.logical_and)
model(np.ptp)(lambda a, axis=None: np.max(a, axis) - np.min(a, axis))
model(np.trace, np.ndarray.trace, on=[np.ndarray])(lambda a: diagonal(a).sum())
_COUNT: Any = type(np.count_nonzero([1]))


@model(np.count_nonzero)
def _count_nonzero(a: Any, axis: Any = None) -> Any:
    count = np.asarray(a, bool).sum(axis)
    return _COUNT(count) if axis is None else count


def _position_of_best(name: str, beats: Any) -> None:
    def in_row(row: Any) -> int:
        at, best = 0, row[0]
        for i in range(1, len(row)):
            if row[i] != row[i]:  # The first NaN wins.
                return i if row[0] == row[0] else 0
            if beats(row[i], best):
                at, best = i, row[i]
        return at

    @model(getattr(np, name), getattr(np.ndarray, name))
    def position(a: Any, axis: Any = None) -> Any:
        a = np.asarray(a)
        require(a.size > 0)
        return _along(in_row, a, axis, False, _INDEX)


_position_of_best("argmax", operator.gt)
_position_of_best("argmin", operator.lt)


def _filled(a: Any, value: Any) -> Any:
    """Replace each NaN by a value."""
    missing = np.isnan(a)
    require(not missing.all())
    return np.where(missing, value, a) if np.asarray(a).dtype.kind == "f" else a


model(np.nanargmax)(lambda a: np.argmax(_filled(a, -np.inf)))
model(np.nanargmin)(lambda a: np.argmin(_filled(a, np.inf)))
model(np.nanmax)(lambda a: np.max(_filled(a, -np.inf)))
model(np.nanmin)(lambda a: np.min(_filled(a, np.inf)))
model(np.nanmean)(
    lambda a: np.nansum(a) / np.sum(~np.isnan(a)) if isinstance(np.mean(a), float) else refuse()
)
model(np.nansum)(lambda a: np.sum(_filled(a, 0)))


def _divided_sum(a: Any, axis: Any, keepdims: Any, less: Any) -> Any:
    dtype = a.dtype if a.dtype.kind == "f" else np.dtype(float)
    count = np.int64(max((a.size if axis is None else a.shape[axis]) - less, 0))
    return unwrap_0d(np.asarray(_reduce(np.add, a, axis, keepdims, dtype) / count, dtype))


@model(np.mean, np.ndarray.mean)
def _mean(a: Any, axis: Any = None, *, keepdims: Any = False) -> Any:
    return _divided_sum(np.asarray(a), axis, keepdims, 0)


@model(np.var, np.ndarray.var)
def _var(a: Any, axis: Any = None, *, ddof: Any = 0) -> Any:
    deviation = np.asarray(np.asarray(a) - np.mean(a, axis, keepdims=True))
    return _divided_sum(np.asarray(deviation * deviation), axis, False, len(range(ddof)))


@model(np.std, np.ndarray.std)
def _std(a: Any, axis: Any = None, *, ddof: Any = 0) -> Any:
    return np.sqrt(np.var(a, axis, ddof=ddof))


@model(np.average)
def _average(a: Any, *, weights: Any = None) -> Any:
    if weights is None:
        return np.mean(a)
    if common_type(np.asarray(a), np.asarray(weights), 1.0) != np.float64:
        refuse()
    a, weights = np.asarray(a, float), np.asarray(weights, float)
    require(a.shape == weights.shape and weights.sum() != 0)
    return (a * weights).sum() / weights.sum()


def _change_rows(a: Any, axis: Any, dtype: Any, change: Any) -> Any:
    """Copy an array, and call `change` on each row of the copy along an axis."""
    a = np.asarray(a)
    require(a.ndim < 2 or order_of(a) >= 0, "it sorts or sums up an array that is transposed")
    made = np.array(a.ravel() if axis is None else a, dtype)
    for_rows(change, np.moveaxis(made, -1 if axis is None else axis, -1))
    return made


def _accumulation(name: str, ufunc: Any, op: Any) -> None:
    def run(row: Any) -> None:
        for i in range(1, len(row)):
            row[i] = op(row[i - 1], row[i])

    @model(getattr(np, name), getattr(np.ndarray, name))
    def accumulate(a: Any, axis: Any = None) -> Any:
        return _change_rows(a, axis, _reduced_type(ufunc, np.asarray(a)), run)


_accumulation("cumsum", np.add, operator.add)
_accumulation("cumprod", np.multiply, operator.mul)


def _sort_row(row: Any) -> None:
    items = row.copy()
    sort_with("sort", items)
    row[:] = items


model(np.sort)(lambda a, axis=-1: _change_rows(a, axis, None, _sort_row))


@model(np.ndarray.sort)
def _sort(a: Any) -> None:
    a[:] = np.sort(a)


@model(np.argsort, np.ndarray.argsort)
def _argsort(a: Any, *, kind: Any = None) -> Any:
    a = np.asarray(a)
    if a.ndim == 0 or kind not in (None, "quicksort", "stable", "mergesort"):
        refuse()

    def order_row(row: Any, order: Any) -> None:
        if kind in (None, "quicksort"):
            order[:] = np.arange(len(row))
            sort_with("argsort", row.copy(), order)
        else:
            order[:] = stable_order(row, operator.lt)

    made = allocate(a.shape, _INDEX)
    for_rows(order_row, a, made)
    return made


@model(np.searchsorted, np.ndarray.searchsorted)
def _searchsorted(a: Any, v: Any, side: Any = "left") -> Any:
    return _search(np.asarray(a), np.asarray(v), side)


def _search(a: Any, values: Any, side: str) -> Any:
    if a.ndim != 1 or side not in ("left", "right"):
        refuse()
    a, values = np.asarray(a, common_type(a, values)), np.asarray(values, common_type(a, values))
    # In a row that is not sorted, the answer depends on how NumPy happens to search.
    require(all(a[i - 1] <= a[i] for i in range(1, len(a))) and (len(a) != 1 or a[0] == a[0]))

    def place(x: Any) -> int:
        require(x == x)
        low, high = 0, len(a)
        while low < high:
            middle = (low + high) >> 1
            below = a[middle] < x if side == "left" else a[middle] <= x
            low, high = (middle + 1, high) if below else (low, middle)
        return low

    return unwrap_0d(map_into(allocate(values.shape, _INDEX), place, values))


@model(np.digitize)
def _digitize(x: Any, bins: Any, right: Any = False) -> Any:
    return np.searchsorted(bins, x, "left" if right else "right")


def _sorted_flat(a: Any) -> Any:
    ordered = np.sort(a, None)
    require(len(ordered) > 0 and ordered[-1] == ordered[-1])
    return ordered


@model(np.unique)
def _unique(a: Any) -> Any:
    ordered = _sorted_flat(a)
    first = np.ones(len(ordered), bool)
    first[1:] = ordered[1:] != ordered[:-1]
    return ordered[first]


@model(np.median)
def _median(a: Any) -> Any:
    ordered = _sorted_flat(a)
    return ordered[(len(ordered) - 1) // 2 : len(ordered) // 2 + 1].mean()


@model(np.quantile, on=[object, float])
def _quantile(a: Any, q: Any) -> Any:
    ordered = _sorted_flat(a)
    place = (len(ordered) - 1) * float(q)
    require(0 <= q <= 1)
    low, high = ordered[int(place)], ordered[min(int(place) + 1, len(ordered) - 1)]
    require(np.isfinite(high - low))
    if not isinstance(low, float | np.int64):
        refuse()
    part = np.float64(place - int(place))
    return high - (high - low) * (1 - part) if part >= 0.5 or q == 1 else low + (high - low) * part


model(np.percentile, on=[object, (int, float)])(lambda a, q: np.quantile(a, q / 100))
