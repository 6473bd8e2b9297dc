"""The decorators of compiled code, and the few operations that Numba lacks.

When Python calls one of these functions, it runs as ordinary Python. With
NUMBA_DISABLE_JIT=1 nothing is compiled at all.
"""

import ctypes
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from adaq.engine.pipeline import OPTIONS

F = TypeVar("F", bound=Callable[..., Any])
R = TypeVar("R")
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Record = Any  # A row of a structured array. Compiled code reads its fields as attributes.
Records = Any

DISABLED = bool(numba.config.DISABLE_JIT)
KERNEL = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64)
"""The C type of every kernel: it takes the address of its memory's table, and an operation."""

# Numba's classes of these two kinds of function, which it does not export.
_Dispatcher: Any = object if DISABLED else type(numba.njit(lambda: None))
_Intrinsic: Any = type(intrinsic(lambda _: None))


class Compiled(_Dispatcher):  # type: ignore[misc]
    """A function that Numba compiles into kernels."""

    inline: bool

    def __call__(self, *arguments: Any) -> Any:
        return self.py_func(*arguments)


class Primitive(_Intrinsic):  # type: ignore[misc]
    """An operation that emits its own LLVM instructions. `py_func` says what it does in Python."""

    py_func: Callable[..., Any]
    emit: Callable[..., Any]
    portable: bool
    """Whether the compiler of users' classes also uses `emit`. If not, it compiles `py_func`."""

    def __call__(self, *arguments: Any) -> Any:
        return self.py_func(*arguments)


def _dispatcher(function: F, *, inline: bool) -> F:
    if DISABLED:
        return function
    dispatcher = numba.njit(forceinline=inline, **OPTIONS)(function)
    dispatcher.__class__, dispatcher.inline = Compiled, inline
    # Numba would compile the function anew for each constant that it is called with.
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, *rest: template(
        tuple(map(types.unliteral, args)), *rest
    )
    return cast("F", dispatcher)


def compiled(function: F) -> F:
    """Compile a function, and inline it into each caller."""
    return _dispatcher(function, inline=True)


def not_inlined(function: F) -> F:
    """Like `compiled`, for code that runs too rarely to be worth inlining, such as a split."""
    return _dispatcher(function, inline=False)


def primitive(
    in_python: Callable[..., R], *, portable: bool = True
) -> Callable[[Any], Callable[..., R]]:
    """Declare an operation that emits its own LLVM instructions, and say what it does in Python."""

    def declare(emit: Any) -> Any:
        made = intrinsic(emit)
        made.__class__, made.py_func, made.portable = Primitive, in_python, portable
        made.emit = emit
        return made

    return declare


def for_users(check: F) -> F:
    """Make `check(value, context)`, which returns the value, a no-op in built-in agents."""

    def emit(_: Any, value: Any, context: Any) -> Any:
        return value(value, context), lambda _, __, ___, arguments: arguments[0]

    return cast("F", primitive(check, portable=False)(emit))


def in_machine_code() -> bool:
    """True in the compiled code of a user's class."""
    return False


@primitive(int, portable=False)
def to_int64(_: Any, index: Any) -> Any:
    """Make an index 64 bits wide.

    Indices are stored in 32 bits, to save memory. Without this cast, Numba would turn a variable
    into a float if it is unsigned on one path and signed on another.
    """

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return context.cast(builder, arguments[0], index, types.int64)

    return types.int64(index), generate


@primitive(lambda n: (int(n) & -int(n)).bit_length() - 1)
def trailing_zeros(_: Any, number: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(0))

    return types.int64(types.int64), generate


@primitive(lambda exponent: 0.5**exponent)
def power_of_half(_: Any, exponent: Any) -> Any:
    """Compute 0.5 ** exponent by setting a float's exponent bits."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        word = ir.IntType(64)
        bits = builder.shl(builder.sub(word(1023), arguments[0]), word(52))
        return builder.bitcast(bits, ir.DoubleType())

    return types.float64(types.int64), generate


@primitive(lambda link, operation: KERNEL(link[0])(link[1], operation))
def call(_: Any, link: Any, operation: Any) -> Any:
    """Run the kernel that a `Link` points to."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        word = ir.IntType(64)
        data = context.make_array(link)(context, builder, arguments[0]).data
        code, table = (builder.load(builder.gep(data, [word(i)])) for i in range(2))
        function = builder.inttoptr(code, ir.FunctionType(ir.VoidType(), [word, word]).as_pointer())
        builder.call(function, [table, arguments[1]])
        return context.get_dummy_value()

    return types.none(link, types.int64), generate


@compiled
def copy(source: Floats, target: Floats) -> None:
    for j in range(len(source)):
        target[j] = source[j]
