"""The values that a user's class reaches as they are now, in memory.

A notebook's class has no file, so these values are its version. The checks use them too, to find
what a run has changed outside its own object, and to put that back.
"""

import contextlib
import functools
import hashlib
import random
import sys
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from types import FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from adaq.base.spaces import Space
from adaq.errors.locations import is_library
from adaq.usercode.source.bytecode import Dotted, uses
from adaq.usercode.source.meaning import meaning
from adaq.usercode.source.source_reach import short_hash

UNSURE = "~"
"""Marks a hash of the internals of a library's object, which may change with no edit."""

_SCALARS = (bool, int, float, complex, str, bytes, range, slice, type(None), np.generic, Space)
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
_MUTABLE = (np.ndarray, list, dict, set, deque, SimpleNamespace)
# The attributes in which decorators and descriptors keep their functions and arguments.
_WRAPPERS: dict[type, tuple[str, ...]] = {
    property: ("fget", "fset"),
    functools.cached_property: ("func",),
    functools.partial: ("func", "args", "keywords"),
    np.vectorize: ("pyfunc",),
    MethodType: ("__func__", "__self__"),
}
_DEEPEST = 60
# Python's own cells in a closure. Writing to the second, a class's real dict, corrupts memory.
_CLASS_CELLS = ("__class__", "__classdict__")
# Members that Python, pydantic and adaq add. From 3.14, a function holds a class's annotations.
_ADDED = ("_abc_impl", "kind", "model_config", "__annotate__", "__annotate_func__")


def resolve(namespace: Mapping[str, Any], path: Dotted) -> Any:
    """Return what a dotted name means, as far as it leads through modules. None if it is unset."""
    value = namespace.get(path[0])
    for name in path[1:]:
        if not isinstance(value, ModuleType):
            break
        value = getattr(value, name, None)
    return value


