"""Views of arrays, for running `@compiled` functions as ordinary Python.

Compiled code reads a record's fields as attributes, and computes in 64 bits whatever the width in
which a number is stored. These views of the same arrays make Python do both.
"""

from typing import Any

import numpy as np

from adaq.engine.memory import Scratch, Vector


class RecordView:
    def __init__(self, array: Any) -> None:
        vars(self)["array"] = array  # A 0-d array.

    def __getattr__(self, field: str) -> Any:
        try:
            return vars(self)["array"][field].item()
        except (KeyError, ValueError):
            raise AttributeError(field) from None

    def __setattr__(self, field: str, value: Any) -> None:
        self.array[field] = value

    def __repr__(self) -> str:
        return str(dict(zip(self.array.dtype.names, self.array.item(), strict=True)))


class ArrayView(np.ndarray[Any, Any]):
    def __getitem__(self, index: Any) -> Any:
        item: Any = super().__getitem__(index)
        if isinstance(item, np.void):
            return RecordView(np.asarray(self)[*np.index_exp[index], ...])
        return item.item() if isinstance(item, np.generic) else item

    def __repr__(self) -> str:
        return repr(np.asarray(self))


class VectorView(ArrayView, Vector):
    pass


def for_python(memory: Any) -> Any:
    """Return the memory with each array replaced by such a view."""
    if isinstance(memory, Scratch):
        return np.zeros(memory)
    if isinstance(memory, tuple):
        return getattr(memory, "_make", tuple)(map(for_python, memory))
    # Floats need no help, and a random stream must wrap around at 2^64 as NumPy's integers do.
    if not isinstance(memory, np.ndarray) or memory.dtype in (np.float64, np.uint64):
        return memory
    return memory.view(VectorView if isinstance(memory, Vector) else ArrayView)[()]
