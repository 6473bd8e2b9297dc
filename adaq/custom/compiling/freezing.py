"""Compiling the methods of a user's object.

Numba knows no Python objects. So the object is *frozen*: its attributes become a named tuple, and
its methods are declared as methods of that tuple. The arrays are shared with the object, so a
method can change them in place, but it cannot assign to an attribute.
"""

import hashlib
import inspect
import re
import sys
import warnings
from collections.abc import Callable, Hashable
from types import BuiltinFunctionType, CellType, FunctionType, ModuleType
from typing import Any, cast

import numba
import numpy as np
from numba import types
from numba.core.datamodel import models
from numba.extending import is_jitted, overload_method, register_model

from adaq.component import Component
from adaq.custom.code.bytecode import uses
from adaq.custom.code.live_reach import draws_globally, resolve
from adaq.custom.code.locations import defined_at, is_library, raised_at
from adaq.engine.jit import DISABLED, F
from adaq.engine.kernel import Body, Kernel
from adaq.engine.memory import describe

# Users' code gets Python's guarantees: a wrong index or a division by zero raises. It may
# allocate, too. Inlining lets LLVM drop the reference counts that go with that.
_OPTIONS = {"boundscheck": True, "_nrt": True, "forceinline": True}
_CODE = (type, ModuleType, FunctionType, BuiltinFunctionType, np.ufunc)
_failures: dict[Hashable, str] = {}
_frozen_classes: dict[Hashable, type] = {}
# How often a method is called again in Python, to find the line at which it failed compiled.
_RETRIES = 300


def checked(function: F) -> F:
    return cast("F", numba.njit(**_OPTIONS)(function))


def _names(function: FunctionType) -> frozenset[str]:
    return uses(function.__code__).names


def _is_users(value: Any) -> bool:
    if not isinstance(value, FunctionType):
        return False
    package = (value.__module__ or "").partition(".")[0]
    return package not in {"adaq", "numba", "numpy", "pydantic", *sys.stdlib_module_names}


def _with_helpers(function: FunctionType, seen: dict[FunctionType, Any]) -> FunctionType:
    """Copy a function so that the plain functions that it calls are compiled too."""
    scope = dict(function.__globals__)
    twin = FunctionType(function.__code__, scope, None, function.__defaults__, function.__closure__)
    seen[function] = checked(twin)
    for name in _names(function):
        if _is_users(helper := scope.get(name)):
            if helper not in seen:
                _with_helpers(helper, seen)  # type: ignore[arg-type]
            scope[name] = seen[helper]  # type: ignore[index]
    return twin


def _baked_in(value: Any, functions: list[FunctionType]) -> Any:
    """Return what Numba would write into machine code for a value, and list the functions in it.

    Numba reads globals once, as it compiles. So code is reused only while these are all the same.
    """
    if isinstance(value, np.ndarray):
        return value.shape, value.dtype, hashlib.sha256(value.tobytes()).digest()
    if isinstance(value, tuple):
        return type(value), *(_baked_in(item, functions) for item in value)
    if isinstance(value, int | float | complex | str | bytes | np.generic):
        return type(value), repr(value)
    if not _is_users(value):
        # Numba takes no other data from a global, so its content does not matter.
        return value if isinstance(value, _CODE) or is_jitted(value) else type(value)
    if value in functions:
        return value
    functions.append(value)
    held = [resolve(value.__globals__, path) for path in sorted(uses(value.__code__).reads)]
    held += [cell.cell_contents for cell in value.__closure__ or () if cell != CellType()]
    return value, value.__code__, _baked_in((*held, value.__defaults__), functions)


def _methods(cls: type, entries: tuple[str, ...]) -> dict[str, FunctionType]:
    """Return the methods that `entries` may reach."""
    found: dict[str, FunctionType] = {}
    waiting = list(entries)
    while waiting:
        name = waiting.pop()
        method: Any = next((vars(c)[name] for c in cls.__mro__ if name in vars(c)), None)
        if name not in found and _is_users(method):
            found[name] = method
            waiting.extend(_names(method))
    return found


