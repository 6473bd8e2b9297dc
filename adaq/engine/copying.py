"""Deep copies that share nothing with the original, so that using one cannot change a run.

`copy.deepcopy` is not enough: it turns a view into a separate array, and it shares closures.
`pickle` has a hook for every object, so it is used instead. The bytes never leave this process.
"""

import io
import pickle
from collections.abc import Callable, Mapping
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numpy as np

from adaq.engine.uncompiled import RecordView

T = TypeVar("T")


class CannotBeCopied:
    """Replaces, in a copy, an object such as an open file. Any use of it is an error."""


def copy_array(array: Any, copy_of: Callable[[Any], Any]) -> Any:
    """Copy an array. The copy of a view is the same view of `copy_of(its base)`."""
    base = array.base
    if not (isinstance(base, np.ndarray) and base.flags.forc and array.size):
        return array.copy("K")
    memory, start = copy_of(base).ravel("K"), array.ctypes.data - base.ctypes.data
    return np.ndarray(array.shape, array.dtype, memory, start, array.strides).view(type(array))


def independent(value: T, replacements: Mapping[type, Any] | None = None) -> T:
    """Return a deep copy. An object whose class is a key of `replacements` becomes its value.

    >>> table = np.zeros((2, 2))
    >>> whole, row = independent((table, table[0]))
    >>> row += 1
    >>> float(whole.sum()), float(table.sum())
    (2.0, 0.0)
    """
    writer = _Writer(file := io.BytesIO(), replacements or {})
    writer.dump(value)

    class Reader(pickle.Unpickler):
        def persistent_load(self, key: int) -> Any:
            return writer.made[key][1]

    return cast("T", Reader(io.BytesIO(file.getvalue())).load())


class _Writer(pickle.Pickler):
    def __init__(self, file: io.BytesIO, replacements: Mapping[type, Any]) -> None:
        super().__init__(file)
        self._replacements = replacements
        self.made: dict[int, tuple[Any, Any]] = {}
        """Maps the id of each object that is not pickled to that object and its replacement."""

    def persistent_id(self, value: Any) -> int | None:
        if type(value) in self._replacements:
            self.made[id(value)] = value, self._replacements[type(value)]
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            self._array(value)
        elif isinstance(value, type | ModuleType | CodeType):
            self._share(value)
        return id(value) if id(value) in self.made else None

    def _share(self, value: T) -> T:
        self.made[id(value)] = value, value
        return value

    def _array(self, array: Any) -> Any:
        if id(array) not in self.made:
            self.made[id(array)] = array, (twin := copy_array(array, self._array))
            twin.flags.writeable = array.flags.writeable
        return self.made[id(array)][1]

    def reducer_override(self, value: Any) -> Any:
        if value is _same or value is _fill:
            return NotImplemented
        if isinstance(value, FunctionType) and value.__closure__:
            code = value.__code__, self._share(value.__globals__), value.__name__
            more = None, {"__kwdefaults__": value.__kwdefaults__, **vars(value)}
            return FunctionType, (*code, value.__defaults__, value.__closure__), more
        if isinstance(value, CellType):
            return CellType, (), [value.cell_contents], None, None, _fill
        if isinstance(value, RecordView):
            return RecordView, (value.array,)
        try:
            by_name = isinstance(value, FunctionType | np.ufunc)
            reduced = "" if by_name else value.__reduce_ex__(pickle.DEFAULT_PROTOCOL)
        except (TypeError, pickle.PicklingError):
            return CannotBeCopied, ()
        return (_same, (self._share(value),)) if isinstance(reduced, str) else reduced


def _same(value: T) -> T:
    return value


def _fill(cell: CellType, contents: list[Any]) -> None:
    cell.cell_contents = contents[0]
