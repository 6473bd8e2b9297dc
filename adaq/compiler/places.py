"""The Python objects that compiled code reads and changes, and their kinds.

Each attribute and global that the code mentions is a *place*. One program serves every object whose
places hold values of the same kinds. So another seed, or another number as a parameter, needs no
compiling, while an edited function or constant does not fit the old program.
"""

import builtins
import enum
import inspect
import sys
from abc import ABC
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from types import CodeType, FunctionType, MemberDescriptorType, MethodType, ModuleType
from typing import Any, Generic, NamedTuple

import numpy as np

from adaq.compiler.kinds import (
    IMMUTABLE,
    MISSING,
    WORD,
    Array,
    Kind,
    Known,
    List,
    Number,
    Owner,
    Struct,
    fits,
    general,
    is_number,
    join,
)
from adaq.engine.kernel import Kernel
from adaq.engine.memory import Vector
from adaq.engine.uncompiled import ArrayView, RecordView, VectorView

_LONG = 8  # A longer tuple is stored like a list, so that indexing does not load every item.
_CODE = (type, ModuleType, CodeType, property, cached_property, staticmethod, classmethod)
_CALLABLES_FROM = ("numpy", "numba", "adaq.engine.jit")
_CONSTANT = (*IMMUTABLE, *_CODE, enum.Enum, type(MISSING), type(sys.float_info), np.ufunc)


class Place(NamedTuple):
    """`name` in `holder`: a `Known` module, class or function, or the object at another place."""

    holder: Any
    name: str

    @property
    def shared(self) -> bool:
        """Whether it is outside the run's own object."""
        return isinstance(self.holder, Known) or (self.holder is not None and self.holder.shared)

    def read(self, root: Any) -> Any:
        """Return its value, or MISSING. No code of the user's is run."""
        if self.holder is None:
            return root
        if not isinstance(self.holder, Known):
            return _of_instance(self.holder.read(root), self.name)
        holder = self.holder.value
        if isinstance(holder, dict):
            return holder.get(self.name, vars(builtins).get(self.name, MISSING))
        if isinstance(holder, type) and not issubclass(holder, enum.Enum):
            return member(holder, self.name)
        try:
            return getattr(holder, self.name, MISSING)
        except ValueError:  # An empty cell of a closure.
            return MISSING


ROOT = Place(None, "")


def place_of(site: Any) -> Place | None:
    """Return the place that holds a list, from its site. None if it does not outlast a call."""
    while site and type(site) is tuple:
        site = site[0]
    return site if isinstance(site, Place) else None


def member(cls: type, name: str) -> Any:
    """Return a class's attribute as it was written: a property is not called."""
    return next((vars(base)[name] for base in cls.__mro__ if name in vars(base)), MISSING)


def is_ours(function: Any) -> bool:
    return str(getattr(function, "__module__", "")).partition(".")[0] in ("adaq", "pydantic")


def is_foreign(definition: Any) -> bool:
    """Whether a class or a function is of a library that is written mostly in C."""
    package = str(definition.__module__).partition(".")[0]
    standard = package in sys.stdlib_module_names and package != "abc"  # `type()` says abc.
    return standard or package in ("numba", "numpy", "pandas", "scipy")


def is_named_tuple(cls: type) -> bool:
    """A class that overrides an operator does not count: compiled code would ignore that."""
    own = (name for name in vars(tuple) if member(cls, name) is not vars(tuple)[name])
    harmless = {"__new__", "__repr__", "__getnewargs__", "__doc__", "__class_getitem__"}
    harmless |= {"count", "index"}
    return issubclass(cls, tuple) and hasattr(cls, "_fields") and harmless.issuperset(own)


def _of_instance(owner: Any, name: str) -> Any:
    own = object.__getattribute__(owner, "__dict__") if type(owner).__dictoffset__ else {}
    if name in own:
        return own[name]
    if isinstance(found := member(type(owner), name), MemberDescriptorType):
        with suppress(AttributeError):
            return found.__get__(owner)
    # Attributes that adaq's base classes compute, such as `state_dim`, are constant in a run.
    computes = member(type(owner), "__getattr__") if found is MISSING else getattr(found, "fget", 0)
    return getattr(owner, name, MISSING) if is_ours(computes) else MISSING


@dataclass(frozen=True)
class Object(Kind):
    """The object at a place. Its attributes are places too."""

    place: Place
    cls: type


@dataclass(frozen=True)
class Handle(Kind):
    """A random generator or a kernel: its address, and that of `size` words of its state."""

    cls: type
    size: int = 0
    bits: type | None = None

    @property
    def layout(self) -> tuple[Any, ...]:
        return WORD, WORD


@dataclass(frozen=True)
class View(Kind):
    """One of `engine.uncompiled`'s views. `cls` is RecordView or, for an array, this class."""

    cls: type
    array: Array

    @property
    def layout(self) -> tuple[Any, ...]:
        return self.array.layout