def _frozen_class(cls: type, methods: dict[str, FunctionType], fields: tuple[str, ...]) -> type:
    key = cls, fields, _baked_in(tuple(sorted(methods.items())), [])
    if key not in _frozen_classes:
        numba_type = type(f"Frozen{cls.__name__}", (types.NamedTuple,), {})
        register_model(numba_type)(models.TupleModel)
        for name, method in methods.items():
            declare = overload_method(numba_type, name, strict=False, jit_options=_OPTIONS)
            declare(_returning(_with_helpers(method, {})))
        members = {"_fields": fields, "numba_type": numba_type}
        _frozen_classes[key] = type(cls.__name__, (tuple,), members)
    return _frozen_classes[key]


def _returning(method: FunctionType) -> Callable[..., FunctionType]:
    def choose(*_: Any, **__: Any) -> FunctionType:
        return method

    choose.__signature__ = inspect.signature(method)  # type: ignore[attr-defined]
    return choose


def _holdable(value: Any) -> Any:
    """Return the value as a kernel can hold it. Raises TypeError if it cannot."""
    if isinstance(value, np.generic):
        return value.item()
    if type(value) is tuple:
        return tuple(map(_holdable, value))
    plain = type(value) is np.ndarray and value.ndim and value.dtype.kind in "biuf"
    if isinstance(value, np.ndarray | tuple) and not (plain and value.flags.c_contiguous):  # type: ignore[union-attr]
        raise TypeError("only contiguous arrays of numbers are shared with compiled code")
    describe(value, [])
    return value


def freeze(user: Component, entries: tuple[str, ...]) -> Any:
    """Return what compiled code sees as `self`. Its arrays are the object's own."""
    methods = _methods(type(user), entries)
    fields: dict[str, Any] = {"kind": None}  # Numba has no empty structs.
    for name in sorted({name for method in methods.values() for name in _names(method)}):
        try:
            fields[name] = _holdable(getattr(user, name))
        except (AttributeError, TypeError):
            continue  # If a method does read it from `self`, compiling fails and says so.
    return _frozen_class(type(user), methods, tuple(fields))(fields.values())


def _reason(error: Exception) -> str:
    """Boil Numba's pages of text down to the innermost cause and its line."""
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    lines = [line.strip() for line in text.splitlines()]
    noise = ("Failed in", "No implementation", ">>>", "There are", "-", "With argument", "Overload")
    causes = [s for s in lines if s and not s.startswith((*noise, "Rejected as", "TypingError: F"))]
    cause = re.sub(r" of type \w+\(.*", "", causes[0]) if causes else type(error).__name__
    if "setattr" in text:
        cause = "it assigns to an attribute; keep changing values in a NumPy array instead"
    places = re.findall(r'File "([^"]+)", line (\d+)', text)
    theirs = [(file, line) for file, line in places if not (is_library(file) or "<" in file)]
    where = f" ({theirs[0][0].rpartition('/')[2]}, line {theirs[0][1]})" if theirs else ""
    return cause[:200] + where


def try_compiling(body: Body, memory: Any) -> Kernel | str:
    """Return the kernel, or why Numba cannot compile it."""
    if DISABLED:
        return "NUMBA_DISABLE_JIT is set"
    key = (body, describe(memory, []))
    if key not in _failures:
        try:
            with warnings.catch_warnings(action="ignore"):
                return Kernel(body, memory, keep=False)
        except Exception as error:
            _failures[key] = _reason(error)
    return _failures[key]


def slow_note(user: Component, reason: str) -> str:
    return f"{user.kind} runs in Python, about 100 times slower than compiled code. Numba: {reason}"


def randomness_note(user: Component) -> str:
    return (
        f"{user._title} draws random numbers of its own, so its runs do not repeat and its seeds "
        f"may not be independent; draw from {user._own_generator}"
    )


def randomness_notes(user: Component, entries: tuple[str, ...]) -> tuple[str, ...]:
    functions: list[FunctionType] = []
    _baked_in(tuple(_methods(type(user), entries).values()), functions)
    return (randomness_note(user),) if draws_globally(functions) else ()


def raised_again(error: BaseException, call: Callable[[], None], method: Any) -> str:
    """Find the line of an error in compiled code, which has no traceback, by a call in Python.

    The error may hang on a random draw, so the call is repeated. Failing that, name the method.
    """
    for _ in range(_RETRIES):
        try:
            call()
        except Exception as again:
            if type(again) is type(error) and (place := raised_at(again)):
                return place
    return f"{defined_at(method)}, in {method.__name__} or what it calls"
