"""From Python functions to machine code: by `fast_pipeline` if it works, or else by stock Numba.

Both give the same results. Stock Numba compiles more slowly, its code counts references to arrays
at every step, and that code is not kept on disk.
"""

import ctypes
import gc
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import Any, NamedTuple, TypeVar

import numba
import numpy as np
from llvmlite import binding

T = TypeVar("T")
_ENTRY = "def entry(table, operation):\n    body(load(table), operation)\n"
_SIGNATURE = "void(int64, int64)"
_SETTINGS = ("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX", "BOUNDSCHECK", "OPT")

OPTIONS = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
"""Numba's options for a function that only other compiled code calls."""
NOTES: list[str] = []
"""Empty, unless `fast_pipeline` has failed. Then it says so, for the user."""


def _fall_back(error: Exception) -> None:
    cause = f"{type(error).__name__}: {error}".splitlines()[0][:200]
    NOTES[:] = [
        f"adaq's own way of compiling does not work with Numba {numba.__version__} ({cause}). It "
        "uses stock Numba, which gives the same results far more slowly. To mend that, install the "
        "version of Numba that adaq's constraints.txt names."
    ]
    if "pipeline_class" in OPTIONS:
        fast_pipeline.PartCompiler.enabled = False


try:
    from adaq.engine import fast_pipeline

    OPTIONS["pipeline_class"] = fast_pipeline.PartCompiler
except Exception as _error:
    _fall_back(_error)

try:
    compiler_lock = import_module("numba.core.compiler_lock").global_compiler_lock
except (ImportError, AttributeError):
    compiler_lock = threading.RLock()


class MachineCode(NamedTuple):
    """A C function in this process. Its address is good for as long as its owner lives."""

    owner: Any
    address: int


@contextmanager
def deferring_gc() -> Iterator[None]:
    """Look for garbage less often, in a block that makes many objects which stay."""
    before = gc.get_threshold()
    gc.set_threshold(200_000, *before[1:])
    try:
        yield
    finally:
        gc.set_threshold(*before)


def with_room(work: Callable[[], T]) -> T:
    """Call a compiler, which recurses deeply and makes many objects."""
    with deferring_gc():
        return work()


# CPython keeps frames in blocks of 16 kB, and maps a new block each time that a call crosses an
# edge. That can take a quarter of a compiler's time. A frame of 1 MB gets a block twice as large.
with_room.__code__ = with_room.__code__.replace(co_stacksize=2**17)


def _entry(name: str, body: Callable[..., Any], load: Callable[..., Any]) -> Any:
    """Return the function `body(load(table), operation)`. `name` keeps its symbol apart."""
    module = sys.modules[name] = ModuleType(name)
    vars(module).update(body=body, load=load)
    exec(compile(_ENTRY, "<adaq kernel>", "exec"), vars(module))
    return module.entry


@cache
def _test_fast_pipeline() -> None:
    """Compile and run a tiny kernel, before any real function depends on the outcome."""

    factors = np.array([1, 2])

    @numba.njit(**OPTIONS)  # type: ignore[untyped-decorator]
    def view() -> Any:
        return factors[1:]

    def double(items: Any, operation: int) -> None:
        items[1] = view()[0] * items[0] + operation

    def pointer(items: Any) -> Any:
        return items

    try:
        parts = (numba.njit(**OPTIONS)(function) for function in (double, pointer))
        entry = _entry("adaq_test_kernel", *parts)
        code = MachineCode(
            *fast_pipeline.load(fast_pipeline.assemble(entry, "void(CPointer(int64), int64)"))
        )
        items = (ctypes.c_int64 * 2)(3, 0)
        ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64)(code.address)(items, 1)
        if list(items) != [3, 7]:
            raise RuntimeError("a test kernel gave a wrong result")
    except Exception as error:
        _fall_back(error)


def machine_code(
    name: str,
    body: Callable[..., Any],
    load: Callable[..., Any],
    remembered: Callable[[Callable[[], bytes]], bytes],
) -> MachineCode:
    """Compile `body(load(table), operation)` as a C function.

    `remembered(make)` returns the machine code that `make` has given before, or else calls it.
    """

    def assemble() -> bytes:
        _test_fast_pipeline()
        if NOTES:
            raise _Unavailable
        return fast_pipeline.assemble(_entry(name, body, load), _SIGNATURE)

    with compiler_lock:
        with suppress(_Unavailable):
            data = b"" if NOTES else remembered(lambda: with_room(assemble))
            try:
                if data:
                    return MachineCode(*fast_pipeline.load(data))
            except Exception as error:
                _fall_back(error)
        compile_stock = numba.cfunc(_SIGNATURE, error_model="numpy")
        function = with_room(lambda: compile_stock(_entry(name, body, load)))
        return MachineCode(function, function.address)


class _Unavailable(Exception):
    """Nothing can be compiled for the cache."""


def processor() -> tuple[str, ...]:
    """Name the processor and the settings that machine code is made for."""
    host = binding.get_process_triple(), binding.get_host_cpu_name()
    settings = (repr(getattr(numba.config, name, None)) for name in _SETTINGS)
    return (*host, binding.get_host_cpu_features().flatten(), *settings)
