"""How a kernel finds its data.

A kernel's *memory* is a named tuple of arrays, numbers and other such tuples. Python writes the
arrays' addresses and shapes, and the numbers, into one array of integers: the *table*. The kernel
gets the table's address, and rebuilds the tuple from it.

So every kernel is a plain C function, and it spends no time on reference counting.
"""

import itertools
import struct
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from adaq.engine.jit import Record

M = TypeVar("M")
Arrays = dict[str, NDArray[Any]]
_DERIVED = ".shortcuts"
"""A field of this name holds arrays that an agent can recompute, so it is not saved."""


class Scratch(int):
    """A placeholder for this many floats on the kernel's stack. LLVM may keep them in registers."""


class Vector(np.ndarray[Any, Any]):
    """An array whose length is compiled into the kernel, so that loops over it unroll."""


def vector(length: int, dtype: Any = np.float64) -> Any:
    return np.zeros(length, dtype).view(Vector)


def record(**fields: Any) -> Record:
    """Return one zeroed struct with these field types."""
    return np.zeros((), row(**fields))


def row(**fields: Any) -> np.dtype[Any]:
    """Return the type of a struct with these fields, for an array of them."""
    return np.dtype(list(fields.items()), align=True)


def constant(values: Any) -> NDArray[Any]:
    """Return a read-only array. These are rebuilt from the parameters, and never saved."""
    array = np.ascontiguousarray(values).view()
    array.flags.writeable = False
    return array


def enlarged(array: NDArray[Any], needed: int) -> NDArray[Any]:
    """Return `array` or, if it has fewer rows than needed, a longer copy padded with zeros."""
    if len(array) >= needed:
        return array
    if needed >= 1 << 30:
        raise MemoryError("rows are counted in 32 bits")
    larger = np.zeros((needed + needed // 8 + 64, *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger


def describe(memory: Any, words: list[int]) -> Hashable:
    """Append the memory's table to `words`, and return its types, on which machine code depends."""
    if isinstance(memory, np.ndarray):
        words.append(memory.ctypes.data)
        if isinstance(memory, Vector):
            return memory.dtype, memory.shape
        words.extend(memory.shape)
        return memory.dtype, memory.ndim
    if isinstance(memory, tuple):
        return type(memory), *(describe(field, words) for field in memory)
    if isinstance(memory, Scratch | bool | str | None):
        return (repr(memory),)
    if isinstance(memory, int):
        words.append(memory)
        return int
    if isinstance(memory, float):
        words.append(struct.unpack("q", struct.pack("d", memory))[0])
        return float
    raise TypeError(f"compiled code cannot hold a {type(memory).__name__}")


def _type_of(memory: Any) -> Any:
    if isinstance(memory, np.ndarray):
        item = numba.from_dtype(memory.dtype)
        return types.Array(item, memory.ndim, "C") if memory.ndim else item
    if isinstance(memory, tuple):
        build = memory.numba_type() if hasattr(memory, "numba_type") else types.BaseTuple.from_types
        return build([_type_of(field) for field in memory], type(memory))
    return types.float64[::1] if isinstance(memory, Scratch) else numba.typeof(memory)


def _array(context: Any, builder: Any, kind: Any, data: Any, shape: list[Any], size: int) -> Any:
    strides = [cgutils.intp_t(size)]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(kind)(context, builder)
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None
    )
    return array._getvalue()


def _emit(context: Any, builder: Any, memory: Any, word: Callable[[], Any]) -> Any:
    """Emit the code that rebuilds `memory`, reading the words in the order of `describe`."""
    kind = _type_of(memory)
    if isinstance(memory, np.ndarray):
        item = kind.dtype if memory.ndim else kind
        data = builder.inttoptr(word(), context.get_data_type(item).as_pointer())
        if not memory.ndim:
            return data
        fixed = isinstance(memory, Vector)
        shape = [cgutils.intp_t(n) if fixed else word() for n in memory.shape]
        return _array(context, builder, kind, data, shape, memory.itemsize)
    if isinstance(memory, tuple):
        return context.make_tuple(builder, kind, [_emit(context, builder, f, word) for f in memory])
    if isinstance(memory, Scratch):
        data = cgutils.alloca_once(builder, ir.ArrayType(ir.DoubleType(), max(int(memory), 1)))
        data = builder.bitcast(data, ir.DoubleType().as_pointer())
        return _array(context, builder, kind, data, [cgutils.intp_t(int(memory))], 8)
    if isinstance(memory, bool | str | None):
        return context.get_constant_generic(builder, kind, memory)
    return builder.bitcast(word(), context.get_value_type(kind))


def loader(memory: Any) -> Callable[..., Any]:
    """Return the compiled operation that turns a table's address into a memory like this one."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        table = builder.inttoptr(arguments[0], ir.IntType(64).as_pointer())
        positions = itertools.count()

        def word() -> Any:
            loaded = builder.load(builder.gep(table, [cgutils.intp_t(next(positions))]))
            loaded.set_metadata("invariant.load", builder.module.add_metadata([]))
            return loaded

        return _emit(context, builder, memory, word)

    @intrinsic  # type: ignore[untyped-decorator]
    def load(_: Any, address: Any) -> Any:
        return _type_of(memory)(types.int64), generate

    return cast("Callable[..., Any]", load)


def _changing(memory: Any, path: str) -> Iterator[tuple[str, NDArray[Any]]]:
    if isinstance(memory, np.ndarray) and memory.flags.writeable:
        yield path, memory
    for name in getattr(memory, "_fields", ()):
        yield from _changing(getattr(memory, name), f"{path}.{name}")


def bytes_of(memory: Any) -> int:
    """Return the size of the arrays that a kernel may change."""
    return sum(array.nbytes for _, array in _changing(memory, ""))


def arrays_of(memory: Any, path: str) -> Arrays:
    """Return the arrays to save, by their dotted names under `path`."""
    return {name: array for name, array in _changing(memory, path) if _DERIVED not in name}


def restored(memory: M, path: str, arrays: Mapping[str, NDArray[Any]]) -> M:
    """Undo `arrays_of`. Arrays of unchanged shape are filled in place, so views stay valid."""
    current: Any = memory
    if _DERIVED in path:
        return memory
    if hasattr(current, "_fields"):
        fields = (restored(getattr(current, f), f"{path}.{f}", arrays) for f in current._fields)
        return cast("M", current._make(fields))
    changes = isinstance(current, np.ndarray) and current.flags.writeable
    if changes and (current.size or path in arrays):
        saved = arrays[path]
        if saved.dtype != current.dtype or saved.ndim != current.ndim:
            raise ValueError(f"{path} has another layout")
        if saved.shape != current.shape:
            # A saved dtype loses its `align` flag, and Numba would compile again for it.
            return cast("M", np.ascontiguousarray(saved).view(current.dtype))
        current[...] = saved
    return memory
