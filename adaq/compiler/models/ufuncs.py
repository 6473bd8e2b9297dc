"""NumPy's functions that work item by item, and the operators on arrays."""

import operator
from typing import Any

import numpy as np

from adaq.compiler.foreign import inner_loop
from adaq.compiler.models.scalars import ARITHMETIC
from adaq.compiler.models.shapes import (
    broadcast_to,
    common_shape,
    copy_into,
    for_rows,
    laid_out,
    map_into,
    settled,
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
common_type = static(np.result_type)
_may_store = static(lambda result, out: np.can_cast(result.dtype, out.dtype, "same_kind"))


@static
def _loop_types(ufunc: Any, *operands: Any) -> Any:
    """Python's own numbers take the type of the arrays beside them, as NEP 50 has it."""
    common = np.result_type(*operands)
    given = [common if type(x) in (int, float) else np.asarray(x).dtype for x in operands]
    if ufunc.__name__.startswith("logical"):
        given = [np.dtype(bool)] * len(given)
    return ufunc.resolve_dtypes((*given, None))


def operand(x: Any) -> Any:
    return x if isinstance(x, SCALAR) else np.asarray(x)


def elementwise(ufunc: Any, *given: Any) -> Any:
    return _apply(ufunc, *unrolled(operand, given))


def _apply(ufunc: Any, *operands: Any) -> Any:
    types = _loop_types(ufunc, *operands)
    arrays = unrolled(np.asarray, operands, types[:-1])
    if ufunc is np.power and types[1].kind == "i":
        require(arrays[1].size == 0 or arrays[1].min() >= 0)
    made = laid_out(common_shape(*arrays), types[-1], *arrays)

    def run(*rows: Any) -> None:
        inner_loop(ufunc, rows, rows[-1].shape, unrolled(lambda row: row.strides[0], rows))

    for_rows(run, *unrolled(lambda a: broadcast_to(a, made.shape), arrays), made)
    return settled(made)


def _into(out: Any, result: Any) -> Any:
    if out is None:
        return result
    fits = isinstance(out, np.ndarray) and _may_store(result, out)
    return copy_into(out, np.asarray(result)) if fits else refuse()


def _declare(ufunc: Any) -> None:
    if ufunc.nin == 1:
        model(ufunc)(lambda x, out=None: _into(out, elementwise(ufunc, x)))
    else:
        model(ufunc)(lambda x, y, out=None: _into(out, elementwise(ufunc, x, y)))


for _ufunc in (*UFUNCS.values(), *(getattr(np, name) for name in _NAMES.split())):
    _declare(_ufunc)


@model(np.sqrt, on=[(float, np.int64)])
def _sqrt(x: Any) -> Any:
    return np.float64(instruction("llvm.sqrt.f64", float(x)))


def _power(a: Any, exponent: Any) -> Any:
    """`**` has shortcuts that `np.power` lacks, and they round otherwise."""
    if isinstance(a, np.ndarray) and isinstance(exponent, SCALAR):
        if a.dtype.kind == "b":
            refuse()
        if a.dtype.kind == "f" and common_type(a, exponent) == a.dtype:
            if exponent == 2:
                return np.square(a)
            if exponent == 0.5:
                return np.sqrt(a)
            if exponent == -1:
                return np.reciprocal(a)
    return np.power(a, exponent)


def _operator(op: Any, function: Any) -> None:
    like_array = (*SCALAR, list, tuple)
    model(op, on=[np.ndarray, (*like_array, np.ndarray)])(function)
    model(op, on=[like_array, np.ndarray])(function)
    if op in ARITHMETIC:
        in_place = getattr(operator, "i" + op.__name__.rstrip("_"))
        model(in_place, on=[np.ndarray])(lambda a, other: _into(a, op(a, other)))


for _op, _function in (UFUNCS | {operator.pow: _power}).items():
    _operator(_op, _function)
model(pow, on=[np.ndarray, SCALAR])(_power)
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
    made = laid_out(common_shape(*arrays), dtype, *arrays)
    return map_into(made, lambda chosen, yes, no: yes if chosen else no, *arrays)


@model(np.clip, np.ndarray.clip)
def _clip(a: Any, a_min: Any, a_max: Any, out: Any = None) -> Any:
    if a_min is None or a_max is None:
        a = np.asarray(a)
        return np.minimum(a, a_max, out) if a_min is None else np.maximum(a, a_min, out)
    return _into(out, elementwise(_CLIP, np.asarray(a), a_min, a_max))


@model(np.round, np.around, np.ndarray.round)
def _round(a: Any, decimals: Any = 0) -> Any:
    a = np.asarray(a)
    if not (isinstance(decimals, int) and (a.dtype == float or a.dtype == int)):
        refuse()
    require(0 <= decimals <= 18)
    if a.dtype == int:
        return refuse() if a.ndim else settled(a)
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

    def mended(y: Any) -> Any:
        return nan if y != y else high if y == np.inf else low if y == -np.inf else y

    return settled(map_into(np.empty_like(x), mended, x))


@model(np.outer)
def _outer(a: Any, b: Any) -> Any:
    return np.ravel(a)[:, None] * np.ravel(b)
