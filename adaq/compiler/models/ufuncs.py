"""NumPy's functions that work elementwise, and the operators on arrays."""

import operator
from typing import Any

import numpy as np

from adaq.compiler.arrays import restrided
from adaq.compiler.foreign import call_ufunc, inner_loop
from adaq.compiler.models.scalars import ARITHMETIC
from adaq.compiler.models.shapes import (
    allocate_for,
    broadcast_to,
    common_shape,
    copy_into,
    for_rows,
    is_contiguous,
    map_into,
    unwrap_0d,
)
from adaq.compiler.numbers import UFUNCS, instruction
from adaq.compiler.registry import SCALAR, model, refuse, require, static, unrolled

_CLIP = np._core.umath.clip  # type: ignore[attr-defined]
_NAMES = """
    absolute arccos arccosh arcsin arcsinh arctan arctan2 arctanh cbrt ceil copysign cos cosh
    deg2rad degrees exp exp2 expm1 fabs float_power floor fmax fmin fmod gcd heaviside hypot invert
    isfinite isinf isnan lcm log log10 log1p log2 logaddexp logaddexp2 logical_and logical_not
    logical_or logical_xor maximum minimum negative nextafter positive rad2deg radians reciprocal
    rint sign signbit sin sinh sqrt square tan tanh trunc
"""
# Every loop of these gives the same bits, as do comparisons and operators on integers.
_EXACT: set[Any] = {np.add, np.subtract, np.multiply, np.divide, np.maximum, np.minimum}
_EXACT |= {np.sqrt, np.square, np.absolute}
_is_exact = static(lambda f, made: f in _EXACT or (f.nin > 1 and made.dtype.kind != "f"))
common_type = static(np.result_type)
_may_store = static(lambda result, out: np.can_cast(result.dtype, out.dtype, "same_kind"))


@static
def _loop_types(ufunc: Any, *operands: Any) -> Any:
    """Built-in numbers take the dtype of the other operands, as NEP 50 specifies."""
    common = np.result_type(*operands)
    given = [common if type(x) in (int, float) else np.asarray(x).dtype for x in operands]
    if ufunc.__name__.startswith("logical"):
        given = [np.dtype(bool)] * len(given)
    return ufunc.resolve_dtypes((*given, None))


def operand(x: Any) -> Any:
    return x if isinstance(x, SCALAR) else np.asarray(x)


def elementwise(ufunc: Any, out: Any, *given: Any) -> Any:
    return _apply(ufunc, out, *unrolled(operand, given))


def _apply(ufunc: Any, out: Any, *operands: Any) -> Any:
    """NumPy chooses among loops that round differently, such as SIMD and scalar ones, by strides.

    It may first reorder, join or buffer the axes, by rules that change with its version. So where
    that could matter, NumPy itself is called.
    """
    types = _loop_types(ufunc, *operands)
    arrays = unrolled(np.asarray, operands, types[:-1])
    if ufunc is np.power and types[1].kind == "i":
        require(arrays[1].size == 0 or arrays[1].min() >= 0)
    made = allocate_for(common_shape(*arrays), types[-1], *arrays)
    if out is not None and not (isinstance(out, np.ndarray) and _may_store(made, out)):
        refuse()
    if _is_exact(ufunc, made):
        _by_rows(ufunc, *unrolled(lambda a: broadcast_to(a, made.shape), arrays), made)
        return unwrap_0d(made) if out is None else copy_into(out, made)
    given = unrolled(lambda x, a: x if isinstance(x, np.ndarray) else a, operands, arrays)
    if out is not None:
        call_ufunc(ufunc, *given, copy_into(out, out))  # Copying puts it in the undo log.
        return out
    if min(unrolled(lambda a: _is_one_block(a, made.shape), given)):
        flat = unrolled(
            lambda a: restrided(a, made.size, a.dtype.itemsize if a.ndim else 0), (*arrays, made)
        )
        _by_rows(ufunc, *flat)
    else:
        call_ufunc(ufunc, *given, made)
    return unwrap_0d(made)


def _is_one_block(a: Any, shape: Any) -> bool:
    """Whether NumPy would pass this operand to the loop whole, as it is."""
    if a.ndim == 0:
        return True
    return bool(a.shape == shape and is_contiguous(a) and a.strides[-1] == a.dtype.itemsize)


def _by_rows(ufunc: Any, *arrays: Any) -> None:
    def run(*rows: Any) -> None:
        inner_loop(ufunc, rows, rows[-1].shape, unrolled(lambda row: row.strides[0], rows))

    for_rows(run, *arrays)


