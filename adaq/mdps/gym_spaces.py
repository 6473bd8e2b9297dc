"""Gymnasium's spaces as adaq's: each point is laid out as one flat row of numbers."""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from pydantic import TypeAdapter

from adaq.base.spaces import Box, Discrete, Space
from adaq.engine.jit import Floats
from adaq.errors import InputError
from adaq.mdps.gym_registry import import_gymnasium

# An integer coordinate of a Box with more values than this is taken as continuous, and rounded.
# Agents on a grid would otherwise need a cell for each value.
MOST_LEVELS = 256
# Environments use a dtype's largest value, or half of it, to mean "unbounded".
_UNBOUNDED = {"i4": 2.0**30, "u4": 2.0**31, "i8": 2.0**62, "u8": 2.0**63}
_FLOAT32 = float(np.finfo(np.float32).eps)
_BOUNDS = TypeAdapter(list[tuple[float, float] | None], config={"defer_build": True})


class _Leaf(NamedTuple):
    """A space that holds no others, and the keys that lead to it through tuples and dicts."""

    keys: tuple[Any, ...]
    space: Any
    low: Floats
    high: Floats
    whole: Any
    """Which coordinates are discrete."""


def rounded_into(values: Any, low: Any, high: Any, epsilon: Any = _FLOAT32) -> Any:
    """Clip values that exceed a bound only because they were rounded to float32.

    >>> rounded_into(np.array([np.float32(0.1), 0.2], float), 0.0, 0.1).tolist()
    [0.1, 0.2]
    """
    inside = np.minimum(np.maximum(values, low), high)
    return np.where(
        abs(values - inside) <= epsilon * np.maximum(abs(low), abs(high)), inside, values
    )


def _leaves(space: Any, keys: tuple[Any, ...], what: str) -> Iterator[_Leaf]:
    spaces = import_gymnasium().spaces
    if isinstance(space, spaces.Tuple | spaces.Dict):
        is_dict = isinstance(space, spaces.Dict)
        for key, inner in space.spaces.items() if is_dict else enumerate(space.spaces):
            yield from _leaves(inner, (*keys, key), what)
        return
    if isinstance(space, spaces.Box):
        low, high = (np.asarray(bound, float).ravel() for bound in (space.low, space.high))
        unbounded = _UNBOUNDED.get(space.dtype.str[1:], 1e38)
        low = np.where(space.bounded_below.ravel() & (low > -unbounded), low, -np.inf)
        high = np.where(space.bounded_above.ravel() & (high < unbounded), high, np.inf)
        whole = (low == high) | ((space.dtype.kind != "f") & (high - low < MOST_LEVELS))
    elif isinstance(space, spaces.Discrete | spaces.MultiDiscrete | spaces.MultiBinary):
        binary = isinstance(space, spaces.MultiBinary)
        sizes = (
            np.full(space.shape, 2) if binary else getattr(space, "nvec" if space.shape else "n")
        )
        low = np.zeros(np.size(sizes)) + np.ravel(getattr(space, "start", 0))
        high, whole = low + np.ravel(sizes) - 1, np.ones(len(low), bool)
    else:
        raise InputError(
            f"{what} must be a Box, a Discrete, MultiDiscrete or MultiBinary, or a Tuple "
            f"or Dict of those, got {space}"
        )
    yield _Leaf(keys, space, low, high, whole)


def _pairs(bounds: str | None, setting: str, count: int) -> list[tuple[float, float] | None]:
    try:
        pairs = [] if bounds is None else _BOUNDS.validate_json(bounds)
    except ValueError:
        pairs = []
    if bounds is not None and len(pairs) != count:
        raise InputError(
            f"{setting} must be a JSON list with [low, high] or null for each of {count} "
            f"coordinate(s), got {bounds}"
        )
    return pairs


class FlatSpace:
    """Converts points between a Gymnasium space and `ours`, whose discrete values start at 0.

    `bounds` is the JSON of the parameter called `setting`. Points outside them are clipped.
    """

    def __init__(self, theirs: Any, what: str, setting: str, bounds: str | None) -> None:
        self._theirs = theirs
        self._leaves = list(_leaves(theirs, (), what))
        if not self._leaves:
            raise InputError(f"{what} is empty")
        low, high, whole = map(np.concatenate, list(zip(*self._leaves, strict=True))[2:])
        self._given = np.zeros(len(low), bool)
        for j, pair in enumerate(_pairs(bounds, setting, len(low))):
            if pair and (whole[j] or not max(pair[0], low[j]) < min(pair[1], high[j])):
                raise InputError(
                    f"{setting} must narrow a continuous coordinate, got {pair} for coordinate {j} "
                    f"of {what}, which is {theirs}"
                )
            if pair:
                low[j], high[j], self._given[j] = max(pair[0], low[j]), min(pair[1], high[j]), True
        if not (bounded := np.isfinite(high - low)).all():
            example = json.dumps([None if known else [-1, 1] for known in bounded[:20]])
            raise InputError(
                f"{what} must be bounded, got {theirs}. Give the bounds of each coordinate, or "
                f"null to keep its own, as in {setting} = '{example}'"
            )
        self._low, self._high = low, high
        half = any(leaf.space.dtype == np.float16 for leaf in self._leaves)
        self._epsilon = float(np.finfo(np.float16).eps) if half else _FLOAT32
        self._start = np.where(whole, low, 0.0)
        levels = np.where(whole, high - low + 1, 0).astype(int).tolist()
        self.ours: Space
        if all(levels):
            self.ours = Discrete(*levels)
        elif any(levels):
            self.ours = Space(low - self._start, high - self._start, tuple(levels), scalar=False)
        else:
            self.ours = Box(low, high)

    def flatten(self, point: Any) -> Floats:
        pieces = []
        for leaf in self._leaves:
            piece = point
            for key in leaf.keys:
                piece = piece[key]
            pieces.append(np.ravel(piece))
        row = np.concatenate(pieces, dtype=float)
        if len(row) != len(self._start):
            return row  # The run will report it.
        if ((row < self._low) | (row > self._high)).any():
            near = rounded_into(row, self._low, self._high, self._epsilon)
            row = np.where(self._given, row.clip(self._low, self._high), near)
        return row - self._start

    def unflatten(self, point: Any) -> Any:
        row, leaves = np.ravel(point) + self._start, iter(self._leaves)

        def build(space: Any) -> Any:
            nonlocal row
            inner = getattr(space, "spaces", None)
            if isinstance(inner, tuple):
                return tuple(map(build, inner))
            if inner is not None:
                return {key: build(each) for key, each in inner.items()}
            size = len(next(leaves).low)
            piece, row = row[:size].reshape(space.shape), row[size:]
            value = (piece if space.dtype.kind == "f" else np.rint(piece)).astype(space.dtype)
            return value.item() if hasattr(space, "n") and not space.shape else value

        return build(self._theirs)
