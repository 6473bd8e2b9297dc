"""A cache on disk, shared by all processes.

It holds machine code, and the zooming numbers of built-in problems. Each key includes a
`code_digest` of the code that makes the entry, so an edit to that code never finds an old entry.
"""

import ast
import hashlib
import json
import operator
import os
import re
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache, partial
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

LOCK_TIMEOUT = 60.0
"""Seconds to wait for another process that is making the same entry. The wait is limited because
some network file systems keep the lock of a process that has been killed."""
_PACKAGE = Path(sys.modules["adaq"].__path__[0])


def _module_name(file: Path) -> str:
    parts = file.relative_to(_PACKAGE).with_suffix("").parts
    return ".".join(["adaq", *parts]).removesuffix(".__init__")


# Read at import: a file that is edited later is not the code that this process would compile.
_SOURCES = {_module_name(file): file.read_bytes() for file in sorted(_PACKAGE.rglob("[!.]*.py"))}


def _name(key: object) -> str:
    return hashlib.sha256(repr(key).encode()).hexdigest()[:24]


def _path(kind: str, key: object) -> Path:
    root = Path(os.environ.get("ADAQ_CACHE") or user_cache_path("adaq")).absolute()
    build = (sys.version, numba.__version__, np.__version__, pipeline.processor())
    return root / _name(build) / f"{_name(key)}.{kind}"


def _read(kind: str, key: object) -> bytes | None:
    """Return the entry with this key, or None if it is missing or damaged."""
    with suppress(OSError):
        stored = _path(kind, key).read_bytes()
        if hashlib.sha256(stored[32:]).digest() == stored[:32]:
            return stored[32:]
    return None


def remembered(kind: str, key: object, make: Callable[[], bytes]) -> bytes:
    """Return the cached bytes for this key. If there are none, call `make()` and store them."""
    if (data := _read(kind, key)) is not None:
        return data
    with ExitStack() as stack:
        # The lock only avoids duplicate work. Writes are atomic, so it is safe to go without.
        with suppress(OSError, NotImplementedError):
            stack.enter_context(FileLock(_path("lock", key), timeout=LOCK_TIMEOUT))
        if (data := _read(kind, key)) is None:
            data = make()
            with suppress(OSError):  # A cache that is read-only or full costs only time.
                write_atomically(_path(kind, key), hashlib.sha256(data).digest() + data)
    return data


def _summarise() -> bytes:
    """Give each module a hash of its syntax tree without docstrings, and the names it imports."""
    summaries = {}
    for module, source in _SOURCES.items():
        tree, imports = ast.parse(source, module), []
        for node in ast.walk(tree):
            if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
                node.value.value = ""
            elif isinstance(node, ast.ImportFrom):  # A test forbids other ways to import adaq.
                imports += [f"{node.module}.{alias.name}" for alias in node.names]
        summaries[module] = _name(ast.dump(tree)), imports
    return json.dumps(summaries).encode()


@cache
def code_digest(*names: str) -> str:
    """Hash the modules that define these names, and their imports. With no names, all of adaq."""
    summaries = json.loads(remembered("syntax", _SOURCES, _summarise))  # Parsing takes 0.5 s.
    digests, waiting = dict[str, str](), list(names or summaries)
    while waiting:
        if (name := waiting.pop()) in summaries and name not in digests:
            digests[name], imports = summaries[name]
            waiting += imports
        elif name not in summaries and "." in name:
            waiting.append(name.rpartition(".")[0])
    return _name(sorted(digests.items()))


def _origin(value: Any) -> list[Any]:
    """Give the dotted name of a function, and of each value that it closes over.

    Raises ValueError if one of them is defined outside adaq, or is a lambda and so has no name.
    """
    function = getattr(value, "py_func", value)
    if not isinstance(function, FunctionType):
        return [repr(value)]
    code, cells = function.__code__, function.__closure__ or ()
    if "<lambda>" in (name := f"{_module_name(Path(code.co_filename))}.{code.co_qualname}"):
        raise ValueError(name)
    return [name, *(_origin(cell.cell_contents) for cell in cells)]


def entry_point(body: Callable[..., Any], layout: str, load: Callable[..., Any]) -> MachineCode:
    """Compile `body(load(table), operation)` to a C function, through the cache.

    `layout` describes the memory that `load` returns, and gives the dotted name of each class.
    """
    try:
        key, cached = repr((_origin(body), layout)), True
    except ValueError:
        key, cached = repr((id(body), layout)), False
    digest = code_digest(__name__, load.__module__, *re.findall(r"adaq[\w.]+", key))
    through = partial(remembered, "code", (key, digest)) if cached else operator.call
    return pipeline.machine_code(f"adaq_kernel_{_name(key)}", body, load, through)
