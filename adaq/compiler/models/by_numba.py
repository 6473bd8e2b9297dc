"""Calls of Numba's code: a user's `@njit` helpers, and NumPy functions that only move items."""

from functools import cache
from typing import Any

import numba
import numpy as np

from adaq.compiler.emitter import Emitter
from adaq.compiler.foreign import call_numba, only_reads
from adaq.compiler.kinds import Obstacle, Value, class_of, general, known, pack
from adaq.compiler.lists import is_fixed
from adaq.compiler.models.shapes import is_contiguous, map_into, order_of
from adaq.compiler.registry import SCALAR, example, model, primitive, require, unrolled

_NAMES = """
    append argwhere array_equal bincount column_stack concatenate delete diag diff ediff1d extract
    hstack interp isin kron repeat resize roll stack tri tril triu vstack
"""


def call_jitted(function: Any, arguments: Any) -> Any:
    writes = not only_reads(function, arguments)
    unrolled(lambda argument: _check(argument, writes), arguments)
    return call_numba(function, arguments, True)


def _check(argument: Any, writes: bool) -> None:
    if is_fixed(argument):
        unrolled(lambda part: _check(part, writes), argument)
    elif isinstance(argument, np.ndarray):
        require(is_contiguous(argument), "an array with gaps goes to a function of Numba's")
        if writes:
            map_into(argument, lambda x: x, argument)  # This puts its items in the undo log.


def _prepared(argument: Any) -> Any:
    """Numba and NumPy differ on NaN, and on the order of a result's items in memory."""
    if isinstance(argument, SCALAR):
        require(argument == argument)
        return argument
    if is_fixed(argument):
        return unrolled(_prepared, argument)
    a = np.asarray(argument)
    require((a == a).all() and order_of(a) >= 0)
    return a.copy()


@cache
def _calling(function: Any, count: int, keywords: tuple[str, ...]) -> Any:
    names = [f"x{i}" for i in range(count)]
    given = ", ".join([*names, *(f"{name}={name}" for name in keywords)])
    text = f"lambda {', '.join([*names, *keywords])}: function({given})"
    return numba.njit(eval(text, {"function": function}), boundscheck=True)


def _types(result: Any) -> Any:
    return type(result), getattr(result, "dtype", None), np.ndim(result)


def _declare(function: Any) -> None:
    def call(out: Emitter, *arguments: Value, **keywords: Value) -> Value:
        """Take Numba's result only where it has the types of NumPy's."""
        try:
            given = [example(general(value.kind)) for value in arguments]
            expected = function(*given, **{name: example(v.kind) for name, v in keywords.items()})
        except (TypeError, ValueError, LookupError):
            raise Obstacle from None
        compiled = known(_calling(function, len(arguments), tuple(keywords)))
        builtin = known(not isinstance(expected, np.generic))
        result = out.call(call_numba, compiled, pack([*arguments, *keywords.values()]), builtin)
        if class_of(result.kind) is tuple or _types(example(result.kind)) != _types(expected):
            raise Obstacle
        return result

    @model(function)
    @primitive
    def prepare(out: Emitter, *arguments: Value, **keywords: Value) -> Value:
        values = [out.call(_prepared, value) for value in (*arguments, *keywords.values())]
        named = dict(zip(keywords, values[len(arguments) :], strict=True))
        return out.apply(known(primitive(call)), values[: len(arguments)], **named)


for _name in _NAMES.split():
    _declare(getattr(np, _name))
