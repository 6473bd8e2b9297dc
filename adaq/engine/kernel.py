"""Kernels. A kernel is a compiled function, its *body*, bound to the memory that it works on.

Both Python and other kernels can call one.
"""

import ctypes
import sys
import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from adaq.engine.cache import entry_point
from adaq.engine.jit import DISABLED, KERNEL
from adaq.engine.memory import describe, loader
from adaq.engine.pipeline import MachineCode
from adaq.engine.uncompiled import for_python

Body = Callable[[Any, int], None]
_entries: dict[Hashable, MachineCode] = {}


Link = NDArray[np.int64]
"""What `jit.call` needs to run a kernel: the addresses of its code and of its table."""


class Kernel:
    """Runs the compiled `body(memory, operation)`, without the GIL.

    Its machine code is cached on disk, unless the body closes over a function from outside adaq.
    """

    def __init__(self, body: Body, memory: Any) -> None:
        if DISABLED:
            quiet, views = np.errstate(all="ignore")(body), for_python(memory)
            self._callback = KERNEL(lambda _, operation: quiet(views, operation))
            self.link = np.array([address_of(self._callback), 0], np.int64)
            return
        words: list[int] = []
        key = (body, describe(memory, words))
        if key not in _entries:
            _entries[key] = entry_point(body, repr(key[1]), loader(memory))
        self._memory = memory  # The table holds addresses, so their owners must stay alive.
        self._table = np.array(words, np.int64)
        self.link = np.array([_entries[key].address, self._table.ctypes.data], np.int64)

    def __call__(self, operation: int = 0) -> None:
        code, table = self.link.tolist()
        KERNEL(code)(table, operation)


def address_of(function: Any) -> int:
    """Return the address of a C function, or of a Python function that `KERNEL` has wrapped."""
    return ctypes.cast(function, ctypes.c_void_p).value or 0


class _Catcher:
    """Replaces `sys.unraisablehook` while any thread is inside `raising`."""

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
