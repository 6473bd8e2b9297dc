"""A function bound to its memory, which both Python and other kernels can call."""

import ctypes
import sys
import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from adaq.engine.cache import entry_point
from adaq.engine.memory import describe, loader

Body = Callable[[Any, int], None]
_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64)
_entries: dict[Hashable, tuple[Any, Any]] = {}


class Link(NamedTuple):
    """What `jit.call` needs to run a kernel."""

    code: int
    table: int


class Kernel:
    """Runs the compiled `body(memory, operation)`, without the GIL.

    Its machine code is kept on disk, unless `keep` is false or the body holds a function from
    outside adaq. Users' code may depend on files and packages that no hash of ours would see.
    """

    def __init__(self, body: Body, memory: Any, *, keep: bool = True) -> None:
        words: list[int] = []
        key = (body, describe(memory, words))
        if key not in _entries:
            entry = entry_point(body, repr(key[1]), loader(memory), keep=keep)
            _entries[key] = entry, _SIGNATURE(entry.address)
        entry, self._function = _entries[key]
        self._memory = memory  # The table holds addresses, so their owners must stay alive.
        self._table = np.array(words, np.int64)
        self.link = Link(entry.address, self._table.ctypes.data)

    def __call__(self, operation: int = 0) -> None:
        self._function(self.link.table, operation)


class PythonKernel(Kernel):
    """A body that could not be compiled, behind the same interface."""

    def __init__(self, body: Body, memory: Any) -> None:
        self._function = _SIGNATURE(lambda _, operation: body(memory, operation))
        self.link = Link(ctypes.cast(self._function, ctypes.c_void_p).value or 0, 0)


class _Catcher:
    """Stands in for `sys.unraisablehook` while any thread is inside `raising`."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.caught: dict[int, list[list[BaseException]]] = {}  # By thread, then by nesting.
        self.previous = sys.unraisablehook

    def __call__(self, event: Any) -> None:
        blocks = self.caught.get(threading.get_ident())
        if blocks and ("ctypes callback" in (event.err_msg or "") or "numba" in repr(event.object)):
            blocks[-1].append(event.exc_value)
        else:
            self.previous(event)


_catcher = _Catcher()


@contextmanager
def raising() -> Iterator[None]:
    """Raise the first exception of any kernel called in the block.

    An exception cannot cross a C function: Python hands it to `sys.unraisablehook` instead.
    """
    caught: list[BaseException] = []
    with _catcher.lock:
        if sys.unraisablehook is not _catcher:
            _catcher.previous, sys.unraisablehook = sys.unraisablehook, _catcher
        blocks = _catcher.caught.setdefault(threading.get_ident(), [])
        blocks.append(caught)
    try:
        yield
    finally:
        with _catcher.lock:
            blocks.pop()
            if not any(_catcher.caught.values()):
                _catcher.caught.clear()
                sys.unraisablehook = _catcher.previous
    if caught:
        raise caught[0]
