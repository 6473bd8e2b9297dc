"""Matrix products and `np.linalg`, through the loops in which NumPy calls BLAS and LAPACK."""

import operator
from typing import Any

import numpy as np
from numpy.linalg import _umath_linalg as _lapack

from adaq.compiler.arrays import allocate, view
from adaq.compiler.foreign import inner_loop
from adaq.compiler.models.shapes import is_contiguous, order_of, unwrap_0d
from adaq.compiler.models.ufuncs import common_type
from adaq.compiler.registry import model, refuse, require, struct, unrolled

_REAL = np.dtype(float)
_SVD = getattr(_lapack, "svd_s", None)
_Eigh, _Slogdet = type(np.linalg.eigh([[1]])), type(np.linalg.slogdet([[1]]))


def _strides(*arrays: Any) -> Any:
    return arrays[0].strides + _strides(*arrays[1:]) if arrays else ()


def _call_loop(ufunc: Any, lengths: Any, *arrays: Any) -> None:
    """Call the loop of a generalised ufunc on one set of operands. The results come last."""
    inner_loop(ufunc, arrays, (1, *lengths), (0,) * len(arrays) + _strides(*arrays))


@model(np.matmul, operator.matmul, on=[np.ndarray])
@model(np.matmul, operator.matmul, on=[(list, tuple), np.ndarray])
def _matmul(a: Any, b: Any) -> Any:
    return _product(np.asarray(a), np.asarray(b))


def _product(a: Any, b: Any) -> Any:
    if not (a.ndim and 0 < b.ndim < 3):
        refuse()
    require(a.shape[-1] == len(b), "two arrays have different shapes")
    require(a.ndim < 3 or order_of(a) >= 0)
    made = allocate(a.shape[:-1] + b.shape[1:], common_type(a, b))
    left, right = unrolled(
        lambda x: x if x.dtype == made.dtype else x.copy().astype(made.dtype), (a, b)
    )
    if b.ndim == 1:
        _multiply(left, view(right, ..., None), view(made, ..., None))
    else:
        _multiply(left, right, made)
    return unwrap_0d(made)


def _multiply(a: Any, b: Any, made: Any) -> None:
    if a.ndim == 1:
        _multiply(view(a, None), b, view(made, None))
    elif a.ndim == 2:
        _call_loop(np.matmul, a.shape + b.shape[1:], a, b, made)
    else:
        for i in range(len(a)):
            _multiply(view(a, i), b, view(made, i))


@model(np.dot, np.ndarray.dot)
def _dot(a: Any, b: Any) -> Any:
    a, b = np.asarray(a), np.asarray(b)
    if not (0 < a.ndim < 3 and 0 < b.ndim < 3):
        refuse()
    require((a.size > 1 and b.size > 1) or a.size == b.size == 1)
    return _for_blas(a) @ _for_blas(b)


def _for_blas(a: Any) -> Any:
    """Copy an array that BLAS cannot read directly, as `np.dot` does."""
    if a.ndim == 1:
        return a if a.strides[0] > 0 else a.copy()
    require(min(a.shape) > 1 or is_contiguous(a))
    return a if is_contiguous(a) or is_contiguous(a.T) else a.copy()


@model(np.linalg.norm)
def _norm(x: Any, ord: Any = None, axis: Any = None) -> Any:
    x = np.asarray(x)
    x = x if x.dtype.kind == "f" else x.astype(float)
    if axis is None and (ord is None or (x.ndim == 1 and ord == 2)):
        require(x.ndim == 1 or order_of(x) >= 0)
        return np.sqrt(x.ravel() @ x.ravel())
    if axis is None and x.ndim != 1:
        refuse()
    if ord is None or ord == 2:
        return np.sqrt((x * x).sum(axis))
    require(ord == 1 or ord == np.inf)
    return abs(x).sum(axis) if ord == 1 else abs(x).max(axis)


def _matrix(a: Any, square: bool = True) -> Any:
    a = np.asarray(a)
    if a.ndim != 2 or a.dtype == np.float32:
        refuse()
    require(a.size > 0 and (a.shape[0] == a.shape[1] or not square) and np.isfinite(a).all())
    return np.asarray(a, float)


def _call_lapack(ufunc: Any, lengths: Any, given: Any, *shapes: Any) -> Any:
    """Where NumPy would raise LinAlgError, the loop fills its results with NaN."""
    made = unrolled(lambda shape: allocate(shape, _REAL), shapes)
    _call_loop(ufunc, lengths, *given, *made)
    require(not np.isnan(made[0]).any(), "a matrix is singular")
    return unrolled(unwrap_0d, made)


def _of_square(ufunc: Any, a: Any, *axes: int) -> Any:
    """`axes` has the number of axes of each result."""
    a = _matrix(a)
    return _call_lapack(ufunc, a.shape[:1], (a,), *unrolled(lambda count: a.shape[:count], axes))


model(np.linalg.inv)(lambda a: _of_square(_lapack.inv, a, 2)[0])
model(np.linalg.cholesky)(lambda a: _of_square(_lapack.cholesky_lo, a, 2)[0])
model(np.linalg.det)(lambda a: _of_square(_lapack.det, a, 0)[0])
model(np.linalg.eigvalsh)(lambda a: _of_square(_lapack.eigvalsh_lo, a, 1)[0])
model(np.linalg.eigh)(lambda a: struct(_Eigh, *_of_square(_lapack.eigh_lo, a, 1, 2)))
model(np.linalg.slogdet)(lambda a: struct(_Slogdet, *_of_square(_lapack.slogdet, a, 0, 0)))


@model(np.linalg.solve)
def _solve(a: Any, b: Any) -> Any:
    a, b = _matrix(a), np.asarray(b, float)
    require(len(a) == len(b) and b.size > 0)
    ufunc = _lapack.solve1 if b.ndim == 1 else _lapack.solve if b.ndim == 2 else refuse()
    return _call_lapack(ufunc, b.shape, (a, b), b.shape)[0]


@model(np.linalg.pinv)
def _pinv(a: Any) -> Any:
    a = _matrix(a, square=False) if _SVD is not None else refuse()
    (m, n), k = a.shape, min(a.shape)
    u, s, vt = _call_lapack(_SVD, (m, n, k), (a,), (m, k), (k,), (k, n))
    return vt.T @ (np.where(s > 1e-15 * s.max(), 1 / s, 0.0)[:, None] * u.T)