@dataclass(frozen=True)
class Unsupported(Kind):
    """A value that compiled code cannot hold, such as a dict."""

    what: str


def handle_of(value: Any) -> tuple[Kind, list[int]]:
    if isinstance(value, Kernel):
        return Handle(Kernel), [value.link.ctypes.data, 0]
    bits = value.bit_generator
    start, end = bits.ctypes.state_address, id(bits) + type(bits).__basicsize__
    if not (id(bits) < start < end and type(bits).__module__.startswith("numpy.")):
        return Unsupported("a generator whose state cannot be put back"), []
    kind = Handle(np.random.Generator, (end - start) // 8, type(bits))
    return kind, [bits.ctypes.bit_generator.value, start]


def plain_kind(value: Any, shared: bool) -> Kind | None:
    """Return the kind of a value, or None for a tuple, a list or an object."""
    cls = type(value)
    if is_number(cls):
        if shared or cls is bool:
            return Known(value)
        return Number(cls) if fits(value) else Unsupported("a whole number of over 64 bits")
    if cls is RecordView and not shared:
        return View(cls, Array(value.array.dtype, 0, "run"))
    if cls in (ArrayView, VectorView) and not shared:
        return View(View, Array(value.dtype, 1, "run", len(value) if cls is VectorView else None))
    if cls in (np.ndarray, Vector):
        dtype = value.dtype
        owner: Owner = "all" if shared or not value.flags.writeable else "run"
        usual = is_number(dtype.type) or (dtype.names and not value.ndim)
        if usual and dtype.isnative and value.flags.aligned:
            return Array(dtype, value.ndim, owner, len(value) if cls is Vector else None)
        return Unsupported(f"an array of {dtype}")
    if cls is np.random.Generator or isinstance(value, Kernel):
        return Unsupported("a generator that all runs share") if shared else handle_of(value)[0]
    if cls in (list, tuple) or is_named_tuple(cls):
        return None
    if cls is MethodType and isinstance(value.__func__, FunctionType) and not is_foreign(value):
        return None
    if cls is FunctionType and not shared and "<locals>" in value.__qualname__:
        return Unsupported("a function that setup has made")  # Each run would be compiled anew.
    callable_library = callable(value) and cls.__module__.startswith(_CALLABLES_FROM)
    if isinstance(value, _CONSTANT) or inspect.isroutine(value) or callable_library:
        return Known(value)
    if cls.__dictoffset__ and not any(map(is_foreign, set(cls.__mro__) - {object, ABC, Generic})):
        return None
    return Unsupported(f"of the type {cls.__name__}")


def parts_of(value: Any) -> Sequence[Any]:
    return (value.__func__, value.__self__) if isinstance(value, MethodType) else value


class KindFinder:
    """Finds the kinds of Python values, and stores the kinds of their lists' items in `kinds`."""

    def __init__(self, kinds: dict[Hashable, Kind]) -> None:
        self._kinds, self._seen = kinds, dict[int, tuple[Any, Kind]]()

    def kind_of(self, value: Any, place: Place, site: Hashable = None) -> Kind:
        """`site` is set for a value inside a tuple or a list."""
        if id(value) in self._seen:
            return self._seen[id(value)][1]
        if kind := plain_kind(value, place.shared):
            return kind
        cls, within, site = type(value), site is not None, site or place
        if cls is list or (cls is tuple and len(value) > _LONG):
            kind = List((site, "items"), "all" if place.shared else "run", cls)
            self._seen[id(value)] = value, kind
            found = {self.kind_of(item, place, kind.site): None for item in _distinct(value)}
            items = list(map(general, found))
            if bad := next((each for each in items if isinstance(each, Unsupported)), None):
                kind = Unsupported(f"a {cls.__name__} that holds something {bad.what}")
            elif items:
                self._kinds[kind.site] = join(self._kinds.get(kind.site, items[0]), *items)
        elif isinstance(value, tuple | MethodType):
            parts = enumerate(parts_of(value))
            return Struct(cls, tuple(self.kind_of(part, place, (site, i)) for i, part in parts))
        elif not within:
            kind = Object(place, cls)
        elif not place.shared and (home := self._home_of(value)):
            kind = Object(home, cls)
        else:
            return Unsupported(f"of the type {cls.__name__}")
        self._seen[id(value)] = value, kind
        return kind

    def _home_of(self, value: Any) -> Place | None:
        """Look for an object among the attributes of the run's objects that have been met."""
        for owner, kind in self._seen.values():
            if isinstance(kind, Object) and not kind.place.shared:
                for name, held in object.__getattribute__(owner, "__dict__").items():
                    if held is value:
                        return Place(kind.place, name)
        return None


def _distinct(items: Sequence[Any]) -> Sequence[Any]:
    """Return enough items to find a list's kind. For floats, one of each class is enough."""
    classes = {type(item): item for item in items}
    return list(classes.values()) if classes.keys() <= {float, np.float64} else items
