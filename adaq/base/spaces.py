"""State and action spaces, and their map to the unit cube in which all agents work."""

import math
import operator
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from adaq.engine.jit import Floats
from adaq.errors import InputError


class Space:
    """A product of intervals and of ranges of integers.

    The value i of a coordinate with n levels owns the i-th of n equal parts of [0, 1], and sits
    at the middle of that part.
    """

    def __init__(self, low: Floats, high: Floats, levels: tuple[int, ...], scalar: bool) -> None:
        # Runs share their spaces, so the bounds are made unchangeable.
        self.low, self.high = (np.frombuffer(bound.tobytes()) for bound in (low, high))
        self.levels, self.scalar = levels, scalar
        self.dim = len(levels)
        self.finite = all(levels)
        self.discrete = self.finite and self.dim > 0
        self._whole = np.array(levels, np.int64) > 0
        # The methods for one point are compiled with a user's problem, and loop over these.
        self._axes = tuple(zip(low.tolist(), high.tolist(), map(float, self._whole), strict=True))

    def to_unit(self, point: ArrayLike | None, name: str) -> Floats:
        """Rescale one point. Raises InputError if it is not in the space."""
        unit = np.empty(len(self._axes))
        try:
            values = np.asarray(np.empty(0) if point is None else point, float).reshape(len(unit))
        except (TypeError, ValueError):
            raise InputError(f"{name} must be {self.dim} number(s), got {point!r}") from None
        for j, (low, high, whole) in enumerate(self._axes):
            value = float(values[j])
            if not low <= value <= high or (whole and value != math.floor(value)):
                shown = values.item() if self.scalar else values.tolist()
                raise InputError(f"{name} must lie in {self!r}, got {shown}")
            unit[j] = (value - low + whole / 2) / (high - low + whole)
        return unit

    def rescaled(self, values: Floats) -> Floats:
        """Map points that are known to be in the space to the unit cube."""
        return (values - self.low + self._whole / 2) / (self.high - self.low + self._whole)

    def typed(self, point: ArrayLike | None) -> Any:
        """Give a point of the space the type that a user's methods get: a number or an array."""
        given = np.empty(0) if point is None else point
        values = np.array(given, np.int64 if self.discrete else float)
        return values.item() if self.scalar else values.reshape(-1)

    def scaled(self, points: Floats) -> Any:
        """Undo `rescaled`."""
        values = np.minimum(self.low + points * (self.high - self.low + self._whole), self.high)
        values = np.where(self._whole, np.floor(values), values)
        return values.astype(np.int64) if self.discrete else values

    def from_unit(self, point: Floats) -> Any:
        """Undo `to_unit`."""
        values = np.empty(len(self._axes), np.int64 if self.discrete else float)
        for j, (low, high, whole) in enumerate(self._axes):
            value = min(low + float(point[j]) * (high - low + whole), high)
            values[j] = float(math.floor(value)) if whole else value
        return values.item() if self.scalar else values

    def __repr__(self) -> str:
        return f"the space from {self.low.tolist()} to {self.high.tolist()}"


class Box(Space):
    """The points between `low` and `high`: floats if both are numbers, and arrays otherwise.

    >>> Box([0, -1], [1, 1]).dim
    2
    """

    def __init__(self, low: ArrayLike, high: ArrayLike) -> None:
        try:
            lows, highs = np.broadcast_arrays(np.asarray(low, float), np.asarray(high, float))
        except (TypeError, ValueError):
            raise InputError(f"a Box needs bounds of one shape, got {low!r} and {high!r}") from None
        if lows.ndim > 1 or not (np.isfinite(highs - lows) & (lows < highs)).all():
            raise InputError(
                f"a Box needs finite, flat bounds with low below high, got {low!r} and {high!r}"
            )
        super().__init__(lows.flatten(), highs.flatten(), (0,) * lows.size, lows.ndim == 0)

    def __repr__(self) -> str:
        if self.scalar:
            return f"Box({self.low[0]}, {self.high[0]})"
        return f"Box({self.low.tolist()}, {self.high.tolist()})"


class Discrete(Space):
    """The integers from 0 to n - 1; or, given several sizes, arrays of such integers.

    >>> Discrete(2, 2, 2).dim
    3
    """

    def __init__(self, *sizes: int) -> None:
        if not sizes or not all(isinstance(n, int | np.integer) and n >= 1 for n in sizes):
            raise InputError(f"Discrete needs whole sizes of at least 1, got {sizes}")
        levels = tuple(map(operator.index, sizes))
        super().__init__(np.zeros(len(sizes)), np.array(levels) - 1.0, levels, len(sizes) == 1)

    def __repr__(self) -> str:
        return f"Discrete({', '.join(map(str, self.levels))})"


@cache
def unit_cube(dim: int) -> Space:
    return Box(np.zeros(dim), np.ones(dim))
