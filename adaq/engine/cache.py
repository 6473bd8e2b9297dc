"""A cache on disk, shared by all processes.

It holds machine code, and the zooming numbers of built-in problems. Its folder is named by a hash
of all of adaq's source, and a user's class is keyed by its whole translation. So nothing in it can
be stale.
"""

import hashlib
import operator
import os
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import numpy as np
from filelock import FileLock
from platformdirs import user_cache_path

from adaq.engine import pipeline
from adaq.engine.pipeline import MachineCode
from adaq.files import write_atomically

PATIENCE = 60.0
"""Seconds to wait for another process that is making the same thing. It may have been killed, and
some network file systems then keep its lock."""
_PACKAGE = Path(__file__).parents[1]


def _source_digest(package: Path) -> str:
    digest = hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        digest.update(path.relative_to(package).as_posix().encode() + b"\0" + path.read_bytes())
    return digest.hexdigest()


# Read at import: a file that is edited later is not the code that this process would compile.
_SOURCE = _source_digest(_PACKAGE)


def _name(key: object) -> str:
    return hashlib.sha256(repr(key).encode()).hexdigest()[:24]


def _path(kind: str, key: object) -> Path:
    root = Path(os.environ.get("ADAQ_CACHE") or user_cache_path("adaq")).absolute()
    build = (_SOURCE, sys.version, numba.__version__, np.__version__, pipeline.processor())
    return root / _name(build) / f"{_name(key)}.{kind}"


def _recall(kind: str, key: object) -> bytes | None:
    """Return what was kept under this key, or None if it is missing or damaged."""
    with suppress(OSError):
        stored = _path(kind, key).read_bytes()
        if hashlib.sha256(stored[32:]).digest() == stored[:32]:
            return stored[32:]
    return None


def _keep(kind: str, key: object, data: bytes) -> None:
    """Keep data if that can be done. A cache that is read-only or full costs only time."""
    with suppress(OSError):
        write_atomically(_path(kind, key), hashlib.sha256(data).digest() + data)


def remembered(kind: str, key: object, make: Callable[[], bytes]) -> bytes:
    """Return what `make()` gave for this key, and call it if no process has yet."""
    if (data := _recall(kind, key)) is not None:
        return data
    with ExitStack() as stack:
        # The lock only saves work: a file appears whole, whoever writes it.
        with suppress(OSError, NotImplementedError):
            stack.enter_context(FileLock(_path("lock", key), timeout=PATIENCE))
        if (data := _recall(kind, key)) is None:
            _keep(kind, key, data := make())
    return data


def _origin(value: Any) -> list[Any]:
    """Name a function by its place in adaq's source, and so too each value that it closes over.

    Raises ValueError if one of them stands elsewhere.
    """
    function = getattr(value, "py_func", value)
    if not isinstance(function, FunctionType):
        return [repr(value)]
    code, cells = function.__code__, function.__closure__ or ()
    file = Path(code.co_filename).relative_to(_PACKAGE).as_posix()
    return [file, code.co_firstlineno, *(_origin(cell.cell_contents) for cell in cells)]


def entry_point(body: Callable[..., Any], layout: str, load: Callable[..., Any]) -> MachineCode:
    """Compile `body(load(table), operation)` to a C function, through the cache.

    `layout` describes the memory that `load` returns.
    """
    try:
        key, cached = repr((_origin(body), layout)), True
    except ValueError:
        key, cached = repr((id(body), layout)), False
    through = partial(remembered, "code", key) if cached else operator.call
    return pipeline.machine_code(f"adaq_kernel_{_name(key)}", body, load, through)
