"""Passing agents to Numba, whose compiled code cannot use Python objects.

A built-in agent is *frozen* for the episode loop: its attributes become a named tuple, whose arrays
are the agent's own, and Numba is told that this tuple has its methods and properties.
"""

import inspect
from collections.abc import Callable, Iterable
from functools import cache
from operator import itemgetter
from typing import Any

from numba import types
from numba.extending import (
    lower_setattr,
    models,
    overload_attribute,
    overload_method,
    register_model,
)

from adaq.engine.jit import DISABLED, Compiled, compiled
from adaq.engine.pipeline import OPTIONS


def members_of(*classes: type) -> dict[str, Any]:
    """Return what these classes' bodies define. An earlier class's members win."""
    pairs = (pair for cls in reversed(classes) for pair in vars(cls).items())
    return {name: value for name, value in pairs if not name.startswith("__")}


def _functions(member: Any) -> list[Any]:
    found = [member.fget, member.fset] if isinstance(member, property) else [member]
    return [f for each in found if inspect.isfunction(f := getattr(each, "py_func", each))]


def names_reached(members: Iterable[dict[str, Any]], entries: Iterable[str]) -> frozenset[str]:
    """Return the names that these methods mention, directly or through other methods."""
    names, waiting, tables = set[str](), list(entries), list(members)
    while waiting:
        if (name := waiting.pop()) not in names:
            names.add(name)
            functions = (f for table in tables for f in _functions(table.get(name)))
            waiting += [each for function in functions for each in function.__code__.co_names]
    return frozenset(names)


def _implemented_by(function: Any) -> Callable[..., Any]:
    def choose(*_: Any, **__: Any) -> Any:
        return function

    choose.__signature__ = inspect.signature(function)  # type: ignore[attr-defined]
    return choose


def _declare_setter(kind: type, name: str, setter: Any) -> None:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        call = types.Dispatcher(function)
        typed = call.get_call_type(context.typing_context, signature.args, {})
        context.get_function(call, typed)(builder, arguments)

    function = compiled(setter)
    lower_setattr(kind, name)(generate)


class _OneValueModel(models.TupleModel):  # type: ignore[misc]
    """A tuple that is passed and returned as one value, whatever it holds."""

    def get_argument_type(self) -> Any:
        return self.get_value_type()

    def as_argument(self, builder: Any, value: Any) -> Any:
        return value

    get_return_type = get_argument_type
    from_argument = as_return = from_return = as_argument


def numba_type(members: dict[str, Any]) -> type:
    """Return a type of named tuples that have these methods and properties."""
    kind = type("Frozen", (types.NamedTuple,), {})
    register_model(kind)(_OneValueModel)
    for name, member in members.items():
        if functions := _functions(member):
            inline = member.inline if isinstance(member, Compiled) else True
            declare = overload_attribute if isinstance(member, property) else overload_method
            options = OPTIONS | {"forceinline": inline}
            declare(kind, name, strict=False, jit_options=options)(_implemented_by(functions[0]))
            for setter in functions[1:]:
                _declare_setter(kind, name, setter)
    return kind


@cache
def frozen_class(
    classes: tuple[type, ...], fields: tuple[str, ...], names: frozenset[str], /, **constants: Any
) -> Any:
    """Return a class of named tuples with these classes' members, of which `names` are compiled.

    `constants` become class attributes. Its qualified name is part of the disk cache's key, so that
    name must be unique, and must include every module that its compiled code comes from.
    """
    members = members_of(*classes)
    compiled_members = {name: members[name] for name in names & members.keys() - set(fields)}
    space = (members if DISABLED else {}) | {"_fields": fields, "_make": classmethod(tuple.__new__)}
    space |= {name: property(itemgetter(i)) for i, name in enumerate(fields)}
    # The members are declared to Numba only if a kernel has to be compiled.
    lazy_type = staticmethod(cache(lambda: numba_type(compiled_members)))
    space |= {"numba_type": lazy_type, "__module__": classes[0].__module__}
    name = f"{'+'.join(cls.__name__ for cls in classes)}{[*fields, constants]}"
    return type(name, (tuple,), space | constants | {"__qualname__": f"{name}{classes, __name__}"})