class LiveReach:
    """Walks from some roots through functions, their globals, classes and containers.

    Each global or class attribute that it meets is a *part*, and gets a hash. Libraries are not
    entered, unless they are the package `own`. Nor is a module, class or function for which
    `elsewhere(value, path)` returns True: the caller hashes that one from its source.
    """

    def __init__(
        self,
        roots: Mapping[str, Any],
        own: str = "",
        elsewhere: Callable[[Any, Dotted], bool] = lambda value, path: False,
    ) -> None:
        self.parts: dict[str, str] = {}
        """A hash of each global and class attribute that is reached, by its name."""
        self.values: set[tuple[str, str]] = set()
        """The same, but with a hash of its own for each of several values that share a name."""
        self.functions: list[FunctionType] = []
        self.generators: list[Any] = []
        """Random generators. Their state is in no hash."""
        self.library_names: set[str] = set()
        """The real names of the libraries' compiled functions that are reached."""
        self._own, self._elsewhere = own.partition(".")[0], elsewhere
        self._mutable: set[str] = set()
        self._containers: list[Any] = []
        self._bindings: list[tuple[Callable[[Any], None], Any]] = []
        self._seen: dict[object, Any] = {}
        self._waiting = deque(roots.items())
        while self._waiting:
            self._part, value = self._waiting.popleft()
            self._visited: dict[int, Any] = {}
            self._unsure = False
            description = self._describe(value, 0, True)
            self.values.add((self._part, short_hash(description)))
            text = self.parts.get(self._part, "") + description
            self.parts[self._part] = (UNSURE if self._unsure else "") + short_hash(text)

    def settled_parts(self) -> dict[str, str]:
        """Return the parts that the code never changes. This leaves out caches, for example."""
        found = [uses(function.__code__) for function in self.functions]

        def changes(part: str) -> bool:
            name = part.rpartition(".")[2]
            mutable = part in self._mutable
            return any(name in f.rebinds or (mutable and name in f.mutates) for f in found)

        return {part: digest for part, digest in self.parts.items() if not changes(part)}

    def undo(self) -> Callable[[], None]:
        """Return a function that puts every value back as it is now, except generators."""
        copies = [(container, container.copy()) for container in self._containers]

        def restore() -> None:
            for assign, value in self._bindings:
                assign(value)
            for container, content in copies:
                _refill(container, content)

        return restore

    def _is_users(self, value: Any) -> bool:
        if isinstance(value, ModuleType):
            name, file = value.__name__, getattr(value, "__file__", None)
            file = file or next(iter(getattr(value, "__path__", ())), None)
        elif isinstance(value, FunctionType):
            name, file = value.__globals__.get("__name__", ""), value.__globals__.get("__file__")
        else:
            name = str(value.__module__)
            file = getattr(sys.modules.get(name), "__file__", None)
        package = name.partition(".")[0]
        if package in ("__main__", self._own):
            return True
        return not is_library(file) if file else package not in sys.stdlib_module_names

    def _reach(self, part: str, holder: Any, value: Any, assign: Callable[[Any], None]) -> None:
        """Queue a global or a class attribute, once."""
        if (id(holder), part) not in self._seen:
            self._seen[id(holder), part] = holder
            self._bindings.append((assign, value))
            self._waiting.append((part, value))

    def _follow(self, namespace: dict[str, Any], path: Dotted, prefix: str = "") -> None:
        name, rest = path[0], path[1:]
        if name not in namespace or name.startswith("__"):
            return
        value = namespace[name]
        if not (isinstance(value, ModuleType) and self._is_users(value)):
            assign = functools.partial(namespace.__setitem__, name)
            self._reach(prefix + name, namespace, value, assign)
        elif not self._elsewhere(value, rest) and (rest or id(value) not in self._seen):
            if not rest:
                self._seen[id(value)] = value
            for inner in [rest] if rest else [(each,) for each in vars(value)]:
                self._follow(vars(value), inner, f"{prefix}{name}.")

    def _describe(self, value: Any, depth: int, ours: bool) -> str:
        """Return text that changes with the value. `ours` is false inside a library's object."""
        if isinstance(value, _SCALARS):
            return ascii(value.item() if isinstance(value, np.generic) else value)
        if isinstance(value, _GENERATORS):
            self.generators.append(value)
            return "a generator"
        if id(value) in self._visited or depth > _DEEPEST:
            return "..."
        self._visited[id(value)] = value

        def each(items: Iterable[Any], inside: bool = ours) -> list[str]:
            return [self._describe(item, depth + 1, inside) for item in items]

        try:
            return f"{type(value).__name__}({self._content(value, each, ours)})"
        finally:
            # Python may or may not store equal tuples as one object, and that must not count.
            if isinstance(value, tuple | frozenset):
                del self._visited[id(value)]

    def _content(self, value: Any, each: Callable[..., list[str]], ours: bool) -> object:
        if isinstance(value, _MUTABLE):
            self._mutable.add(self._part)
            writable = not isinstance(value, np.ndarray) or value.flags.writeable
            if ours and writable and not isinstance(value, SimpleNamespace):
                self._containers.append(value)
        if isinstance(value, np.ndarray):
            if value.dtype.hasobject:
                return value.shape, each(value.ravel())
            return value.shape, value.dtype.str, hashlib.sha256(value.tobytes()).hexdigest()
        if isinstance(value, dict):
            return each(value.keys()), each(value.values())
        if isinstance(value, set | frozenset):
            return sorted(each(value))
        if isinstance(value, list | tuple | deque):
            own_type = [type(value)] if self._is_users(type(value)) else []
            return each([*own_type, *value])
        if isinstance(value, ModuleType):
            return value.__name__
        if isinstance(value, FunctionType | type):
            return self._definition(value, each)
        for kind, names in _WRAPPERS.items():
            if isinstance(value, kind):
                return each(getattr(value, name) for name in names)
        if isinstance(value, staticmethod | classmethod) or "__wrapped__" in _attributes(value):
            return each([value.__wrapped__])
        if isinstance(value, SimpleNamespace) or self._is_users(type(value)):
            self._mutable.add(self._part)
            slots = [getattr(value, name, None) for name in getattr(value, "__slots__", ())]
            return each([type(value), _attributes(value), *slots])
        if callable(value) and hasattr(value, "__name__"):
            self.library_names.add(value.__name__)
            return value.__name__
        self._unsure = True
        self._mutable.add(self._part)
        try:
            return each(value.__reduce_ex__(4)[1:3], False)
        except Exception:  # An open file or a lock has no content to compare.
            return ""

    def _definition(self, value: FunctionType | type, each: Callable[..., list[str]]) -> object:
        if not self._is_users(value) or self._elsewhere(value, ()):
            return value.__name__, each(filter(None, [vars(value).get("__wrapped__")]))
        if isinstance(value, type):
            members = dict(vars(value))
            for name, private in members.get("__private_attributes__", {}).items():
                members[name] = private.default_factory or private.default
            names = [name for name in sorted(members) if _is_written(name, members[name])]
            for name in names:
                assign = functools.partial(_assign, value, name)
                self._reach(f"{value.__name__}.{name}", value, members[name], assign)
            return value.__name__, names, each(value.__bases__)
        self.functions.append(value)
        code = value.__code__
        for path in sorted(uses(code).reads):
            self._follow(value.__globals__, path)
        for name, cell in zip(code.co_freevars, value.__closure__ or (), strict=True):
            assign = functools.partial(setattr, cell, "cell_contents")
            with contextlib.suppress(ValueError):  # The cell is empty.
                if name not in _CLASS_CELLS:
                    self._reach(name, cell, cell.cell_contents, assign)
        # A default argument or an attribute of the function may hold a table too.
        arguments = reversed(code.co_varnames[: code.co_argcount])
        defaults = dict(zip(arguments, reversed(value.__defaults__ or ()), strict=False))
        for holder in (defaults, value.__kwdefaults__ or {}, vars(value)):
            for name, held in holder.items():
                assign = functools.partial(holder.__setitem__, name)
                self._reach(f"{value.__name__}.{name}", value, held, assign)
        return ascii(meaning(code)), sorted(defaults)


def _refill(container: Any, content: Any) -> None:
    if isinstance(container, np.ndarray):
        container[...] = content
    elif isinstance(container, dict):
        # It is never emptied, since it may be a module's `globals()` or the built-ins.
        for key in container.keys() - content.keys():
            del container[key]
        reordered = list(container) != list(content)
        for key, value in content.items():
            if reordered:
                container.pop(key, None)
            container[key] = value
    else:
        container.clear()
        (getattr(container, "update", None) or container.extend)(content)


def _is_written(name: str, member: Any) -> bool:
    """Whether the user wrote this member of a class. Python, pydantic and adaq add others."""
    special = name.startswith("__") and not isinstance(member, FunctionType)
    return not special and name not in _ADDED


def _attributes(value: Any) -> dict[str, Any]:
    found = getattr(value, "__dict__", None)
    return found if isinstance(found, dict) else {}


def _assign(cls: type, name: str, value: Any) -> None:
    if vars(cls).get(name, value) is not value:
        setattr(cls, name, value)


def draws_globally(functions: Iterable[FunctionType]) -> bool:
    """Whether any of these names a function of the global `np.random` or `random`."""
    shared = (np.random.random.__self__, random.random.__self__)  # type: ignore[attr-defined]
    for function in functions:
        for path in uses(function.__code__).reads:
            owner = getattr(resolve(function.__globals__, path), "__self__", None)
            if any(owner is generator for generator in shared):
                return True
    return False
