"""The functions that compiled code may call, and what stands in for each.

A *model* is a Python function that does what a built-in or a NumPy function does, and is compiled
in its place. A *primitive* writes its own LLVM code. It gets the emitter, and a `Value` for each
argument. Neither is ever given an `Either`: each option is compiled separately.

A call of a function that has neither is an obstacle. Each function that has one must be compared
with Python in `tests/test_adaq/test_compiler/test_library.py`, which fails otherwise.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from adaq.compiler.emitter import UNUSUAL, Emitter
from adaq.compiler.kinds import (
    NONE,
    WORD,
    Array,
    Known,
    Number,
    Obstacle,
    Struct,
    Value,
    class_of,
    is_tuple,
    known,
    pack,
)

F = TypeVar("F")
SCALAR = (int, float, np.number, np.bool_)
MODELS: dict[Any, list[tuple[Sequence[Any], Any]]] = defaultdict(list)


@dataclass(frozen=True)
class Primitive:
    write: Callable[..., Value]


def primitive(write: Callable[..., Value]) -> Any:
    return Primitive(write)


def model(*functions: Any, on: Sequence[Any] = ()) -> Callable[[F], F]:
    """Declare a stand-in for these functions, where their first arguments have the classes `on`."""

    def declare(stand_in: F) -> F:
        for function in functions:
            MODELS[function].append((on, stand_in))
            MODELS[function].sort(key=lambda pair: -len(pair[0]))
        return stand_in

    return declare


def is_model(function: Any) -> bool:
    return str(function.__module__).startswith("adaq.compiler.models")


def model_for(function: Any, arguments: Sequence[Value]) -> Any:
    """Return the matching stand-in that constrains the most arguments, or None if none matches."""
    classes = [class_of(argument.kind) for argument in arguments]
    for on, stand_in in MODELS.get(function, ()):
        if len(on) <= len(classes) and all(map(issubclass, classes, on)):
            return stand_in
    return None


def example(kind: Any) -> Any:
    """Return a value of this kind, so that Python and NumPy can be asked for a result's type."""
    if isinstance(kind, Known):
        return kind.value
    if isinstance(kind, Number):
        return kind.cls(1)
    if isinstance(kind, Array):
        return np.ones((2,) * kind.ndim, kind.dtype)
    if is_tuple(kind):
        return tuple(map(example, kind.fields))
    return slice(None) if class_of(kind) is slice else kind


def static(function: Callable[..., Any]) -> Any:
    """Make a primitive that calls a function while compiling, on an `example` of each argument."""

    def write(_: Emitter, *arguments: Value) -> Value:
        try:
            with np.errstate(all="ignore"):
                return known(function(*(example(argument.kind) for argument in arguments)))
        except (TypeError, ValueError, LookupError, ArithmeticError):
            raise Obstacle from None

    return Primitive(write)


def is_constant(kind: Any) -> bool:
    return all(map(is_constant, kind.fields)) if is_tuple(kind) else isinstance(kind, Known)


@primitive
def constant(_: Emitter, value: Value) -> Value:
    """Return a value that must be known while compiling, as an axis must."""
    if not is_constant(value.kind):
        raise Obstacle
    return value


@primitive
def refuse(_: Emitter, why: Value = NONE, *operands: Value) -> Value:
    raise Obstacle(why.kind.value) if why.kind.value else Obstacle()


@primitive
def require(code: Emitter, condition: Value, why: Value = NONE) -> Value:
    """Hand over unless the condition holds."""
    if condition.kind != Known(True):
        failed = code.b.icmp_signed("==", condition.word, WORD(0))
        code.hand_over_if(failed, why.kind.value or UNUSUAL)
    return NONE


@primitive
def unrolled(code: Emitter, function: Value, *tuples: Value) -> Value:
    """`tuple(map(function, *tuples))`, with each item compiled for its own kind."""
    if not all(is_tuple(t.kind) and len(t.fields) == len(tuples[0].fields) for t in tuples):
        raise Obstacle
    rows = zip(*(each.fields for each in tuples), strict=True)
    return pack([code.apply(function, row) for row in rows])


@primitive
def struct(_: Emitter, cls: Value, *values: Value) -> Value:
    """Make an object of a class such as `range`, whose fields only models read."""
    return pack(values, cls.kind.value)


@primitive
def fields(_: Emitter, value: Value) -> Value:
    """Undo `struct`."""
    if not isinstance(value.kind, Struct):
        raise Obstacle
    return pack(value.fields)
