"""Functions that users call and Numba lacks. Each gives what NumPy or Python gives."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload, overload_method

from adaq.custom.compiling.lists import INLINED, ListType, array_of
from adaq.custom.compiling.reasons import refusal

_TOLERANCE = math.sqrt(np.finfo(np.float64).eps)  # NumPy's, for the sum of probabilities.


def _is_none(argument: Any) -> bool:
    return argument is None or isinstance(argument, types.NoneType | types.Omitted)


def _draw(rng: Any, count: int, p: Any) -> int:
    """Draw a whole number below `count`, as `rng.choice` does. Only compiled code may call this."""
    raise NotImplementedError


@overload(_draw, **INLINED)  # type: ignore[untyped-decorator]
def _draw_for(rng: Any, count: Any, p: Any) -> Any:
    def evenly(rng: Any, count: Any, p: Any) -> Any:
        return rng.integers(0, count)

    def by_weight(rng: Any, count: Any, p: Any) -> Any:
        total, sound = 0.0, len(p) == count
        for chance in p:
            total += chance
            sound &= chance >= 0
        if not (sound and abs(total - 1.0) <= _TOLERANCE):
            raise ValueError("p must have one probability for each item, and they must sum to 1")
        drawn, below, place = rng.random(), 0.0, 0
        for chance in p:
            below += chance
            place += below / total <= drawn
        return place

    return evenly if _is_none(p) else by_weight


@overload_method(types.NumPyRandomGeneratorType, "choice", **INLINED)  # type: ignore[untyped-decorator]
def _choice(rng: Any, a: Any, size: Any = None, replace: Any = True, p: Any = None) -> Any:
    if not _is_none(size) or not (replace is True or isinstance(replace, types.Omitted)):
        raise refusal("rng.choice is compiled for one draw at a time, without size or replace")
    if getattr(p, "dtype", None) == types.float32 or getattr(getattr(a, "array", a), "ndim", 1) > 1:
        return None
    if isinstance(a, types.Integer):
        return lambda rng, a, size=None, replace=True, p=None: _draw(rng, a, p)
    if isinstance(a, types.RangeType):
        return lambda rng, a, size=None, replace=True, p=None: (
            a.start + a.step * _draw(rng, len(a), p)
        )
    return lambda rng, a, size=None, replace=True, p=None: a[_draw(rng, len(a), p)]


@overload_method(types.NumPyRandomGeneratorType, "integers_below", **INLINED)  # type: ignore[untyped-decorator]
def _integers_below(rng: Any, high: Any) -> Any:
    """`rewriting` turns `rng.integers(n)` into this."""
    return lambda rng, high: rng.integers(0, high)


def _accept_lists(function: Callable[[Any], Any]) -> None:
    @overload(function, strict=False)  # type: ignore[untyped-decorator]
    def for_lists(values: Any) -> Any:
        if isinstance(values, ListType):
            return lambda values: function(array_of(values))
        return (
            (lambda values: function(np.array(values))) if isinstance(values, types.List) else None
        )


for _function in (np.argmax, np.argmin, np.max, np.min):
    _accept_lists(_function)


@overload(np.array, strict=False)  # type: ignore[untyped-decorator]
@overload(np.asarray, strict=False)  # type: ignore[untyped-decorator]
def _new_array(values: Any) -> Any:
    return (lambda values: array_of(values).copy()) if isinstance(values, ListType) else None


@overload(sum, **INLINED)  # type: ignore[untyped-decorator]
def _sum(values: Any) -> Any:
    def add(values: Any) -> Any:
        total = 0
        for value in values:
            total += value
        return total

    return add if isinstance(values, ListType) else None


@overload(np.clip, **INLINED)  # type: ignore[untyped-decorator]
def _clip(a: Any, low: Any, high: Any) -> Any:
    if all(isinstance(each, types.Float | types.Integer) for each in (a, low, high)):
        return lambda a, low, high: a if math.isnan(a) else min(max(a, low), high)
    return None


# `rewriting` puts the code of these two in place of `max(items, key=...)` and `min`, since Numba
# cannot pass a lambda that reads its surroundings. The first of equal items wins, as in Python.
def largest_by(items: Iterable[Any], key: Callable[[Any], Any]) -> Any:
    rest = iter(items)
    best = next(rest)
    most = key(best)
    for item in rest:
        score = key(item)
        if score > most:
            best, most = item, score
    return best


def smallest_by(items: Iterable[Any], key: Callable[[Any], Any]) -> Any:
    rest = iter(items)
    best = next(rest)
    least = key(best)
    for item in rest:
        score = key(item)
        if score < least:
            best, least = item, score
    return best
