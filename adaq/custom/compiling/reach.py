"""The functions that a class's methods may call, and what Numba would write into their code."""

import hashlib
import inspect
import sys
from collections.abc import Iterable
from types import BuiltinFunctionType, CellType, FunctionType, ModuleType
from typing import Any, TypeGuard

import numpy as np
from numba.extending import is_jitted

from adaq.custom.code.bytecode import uses
from adaq.custom.code.live_reach import resolve

_CODE = (type, ModuleType, FunctionType, BuiltinFunctionType, np.ufunc)


def is_users(value: Any) -> TypeGuard[FunctionType]:
    """Whether this is a plain function that a user wrote."""
    if not isinstance(value, FunctionType):
        return False
    package = (value.__module__ or "").partition(".")[0]
    return package not in {"adaq", "numba", "numpy", "pydantic", *sys.stdlib_module_names}


def names_in(functions: Iterable[FunctionType]) -> set[str]:
    """Return every global and attribute that the functions mention."""
    return {name for function in functions for name in uses(function.__code__).names}


def member(cls: type, name: str) -> Any:
    """Return a class's attribute as it was written: a property is not called."""
    return inspect.getattr_static(cls, name, None)


def functions_from(cls: type, entries: Iterable[str]) -> list[FunctionType]:
    """Return the methods, properties and helpers that these members of a class may call."""
    found: list[FunctionType] = []
    waiting = [member(cls, name) for name in entries]
    while waiting:
        value = waiting.pop()
        function = value.fget if isinstance(value, property) else getattr(value, "__func__", value)
        if is_users(function) and function not in found:
            found.append(function)
            names = sorted(names_in([function]))
            bases = cls.__mro__ if "super" in names else (cls,)
            waiting += [member(base, name) for name in names for base in bases]
            waiting += _read_by(function)
    return found


def _read_by(function: FunctionType) -> list[Any]:
    """Return the globals that a function reads, `Base.act` and `module.helper` among them."""
    values = []
    for path in sorted(uses(function.__code__).reads):
        owner = function.__globals__.get(path[0])
        inside = isinstance(owner, type) and len(path) > 1
        values.append(member(owner, path[1]) if inside else resolve(function.__globals__, path))  # type: ignore[arg-type]
    return values + [
        cell.cell_contents for cell in function.__closure__ or () if cell != CellType()
    ]


def baked_in(function: FunctionType) -> Any:
    """Return what Numba would write into a function's machine code.

    Numba reads globals once, as it compiles. So code is reused only while these are all the same.
    """
    return function, function.__code__, _content((*_read_by(function), function.__defaults__))


def _content(value: Any, depth: int = 0) -> Any:
    if isinstance(value, np.ndarray):
        return value.shape, value.dtype, hashlib.sha256(value.tobytes()).digest()
    if isinstance(value, tuple | list) and depth < 16:  # A list may hold itself.
        return type(value), *(_content(item, depth + 1) for item in value)
    if isinstance(value, int | float | complex | str | bytes | np.generic):
        return type(value), repr(value)
    # No other data is taken from a global, so its content does not matter.
    return value if isinstance(value, _CODE) or is_jitted(value) else type(value)
