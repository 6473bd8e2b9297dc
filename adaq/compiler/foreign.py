"""Primitives that call machine code from elsewhere: NumPy's own, Numba's, and other kernels.

NumPy's loops are called just as NumPy calls them. So sums, `np.exp`, matrix products and random
numbers match Python bit for bit on every processor, and ties between scores break the same way.
"""

import ctypes
import warnings
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.core.runtime._nrt_python import c_helpers

from adaq.compiler.arrays import layout_of
from adaq.compiler.emitter import Emitter
from adaq.compiler.kinds import (
    NONE,
    REAL,
    WORD,
    Array,
    Known,
    Number,
    Obstacle,
    Value,
    is_number,
    is_tuple,
    known,
    number,
    pack,
)
from adaq.compiler.numbers import as_builtin
from adaq.compiler.registry import model, primitive
from adaq.engine.kernel import Kernel, address_of

_POINTERS = ctypes.POINTER(ctypes.c_void_p)
# From NumPy's C API: the index of `_PyDataType_GetArrFuncs`, and indices into its result.
_GET_FUNCTIONS, _METHODS = 365, {"sort": 33, "argsort": 36}
_NEW_ARRAY, _WRITEABLE = 93, 0x400  # The index of `PyArray_New`, and a flag for it.


class _UFunc(ctypes.Structure):
    """The start of NumPy's `PyUFuncObject`."""

    _fields_ = (
        ("head", ctypes.c_byte * object.__basicsize__),
        ("counts", ctypes.c_int * 4),
        ("functions", _POINTERS),
        ("data", _POINTERS),
    )


@primitive
def inner_loop(out: Emitter, ufunc: Value, arrays: Value, lengths: Value, strides: Value) -> Value:
    """Call the loop that a ufunc has for the types of these arrays. Outputs come last."""
    function, operands = ufunc.kind.value, arrays.fields
    wanted = [array.kind.dtype for array in operands]
    loops = [list(map(np.dtype, types.replace("->", ""))) for types in function.types]
    if wanted not in loops:
        raise Obstacle
    at, inside = loops.index(wanted), _UFunc.from_address(id(function))
    given = (
        [array.words[0] for array in operands],
        *([n.word for n in v.fields] for v in (lengths, strides)),
    )
    data = out.outside((inside.data and inside.data[at]) or 0)
    out.call_c(inside.functions[at], ir.VoidType(), *map(out.as_words, given), data)
    return NONE


def _numpy_function(place: int) -> Any:
    pointer = ctypes.PYFUNCTYPE(_POINTERS, ctypes.py_object, ctypes.c_char_p)
    capsule = np._core._multiarray_umath._ARRAY_API  # type: ignore[attr-defined]
    return pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, None)[place]


@primitive
def call_ufunc(out: Emitter, ufunc: Value, *arrays: Value) -> Value:
    """Call the ufunc object itself on views of these arrays, output last. This takes the GIL."""

    def python(name: str, *words: Any) -> Any:
        return out.call_c(address_of(ctypes.pythonapi[name]), WORD, *words)

    def as_object(array: Value) -> Any:
        (data, shape, strides), null = layout_of(array), WORD(0)
        form = WORD(len(shape)), out.as_words(shape), WORD(array.kind.dtype.num)
        content = out.as_words(strides), data, null, WORD(_WRITEABLE), null
        cls = out.outside(id(np.ndarray))
        return out.call_c(_numpy_function(_NEW_ARRAY), WORD, cls, *form, *content)

    lock, views = python("PyGILState_Ensure"), list(map(as_object, arrays))
    function, count = out.outside(id(ufunc.kind.value)), WORD(len(views))
    result = python("PyObject_Vectorcall", function, out.as_words(views), count, WORD(0))
    python("PyErr_Clear")  # Python will make the call again, and raise the error.
    for each in (result, *views):
        python("Py_DecRef", each)
    python("PyGILState_Release", lock)
    out.hand_over_if(out.b.icmp_signed("==", result, WORD(0)))
    return NONE


@primitive
def sort_with(out: Emitter, method: Value, array: Value, *order: Value) -> Value:
    """Call NumPy's default "sort" or "argsort" on a fresh row, so that ties break as in NumPy."""
    functions_of = ctypes.PYFUNCTYPE(_POINTERS, ctypes.py_object)(_numpy_function(_GET_FUNCTIONS))
    name, words = method.kind.value, [each.words[0] for each in (array, *order)]
    address = functions_of(array.kind.dtype)[_METHODS[name]]
    out.call_c(address, WORD, *words, array.words[1], WORD(0))
    return NONE


@cache
def _distributions() -> ctypes.CDLL:
    return ctypes.CDLL(np.random._generator.__file__)


@primitive
def draw(out: Emitter, rng: Value, name: Value, cls: Value, *arguments: Value) -> Value:
    """Call a function of NumPy's C API for random numbers, which returns a `cls`."""
    b, (generator, state), text = out.b, rng.words, f"random_{name.kind.value}"
    if not hasattr(_distributions(), text):
        raise Obstacle
    with b.if_then(b.icmp_signed("!=", b.load(out.saved_rng), state)):
        for i in range(rng.kind.size):
            out.log_write(out.offset(state, i))
        b.store(state, out.saved_rng)
    if text == "random_standard_uniform" and rng.kind.bits is np.random.SFC64:
        return number(float, _uniform(out, state))
    address = address_of(_distributions()[text])
    (result,) = Number(cls.kind.value).layout
    words = [argument.word for argument in arguments]
    return number(cls.kind.value, out.call_c(address, result, generator, *words))


