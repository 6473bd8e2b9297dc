"""A compile cache that all processes share and that cannot serve stale code.

Numba's own cache looks only at the file of the outermost function, and takes no lock. So each
kernel gets an entry file of its own, named by a hash of all of adaq's source, and a lock on it.
"""

import hashlib
import os
import sys
from collections.abc import Callable
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from filelock import FileLock
from platformdirs import user_cache_path

_PACKAGE = Path(__file__).parents[1]
_ENTRY = "def entry(table, operation):\n    body(load(table), operation)\n"


def source_digest(package: Path) -> str:
    digest = hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        digest.update(path.relative_to(package).as_posix().encode() + b"\0" + path.read_bytes())
    return digest.hexdigest()


# Read at import: a file that is edited later is not the code that this process would compile.
_SOURCE = source_digest(_PACKAGE)


def _folder() -> Path:
    root = Path(os.environ.get("ADAQ_CACHE") or user_cache_path("adaq"))
    build = (_SOURCE, sys.version, numba.__version__, np.__version__, numba.config.BOUNDSCHECK)
    return root.absolute() / hashlib.sha256(repr(build).encode()).hexdigest()[:20]


def _compile(name: str, path: Path | None, names: dict[str, Callable[..., Any]]) -> Any:
    module = sys.modules[name] = ModuleType(name)
    vars(module).update(names)
    exec(compile(_ENTRY, str(path or "<adaq kernel>"), "exec"), vars(module))
    options = {"cache": path is not None, "_nrt": False, "error_model": "numpy"}
    return numba.cfunc("void(int64, int64)", **options)(module.entry)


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


def entry_point(
    body: Callable[..., Any], layout: str, load: Callable[..., Any], *, keep: bool
) -> Any:
    """Compile `body(load(table), operation)` to a C function, through the cache if `keep`.

    `layout` describes the memory that `load` returns.
    """
    try:
        key = repr((_origin(body), layout))
    except ValueError:
        key, keep = repr((id(body), layout)), False
    name = "adaq_kernel_" + hashlib.sha256(key.encode()).hexdigest()[:24]
    names = {"body": body, "load": load}
    if keep:
        try:
            path = _folder() / f"{name}.py"
            path.parent.mkdir(parents=True, exist_ok=True)
            with FileLock(path.with_suffix(".lock")):
                if not path.exists():
                    path.write_text(_ENTRY)
                return _compile(name, path, names)
        except numba.core.errors.NumbaError:
            raise
        except Exception:
            pass  # A cache that is read-only, full or damaged costs time, never the run.
    return _compile(name, None, names)
