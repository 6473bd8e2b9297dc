"""Compiling the methods of a user's object.

Numba knows no Python objects. So the object is *frozen*: its attributes become a named tuple, and
its methods are declared as methods of that tuple. Arrays are shared with the object. Lists and
assigned attributes are copies, which `Frozen.thaw` writes back.
"""

import inspect
import warnings
from collections.abc import Callable, Hashable
from functools import cache
from types import FunctionType
from typing import Any, cast

import numba
import numpy as np
from numba import types
from numba.core.datamodel import models
from numba.extending import overload_attribute, overload_method, register_model
from numba.np.numpy_support import as_dtype

from adaq.component import Component
from adaq.custom.code.bytecode import uses
from adaq.custom.code.live_reach import draws_globally
from adaq.custom.code.locations import defined_at, raised_at
from adaq.custom.compiling.arithmetic import NeedsPythonError
from adaq.custom.compiling.lists import HeldList, as_array
from adaq.custom.compiling.reach import baked_in, functions_from, is_users, member, names_in
from adaq.custom.compiling.reasons import reason_for
from adaq.custom.compiling.rewriting import compiler_for
from adaq.custom.compiling.slots import UNSET, Slot, Widening, kind_of
from adaq.engine.jit import DISABLED, F
from adaq.engine.kernel import Body, Kernel
from adaq.engine.memory import describe

# Users' code gets Python's guarantees: a wrong index or a division by zero raises. It may
# allocate, too. Inlining lets LLVM drop the reference counts that go with that.
_OPTIONS = {"boundscheck": True, "_nrt": True, "forceinline": True}
_OPTIONS |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_failures: dict[Hashable, str] = {}
# How often a method is called again in Python, to find the line at which it failed compiled.
_RETRIES = 300


def checked(function: F) -> F:
    return cast("F", numba.njit(**_OPTIONS)(function))


class _Code:
    """A class's code as it is compiled. Objects with the same code and attributes share one."""

    def __init__(
        self, cls: type, fields: tuple[str, ...], members: tuple[str, ...], exact: bool, baked: Any
    ) -> None:
        self.cls, self.exact, self.widening = cls, exact, Widening()
        self.assigned = _assigned([function for function, *_ in baked])
        self._options = _OPTIONS | {"pipeline_class": compiler_for(self)}
        self._compiled: dict[FunctionType, Any] = {}
        numba_type = type(f"Frozen{cls.__name__}", (types.NamedTuple,), {})
        register_model(numba_type)(models.TupleModel)
        for name in members:
            written = member(cls, name)
            if isinstance(written, staticmethod):
                static = self.compiled(cast("FunctionType", written.__func__))
                written = property(_returning(static))
            declare = overload_attribute if isinstance(written, property) else overload_method
            function = getattr(written, "fget", written)
            declare(numba_type, name, strict=False, jit_options=self._options)(
                _returning(function, function)
            )
        self.frozen = type(cls.__name__, (tuple,), {"_fields": fields, "numba_type": numba_type})

    def compiled(self, function: FunctionType) -> Any:
        if function not in self._compiled:
            self._compiled[function] = numba.njit(**self._options)(function)
        return self._compiled[function]


_code = cache(_Code)


def _returning(value: Any, like: Any = None) -> Callable[..., Any]:
    """Return a function that returns the value. It takes `self`, or the arguments of `like`."""
    if like is None:
        return lambda self: value

    def choose(*_: Any, **__: Any) -> Any:
        return value

    choose.__signature__ = inspect.signature(like)  # type: ignore[attr-defined]
    return choose


def _assigned(functions: list[FunctionType]) -> frozenset[str]:
    return frozenset(name for function in functions for name in uses(function.__code__).assigns)


@cache
def _holder(base: type, name: str, kind: Any, widening: Widening | None) -> Any:
    """Return the class for one attribute's slot or list. Machine code is made for each."""
    return type(base.__name__, (base,), {"name": name, "kind": kind, "widening": widening})


def _shared(value: Any) -> Any:
    """Return a value that compiled code reads where it is. Raises TypeError if it cannot."""
    if isinstance(value, np.generic):
        value = value.item()
    if type(value) is tuple:
        return tuple(map(_shared, value))
    plain = type(value) is np.ndarray and value.ndim and value.dtype.kind in "biuf"
    if isinstance(value, np.ndarray) and not (plain and value.flags.c_contiguous):
        raise TypeError("an array that is no contiguous block of numbers")
    if type(value) is int and abs(value) >= 2**63:
        raise TypeError("a whole number of over 64 bits")
    if not (plain or isinstance(value, int | float | str | np.random.Generator | None)):
        raise TypeError(f"of the type {type(value).__name__}")
    return value


