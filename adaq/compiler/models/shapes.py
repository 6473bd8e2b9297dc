"""Making arrays, copying them, and reshaping them."""

import math
import warnings
from typing import Any

import numpy as np

from adaq.compiler.arrays import allocate, load, restrided, store, view
from adaq.compiler.registry import SCALAR, constant, model, refuse, require, static, unrolled

dtype_of = static(np.dtype)
_zero_like = static(lambda *examples: np.result_type(*map(np.asarray, examples)).type(0))
_moved_axes = static(lambda a, *axes: np.moveaxis(np.empty(range(a.ndim)), *axes).shape)
_swapped_axes = static(lambda a, *axes: np.swapaxes(np.empty(range(a.ndim)), *axes).shape)
_transposed_axes = static(lambda a, *axes: np.empty(range(a.ndim)).transpose(*axes).shape)
_is_scalar = static(lambda a: np.ndim(a) == 0 or _converts_one_item())
_BACKWARDS = slice(None, None, -1)


def _converts_one_item() -> bool:
    """Whether `float` accepts an array of one item, as older NumPy allows."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return bool(float(np.ones(1)))
    except TypeError:
        return False


def _product(first: int = 1, *others: int) -> int:
    return first * _product(*others) if others else first


model(np.ndarray.size, np.size)(lambda a: _product(*np.shape(a)))
model(np.ndim)(lambda a: len(np.shape(a)))
model(len, on=[np.ndarray])(lambda a: a.shape[0])


@model(np.shape)
def _shape(x: Any) -> Any:
    return () if isinstance(x, SCALAR) else np.asarray(x).shape


@model(np.ndarray.item)
def _item(a: Any) -> Any:
    require(a.size == 1)
    x = a.reshape(())[()]
    return (
        float(x) if isinstance(x, np.floating) else int(x) if isinstance(x, np.integer) else bool(x)
    )


model(np.generic.item)(lambda x: np.asarray(x).item())
model(np.generic.astype)(lambda x, dtype: unwrap_0d(np.array(np.asarray(x), dtype)))


def as_scalar(a: Any) -> Any:
    return a.item() if _is_scalar(a) else refuse()


model(bool, on=[np.ndarray])(lambda a: bool(a.item()))
model(int, on=[np.ndarray])(lambda a: int(as_scalar(a)))
model(float, on=[np.ndarray])(lambda a: float(as_scalar(a)))


@model(np.ndarray.tolist)
def _tolist(a: Any) -> Any:
    return [view(a, i).tolist() for i in range(len(a))] if a.ndim else a.item()


def unwrap_0d(a: Any) -> Any:
    """Turn a 0-d array into a scalar, as NumPy does with its results."""
    return a if a.ndim else load(a)


def for_rows(action: Any, *arrays: Any) -> None:
    """Call `action` on each row, along the last axis, of arrays that have the same shape."""
    if arrays[0].ndim == 1:
        action(*arrays)
    elif arrays[0].ndim == 0:
        action(*unrolled(lambda a: view(a, None), arrays))
    else:
        for i in range(len(arrays[0])):
            for_rows(action, *views(arrays, i))


def views(arrays: Any, i: int) -> Any:
    return unrolled(lambda a: view(a, i), arrays)


def map_into(result: Any, function: Any, *arrays: Any) -> Any:
    """Fill an array with a function of the items of others, in C order."""

    def fill(row: Any, *sources: Any) -> None:
        for i in range(len(row)):
            store(view(row, i), function(*unrolled(load, views(sources, i))))

    for_rows(fill, result, *unrolled(lambda a: broadcast_to(a, result.shape), arrays))
    return result


def copy_into(target: Any, source: Any) -> Any:
    return map_into(target, lambda x: x, source)


def broadcast_to(a: Any, shape: Any) -> Any:
    a = view(a, *(None,) * (len(shape) - a.ndim))
    return restrided(a, shape, unrolled(_stretched, a.shape, a.strides, shape))


def _stretched(length: int, stride: int, wanted: int) -> int:
    require(length == wanted or length == 1, "two arrays have different shapes")
    return 0 if length == 1 else stride


def common_shape(first: Any, *others: Any) -> Any:
    """Return the shape to which arrays broadcast. `broadcast_to` checks that they do."""
    if not others:
        return first.shape
    one, other = first.shape, common_shape(*others)
    one, other = (1,) * (len(other) - len(one)) + one, (1,) * (len(one) - len(other)) + other
    return unrolled(lambda m, n: n if m == 1 else m, one, other)


def order_of(a: Any) -> int:
    """Return 1 if the strides decrease as in C order, -1 if not, and 0 if the order is irrelevant.

    NumPy gives a result the layout of its operands, and a later sum adds the items in that order.
    """
    return _order(0, 0, *unrolled(_width, a.shape, a.strides)) if a.ndim > 1 else 0


def _width(length: int, stride: int) -> int:
    return abs(stride) if length > 1 else 0


def _order(order: int, before: int, width: int, *rest: int) -> int:
    if width and before:
        order = -1 if order < 0 or before < width else 1
    return _order(order, width or before, *rest) if rest else order


def allocate_for(shape: Any, dtype: Any, *operands: Any) -> Any:
    """Allocate the result for these operands, in the memory order that NumPy would choose."""
    if len(shape) > 1:
        orders = unrolled(order_of, operands)
        if len(shape) > 2:
            require(min(orders) >= 0, "an array of three or more axes is transposed")
        elif min(orders) < 0 and max(orders) <= 0:
            return allocate(shape[::-1], dtype).T
    return allocate(shape, dtype)


@model(np.empty, np.zeros)
def _zeros(shape: Any, dtype: Any = float) -> Any:
    return np.full(shape, False, dtype_of(dtype))


model(np.ones)(lambda shape, dtype=float: np.full(shape, True, dtype_of(dtype)))
model(np.empty_like, np.zeros_like)(lambda a, dtype=None: np.full_like(a, False, dtype))
model(np.ones_like)(lambda a, dtype=None: np.full_like(a, True, dtype))


@model(np.full)
def _full(shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    given = np.asarray(fill_value)
    return copy_into(allocate(shape, given.dtype if dtype is None else dtype_of(dtype)), given)


@model(np.full_like)
def _full_like(a: Any, fill_value: Any, dtype: Any = None) -> Any:
    a = np.asarray(a)
    made = allocate_for(a.shape, a.dtype if dtype is None else dtype_of(dtype), a)
    return copy_into(made, np.asarray(fill_value))


@model(np.ndarray.fill, on=[np.ndarray, SCALAR])
def _fill(a: Any, value: Any) -> None:
    map_into(a, lambda: value)


@model(np.asarray)
def _asarray(a: Any, dtype: Any = None) -> Any:
    same = isinstance(a, np.ndarray) and (dtype is None or dtype_of(dtype) == a.dtype)
    return a if same else np.array(a, dtype)


@model(np.array, np.ndarray.astype)
def _array(x: Any, dtype: Any = None) -> Any:
    if isinstance(x, np.ndarray):
        return np.full_like(x, x, dtype)
    return _from_items(x, _widest(x) if dtype is None else dtype_of(dtype).type(0))


def _from_items(x: Any, zero: Any) -> Any:
    made = allocate(_nested_shape(x), dtype_of(type(zero)))
    _put_items(made, x)
    return made


def _widest(x: Any) -> Any:
    """Return a zero of the type that NumPy finds for these nested items, as they are now."""
    if isinstance(x, (*SCALAR, np.ndarray)):
        return _zero_like(x)
    zero = _widest(x[0])
    for item in x:
        zero = _zero_like(zero, _widest(item))
    return zero


def _nested_shape(x: Any) -> Any:
    if isinstance(x, list | tuple | range):
        return (len(x), *_nested_shape(x[0]))
    return x.shape if isinstance(x, np.ndarray) else ()


def _put_items(target: Any, x: Any) -> None:
    if isinstance(x, SCALAR):
        store(refuse() if target.ndim else target, x)
    elif isinstance(x, np.ndarray):
        require(x.shape == target.shape)
        copy_into(target, x)
    else:
        require(len(x) == len(target))
        for i in range(len(x)):
            _put_items(view(target, i), x[i])


model(np.copy)(lambda a: np.array(a))
model(np.ndarray.copy)(lambda a: copy_into(allocate(a.shape, a.dtype), a))
model(np.ndarray.flatten)(lambda a: a.copy().ravel())
model(np.ascontiguousarray, on=[np.ndarray])(lambda a: a.ravel().reshape(a.shape or 1))
model(np.atleast_1d)(lambda a: np.asarray(a) if np.ndim(a) else np.asarray(a)[None])


def _c_strides(shape: Any, size: int) -> Any:
    return (*_c_strides(shape[:-1], size * shape[-1]), size) if shape else ()


def is_contiguous(a: Any) -> bool:
    if a.ndim == 0:
        return True
    wanted = _c_strides(a.shape, a.dtype.itemsize)
    return (len(a) == 1 or a.strides[0] == wanted[0]) and is_contiguous(
        restrided(a, a.shape[1:], a.strides[1:])
    )


@model(np.ravel, np.ndarray.ravel)
def _ravel(a: Any) -> Any:
    a = np.asarray(a)
    return restrided(a if is_contiguous(a) else a.copy(), a.size, a.dtype.itemsize)


@model(np.reshape, np.ndarray.reshape)
def _reshape(a: Any, first: Any, *more: Any) -> Any:
    a, shape = np.asarray(a), first if isinstance(first, tuple) else (first, *more)
    require(a.ndim == 1 or is_contiguous(a), "it reshapes an array that has gaps")
    rest = _product(*unrolled(abs, shape))
    full = unrolled(lambda n: a.size // rest if n == -1 else int(n), shape)
    require(_product(*full) == a.size and _free_axes(*shape) < 2)
    return restrided(a, full, _c_strides(full, a.strides[0] if a.ndim == 1 else a.dtype.itemsize))


def _free_axes(first: int = 0, *others: int) -> int:
    require(first >= -1)
    return int(first == -1) + (_free_axes(*others) if others else 0)


def permuted(a: Any, axes: Any) -> Any:
    return restrided(a, *unrolled(lambda n: unrolled(lambda i: n[i], axes), (a.shape, a.strides)))


@model(np.ndarray.T, np.ndarray.transpose, np.transpose, on=[np.ndarray])
def _transpose(a: Any, *axes: Any) -> Any:
    return permuted(a, _transposed_axes(a, *constant(axes)))


@model(np.moveaxis, on=[np.ndarray])
def _moveaxis(a: Any, source: Any, destination: Any) -> Any:
    return permuted(a, _moved_axes(a, constant(source), constant(destination)))


@model(np.swapaxes, np.ndarray.swapaxes, on=[np.ndarray])
def _swapaxes(a: Any, axis1: Any, axis2: Any) -> Any:
    return permuted(a, _swapped_axes(a, constant(axis1), constant(axis2)))


@model(np.expand_dims, on=[np.ndarray, int])
def _expand_dims(a: Any, axis: Any) -> Any:
    return np.moveaxis(view(a, None), 0, axis)


@model(np.flip, on=[np.ndarray])
def _flip(a: Any, axis: Any = None) -> Any:
    if axis is None:
        return a[unrolled(lambda _: _BACKWARDS, a.shape)]
    return np.moveaxis(np.moveaxis(a, axis, 0)[::-1], 0, axis)


@model(np.eye)
def _eye(n: Any, columns: Any = None, /, *, dtype: Any = float) -> Any:
    made = np.zeros((n, n if columns is None else columns), dtype)
    diagonal(made).fill(1)
    return made


model(np.identity)(lambda n, dtype=float: np.eye(n, dtype=dtype))


def diagonal(a: Any) -> Any:
    return restrided(a, min(a.shape), sum(a.strides)) if a.ndim == 2 else refuse()


@model(np.fill_diagonal, on=[np.ndarray, SCALAR])
def _fill_diagonal(a: Any, value: Any) -> None:
    diagonal(a).fill(value)


@model(np.arange, on=[(int, float, np.int64)])
def _arange(first: Any, stop: Any = None, step: Any = 1, dtype: Any = None) -> Any:
    start, stop = (0, first) if stop is None else (first, stop)
    if isinstance(start + stop + step, int | np.int64):
        numbers = range(start, stop, step)
        made = allocate(len(numbers), dtype_of(int if dtype is None else dtype))
        _put_items(made, numbers)
        return made
    if dtype_of(dtype) != np.float64 or not isinstance(start + stop + step, float):
        refuse()
    steps, start = float(stop - start) / float(step), float(start)
    require(steps != 0 or stop == start)
    made = np.arange(max(math.ceil(steps), 0)) * ((start + step) - start) + start
    made[1:2] = start + step
    made[:1] = start
    return made


@model(np.linspace, on=[(int, float, np.int64), (int, float, np.int64)])
def _linspace(start: Any, stop: Any, num: Any = 50, endpoint: Any = True) -> Any:
    step = (float(stop) - float(start)) / (int(num) - 1 if endpoint else int(num))
    require(step != 0 and num > 0)
    made = np.arange(len(range(num))) * step + float(start)
    if endpoint:
        made[-1] = stop
    return made
