"""Carrying points between the unit cube and a user's compiled code."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import literal_unroll, types
from numba.extending import overload

from adaq.custom.compiling.freezing import checked
from adaq.engine.jit import Floats, compiled
from adaq.engine.memory import vector
from adaq.spaces import Space


class Axes(NamedTuple):
    """The compiled twin of a `Space`, with one point in the user's units."""

    low: Floats
    high: Floats
    point: Floats
    shown: Any  # The copy that the user's code gets: whole numbers if the space is discrete.
    discrete: bool


def axes_of(space: Space) -> Axes:
    low, high, point = (vector(space.dim) for _ in range(3))
    low[:], high[:] = space.low, space.high
    shown = vector(space.dim, np.int64 if space.discrete else np.float64)
    return Axes(low, high, point, shown, space.discrete)


@compiled
def from_unit(axes: Axes, unit: Floats) -> None:
    for j in range(len(unit)):
        low, high = axes.low[j], axes.high[j]
        value = np.floor(unit[j] * (high + 1)) if axes.discrete else low + unit[j] * (high - low)
        axes.point[j] = min(value, high)


@compiled
def to_unit(axes: Axes, unit: Floats) -> None:
    """A coordinate that is not in the space becomes NaN."""
    for j in range(len(unit)):
        low, high, value = axes.low[j], axes.high[j], axes.point[j]
        if not low <= value <= high or (axes.discrete and value != np.floor(value)):
            unit[j] = np.nan
        else:
            unit[j] = (value + 0.5) / (high + 1) if axes.discrete else (value - low) / (high - low)


@checked
def _as_array(axes: Axes) -> Any:
    for j in range(len(axes.point)):
        axes.shown[j] = axes.point[j]
    return axes.shown


@checked
def _as_scalar(axes: Axes) -> Any:
    return _as_array(axes)[0]


def reader(space: Space) -> Callable[[Axes], Any]:
    """Return the compiled function that gives `axes.point` the type that the user expects."""
    return _as_scalar if space.scalar else _as_array


def store(value: Any, point: Floats) -> None:
    """Write a number, a tuple, a list or an array to `point`. Only compiled code may call this."""
    raise NotImplementedError


@overload(store)  # type: ignore[untyped-decorator]
def _store(value: Any, point: Any) -> Callable[[Any, Any], None]:
    def check(length: int, point: Any) -> None:
        if length != len(point):
            raise ValueError("a state or action has the wrong number of coordinates")

    require = compiled(check)

    def nothing(value: Any, point: Any) -> None:
        require(0, point)

    def number(value: Any, point: Any) -> None:
        require(1, point)
        point[0] = value

    def mixed(value: Any, point: Any) -> None:
        require(len(value), point)
        j = 0
        for item in literal_unroll(value):
            point[j] = item
            j += 1  # noqa: SIM113 (Numba cannot unroll `enumerate`)

    def sequence(value: Any, point: Any) -> None:
        require(len(value), point)
        for j in range(len(point)):
            point[j] = value[j]

    if isinstance(value, types.NoneType) or value == types.Tuple(()):
        return nothing
    if isinstance(value, types.Number | types.Boolean):
        return number
    return mixed if isinstance(value, types.Tuple) else sequence
