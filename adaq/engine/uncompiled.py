"""A kernel's memory as its code sees it when NUMBA_DISABLE_JIT=1, so that a debugger can step in.

Compiled code reads a record's fields as attributes, and computes in 64 bits whatever the width in
which a number is stored. These views of the same arrays make Python do both.
"""

from typing import Any

import numpy as np

from adaq.engine.memory import Scratch


class _Record:
    def __init__(self, row: np.void) -> None:
        vars(self)["_row"] = row

    def __getattr__(self, field: str) -> Any:
        return self._row[field].item()

    def __setattr__(self, field: str, value: Any) -> None:
        self._row[field] = value

    def __repr__(self) -> str:
        return str(dict(zip(self._row.dtype.names, self._row.item(), strict=True)))


class _Array(np.ndarray[Any, Any]):
    def __getitem__(self, index: Any) -> Any:
        item: Any = super().__getitem__(index)
        if isinstance(item, np.void):
            return _Record(item)
        return item.item() if isinstance(item, np.generic) else item

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def for_python(memory: Any) -> Any:
    """Return the memory with each array replaced by such a view."""
    if isinstance(memory, Scratch):
        return np.zeros(memory)
    if isinstance(memory, tuple):
        return getattr(memory, "_make", tuple)(map(for_python, memory))
    # Floats need no help, and a random stream must wrap around at 2^64 as NumPy's integers do.
    if not isinstance(memory, np.ndarray) or memory.dtype in (np.float64, np.uint64):
        return memory
    return memory.view(_Array)[()]