def _uniform(out: Emitter, state: Any) -> Any:
    """`rng.random()` is in nearly every step, so it is inlined, like `engine.rng.uniform`."""
    b = out.b
    x, y, z, count = (out.load(out.offset(state, i), WORD, "rng") for i in range(4))
    bits, turned = b.add(b.add(x, y), count), b.or_(b.shl(z, WORD(24)), b.lshr(z, WORD(40)))
    after = (
        b.xor(y, b.lshr(y, WORD(11))),
        b.mul(z, WORD(9)),
        b.add(turned, bits),
        b.add(count, WORD(1)),
    )
    for i, word in enumerate(after):
        out.store(out.offset(state, i), word, "rng")
    return b.fmul(b.sitofp(b.lshr(bits, WORD(11)), REAL), REAL(2.0**-53))


@model(Kernel.__call__)
@primitive
def _call_kernel(out: Emitter, kernel: Value, operation: Value) -> Value:
    link = kernel.words[0]
    out.call_kernel(out.load(link), out.load(out.offset(link, 1)), operation.word)
    return NONE


def numba_type_of(kind: Any, writable: bool) -> Any:
    if isinstance(kind, Array):
        item = numba.from_dtype(kind.dtype)
        return numba.types.Array(item, kind.ndim, "C", readonly=not writable)
    if is_tuple(kind):
        return numba.types.Tuple([numba_type_of(field, writable) for field in kind.fields])
    if isinstance(kind, Known | Number):
        return numba.typeof(kind.value if isinstance(kind, Known) else kind.cls(1))
    raise Obstacle


def to_numba(out: Emitter, value: Value, kind: Any) -> Any:
    context, b = cpu_target.target_context, out.b
    if isinstance(value.kind, Array):
        (data, shape, strides), array = layout_of(value), context.make_array(kind)(context, b)
        data = b.inttoptr(data, array.data.type)
        size = value.kind.dtype.itemsize
        context.populate_array(
            array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None
        )
        return array._getvalue()
    if is_tuple(value.kind):
        parts = [to_numba(out, *pair) for pair in zip(value.fields, kind, strict=True)]
        return context.make_tuple(b, kind, parts)
    if isinstance(value.kind, Known) and not is_number(type(value.kind.value)):
        return context.get_constant_generic(b, kind, value.kind.value)
    return (b.fptrunc if value.word.type is REAL else b.trunc)(
        value.word, context.get_value_type(kind)
    )


def from_numba(out: Emitter, result: Any, kind: Any, builtin: bool) -> Value:
    """A scalar becomes a built-in number if `builtin` is true, and a NumPy scalar if not."""
    context, b, kind = cpu_target.target_context, out.b, numba.types.unliteral(kind)
    if isinstance(kind, numba.types.BaseAnonymousTuple):
        parts = zip(cgutils.unpack_tuple(b, result), kind, strict=True)
        return pack(from_numba(out, *part, builtin) for part in parts)
    if kind == numba.types.none:
        return NONE
    name = str(getattr(kind, "dtype", kind))
    if not is_number((dtype := np.dtype(name if name in np.sctypeDict else object)).type):
        raise Obstacle
    if not isinstance(kind, numba.types.Array):
        widen = {"f": b.fpext, "i": b.sext}.get(dtype.kind, b.zext)
        value = number(dtype.type, widen(result, Number(dtype.type).layout[0]))
        return as_builtin(out, value) if builtin else value
    array = context.make_array(kind)(context, b, result)
    data, memory = (b.ptrtoint(pointer, WORD) for pointer in (array.data, array.meminfo))
    out.hand_over_if(b.icmp_signed("==", memory, WORD(0)), "a compiled function returns a view")
    layout = (*cgutils.unpack_tuple(b, array.shape), *cgutils.unpack_tuple(b, array.strides))
    copy = out.call(np.copy, Value(Array(dtype, kind.ndim, "all"), (data, *layout)))
    out.call_c(c_helpers["MemInfo_release"], ir.VoidType(), memory)
    return copy


@cache
def _version(function: Any, arguments: Value, writable: bool) -> Any:
    """Compile a function with Numba for these arguments. Return None if that fails."""
    try:
        with warnings.catch_warnings(action="ignore"):
            kinds = tuple(numba_type_of(arguments.kind, writable))
            function.compile(kinds)
            return function.overloads[kinds]
    except Exception:  # Numba raises errors of many classes.
        return None


@primitive
def only_reads(_: Emitter, function: Value, arguments: Value) -> Value:
    """Whether a Numba function never writes to the arrays that it is given."""
    return known(_version(function.kind.value, Value(arguments.kind), False) is not None)


@primitive
def call_numba(out: Emitter, function: Value, arguments: Value, builtin: Value) -> Value:
    """Call a function that Numba compiles. Arrays must be in C order."""
    given = function.kind.value, Value(arguments.kind)
    if (made := _version(*given, False) or _version(*given, True)) is None:
        raise Obstacle
    convention, signature = cpu_target.target_context.call_conv, made.signature
    address = made.library.get_pointer_to_function(made.fndesc.llvm_func_name)
    shape = convention.get_function_type(signature.return_type, signature.args)
    callee = out.b.inttoptr(out.outside(address), shape.as_pointer())
    values = [to_numba(out, *pair) for pair in zip(arguments.fields, signature.args, strict=True)]
    out.mark_loop(out.line)
    status, result = convention.call_function(
        out.b, callee, signature.return_type, signature.args, values
    )
    out.hand_over_if(status.is_error)
    return from_numba(out, result, signature.return_type, builtin.kind.value)