def _declare(ufunc: Any) -> None:
    if ufunc.nin == 1:
        model(ufunc)(lambda x, out=None: elementwise(ufunc, out, x))
    else:
        model(ufunc)(lambda x, y, out=None: elementwise(ufunc, out, x, y))


for _ufunc in (*UFUNCS.values(), *(getattr(np, name) for name in _NAMES.split())):
    _declare(_ufunc)


@model(np.sqrt, on=[(float, np.int64)])
def _sqrt(x: Any) -> Any:
    return np.float64(instruction("llvm.sqrt.f64", float(x)))


def _power(a: Any, exponent: Any, out: Any = None) -> Any:
    """`**` has shortcuts that `np.power` lacks, and they round differently."""
    if isinstance(a, np.ndarray) and isinstance(exponent, SCALAR):
        if a.dtype.kind == "b":
            refuse()
        if a.dtype.kind == "f" and common_type(a, exponent) == a.dtype:
            if exponent == 2:
                return np.square(a, out)
            if exponent == 0.5:
                return np.sqrt(a, out)
            if exponent == -1:
                return np.reciprocal(a, out)
    return np.power(a, exponent, out)


def _operator(op: Any, function: Any) -> None:
    like_array = (*SCALAR, list, tuple)
    model(op, on=[np.ndarray, (*like_array, np.ndarray)])(function)
    model(op, on=[like_array, np.ndarray])(function)
    if op in ARITHMETIC:
        in_place = getattr(operator, "i" + op.__name__.rstrip("_"))
        model(in_place, on=[np.ndarray])(lambda a, other: function(a, other, a))


for _op, _function in (UFUNCS | {operator.pow: _power}).items():
    _operator(_op, _function)
model(pow, on=[np.ndarray, SCALAR])(lambda a, exponent: _power(a, exponent))
model(operator.neg, on=[np.ndarray])(np.negative)
model(operator.pos, on=[np.ndarray])(np.positive)
model(operator.invert, on=[np.ndarray])(np.invert)
model(abs, on=[np.ndarray])(np.absolute)
model(operator.contains, on=[np.ndarray, SCALAR])(lambda a, x: bool(np.any(a == x)))


@model(np.where, on=[object, object, object])
def _where(condition: Any, x: Any, y: Any) -> Any:
    return _choose(np.asarray(condition), operand(x), operand(y))


def _choose(condition: Any, x: Any, y: Any) -> Any:
    dtype = common_type(x, y)
    arrays = condition, np.asarray(x, dtype), np.asarray(y, dtype)
    made = allocate_for(common_shape(*arrays), dtype, *arrays)
    return map_into(made, lambda chosen, yes, no: yes if chosen else no, *arrays)


@model(np.clip, np.ndarray.clip)
def _clip(a: Any, a_min: Any, a_max: Any, out: Any = None) -> Any:
    if a_min is None or a_max is None:
        a = np.asarray(a)
        return np.minimum(a, a_max, out) if a_min is None else np.maximum(a, a_min, out)
    return elementwise(_CLIP, out, np.asarray(a), a_min, a_max)


@model(np.round, np.around, np.ndarray.round)
def _round(a: Any, decimals: Any = 0) -> Any:
    a = np.asarray(a)
    if not (isinstance(decimals, int) and (a.dtype == float or a.dtype == int)):
        refuse()
    require(0 <= decimals <= 18)
    if a.dtype == int:
        return refuse() if a.ndim else unwrap_0d(a)
    scale = float(10**decimals)
    return np.rint(a * scale) / scale


@model(np.isclose)
def _isclose(a: Any, b: Any, rtol: Any = 1e-5, atol: Any = 1e-8) -> Any:
    b = operand(b) * 1.0
    if np.asarray(b).dtype != np.float64:
        refuse()
    return (np.abs(np.subtract(a, b)) <= atol + rtol * abs(b)) & np.isfinite(b) | np.equal(a, b)


@model(np.allclose)
def _allclose(a: Any, b: Any, rtol: Any = 1e-5, atol: Any = 1e-8) -> bool:
    return bool(np.all(np.isclose(a, b, rtol, atol)))


@model(np.nan_to_num)
def _nan_to_num(x: Any, *, nan: Any = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    x, most = np.asarray(x), np.finfo(float).max
    if x.dtype != np.float64:
        refuse()
    high, low = most if posinf is None else posinf, -most if neginf is None else neginf

    def replaced(y: Any) -> Any:
        return nan if y != y else high if y == np.inf else low if y == -np.inf else y

    return unwrap_0d(map_into(np.empty_like(x), replaced, x))


@model(np.outer)
def _outer(a: Any, b: Any) -> Any:
    return np.ravel(a)[:, None] * np.ravel(b)