class Frozen:
    """What compiled code sees as `self`, for one run's copy of an object."""

    def __init__(self, user: Component, entries: tuple[str, ...]) -> None:
        self._user, self._held = user, dict[str, Any]()
        cls = type(user)
        functions = functions_from(cls, entries)
        names, self._assigned = names_in(functions) | set(entries), _assigned(functions)
        members = tuple(name for name in sorted(names) if self._is_code(name))
        self._values: dict[str, Any] = {"kind": None}  # Numba has no empty structs.
        self._lists: set[str] = set()
        self._unheld: dict[str, str] = {}
        seen: set[int] = set()
        for name in sorted(names.difference(members)):
            value = getattr(user, name, UNSET)
            try:
                if type(value) is list:
                    self._values[name] = as_array(value, seen)
                    self._lists.add(name)
                elif value is not UNSET or name in self._assigned:
                    self._values[name] = value if value is UNSET else _shared(value)
            except TypeError as error:
                self._unheld[name] = str(error)  # It matters only if a method reads it from `self`.
        # Such a class ran in Python in adaq 0.1, and keeps Python's arithmetic to the last bit.
        # Any other keeps Numba's, with which its stored runs were made.
        exact = bool(self._assigned or self._lists or names & {"super", "choice"})
        baked = tuple(map(baked_in, functions))
        self._code = _code(cls, tuple(self._values), members, exact, baked)

    @property
    def may_need_python(self) -> bool:
        """Whether the compiled code stops at what only Python computes right."""
        return self._code.exact

    def _is_code(self, name: str) -> bool:
        """Whether a member is compiled. A property that reads only constants is one itself."""
        cls = type(self._user)
        written = member(cls, name)
        if not isinstance(written, property):
            function = written.__func__ if isinstance(written, staticmethod) else written
            return is_users(function) and name not in vars(self._user)
        read = names_in(functions_from(cls, [name]))
        changing = {n for n, v in vars(self._user).items() if isinstance(v, list | np.ndarray)}
        return bool(read & (changing | self._assigned))

    def _hold(self, name: str, value: Any) -> Any:
        widening = self._code.widening
        if name in self._lists:
            own = name in vars(self._user) or name in (self._user.__pydantic_private__ or {})
            kind = widening.widest(name, numba.from_dtype(value.dtype))
            holder = _holder(HeldList, name, kind, widening if own else None)
            held = holder((value.astype(as_dtype(kind)),))
            return self._held.setdefault(name, held) if own else held
        if name not in self._assigned:
            return value
        try:
            kind = widening.widest(name, kind_of(getattr(self._user, name, UNSET)))
        except TypeError:
            return value
        return self._held.setdefault(name, _holder(Slot, name, kind, widening).holding(value))

    def compile(self, body: Body, memory_with: Callable[[Any], Any]) -> Kernel | str:
        """Return the kernel for `memory_with(self)`, or why there can be none."""
        while not DISABLED:
            self._held, asked = {}, self._code.widening.count
            memory = memory_with(
                self._code.frozen(self._hold(*pair) for pair in self._values.items())
            )
            key = (body, describe(memory, []))
            if key not in _failures:
                try:
                    with warnings.catch_warnings(action="ignore"):
                        return Kernel(body, memory, keep=False)
                except Exception as error:
                    _failures[key] = reason_for(error, self._unheld)
            if self._code.widening.count == asked:
                self._held = {}
                return _failures[key]
        return "NUMBA_DISABLE_JIT is set"

    def thaw(self) -> None:
        """Give the object the values that compiled code has changed."""
        for name, held in self._held.items():
            if (value := held.value()) is not UNSET:
                setattr(self._user, name, value)

    def locate(self, error: BaseException, call: Callable[[], None], method: Any) -> str:
        """Find the line of an error in compiled code, if it has no traceback, by a call in Python.

        The error may hang on a random draw, so the call is repeated. Failing that, name the method.
        Raises NeedsPythonError if Python would have had no error.
        """
        if isinstance(error, NeedsPythonError):
            raise error
        known = bool(raised_at(error))
        if known and not self._code.exact:
            return ""
        self.thaw()
        for _ in range(_RETRIES):
            try:
                call()
            except Exception as again:
                if type(again) is type(error) and (place := raised_at(again)):
                    return "" if known else place
        place = f"{defined_at(method)}, in {method.__name__} or what it calls"
        if self._code.exact:
            raise NeedsPythonError(f"its compiled code raised a {type(error).__name__} ({place})")
        return place


def randomness_note(user: Component) -> str:
    return (
        f"{user._title} draws random numbers of its own, so its runs do not repeat and its seeds "
        f"may not be independent; draw from {user._own_generator}"
    )


def randomness_notes(user: Component, entries: tuple[str, ...]) -> tuple[str, ...]:
    return (randomness_note(user),) if draws_globally(functions_from(type(user), entries)) else ()
